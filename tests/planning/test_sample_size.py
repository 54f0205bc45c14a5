"""Sample sizes, against R's stats, rpact 3.3.4 and swCRTdesign 4.0, and against the trial's own analysis."""

import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.power import TTestIndPower
from statsmodels.stats.proportion import power_proportions_2indep

import rerandom
from benchmarks.sample_size import CASES, rejection_rate
from rerandom import InputError, sample_size
from rerandom.planning.size.formulas import Formula
from tests.simulated import normal_table

TWO_TO_ONE = {"control": 1, "drug": 2}
ONE_SIDED = {"alternative": "greater", "alpha": 0.025, "target": 0.9}
CROSSOVER = {"AB": "A/B", "BA": "B/A"}
CLINICS = {"effect": 0.3, "cluster_size": 20, "icc": 0.05}


def unrounded(**assumed):
    return sample_size(**assumed)._formula


@pytest.mark.parametrize(
    ("assumed", "each"),
    [
        ({"effect": 0.5}, 63.7658),
        ({"effect": -5, "sd": 10, "target": 0.9}, 85.0313),
        ({"effect": 1}, 16.7148),
        ({"effect": 0.5, "arms": TWO_TO_ONE}, 143.2261 / 2),
        ({"risk": 0.3, "effect": -0.1}, 293.1513),
        ({"risk": 0.5, "effect": 0.25, "target": 0.9}, 76.7069),
        ({"null": -0.3, **ONE_SIDED}, 234.4628),
        ({"risk": 0.8, "null": -0.1, **ONE_SIDED}, 339.7691),
        (CLINICS, 18.0186),
        ({**CLINICS, "cluster_size_cv": 0.6}, 21.1502),
        ({"effect": 0.5, "target": 0.9, "looks": [0.3, 0.7], "spending": "pocock"}, 85.0313 * 1.1555),
        ({"effect": 0.5, "attrition": 0.2}, 63.7658 / 0.8),
        ({"effect": 0.625, "take_up": 0.8}, 63.7658),
        ({"effect": 0.25, "r2": 0.75}, 63.7658),
        ({"effect": 0.5, "arms": ["a", "b", "c"]}, 63.7658 * 1.5),
    ],
)
def test_the_reference_values(assumed, each):
    assert unrounded(**assumed).units / 2 == pytest.approx(each, rel=1e-4)


@pytest.mark.parametrize(
    ("assumed", "events"),
    [
        ({}, 246.7871),
        ({"target": 0.9}, 330.3779),
        ({"arms": TWO_TO_ONE}, 277.6355),
        ({"arms": TWO_TO_ONE, "target": 0.9, "attrition": 0.1}, 371.6752),
        ({"hazard_ratio": 1, "null": 1 / 0.7}, 246.7871),
    ],
)
def test_events(assumed, events):
    assert unrounded(**{"hazard_ratio": 0.7, "risk": 0.4} | assumed).events == pytest.approx(events, rel=1e-6)


def test_unequal_arms_have_statsmodels_power():
    plan = sample_size(effect=1.1, arms={"a": 3, "b": 1}, alternative="greater")
    expected = TTestIndPower().power(1.1, plan._formula.units_in_ratio / 4, 0.05, 3, alternative="larger")
    assert plan.power == pytest.approx(expected)
    plan = sample_size(risk=0.4, effect=0.1, arms={"a": 3, "b": 1}, alternative="greater")
    expected = power_proportions_2indep(0.1, 0.4, plan._formula.units_in_ratio / 4, 3, alternative="larger")
    assert plan.power == pytest.approx(expected.power)


def test_each_arm_is_rounded_up():
    plan = sample_size(effect=0.5, arms=TWO_TO_ONE)
    assert (plan.total, plan.by_arm, plan.clusters, plan.events) == (
        144,
        {"control": 48, "drug": 96},
        None,
        None,
    )
    plan = sample_size(hazard_ratio=0.7, risk=0.4)
    assert (plan.events, plan.total) == (247, 706)  # 246.79 over the mean of 0.4 and 1 − 0.6^0.7
    plan = sample_size(**CLINICS)
    assert (plan.clusters, plan.total) == (38, 760)


@pytest.mark.parametrize(
    ("more", "power"),
    [({}, 0.8668), ({"cluster_autocorrelation": 0.8}, 0.8118), ({"by_duration": True}, 0.5641)],
)
def test_a_stepped_wedge(more, power):
    plan = sample_size(**CLINICS, steps=4, target=power - 0.001, **more)
    assert Formula(plan._inputs).power(12) == pytest.approx(power, abs=1e-4)
    assert f"12 clusters have {power:.1%} power by the usual formula" in str(plan)
    shift = (stats.norm.ppf(power) + stats.norm.isf(0.025)) * (16 / 12) ** 0.5
    assert (plan.clusters, plan.total) == (16, 1600)
    assert plan.power == pytest.approx(stats.nct.sf(stats.t.isf(0.025, 14), 14, shift), abs=1e-3)
    assert "so few clusters" in plan.notices[0] and "so few clusters" in plan.paragraph


def test_baseline_covariates_explain_nothing_that_changes_between_periods():
    people = {"effect": 0.25, "person_autocorrelation": 0.5, "r2": 0.4}
    assert unrounded(**people, schedule=CROSSOVER).people / 2 == pytest.approx(63.7658, rel=1e-4)
    clinics = {"effect": 0.1, "cluster_size": 200, "icc": 0.05, "cluster_autocorrelation": 0.8}
    plain = unrounded(**clinics, schedule=CROSSOVER).units
    assert unrounded(**clinics, schedule=CROSSOVER, icc_explained=0.7).units == pytest.approx(plain)

    experiment = rerandom.Experiment(normal_table(40, 1), id="id", schedule=CROSSOVER)
    design = experiment.design(seed=1, method="complete", list_size=100)
    for assumed, variance in (people, 0.5), (clinics | {"icc_explained": 0.7}, 0.01 + 0.95 / 200):
        found = design.power(**assumed, alternative="greater", simulations=20, seed=1).to_frame()
        z = assumed["effect"] / (2 * variance / 40) ** 0.5
        assert found["textbook_power"][0] == pytest.approx(stats.norm.cdf(z - stats.norm.isf(0.05)))


@pytest.mark.parametrize(("ratio", "risk"), [(2, 1), (2, 0.8), (0.5, 1), (0.5, 0.5)])
def test_with_incomplete_take_up_the_log_rank_test_has_the_stated_power(ratio, risk):
    plan, rng = sample_size(hazard_ratio=ratio, risk=risk, take_up=0.6), np.random.default_rng(0)
    treated = np.arange(plan.total) % 2
    took = treated * (rng.random((1000, plan.total)) < 0.6)
    times = rng.exponential(size=took.shape) / ratio**took
    arms, events = treated[np.argsort(-times)], 1 - np.exp(np.sort(-times)) <= risk
    expected = arms.cumsum(axis=1) / np.arange(1, plan.total + 1)
    z = (events * (arms - expected)).sum(axis=1) / (events * expected * (1 - expected)).sum(axis=1) ** 0.5
    assert np.mean(abs(z) > 1.96) == pytest.approx(plan.power, abs=0.04)


def test_an_arm_with_few_of_the_events_raises_the_size():
    plan = sample_size(hazard_ratio=0.5, risk=0.2, arms={"a": 3, "b": 1})
    assert plan.total == 606  # in 2,500 simulated trials our test had 79% power, and 71% with 496
    assert "495 participants (88 events) have 80.1% power by the usual formula" in " ".join(
        repr(plan).split()
    )
    assert "from the usual formula's 495 participants" in plan.paragraph
    assert "Textbook" not in repr(sample_size(hazard_ratio=0.5, risk=0.3, arms=TWO_TO_ONE))
    assert sample_size(hazard_ratio=1e5).total <= sample_size(hazard_ratio=10).total
    assert "With so few events" in sample_size(hazard_ratio=0.1, risk=0.2).paragraph


@pytest.mark.parametrize(
    ("assumed", "name", "harder"),
    [
        ({"risk": 0.3}, "effect", np.linspace(0.3, 0.15, 60)),
        ({"risk": 0.4, "arms": {"a": 2, "b": 1}}, "hazard_ratio", np.linspace(0.45, 0.6, 60)),
        ({"take_up": 0.6, "target": 0.97}, "effect", np.linspace(1.4, 0.9, 60)),
        ({"risk": 0.5, "effect": 0.25}, "target", np.linspace(0.75, 0.92, 60)),
        ({"risk": 0.3, "effect": -0.15}, "attrition", np.linspace(0, 0.2, 60)),
    ],
)
def test_a_harder_trial_never_needs_fewer_people(assumed, name, harder):
    totals = np.array([sample_size(**assumed, **{name: each}).total for each in harder])
    assert (np.diff(totals) >= 0).all() and (totals[1:] < 1.06 * totals[:-1]).all()


@pytest.mark.parametrize("effect", [0.2, 0.22, 0.25])  # the usual size, one between, and the corrected one
def test_the_table_and_the_plot_agree_with_the_answer(effect):
    from matplotlib.figure import Figure

    plan = sample_size(risk=0.5, effect=effect)
    assert plan.to_frame().set_index("assumption").power["target"] == pytest.approx(plan.power)
    curve = rerandom.plots.sample_size(plan, Figure().add_subplot()).lines[1].get_xydata()
    for each, people in curve[[0, 8, -1]]:
        assert 0 <= sample_size(risk=0.5, effect=each).total - people < 2


def test_the_paragraph_says_only_what_is_so():
    assert "few clusters" not in sample_size(**CLINICS | {"effect": 0.05}, steps=4).paragraph
    assert "(1 cluster in each sequence)" in sample_size(**CLINICS, steps=10).paragraph
    assert "Wald's test, without" in sample_size(hazard_ratio=1, null=2, risk=0.3).paragraph
    adjusted = sample_size(**CLINICS, icc_explained=0.5, arms={"a": 1, "b": 3}).paragraph
    assert "The randomization test has about" in adjusted


@pytest.mark.parametrize(
    "assumed",
    [
        {"effect": 0.5, "attrition": 0.999},
        {"hazard_ratio": 1e-6, "risk": 1e-4, "alpha": 1e-12},
        {"hazard_ratio": 1e-6, "risk": 1e-4, "null": 1.3, "alternative": "less", "r2": 0.999, "looks": 0.5},
    ],
)
def test_extremes_have_an_answer(assumed):
    plan = sample_size(**assumed)
    assert plan.power >= 0.8 and "nan" not in repr(plan)


@pytest.mark.parametrize("ratio", [(1, 1), (1, 3), (3, 1)])
@pytest.mark.parametrize(("risk", "effect"), [(0.1, -0.08), (0.02, 0.1), (0.3, -0.1), (0.2, 0.5)])
def test_the_paragraph_states_the_power_that_fishers_test_has(risk, effect, ratio):
    plan = sample_size(risk=risk, effect=effect, arms=dict(zip("ab", ratio, strict=True)))
    (first, second), stated = (
        plan.by_arm.values(),
        re.findall(r"(\d+)% power to|about (\d+)%", plan.paragraph),
    )
    x, y = np.arange(min(first, 300) + 1)[:, None], np.arange(min(second, 300) + 1)
    chances = stats.binom.pmf(x, first, risk) * stats.binom.pmf(y, second, risk + effect)
    x, y = np.nonzero(chances > 1e-6)
    tables = stats.hypergeom(first + second, x + y, second)
    exact = chances[x, y] @ ((tables.cdf(y) if effect < 0 else tables.sf(y - 1)) <= 0.025)
    assert -0.025 < exact - int("".join(stated[-1])) / 100 < 0.07


@pytest.mark.parametrize(("effect", "take_up"), [(2.38, 1), (1.8, 1), (1.5, 0.5)])
def test_a_small_trial_reaches_its_power_in_a_permutation_test(effect, take_up):
    plan, rng = sample_size(effect=effect, take_up=take_up), np.random.default_rng(0)
    signs = np.arange(plan.total) % 2 * 2 - 1
    others = np.unique(rng.permuted(np.tile(signs, (2000, 1)), axis=1), axis=0)
    took = (signs > 0) * (rng.random((2000, plan.total)) < take_up)
    y = rng.normal(size=took.shape) + effect * took
    assert np.mean((abs(others @ y.T) >= abs(y @ signs) - 1e-9).mean(axis=0) <= 0.05) > 0.78


@pytest.mark.parametrize(
    ("assumed", "usual", "needed"),
    [
        ({"effect": 0.41, "cluster_autocorrelation": 0.8}, 8, 10),
        ({"effect": 0.235, "cluster_size_cv": 0.7}, 16, 18),
    ],
)
def test_a_crossover_of_few_clusters_needs_more_than_the_formula_says(assumed, usual, needed):
    """With the usual number, `power` gives 64% and 76%."""
    plan = sample_size(**CLINICS | assumed, schedule=CROSSOVER)
    assert plan.clusters == needed and f"{usual} clusters have" in repr(plan)


def test_a_baseline_period_is_worth_the_squared_correlation_of_clusters_means():
    r = 20 * 0.05 / (1 + 19 * 0.05) * 0.8 + 0.95 / (1 + 19 * 0.05) * 0.5  # Teerenstra et al. 2012
    cohort = unrounded(
        **CLINICS, baseline_period=True, cluster_autocorrelation=0.8, person_autocorrelation=0.5
    )
    assert cohort.people == pytest.approx(unrounded(**CLINICS, r2=r**2).people)


def test_a_crossover_is_a_t_test_of_the_differences_between_periods():
    crossover = unrounded(effect=0.25, schedule=CROSSOVER, person_autocorrelation=0.5)
    assert crossover.people / 2 == pytest.approx(63.7658, rel=1e-4)


def test_the_known_icc_and_the_share_explained():
    formula = unrounded(**CLINICS, icc_explained=0.5)
    df, shift = formula.units - 2, 0.3 / (4 / formula.units * (0.025 + 0.95 / 20)) ** 0.5
    assert stats.nct.sf(stats.t.isf(0.025, df), df, shift) == pytest.approx(0.8)


def test_the_table_holds_what_each_other_assumption_would_give():
    assumed = {**CLINICS, "risk": 0.3, "effect": -0.1, "r2": 0.2, "icc_explained": 0.4, "take_up": 0.9}
    plan = sample_size(**assumed)
    assert plan.to_frame().assumption.nunique() == 9
    for row in plan.to_frame().itertuples():
        other = sample_size(**assumed | {row.assumption: row.value})
        assert (row.total, row.clusters) == (other.total, other.clusters)
        assert row.assumption == "target" or (row.power >= 0.8) == (row.clusters <= plan.clusters)


def test_no_trial_is_too_small_for_a_randomization_test():
    assert sample_size(effect=4).total == 8  # 3 and 3 have 20 allocations, and 4 and 4 have 70
    assert sample_size(effect=4, alternative="greater").total == 6
    assert sample_size(**CLINICS | {"effect": 9}, steps=4).clusters == 8  # four have 24


def test_the_paragraph_states_every_assumption():
    plan = sample_size(effect=5, sd=12, r2=0.35, attrition=0.15, take_up=0.9, looks=0.5, arms=TWO_TO_ONE)
    for said in (
        f"{plan.total} participants",
        "80% power",
        "of 5,",
        "of 12.",
        "35%",
        "15%",
        "90 p",
        "2.963",
        "1:2",
    ):
        assert said in plan.paragraph


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sampled_from(
        [
            {"effect": 40},
            {"effect": 1e-4},
            {"risk": 0.01, "effect": -0.01},
            {"risk": 0.9, "effect": 0.1},
            {"risk": 0.95, "null": -0.05},
            {"hazard_ratio": 3},
            {"hazard_ratio": 0.9, "null": 1.2, "risk": 0.02},
        ]
    ),
    st.sampled_from(
        [{}, {"cluster_size": 1.5, "icc": 0.9}, {"cluster_size": 500, "icc": 0, "cluster_size_cv": 1}]
    ),
    st.sampled_from([{}, {"arms": {"a": 9, "b": 1, "c": 2}}, {"looks": [0.01, 0.9]}, {"attrition": 0.95}]),
    st.sampled_from([0.5, 0.8, 0.999]),
)
def test_any_plan_reaches_its_power_and_can_be_told(outcome, clusters, more, target):
    plan = sample_size(**outcome, **clusters, **more, target=target)
    assert target - 1e-6 <= plan.power <= 1 + 1e-6
    assert "nan" not in repr(plan)


@pytest.mark.parametrize(
    ("assumed", "message"),
    [
        ({}, "Say what to detect"),
        ({"effect": 0}, "No trial can tell"),
        ({"effect": 1, "take_up": 0}, "Change `take_up`"),
        ({"effect": 1, "alternative": "less"}, "alternative='greater'"),
        ({"effect": 1, "target": 80}, "`target` must"),
        ({"effect": 1, "attrition": 15}, "`attrition` must"),
        ({"effect": 10, "risk": 0.3}, "difference in risk"),
        ({"effect": 0.1, "risk": 0.3, "sd": 1}, "`sd` follows"),
        ({"effect": 0.1, "hazard_ratio": 0.7}, "`effect` cannot"),
        ({"effect": 1, "icc": 0.1}, "`icc` is for"),
        ({"effect": 1, "cluster_size": 9}, "needs `icc`"),
        ({"effect": 1, "looks": 3}, "`looks` must be a number"),
        ({"effect": 1, "looks": [0.7, 0.3]}, "must increase"),
        ({"effect": 1, "looks": 0.5, "spending": "pocok"}, "Did you mean 'pocock'"),
        ({"effect": 1, "steps": 3}, "Give `cluster_size`"),
        ({**CLINICS, "steps": 3, "looks": 0.5}, "`looks` cannot"),
        ({**CLINICS, "cluster_autocorrelation": 0.5}, "is for a trial with periods"),
    ],
)
def test_bad_input(assumed, message):
    with pytest.raises(InputError, match=message):
        sample_size(**assumed)


@pytest.mark.slow
def test_the_command_needs_neither_the_kernels_nor_a_plot():
    line = "sample-size --risk 0.3 --effect -0.1 --arms control:1,drug:2 --looks 0.5"
    code = "from rerandom.cli import *; app(standalone_mode=False); "
    code += "assert not {'numba', 'pandas', 'matplotlib'} & {*sys.modules}"
    done = subprocess.run(
        [sys.executable, "-c", code, *line.split()], capture_output=True, text=True, check=True
    )
    assert (
        f"needs {sample_size(risk=0.3, effect=-0.1, arms=TWO_TO_ONE, looks=0.5).total} participants"
        in done.stdout
    )


def test_the_plot_marks_the_plan_on_its_own_curve():
    from matplotlib.figure import Figure

    plan = sample_size(effect=5, sd=10)
    lines = {
        each.get_label(): each for each in rerandom.plots.sample_size(plan, Figure().add_subplot()).lines
    }
    assert list(lines) == ["SD 8", "SD 10", "SD 12", "Planned: 128"]
    timed = rerandom.plots.sample_size(sample_size(hazard_ratio=0.7), Figure().add_subplot())
    assert [each.get_label() for each in timed.lines[:-1]] == ["Risk 0.8", "Risk 1"]
    assert lines["SD 10"].get_xydata()[8] == pytest.approx([5, 2 * 63.7658], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["A mean, with covariates, attrition and take-up", "A time to an event, at 2:1"]
)
def test_our_design_and_analysis_reach_the_stated_power(name):
    plan = sample_size(**CASES[name])
    assert rejection_rate(CASES[name], trials=150, list_size=200) == pytest.approx(plan.power, abs=0.1)


@pytest.mark.slow
def test_a_stepped_wedge_reaches_the_stated_power():
    assumed = CLINICS | {"cluster_autocorrelation": 0.8}
    plan = sample_size(**assumed, steps=4)
    experiment = rerandom.Experiment(normal_table(plan.clusters, 1), id="id", steps=4)
    design = experiment.design(seed=1, list_size=1000, method="complete")
    found = design.power(**assumed, r2=0, simulations=300, seed=1)
    assert found.to_frame()["power"][0] == pytest.approx(plan.power, abs=0.06)
