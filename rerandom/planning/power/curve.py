"""Power, by drawing from the design and running its own randomization test on simulated trials."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from rerandom.errors import InputError, arg, messages, suggestion, whole_number
from rerandom.inference.estimators import ESTIMATORS
from rerandom.inference.regression.adjustment import Adjustment
from rerandom.inference.simulation import MOST_PATHS, simulated_p_values
from rerandom.model.capacity import check_limit
from rerandom.model.plan import Plan
from rerandom.planning.outcomes import Outcome, Pilot, checked_number
from rerandom.planning.precision import estimator_variance, planned_adjustment, typical_outcomes
from rerandom.planning.simulated import YesOrNo
from rerandom.runtime.progress import progress
from rerandom.runtime.seeds import generator, kernel_seeds
from rerandom.runtime.tasks import run_tasks, single_threaded_blas

# In standard errors. The far ones are for small trials, whose tests have heavy tails.
_GRID = np.array([0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 8, 12, 30])
_RISK_GRID = np.array([0, 1, 2, 2.75, 3.5, 5, 8, 30])  # fewer, since each takes a simulation of its own
_MOST_PER_SEED = 32
_SEED_CELLS, _TASK_CELLS = 2**26, 2**28  # trials × allocations × rows
_MOST_SIMULATIONS = 1_000_000


@dataclass(frozen=True)
class PowerSettings:
    effects: tuple[float, ...]
    alpha: float
    target: float
    arm: int
    alternative: str
    estimator: str
    simulations: int


@dataclass(frozen=True, eq=False)
class PowerCurve:
    plan: Plan
    outcome: Outcome
    settings: PowerSettings
    seed: str
    estimator: str  # the one that there was room for
    std_error: float  # of the estimate, over the design
    effects: np.ndarray  # the grid, away from 0 on the side that is tested
    powers: np.ndarray
    asked_powers: np.ndarray  # for the settings's effects
    detectable: float  # infinite if the target is out of reach
    detectable_error: float
    notices: tuple[str, ...]

    def errors(self, powers: np.ndarray) -> np.ndarray:
        """Monte Carlo standard errors. One of each outcome is added, so that none is said to be 0."""
        count = self.settings.simulations
        tempered = (powers * count + 1) / (count + 2)
        return np.sqrt(tempered * (1 - tempered) / count)


def checked_settings(
    plan: Plan,
    effect: float | Sequence[float] | None,
    alpha: float,
    target: float,
    arm: str | None,
    alternative: str,
    estimator: str,
    simulations: int,
) -> PowerSettings:
    effect = effect.tolist() if isinstance(effect, np.ndarray) else effect
    arm = None if arm is None else str(arm).strip()  # as the arms' own names were
    several = isinstance(effect, Iterable) and not isinstance(effect, str)
    given = [] if effect is None else list(effect) if several else [effect]  # type: ignore[arg-type]
    effects = tuple(checked_number(each, "effect", -1e100, 1e100, "in the outcome's units") for each in given)
    alpha = checked_number(alpha, "alpha", 1e-300, 0.5, "above 0 and below 0.5")
    target = checked_number(
        target, "target", alpha + 1e-9, 1, f"above {arg('alpha')} and below 1, such as 0.8"
    )
    others = plan.trial.arms[1:]
    for name, value, choices in (
        ("arm to set against the reference named", others[0] if arm is None else arm, others),
        ("alternative", alternative, ("two-sided", "greater", "less")),
        ("estimator", estimator, tuple(ESTIMATORS)),
    ):
        if not isinstance(value, str) or value not in choices:
            raise InputError(f"There is no {name} {value!r}. {suggestion(value, choices)}")
    simulations = whole_number(simulations, "simulations", 20)
    check_limit(simulations, _MOST_SIMULATIONS, "simulations", "Ask for fewer.")
    place = 1 if arm is None else plan.trial.arms.index(arm)
    return PowerSettings(effects, alpha, target, place, alternative, estimator, simulations)


def power_curve(plan: Plan, outcome: Outcome | None, settings: PowerSettings, seed: str) -> PowerCurve:
    if outcome is None:
        raise InputError(
            f"Power needs an outcome. Give a pilot, or {arg('r2')}: the share of the outcome's variance that "
            f"the covariates explain, which may be 0. For a yes-or-no outcome, give {arg('risk')}."
        )
    rng = generator(seed, "power")
    with single_threaded_blas():
        typical, arms = typical_outcomes(outcome, plan, 1, rng), np.array([settings.arm])
        adjustment = planned_adjustment(plan, outcome, settings.estimator, settings.arm)
        variance, estimator = estimator_variance(adjustment, typical, arms), adjustment.estimator.name
        if not variance:
            raise InputError("The covariates or strata fit this outcome perfectly, so any effect would show.")
        negative = settings.alternative == "two-sided" and max(settings.effects, default=1) < 0
        sign = -1 if negative or settings.alternative == "less" else 1
        grid = _grid(outcome, sign * math.sqrt(variance), settings.effects)
        powers = _simulate(adjustment, outcome, settings, np.concatenate([grid, settings.effects]), rng)

    on_grid, count = powers[: len(grid)], settings.simulations
    slack = math.sqrt(settings.target * (1 - settings.target) / count)
    low, middle, high = (
        _reaching(np.abs(grid), on_grid, settings.target + shift * slack, count) for shift in (-1, 0, 1)
    )
    error = math.nan if math.isinf(middle) else middle - low if math.isinf(high) else (high - low) / 2
    notices = (*outcome.notices, *_notices(plan, outcome, settings, estimator, middle))
    return PowerCurve(
        plan=plan,
        outcome=outcome,
        settings=settings,
        seed=seed,
        estimator=estimator,
        std_error=math.sqrt(variance),
        effects=grid,
        powers=on_grid,
        asked_powers=powers[len(grid) :],
        detectable=sign * middle,
        detectable_error=error,
        notices=messages(notices),
    )


def _grid(outcome: Outcome, step: float, asked: tuple[float, ...]) -> np.ndarray:
    if not isinstance(outcome, YesOrNo):
        return step * _GRID + 0.0
    least, most = -outcome.risk, 1 - outcome.risk
    if impossible := [effect for effect in asked if not least - 1e-9 <= effect <= most + 1e-9]:
        raise InputError(
            f"{arg('effect')} is a difference in risk, so with a risk of {outcome.risk:g} it must be from "
            f"{least:g} to {most:g}, not {impossible[0]:g}. Write 5 percentage points as 0.05."
        )
    return np.array(list(dict.fromkeys(np.clip(step * _RISK_GRID + 0.0, least, most))))


def _simulate(
    adjustment: Adjustment,
    outcome: Outcome,
    settings: PowerSettings,
    effects: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """The share of trials that reject, for each effect. All the effects see the same trials."""
    n_allocations, n_rows = len(adjustment.study.allocations), outcome.people.n_rows
    step = int(np.clip(_SEED_CELLS // (n_allocations * n_rows), 8, _MOST_PER_SEED))
    counts = [min(step, settings.simulations - start) for start in range(0, settings.simulations, step)]
    batches = list(zip(counts, kernel_seeds(rng, len(counts)), strict=True))
    cells = max(n_allocations * len(adjustment.regressors.unit), 64 * n_rows)  # for time, and for memory
    share = max(1, min(MOST_PATHS, _TASK_CELLS // cells) // step)
    if isinstance(outcome, YesOrNo):
        effects = outcome.thresholds(outcome.risk + np.append(0, effects))
    tasks = [
        (adjustment, outcome, settings, effects, batches[first : first + share])
        for first in range(0, len(batches), share)
    ]
    rejections = []
    with progress("Simulating trials", settings.simulations) as advance:
        for found in run_tasks(_rejections, tasks):
            rejections.append(found)
            advance(len(found))
    return np.concatenate(rejections).mean(axis=0)


def _rejections(
    adjustment: Adjustment,
    outcome: Outcome,
    settings: PowerSettings,
    effects: np.ndarray,
    batches: list[tuple[int, np.uint64]],
) -> np.ndarray:
    """Trials × effects. For a yes or no, `effects` holds thresholds: the untreated one, then the rest."""
    listed, model = adjustment.study.allocations, outcome.latent if isinstance(outcome, YesOrNo) else outcome
    drawn = []
    for count, seed in batches:
        rng = np.random.default_rng(seed)
        drawn.append((rng.choice(len(listed), count, p=listed.probabilities), model.sample(count, rng)))
    positions, values = map(np.concatenate, zip(*drawn, strict=True))
    if not isinstance(outcome, YesOrNo):
        return (
            simulated_p_values(adjustment, positions, values, effects, settings.alternative) <= settings.alpha
        )
    treated = adjustment.study.treatments(positions) == settings.arm
    events = np.concatenate([values < np.where(treated, each, effects[0]) for each in effects[1:]])
    repeated = np.tile(positions, len(effects) - 1)
    p_values = simulated_p_values(adjustment, repeated, events, alternative=settings.alternative)
    return settings.alpha >= p_values.reshape(-1, len(positions)).T


def _reaching(effects: np.ndarray, powers: np.ndarray, target: float, count: int) -> float:
    """The effect from which power stays at the target, interpolated on the probit scale."""
    short = np.flatnonzero(powers < target)
    if not len(short):
        return 0.0
    if short[-1] == len(powers) - 1:
        return math.inf
    span = slice(short[-1], short[-1] + 2)
    return float(
        np.interp(ndtri(target), ndtri(np.clip(powers[span], 0.25 / count, 1 - 0.25 / count)), effects[span])
    )


def _notices(
    plan: Plan, outcome: Outcome, settings: PowerSettings, estimator: str, detectable: float
) -> Iterable[str]:
    arms = plan.trial.arms
    if math.isinf(detectable) and isinstance(outcome, YesOrNo) and plan.smallest_p_value <= settings.alpha:
        yield f"No possible difference in risk reaches {settings.target:.0%} power: the trial is too small."
    elif math.isinf(detectable):
        yield (
            f"No effect reaches {settings.target:.0%} power: the design has too few allocations or units "
            f"for a test at {settings.alpha:g}. Its smallest p-value is {plan.smallest_p_value:.3g}."
        )
    if estimator != settings.estimator and plan.trial.covariates:
        yield (
            f"There are too few units for the estimator {settings.estimator!r}, so the analysis uses "
            f"{estimator!r}."
        )
    if len(arms) > 2:
        yield (
            f"This is for {arms[settings.arm]!r} against {arms[0]!r} alone, with no effect in the other arms "
            f"and no adjustment for several comparisons. Lower {arg('alpha')} to allow for them."
        )
    if isinstance(outcome, Pilot) and len(np.unique(outcome.values[outcome.observed])) == 2:
        yield (
            f"{outcome.name!r} has only two values, but the effect is added to everyone's as a constant. "
            "That is fair for a small difference in risk, and optimistic if the treated risk is nearer a "
            f"half. To simulate the events themselves, give {arg('risk')} in place of the pilot."
        )
