import math
import re

import numpy as np
import pytest
from scipy.stats import chi2

from rerandom import Experiment, InputError, RerandomWarning
from rerandom.planning.comparison.measures import log10_rate_for, rate_text
from tests.simulated import normal_table

COVARIATES = ["x0", "x1", "x2", "x3"]
TABLE = normal_table(100, 4)
TABLE["y"] = TABLE.x0 + TABLE.x1**2 + np.random.default_rng(1).normal(size=100)


@pytest.fixture(scope="module")
def experiment():
    return Experiment(TABLE, id="id", covariates=COVARIATES)


@pytest.fixture(scope="module")
def comparison(experiment):
    return experiment.compare(seed=1, outcome="y", acceptance=0.002)


def test_all_six_are_the_designs_that_the_seed_builds(experiment, comparison):
    frame = comparison.to_frame()
    assert set(frame.index) == {
        "genetic",
        "rerandomization",
        "cube",
        "gram-schmidt",
        "matched-pairs",
        "complete",
    }
    assert frame.imbalance.idxmin() == "genetic" and (frame.seconds > 0).all()
    assert frame.imbalance["complete"] == pytest.approx(4, rel=0.04)
    assert frame.imbalance["cube"] == experiment.design(method="cube", seed=comparison.seed).imbalance


def test_rerandomization_is_matched_by_its_own_rate(comparison):
    rates = 10 ** comparison.to_frame().log10_acceptance
    assert rates["rerandomization"] == pytest.approx(0.002, rel=0.2) and rates["complete"] == 1


def test_variances_against_plain_arithmetic(experiment, comparison):
    frame, y, x = comparison.to_frame(), TABLE.y.to_numpy(), TABLE[COVARIATES].to_numpy()
    treated = experiment.design(method="cube", seed=1).assignments
    assert frame.variance["cube"] == pytest.approx((((2.0 * treated - 1) @ y / 50) ** 2).mean())
    assert frame.variance["complete"] == pytest.approx(y.var(ddof=1) * 4 / 100, rel=0.05)
    assert frame.equivalent_n["cube"] == pytest.approx(
        100 * frame.variance["complete"] / frame.variance["cube"]
    )
    regressors = np.column_stack([np.ones(100), x - x.mean(axis=0)])
    lin = [
        np.linalg.lstsq(regressors[z], y[z])[0][0] - np.linalg.lstsq(regressors[~z], y[~z])[0][0]
        for z in treated[::2] == 1
    ]
    assert frame.adjusted_variance["cube"] == pytest.approx(np.mean(np.square(lin)))
    kept = ((2.0 * treated - 1) @ x / 50).var(axis=0) / (x.var(axis=0, ddof=1) * 4 / 100)
    assert 1 - comparison.by_covariate()["cube"].to_numpy() == pytest.approx(kept, rel=0.06)


def test_a_rival_that_wins_is_shown_to(comparison):
    assert comparison.to_frame().adjusted_variance.idxmin() == "matched-pairs"  # the outcome is curved
    assert "more variance than the best rival (matched-pairs)" in " ".join(repr(comparison).split())


@pytest.mark.slow
@pytest.mark.parametrize("r2", [0.0, 0.8])
def test_an_r2_gains_what_theory_says_and_little_over_regression(experiment, r2):
    found = experiment.compare(seed=1, methods="genetic", r2=r2)
    row = found.to_frame().loc["genetic"]
    assert row.equivalent_n == pytest.approx(100 / (1 - r2), rel=0.04)
    assert row.adjusted_equivalent_n == pytest.approx(104, rel=0.03)  # the slopes cost about p / N
    assert ("about the same variance as complete" in repr(found)) == (r2 == 0)


@pytest.mark.slow
def test_a_pilot_is_joined_on_the_id_however_it_comes(experiment, tmp_path):
    shuffled = TABLE.sample(frac=1, random_state=0)
    shuffled[["id", "y"]].to_csv(tmp_path / "pilot.csv", index=False)
    TABLE.drop(columns="id").to_csv(tmp_path / "no_ids.csv", index=False)
    ways = [{"outcome": "y"}, {"pilot": shuffled, "outcome": "y"}, {"pilot": shuffled.set_index("id").y}]
    variances = [
        experiment.compare(seed=1, methods="cube", size=400, **way).to_frame().variance.item()
        for way in [*ways, {"pilot": tmp_path / "pilot.csv"}]
    ]
    assert variances == pytest.approx([variances[0]] * 4)
    for source in (tmp_path / "no_ids.csv", shuffled):
        unnamed = Experiment(source, covariates=COVARIATES).compare(seed=1, methods="cube", outcome="y")
        assert unnamed.to_frame().equivalent_n.item() > 115


def test_a_method_that_cannot_serve_is_named_and_the_rest_go_on():
    experiment = Experiment(TABLE, id="id", covariates=COVARIATES, limits={"x0": 0.2})
    with pytest.warns(RerandomWarning, match="is left out"):
        found = experiment.compare(seed=1, size=100)
    assert list(found.to_frame().index) == ["genetic", "rerandomization"]
    assert sum("hard limits" in notice for notice in found.notices) == 4


@pytest.mark.slow
def test_clusters_strata_and_a_ratio_together():
    table = normal_table(360, 2, village=np.arange(360) // 6, region=np.arange(360) // 120)
    experiment = Experiment(table, id="id", cluster="village", strata="region", arms={"a": 1, "b": 1, "c": 2})
    frame = experiment.compare(seed=1, size=400, acceptance=0.05, r2=0, icc=0.2).to_frame()
    assert len(frame) == 6 and frame.notna().all().all()
    assert frame.marginal_error["genetic"] < 1e-12 < frame.marginal_error["cube"]
    both_contrasts = (1 / 90 + 1 / 90 + 1 / 90 + 1 / 180) / 2
    assert frame.variance["complete"] == pytest.approx(both_contrasts * (1 + 5 * 0.2), rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["cubes"]}, "Did you mean 'cube'"),
        ({"methods": "cube", "acceptance": 0.1}, "not being compared"),
        ({"acceptance": 7, "size": 10}, "`acceptance` must be"),
        ({"size": 1}, "`list_size` must be"),
        ({"r2": 1}, "`r2` must be"),
        ({"r2": 0.5, "icc": 0.1}, "trial of clusters"),
        ({"r2": 0.5, "outcome": "y"}, "not both"),
        ({"outcome": "x0"}, "predict it perfectly"),
        ({"outcome": "z"}, "'z'"),
    ],
)
def test_bad_options(experiment, options, message):
    with pytest.raises(InputError, match=message):
        experiment.compare(**options)


@pytest.mark.parametrize("p", [1, 10, 250, 4000])
@pytest.mark.parametrize("rate", [0.9, 1e-3, 1e-100])
def test_the_matching_rate_inverts_the_variance_factor(p, rate):
    a = chi2.ppf(rate, p)
    assert log10_rate_for(chi2.cdf(a, p + 2) / rate, p) == pytest.approx(math.log10(rate), rel=1e-4)


def test_the_matching_rate_does_not_underflow():
    a = 1e-6 * 252  # for a small threshold, the factor is a / (p + 2)
    leading = (125 * math.log(a / 2) - math.lgamma(126)) / math.log(10)
    assert log10_rate_for(1e-6, 250) == pytest.approx(leading, abs=0.01) and leading < -600
    assert [rate_text(each) for each in (-696.7, -5.001, -3)] == ["2e-697", "1e-5", "0.001"]


@pytest.mark.slow
def test_a_gain_that_comes_from_harmful_adjustment_is_put_fairly():
    table = normal_table(30, 10)
    options = {"methods": ["genetic", "complete"], "size": 500, "seed": 1}
    harmful = Experiment(table, id="id").compare(r2=0.0, **options)
    complete = harmful.to_frame().loc["complete"]
    assert complete.adjusted_variance > 1.1 * complete.variance
    assert "Fairer" in repr(harmful)
    assert "Fairer" not in repr(Experiment(table, id="id").compare(r2=0.9, **options))


@pytest.mark.slow
def test_the_adjusted_equivalent_size_against_larger_simulated_trials():
    options = {"seed": 1, "size": 400, "r2": 0.5, "methods": ["genetic"], "effort": 0.1}
    found = Experiment(normal_table(42, 10), id="id").compare(**options)
    ours, benchmark = found.to_frame().loc["genetic"], found._comparison.reference_variances[1]

    def lin_variance(n):  # of one arm's mean, under complete randomization with unit noise
        x = np.random.default_rng(n).normal(size=(3000, n, 10))
        arm = np.concatenate([np.ones((3000, n, 1)), x - x.mean(axis=1, keepdims=True)], axis=2)[:, : n // 2]
        return np.linalg.inv(arm.transpose(0, 2, 1) @ arm)[:, 0, 0].mean()

    sizes = np.array([42, 50, 56, 62, 70])
    precisions = np.array([1 / lin_variance(n) for n in sizes])
    true = np.interp(benchmark / ours.adjusted_variance, precisions / precisions[0], sizes)
    assert ours.adjusted_equivalent_n == pytest.approx(true, rel=0.03)
    assert 42 * benchmark / ours.adjusted_variance > 1.1 * true  # were the variance to fall as 1/N


def test_a_simulated_outcome_does_not_follow_an_age_of_999():
    table = normal_table(100, 0, age=np.append(999, np.random.default_rng(0).normal(50, 10, 99)))
    found = Experiment(table, id="id").compare(seed=1, methods="complete", size=200, r2=0.9)
    outcomes = found._comparison.outcome.sample(1, np.random.default_rng(0))[0]
    assert abs(np.corrcoef(outcomes[1:], table.age[1:])[0, 1]) > 0.9
    assert any("does not follow the far-out values in 'age'" in notice for notice in found.notices)


def test_a_tiny_trial_is_told_its_best_rival_and_what_balance_costs_in_power():
    found = Experiment(normal_table(12, 3), id="id").compare(seed=1, r2=0)
    text, rivals = " ".join(repr(found).split()), found.to_frame().drop("genetic")
    named = re.findall(r"best rival \((\S+)\)", text)
    assert named == [rivals.variance.idxmin(), rivals.adjusted_variance.idxmin()]
    assert int(re.search(r"Power, unadjusted genetic has (\d+)% where", text)[1]) < 77
