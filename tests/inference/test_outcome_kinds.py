"""Compliers, odds ratios, rates and ordered outcomes, against statsmodels, SciPy and R."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.stats.contingency_tables import Table2x2

from rerandom import InputError, estimate
from tests.lists import analysis, make_plan, result, row_arms, shuffles

GRADES = ["none", "mild", "moderate", "severe"]


@pytest.fixture(scope="module")
def table():
    rng, z = np.random.default_rng(0), np.arange(200) % 2
    x, frailty, years = rng.normal(size=200), rng.normal(size=200), rng.uniform(0.5, 3, 200)
    took = (z + frailty > 0.8) * 1
    y = x + frailty + took + rng.normal(size=200)
    grade = pd.Categorical.from_codes(np.digitize(y, [-1, 0.5, 2]), GRADES, ordered=True)
    counts = rng.poisson(years * np.exp(0.4 * frailty - 0.4 * z))
    return pd.DataFrame(
        {
            "z": z,
            "x": x,
            "took": took,
            "y": y,
            "yes": (y > 0.7) * 1,
            "grade": grade,
            "years": years,
            "falls": counts,
        }
    )


def last_row(table, **options):
    return estimate(table, treatment="z", **options).to_frame().iloc[-1]


def counted(*arms):
    """From each arm's events and size."""
    parts = [pd.DataFrame({"z": z, "y": np.arange(n) < events}) for z, (events, n) in enumerate(arms)]
    return pd.concat(parts, ignore_index=True)


def test_the_effect_on_compliers_is_two_stage_least_squares(table):
    found = estimate(table, treatment="z", outcome="y", received="took")
    assigned, compliers = (row for _, row in found.to_frame().iterrows())
    instruments, terms = sm.add_constant(table.z).to_numpy(), sm.add_constant(table.took).to_numpy()
    influence = np.linalg.solve(instruments.T @ terms, instruments.T)
    residuals = table.y - terms @ influence @ table.y
    assert compliers.estimate == pytest.approx(influence[1] @ table.y)
    assert compliers.std_error == pytest.approx(np.linalg.norm(influence[1] * residuals) / np.sqrt(0.99))
    assert assigned.estimate == last_row(table, outcome="y").estimate
    assert compliers.adjusted_p_value == pytest.approx(assigned.p_value)  # one test, counted once
    assert list(found.by_arm().take_up) == pytest.approx(list(table.groupby("z").took.mean()))
    for end in (compliers.ci_low, compliers.ci_high):
        moved = table.assign(y=table.y - end * table.took)
        assert last_row(moved, outcome="y").p_value == pytest.approx(0.05, abs=1e-3)


def test_the_effect_on_compliers_does_not_depend_on_the_reference(table):
    options = {"outcome": "y", "received": "took", "alternative": "greater"}
    columns = ["estimate", "ci_low", "p_value"]
    one, other = (list(last_row(table, reference=arm, **options)[columns]) for arm in (0, 1))
    assert one == pytest.approx(other)


def test_the_compliers_interval_is_exact_when_take_up_is_weak():
    rng, plan = np.random.default_rng(1), make_plan(shuffles(30, [0, 1] * 10))
    frailty, missed = rng.normal(size=20), 0
    for position, arms in enumerate(row_arms(plan)):
        took = (frailty + 0.4 * arms > 0.3) * 1
        found = analysis(
            plan, position, 3 * frailty + 2 * took, {"took": took}, received="took", confidence=0.8
        )
        row = found.to_frame().iloc[1]
        missed += not row.ci_low <= 2 <= row.ci_high
    assert 0 < missed <= 6
    assert "weakly" in row.note


def test_equal_take_up_gives_no_effect_on_compliers(table):
    row = last_row(table.assign(took=0), outcome="y", received="took")
    assert np.isnan(row.estimate) and (row.ci_low, row.ci_high) == (-np.inf, np.inf)


def test_the_unadjusted_odds_ratio(table):
    expected = Table2x2(pd.crosstab(table.z, table.yes).to_numpy())
    row = last_row(table, outcome="yes", scale="odds-ratio")
    assert row.estimate == pytest.approx(expected.oddsratio)
    assert row.std_error / row.estimate == pytest.approx(expected.log_oddsratio_se * np.sqrt(100 / 99))


@pytest.mark.parametrize(("estimator", "formula"), [("ancova", "yes ~ z + x"), ("lin", "yes ~ z * x")])
def test_logistic_standardization(table, estimator, formula):
    model = smf.logit(formula, table).fit(disp=False)
    reference, treated = (model.predict(table.assign(z=z)).mean() for z in (0, 1))
    row = last_row(table, outcome="yes", scale="odds-ratio", covariates="x", estimator=estimator)
    assert (row.reference_risk, row.risk) == pytest.approx((reference, treated))
    assert row.estimate == pytest.approx(treated / (1 - treated) * (1 - reference) / reference)
    if estimator == "ancova":
        delta = model.get_margeff(dummy=True).margeff_se[0]
        assert row.risk_difference_std_error == pytest.approx(delta, rel=0.03)


def test_separation_falls_back_on_linear_regression(table):
    table = table.assign(yes=table.x + 0.3 * table.z > 0)
    row = last_row(table, outcome="yes", scale="odds-ratio", covariates="x")
    assert "separate" in row.note
    assert row.risk_difference == pytest.approx(last_row(table, outcome="yes", covariates="x").estimate)


@pytest.mark.parametrize("arms", [((0, 50), (4, 50)), ((7, 30), (2, 60)), ((20, 20), (17, 20))])
def test_with_few_events_the_odds_ratio_has_fishers_mid_p_value(arms):
    (first, n_first), (second, n_second) = arms
    law = scipy.stats.hypergeom(n_first + n_second, first + second, n_second)
    row = last_row(counted(*arms), outcome="y", scale="odds-ratio", alternative="greater")
    assert row.p_value == pytest.approx(law.sf(second) + law.pmf(second) / 2, abs=1e-6)
    assert (row.ci_low > 1) == (row.p_value < 0.05)


def test_the_rate_ratio_is_poisson_regressions_with_a_sandwich_error(table):
    model = smf.poisson("falls ~ z", table, exposure=table.years).fit(disp=False, cov_type="HC0")
    row = last_row(table, outcome="falls", exposure="years", scale="ratio")
    assert row.estimate == pytest.approx(np.exp(model.params.z))
    assert row.std_error / row.estimate == pytest.approx(model.bse.z * np.sqrt(100 / 99))  # HC2


def test_with_equal_exposure_a_rate_is_a_mean(table):
    columns, options = ["estimate", "std_error", "ci_low"], {"outcome": "falls", "covariates": "x"}
    rates = last_row(table.assign(years=2), exposure="years", **options)
    assert list(2 * rates[columns]) == pytest.approx(list(last_row(table, **options)[columns]))


@pytest.mark.parametrize("second", [0, 3])
def test_with_few_events_the_rate_ratio_has_the_conditional_mid_p_interval(second):
    table = counted((6, 20), (second, 20)).assign(years=lambda rows: 1 + rows.z)
    row = last_row(table, outcome="y", exposure="years", scale="ratio")
    law = scipy.stats.binom(6 + second, 2 * row.ci_high / (1 + 2 * row.ci_high))
    assert law.cdf(second) - law.pmf(second) / 2 == pytest.approx(0.025, abs=1e-6)
    assert (row.estimate, row.ci_low > 0) == (pytest.approx(second / 12), second > 0)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"outcome": "y", "exposure": "years"}, (-3 / 100, 3 / 200)),
        ({"outcome": "years", "event": "y", "scale": "rmst", "horizon": 2}, (-2 * 3 / 100, 2 * 3 / 50)),
        ({"outcome": "y", "scale": "probability"}, (0.5 - 1.5 / 50, 0.5 + 1.5 / 50)),
    ],
)
def test_no_events_at_all_follow_the_rule_of_three(options, expected):
    row = last_row(counted((0, 50), (0, 100)).assign(years=2), **options)
    assert (row.ci_low, row.ci_high) == pytest.approx(expected, rel=2e-3)


def test_an_odds_ratio_from_one_person_in_each_arm_is_unbounded():
    assert last_row(counted((0, 1), (1, 1)), outcome="y", scale="odds-ratio").ci_high == np.inf


def test_ordered_categories_give_the_mann_whitney_probability(table, tmp_path):
    found = estimate(table, treatment="z", outcome="grade")
    row, arms = found.to_frame().iloc[0], [table.grade.cat.codes[table.z == z] for z in (1, 0)]
    assert (row.measure, row.contrast) == ("probability of a higher outcome", "1 > 0")
    assert row.estimate == pytest.approx(scipy.stats.mannwhitneyu(*arms).statistic / 100**2)
    assert (0.5 - row.estimate) / row.std_error == pytest.approx(scipy.stats.brunnermunzel(*arms).statistic)
    assert "'none' < 'mild' < 'moderate' < 'severe'" in found.notices[0]
    reversed_ = table.assign(grade=table.grade.cat.reorder_categories(GRADES[::-1]))
    other = last_row(reversed_, outcome="grade")
    assert (other.estimate, other.ci_low) == pytest.approx((1 - row.estimate, 1 - row.ci_high))


def test_value_labels_order_an_outcome_and_numbers_keep_their_mean(table, tmp_path):
    coded = table[["z"]].assign(grade=table.grade.cat.codes * 2)
    coded.to_stata(
        tmp_path / "trial.dta", value_labels={"grade": dict(zip([0, 2, 4, 6], GRADES, strict=True))}
    )
    expected, numbers = last_row(table, outcome="grade"), last_row(coded, outcome="grade")
    assert last_row(tmp_path / "trial.dta", outcome="grade").estimate == expected.estimate
    assert last_row(coded, outcome="grade", scale="probability").estimate == expected.estimate
    assert last_row(tmp_path / "trial.dta", outcome="grade", scale="mean").estimate == numbers.estimate
    ordered = coded.assign(grade=pd.Categorical(coded.grade, ordered=True))
    assert last_row(ordered, outcome="grade").measure == numbers.measure == "mean difference"


def test_arms_that_do_not_overlap_leave_doubt():
    row = last_row(pd.DataFrame({"z": [0] * 6 + [1] * 6, "y": range(12)}), outcome="y", scale="probability")
    assert (row.estimate, row.ci_low, row.ci_high) == pytest.approx((1, 6 / (6 + 1.959964**2), 1))


@pytest.mark.parametrize(
    "options",
    [
        {"scale": "probability"},
        {"exposure": "years"},
        {"exposure": "years", "scale": "ratio"},
        {"event": "took", "scale": "rmst", "horizon": 1},
        {"event": "took", "scale": "stratified-hazard-ratio"},
        {"outcome": "took", "scale": "odds-ratio"},
        {"received": "took"},
    ],
)
def test_the_test_is_the_same_whichever_allocation_was_drawn(table, options):
    """That is what makes it exact, here with a third arm, strata and clusters."""
    table, clusters = table[:48], np.arange(48) // 2
    allocations = shuffles(10, [0, 1, 2] * 4, [0, 1, 2] * 4)
    plan = make_plan(
        allocations, table[["x"]].to_numpy(), strata=clusters // 12, clusters=clusters, rotate=True
    )
    columns = {"years": table.years, "took": table.took}
    one, other = (analysis(plan, at, table.falls, columns, **options)._rows[-1].effect for at in (0, 7))
    assert one.distribution.values == pytest.approx(other.distribution.values)
    assert np.ptp(one.distribution.values) > 1


@pytest.mark.parametrize("ratio", [[0, 1], [0, 1, 1]])
@pytest.mark.parametrize(
    "options",
    [
        {"scale": "probability"},
        {"exposure": "years", "scale": "ratio"},
        {"event": "took", "scale": "rmst", "horizon": 2},
    ],
)
def test_a_margin_is_rejected_just_outside_the_interval(table, ratio, options):
    table = table[:120]
    plan = make_plan(shuffles(200, ratio * (120 // len(ratio))), table[["x"]].to_numpy())

    def row(**margin):
        return result(plan, 3, table.falls, {"years": table.years, "took": table.took}, **options, **margin)

    low, high = row()[["ci_low", "ci_high"]]
    p_values = [row(null=null).p_value for null in (low - 1e-6, low + 1e-6, high - 1e-6, high + 1e-6)]
    assert [p > 0.05 for p in p_values] == [False, True, True, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome": "y", "received": "falls"}, "must be 1 for those who received"),
        ({"outcome": "took", "received": "took"}, "both the outcome and `received`"),
        ({"outcome": "falls", "received": "took", "scale": "ratio"}, "leave out `received`"),
        ({"outcome": "y", "received": "took", "statistic": "rank"}, "Leave out `statistic`"),
        ({"outcome": "y", "scale": "odds-ratio"}, "is for a yes or no"),
        ({"outcome": "years", "exposure": "years"}, "must be a count"),
        ({"outcome": "falls", "exposure": "took"}, "above 0 wherever there are events"),
        ({"outcome": "grade", "null": 0}, "between 0 and 1"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(InputError, match=message):
        last_row(table, **options)


def test_a_statistic_of_ones_own_is_refused_for_a_probability(table):
    plan = make_plan(shuffles(20, [0, 1] * 100))
    with pytest.raises(InputError, match="Leave out `statistic`"):
        result(plan, 0, table.y, scale="probability", statistic=lambda y, treated: y[treated].mean())


@pytest.mark.parametrize("reference", [0, 1])
def test_a_one_sided_test_for_compliers_keeps_its_direction_when_take_up_is_weak(table, reference):
    took = table.z * (table.index < 16)
    weak = table.assign(took=took, y=table.x - 8 * took)
    row = last_row(weak, outcome="y", received="took", alternative="greater", reference=reference)
    assert row.first_stage_f < 10 and row.p_value > 0.95


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scale": "odds-ratio"},
        {"scale": "probability"},
        {"exposure": "t", "scale": "ratio"},
        {"outcome": "t", "event": "y"},
        {"outcome": "t", "event": "y", "scale": "rmst", "horizon": 2},
    ],
)
def test_a_small_arm_without_events_does_not_decide_the_joint_test(options):
    table = counted((10, 200), (0, 40), (2, 40)).assign(t=lambda rows: 2.0 - rows.y)
    frame = estimate(table, treatment="z", **{"outcome": "y"} | options).to_frame()
    assert frame.joint_p_value[0] == pytest.approx(2 * frame.p_value.min())
    assert frame.joint_p_value[0] > 0.1  # Pearson's test gives 0.35


@pytest.mark.parametrize(("events", "warned"), [(1, True), (10, False)])
def test_the_mean_of_a_rare_count_gets_a_notice(events, warned):
    table = counted((events, 50), (events, 50)).assign(y=lambda rows: 2 * rows.y)
    assert ("Most outcomes are the same" in last_row(table, outcome="y").note) == warned


@pytest.mark.parametrize("options", [{"exposure": "years"}, {"scale": "probability"}, {"statistic": "rank"}])
def test_every_estimand_says_when_it_leaves_out_what_was_balanced(table, options):
    plan = make_plan(shuffles(20, [0, 0, 0, 1] * 50), table[["x"]].to_numpy(), method="genetic")
    row = result(plan, 0, table.falls, {"years": table.years}, covariates=[], **options)
    assert "go by the large-sample interval" in row.note


def test_real_trials_against_r(data):
    jobs = pd.read_csv(data / "trials/jobs2.csv").assign(
        z=lambda rows: rows.treat, work=lambda rows: rows.work1 == "psyemp"
    )
    row = last_row(jobs, outcome="depress2", received="comply")
    assert (row.estimate, row.std_error) == pytest.approx((-0.102171, 0.075650), abs=1e-6)
    baseline = ["age", "sex", "depress1", "econ_hard"]
    row = last_row(jobs, outcome="work", scale="odds-ratio", covariates=baseline, estimator="ancova")
    assert (row.reference_risk, row.risk, row.estimate) == pytest.approx(
        (0.288098, 0.344650, 1.299524), abs=1e-6
    )
    cgd = pd.read_csv(data / "trials/cgd.csv").rename(columns={"treat": "z"})
    row = last_row(cgd, outcome="infections", exposure="futime", scale="ratio")
    assert row.estimate == pytest.approx(0.349059, abs=1e-6)
    # R's error is HC0. HC2 multiplies the variance in arms of 65 and 63 by n / (n − 1).
    assert np.sqrt(65 / 64) < row.std_error / row.estimate / 0.317149 < np.sqrt(63 / 62)
