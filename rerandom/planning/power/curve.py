"""Power, by drawing from the design and running its own randomization test on simulated trials."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from rerandom.errors import InputError, arg, check_choice, messages, whole_number
from rerandom.inference.estimators import ESTIMATORS, OVER_PERIODS
from rerandom.inference.regression.adjustment import Adjustment
from rerandom.inference.simulation import MOST_PATHS, simulated_p_values
from rerandom.inference.survival.risk_sets import RiskSets
from rerandom.model.capacity import check_limit
from rerandom.model.plan import Plan
from rerandom.planning.checks import check_risk_difference, checked_levels, checked_number, refuse_idle
from rerandom.planning.outcomes import Outcome, Pilot, YesOrNoPilot
from rerandom.planning.periods import PeriodAssumptions
from rerandom.planning.power.periods import TrialOverPeriods
from rerandom.planning.precision import estimator_variance, planned_adjustment, typical_outcomes
from rerandom.planning.simulated import TimeToEvent, YesOrNo
from rerandom.runtime.progress import progress
from rerandom.runtime.seeds import generator, kernel_seeds
from rerandom.runtime.tasks import run_tasks, single_threaded_blas

# In standard errors. The far ones are for small trials, whose tests have heavy tails.
_GRID = np.array([0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 8, 12, 30])
_RISK_GRID = np.array([0, 1, 2, 2.75, 3.5, 5, 8, 30])  # fewer, since each takes a simulation of its own
_MOST_PER_SEED = 32
_SEED_CELLS, _TASK_CELLS = 2**26, 2**28  # trials × allocations × rows
_MOST_SIMULATIONS = 1_000_000
_LARGEST_LOG_RATIO = 7.0
_OF_RISKS = (YesOrNo, YesOrNoPilot)
_OF_EVENTS = (*_OF_RISKS, TimeToEvent)


@dataclass(frozen=True)
class PowerSettings:
    effects: tuple[float, ...]  # for a time to an event, the logarithms of hazard ratios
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
    analysis: str  # the estimator that there was room for, in words
    std_error: float  # of the estimate, over the design
    effects: np.ndarray  # the grid, away from 0 on the side that is tested
    powers: np.ndarray
    asked_powers: np.ndarray  # for the settings's effects
    detectable: float  # infinite if the target is out of reach
    detectable_error: float
    notices: tuple[str, ...]
    periods: PeriodAssumptions
    textbook_powers: np.ndarray | None  # over periods: for the grid, and then for the settings's effects

    @property
    def timed(self) -> bool:
        return isinstance(self.outcome, TimeToEvent)

    @property
    def compared(self) -> tuple[str, str]:
        """The reference, and the arm or treatment that has the effect."""
        names = _treatments(self.plan)
        return names[0], names[self.settings.arm]

    def shown(self, effects: np.ndarray) -> np.ndarray:
        return np.exp(effects) if self.timed else effects

    def errors(self, powers: np.ndarray) -> np.ndarray:
        """Monte Carlo standard errors. One of each outcome is added, so that none is said to be 0."""
        count = self.settings.simulations
        tempered = (powers * count + 1) / (count + 2)
        return np.sqrt(tempered * (1 - tempered) / count)


def _treatments(plan: Plan) -> tuple[str, ...]:
    return plan.trial.schedule.treatments if plan.trial.schedule else plan.trial.arms


def checked_settings(
    plan: Plan,
    effect: float | Sequence[float] | None,
    alpha: float,
    target: float,
    arm: str | None,
    alternative: str,
    estimator: str,
    simulations: int,
    hazard_ratio: float | Sequence[float] | None,
) -> PowerSettings:
    if hazard_ratio is not None:
        refuse_idle(f"cannot go with {arg('hazard_ratio')}", effect=effect)
        if plan.trial.schedule:
            refuse_idle("cannot go with periods", hazard_ratio=hazard_ratio)
        effect = hazard_ratio
    effect = effect.tolist() if isinstance(effect, np.ndarray) else effect
    arm = None if arm is None else str(arm).strip()  # as the arms' own names were
    several = isinstance(effect, Iterable) and not isinstance(effect, str)
    given = [] if effect is None else list(effect) if several else [effect]  # type: ignore[arg-type]
    if hazard_ratio is None:
        effects = tuple(
            checked_number(each, "effect", -1e100, 1e100, "in the outcome's units") for each in given
        )
    else:
        effects = tuple(
            math.log(checked_number(each, "hazard_ratio", 1e-6, 1e6, "above 0")) for each in given
        )
    alpha, target = checked_levels(alpha, target)
    others = _treatments(plan)[1:]
    check_choice("arm to set against the reference named", others[0] if arm is None else arm, others)
    check_choice("alternative", alternative, ("two-sided", "greater", "less"))
    check_choice("estimator", estimator, tuple(OVER_PERIODS if plan.trial.schedule else ESTIMATORS))
    simulations = whole_number(simulations, "simulations", 20)
    check_limit(simulations, _MOST_SIMULATIONS, "simulations", "Ask for fewer.")
    place = 1 if arm is None else _treatments(plan).index(arm)
    return PowerSettings(effects, alpha, target, place, alternative, estimator, simulations)


def power_curve(
    plan: Plan,
    outcome: Outcome | None,
    settings: PowerSettings,
    seed: str,
    periods: PeriodAssumptions | None = None,
) -> PowerCurve:
    if outcome is None:
        raise InputError(
            f"Power needs an outcome. Give a pilot, or {arg('r2')}: the share of the outcome's variance that "
            f"the covariates explain, which may be 0. For a yes-or-no outcome, give {arg('risk')}."
        )
    rng, periods = generator(seed, "power"), periods or PeriodAssumptions()
    leading = min if isinstance(outcome, TimeToEvent) else max  # hazard ratios below 1 are the usual aim
    negative = settings.alternative == "two-sided" and leading(settings.effects, default=1) < 0
    sign, textbook = -1 if negative or settings.alternative == "less" else 1, None
    with single_threaded_blas():
        if plan.trial.schedule:
            trial = TrialOverPeriods.of(plan, outcome, periods, settings.arm, settings.estimator)
            estimator, analysis, variance = settings.estimator, trial.description, trial.variance(0.0)
            grid = _grid(outcome, sign * math.sqrt(variance), settings.effects)
            effects, test = np.concatenate([grid, settings.effects]), (settings.alpha, settings.alternative)
            typical = settings.effects[0] if settings.effects else grid[grid**2 < 10 * variance][-1]
            powers = trial.simulated_powers(effects, typical, *test, settings.simulations, rng)
            textbook = trial.textbook_powers(effects, *test)
        else:
            outcomes, arms = typical_outcomes(outcome, plan, 1, rng), np.array([settings.arm])
            adjustment = planned_adjustment(plan, outcome, settings.estimator, settings.arm)
            estimator, analysis = adjustment.estimator.name, adjustment.estimator.description
            if not (variance := estimator_variance(adjustment, outcomes, arms)):
                raise InputError(
                    "The covariates or strata fit this outcome perfectly, so any effect would show."
                )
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
        analysis=analysis,
        std_error=math.sqrt(variance),
        effects=grid,
        powers=on_grid,
        asked_powers=np.where(_possible(outcome, settings.effects), powers[len(grid) :], np.nan),
        detectable=sign * middle,
        detectable_error=error,
        notices=messages(notices),
        periods=periods,
        textbook_powers=textbook,
    )


def _grid(outcome: Outcome, step: float, asked: tuple[float, ...]) -> np.ndarray:
    if isinstance(outcome, TimeToEvent):
        least, most = -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO
    elif isinstance(outcome, _OF_RISKS):
        least, most = -outcome.risk, 1 - outcome.risk
        for effect in asked if isinstance(outcome, YesOrNo) else ():  # a pilot's gets a notice
            check_risk_difference(effect, outcome.risk)
    else:
        return step * _GRID + 0.0
    return np.array(list(dict.fromkeys(np.clip(step * _RISK_GRID + 0.0, least, most))))


def _possible(outcome: Outcome, effects: tuple[float, ...]) -> list[bool]:
    return [
        not isinstance(outcome, _OF_RISKS) or -1e-9 <= outcome.risk + each <= 1 + 1e-9 for each in effects
    ]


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
    if isinstance(outcome, _OF_RISKS):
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
    listed, drawn = adjustment.study.allocations, []
    sample = outcome.scores if isinstance(outcome, _OF_EVENTS) else outcome.sample
    for count, seed in batches:
        rng = np.random.default_rng(seed)
        drawn.append((rng.choice(len(listed), count, p=listed.probabilities), sample(count, rng)))
    positions, values = map(np.concatenate, zip(*drawn, strict=True))
    if not isinstance(outcome, _OF_EVENTS):
        return (
            simulated_p_values(adjustment, positions, values, effects, settings.alternative) <= settings.alpha
        )
    arms = adjustment.study.treatments(positions)
    if isinstance(outcome, TimeToEvent):
        # With a third arm, the drawn allocation's scores stand for those of every allocation.
        untreated, compared, end = outcome.times(values), np.isin(arms, (0, settings.arm)), outcome.follow_up
        seen = [
            RiskSets.of(np.minimum(times, end), times < end).log_rank_scores(among * 1.0)
            for each in effects
            for times, among in zip(untreated / np.exp(each * (arms == settings.arm)), compared, strict=True)
        ]
    else:
        seen = [values < np.where(arms == settings.arm, each, effects[0]) for each in effects[1:]]
    outcomes = np.vstack(seen)
    repeated = np.resize(positions, len(outcomes))
    p_values = simulated_p_values(adjustment, repeated, outcomes, alternative=settings.alternative)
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
    arms = _treatments(plan)
    if math.isinf(detectable) and isinstance(outcome, _OF_EVENTS) and plan.smallest_p_value <= settings.alpha:
        measure = "hazard ratio" if isinstance(outcome, TimeToEvent) else "difference in risk"
        yield f"No possible {measure} reaches {settings.target:.0%} power: the trial is too small."
    elif math.isinf(detectable):
        yield (
            f"No effect reaches {settings.target:.0%} power: the trial or its list is too small "
            f"for a test at {settings.alpha:g}. Its smallest p-value is {plan.smallest_p_value:.3g}."
        )
    if estimator != settings.estimator and plan.trial.covariates:
        yield (
            f"The trial is too small for the estimator {settings.estimator!r}, so the analysis uses "
            f"{estimator!r}."
        )
    if len(arms) > 2:
        yield (
            f"This is for {arms[settings.arm]!r} against {arms[0]!r} alone, with no effect in the other arms "
            f"and no adjustment for several comparisons. Lower {arg('alpha')} to allow for them."
        )
    if isinstance(outcome, YesOrNoPilot):
        if not all(_possible(outcome, settings.effects)):
            yield (
                f"{outcome.name!r} has a risk of {outcome.risk:.3g}, so an effect must be from "
                f"{-outcome.risk:.3g} to {1 - outcome.risk:.3g}. Any other is impossible, and is given no "
                "power. Write 5 percentage points as 0.05."
            )
    elif isinstance(outcome, Pilot) and len(np.unique(outcome.values[outcome.observed])) == 2:
        yield (
            f"{outcome.name!r} has only two values, but the effect is added to everyone's as a constant. If "
            "it is a yes or no, that gives the wrong power: code it as 1 and 0."
        )
