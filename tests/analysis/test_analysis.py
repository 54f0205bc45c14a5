"""The public analysis as a user meets it: joining, options, explanations and refusals."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from joblib import parallel_config

from rerandom import Experiment, InputError, RerandomWarning, estimate
from rerandom.analysis.computing.cautions import about_effect
from rerandom.inference.effect import Distribution, Effect, Hypothesis
from rerandom.inference.simulation import default_adjustment, simulated_p_values
from tests.lists import analysis, every_allocation, make_plan, result, row_arms, shuffles
from tests.simulated import normal_table


@pytest.fixture(scope="module")
def allocation():
    table = normal_table(60, 2, sex=["f", "m"] * 30)
    return Experiment(table, id="id").design(seed=1, size=200).draw(seed=1)


@pytest.fixture
def outcomes(allocation):
    frame = allocation.to_frame(covariates=True)
    noise = np.random.default_rng(1).normal(size=60)
    return frame.assign(y=2 * frame.x0 + noise + (frame.arm == "treatment"), cured=noise > 0, late=noise**2)


def test_the_default_is_lins_estimate_in_one_row(allocation, outcomes):
    frame = allocation.analyze(outcomes, outcome="y").to_frame()
    assert list(frame)[:6] == ["contrast", "estimate", "std_error", "ci_low", "ci_high", "p_value"]
    assert frame.contrast.tolist() == ["treatment - control"]
    same = estimate(outcomes, outcome="y", treatment="arm", covariates=["x0", "x1", "sex"]).to_frame()
    columns = ["estimate", "std_error", "df", "asymptotic_ci_low", "asymptotic_p_value"]
    pd.testing.assert_frame_equal(frame[columns], same[columns])
    assert list(same) == list(frame)
    assert same.p_value[0] == same.asymptotic_p_value[0] != frame.p_value[0]


def test_power_simulation_gives_the_same_p_value(allocation, outcomes):
    treated, y = (outcomes.arm == "treatment").to_numpy(), outcomes.late.to_numpy()
    adjustment = default_adjustment(allocation._draw.plan, np.isfinite(y), "lin")
    found = simulated_p_values(adjustment, [allocation.index], y[None], np.array([-0.3]))
    real = allocation.analyze(outcomes.assign(y=y - 0.3 * treated), outcome="y").to_frame()
    assert found[0, 0] == real.p_value[0] > 0.01  # the smallest possible would prove little


def test_rows_are_joined_on_the_id(allocation, outcomes, tmp_path):
    expected = allocation.analyze(outcomes, outcome="y").to_frame()
    shuffled = outcomes.sample(frac=1, random_state=0)
    shuffled[["id", "y"]].rename(columns={"id": "who"}).to_csv(tmp_path / "y.csv", index=False)
    pd.testing.assert_frame_equal(allocation.analyze(tmp_path / "y.csv", id="who").to_frame(), expected)
    pd.testing.assert_frame_equal(allocation.analyze(shuffled.set_index("id").y).to_frame(), expected)
    with pytest.raises(InputError, match="u0003"):
        allocation.analyze(pd.concat([outcomes, outcomes[2:3]]), outcome="y")
    with pytest.raises(InputError, match="stranger"):
        allocation.analyze(outcomes.replace({"id": {"u0003": "stranger"}}), outcome="y")


def test_missing_outcomes_are_counted_by_arm(allocation, outcomes):
    control, treated = (outcomes.index[outcomes.arm == arm] for arm in ("control", "treatment"))
    outcomes.loc[control[:2], "y"] = np.nan
    with pytest.warns(RerandomWarning, match="2 of 30 in control, 3 of 30 in treatment.*only if"):
        found = allocation.analyze(outcomes.drop(treated[:3]), outcome="y")
    assert found.by_arm().missing.tolist() == [2, 3]
    assert found.by_arm()["mean"][1] == pytest.approx(outcomes.y[treated[3:]].mean())
    assert found.to_frame().loc[0, ["n", "n_missing"]].tolist() == [55, 5]


@pytest.mark.parametrize("coding", [(0, 1), ("No", "yes"), ("false", "TRUE")])
def test_binary_codings_agree(allocation, outcomes, coding):
    expected = allocation.analyze(outcomes, outcome="cured").to_frame()
    recoded = outcomes.assign(cured=[coding[each] for each in outcomes.cured])
    pd.testing.assert_frame_equal(allocation.analyze(recoded, outcome="cured").to_frame(), expected)
    assert expected.measure[0] == "risk difference"


def test_a_subgroup_is_analysed_as_if_the_others_were_missing(allocation, outcomes):
    frame = allocation.analyze(outcomes[["id", "y"]], subgroups="sex").to_frame()
    assert frame.subgroup.tolist() == ["all", "sex = f", "sex = m"]
    alone = allocation.analyze(outcomes[outcomes.sex == "m"], outcome="y").to_frame()
    assert frame.iloc[2, 1:6].tolist() == pytest.approx(alone.iloc[0, 1:6].tolist())


def test_covariates_can_be_chosen(allocation, outcomes):
    means = outcomes.groupby("arm", observed=True).y.mean()
    plain = allocation.analyze(outcomes, outcome="y", covariates=[]).to_frame()
    assert plain.estimate[0] == pytest.approx(means.treatment - means.control)
    with pytest.warns(RerandomWarning, match="does not hold 'late'"):
        found = allocation.analyze(outcomes[["id", "y", "late"]], outcome="y", covariates=["x0", "late"])
    expected = estimate(outcomes, outcome="y", treatment="arm", covariates=["x0", "late"])
    assert found.to_frame().estimate[0] == pytest.approx(expected.to_frame().estimate[0])


def test_the_summary_says_what_is_exact(allocation, outcomes):
    text = " ".join(repr(allocation.analyze(outcomes, outcome="y")).split())
    assert "an effect that is the same for everyone" in text and "Asymptotic" in text
    assert "picked by position" not in text
    other = allocation.design[(allocation.index + 1) % 200].analyze(outcomes, outcome="y")
    assert "picked by position" in repr(other) and "differs from this allocation" in other.notices[0]
    assert "large-sample t test" in repr(estimate(outcomes, outcome="y", treatment="arm"))
    margin = allocation.analyze(outcomes, outcome="cured", null=-0.1, alternative="greater")
    assert margin.to_frame().exact_for[0] == "none: asymptotic"
    three = analysis(make_plan(shuffles(30, [0, 1, 2] * 5)), 0, np.arange(15.0))
    assert three.to_frame().exact_for[1] == "C changes nobody's outcome, and no other arm has any effect"
    assert "Joint test" in three._repr_html_()


@pytest.mark.parametrize(
    ("width", "expected"), [(4, "lin"), (5, "ancova"), (12, "ancova"), (13, "difference-in-means")]
)
def test_stepping_down_depends_on_sizes_alone(width, expected):
    rng = np.random.default_rng(width)
    plan = make_plan(shuffles(40, [0, 1] * 10), rng.normal(size=(20, width)))
    for position in (0, 1):
        row = result(plan, position, rng.normal(size=20))
        assert row.estimator == expected
        assert ("sample is too small" in row.note) == (expected != "lin")


def test_pairs_are_read_from_a_matched_design_and_broken_ones_are_kept():
    rng = np.random.default_rng(0)
    order, y = rng.permutation(40), rng.normal(size=40)
    plan = make_plan(shuffles(50, *[[0, 1]] * 20)[:, order], method="matched-pairs", rotate=True)
    differences = np.bincount(order // 2, y * (2.0 * row_arms(plan)[0] - 1))
    assert result(plan, 0, y).std_error == pytest.approx(scipy.stats.sem(differences))
    y[np.isin(order, np.arange(0, 28, 2))] = np.nan
    row = result(plan, 0, y)
    assert row.n == 26 and "(14 units)" in row.note
    assert result(plan, 0, y + (order == 1)).estimate != pytest.approx(row.estimate)


def test_strata_without_an_arm_are_left_out_with_a_notice():
    table = pd.DataFrame({"z": [0, 1] * 4 + [1, 1], "pair": np.arange(10) // 2, "y": np.arange(10.0) ** 2})
    with pytest.warns(RerandomWarning, match="2 rows are left out.*'4'"):
        frame = estimate(table, outcome="y", treatment="z", strata="pair").to_frame()
    assert frame.estimate[0] == pytest.approx(np.mean([1, 5, 9, 13]))


@pytest.mark.parametrize(
    ("y", "options", "explanation"),
    [
        (np.full(8, 0.1), {}, "constant"),
        (np.full(8, 0.1), {"statistic": "rank"}, "constant"),
        (np.zeros(8), {"scale": "ratio"}, "no events"),
        (np.repeat([0.1, 0.4], 4), {}, "standard error is 0"),
        ([0, 0, 0, 0, 1, 1, 0, 1], {"scale": "ratio"}, "no events"),
        (np.arange(8.0), {"event": "event"}, "no events"),
        (np.arange(8.0) ** 2, {"confidence": 0.99}, "unbounded"),
        (np.arange(8.0) ** 2, {"confidence": 0.99, "statistic": "rank"}, "unbounded"),
        ([1, np.nan, np.nan, np.nan, 2, 3, 5, 9], {}, "too few outcomes"),
        ([1, np.nan, np.nan, np.nan, 2, 3, 5, 9], {"statistic": "rank"}, "too few outcomes"),
        ([1, *[np.nan] * 7], {}, "no outcomes"),
    ],
)
def test_awkward_outcomes_are_explained(y, options, explanation):
    plan = make_plan(every_allocation([0, 1] * 4))
    found = analysis(plan, 0, y, {"event": np.arange(8) > 3}, **options)
    row = found.to_frame().iloc[0]
    assert explanation in row.note and any(explanation in notice for notice in found.notices)
    assert 0 < row.p_value <= 1 and row.ci_low <= row.ci_high
    assert "nan" not in repr(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome": None}, "Name the outcome"),
        ({"outcome": "sex"}, "must hold numbers"),
        ({"estimator": "linn"}, "Did you mean 'lin'"),
        ({"alternative": "two.sided"}, "two-sided"),
        ({"confidence": 95}, "such as 0.95"),
        ({"confidence": 0.05}, "such as 0.95"),
        ({"null": "none"}, "`null` must be a number"),
        ({"scale": "ratio"}, "cannot be negative"),
        ({"scale": "ratio", "null": 0}, "1 is no effect"),
        ({"event": "cured"}, "cannot be negative"),
        ({"outcome": "late", "event": "x0"}, "1 for an event"),
        ({"outcome": ["y", "late"], "event": "cured"}, "which one"),
        ({"covariates": "y"}, "before randomization"),
        ({"covariates": "x9"}, "no column 'x9'"),
        ({"subgroups": "x0"}, "60 subgroups"),
        ({"statistic": lambda y, z: y}, "one number"),
        ({"statistic": lambda y, z: np.nan}, "never NaN"),
        ({"alpha": 0.05}, "no option 'alpha'"),
    ],
)
def test_bad_options_are_refused(allocation, outcomes, options, message):
    with pytest.raises(InputError, match=message):
        allocation.analyze(outcomes, **{"outcome": "y"} | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": "placebo"}, "not an arm"),
        ({"cluster": "arm", "strata": "sex"}, "same throughout a cluster"),
        ({"strata": "id"}, "No stratum"),
        ({"probability": "x0"}, "above 0 and below 1"),
        ({"covariates": "arm"}, "before randomization"),
        ({"statistic": np.mean}, "needs a design"),
    ],
)
def test_estimate_refuses_what_it_cannot_know(outcomes, options, message):
    with pytest.raises(InputError, match=message):
        estimate(outcomes, outcome="y", treatment="arm", **options)


def test_results_do_not_depend_on_the_number_of_threads():
    rng = np.random.default_rng(5)
    plan, y = make_plan(shuffles(1500, [0, 1] * 400), rng.normal(size=(800, 20))), rng.normal(size=800)
    frames = []
    for workers in (1, 3):
        with parallel_config("threading", n_jobs=workers):
            frames.append(analysis(plan, 1499, y).to_frame())
    pd.testing.assert_frame_equal(*frames, check_exact=True)


def rerandomized(design, **experiment):
    """A design, and outcomes that the covariates and the sites predict."""
    table = normal_table(300, 3, site=np.arange(300) % 3)
    table["x0"] += 2 * table.site
    y = 3 * table.x0 + 2 * table.x1 + table.x2 + np.random.default_rng(7).normal(size=300)
    built = Experiment(table, id="id", covariates=["x0", "x1", "x2"], **experiment)
    return built.design(seed=1, size=4000, method="rerandomization", **design), table.assign(y=y)


def test_li_ding_rubin_interval_follows_the_papers_formula():
    design, table = rerandomized({"threshold": 0.8})
    row = design[0].analyze(table, outcome="y").to_frame().iloc[0]

    x, treated = table[["x0", "x1", "x2"]].to_numpy(), design.assignments[0] == 1
    fits = [np.linalg.lstsq(np.insert(x[arm], 0, 1, axis=1), table.y[arm]) for arm in (treated, ~treated)]
    unexplained = sum(fit[1][0] / 146 / 150 for fit in fits)
    explained = np.var(x @ (fits[0][0] + fits[1][0])[1:] / 2, ddof=1) * 4 / 300
    normal = np.random.default_rng(0).normal(size=(400_000, 4))
    ball = normal[(normal[:, 1:] ** 2).sum(axis=1) <= 0.8]
    reach = np.quantile(abs(ball[:, :2] @ np.sqrt([unexplained, explained])), 0.95)
    difference = table.y[treated].mean() - table.y[~treated].mean()
    assert row.ldr_estimate == pytest.approx(difference)
    assert [difference - row.ldr_ci_low, row.ldr_ci_high - difference] == pytest.approx([reach] * 2, rel=0.03)


@pytest.mark.parametrize(
    ("design", "experiment", "kept"),
    [
        ({"acceptance": 0.1}, {"strata": "site"}, 300),
        ({"acceptance": 0.1}, {"weights": {"x2": 9}, "arms": {"a": 2, "b": 1}}, 300),
        ({"acceptance": [0.2, 0.5], "tiers": [["x1"], ["x0", "x2"]]}, {}, 300),
        ({"acceptance": 0.1}, {}, 240),
    ],
)
def test_li_ding_rubin_interval_covers_the_designs_own_estimates(design, experiment, kept):
    design, table = rerandomized(design, **experiment)
    table, arms = table[:kept], design.assignments[:, :kept] * 1.0
    row = design[0].analyze(table, outcome="y").to_frame().iloc[0]
    y = table.y - table.y.groupby(table.site).transform("mean") * ("strata" in experiment)
    errors = arms @ y / arms.sum(axis=1) - (1 - arms) @ y / (1 - arms).sum(axis=1)
    covered = (row.ldr_estimate - row.ldr_ci_high <= errors) & (errors <= row.ldr_estimate - row.ldr_ci_low)
    assert covered.mean() == pytest.approx(0.95, abs=0.015)


def test_an_outcome_that_the_design_balanced_is_not_adjusted_for_itself(allocation, outcomes):
    found = allocation.analyze(outcomes, outcome="x0")
    expected = allocation.analyze(outcomes.assign(y=outcomes.x0), outcome="y", covariates=["x1", "sex"])
    assert found.to_frame().std_error[0] == expected.to_frame().std_error[0] > 0
    assert "same values as the design's covariate" in found.notices[0]
    with pytest.raises(InputError, match="'x0' cannot be among the covariates"):
        allocation.analyze(outcomes, outcome="x0", covariates=["x0", "x1"])


def test_an_outcome_may_share_its_name_with_its_baseline_measurement(allocation, outcomes):
    found = allocation.analyze(outcomes.assign(x0=outcomes.y), outcome="x0")
    assert found.to_frame().estimate[0] == allocation.analyze(outcomes, outcome="y").to_frame().estimate[0]
    assert not found.notices


@pytest.mark.parametrize("unit", [1e-90, 1e90])
def test_the_interval_does_not_depend_on_the_outcomes_unit(allocation, outcomes, unit):
    plain, scaled = (allocation.analyze(outcomes.assign(y=outcomes.y * k), outcome="y") for k in (1, unit))
    columns = ["estimate", "std_error", "ci_low", "ci_high"]
    np.testing.assert_allclose(scaled.to_frame()[columns] / unit, plain.to_frame()[columns], rtol=1e-7)


def test_an_outcome_too_small_to_square_is_refused(allocation, outcomes):
    with pytest.raises(InputError, match="'y' is too small"):
        allocation.analyze(outcomes.assign(y=outcomes.y * 1e-200), outcome="y")


@pytest.mark.slow
def test_an_unadjusted_test_with_unequal_arms_makes_no_claim_about_the_average_effect():
    table = normal_table(200, 1)
    experiment = Experiment(table, id="id", arms={"c": 3, "t": 1})
    design = experiment.design(seed=1, size=200)
    # The covariate is the outcome in one arm and says nothing in the other. The average effect is 0.
    control = table.x0 - table.x0.mean()
    treated = np.random.default_rng(0).permutation(control) * 1.3

    def analyzed(design, position, **options):
        y = np.where(design.assignments[position], treated, control)
        return design[position].analyze(table[["id"]].assign(y=y), **options)

    found = [analyzed(design, position, estimator="hajek") for position in range(len(design))]
    frame = pd.concat(each.to_frame() for each in found)
    assert (frame.p_value <= 0.05).mean() > 0.05 >= (frame.asymptotic_p_value <= 0.05).mean()
    for unadjusted in (found[0], analyzed(design, 0, covariates=[])):
        assert "can reject too often" in unadjusted.notices[0]
        assert "the p-value and the interval, for the average" not in " ".join(str(unadjusted).split())
    assert not analyzed(design, 0).notices
    assert not analyzed(experiment.design(seed=1, size=200, method="complete"), 0, covariates=[]).notices
    assert not analyzed(Experiment(table, id="id").design(seed=1, size=200), 0, covariates=[]).notices


def test_a_statistic_of_your_own_gets_its_rows_in_the_order_of_the_designs_ids():
    table = normal_table(12, 1).sample(frac=1, random_state=0).assign(y=[np.nan, *range(11)])
    design, seen = Experiment(table, id="id", covariates="x0").design(seed=1, size=42), []
    design[0].analyze(table, outcome="y", statistic=lambda y, treated: seen.append((y, treated)) or 0.0)
    assert all(y.tolist() == list(range(11)) for y, _ in seen)
    np.testing.assert_array_equal([treated for _, treated in seen], design.assignments[:, 1:])


def test_a_rejected_null_inside_an_unbounded_interval_is_explained():
    distribution = Distribution.of(np.arange(40.0), np.full(40, 1 / 40), 39)
    effect = Effect(3.0, 1.0, 5.0, (0.4, 5.6), 0.03, (-1.6, np.inf), distribution)
    notes = " ".join(about_effect(effect, Hypothesis(0.0), np.arange(8.0)))
    assert "unbounded" in notes
    assert "rejects 0 although it lies inside" in notes


def test_horvitz_thompson_warns_where_the_arms_sizes_vary(allocation, outcomes):
    table = normal_table(31, 1).assign(y=lambda table: 120 + table.x0)
    odd = Experiment(table, id="id", covariates=[]).design(seed=1, size=200)[0]
    found = odd.analyze(table, outcome="y", estimator="horvitz-thompson")
    assert found.to_frame().asymptotic_p_value[0] < 1e-6  # though there is no effect
    assert "sizes vary" in found.notices[0]
    assert not allocation.analyze(outcomes, outcome="y", estimator="horvitz-thompson").notices


def test_declaring_a_column_categorical_is_advised_only_where_it_can_be_done():
    table = normal_table(20, 1, visits=[">8", *"123" * 6, "2"], y=np.arange(20.0))
    allocation = Experiment(table, id="id", covariates="x0").design(seed=1, size=50).draw(1)
    with pytest.raises(InputError, match="'>8'") as refusal:
        allocation.analyze(table, outcome="y", covariates="visits")
    assert "categorical" not in str(refusal.value)
    roles = {"outcome": "y", "treatment": "arm", "covariates": "visits"}
    table["arm"] = [0, 1] * 10
    with pytest.raises(InputError, match="give categorical="):
        estimate(table, **roles)
    assert np.isfinite(estimate(table, categorical="visits", **roles).to_frame().estimate[0])
