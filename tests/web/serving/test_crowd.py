"""Twenty recruiters at once, with the server killed under them."""

import pytest

from benchmarks.serving import Server, check, crowd, started


@pytest.mark.slow
def test_no_answer_is_lost_and_no_id_or_kit_is_given_twice(tmp_path):
    tokens = started(tmp_path, 60, list_size=100)
    with Server(tmp_path / "trial") as server:
        answers = crowd(server, tokens, 3, kills=2)
    assert len(answers) == 60
    check(tmp_path / "trial", answers)
