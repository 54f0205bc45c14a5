"""Local search: mutate each orbit by a few random swaps, then descend through random windows."""

import math
from typing import NamedTuple

import numpy as np

from rerandom.engines.balance.measure import arm_totals
from rerandom.engines.balance.quotas import Quotas, Strata
from rerandom.engines.kernels.lanes import WIDTH
from rerandom.engines.kernels.random_bits import below, uniform
from rerandom.engines.orbits.moves import SwapKind, across_strata, make_move, two_swaps, within_stratum
from rerandom.engines.orbits.windows import Scan, Table, Window, descend, workspace
from rerandom.runtime.compiled import inner_kernel, kernel

_SMALL_STRATUM = 16  # units to an arm; a smaller stratum cannot fill enough of a window
_CUT_SHORT = 0.25  # what a window counts for if its stratum had more to give
_LARGEST_ROUNDED_STRATUM = 256  # in a larger one, which way it was rounded hardly matters


class Work(NamedTuple):
    mutations: int  # random swaps before the descent
    windows: int  # the most to scan
    patience: int  # stop after this many in a row without a gain


class _Search(NamedTuple):
    features: np.ndarray
    strata: Strata
    rounded: np.ndarray  # the strata whose counts could have been rounded another way
    arm_weights: np.ndarray
    swaps_per_stratum: int
    work: Work


def improve(
    orbits: np.ndarray,
    features: np.ndarray,
    quotas: Quotas,
    work: Work,
    seeds: np.ndarray,
    table: Table | None = None,
) -> np.ndarray:
    """Rebalance orbits × members × units in place. Returns the arms' totals of the centred features."""
    totals, n_features = arm_totals(orbits, features, quotas.n_arms), features.shape[1]
    uneven = (quotas.sizes % quotas.orbit_size > 0) & (quotas.sizes <= _LARGEST_ROUNDED_STRATUM)
    rounded, most = np.flatnonzero(uneven & (uneven.sum() > 1)), _swaps_per_stratum(quotas, n_features)
    search = _Search(features, quotas.strata, rounded, 1 / quotas.ratio, most, work)
    _improve(orbits, totals, search, seeds.reshape(-1, 1).copy(), table, *workspace(n_features))
    return totals


def _swaps_per_stratum(quotas: Quotas, n_features: int) -> int:
    """The most that one window may take from one stratum: about a sixth of a whole descent.

    A stratum left to correct the whole trial's imbalance would be worse balanced than by chance.
    """
    if len(quotas.sizes) == 1:
        return WIDTH
    return min(WIDTH, max(1, math.isqrt(quotas.n_units * n_features) // 64))


@kernel(allocates=False)
def _improve(
    orbits: np.ndarray,
    all_totals: np.ndarray,
    search: _Search,
    states: np.ndarray,
    table: Table | None,
    window: Window,
    scan: Scan,
) -> None:
    features, strata, rounded, arm_weights, swaps_per_stratum, work = search
    moves, lengths, _, taken = window
    n_arms, n_strata, n_units = len(arm_weights), len(strata.floors), len(strata.units)
    across_share = min(0.5, 0.02 + len(rounded) / n_units) if len(rounded) else 0.0
    for number in range(len(orbits)):
        orbit, totals, state = orbits[number], all_totals[number], states[number]
        idle, done = 0, 0.0
        while done < work.mutations + work.windows:
            kind = _random_kind(len(orbit), n_arms, state)
            stratum = _stratum_at(strata.starts, below(state, n_units))
            units = strata.units[strata.starts[stratum] : strata.starts[stratum + 1]]
            most, mutating = WIDTH, done < work.mutations
            if uniform(state) < across_share:
                across_strata(orbit, kind, strata, rounded, window, state)
            elif n_strata > 1 and 1 < len(units) < _SMALL_STRATUM * n_arms and uniform(state) < 0.8:
                two_swaps(orbit, kind, strata, window, state)
            else:
                within_stratum(orbit, kind, units, window, state)
                most = swaps_per_stratum
            if lengths[0] == 0 or lengths[1] == 0:
                n_taken = 0
            elif mutating:
                n_taken, taken[0, 0], taken[0, 1] = 1, below(state, lengths[0]), below(state, lengths[1])
            else:
                _imbalance(totals, kind, arm_weights, scan.imbalance)
                n_taken = descend(features, table, window, scan, most)
            for pair in range(n_taken):
                for side in range(2):
                    make_move(orbit, totals, features, kind, moves[side, taken[pair, side]])
            idle = 0 if n_taken or mutating else idle + 1
            done += _CUT_SHORT if n_taken == most < WIDTH and not mutating else 1
            if idle >= work.patience:
                break


@inner_kernel
def _random_kind(n_members: int, n_arms: int, state: np.ndarray) -> SwapKind:
    member = below(state, n_members)
    other_member = (member + 1 + below(state, n_members - 1)) % n_members
    arm = below(state, n_arms)
    return SwapKind(member, other_member, arm, (arm + 1 + below(state, n_arms - 1)) % n_arms)


@inner_kernel
def _stratum_at(starts: np.ndarray, place: int) -> int:
    low, high = 0, len(starts) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if starts[middle] <= place else (low, middle)
    return low


@inner_kernel
def _imbalance(totals: np.ndarray, kind: SwapKind, arm_weights: np.ndarray, imbalance: np.ndarray) -> None:
    """The r for which the orbit's cost, Σ ‖total‖² / share, rises and falls with ‖r + change‖²."""
    member, other_member, arm, other_arm = kind
    weight = arm_weights[arm] / (arm_weights[arm] + arm_weights[other_arm])
    for feature in range(len(imbalance)):
        gap = weight * totals[member, arm, feature] - (1 - weight) * totals[member, other_arm, feature]
        if member != other_member:
            opposite = weight * totals[other_member, arm, feature]
            gap = (gap - opposite + (1 - weight) * totals[other_member, other_arm, feature]) / 2
        imbalance[feature] = gap
