"""The default rule: keep each allocation's Mahalanobis distance small, and its arms' sizes close."""

import math
from functools import reduce

import numpy as np

from rerandom.engines.sequential.arithmetic import product
from rerandom.engines.sequential.arrivals import Arrivals
from rerandom.engines.sequential.biased_coin import coin_options, toss
from rerandom.engines.sequential.coins import Coins
from rerandom.engines.sequential.rule import Extension, Rule
from rerandom.engines.sequential.totals import EVERYONE, Group, Totals, group
from rerandom.engines.sequential.whitening import whitening_of

_SMALLEST_WAVE = 4  # fewer are taken one by one: assigned together, they would be too easy to guess
_ROUNDING = 1e-6


def note(totals: Totals, arrivals: Arrivals, codes: np.ndarray) -> None:
    totals.add_columns(totals.admit(totals.tamed(arrivals)), codes)
    totals.add_counts(_groups(arrivals), codes)


def extend(totals: Totals, arrivals: Arrivals, coins: Coins) -> Extension:
    columns, groups = totals.admit(totals.tamed(arrivals)), _groups(arrivals)
    if len(arrivals) > 1:
        from rerandom.engines.sequential import waves  # a single arrival need not wait for numba

        return waves.extend_by_wave(totals, columns, groups, coins)
    extension = toss(totals.setup, _scores(totals, columns[0], groups[0]), coins, totals.n_units)
    totals.add_columns(columns, extension.codes)
    totals.add_counts(groups, extension.codes)
    return extension


def _groups(arrivals: Arrivals) -> list[list[Group]]:
    """Everyone, then the stratum, then with several stratifying columns the unit's level of each."""
    groups = {}
    for values in set(arrivals.strata):
        levels = [group("level", *each) for each in enumerate(values)] if len(values) > 1 else []
        groups[values] = [EVERYONE, group("stratum", *values), *levels] if values else [EVERYONE]
    return [groups[values] for values in arrivals.strata]


def _scores(totals: Totals, columns: np.ndarray, groups: list[Group]) -> np.ndarray:
    """How far each arm is already ahead in the newcomer's direction; 0 where that is too little to matter.

    Each of its groups counts as one more dimension. An arm that leads by several units, overall or in the
    stratum, outweighs the covariates.
    """
    setup, whitening = totals.setup, whitening_of(totals)
    direction = product(whitening.metric, columns - whitening.mean)
    sizes = [totals.surplus(name) / setup.shares for name in groups]
    scores = totals.excess_along(whitening.mean, direction[:, None])[:, :, 0] / setup.shares + sum(sizes)
    # On average one newcomer moves the scores by this much, so a smaller gap cannot be closed.
    step = setup.n_arms * (whitening.dimensions + len(groups))
    scores *= _spread(scores) > step + _ROUNDING
    for name, size in zip(groups[:2], sizes, strict=False):
        scores += size * (1000 * step * (_spread(size) > setup.n_arms * _lead(totals, name) - _ROUNDING))
    return scores


def _lead(totals: Totals, name: Group) -> float:
    """For two equal arms, the difference in size that is too large: 3 at first, and 8 from 130 units on."""
    return min(max(0.7 * math.sqrt(totals.count(name)[0].sum()), 3), 8)


def _spread(scores: np.ndarray) -> np.ndarray:
    return (reduce(np.maximum, scores.T) - reduce(np.minimum, scores.T))[:, None]


RULE = Rule("sequential", coin_options, note, extend, _SMALLEST_WAVE)
