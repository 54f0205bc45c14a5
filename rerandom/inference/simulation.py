"""The default analysis's p-values for many simulated trials at once, as a power calculation needs them."""

from dataclasses import replace

import numpy as np

from rerandom.inference.randomization.p_values import p_values, tails_of
from rerandom.inference.regression.adjustment import Adjustment, choose_adjustment
from rerandom.inference.regression.covariates import covariate_matrix
from rerandom.inference.regression.effect_paths import EffectPaths, fit_paths
from rerandom.inference.study import Study, pair
from rerandom.model.plan import Plan
from rerandom.model.trial import Trial
from rerandom.runtime.progress import progress

MOST_PATHS = 96  # in one fit: fewer repeat the regression's own work, and more overflow the cache
_MOST_CELLS = 2**22
_CACHED_CELLS = 2**15


def default_adjustment(
    plan: Plan, observed: np.ndarray, estimator: str, arm: int = 1, people: Trial | None = None
) -> Adjustment:
    """The regression that `Allocation.analyze` runs for `arm`, on the design's own covariates.

    `people` has a row for each person in the design's clusters, if the design does not list them itself.
    """
    people = people or plan.trial
    study = replace(Study.of_plan(plan), unit_of_row=people.unit_of_row)
    covariates = covariate_matrix(people.covariates, people.n_rows)
    return choose_adjustment(study, covariates, observed, estimator, pair(study.n_arms, arm), to_balance=True)


def simulated_p_values(
    adjustment: Adjustment,
    positions: np.ndarray,
    baselines: np.ndarray,
    effects: np.ndarray | None = None,
    alternative: str = "two-sided",
) -> np.ndarray:
    """Trials × effects: the p-value that `Allocation.analyze` gives for an arm against the reference.

    Trial t drew allocation `positions[t]`. Its outcomes are `baselines[t]` (one for each row), plus the
    effect in the rows that got the arm. Time grows with allocations × rows × trials, and barely with effects.
    Without `effects`, the outcomes are tested as they are, in half the time.
    """
    study, listed, positions = adjustment.study, adjustment.study.allocations, np.asarray(positions)
    rows, tails = adjustment.rows, tails_of(alternative, adjustment.symmetric)
    # A mirror image has the same statistic but for its sign, so a test of its size needs only one of them.
    every = 2 if listed.rotations == 2 and tails == ("two-sided",) else 1
    if every == 2:
        adjustment = replace(adjustment, study=replace(study, allocations=listed.stored()))
    chances = adjustment.study.allocations.probabilities

    def tested(paths: EffectPaths, effect: float, trials: np.ndarray) -> np.ndarray:
        statistics = _statistics(paths, effect)[:, : len(trials)]
        own = statistics[positions[trials] // every, np.arange(len(trials))]
        return p_values(statistics, own, chances, tails)

    found = np.empty((len(positions), 1 if effects is None else len(effects)))
    most = int(np.clip(_MOST_CELLS // max(len(rows), len(listed)), 1, MOST_PATHS)) * (1 + (effects is None))
    with progress("Simulating", len(positions)) as advance:
        for trials in np.array_split(np.arange(len(positions)), -(-len(positions) // most)):
            u = baselines[trials][:, rows].T
            if effects is None:  # a path has room for two outcomes
                half = (len(trials) + 1) // 2
                paths = fit_paths(adjustment, u[:, :half], np.roll(u, -half, 1)[:, :half])
                second = EffectPaths(paths.estimates[::-1], paths.variances[::-1], paths.noise[::-1])
                found[trials, 0] = *tested(paths, 0, trials[:half]), *tested(second, 0, trials[half:])
            else:
                treated = study.treatments(positions[trials])[:, rows] == adjustment.contrast.argmax()
                paths = fit_paths(adjustment, u, treated.T)
                found[trials] = np.transpose([tested(paths, effect, trials) for effect in effects])
            advance(len(trials))
    return found


def _statistics(paths: EffectPaths, effect: float) -> np.ndarray:
    """A few allocations at a time, so that the arithmetic stays in the cache."""
    _, count, width = paths.estimates.shape
    step = max(1, _CACHED_CELLS // width)
    return np.concatenate([paths.at(slice(at, at + step)).statistic(effect) for at in range(0, count, step)])
