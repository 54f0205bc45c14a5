"""Results that once were wrong, each against its right value. The trials are simulated."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import survdiff

from rerandom import Experiment, InputError, estimate
from tests.simulated import normal_table

pytestmark = pytest.mark.filterwarnings("ignore")

TIMED = {"outcome": "t", "event": "event"}


def timed(arms, ratio=0.7, seed=1):
    rng = np.random.default_rng(seed)
    true, end = rng.exponential(30 / ratio**arms), rng.uniform(3, 24, len(arms))
    return pd.DataFrame({"z": arms, "t": np.minimum(true, end), "event": (true < end) * 1})


def drawn(table, method="complete", **described):
    design = Experiment(table, id="id", covariates="x0", **described).design(
        method=method, list_size=200, seed=1
    )
    allocation = design.draw(1)
    return allocation, design.assignments[allocation.index].astype(int)


@pytest.mark.parametrize("estimator", ["lin", "hajek"])
@pytest.mark.parametrize("strata", [None, "stage"])
def test_periods_of_arrival_are_not_the_log_rank_test_s_strata(strata, estimator):
    table = normal_table(300, 1, stage=np.arange(300) % 3)
    allocation, arms = drawn(table, "permuted-blocks", strata=strata)
    table = table.join(timed(arms))
    asked = TIMED | {"covariates": [], "estimator": estimator, "scale": "stratified-hazard-ratio"}
    row = allocation.analyze(table, **asked).to_frame().iloc[0]
    layers = table[strata].to_numpy() if strata else None
    assert row.log_rank_chi2 == pytest.approx(survdiff(table.t, table.event, arms, strata=layers)[0])
    cox = PHReg(table.t, arms, table.event, strata=layers).fit()
    assert row.estimate == pytest.approx(np.exp(cox.params[0]))
    if strata or estimator == "lin":
        assert row.stratified_hazard_ratio == pytest.approx(row.estimate)


def test_a_hazard_ratio_s_margin_is_tested_in_large_samples():
    table = normal_table(400, 1)
    allocation, arms = drawn(table)
    table, asked = table.join(timed(arms, ratio=1)), TIMED | {"alternative": "less", "confidence": 0.975}
    analysis = allocation.analyze(table, **asked, null=1.8, covariates=[])
    row, cox = analysis.to_frame().iloc[0], PHReg(table.t, arms, table.event).fit()
    assert scipy.stats.norm.ppf(row.p_value) == pytest.approx(
        (cox.params[0] - np.log(1.8)) / cox.bse[0], rel=0.03
    )
    assert row.exact_for == "none: asymptotic"
    assert "nothing is exact" in str(analysis)
    at_the_end = allocation.analyze(table, **asked, null=row.ci_high, covariates=[])
    assert at_the_end.to_frame().p_value[0] == pytest.approx(0.025)
    without = allocation.analyze(table.assign(event=table.event * (1 - arms)), **asked, null=1.8)
    assert without.to_frame().p_value[0] == 1
    assert "cannot be tested" in without.to_frame().note[0]


def test_equal_arms_are_not_called_unequal():
    table = pd.DataFrame(
        {"z": np.arange(40) // 20, "t": np.arange(40) + 1.0, "event": np.arange(40) % 3 == 0}
    )
    (note,) = (each for each in estimate(table, **TIMED, treatment="z").notices if "mid-p" in each)
    assert "unequal" not in note


def test_a_last_event_does_not_stretch_follow_up():
    table = timed(np.arange(200) % 2)
    table.loc[table.t.idxmax(), "event"] = 1
    asked = TIMED | {"treatment": "z", "scale": "rmst", "horizon": 60}
    with pytest.raises(InputError, match="Nobody was followed beyond"):
        estimate(table, **asked)
    uncensored = estimate(table.assign(event=1), **asked).to_frame()
    assert uncensored.estimate[0] == pytest.approx(table.groupby("z").t.mean().diff()[1])


def test_blank_take_up_drops_nobody():
    rng, z = np.random.default_rng(1), np.arange(400) % 2
    y = rng.normal(size=400)
    table = pd.DataFrame({"z": z, "y": y, "took": np.where(z * (y < -0.5), np.nan, z)})
    analysis = estimate(table, outcome="y", treatment="z", received="took")
    found, means = analysis.to_frame(), table.fillna(0).groupby("z").mean().diff().iloc[1]
    assert found.n.tolist() == [400, 400]
    assert found.estimate[1] == pytest.approx(means.y / means.took)
    assert found.p_value[1] == pytest.approx(found.p_value[0])
    assert any(f"'took' is blank in {table.took.isna().sum()} rows" in each for each in analysis.notices)


def test_take_up_that_one_round_holds_is_not_taken_for_none_in_the_others():
    z = np.arange(40) % 2
    first = pd.DataFrame({"id": range(40), "z": z, "y": np.sin(np.arange(40)) + z, "took": z, "visit": 1})
    table = pd.concat([first, first.assign(visit=2, took=np.nan)])
    found = estimate(table, outcome="y", treatment="z", received="took", id="id", time="visit").to_frame()
    assert found.estimate.tolist() == pytest.approx([found.estimate[0]] * len(found))


def test_named_covariates_are_not_joined_by_the_clusters_sizes():
    villages = normal_table(24, 1, site=np.arange(24) // 8)
    allocation, arms = drawn(villages, strata="site")
    people = villages.assign(z=arms).loc[np.repeat(range(24), 4 + np.arange(24) % 5 + 6 * arms)]
    people["y"] = np.random.default_rng(0).normal(size=len(people))
    assert "cluster size" in " ".join(str(allocation.analyze(people, outcome="y", cluster="id")).split())
    named = allocation.analyze(people, outcome="y", cluster="id", covariates="x0").to_frame()
    plain = estimate(people, outcome="y", treatment="z", cluster="id", strata="site", covariates="x0")
    assert named.estimate[0] == pytest.approx(plain.to_frame().estimate[0])


@pytest.mark.parametrize("scale", ["difference", "odds-ratio"])
def test_a_survey_s_standard_error_is_that_of_the_population_s_effect(scale):
    """The covariate says who gains and who loses, so most of the error is in who was sampled."""
    rng, z = np.random.default_rng(0), np.arange(2000) % 2
    h, w = rng.normal(size=2000), rng.choice([5, 20], 2000)
    y = (2 * (2 * z - 1) * h + rng.logistic(size=2000) > 0) * 1
    table = pd.DataFrame({"z": z, "h": h, "w": w, "y": y})
    row = estimate(table, outcome="y", treatment="z", covariates="h", weights="w", scale=scale).to_frame()
    # With opposite slopes, adjustment gains nothing for the population: the variance is the unadjusted one.
    unadjusted = np.sqrt(4 * 0.25 * (w @ w)) / w.sum() * (4 if scale == "odds-ratio" else 1)
    assert row.std_error[0] / (row.estimate[0] if scale == "odds-ratio" else 1) == pytest.approx(
        unadjusted, rel=0.04
    )


def test_a_survey_s_test_is_still_exact():
    table = normal_table(40, 1, w=1 + np.arange(40) % 3)
    design = Experiment(table, id="id", covariates="x0").design(method="complete", list_size=20, seed=1)
    table["y"] = np.exp(table.x0)
    found = [
        design[place].analyze(table, outcome="y", weights="w").to_frame().p_value[0] for place in range(20)
    ]
    assert sorted(found) == pytest.approx(np.repeat(np.arange(1, 11) / 10, 2))
