"""Blocks of random sizes, on the page."""

import pytest

from rerandom import Enrolment


@pytest.mark.slow
def test_several_sizes_are_typed_with_commas(user):
    user.press("Start enrolling")
    user.fill("What the id is called", "patient")
    user.unfold("The method of assigning")
    user.fill("Method", "Permuted blocks")
    user.fill("Block size", "4, 6")
    user.press("Review")
    user.press("Start the trial")
    assert "--block-size 4,6" in user.commands()[0]
    assert "block size 4 or 6 at random" in str(Enrolment("trial"))
