"""Permuted blocks of random sizes."""

import itertools
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import rerandom
from rerandom import Enrolment, Experiment, InputError
from tests.enrolment.trials import chances, enrol, people, sql, started
from tests.simulated import normal_table
from tutorials.refresh import run


def law(slots, sizes, n):
    """The probability of every sequence of n arms, by enumeration."""
    if n <= 0:
        return {(): 1.0}
    found = Counter()
    for size in sizes:
        blocks = set(itertools.permutations(slots * (size // len(slots))))
        for block, (rest, chance) in itertools.product(blocks, law(slots, sizes, n - size).items()):
            found[(block + rest)[:n]] += chance / len(blocks) / len(sizes)
    return found


@pytest.mark.parametrize(
    ("slots", "sizes"), [((0, 1), [4, 6]), ((0, 1), [2, 4, 6]), ((0, 1, 1), [3, 6]), ((0, 1, 2), [3, 6])]
)
def test_the_sequences_have_the_probabilities_of_blocks_of_random_sizes(slots, sizes):
    arms = {f"arm {arm}": share for arm, share in Counter(slots).items()}
    design = Experiment(normal_table(7, 1), id="id", arms=arms).design(
        method="permuted-blocks", block_size=sizes, list_size=60_000, seed=1
    )
    expected, seen = law(slots, sizes, 7), Counter(map(tuple, design.assignments.tolist()))
    assert set(seen) == set(expected)
    for sequence, chance in expected.items():
        assert seen[sequence] / len(design) == pytest.approx(chance, abs=4.5 * (chance / 20_000) ** 0.5)
    assert np.abs(chances(design).T - np.bincount(slots) / len(slots)).max() < 1e-9


def test_the_arms_do_not_depend_on_the_waves_or_the_cache(tmp_path):
    table, options = people(48), {"method": "permuted-blocks", "block_size": (6, 4)}
    whole, parts = started(tmp_path / "a", **options), started(tmp_path / "b", **options)
    expected, shown = enrol(whole, table, [48]), enrol(parts, table, [33, 1, 1, 6, 1])
    sql(tmp_path / "b", "DELETE FROM cache")
    assert shown | enrol(parts, table[42:], [1] * 6) == expected
    assert (parts.allocation.design.assignments == whole.allocation.design.assignments).all()
    parts.allocation.save(tmp_path / "saved.rerandom")
    assert "blocks of 4 or 6 at random" in " ".join(
        str(rerandom.load(tmp_path / "saved.rerandom").design).split()
    )


@pytest.mark.parametrize(("given", "text", "version"), [("4,6", "4 or 6 at random", 2), ("4", "4", 1)])
def test_a_release_that_knows_one_size_is_kept_from_the_record(tmp_path, monkeypatch, given, text, version):
    monkeypatch.chdir(tmp_path)
    assert run(f"start ward --id id --method permuted-blocks --block-size {given}").status == 0
    assert f"block size {text}\n" in str(Enrolment("ward"))
    assert sql(Path("ward"), "PRAGMA user_version") == [(version,)]


@pytest.mark.parametrize(
    ("sizes", "words"), [([4, 5], "multiple of 2"), ([4, 4], "twice"), ([], "whole"), ([4, 6.5], "whole")]
)
def test_bad_sizes_are_refused(tmp_path, sizes, words):
    with pytest.raises(InputError, match=words):
        started(tmp_path, method="permuted-blocks", block_size=sizes)
