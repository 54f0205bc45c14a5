"""A time to an event, against statsmodels, R and the definitions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight, survdiff

from rerandom import InputError, estimate, plots
from rerandom.inference.survival.kaplan_meier import median, restricted_mean
from rerandom.inference.survival.risk_sets import RiskSets
from tests.lists import make_plan, result, shuffles

TIME = {"outcome": "t", "event": "died", "treatment": "z"}


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    site = np.repeat([0, 1, 2], [30, 40, 50])
    z = np.concatenate([np.arange(30) % 2, np.arange(40) % 4 > 0, np.arange(50) % 5 < 2])
    times, ends = rng.exponential(20 * np.exp(0.5 * z + 0.6 * site)), rng.uniform(10, 150, 120)
    return pd.DataFrame(
        {"z": z, "site": site, "t": np.ceil(np.minimum(times, ends)), "died": (times < ends) * 1}
    )


def first_row(*arguments, **options):
    return estimate(*arguments, **options).to_frame().iloc[0]


def test_stratified_results_match_statsmodels(table):
    cox = PHReg(table.t, table[["z"]], table.died, strata=table.site, ties="breslow").fit()
    marginal = estimate(table, **TIME, strata="site")
    row = marginal.to_frame().iloc[0]
    assert row.stratified_hazard_ratio == pytest.approx(np.exp(cox.params[0]))
    assert (row.log_rank_chi2, row.log_rank_p_value) == pytest.approx(
        survdiff(table.t, table.died, table.z, strata=table.site)
    )
    assert "within strata" not in str(marginal)
    row = first_row(table, **TIME, strata="site", scale="stratified-hazard-ratio")
    assert row.estimate == pytest.approx(np.exp(cox.params[0]))
    assert row.std_error / row.estimate == pytest.approx(cox.bse[0], rel=0.1)  # robust against model-based


def test_the_classical_log_rank_test_is_withheld_from_clusters(table):
    clustered = table.assign(ward=table.index // 12 * 2 + table.z)
    assert "log_rank_chi2" not in first_row(clustered, **TIME, cluster="ward")


def test_medians_and_restricted_means_match_statsmodels(table):
    analysis = estimate(table, **TIME, scale="rmst", horizon=60)
    assert "horizon of 60" in " ".join(str(analysis).split())
    arms = analysis.by_arm()
    for (_, seen), arm in zip(table.groupby("z"), arms.itertuples(), strict=True):
        curve = SurvfuncRight(seen.t, seen.died)
        assert (arm.median_ci_low, arm.median_ci_high) == curve.quantile_ci(0.5)
        assert (arm.median, arm.events) == (curve.quantile(0.5), seen.died.sum())
        strips = np.append(1, curve.surv_prob) * np.diff([0, *curve.surv_times.clip(max=60), 60])
        remaining = np.cumsum(strips[::-1])[::-1][1:]
        greenwood = curve.n_events / (curve.n_risk * (curve.n_risk - curve.n_events)).clip(1)
        assert (arm.rmst, arm.rmst_std_error**2) == pytest.approx((strips.sum(), remaining**2 @ greenwood))
    row = analysis.to_frame().iloc[0]
    assert row.estimate == pytest.approx(arms.rmst[1] - arms.rmst[0])
    # HC2 divides by n − 1 where Greenwood's formula divides by n.
    assert row.std_error**2 == pytest.approx(arms.rmst_std_error**2 @ (arms.observed / (arms.observed - 1)))


def test_without_censoring_the_restricted_mean_is_a_mean(table):
    table = table.assign(
        died=1, capped=table.t.clip(upper=40), x=np.sin(table.t), ward=table.index // 12 * 2 + table.z
    )
    options = {"treatment": "z", "covariates": "x", "cluster": "ward"}
    found = first_row(table, outcome="t", event="died", scale="rmst", horizon=40, **options)
    columns = ["estimate", "std_error", "ci_low", "p_value"]
    assert list(found[columns]) == pytest.approx(list(first_row(table, outcome="capped", **options)[columns]))


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_the_restricted_means_derivatives(seed):
    rng = np.random.default_rng(seed)
    sets, weights = (
        RiskSets.of(rng.integers(0, 6, 9) * 1.0, rng.integers(0, 2, 9) * 1.0),
        rng.uniform(1, 2, 9),
    )
    area, derivatives = restricted_mean(sets, weights, 4.5)
    nudged = restricted_mean(sets, weights + 1e-7 * np.eye(9), 4.5)[0][:, 0]
    assert derivatives == pytest.approx((nudged - area) / 1e-7, abs=1e-5)


@pytest.mark.parametrize(
    ("events", "expected"), [([1, 1, 1, 1], 2.5), ([1, 0, 1, 1], 3), ([1, 0, 0, 0], np.nan)]
)
def test_median(events, expected):
    found = median(RiskSets.of(np.arange(1.0, 5), np.array(events)), np.ones(4))
    assert found == pytest.approx(expected, nan_ok=True)


def test_a_third_arm_does_not_enter_the_scores():
    """The first two arms share a hazard, but not their drop-out. Pooled with the third, p was 1e-9."""
    rng, arms = np.random.default_rng(1), np.arange(1500) % 3
    times = rng.exponential(np.where(arms == 2, 10, 1))
    ends = np.minimum(3, rng.exponential(np.where(arms == 1, 0.7, 20)))
    table = pd.DataFrame({"z": arms, "t": np.minimum(times, ends), "died": times < ends})
    three, two = first_row(table, **TIME), first_row(table[arms < 2], **TIME)
    assert (three.estimate, three.p_value) == pytest.approx((two.estimate, two.p_value))
    plan = make_plan(np.vstack([arms, shuffles(59, arms)]))
    assert result(plan, 0, table.t, {"died": table.died}, event="died").p_value > 0.1


def test_censored_is_the_event_reversed(table):
    table = table.assign(CNSR=(1 - table.died) * (1 + table.index % 2))  # two reasons for censoring
    analysis = estimate(table, outcome="t", censored="CNSR", treatment="z")
    pd.testing.assert_frame_equal(analysis.to_frame(), estimate(table, **TIME).to_frame())
    assert analysis.notices == ()


@pytest.mark.parametrize(
    ("option", "name", "warned"),
    [
        *(("event", name, True) for name in ("CNSR", "os_cens", "isCensored", "cens1", "Censoring flag")),
        *(("event", name, False) for name in ("census", "licensed", "uncensored", "centre_visit", "status")),
        *(("censored", name, True) for name in ("died", "os_event")),
        *(("censored", name, False) for name in ("lost", "event_censored")),
    ],
)
def test_a_flag_whose_name_says_the_opposite(table, option, name, warned):
    analysis = estimate(table.rename(columns={"died": name}), outcome="t", treatment="z", **{option: name})
    assert any(notice.startswith("CHECK") for notice in analysis.notices) == warned


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"censored": "died"}, "give one"),
        ({"event": "site"}, "is the event, with `event_value`"),
        ({"scale": "rmst"}, "needs `horizon`"),
        ({"horizon": 30}, "is for scale='rmst'"),
        ({"scale": "rmst", "horizon": 0}, "above 0"),
        ({"scale": "rmst", "horizon": 1000}, "earlier `horizon`"),
        ({"scale": "rmst", "horizon": 30, "event": None}, "is for a time to an event"),
        ({"received": "died"}, "leave out `received`"),
    ],
)
def test_refusals(table, options, message):
    table = table.assign(died=table.died * (table.t < table.t.max()))
    with pytest.raises(InputError, match=message):
        estimate(table, **TIME | options)


def test_a_curve_that_ends_early_is_noticed(table):
    cut = (table.z == 1) & (table.t > 30)
    table = table.assign(t=table.t.mask(cut, 30), died=table.died.mask(cut, 0))
    assert "ends before the horizon" in first_row(table, **TIME, scale="rmst", horizon=50).note


def test_the_curves_and_numbers_at_risk(table, tmp_path):
    analysis = estimate(table, **TIME)
    ax = plots.kaplan_meier(analysis, Figure().add_subplot())
    control = table[table.z == 0]
    curve, (times, shares) = SurvfuncRight(control.t, control.died), ax.lines[0].get_data()
    assert np.array(shares)[np.searchsorted(times, curve.surv_times)] == pytest.approx(curve.surv_prob)
    at_risk = [str((control.t >= tick).sum()) for tick in ax.get_xticks()]
    assert [text.get_text() for text in ax.texts][2 : 2 + len(at_risk)] == at_risk
    analysis.report(tmp_path / "report.html")
    assert "Number at risk" in (tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(InputError, match="no time to an event"):
        plots.kaplan_meier(estimate(table, outcome="t", treatment="z"))


def test_cgd_against_r(data):
    options = {"outcome": "first", "event": "infected", "treatment": "treat"}
    arms = estimate(data / "trials/cgd.csv", **options, scale="rmst", horizon=300).by_arm()
    assert [*arms.rmst, *arms.rmst_std_error] == pytest.approx(
        [225.937757, 273.258457, 13.271487, 7.512264], abs=1e-6
    )
    row = first_row(data / "trials/cgd.csv", **options, strata="hos.cat", scale="stratified-hazard-ratio")
    assert (row.estimate, row.log_rank_chi2) == pytest.approx((0.323709, 12.358146), abs=1e-6)


def test_a_small_arm_without_events_is_no_evidence():
    died = (np.arange(240) < 10) * 1  # 10 of 200, and none of 40
    table = pd.DataFrame({"z": np.arange(240) // 200, "t": np.where(died, np.arange(240), 99), "died": died})
    share = np.mean(40 / (240 - np.arange(10)))
    assert first_row(table, **TIME).p_value == pytest.approx((1 - share) ** 10, rel=0.05)  # twice the mid-p


def test_strata_do_not_reweight_the_curves(table):
    columns = ["median", "median_ci_low", "median_ci_high"]
    plain, stratified = (estimate(table, **TIME, strata=each).by_arm()[columns] for each in (None, "site"))
    pd.testing.assert_frame_equal(stratified, plain)


def test_heavy_censoring_widens_the_restricted_means_interval():
    # At a hazard of 0.1, which costs 0.048 of the horizon, this follow-up shows no event one time in four.
    table = pd.DataFrame({"z": np.arange(200) % 2, "t": np.where(np.arange(200) < 20, 1, 0.05), "died": 0})
    assert first_row(table, **TIME, scale="rmst", horizon=1).ci_low < -0.048


def test_drop_out_that_differs_by_arm_is_named(table):
    assert "censored sooner" not in first_row(table, **TIME).note
    left = (table.z == 1) & (table.index % 3 == 0)
    early = table.assign(t=table.t.mask(left, 1), died=table.died.mask(left, 0))
    assert survdiff(early.t, 1 - early.died, early.z)[1] < 0.01
    assert "censored sooner" in first_row(early, **TIME).note
