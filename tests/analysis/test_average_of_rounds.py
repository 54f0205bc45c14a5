"""A trend over the rounds must not pass for an effect, nor a person's rounds for several people."""

import numpy as np
import pandas as pd
import pytest

import rerandom

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def long():
    person, visit = np.tile(np.arange(40), 3), np.repeat([1, 2, 3], 40)
    y = person % 2 + 20 * visit + np.random.default_rng(0).normal(size=120)
    return pd.DataFrame({"person": person, "visit": visit, "arm": person % 2, "y": y})


def analysed(table, **options):
    return rerandom.estimate(table, outcome="y", treatment="arm", id="person", **options)


def by_hand(table):
    means = table.pivot_table("y", "visit", "arm")
    return (means[1] - means[0]).mean()


@pytest.mark.parametrize("estimator", ["lin", "difference-in-means", "hajek"])
def test_it_is_the_mean_of_the_rounds_when_one_arm_loses_more(long, estimator):
    table = long.query("visit < 3 or arm == 0 or person > 20")
    found = analysed(table, time="visit", estimator=estimator)
    assert found.to_frame().estimate[0] == pytest.approx(by_hand(table))
    assert not any("too few" in notice for notice in found.notices)


def test_a_round_that_lacks_an_arm_is_left_out(long):
    table = long.query("visit < 3 or arm == 0")
    found = analysed(table, time="visit")
    assert found.to_frame().estimate[0] == pytest.approx(by_hand(table))
    assert any("An arm has no 'y' in visit 3" in notice for notice in found.notices)


def test_repeated_ids_need_rounds(long):
    with pytest.raises(rerandom.InputError, match="same 'person'"):
        analysed(long)


def test_the_finding_does_not_give_an_interaction_the_margin(long):
    table = long.assign(diet=long.person // 20)
    found = rerandom.estimate(table, outcome="y", treatment=["arm", "diet"], scale="ratio", null=1.5)
    assert " ".join(str(found).split()).split("Estimate")[0].count("against 1.5") == 2


def test_a_subgroup_whose_round_lacks_an_arm_is_flagged(long):
    table = long.assign(old=long.person // 20).query("visit < 3 or arm == 0 or old == 1")
    found = analysed(table, time="visit", subgroups="old").to_frame()
    assert found[found.note.str.contains("trend over time")].subgroup.tolist() == ["old = 0"]
