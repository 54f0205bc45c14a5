"""Few events, unequal arms, a third arm, rare categories and clusters: where an analysis can err."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import statsmodels.formula.api as smf
from statsmodels.stats.proportion import confint_proportions_2indep, score_test_proportions_2indep

import rerandom
from rerandom.inference.few_events import TwoRisks
from rerandom.inference.study import Study
from rerandom.model.trial import Priorities
from tests.lists import analysis, every_allocation, make_plan, result, row_arms, shuffles

pytestmark = pytest.mark.filterwarnings("ignore::rerandom.RerandomWarning")


def with_events(n, events, **options):
    """The analysis of two arms of `n`, with so many events in each, under a design with a covariate."""
    plan = make_plan(shuffles(200, [0, 1] * n), np.random.default_rng(0).normal(size=(2 * n, 1)), rotate=True)
    arms, y = plan.allocations.one(0), np.zeros(2 * n)
    for arm, count in enumerate(events):
        y[np.flatnonzero(arms == arm)[:count]] = 1
    return result(plan, 0, y, **options)


def test_twenty_cures_against_nineteen_do_not_show_non_inferiority():
    row = with_events(20, (19, 20), null=-0.05, alternative="greater", confidence=0.975)
    assert row.p_value > 0.05 and "score test" in row.note
    assert row.ci_low == pytest.approx(
        confint_proportions_2indep(20, 20, 19, 20, method="newcomb")[0], abs=0.02
    )


def test_no_events_in_fifty_do_not_rule_out_harm():
    row, ratio = with_events(50, (1, 0)), with_events(50, (1, 0), scale="ratio")
    newcombe = confint_proportions_2indep(0, 50, 1, 50, method="newcomb")
    assert (row.ci_low, row.ci_high) == pytest.approx(newcombe, abs=0.02)
    assert ratio.estimate == ratio.ci_low == 0 and 1 < ratio.ci_high < np.inf
    assert ratio.p_value == row.p_value and "nobody" in row.exact_for
    none = with_events(50, (0, 0))
    assert none.ci_high == pytest.approx(-none.ci_low) == pytest.approx(1 - 0.025 ** (1 / 50), abs=0.005)


@pytest.mark.parametrize(("compare", "effect"), [("diff", -0.15), ("diff", 0.1), ("ratio", 0.4)])
def test_the_score_test_sums_the_tables_that_statsmodels_ranks_as_high(compare, effect):
    def score(x1, x0):
        return score_test_proportions_2indep(x1, 9, x0, 14, value=effect, compare=compare, correction=False)

    found = TwoRisks(np.array([2 / 14, 4 / 9]), np.array([14, 9]), compare == "ratio")
    # Its fitted risks are found afresh, by a search.
    base = np.linspace(0, 1, 200_001)
    other = base * effect if compare == "ratio" else base + effect
    best = np.nanargmax(scipy.stats.binom.pmf(2, 14, base) * scipy.stats.binom.pmf(4, 9, other))

    def statistic(x1, x0):
        if compare == "ratio":
            return score(x1, x0).statistic if x1 + x0 else 0.0
        coarse = slice(None, None, 100)
        at = np.nanargmax(
            scipy.stats.binom.pmf(x0, 14, base[coarse]) * scipy.stats.binom.pmf(x1, 9, other[coarse])
        )
        q0, q1 = base[coarse][at], other[coarse][at]
        return (x1 / 9 - x0 / 14 - effect) / np.sqrt(q1 * (1 - q1) / 9 + q0 * (1 - q0) / 14)

    observed = statistic(4, 2)
    expected = sum(
        scipy.stats.binom.pmf(x1, 9, other[best]) * scipy.stats.binom.pmf(x0, 14, base[best])
        for x1, x0 in itertools.product(range(10), range(15))
        if statistic(x1, x0) >= observed - 1e-9
    )
    assert found.tail(effect, 1) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("ratio", [False, True])
@pytest.mark.parametrize(("sizes", "risks"), [((10, 10), (0.05, 0.3)), ((100, 50), (0.005, 0.06))])
def test_each_tail_of_the_score_test_keeps_its_level(sizes, risks, ratio):
    truth, errors = risks[1] / risks[0] if ratio else risks[1] - risks[0], np.zeros(2)
    for events in itertools.product(range(6), range(11)):
        chance = scipy.stats.binom.pmf(events, sizes, risks).prod()
        seen = TwoRisks(np.divide(events, sizes), np.array(sizes), ratio)
        errors += chance * np.array([seen.tail(truth, side) <= 0.025 for side in (1, -1)])
    assert 0.001 < errors.max() <= 0.03


@pytest.mark.parametrize("events", [(0, 5), (1, 7), (6, 14), (9, 2)])
@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_with_few_events_every_null_agrees_with_the_interval(events, scale):
    row = with_events(30, events, scale=scale)
    for null in (0.3, 0.9, 1.0, 1.1, 4.0) if scale == "ratio" else (-0.2, -0.01, 0.0, 0.01, 0.2):
        tested = with_events(30, events, scale=scale, null=null)
        assert (tested.ci_low, tested.ci_high) == (row.ci_low, row.ci_high)
        if null not in (row.ci_low, row.ci_high):
            assert (tested.p_value > 0.05) == (row.ci_low < null < row.ci_high)


def test_many_events_are_not_called_few():
    note = with_events(70, (26, 51)).note
    assert "skewed at these risks" in note and "Few people" not in note


def test_events_that_weigh_more_widen_the_score_interval():
    table = pd.DataFrame(
        {"arm": np.arange(200) % 2, "y": np.arange(200) < 8, "w": 1 + 5 * (np.arange(200) < 20)}
    )
    row = rerandom.estimate(table, outcome="y", treatment="arm", weights="w").to_frame().iloc[0]
    assert "score test" in row.note and row.ci_high > 1.9 * row.std_error


def test_many_events_keep_the_gain_from_covariates():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(120, 1))
    plan, y = make_plan(shuffles(200, [0, 1] * 60), x, rotate=True), x[:, 0] + 0.3 * rng.normal(size=120) > 0
    binary, doubled, plain = result(plan, 0, y), result(plan, 0, 2.0 * y), result(plan, 0, y, covariates=[])
    assert (2 * binary.ci_low, 2 * binary.ci_high) == pytest.approx((doubled.ci_low, doubled.ci_high))
    assert binary.ci_high - binary.ci_low < 0.8 * (plain.ci_high - plain.ci_low)


def test_at_two_to_one_each_tail_gets_half():
    plan, y = make_plan(shuffles(40, [0, 1, 1] * 20)), np.random.default_rng(3).lognormal(0, 1.5, 60)
    rows = pd.DataFrame([result(plan, position, y, confidence=0.9) for position in range(40)])
    assert (rows.ci_low > 0).mean() == (rows.ci_high < 0).mean() == 0.05
    assert ((rows.p_value <= 0.1) == ((rows.ci_low > 0) | (rows.ci_high < 0))).all()


def test_the_smallest_p_value_of_unequal_arms_is_reached():
    table = pd.DataFrame({"id": range(18), "x": np.random.default_rng(0).normal(size=18)})
    design = rerandom.Experiment(table, id="id", arms={"a": 2, "b": 1}).design(seed=1, size=60)
    found = design[0].analyze(table.assign(y=table["x"] ** 2 + 100.0 * design.assignments[0]), outcome="y")
    assert found.to_frame().p_value[0] == pytest.approx(design.smallest_p_value) == 2 / 60


@pytest.mark.parametrize("covariates", [["x", "rare"], ["rare", "x"]])
def test_a_covariate_that_is_constant_in_an_arm_gets_no_slope_there(covariates):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"rare": np.arange(40) < 2, "z": np.arange(40) < 20}) * 1.0
    table["x"] = rng.normal(size=40) + 3 * table["rare"]
    table["y"] = 2 * table["x"] + rng.normal(size=40)
    treated, control = smf.ols("y ~ x + rare", table[:20]).fit(), smf.ols("y ~ x", table[20:]).fit()
    found = rerandom.estimate(table, outcome="y", treatment="z", covariates=covariates).to_frame()
    assert found.estimate[0] == pytest.approx((treated.predict(table) - control.predict(table)).mean())


@pytest.mark.parametrize(
    ("n_strata", "n_columns", "options"),
    [(10, 2, {}), (1, 6, {}), (2, 1, {}), (10, 2, {"scale": "ratio"}), (1, 6, {"statistic": "rank"})],
)
def test_a_third_arm_does_not_move_a_contrast(n_strata, n_columns, options):
    rng = np.random.default_rng(5)
    x, strata = rng.normal(size=(30, n_columns)), np.arange(30) // (30 // n_strata)
    plan = make_plan(shuffles(60, *[[0, 1, 2] * (10 // n_strata)] * n_strata), x, strata=strata, rotate=True)
    y = 50 + x[:, 0] + rng.normal(size=30)
    quiet, noisy = (
        result(plan, 0, y + spread * rng.uniform(-1, 1, 30) * (plan.allocations.one(0) == 2), **options)
        for spread in (0, 17)
    )
    for column in ("estimate", "std_error", "asymptotic_ci_low", "asymptotic_p_value"):
        assert noisy[column] == pytest.approx(quiet[column], rel=1e-6)
    assert noisy.ci_high - noisy.ci_low < 1.4 * (quiet.ci_high - quiet.ci_low)


def test_the_rank_estimate_is_hodges_and_lehmanns_for_the_two_arms():
    plan, y = make_plan(shuffles(10, [0, 1, 2] * 9), rotate=True), np.random.default_rng(6).lognormal(size=27)
    arms = plan.allocations.one(0)
    expected = [np.median(y[arms == arm, None] - y[arms == 0]) for arm in (1, 2)]
    assert analysis(plan, 0, y, statistic="rank").to_frame().estimate.tolist() == pytest.approx(expected)


@pytest.mark.parametrize(("block", "n_strata"), [([0, 1, 2], 20), ([0, 0, 1, 1, 2] * 6, 2)])
def test_an_arm_without_outcomes_leaves_the_others_a_trial_of_their_own(block, n_strata):
    strata = np.arange(60) // len(block)
    plan = make_plan(shuffles(100, *[block] * n_strata), strata=strata, rotate=len(block) == 3)
    arms = plan.allocations.one(0)
    y = np.where(arms == 2, np.nan, np.random.default_rng(7).normal(10.0 * strata + 1.5 * arms))
    row = result(plan, 0, y)
    table = pd.DataFrame({"y": y, "arm": arms, "site": strata}).dropna()
    alone = rerandom.estimate(table, outcome="y", treatment="arm", strata="site").to_frame().iloc[0]
    assert (row.estimate, row.std_error) == pytest.approx((alone.estimate, alone.std_error))
    assert row.ci_high - row.ci_low == pytest.approx(alone.ci_high - alone.ci_low, rel=0.25)
    assert row.joint_p_value == row.p_value < 0.02 and row.exact_for == "none: asymptotic"
    assert analysis(plan, 0, y + 100, estimator="horvitz-thompson").to_frame().p_value[1] == 1


def test_holding_an_arm_after_complete_randomization_is_the_conditional_test():
    plan = make_plan(every_allocation([0, 0, 1, 1, 2], [0, 1, 2]), strata=np.arange(8) // 5)
    held = Study.of_plan(plan).holding(np.array([False, False, True]), 7).allocations
    listed = row_arms(plan)
    found, counts = np.unique(held.take(np.arange(len(held))), axis=0, return_counts=True)
    assert found.tolist() == listed[((listed == 2) == (listed[7] == 2)).all(axis=1)].tolist()
    assert np.ptp(counts) == 0 and (held.one(7) == listed[7]).all()


@pytest.mark.parametrize("n_clusters", [60, 25])
def test_unequal_arms_adjust_for_the_clusters_totals_or_say_that_they_do_not(n_clusters):
    rng = np.random.default_rng(8)
    clusters = np.repeat(np.arange(n_clusters), 4)
    x, y = rng.normal(size=(2, len(clusters)))
    plan = make_plan(
        shuffles(40, [0, 0, 0, 0, 1] * (n_clusters // 5)), x[:, None], clusters=clusters, method="genetic"
    )
    row, room = result(plan, 0, y), n_clusters == 60
    table = pd.DataFrame(
        {"y": y, "x": x, "total": np.bincount(clusters, x)[clusters], "arm": row_arms(plan)[0]}
    )
    expected = rerandom.estimate(table, outcome="y", treatment="arm", covariates=["x", "total"][: 1 + room])
    assert row.estimate == pytest.approx(expected.to_frame().estimate[0])
    assert ("reject too often" in row.note) != room


def test_unequal_arms_adjust_for_the_squares_that_the_design_balanced():
    x, y = np.random.default_rng(9).normal(size=(2, 60))
    plan = make_plan(shuffles(40, [0, 0, 1] * 20), x[:, None], method="genetic")
    plan = replace(plan, trial=replace(plan.trial, priorities=Priorities(squares=("x0",))))
    table = pd.DataFrame({"y": y, "x": x, "square": x**2, "arm": row_arms(plan)[0]})
    expected = rerandom.estimate(table, outcome="y", treatment="arm", covariates=["x", "square"])
    found = analysis(plan, 0, y)
    assert found.to_frame().estimate[0] == pytest.approx(expected.to_frame().estimate[0])
    assert "squares" in " ".join(str(found).split())


def test_a_short_list_keeps_its_matched_pairs_through_saving(tmp_path):
    table = pd.DataFrame({"id": range(100), "x": np.arange(100) // 2 + np.arange(100) % 2 / 100})
    rerandom.Experiment(table, id="id").design(method="matched-pairs", size=10, seed=1).save(
        tmp_path / "d.rerandom"
    )
    allocation = rerandom.load(tmp_path / "d.rerandom")[0]
    y = np.random.default_rng(10).normal(table["x"])
    treated = allocation.design.assignments[0] == 1
    found = allocation.analyze(table.assign(y=y), outcome="y", covariates=[]).to_frame().iloc[0]
    assert (found.std_error, found.df) == pytest.approx((scipy.stats.sem(y[treated] - y[~treated]), 49))


def test_an_empty_column_is_not_said_to_be_adjusted_for():
    table = pd.DataFrame(np.random.default_rng(11).normal(size=(30, 2)), columns=["y", "age"])
    found = rerandom.estimate(
        table.assign(arm=np.arange(30) % 2, blank=np.nan),
        outcome="y",
        treatment="arm",
        covariates=["age", "blank"],
    )
    method = dict(found._summary().facts)["Method"]
    assert "age" in method and "blank" not in method and any("blank" in each for each in found.notices)
