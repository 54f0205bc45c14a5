"""A two-arm trial with a probability for each unit: the guided search under a cap."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rerandom.engines.columns.guided import guided_design
from rerandom.engines.columns.problem import LimitsUnattainable, Problem, SearchResult, with_whole_sum
from rerandom.engines.columns.stopping import Rules, Stop

_EFFORT = 0.75  # a trial's share of the budget that a sampling design gets


def per_unit_design(
    features: np.ndarray,
    pi: np.ndarray,
    strata: np.ndarray,
    size: int,
    rng: np.random.Generator,
    effort: float,
    admissible: Callable[[np.ndarray], np.ndarray] | None = None,
) -> SearchResult:
    """A design of low mean ‖featuresᵀ(s − π)‖², with marginals π and no probability above 1 / size.

    π is strictly between 0 and 1. Each stratum, and the whole trial, gets the floor or ceiling of its Σπ.
    Raises CapUnattainable or LimitsUnattainable, which carry what was within reach.
    """
    n_units = len(pi)
    strata = np.unique(strata, return_inverse=True)[1].astype(np.int64)
    pi, whole = _without_rounding_errors(pi, strata)
    if not whole:
        # A phantom unit is treated whenever the trial takes the floor. Among strata, it has one of its own.
        pi = np.append(pi, np.ceil(pi.sum()) - pi.sum())
        strata = np.append(strata, strata.max() + strata.any())
        features = np.vstack([features, np.zeros(features.shape[1])])
    real = None if admissible is None else lambda samples: admissible(samples[:, :n_units])
    problem = Problem(features, pi, strata, size, admissible=real)
    try:
        found = guided_design(problem, rng, Rules(), effort * _EFFORT)
    except LimitsUnattainable as failure:
        raise replace(failure, samples=failure.samples[:, :n_units]) from None
    if found.stopped_by == Stop.INTERRUPT:  # a trial's design must follow from its seed
        raise KeyboardInterrupt
    return replace(found, design=replace(found.design, samples=found.design.samples[:, :n_units].copy()))


def _without_rounding_errors(pi: np.ndarray, strata: np.ndarray) -> tuple[np.ndarray, bool]:
    """Make exact each sum that is whole but for rounding, and say whether the total is whole."""
    pi, fractional = np.array(pi, dtype=float), np.zeros(len(pi), dtype=bool)
    for stratum in range(strata.max() + 1):
        members = strata == stratum
        exact = with_whole_sum(pi[members])
        if exact is None:
            fractional |= members
        else:
            pi[members] = exact
    exact = with_whole_sum(pi[fractional])
    if exact is not None:
        pi[fractional] = exact
    return pi, exact is not None
