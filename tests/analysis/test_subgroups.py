"""Tests of interaction, rounds of a long table, indexes, and attrition."""

import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.stats.oneway import anova_generic

import rerandom
from rerandom import InputError
from rerandom.allocation import Allocation
from rerandom.model.plan import Draw
from tests.lists import analysis, every_allocation, make_plan, row_arms, shuffles, slow_fit

RNG = np.random.default_rng(0)
PLAN = make_plan(shuffles(100, [0, 1] * 45))
ARMS = row_arms(PLAN)[0].astype(int)
TABLE = pd.DataFrame({"id": PLAN.trial.ids, "sex": np.arange(90) % 2, "site": np.arange(90) // 30})
TABLE["y"] = ARMS * (1 + TABLE["sex"]) + RNG.normal(size=90) * (1 + TABLE["site"])
LONG = pd.concat(
    [TABLE.assign(wave=wave, y=TABLE["y"] + wave * (5 + ARMS) + RNG.normal(size=90)) for wave in (1, 2, 3)]
)
LONG = LONG.reset_index(drop=True).sample(frac=0.8, random_state=0)
ALLOCATION = Allocation(None, Draw(PLAN, 0, "1"))


def estimated(table, **options):
    table = table.assign(arm=table["id"].map(dict(zip(PLAN.trial.ids, ARMS, strict=True))))
    return rerandom.estimate(table, **{"outcome": "y", "treatment": "arm"} | options)


def test_each_column_has_its_own_test_of_interaction():
    frame = estimated(TABLE, subgroups=["sex", "site"]).to_frame().set_index("subgroup")
    fit = smf.ols("y ~ arm * sex", TABLE.assign(arm=ARMS)).fit(cov_type="HC2")
    assert frame.loc["sex = 1", ["interaction_estimate", "interaction_std_error"]].tolist() == pytest.approx(
        [fit.params["arm:sex"], fit.bse["arm:sex"]]
    )
    sites = frame[3:]
    welch = anova_generic(
        sites.estimate.to_numpy(), (sites.std_error**2 * (sites.df + 1)).to_numpy(), (sites.df + 1).to_numpy()
    )
    assert sites["interaction_p_value"].tolist() == pytest.approx([welch.pvalue] * 3)
    assert np.isnan(frame.loc["all", "interaction_p_value"])


def test_the_test_of_interaction_is_that_of_enumeration():
    plan, y, sex = (
        make_plan(every_allocation([0, 0, 0, 1, 1, 1], [0, 0, 0, 1, 1, 1])),
        TABLE["y"][:12],
        np.arange(12) // 6,
    )
    cells = np.array(
        [[y[(sex == s) & (arms == a)] for s in (0, 1) for a in (0, 1)] for arms in row_arms(plan)]
    )
    t = np.abs(cells.mean(axis=2) @ [1, -1, -1, 1]) / np.sqrt(cells.var(axis=2, ddof=1).sum(axis=1))
    frame = analysis(plan, 77, y, {"sex": sex}, subgroups="sex").to_frame()
    assert frame["interaction_p_value"][1] == pytest.approx((t >= t[77] - 1e-9).mean())


def test_a_real_interaction_has_the_values_of_estimatr(data):
    options = {"outcome": "depress2", "treatment": "treat", "subgroups": "sex"}
    row = rerandom.estimate(data / "trials/jobs2.csv", **options).to_frame().iloc[2]
    assert [row.interaction_estimate, row.interaction_std_error] == pytest.approx(
        [0.020068, 0.093374], abs=1e-6
    )


def test_who_is_in_the_test_of_interaction_does_not_depend_on_the_draw():
    """One subgroup of four often has an arm of one, and so no standard error."""
    plan, group = make_plan(shuffles(10, [0, 1] * 10)), np.arange(20) // 8
    frames = [analysis(plan, at, TABLE["y"][:20], {"g": group}, subgroups="g").to_frame() for at in range(10)]
    assert any(frame.df[3] == 0 for frame in frames)
    assert sorted(frame.interaction_p_value[1] for frame in frames) == pytest.approx(np.arange(1, 11) / 10)


def test_no_result_depends_on_the_order_of_rows_or_the_columns_units_and_labels():
    table = LONG.assign(x=LONG.index % 90 % 7, z=np.sin(LONG.index), w=1 + LONG["site"])
    other = table.assign(x=5 - 1e3 * table["x"], z=1e3 * table["z"], w=table["w"] / 7, site=-table["site"])[
        ::-1
    ]
    options = {"index": {"both": ["y", "-z"]}, "time": "wave", "covariates": "x", "weights": "w"}
    one, two = (ALLOCATION.analyze(each, subgroups="site", **options) for each in (table, other))
    figures = ["estimate", "ci_low", "adjusted_p_value", "q_value", "interaction_p_value"]
    frames = [each.to_frame().sort_values("estimate", ignore_index=True)[figures] for each in (one, two)]
    pd.testing.assert_frame_equal(*frames)
    pd.testing.assert_frame_equal(one.by_arm(), two.by_arm())
    pd.testing.assert_frame_equal(one.attrition(), two.attrition())


def test_subgroups_within_clusters_are_compared_within_them():
    clinic = np.arange(90) // 6
    y = TABLE["y"] + 10 * np.random.default_rng(1).normal(size=15)[clinic]
    table = TABLE.assign(y=y, clinic=clinic, arm=clinic % 2)
    frame = rerandom.estimate(
        table, outcome="y", treatment="arm", cluster="clinic", subgroups="sex"
    ).to_frame()
    gaps = table.groupby(["clinic", "sex"])["y"].mean().unstack().diff(axis=1)[1]
    expected = scipy.stats.ttest_ind(gaps[1::2], gaps[::2], equal_var=False)
    assert frame.interaction_estimate[2] / frame.interaction_std_error[2] == pytest.approx(expected.statistic)
    assert frame.interaction_p_value[2] == pytest.approx(expected.pvalue, abs=0.01)


def test_an_interaction_of_ratios_is_their_ratio_and_leaves_out_the_unknown():
    table = TABLE.assign(y=np.exp(TABLE["y"] / 4), sex=TABLE["sex"].mask(TABLE["site"] == 2))
    frame = ALLOCATION.analyze(table, outcome="y", scale="ratio", subgroups="sex").to_frame()
    fit = smf.glm("y ~ arm * sex", table.assign(arm=ARMS), family=sm.families.Poisson()).fit()
    assert frame.interaction_estimate[2] == pytest.approx(np.exp(fit.params["arm:sex"]))
    assert frame.interaction_p_value[2] == frame.asymptotic_interaction_p_value[2]
    assert np.isnan(frame.interaction_p_value[3]) and "no test of interaction" in frame.note[3]


def test_each_round_is_analysed_as_if_alone_and_the_rounds_count_equally():
    result = ALLOCATION.analyze(LONG, outcome="y", time="wave")
    frame, figures = result.to_frame(), ["estimate", "std_error", "ci_low", "p_value", "n", "n_missing"]
    assert frame["round"].tolist() == ["average of rounds", "1", "2", "3"]
    alone = ALLOCATION.analyze(LONG[LONG["wave"] == 2], outcome="y").to_frame()
    assert frame.loc[2, figures].tolist() == pytest.approx(alone.loc[0, figures].tolist())
    assert frame.estimate[0] == pytest.approx(frame.estimate[1:].mean())
    assert result.attrition()["round"].tolist() == ["1", "2", "3"]
    elsewhere = estimated(LONG, time="wave", id="id").to_frame()
    assert elsewhere[figures[:2]].to_numpy() == pytest.approx(frame[figures[:2]].to_numpy())


def test_the_average_of_complete_rounds_has_the_standard_error_of_peoples_means():
    complete = LONG.groupby("id").filter(lambda rows: len(rows) == 3)
    means = complete.groupby("id", as_index=False)["y"].mean()
    found = ALLOCATION.analyze(complete, outcome="y", time="wave").to_frame().iloc[0]
    expected = slow_fit(
        means["y"].to_numpy(), ARMS[np.isin(PLAN.trial.ids, means["id"])], np.empty((len(means), 0))
    )
    assert (found.estimate, found.std_error) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (LONG, {}, "`time`"),
        (pd.concat([LONG, LONG[:1]]), {"time": "wave"}, "one person in one round"),
        (LONG.assign(wave=LONG["wave"].mask(LONG["wave"] == 2)), {"time": "wave"}, "'wave', is missing"),
        (LONG.assign(z=LONG["y"]), {"time": "wave", "covariates": "z"}, "changes from round to round"),
        (TABLE, {"time": "site"}, "Nobody has more than one row"),
        (TABLE, {"index": {"y": ["sex", "site"]}}, "a name that no column"),
        (TABLE, {"index": {"all": ["y", "-y"]}}, "each named once"),
        (TABLE.assign(one=1), {"index": {"all": ["y", "one"]}}, "'one' does not vary"),
        (TABLE, {"index": {"all": ["y", "sex"]}, "covariates": "sex"}, "cannot be among the covariates"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(InputError, match=message):
        ALLOCATION.analyze(table, outcome="y", **options)


def test_an_index_is_the_mean_of_scores_standardized_over_all_arms():
    table = TABLE.assign(stress=(1e4 * TABLE["y"] ** 2).mask(TABLE["site"] == 1))
    scores = table[["y", "stress"]].apply(lambda column: (column - column.mean()) / column.std()) * [1, -1]
    found = ALLOCATION.analyze(table, index={"wellbeing": ["y", "-stress"]})
    expected = ALLOCATION.analyze(table.assign(wellbeing=scores.mean(axis=1)), outcome="wellbeing")
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())
    assert "In 30 rows, the index 'wellbeing' lacks some of 'stress'" in " ".join(found.notices)


def test_the_test_of_attrition_is_fishers_after_complete_randomization():
    plan = make_plan(np.array([each for each in itertools.product([0, 1], repeat=12) if sum(each) == 6]))
    arms = row_arms(plan)[0]
    y = np.where(np.isin(np.arange(12), [0, 1, 2, 3, 11]), np.nan, TABLE["y"][:12])
    result = analysis(plan, 0, y)
    found = result.attrition().iloc[0]
    assert (found.reference_share_missing, found.share_missing) == pytest.approx((4 / 6, 1 / 6))
    assert found.p_value == pytest.approx(scipy.stats.fisher_exact(pd.crosstab(arms, np.isnan(y))).pvalue)
    assert f"p = {found.p_value:.4f} for a difference" in " ".join(str(result).split())


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 30), st.integers(0, 30), st.booleans())
def test_lees_bounds_trim_the_arm_with_more_outcomes(lost, lost_treated, tied):
    values = TABLE["y"].to_numpy().round(0 if tied else 9)
    control, treated = values[ARMS == 0][lost:], values[ARMS == 1][lost_treated:]
    kept = min(len(control), len(treated))
    control, treated = np.sort(control), np.sort(treated)
    expected = [
        treated[:kept].mean() - control[-kept:].mean(),
        treated[-kept:].mean() - control[:kept].mean(),
    ]
    y = values.copy()
    y[np.flatnonzero(ARMS == 0)[:lost]] = y[np.flatnonzero(ARMS == 1)[:lost_treated]] = np.nan
    found = estimated(TABLE.assign(y=y)).attrition().iloc[0]
    assert [found.lee_low, found.lee_high] == pytest.approx(expected)
    assert found.lee_ci_low < found.lee_low <= found.lee_high < found.lee_ci_high
    turned = estimated(TABLE.assign(y=y), reference=1).attrition().iloc[0]
    assert (turned.lee_low, turned.lee_high) == pytest.approx((-found.lee_high, -found.lee_low))
