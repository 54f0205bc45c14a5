"""Any reference, all pairs, weights of the user's own, factorial trials, and each arm's adjusted mean."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.proportion import proportion_confint

import rerandom
from rerandom import InputError
from rerandom.model.factors import with_factors
from tests.lists import analysis, every_allocation, make_plan, row_arms, shuffles
from tutorials.refresh import run

RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 1))
PLAN = make_plan(shuffles(100, [0, 1, 2, 3] * 30), X)
ARMS = row_arms(PLAN)[0]
Y = X[:, 0] * (1 + ARMS) + ARMS**2 / 2 + RNG.normal(size=120) * (1 + ARMS / 2)
TABLE = pd.DataFrame({"y": Y, "x": X[:, 0] - X.mean(), "arm": ARMS, "diet": ARMS % 2, "sleep": ARMS // 2})
TABLE = TABLE.assign(days=RNG.exponential(1 + ARMS), event=RNG.random(120) < 0.8)
FACTORIAL = replace(PLAN, trial=with_factors(PLAN.trial, ["diet", "sleep"]))
CELLS = smf.ols("y ~ 0 + C(arm) + C(arm):x", TABLE).fit(cov_type="HC2")
FIGURES = ["estimate", "std_error", "ci_low", "ci_high", "p_value"]


def of_cells(*weights):
    found = CELLS.t_test(np.pad(weights, [(0, 0), (0, 4)]))
    return np.column_stack([found.effect, found.sd.ravel()])


def test_another_reference_and_all_pairs():
    frame = analysis(PLAN, 0, Y, reference="c", contrasts="all-pairs").to_frame()
    assert frame["contrast"].tolist() == ["A - C", "B - C", "D - C", "B - A", "D - A", "D - B"]
    assert frame[FIGURES[:2]][2::3].to_numpy() == pytest.approx(of_cells([0, 0, -1, 1], [0, -1, 0, 1]))
    usual, turned = analysis(PLAN, 0, Y).to_frame().iloc[1], frame.iloc[0]
    assert (turned.estimate, turned.p_value) == pytest.approx((-usual.estimate, usual.p_value))
    assert frame["q_value"].tolist() == pytest.approx(multipletests(frame["p_value"], method="fdr_bh")[1])


def test_weights_of_any_size():
    contrasts = {"any": {"B": 0.5, "C": 0.5, "A": -1}, "trend": {"A": -3, "B": -1, "C": 1, "D": 3}}
    frame = analysis(PLAN, 0, Y, contrasts=contrasts).to_frame()
    assert frame["contrast"].tolist() == ["any", "trend"]
    assert frame[FIGURES[:2]].to_numpy() == pytest.approx(of_cells([-1, 0.5, 0.5, 0], [-3, -1, 1, 3]))
    for name, low in zip(contrasts, frame["ci_low"], strict=True):
        near = (analysis(PLAN, 0, Y, contrasts={name: contrasts[name]}, null=low + d) for d in (-1e-4, 1e-4))
        assert [each.to_frame().p_value[0] > 0.05 for each in near] == [False, True]


def test_a_weighted_contrasts_p_value_is_that_of_enumeration():
    plan, y = make_plan(every_allocation([0, 0, 1, 1, 2, 2])), np.exp(Y[:6] / 3)
    weights = np.array([-1, 0.25, 0.75])
    cells = np.array([[y[arms == arm] for arm in range(3)] for arms in row_arms(plan)])
    t = cells.mean(axis=2) @ weights / np.sqrt(cells.var(axis=2, ddof=1) @ weights**2 / 2)
    found = analysis(plan, 17, y, contrasts={"mix": dict(zip("ABC", weights, strict=True))}).to_frame()
    assert found.p_value[0] == pytest.approx(2 * min((t >= t[17] - 1e-9).mean(), (t <= t[17] + 1e-9).mean()))
    assert found.exact_for[0] == "no arm changes anyone's outcome"


def test_a_factorial_trial_has_main_effects_and_their_interaction():
    designed = analysis(FACTORIAL, 0, Y)
    elsewhere = rerandom.estimate(TABLE, outcome="y", treatment=["diet", "sleep"], covariates="x")
    expected = of_cells([-0.5, 0.5, -0.5, 0.5], [-0.5, -0.5, 0.5, 0.5], [1, -1, -1, 1])
    for frame in (designed.to_frame(), elsewhere.to_frame()):
        assert frame["contrast"].tolist() == ["diet", "sleep", "diet × sleep"]
        assert frame[FIGURES[:2]].to_numpy() == pytest.approx(expected)
    assert set(designed.to_frame()["exact_for"]) == {"no factor changes anyone's outcome"}
    assert analysis(FACTORIAL, 0, Y, reference="control").to_frame().contrast[2] == "diet + sleep - control"


def test_a_real_factorial_trial_has_the_values_of_estimatr(data):
    found = rerandom.estimate(
        data / "trials/ist.csv", outcome="ID14", treatment=["RXASP", "RXHEP"]
    ).to_frame()
    expected = np.array([[-0.003854, 0.004139], [-0.002972, 0.004139], [-0.007372, 0.008279]])
    assert found[FIGURES[:2]].to_numpy() == pytest.approx(expected, abs=1e-6)


def test_three_factors_and_three_levels_match_a_regression_on_centred_codes():
    table = TABLE.assign(dose=np.arange(120) % 3)
    frame = rerandom.estimate(table, outcome="y", treatment=["diet", "dose", "sleep"]).to_frame()
    codes = table[["diet", "sleep"]] - 0.5
    codes = codes.assign(y=Y, low=(table.dose == 1) - 1 / 3, high=(table.dose == 2) - 1 / 3)
    fit = smf.ols("y ~ diet * (low + high) * sleep", codes).fit(cov_type="HC2")
    names = frame["contrast"].replace(
        {r"dose \(1 vs 0\)": "low", r"dose \(2 vs 0\)": "high", " × ": ":"}, regex=True
    )
    assert len(frame) == 11
    assert frame[FIGURES[:2]].to_numpy() == pytest.approx(
        np.column_stack([fit.params[names], fit.bse[names]])
    )


def test_on_a_ratio_scale_the_interaction_is_a_ratio_of_ratios():
    found = analysis(FACTORIAL, 0, TABLE["days"], scale="ratio", covariates=[]).to_frame()
    fit = smf.glm("days ~ diet * sleep", TABLE, family=sm.families.Poisson()).fit(cov_type="HC0")
    assert found.estimate[2] == pytest.approx(np.exp(fit.params["diet:sleep"]))
    assert found.std_error[2] / found.estimate[2] == pytest.approx(fit.bse["diet:sleep"] * np.sqrt(30 / 29))
    assert found.exact_for.tolist()[1:] == ["no factor changes anyone's outcome", "none: asymptotic"]


def test_a_main_effect_on_a_hazard_pools_the_arms():
    found = analysis(FACTORIAL, 0, TABLE["days"], {"event": TABLE["event"]}, event="event", covariates=[])
    fit = sm.PHReg(TABLE["days"], TABLE[["sleep"]], TABLE["event"]).fit()
    assert found.to_frame().estimate[1] == pytest.approx(np.exp(fit.params[0]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": "E"}, "not an arm"),
        ({"contrasts": "pairs"}, "'all-pairs'"),
        ({"contrasts": {"A": 1, "B": -1}}, "a name and the arms' weights"),
        ({"contrasts": {"c": {"A": -1, "B": 0.33, "C": 0.33, "D": 0.33}}}, "must add up to 0"),
        ({"contrasts": {"c": {"A": -1, "b": 0.5, "B": 0.5}}}, "'B' twice"),
        ({"contrasts": {"c": {"A": -2, "B": 1, "C": 1}}, "scale": "ratio"}, "must add up to 1"),
        ({"contrasts": {"c": {"A": -1, "B": 0.1, "C": 0.9}}, "statistic": "rank"}, "in proportion"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        analysis(PLAN, 0, TABLE["days"], **options)


@pytest.mark.parametrize(("estimator", "formula"), [("lin", "C(arm):x"), ("ancova", "x")])
def test_adjusted_means_are_least_squares_means(estimator, formula):
    found = analysis(PLAN, 0, Y, estimator=estimator).by_arm()
    fit = smf.ols(f"y ~ 0 + C(arm) + {formula}", TABLE).fit(cov_type="HC2", use_t=True)
    expected = np.column_stack([fit.params, fit.bse, fit.conf_int()])[:4]
    assert found.filter(like="adjusted_").to_numpy() == pytest.approx(expected)
    assert found["sd"].tolist() == pytest.approx(TABLE.groupby("arm")["y"].std().tolist())


def test_adjusted_means_in_pairs_and_for_a_rare_yes():
    plan = make_plan(shuffles(20, *[[0, 1]] * 20), strata=np.arange(40) // 2)
    found, table = (
        analysis(plan, 0, Y[:40] + 100).by_arm(),
        pd.Series(Y[:40] + 100).groupby(row_arms(plan)[0]),
    )
    assert found[["adjusted_mean", "adjusted_std_error"]].to_numpy() == pytest.approx(
        table.agg(["mean", "sem"]).to_numpy()
    )
    none = analysis(PLAN, 0, (ARMS > 0) * (Y > 0), covariates=[]).by_arm().iloc[0]
    assert (none.adjusted_ci_low, none.adjusted_ci_high) == pytest.approx(
        proportion_confint(0, 30, method="wilson"), abs=0.01
    )


def test_the_command(tmp_path):
    table = TABLE[["y", "x"]].assign(id=range(120), old=X[:, 0] > 0, odd=np.arange(120) % 2)
    table.to_csv(tmp_path / "t.csv", index=False)
    design = "--id id --covariates x --arms none,low,high --method complete --size 60 --seed 1"
    run(f"assign '{tmp_path}/t.csv' {design} --out '{tmp_path}/trial'")
    command = f"analyze '{tmp_path}/trial' '{tmp_path}/t.csv' --outcome y --no-report --format json"

    def column(flags, name):
        return list(dict.fromkeys(row[name] for row in json.loads(run(f"{command} {flags}").out)["results"]))

    assert column("--reference high --contrasts all-pairs", "contrast")[0] == "none - high"
    low, high = column("", "estimate")
    assert column("--contrasts 'any dose: low=1/3, high=2/3, none=-1'", "estimate") == pytest.approx(
        [low / 3 + 2 * high / 3]
    )
    assert len(column("--subgroups old --subgroups odd", "subgroup")) == 5
    assert column("--index both=y,-odd", "outcome") == ["y", "both"]
    assert "low=1/2" in run(f"{command} --contrasts any:low,high").err
