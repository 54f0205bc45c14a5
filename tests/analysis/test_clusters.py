"""People joined on their cluster, the two averages, and survey weights."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import rerandom
from rerandom import InputError
from rerandom.allocation import Allocation
from rerandom.model.plan import Draw
from tests.lists import every_allocation, make_plan, shuffles, slow_fit
from tutorials.refresh import run

RNG = np.random.default_rng(0)
CLINICS = make_plan(shuffles(60, [0, 1] * 10), RNG.normal(size=(20, 1)))
CLINIC = np.repeat(np.arange(20), RNG.integers(2, 12, 20))
ARMS = CLINICS.allocations.one(0)[CLINIC]
BASELINE = CLINICS.trial.covariates[0].values[CLINIC]
PEOPLE = pd.DataFrame(
    {
        "clinic": CLINICS.trial.ids[CLINIC],
        "age": RNG.normal(size=len(CLINIC)),
        "w": RNG.uniform(1, 5, len(CLINIC)),
        "y": BASELINE + RNG.normal(size=20)[CLINIC] + RNG.normal(size=len(CLINIC)) + ARMS,
    }
)


def analysed(people=PEOPLE, plan=CLINICS, position=0, **options):
    options = {"outcome": "y", "cluster": "clinic"} | options
    return Allocation(None, Draw(plan, position, "1")).analyze(people, **options)


def first(*arguments, **options):
    return analysed(*arguments, **options).to_frame().iloc[0]


def test_it_adjusts_for_the_clusters_baseline_and_for_peoples_own_with_cr2_errors():
    found = first(covariates=["x0", "age"])
    x = np.column_stack([BASELINE, PEOPLE["age"]])
    expected = slow_fit(PEOPLE["y"].to_numpy(), ARMS, x, groups=CLINIC)
    assert (found.estimate, found.std_error) == pytest.approx(expected)
    shuffled = first(PEOPLE.sample(frac=1, random_state=1), covariates=["age", "x0"])
    pd.testing.assert_series_equal(shuffled, found)


def test_other_people_at_baseline_enter_as_their_clusters_means():
    listed, x = np.repeat(np.arange(20), 3), np.random.default_rng(1).normal(size=(60, 1))
    plan = make_plan(shuffles(60, [0, 1] * 10), x, clusters=listed)
    people = PEOPLE.assign(clinic=[f"village{each}" for each in CLINIC])
    means, y = x.reshape(20, 3).mean(axis=1)[CLINIC, None], PEOPLE["y"].to_numpy()
    found = first(people, plan)
    assert (found.estimate, found.std_error) == pytest.approx(slow_fit(y, ARMS, means, groups=CLINIC))

    both = analysed(people.rename(columns={"age": "x0"}), plan, covariates="x0")
    expected = slow_fit(y, ARMS, np.column_stack([means, PEOPLE["age"]]), groups=CLINIC)
    assert both.to_frame().estimate[0] == pytest.approx(expected[0])
    assert any("each person's 'x0'" in each for each in both.notices)
    with pytest.raises(InputError, match="only for the people whom it listed"):
        analysed(people, plan, subgroups="x0")


@pytest.mark.parametrize("options", [{}, {"average": "clusters"}, {"weights": "w"}, {"statistic": "rank"}])
def test_the_test_is_exact_over_the_list(options):
    plan, people = make_plan(every_allocation([0, 0, 0, 1, 1, 1])), PEOPLE[CLINIC < 6]
    rows = analysed(people, plan, **options)._rows
    p_values = [first(people, plan, position, **options).p_value for position in range(0, 20, 4)]
    assert p_values == pytest.approx(rows[0].effect.distribution.p_values[::4])
    assert np.sort(rows[0].effect.distribution.p_values) == pytest.approx(np.repeat(np.arange(1, 11) / 10, 2))


def test_the_average_over_clusters_is_the_analysis_of_their_means():
    means = PEOPLE.groupby("clinic", as_index=False)["y"].mean().rename(columns={"clinic": "id"})
    expected, found = first(means, cluster=None), first(average="clusters")
    figures = ["estimate", "std_error", "ci_low", "ci_high", "p_value"]
    assert found[figures].tolist() == pytest.approx(expected[figures].tolist())


def test_survey_weights_are_weighted_least_squares():
    table = PEOPLE.assign(arm=ARMS, centred=PEOPLE["age"] - np.average(PEOPLE["age"], weights=PEOPLE["w"]))
    found = rerandom.estimate(table, outcome="y", treatment="arm", covariates="age", weights="w").to_frame()
    fit = smf.wls("y ~ arm * centred", table, weights=table["w"]).fit(cov_type="HC2")
    centre = fit.params["arm:centred"] * np.linalg.norm(table["w"] * table["centred"]) / table["w"].sum()
    right = fit.params["arm"], np.hypot(fit.bse["arm"], centre)  # the mean age is itself an estimate
    assert (found.estimate[0], found.std_error[0]) == pytest.approx(right)


@pytest.mark.parametrize(
    "options",
    [
        {"outcome": "yes"},
        {"outcome": "yes", "scale": "ratio"},
        {"outcome": "days", "scale": "ratio"},
        {"outcome": "days", "statistic": "rank"},
        {"outcome": "days", "event": "yes"},
        {"outcome": "days", "statistic": "rank"},
    ],
    ids=str,
)
def test_a_weight_of_two_counts_as_two_people_for_every_kind_of_outcome(options):
    people = PEOPLE.assign(yes=PEOPLE["age"] > -0.3, days=np.exp(PEOPLE["y"]), w=1 + (PEOPLE["w"] > 3))
    weighted = first(people, weights="w", covariates=[], **options)
    repeated = first(people.loc[people.index.repeat(people["w"])], covariates=[], **options)
    assert weighted.estimate == pytest.approx(repeated.estimate)
    assert weighted.estimate != pytest.approx(first(people, covariates=[], **options).estimate)
    assert weighted.ci_low < weighted.estimate < weighted.ci_high


def test_the_icc_is_that_of_a_nested_analysis_of_variance():
    table = PEOPLE.assign(arm=ARMS).groupby("clinic").head(2)
    fits = (smf.ols(formula, table).fit() for formula in ("y ~ arm", "y ~ clinic"))
    squares = sm.stats.anova_lm(*fits).iloc[1]
    assert first(table.drop(columns="arm")).icc == pytest.approx((squares.F - 1) / (squares.F + 1))


def test_clusters_and_people_are_counted_and_empty_clusters_named():
    analysis = analysed(PEOPLE[CLINIC != 3])
    assert analysis.by_arm()["clusters"].tolist() == [10 - (ARMS[CLINIC == 3][0] == arm) for arm in (0, 1)]
    assert analysis.by_arm()["observed"].tolist() == np.bincount(ARMS[CLINIC != 3]).tolist()
    assert "has no rows in the table: 'u000003'" in " ".join(analysis.notices)
    assert "did not depend on the cluster's arm" in " ".join(analysis.notices)
    assert "ICC" in str(analysis)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"clinic": PEOPLE["clinic"].replace("u000002", "annex")}, {}, "unknown to the trial: 'annex'"),
        ({"clinic": PEOPLE["clinic"].mask(CLINIC == 2)}, {}, "'clinic' is empty in"),
        ({"id": PEOPLE["clinic"]}, {"cluster": None}, "cluster='id'.* people within the clusters"),
        ({"person": 1}, {"id": "person"}, "Several rows .* are for one person"),
        ({"w": PEOPLE["w"] * (CLINIC != 1)}, {"weights": "w"}, "'w' must be above 0"),
        ({}, {"average": "cluster"}, "Did you mean 'clusters'"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(InputError, match=message):
        analysed(PEOPLE.assign(**change), **options)


def test_new_people_in_a_design_that_listed_others_are_pointed_to_the_option():
    plan = make_plan(shuffles(4, [0, 1] * 10), clusters=np.repeat(np.arange(20), 2))
    for people in (PEOPLE, PEOPLE.assign(id=np.arange(len(PEOPLE)))):
        with pytest.raises(InputError, match="cluster='village'") as refusal:
            analysed(people, plan, cluster=None)
        assert "delete" not in str(refusal.value)
    with pytest.raises(InputError, match="is for a cluster trial"):
        rerandom.estimate(PEOPLE.assign(arm=ARMS), outcome="y", treatment="arm", average="clusters")


def test_groups_that_were_not_assigned_are_not_taken_for_clusters():
    people = pd.DataFrame({"id": CLINICS.trial.ids, "clinic": CLINICS.trial.ids[np.arange(20) // 5], "y": 1})
    with pytest.raises(InputError, match="assigned each 'id' on its own"):
        analysed(people)


@pytest.mark.parametrize(
    ("average", "expected"),
    [("individuals", [-0.101418, 0.055606, 18.410023]), ("clusters", [-0.213124, 0.065503, 34])],
)
def test_both_averages_are_those_of_estimatr(data, average, expected):
    options = {"outcome": "episodes", "treatment": "vaccine", "cluster": "area", "average": average}
    found = rerandom.estimate(data / "trials/pneumovac.csv", **options).to_frame()
    assert found.loc[0, ["estimate", "std_error", "df"]].tolist() == pytest.approx(expected, abs=1e-6)


def test_the_command(tmp_path):
    pd.DataFrame({"clinic": CLINICS.trial.ids}).to_csv(tmp_path / "clinics.csv", index=False)
    PEOPLE.to_csv(tmp_path / "people.csv", index=False)
    trial = tmp_path / "trial"
    run(f"assign '{tmp_path}/clinics.csv' --id clinic --method complete --size 100 --seed 1 --out '{trial}'")
    command = f"analyze '{trial}' '{tmp_path}/people.csv' --outcome y --no-report --format json"
    assert "--cluster clinic" in run(command).err
    found = json.loads(run(f"{command} --cluster clinic --average clusters --weights w").out)["results"][0]
    expected = rerandom.load(trial).analyze(
        PEOPLE, outcome="y", cluster="clinic", average="clusters", weights="w"
    )
    assert found["estimate"] == pytest.approx(expected.to_frame().estimate[0])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_unnamed_clusters_are_noticed_in_long_tables_and_above_the_named_ones():
    def doubts(arms, **options):
        found = rerandom.estimate(table.assign(z=arms), outcome="y", treatment="z", **options).notices
        return [each for each in found if "assigned as a whole" in each]

    person, week = np.divmod(np.arange(480), 4)
    village, long = person // 10, {"id": "who", "time": "week"}
    table = pd.DataFrame(
        {"who": person, "week": week + 2, "home": person // 2, "y": np.sin(np.arange(480) ** 2)}
    )
    table["village"] = pd.Series(village).where(week == 0)  # as when a form is filled in only once
    assert "cluster='village'" in doubts(village % 2, **long, cluster="home")[0]
    assert "cluster='home'" in doubts(village % 2, **long)[0]
    table = table.drop(columns="home").assign(village=village)
    assert "cluster='village'" in doubts(village % 2, **long)[0]
    assert "cluster='village'" in doubts(week > village % 3, **long)[0]  # a stepped wedge
    assert not doubts(village % 2, **long, cluster="village")
    assert not doubts(person % 2, **long)
    table["sequence"] = person % 3
    assert not doubts(week > person % 3, **long)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_rows_keep_their_arms_if_the_only_mixed_cluster_is_left_out():
    table = pd.DataFrame({"s": [0] * 30 + [1] * 2, "z": np.arange(32) % 3, "g": [*range(30, 0, -1), 99, 99]})
    table["y"] = 5 * table["z"] + np.sin(table["g"])
    means = table[:30].groupby("z")["y"].mean()
    found = rerandom.estimate(table, outcome="y", treatment="z", cluster="g", strata="s").to_frame()
    assert found["estimate"].tolist() == pytest.approx((means[1:] - means[0]).tolist())
