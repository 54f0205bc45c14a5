"""Over all of a design's allocations, P(p ≤ α) ≤ α under a sharp null; and intervals invert the test."""

from functools import cache

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.duration.survfunc import survdiff

from rerandom.inference.randomization.p_values import every_p_value, westfall_young
from rerandom.inference.survival.risk_sets import RiskSets
from tests.lists import analysis, every_allocation, make_plan, result, row_arms, shuffles, slow_fit


@cache
def design(structure):
    """A plan of a few dozen allocations, and skewed outcomes that its covariate predicts."""
    rng = np.random.default_rng(len(structure))
    clusters = np.repeat(np.arange(12), [1, 2, 5] * 4)
    blocks, options = {
        "equal arms": ([[0, 1] * 7], {"rotate": True}),
        "two to one": ([[0, 1, 1] * 6], {}),
        "strata": ([[0, 1] * 4, [0, 1] * 5], {"strata": np.repeat([0, 1], [8, 10])}),
        "pairs and a stratum": ([[0, 1]] * 4 + [[0, 1] * 4], {"strata": np.minimum(np.arange(16) // 2, 4)}),
        "matched pairs": ([[0, 1]] * 9, {"rotate": True, "method": "matched-pairs"}),
        "clusters": ([[0, 1] * 6], {"clusters": clusters, "rotate": True}),
        "paired clusters": ([[0, 1]] * 6, {"clusters": clusters, "strata": clusters // 2}),
        "unequal probabilities": ([[0, 1] * 8], {"probabilities": rng.exponential(size=24)}),
        "three arms": ([[0, 1, 2] * 6], {"rotate": True}),
    }[structure]
    allocations = shuffles(24 // (max(blocks[0]) + 1 if options.get("rotate") else 1), *blocks)
    x = rng.normal(size=(len(options.get("clusters", allocations[0])), 1))
    return make_plan(allocations, x, **options), x[:, 0] + rng.lognormal(size=len(x))


STRUCTURES = [
    "equal arms",
    "two to one",
    "strata",
    "pairs and a stratum",
    "matched pairs",
    "clusters",
    "paired clusters",
    "unequal probabilities",
    "three arms",
]


def median_difference(y, treated):
    return np.median(y[treated]) - np.median(y[~treated])


def assert_exact(p_values, probabilities):
    for alpha in np.unique(p_values):
        assert probabilities[p_values <= alpha].sum() <= alpha + 1e-11


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("plain", {}),
        ("plain", {"estimator": "horvitz-thompson", "alternative": "less"}),
        ("plain", {"statistic": median_difference}),
        ("shifted", {"null": -1.5, "alternative": "greater", "estimator": "ancova"}),
        ("missing", {}),
        ("binary", {"estimator": "hajek"}),
        ("binary", {"scale": "ratio"}),
        ("time", {"event": "event"}),
    ],
)
def test_p_values_are_exact(structure, kind, options):
    plan, y = design(structure)
    y = {
        "binary": y > np.quantile(y, 0.7),
        "time": np.ceil(y - y.min()),
        "missing": np.where(np.arange(len(y)) % 5 < 2, np.nan, y),
    }.get(kind, y)
    columns = {"event": np.arange(len(y)) % 4 > 0}
    rows = [
        result(plan, position, y + options.get("null", 0) * (arms == 1), columns, **options)
        for position, arms in enumerate(row_arms(plan).astype(int))
    ]
    p_values = np.array([row.p_value for row in rows])
    assert_exact(p_values, plan.allocations.probabilities)
    assert p_values.min() < 0.6  # a test that never rejects would be exact too
    if structure == "three arms" and kind != "shifted":
        for column in ("joint_p_value", "adjusted_p_value"):
            assert_exact(np.array([row[column] for row in rows]), plan.allocations.probabilities)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_rank_test_is_exact_and_sees_only_ranks(structure):
    plan, y = design(structure)
    y = y.round()
    tests = [analysis(plan, at, y, statistic="rank")._rows[0].effect.distribution for at in (0, 7)]
    assert tests[0].values == pytest.approx(tests[1].values)
    assert_exact(tests[0].p_values, plan.allocations.probabilities)
    if structure != "three arms":  # where each allocation ranks just the two arms compared
        assert tests[1].p_value == result(plan, 7, scipy.stats.rankdata(y)).p_value


def test_allocations_that_empty_an_arm_or_alias_a_covariate():
    plan = make_plan(every_allocation([0, 1] * 3))
    y = np.array([1.0, 4.0, 2.5, np.nan, np.nan, np.nan])
    rows = [result(plan, position, y) for position in range(20)]
    assert_exact(np.array([row.p_value for row in rows]), plan.allocations.probabilities)
    assert [row.p_value for row in rows if "no outcomes" in row.note] == [1, 1]

    rng = np.random.default_rng(0)
    plan = make_plan(shuffles(15, [0, 1] * 8), (np.arange(16) < 2)[:, None] * 1.0, rotate=True)
    y = rng.normal(size=16)
    rows = [result(plan, position, y) for position in range(30)]
    assert {row.estimator for row in rows} == {"lin"}
    assert {"leverage of 1" in row.note for row in rows} == {True, False}
    assert_exact(np.array([row.p_value for row in rows]), plan.allocations.probabilities)


def test_p_value_is_the_weighted_share_of_refitted_statistics():
    plan, y = design("unequal probabilities")
    x, chance = plan.trial.covariates[0].values[:, None], plan.trial.probability.values
    t = np.array(
        [
            np.divide(*slow_fit(y, arms, x, weights=np.where(arms, 1 / chance, 1 / (1 - chance))))
            for arms in row_arms(plan)
        ]
    )
    upper, lower = (plan.allocations.probabilities[each].sum() for each in (t >= t[5], t <= t[5]))
    for alternative, expected in [("two-sided", 2 * min(upper, lower)), ("greater", upper), ("less", lower)]:
        assert result(plan, 5, y, alternative=alternative).p_value == pytest.approx(expected)


@pytest.mark.parametrize("scale", [1.0, 0.1, 1e-30, 1e30])
def test_near_ties_count_as_ties(scale):
    y = np.array([1, 2, 3, 3, 4, 5, 2, 6, 1, 7])
    plan = make_plan(every_allocation([0, 1] * 5))
    # With equal arms, t orders the allocations as the difference in sums does, which is a whole number.
    sums = np.abs((2 * row_arms(plan).astype(int) - 1) @ y)
    found = analysis(plan, 0, (y + 1000) * scale)._rows[0].effect.distribution
    assert found.p_values == pytest.approx([np.mean(sums >= each) for each in sums])


def test_own_statistic_matches_scipy():
    y = np.random.default_rng(1).exponential(size=9)
    plan = make_plan(every_allocation([0] * 5 + [1] * 4))
    for alternative in ("two-sided", "greater", "less"):
        expected = scipy.stats.permutation_test(
            (y[5:], y[:5]), lambda a, b: a.var() / b.var(), alternative=alternative
        )
        found = result(plan, 0, y, alternative=alternative, statistic=lambda y, z: y[z].var() / y[~z].var())
        assert found.p_value == pytest.approx(expected.pvalue)


def test_log_rank_scores_sum_to_observed_less_expected():
    rng = np.random.default_rng(2)
    times, events, treated = rng.integers(0, 9, 60), rng.random(60) < 0.7, np.arange(60) % 2 == 1
    variance = 0.0
    for time in np.unique(times):
        at_risk, failed = times >= time, (events & (times == time)).sum()
        share, n = treated[at_risk].mean(), at_risk.sum()
        variance += failed * share * (1 - share) * (n - failed) / max(n - 1, 1)
    found = RiskSets.of(times, events * 1.0).log_rank_scores(np.ones(60))[treated].sum()
    assert found**2 / variance == pytest.approx(survdiff(times, events, treated)[0])


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_westfall_young_follows_its_definition(seed, n_tests):
    rng = np.random.default_rng(seed)
    probabilities, extremes = rng.dirichlet(np.ones(30)), rng.integers(0, 12, (n_tests, 30)) * 1.0
    every = np.array([every_p_value(each, probabilities) for each in extremes])
    expected, left, floor = np.empty(n_tests), list(np.argsort(every[:, 0])), 0
    while left:
        floor = max(floor, probabilities[every[left].min(axis=0) <= every[left[0], 0]].sum())
        expected[left.pop(0)] = floor
    assert westfall_young(every, 0, probabilities) == pytest.approx(expected)
    assert_exact(
        np.array([westfall_young(every, at, probabilities).min() for at in range(30)]), probabilities
    )


def test_copies_of_an_outcome_cost_nothing_in_the_adjustment():
    plan, y = design("equal arms")
    frame = analysis(plan, 3, y, {"twice": 2 * y}, outcome=["y", "twice"]).to_frame()
    assert frame.adjusted_p_value.tolist() == frame.p_value.tolist()


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"alternative": "greater"},
        {"alternative": "less", "estimator": "horvitz-thompson"},
        {"scale": "ratio"},
        {"statistic": "rank", "estimator": "difference-in-means"},
    ],
)
def test_interval_ends_are_where_the_p_value_passes_alpha(structure, options):
    plan, y = design(structure)
    y, options = y + 10, options | {"confidence": 0.7}
    row = result(plan, 4, y, **options)
    assert np.isinf([row.ci_low, row.ci_high]).sum() == ("alternative" in options)
    for end, outward in [(row.ci_low, -row.std_error), (row.ci_high, row.std_error)]:
        if np.isfinite(end):
            inside, outside = (
                result(plan, 4, y, null=end + step * outward, **options) for step in (-1e-6, 1e-6)
            )
            assert inside.p_value > 0.3 >= outside.p_value
            assert (inside.ci_low, inside.ci_high) == pytest.approx((row.ci_low, row.ci_high))


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from(["two-sided", "greater"]))
def test_interval_is_the_hull_of_all_that_is_accepted(seed, discrete, alternative):
    rng = np.random.default_rng(seed)
    plan = make_plan(shuffles(40, [0, 0, 1] * 3, seed=seed))
    y = rng.integers(0, 3, 9) * 1.0 if discrete else rng.standard_cauchy(9)
    row = result(plan, 0, y, confidence=0.8, alternative=alternative)
    arms = row_arms(plan) == 1
    nulls = np.append(row.estimate + (row.std_error or 1) * np.linspace(-12, 12, 2000), 0)
    outcomes = (y - nulls[:, None] * arms[0])[:, None]
    (one, zero) = (
        np.take_along_axis(outcomes, np.argsort(arms)[None, :, part], 2) for part in (slice(6, 9), slice(6))
    )
    difference = one.mean(2) - zero.mean(2)
    t = difference / np.sqrt(one.var(2, ddof=1) / 3 + zero.var(2, ddof=1) / 6).clip(1e-12)
    t = np.where(abs(t) > 1e7, np.sign(t) * 1e7, t * (abs(difference) > 1e-12))
    upper, lower = ((sign * t >= sign * t[:, :1] - 1e-9).sum(axis=1) for sign in (1, -1))
    accepted = nulls[(2 * np.minimum(upper, lower) if alternative == "two-sided" else upper) > 8]
    assert (0 in accepted) == (row.p_value > 0.2)
    assert row.ci_low <= accepted.min(initial=np.inf) and accepted.max(initial=-np.inf) <= row.ci_high
    if not discrete and nulls[0] < row.ci_low:
        assert accepted.min() - row.ci_low < 0.02 * row.std_error


@pytest.mark.slow
def test_a_contrast_keeps_its_level_when_another_arm_has_a_huge_effect():
    rng = np.random.default_rng(4)
    x = rng.normal(size=(90, 1))
    plan = make_plan(shuffles(100, [0, 1, 2] * 30), x, rotate=True)
    y = x[:, 0] + rng.normal(size=90)
    p_values = np.array(
        [result(plan, at, y + 50.0 * (arms == 2)).p_value for at, arms in enumerate(row_arms(plan)[:200])]
    )
    assert np.mean(p_values <= 0.1) == pytest.approx(0.1, abs=0.055)  # 2.6 standard errors
