import pandas as pd
import pytest

from rerandom import InputError
from rerandom.model.arms import with_arms
from rerandom.options.kinds import ARMS
from rerandom.tables import read_trial

TRIAL = read_trial(pd.DataFrame({"x": [0.5 * n for n in range(12)]}))


@pytest.mark.parametrize(
    ("typed", "ratio"),
    [
        ("a=1/3,b=2/3", (1, 2)),
        ("a:50%,b:25 %,c:25%", (2, 1, 1)),
        ("a=33.3%,b=66.7%", (1, 2)),
        ("a=1/2,b=1/3,c=1/6", (3, 2, 1)),
        ("a=1/4,b=75%", (1, 3)),
        ("a:2,b:3", (2, 3)),
    ],
)
def test_shares_as_fractions_and_percentages(typed, ratio):
    assert with_arms(TRIAL, ARMS.parse([typed], "--arms")).ratio == ratio


@pytest.mark.parametrize(("share", "words"), [("1/0", "above 0"), ("half", "above 0"), ("30%", "sum to 0.8")])
def test_a_share_that_is_none(share, words):
    with pytest.raises(InputError, match=words):
        with_arms(TRIAL, {"a": "50%", "b": share})


def test_shares_without_names_are_not_taken_for_names_in_silence():
    assert "{'control': '1/3', 'drug': '2/3'}" in with_arms(TRIAL, ["1/3", "2/3"]).notices[0]
