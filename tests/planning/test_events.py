"""Simulated power for a yes-or-no pilot, a time to an event, a known ICC, and a trial over periods."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rerandom import Experiment, InputError, sample_size
from rerandom.planning.outcomes import Assumptions, assumed_outcome
from rerandom.planning.periods import PeriodAssumptions
from rerandom.planning.power import periods
from tests.simulated import normal_table

CLINICS = {"effect": 0.3, "cluster_size": 20, "icc": 0.05}


@pytest.fixture(scope="module")
def people():
    return Experiment(normal_table(400, 1), id="id").design(method="complete", list_size=400, seed=1)


@pytest.fixture(scope="module")
def clinics():
    return Experiment(normal_table(24, 3), id="id").design(list_size=200, seed=1)


def test_a_yes_or_no_pilot_has_the_power_of_real_events(people):
    """Fresh events at a risk of 5%, through `analyze`, reject 62% and 65% of the time."""
    pilot = normal_table(400, 1)[["id"]].assign(event=np.arange(400) % 20 == 0)
    found = people.power(pilot=pilot, effect=[0.06, -0.04, -0.08], simulations=300, seed=1)
    assert found.to_frame().power.tolist() == pytest.approx([0.62, 0.65, np.nan], abs=0.08, nan_ok=True)
    assert "from -0.05 to 0.95" in found.notices[0] and "impossible" in repr(found)


@pytest.mark.parametrize("r2", [pytest.param(0, marks=pytest.mark.slow), 0.25])
def test_a_time_to_an_event_has_schoenfelds_power(people, r2):
    found = people.power(hazard_ratio=[0.7, 1], risk=0.5, r2=r2, simulations=300, seed=1)

    def z(ratio):
        return -np.log(ratio) * np.sqrt(400 * (0.5 + 1 - 0.5**ratio) / 2 / 4 / (1 - r2))

    frame = found.to_frame()
    assert frame.effect.tolist() == pytest.approx([0.7, 1])
    assert frame.power[0] == pytest.approx(stats.norm.cdf(z(0.7) - 1.96), abs=0.07)
    assert frame.power[1] < 0.09
    assert z(found.detectable_effect) == pytest.approx(1.96 + 0.84, abs=0.25)


@pytest.mark.parametrize("outcome", [{"sd": 0.21**0.5}, {"risk": 0.3}])
@pytest.mark.parametrize("explained", [0, 0.6])
def test_the_known_icc_falls_by_the_share_that_is_explained(clinics, outcome, explained):
    found = clinics.power(
        **outcome, cluster_size=50, icc=0.1, icc_explained=explained, simulations=20, seed=1
    )
    expected = np.sqrt(0.21 * 4 / 24 * (0.1 * (1 - explained) + 0.9 / 50))
    assert found._curve.std_error == pytest.approx(expected, rel=0.1)
    assert not found.notices


def test_covariates_of_people_explain_their_share_at_each_level():
    table = normal_table(300, 2).assign(clinic=np.arange(300) // 10)
    trial = Experiment(table, id="id", cluster="clinic")._trial
    assumed = Assumptions(None, None, {}, 0.4, 0.2, None, None, icc_explained=0.5)
    explained = assumed_outcome(trial, assumed, None).explained(2000, np.random.default_rng(1))
    between = trial.unit_totals(explained.T).var() / 100
    assert [between, explained.var() - between] == pytest.approx([0.2 * 0.5, 0.8 * 0.4], rel=0.05)


def test_risks_cannot_be_linear_in_covariates_that_explain_much(clinics):
    """So power can fall as `r2` rises. The notice's figure is what least squares leaves of the true risks."""
    found = clinics.power(risk=0.3, r2=0.5, icc=0.05, cluster_size=50, simulations=20, seed=1)
    outcome, x = found._curve.outcome, np.random.default_rng(1).normal(size=200_000)
    share = outcome.latent.r2
    risks = stats.norm.cdf((stats.norm.ppf(0.3) - np.sqrt(share) * x) / np.sqrt(1 - share))
    assert risks.var() / 0.21 == pytest.approx(0.5, abs=0.01)
    assert outcome.curved == pytest.approx(
        risks.var() * (1 - np.corrcoef(x, risks)[0, 1] ** 2) / 0.21, abs=0.003
    )
    assert "`icc_explained`" in found.notices[0] and "cannot be linear" in found.notices[1]


@pytest.mark.parametrize(
    ("more", "power"),
    [
        pytest.param({}, 0.8668, marks=pytest.mark.slow),
        ({"cluster_autocorrelation": 0.8}, 0.8118),
        pytest.param({"by_duration": True}, 0.5641, marks=pytest.mark.slow),
    ],
)
def test_a_stepped_wedge_has_a_little_less_than_the_textbooks_power(more, power):
    design = Experiment(pd.DataFrame({"id": range(12)}), id="id", steps=4).design(list_size=200, seed=1)
    found = design.power(**CLINICS | {"effect": [0.3, 0]}, **more, simulations=150, seed=1).to_frame()
    assert found.textbook_power.tolist() == pytest.approx([power, 0.05], abs=1e-4)
    assert power - 0.2 < found.power[0] < power + 0.04
    assert found.power[1] < 0.11


@pytest.mark.parametrize(
    ("schedule", "asked", "row"),
    [
        ({"a": "A/B/C", "b": "B/C/A", "c": "C/A/B"}, {}, 1),
        ({"a": "0/-/1/1", "b": "0/0/-/1", "c": "0/0/0/0"}, {"by_duration": True}, 0),
    ],
)
def test_a_simulated_trial_over_periods_gets_the_p_value_of_analyze(schedule, asked, row, monkeypatch):
    table = normal_table(18, 1).assign(region=np.arange(18) % 2)
    design = Experiment(table, id="id", covariates="x0", strata="region", schedule=schedule).design(
        list_size=300, seed=1
    )
    plan, seen, fit = design._plan, [], periods.paths_over
    outcome = assumed_outcome(plan.trial, Assumptions(None, None, {}, 0.1, 0.1, None, 5), None)
    trial = periods.TrialOverPeriods.of(plan, outcome, PeriodAssumptions(0.8, **asked), row + 1, "lin")
    monkeypatch.setattr(periods, "paths_over", lambda *given: seen.append(given[1]) or fit(*given))
    [[simulated]] = periods._p_values(trial, np.array([0.3]), 0.3, "two-sided", 1, 7)

    [rows], position = seen, np.random.default_rng(7).choice(len(design), 1, p=plan.allocations.probabilities)
    unit, period = np.divmod(rows.cell, plan.trial.schedule.n_periods)
    means = pd.DataFrame({"id": plan.trial.ids[unit], "period": period + 1, "y": rows.responses @ [1, 0.3]})
    analysis = design[int(position[0])].analyze(means, outcome="y", time="period", **asked)
    assert simulated == pytest.approx(analysis.to_frame().p_value[row])


@pytest.mark.slow
def test_a_crossover_of_people_has_the_power_that_was_planned():
    assumed = {"effect": 0.4, "person_autocorrelation": 0.6}
    schedule = {"AB": ["A", "B"], "BA": ["B", "A"]}
    plan = sample_size(**assumed, schedule=schedule)
    design = Experiment(normal_table(plan.total, 0), id="id", schedule=schedule).design(list_size=200, seed=1)
    found = design.power(**assumed, simulations=200, seed=1)
    assert found.to_frame().power.item() == pytest.approx(plan.power, abs=0.08)
    assert "B − A" in repr(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hazard_ratio": 0.7, "effect": 1}, "`effect` cannot"),
        ({"hazard_ratio": -1}, "`hazard_ratio` must"),
        ({"hazard_ratio": 0.7, "risk": 0.1, "r2": 0.9}, "Lower `r2`"),
        ({"hazard_ratio": 0.7, "outcome": "x0"}, "A pilot cannot"),
        ({"icc_explained": 0.5}, "is for a trial of clusters"),
        ({**CLINICS, "icc_explained": 0.5, "r2": 0.3}, "varies within clusters"),
        ({**CLINICS, "r2": 0, "cluster_autocorrelation": 0.8}, "with periods"),
    ],
)
def test_bad_options(clinics, options, message):
    with pytest.raises(InputError, match=message):
        clinics.power(**options)
