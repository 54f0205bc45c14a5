"""A trend over the rounds must not pass for an effect, nor a person's rounds for several people."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.contingency_tables import StratifiedTable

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


@pytest.mark.parametrize("estimator", ["lin", "ancova", "hajek"])
def test_a_subgroup_leaves_out_a_round_that_lacks_an_arm(long, estimator):
    table = long.assign(old=long.person // 20).query("visit < 3 or arm == 0 or old == 1")
    analysis = analysed(table, time="visit", subgroups="old", estimator=estimator)
    found, right = analysis.to_frame(), [by_hand(part) for _, part in table.groupby("old")]
    assert found.estimate[1:3].tolist() == pytest.approx(right)
    assert found.interaction_estimate[2] == pytest.approx(right[1] - right[0])
    assert any("old = 0, an arm has no 'y' in visit 3" in notice for notice in analysis.notices)


def recovering(n):
    """Nearly everyone improves from round to round, follow-up lengthens, and one arm loses more."""
    rng, person, visit = np.random.default_rng(1), np.tile(np.arange(n), 3), np.repeat([1, 2, 3], n)
    latent = 2 * (visit - 2) + 0.3 * visit * (person % 2) + rng.logistic(size=n)[person]
    true, end = np.exp(-latent / 2), rng.exponential(5 / visit**2)
    table = pd.DataFrame({"person": person, "visit": visit, "arm": person % 2, "years": visit**2})
    table = table.assign(yes=latent > 0, grade=np.digitize(latent, [-2, 0, 2]), event=true < end)
    table = table.assign(count=rng.poisson(visit * (1 + person % 2)), time=np.minimum(true, end))
    return table.query("visit < 3 or person % 6 != 1")


@pytest.mark.parametrize(
    ("y", "options", "scale"),
    [
        ("yes", {"scale": "odds-ratio"}, np.log),
        ("grade", {"scale": "probability"}, np.array),
        ("count", {"exposure": "years"}, np.array),
        ("time", {"event": "event", "scale": "rmst", "horizon": 1}, np.array),
    ],
)
def test_other_measures_are_the_mean_of_their_rounds(y, options, scale):
    table = recovering(300)
    found = analysed(table.assign(y=table[y]), time="visit", **options).to_frame()
    assert scale(found.estimate[0]) == pytest.approx(scale(found.estimate[1:]).mean())

    # Rounds of different people are independent, so their variances add up.
    table = table.assign(y=table[y], person=np.arange(len(table)))
    found = rerandom.estimate(table, outcome="y", treatment="arm", cluster="person", time="visit", **options)
    errors = found.to_frame().eval("std_error / estimate" if scale is np.log else "std_error")
    assert errors[0] == pytest.approx(np.linalg.norm(errors[1:]) / 3, rel=0.01)


@pytest.mark.parametrize("n", [12, 48])
def test_sparse_rounds_get_mantel_and_haenszel_s_odds_ratio(n):
    table = recovering(n).query("person % 6 != 1").rename(columns={"yes": "y"})
    row = analysed(table, time="visit", scale="odds-ratio").to_frame().iloc[0]
    assert row.estimate == pytest.approx(
        StratifiedTable.from_data("arm", "y", "visit", table * 1).oddsratio_pooled
    )
    assert row.ci_low < row.estimate < row.ci_high
