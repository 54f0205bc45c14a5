"""The kernel that exchanges a wave's arms. Every move keeps each unit's share across its orbit.

It has no `fastmath`, so it rounds alike on every machine.
"""

from typing import NamedTuple

import numpy as np

from rerandom.engines.kernels.random_bits import below
from rerandom.runtime.compiled import inner_kernel, kernel

_NEVER = np.float32(1e30)


class Stage(NamedTuple):
    """What every orbit shares, in units of the temperature.

    Rows are padded with zeros, so that loops vectorize. To move alone is to exchange with the first of those.
    """

    products: np.ndarray  # the recent units and then the newcomers × newcomers: how alike they are
    gaps: np.ndarray  # newcomers × newcomers: half their squared distance
    weights: np.ndarray  # of the two layers of `Orbits.past`
    costs: np.ndarray  # 1 over each arm's share
    noise: np.ndarray  # minus Gumbel variates: the least of energy + noise is a draw from Gibbs's law
    per_orbit: int
    sweeps: int


class Orbits(NamedTuple):
    """The first axis is the stored allocations, of which an orbit has one, or else the ratio's sum."""

    codes: np.ndarray  # × the recent units and then the newcomers
    past: np.ndarray  # × (covariates, groups) × arms × newcomers: the arm's excess in the unit's direction
    follows: np.ndarray  # whether it heeds its past
    states: np.ndarray  # × 1: an orbit's random state is that of its first


class _Work(NamedTuple):
    ahead: np.ndarray  # an orbit's allocations × arms × newcomers: the arm's excess, times its cost
    barred: np.ndarray  # the same shape: 0 for those who are in the arm
    energies: np.ndarray  # of an exchange with each partner


def swept(stage: Stage, orbits: Orbits) -> np.ndarray:
    """The codes, once each newcomer has had its turns to stay, or to exchange arms with a partner."""
    codes = orbits.codes.copy()
    _sweep(stage, orbits._replace(codes=codes, states=orbits.states.copy()))
    return codes


@kernel
def _sweep(stage: Stage, orbits: Orbits) -> None:
    (n_units, width), per_orbit = stage.gaps.shape, stage.per_orbit
    barred = np.full((per_orbit, len(stage.costs), width), _NEVER)
    barred[:, :, n_units] = 0
    work = _Work(np.zeros_like(barred), barred, np.zeros(width, np.float32))
    for first in range(0, len(orbits.codes), per_orbit):
        for member in range(per_orbit):
            _begin(stage, orbits, first + member, work.ahead[member], barred[member], work.energies)
        _exchange(stage, orbits.codes[first : first + per_orbit, -n_units:], work, orbits.states[first])


@inner_kernel
def _begin(
    stage: Stage, orbits: Orbits, stored: int, ahead: np.ndarray, barred: np.ndarray, everyone: np.ndarray
) -> None:
    codes, n_units, follows = orbits.codes[stored], len(stage.gaps), orbits.follows[stored]
    n_recent, weights = len(codes) - n_units, stage.weights
    ahead[:], everyone[:] = 0, 0
    for unit in range(0 if follows else n_recent, len(codes)):
        _shift(ahead[codes[unit]], stage.products[unit], np.float32(1))
    for arm in range(len(ahead)):
        _shift(everyone, ahead[arm], np.float32(1))
    for arm, cost in enumerate(stage.costs):
        for layer in range(len(weights) if follows else 0):
            _shift(ahead[arm, :n_units], orbits.past[stored, layer, arm], weights[layer])
        for unit in range(n_units):
            ahead[arm, unit] = ahead[arm, unit] * cost - everyone[unit]
            barred[arm, unit] = 0 if codes[n_recent + unit] == arm else _NEVER


@inner_kernel
def _exchange(stage: Stage, codes: np.ndarray, work: _Work, state: np.ndarray) -> None:
    """A unit goes from `old` to `new` in allocation `one`, and back in `two` if the orbit has several."""
    (n_units, width), (per_orbit, n_arms, _), energies = stage.gaps.shape, work.ahead.shape, work.energies
    for _ in range(stage.sweeps):
        for unit in range(n_units):
            one = two = below(state, per_orbit) if per_orbit > 1 else 0
            old = int(np.int64(codes[one, unit]))
            new = (old + 1 + below(state, n_arms - 1)) % n_arms if n_arms > 2 else 1 - old
            while per_orbit > 1 and codes[two, unit] != new:
                two = below(state, per_orbit)
            noise = stage.noise[below(state, len(stage.noise) - width) :]
            least, partner = noise[width], -1
            if one != two:
                _energies(stage, work, (two, unit, new, old), noise, least)
                noise = energies
            if not _energies(stage, work, (one, unit, old, new), noise, least):
                continue
            for other in range(n_units + 1):
                if energies[other] < least:
                    least, partner = energies[other], other
            for turn in range(2 if one == two else 4):
                member, who = (one if turn < 2 else two), (partner if turn % 2 else unit)
                if who < n_units:
                    leaves = int(np.int64(codes[member, who]))
                    codes[member, who] = joins = old + new - leaves
                    work.barred[member, leaves, who], work.barred[member, joins, who] = _NEVER, 0
                    products = stage.products[len(stage.products) - n_units + who]
                    _shift(work.ahead[member, leaves], products, -stage.costs[leaves])
                    _shift(work.ahead[member, joins], products, stage.costs[joins])


@inner_kernel(forceinline=True)
def _energies(
    stage: Stage, work: _Work, move: tuple[int, int, int, int], base: np.ndarray, least: np.float32
) -> bool:
    """`base`, and what an exchange with each partner adds to the imbalance. Is any below `least`?"""
    member, unit, old, new = move
    leaving, joining, barred = work.ahead[member, old], work.ahead[member, new], work.barred[member, new]
    own, cost, gaps = joining[unit] - leaving[unit], stage.costs[old] + stage.costs[new], stage.gaps[unit]
    found = False
    for other in range(len(gaps)):
        energy = base[other] + barred[other] + (own + leaving[other] - joining[other] + cost * gaps[other])
        work.energies[other] = energy
        found |= energy < least
    return found


@inner_kernel(forceinline=True)
def _shift(ahead: np.ndarray, products: np.ndarray, amount: np.float32) -> None:
    for other in range(len(ahead)):
        ahead[other] += amount * products[other]
