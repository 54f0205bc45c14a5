"""`estimate` against R's estimatr 1.0.0 on real trials, and against statsmodels and SciPy."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import statsmodels.formula.api as smf
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import survdiff
from statsmodels.stats.contingency_tables import Table2x2
from statsmodels.stats.multitest import multipletests

from rerandom import estimate

NSW_BASELINE = ["age", "educ", "black", "hisp", "marr", "nodegree", "re74", "re75"]


def first_row(*arguments, **options):
    return estimate(*arguments, **options).to_frame().iloc[0]


@pytest.mark.parametrize(
    ("file", "options", "expected"),
    [
        ("nsw_dw.dta", {"outcome": "re78", "treatment": "treat"}, (1794.342382, 670.996544, 307.132494)),
        (
            "nsw_dw.dta",
            {"outcome": "re78", "treatment": "treat", "covariates": NSW_BASELINE},
            (1621.583082, 694.721569, 427),
        ),
        (
            "opt.csv",
            {"outcome": "GA.at.outcome", "treatment": "Group", "reference": "C", "strata": "Clinic"},
            (1.310403, 1.954278, 815),
        ),
        (
            "colombia_vendors.csv",
            {"outcome": "dayscorab", "treatment": "b_treat", "cluster": "b_block"},
            (-0.312805, 0.159868, 53.804791),
        ),
    ],
)
def test_estimatr(data, file, options, expected):
    row = first_row(data / "trials" / file, **options)
    assert (row.estimate, row.std_error, row.df) == pytest.approx(expected, rel=1e-8, abs=5.1e-7)
    reach = scipy.stats.t.ppf(0.975, row.df) * row.std_error
    assert (row.ci_low, row.ci_high) == pytest.approx((row.estimate - reach, row.estimate + reach))
    assert row.p_value == pytest.approx(2 * scipy.stats.t.sf(abs(row.estimate) / row.std_error, row.df))


def test_estimatr_with_four_arms(data):
    baseline = ["age", "wtkg", "karnof", "cd40", "cd80"]
    frame = estimate(
        data / "trials/actg175.txt", outcome="cd420", treatment="arms", covariates=baseline
    ).to_frame()
    assert frame.contrast.tolist() == ["1 - 0", "2 - 0", "3 - 0"]
    assert frame.estimate.tolist() == pytest.approx([70.188284, 36.032936, 42.488457], abs=5.1e-7)
    assert frame.std_error.tolist() == pytest.approx([7.354144, 6.337768, 6.454475], abs=5.1e-7)


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=120), np.tile([0, 1], 60)
    y = x + z * (0.4 + x) + rng.exponential(size=120)
    times = np.ceil(rng.exponential(np.exp(x / 2 + z / 2)) * 10)
    columns = {"pair": np.arange(120) // 2, "three": np.arange(120) % 3, "chance": rng.uniform(0.2, 0.8, 120)}
    return pd.DataFrame(
        {"x": x - x.mean(), "z": z, "y": y, "t": times, "died": rng.random(120) < 0.7, **columns}
    )


def test_welch_and_paired_t_tests(table):
    treated, control = table.y[table.z == 1], table.y[table.z == 0]
    for options, expected in [
        ({}, scipy.stats.ttest_ind(treated, control, equal_var=False)),
        ({"strata": "pair"}, scipy.stats.ttest_rel(treated, control)),
        (
            {"null": -0.2, "alternative": "greater"},
            scipy.stats.ttest_ind(treated + 0.2, control, equal_var=False, alternative="greater"),
        ),
    ]:
        row = first_row(table, outcome="y", treatment="z", **options)
        interval = np.add(expected.confidence_interval(), options.get("null", 0))
        assert (row.p_value, row.df, row.ci_low, row.ci_high) == pytest.approx(
            (expected.pvalue, expected.df, *interval)
        )


@pytest.mark.parametrize(
    ("estimator", "formula"), [("lin", "y ~ z * x"), ("ancova", "y ~ z + x"), ("hajek", "y ~ z")]
)
def test_weighted_regressions(table, estimator, formula):
    chance = table.chance
    weights = np.where(table.z, chance.mean() / chance, (1 - chance.mean()) / (1 - chance))
    fit = smf.wls(formula, table, weights=weights).fit(cov_type="HC2", use_t=True)
    row = first_row(
        table, outcome="y", treatment="z", covariates="x", probability="chance", estimator=estimator
    )
    assert (row.estimate, row.std_error, row.p_value) == pytest.approx(
        (fit.params.z, fit.bse.z, fit.pvalues.z)
    )


def test_horvitz_thompson(table):
    options = {"outcome": "y", "treatment": "z", "estimator": "horvitz-thompson"}
    terms = np.where(table.z, table.y / table.chance, -table.y / (1 - table.chance))
    assert first_row(table, probability="chance", **options).estimate == pytest.approx(terms.mean())
    even, neyman = first_row(table, **options), first_row(table, outcome="y", treatment="z")
    assert (even.estimate, even.std_error) == pytest.approx((neyman.estimate, neyman.std_error))


def test_joint_test_and_holm(table):
    fit = smf.ols("y ~ C(three) * x", table).fit(cov_type="HC2", use_t=True)
    frame = estimate(table, outcome="y", treatment="three", covariates="x").to_frame()
    assert frame.joint_p_value[0] == pytest.approx(fit.f_test(np.eye(6)[1:3]).pvalue)
    assert frame.adjusted_p_value.tolist() == pytest.approx(multipletests(fit.pvalues[1:3], method="holm")[1])


def test_risk_ratio(table):
    expected = Table2x2(pd.crosstab(table.z, table.died).to_numpy()[::-1, ::-1])
    row = first_row(table, outcome="died", treatment="z", scale="ratio")
    assert (row.measure, row.contrast, row.estimate) == (
        "risk ratio",
        "1 / 0",
        pytest.approx(expected.riskratio),
    )
    # HC2 divides by n − 1 where the textbook formula divides by n.
    assert row.std_error / row.estimate == pytest.approx(expected.log_riskratio_se * np.sqrt(60 / 59))


def test_hazard_ratio(table):
    cox = PHReg(table.t, table[["z"]], table.died, ties="breslow").fit()
    row = first_row(table, outcome="t", event="died", treatment="z")
    assert row.estimate == pytest.approx(np.exp(cox.params[0]))
    # R 4: summary(coxph(Surv(t, died) ~ z, ties = "breslow", robust = TRUE)), which does not centre by arm.
    assert row.std_error / row.estimate == pytest.approx(0.20602378 * np.sqrt(60 / 59), rel=1e-3)
    assert scipy.stats.t.isf(row.p_value / 2, row.df) ** 2 == pytest.approx(
        survdiff(table.t, table.died, table.z)[0], rel=0.15
    )


@pytest.mark.slow
def test_adjustment_narrows_the_hazard_ratio_without_moving_it():
    rng = np.random.default_rng(1)
    z, found = np.arange(300) % 3 == 0, []
    for _ in range(100):
        x = rng.normal(size=300)
        times = rng.exponential(np.exp(2 * x - z / 2))
        table = pd.DataFrame({"x": x, "z": z, "t": times.clip(max=3), "died": times < 3})
        rows = [
            first_row(table, outcome="t", event="died", treatment="z", covariates=each) for each in ([], "x")
        ]
        found.append(
            [np.log(rows[0].estimate), np.log(rows[1].estimate), rows[1].std_error / rows[1].estimate]
        )
    plain, adjusted, errors = np.transpose(found)
    assert abs(np.mean(adjusted - plain)) < 3 * scipy.stats.sem(adjusted - plain)
    assert adjusted.std() < 0.8 * plain.std()
    assert errors.mean() == pytest.approx(adjusted.std(), rel=0.2)  # three standard errors


def test_hodges_lehmann(table):
    differences = np.subtract.outer(table.y[table.z == 1].to_numpy(), table.y[table.z == 0].to_numpy())
    row = first_row(table, outcome="y", treatment="z", statistic="rank")
    assert row.estimate == pytest.approx(np.median(differences), rel=1e-12)
    ranks = table.y.rank()
    expected = scipy.stats.ttest_ind(ranks[table.z == 1], ranks[table.z == 0], equal_var=False)
    assert row.p_value == pytest.approx(expected.pvalue)


def test_satterthwaite_degrees_of_freedom_from_their_definition(table):
    table = table.assign(village=np.repeat(np.arange(24), [3, 7, 5] * 8))
    table = table.assign(z=table.village % 2, site=table.village // 12 - 0.5)
    table.site -= table.site.mean()
    design = smf.ols("y ~ z * (x + site)", table).exog
    inverse = np.linalg.pinv(design)
    rest, columns = np.eye(120) - design @ inverse, []
    for rows in table.groupby("village").indices.values():
        values, vectors = np.linalg.eigh(rest[np.ix_(rows, rows)])
        columns.append(rest[:, rows] @ (vectors / np.sqrt(values)) @ vectors.T @ inverse[1, rows])
    omega = np.array(columns) @ np.array(columns).T
    row = first_row(table, outcome="y", treatment="z", covariates="x", cluster="village", strata="site")
    assert row.df == pytest.approx(np.trace(omega) ** 2 / (omega**2).sum())
