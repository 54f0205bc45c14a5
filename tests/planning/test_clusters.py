"""Planning from a table of clusters, and for a yes-or-no outcome."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rerandom import Experiment, InputError, load
from rerandom.cli.compare import compare
from rerandom.cli.power import power
from rerandom.description.sections import love_of
from rerandom.planning.outcomes import Assumptions, assumed_outcome
from tests.planning.test_power import run
from tests.simulated import normal_table

RNG = np.random.default_rng(3)
CLINICS = pd.DataFrame(
    {"clinic": range(30), "age": RNG.normal(size=30), "patients": np.ceil(RNG.lognormal(2, 0.9, 30))}
)
SIZES = CLINICS.patients.to_numpy(int)


@pytest.fixture(scope="module")
def design():
    return Experiment(CLINICS, id="clinic", covariates="age").design(seed=1, size=200)


@pytest.mark.parametrize(("outcome", "variance"), [({"r2": 0, "sd": 10}, 100), ({"risk": 0.45}, 0.25)])
def test_the_textbook_design_effect(design, outcome, variance):
    found = design.power(**outcome, icc=0.05, cluster_size=20, simulations=600, seed=1)
    multiplier = stats.t.ppf([0.975, 0.8], 26).sum()
    expected = multiplier * np.sqrt(4 * variance / 600 * (1 + 19 * 0.05))
    assert found.detectable_effect == pytest.approx(expected, rel=0.08)
    assert "600 people in 30 clusters of 20" in repr(found)


def test_unequal_sizes_cost_their_coefficient_of_variation():
    experiment = Experiment(CLINICS, id="clinic", covariates="age")
    found = experiment.compare(methods="complete", size=400, r2=0, icc=0.1, cluster_size="patients", seed=1)
    design_effect = 1 + ((1 + SIZES.var() / SIZES.mean() ** 2) * SIZES.mean() - 1) * 0.1  # Eldridge 2006
    assert found.to_frame().variance.item() == pytest.approx(4 / SIZES.sum() * design_effect, rel=0.15)


def test_power_is_the_share_of_analyses_of_people_that_reject():
    design = Experiment(CLINICS, id="clinic", cluster_size="patients").design(seed=1, size=40)
    rng, clinic = np.random.default_rng(0), np.repeat(np.arange(30), SIZES)
    y = 0.3 * rng.normal(size=30)[clinic] + rng.normal(size=len(clinic))
    people = (pd.DataFrame({"clinic": clinic, "y": y + 0.35 * arms[clinic]}) for arms in design.assignments)
    p_values = [
        design[i].analyze(each, cluster="clinic").to_frame().p_value[0] for i, each in enumerate(people)
    ]
    means = pd.Series(y, name="y").groupby(clinic).mean().rename_axis("clinic")
    row = design.power(pilot=means, effect=0.35, simulations=3000, seed=1).to_frame().iloc[0]
    assert 0.1 < row.power < 0.9
    assert row.power == pytest.approx(np.mean(np.array(p_values) <= 0.05), abs=3 * row.monte_carlo_error)


def test_a_risk_without_clusters_has_the_power_of_two_proportions():
    design = Experiment(normal_table(300, 0), id="id").design(seed=1, size=200)
    found = design.power(risk=0.3, effect=[-0.13], simulations=600, seed=1)
    corrected = 0.13 - 1 / 150  # for continuity, since the test is exact
    expected = stats.norm.cdf(corrected / np.sqrt((0.3 * 0.7 + 0.17 * 0.83) / 150) - 1.96)
    assert found.to_frame().power.item() == pytest.approx(expected, abs=0.06)
    assert -0.16 < found.detectable_effect < -0.12


@pytest.mark.parametrize("r2", [0, 0.1])
def test_simulated_events_have_the_stated_risk_and_correlation(design, r2):
    outcome = assumed_outcome(design._plan.trial, Assumptions(None, None, {}, r2, 0.08, 0.1, 2), None)
    events = outcome.latent.sample(20_000, np.random.default_rng(0)) < outcome.thresholds(np.array([0.1]))
    assert events.mean() == pytest.approx(0.1, abs=0.002)
    together = np.corrcoef(events[:, ::2].ravel(), events[:, 1::2].ravel())[0, 1]
    assert together == pytest.approx(r2 + (1 - r2) * 0.08, abs=0.02)


def test_a_table_of_clinics_is_not_taken_for_patients_in_silence(design):
    assert "seems to be a cluster" in design.power(r2=0, simulations=20).notices[0]
    assert not design.power(r2=0, icc=0, cluster_size=5, simulations=20).notices


def test_a_size_column_balances_peoples_means(design, tmp_path):
    experiment = Experiment(
        CLINICS, id="clinic", covariates="age", cluster_size="patients", limits={"age": 0.1}
    )
    weighted = experiment.design(seed=1, size=200)

    def gaps(arms):
        return np.subtract(*((each * SIZES) @ CLINICS.age / (each @ SIZES) for each in (arms, 1 - arms)))

    assert np.abs(gaps(weighted.assignments)).max() < min(0.1, np.abs(gaps(design.assignments)).mean() / 3)
    weighted.draw(1).save(tmp_path / "a.rerandom")
    opened = load(tmp_path / "a.rerandom")
    shown = opened.balance().loc["age"]
    assert shown.treatment - shown.control == pytest.approx(gaps(weighted.assignments)[opened.index])
    assert f"{SIZES.sum()} people in 30" in repr(opened.design.power(r2=0, icc=0, simulations=20))


def test_the_love_plots_band_is_of_the_weighted_differences():
    design = Experiment(CLINICS, id="clinic", cluster_size="patients").design(
        seed=1, size=2, method="complete"
    )
    love = love_of(design._plan, design[0]._draw)
    assert love.by_design == pytest.approx(np.abs(love.differences))


def test_the_commands_take_a_number_or_a_column(design, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CLINICS.to_csv("c.csv", index=False)
    design.save("d.rerandom")
    assert "150 people" in run(power, "d.rerandom --risk 0.3 --icc 0.1 --cluster-size 5 --simulations 20")
    with pytest.raises(InputError, match="saved design does not keep"):
        run(power, "d.rerandom --r2 0 --icc 0.1 --cluster-size patients")
    flags = "--id clinic --methods complete --size 50 --risk 0.2 --icc 0.1 --no-report"
    assert f"{SIZES.sum()} people" in run(compare, f"c.csv {flags} --cluster-size patients")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"r2": 0, "cluster_size": 20}, "needs `icc`"),
        ({"r2": 0, "icc": 0.1}, "cluster_size=40"),
        ({"r2": 0, "icc": 0.1, "cluster_size": 0}, "`cluster_size` must"),
        ({"r2": 0, "icc": 0.1, "cluster_size": "age"}, "whole number"),
        ({"r2": 0, "icc": 0.1, "cluster_size": 10**9}, "past the limit"),
        ({"risk": 20}, "`risk` must"),
        ({"risk": 0.2, "sd": 1}, "Leave out `sd`"),
        ({"risk": 0.2, "effect": 5}, "difference in risk"),
    ],
)
def test_bad_options(design, options, message):
    with pytest.raises(InputError, match=message):
        design.power(**options)


@pytest.mark.parametrize(("size", "message"), [("age", "above 0"), (40, "name a column"), ("n", "not among")])
def test_a_size_that_cannot_weight_the_design(size, message):
    with pytest.raises(InputError, match=message):
        Experiment(CLINICS, id="clinic", cluster_size=size)
