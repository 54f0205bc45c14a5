"""`dropout`: the mixed model, imputation, their test and the tipping point. See also r/dropout.R."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from benchmarks.dropout import SCENARIOS, designed, visits_table
from rerandom import Experiment, InputError, estimate

LONG = {"outcome": "y", "time": "visit"}
IMPUTATIONS = ["jump-to-reference", "copy-reference", "copy-increments"]


def simulated(n=80, scenario="effect", seed=0, **changes):
    rng = np.random.default_rng(seed)
    x, arms = rng.normal(size=n), np.arange(n) % 2
    table = visits_table(rng, SCENARIOS[scenario]._replace(**changes), x, arms)
    return table.assign(arm=arms[table["id"]], x=x[table["id"]], site=table["id"] // 2 % 2)


def elsewhere(table, **options):
    return estimate(
        table, **{"treatment": "arm", "id": "id", "covariates": "x", "dropout": "mar", **LONG} | options
    )


@cache
def trial(ratio=1):
    design, x = designed(60, ratio, 120, "rerandomization")
    scenario = SCENARIOS["effect"]._replace(missed=0.05, effects=(0, 0.5, 1, 1))
    return design, visits_table(np.random.default_rng(1), scenario, x, design.assignments[7].astype(int))


@pytest.mark.parametrize(
    ("dropout", "estimates", "errors"),
    [
        ("mar", [0.0918, -1.4032, -2.2247, -2.8018], [0.6826, 0.9240, 0.9999, 1.1140]),
        ("jump-to-reference", [-2.1256], [0.8581]),
        ("copy-reference", [-2.3708], [0.9811]),
        ("copy-increments", [-2.4492], [1.0008]),
    ],
)
def test_the_antidepressant_trial_gives_the_values_of_r(data, dropout, estimates, errors):
    columns = {"treatment": "THERAPY", "id": "PATIENT", "time": "VISIT", "covariates": "BASVAL"}
    table = data / "trials/antidepressant.csv"
    found = estimate(table, outcome="CHANGE", **columns, dropout=dropout, estimator="ancova").to_frame()
    assert found["estimate"].tolist()[-len(estimates) :] == pytest.approx(estimates, abs=2e-4)
    assert found["std_error"].tolist()[-len(errors) :] == pytest.approx(errors, abs=2e-4)
    assert 145 < found["df"].iloc[-1] < 160


@pytest.mark.parametrize("options", [{}, {"strata": "site", "covariates": None}])
def test_with_nothing_missing_each_visit_is_analysed_as_usual(options):
    table = simulated(log_odds=(-99, -99))
    modelled, usual = (elsewhere(table, **options, dropout=each).to_frame()[1:] for each in ("mar", None))
    columns = ["estimate", "std_error", "df", "p_value"]
    assert modelled[columns].to_numpy() == pytest.approx(usual[columns].to_numpy(), rel=1e-4)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.sampled_from(["mar", *IMPUTATIONS]), st.integers(0, 99), st.sampled_from([1e-9, -3.0, 1e9]))
def test_results_follow_the_outcomes_units_and_not_the_order_of_rows(dropout, seed, unit):
    table = simulated(seed=seed, missed=0.1)
    moved = (
        table.assign(y=unit * (table["y"] + 1000 * table["visit"])).dropna().sample(frac=1, random_state=seed)
    )
    one, other = (
        elsewhere(each, dropout=dropout).to_frame() for each in (table[table["id"].isin(moved["id"])], moved)
    )
    assert (other["estimate"] / unit).tolist() == pytest.approx(one["estimate"].tolist(), abs=1e-6)
    assert other["p_value"].tolist() == pytest.approx(one["p_value"].tolist(), abs=1e-5)
    assert one["estimate"][0] == pytest.approx(one["estimate"][1:].mean())


def test_the_model_removes_the_bias_that_the_default_warns_of():
    table = simulated(6000, "no effect")
    stayed, modelled = (elsewhere(table, dropout=each) for each in (None, "mar"))
    assert (stayed.to_frame()["estimate"] - modelled.to_frame()["estimate"]).iloc[-1] > 0.1
    assert abs(modelled.to_frame()["estimate"].iloc[-1]) < 0.05
    assert modelled.by_arm()["adjusted_mean"].abs().max() < 0.05
    assert any("may be biased" in each and "dropout='mar'" in each for each in stayed.notices)
    assert not any("biased" in each for each in modelled.notices)


def test_there_is_no_warning_if_only_a_covariate_predicts_who_leaves():
    table = simulated(600, slopes=(0, 0))
    table.loc[(table["x"] > 0.5) & (table["visit"] > 2), "y"] = np.nan
    assert not any("biased" in each for each in elsewhere(table, dropout=None).notices)
    assert any("biased" in each for each in elsewhere(table, dropout=None, covariates=None).notices)


@pytest.mark.parametrize(("ratio", "dropout"), [(1, "mar"), (2, "copy-reference")])
def test_the_test_is_exact_if_the_arm_changes_nothing(ratio, dropout):
    """Whichever allocation is drawn, it meets the same distribution, and so gets the p-value of its rank."""
    design, table = trial(ratio)
    found = [design[each].analyze(table, **LONG, dropout=dropout) for each in (7, 50)]
    for one, other in zip(*(each._rows for each in found), strict=True):
        assert (one.effect.distribution.values == other.effect.distribution.values).all()
        assert design.probabilities @ (one.effect.distribution.p_values <= 0.05) <= 0.05 + 1e-9
    assert set(found[0].to_frame()["exact_for"]) == {
        "treatment changes nobody's outcome or attendance, at any visit"
    }


def test_the_test_refits_the_model_and_its_interval_holds_what_it_accepts():
    design, table = trial()
    row = design[7].analyze(table, **LONG, dropout="mar")._rows[-1].effect
    other = design[50].analyze(table, **LONG, dropout="mar")._rows[-1].effect
    assert row.distribution.values[50] == pytest.approx(other.estimate / other.std_error, abs=0.01)
    for null, rejected in [(row.interval[0] - 1e-3, True), (row.interval[0] + 1e-3, False)]:
        margin = design[7].analyze(table, **LONG, dropout="mar", null=null).to_frame().iloc[-1]
        assert (margin["p_value"] <= 0.05, margin["exact_for"]) == (rejected, "none: asymptotic")


@pytest.mark.parametrize("dropout", IMPUTATIONS)
def test_the_standard_error_that_studentizes_an_imputation_is_near_the_jackknifes(dropout):
    analysis = elsewhere(simulated(600, effects=(1, 2, 3, 3), missed=0.05), dropout=dropout)
    fitted, last = analysis._result.models["y"].fitted, np.kron([-1, 1], [0, 0, 0, 1])
    linear, jackknife = (
        last @ each @ last for each in (fitted.estimates.covariance, fitted.jackknife_covariance())
    )
    assert np.sqrt(linear / jackknife) == pytest.approx(1, abs=0.05)


def test_the_sandwich_allows_for_arms_that_keep_different_people():
    """Opposite selection in the two arms, where the usual standard error falls short of the jackknife's."""
    table = simulated(3000, "no effect", log_odds=(-0.5, -0.5), slopes=(4, -4)).query("visit < 3")
    fitted, last = elsewhere(table)._result.models["y"].fitted, np.kron([-1, 1], [0, 1])
    jackknife = last @ fitted.jackknife_covariance() @ last
    assert last @ fitted.estimates.covariance @ last == pytest.approx(jackknife, rel=0.06)
    assert last @ fitted.model_covariance() @ last < 0.9 * jackknife


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_the_tipping_point_takes_the_interval_to_no_effect(alternative):
    """Nobody's missing outcome is uncertain here, so it can be filled in, shifted and analysed as usual."""
    table = simulated(200, log_odds=(-99, -99), effects=(0, 0, 0.6, 0.6)).query("visit > 2")
    wide = table.pivot(index="id", columns="visit", values="y")
    table = table.assign(y=np.column_stack([wide[3], wide[3] + 0.01 * wide[4]]).ravel())
    lost = (table["visit"] == 4) & (table["id"] % 5 == 0)
    points = elsewhere(table.assign(y=table["y"].mask(lost)), alternative=alternative).tipping_point()
    assert points[["round", "arm", "n_missing", "significant"]].to_numpy().tolist()[2:] == [
        ["4", "1", 20, True],
        ["4", "0", 20, True],
    ]
    for point in points[2:].itertuples():
        shifted = table.assign(y=table["y"] + point.shift * (lost & (table["arm"] == int(point.arm))))
        found = elsewhere(shifted, dropout=None, alternative=alternative).to_frame().iloc[-1]
        assert (found["ci_low"], found["estimate"]) == pytest.approx((0, point.estimate), abs=0.003)


def test_a_shift_that_a_covariate_absorbs_is_no_tipping_point():
    table = simulated(log_odds=(-99, -99))
    lost = table["id"].isin([1, 3, 5, 7])
    points = elsewhere(table.assign(y=table["y"].mask(lost), x=table["x"].mask(lost)), estimator="ancova")
    points = points.tipping_point().query("n_missing > 0")
    assert len(points) and points["shift"].isna().all()


def test_visits_never_seen_together_get_an_antedependent_covariance():
    table = simulated(60, log_odds=(-99, -99)).query("visit < 4")
    table = table[table["visit"] != np.where(table["id"] % 4 < 2, 1, 3)]
    analysis = elsewhere(table, estimator="ancova", covariates=None)
    assert any("first-order antedependent" in each and "too few" in each for each in analysis.notices)

    x = np.kron(np.eye(3), [1, 1])[table["visit"] - 1] * np.tile(
        np.column_stack([table["arm"] ** 0, table["arm"]]), 3
    )
    visit, y, same = (
        table["visit"].to_numpy() - 1,
        table["y"].to_numpy(),
        np.equal.outer(*[table["id"].to_numpy()] * 2),
    )

    def restricted(parameters):
        root = np.linalg.inv(np.diag(np.exp(parameters[:3])) + np.diag(parameters[3:], -1))
        inverse = np.linalg.inv((root @ root.T)[np.ix_(visit, visit)] * same)
        slopes = np.linalg.solve(x.T @ inverse @ x, x.T @ inverse @ y)
        sizes = np.linalg.slogdet(x.T @ inverse @ x)[1] - np.linalg.slogdet(inverse)[1]
        return sizes + (y - x @ slopes) @ inverse @ (y - x @ slopes), slopes

    slopes = restricted(minimize(lambda each: restricted(each)[0], np.zeros(5)).x)[1]
    assert analysis.to_frame()["estimate"][1:].tolist() == pytest.approx(slopes[1::2], abs=1e-5)


def test_a_visit_that_repeats_another_gets_a_diagonal_covariance():
    first = simulated().query("visit == 1")
    analysis = elsewhere(pd.concat([first, first.assign(visit=2)]), estimator="ancova")
    assert any("diagonal" in each and "follows from the others" in each for each in analysis.notices)
    assert np.ptp(analysis.to_frame()["std_error"]) < 1e-9  # the average is no more precise than one visit


def test_a_category_that_an_arm_has_lost_does_not_upset_the_estimate():
    table = simulated(200)
    table["kind"] = np.where(table["id"].isin([0, 2, 4, 1]), "rare", "usual")
    table.loc[(table["id"] == 1) & (table["visit"] > 1), "y"] = np.nan
    plain, found = (elsewhere(table, covariates=each).to_frame() for each in (["x"], ["x", "kind"]))
    assert found["estimate"].tolist() == pytest.approx(plain["estimate"].tolist(), abs=0.03)
    assert found["std_error"].tolist() == pytest.approx(plain["std_error"].tolist(), rel=0.05)


def test_a_visit_on_another_scale_changes_no_other():
    table = simulated(missed=0.1)
    stretched = table.assign(y=table["y"] * np.where(table["visit"] == 1, 1e6, 1))
    one, other = (
        elsewhere(each).to_frame()[["estimate", "std_error", "df"]][2:] for each in (table, stretched)
    )
    assert other.to_numpy() == pytest.approx(one.to_numpy(), rel=1e-5)


def test_a_baseline_round_is_a_covariate():
    table = simulated()
    before = table.query("visit == 1").assign(visit=0, y=lambda rows: rows["x"])
    found = elsewhere(pd.concat([table, before]), covariates=None, baseline=0).to_frame()
    assert found["estimate"].tolist() == pytest.approx(elsewhere(table).to_frame()["estimate"].tolist())


@pytest.mark.parametrize(
    ("labels", "order"),
    [
        (["early", "middle", "late", "final"], "'early', 'middle', 'late'"),
        (["Week 2", "Week 4", "Week 6", "Follow-up 1"], "'Follow-up 1', 'Week 2'"),
        (["Day 3", "Week 2", "Month 1", "Year 1"], None),
        (["V1", "V2", "V3", "V10"], None),
    ],
)
def test_an_imputation_says_how_it_ordered_visits_whose_labels_leave_a_doubt(labels, order):
    table = simulated().replace({"visit": dict(enumerate(labels, 1))})
    notices = " ".join(elsewhere(table, dropout="copy-reference").notices)
    assert f"taken to be {order}" in notices if order else "taken to be" not in notices


def test_several_arms_have_contrasts_and_a_joint_test():
    table = simulated(90, effects=(0, 0, 0, 0))
    people = table.query("visit == 1")[["id", "x"]]
    allocation = (
        Experiment(people, id="id", arms=["a", "b", "c"])
        .design(method="complete", list_size=120, seed=1)
        .draw(1)
    )
    arms = allocation.to_frame().set_index("id")["arm"]
    table = table.assign(arm=arms.iloc[table["id"]].to_numpy())
    table["y"] += 2 * (table["arm"] == "c") * (table["visit"] == 4)
    contrasts = {"b": {"a": -1, "b": 1}, "c": {"a": -1, "c": 1}, "sum": {"a": -2, "b": 1, "c": 1}}
    options = {"dropout": "mar", "contrasts": contrasts}
    for analysis in (allocation.analyze(table, **LONG, **options), elsewhere(table, **options)):
        found = analysis.to_frame().set_index(["round", "contrast"])
        assert found["estimate"]["4"]["sum"] == pytest.approx(found["estimate"]["4"][["b", "c"]].sum())
        assert found["joint_p_value"]["4"].max() < 0.03 < found["joint_p_value"]["3"].min()


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda table: table.query("visit == 1"), {"time": None}, "Name the column of visits"),
        (lambda table: table.assign(y=(table["y"] > 0) * 1), {}, "does not support the risk difference"),
        (lambda table: table, {"cluster": "id"}, "does not support a cluster trial"),
        (lambda table: table, {"subgroups": "site"}, "does not support `subgroups`"),
        (lambda table: table.assign(p=0.4 + table["site"] / 5), {"probability": "p"}, "chances that differ"),
        (lambda table: table.query("visit < 4 or arm == 1"), {}, "Fewer than two people in 0"),
        (lambda table: table.assign(y=table["y"] * (table["visit"] > 1)), {}, "the same for everyone"),
        (
            lambda table: table.assign(y=table["y"].where(table["visit"] > 1, table["x"])),
            {},
            "predict it exactly",
        ),
        (lambda table: table, {"dropout": "jump"}, "There is no dropout"),
    ],
)
def test_what_is_not_supported_is_refused(change, options, words):
    with pytest.raises(InputError, match=words):
        elsewhere(change(simulated()), **options)


def test_a_tipping_point_needs_the_model():
    with pytest.raises(InputError, match="dropout='mar'"):
        elsewhere(simulated(), dropout=None).tipping_point()


def test_the_tables_for_a_paper_state_the_assumption(tmp_path):
    elsewhere(simulated(), dropout="copy-reference").export(tmp_path / "tables.md")
    text = (tmp_path / "tables.md").read_text("utf-8")
    assert "was copy reference" in text and "Tipping points" in text


@pytest.mark.slow
def test_the_report_shows_the_means_the_patterns_and_the_assumption(tmp_path):
    elsewhere(simulated(missed=0.05), dropout="jump-to-reference").report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    for words in (
        "The means by the model",
        "The pattern of drop-out",
        "Tipping points",
        "was jump to reference",
    ):
        assert words in page
