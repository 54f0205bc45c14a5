"""The cube method's random walk (Deville and Tillé 2004; the fast flight of Chauvet and Tillé 2006).

The walk holds a basis of at most q undecided units. Each added unit gives one direction that keeps the
balance, found from the basis's inverse in q² steps rather than by a fresh elimination in q³.
"""

from typing import NamedTuple

import numpy as np

from rerandom.engines.kernels.pivoting import express, pivot
from rerandom.engines.kernels.random_bits import shuffle, uniform
from rerandom.runtime.compiled import inner_kernel, kernel

_VACANT, _DROPPED = -1, -2  # a place in the basis without a unit; one whose equation was given up
_DECIDED = 1e-11
_NEGLIGIBLE = 1e-6  # a smaller pivot would cost more accuracy than ignoring it does
_SHAKY = 1e-2  # a pivot under this, or over its reciprocal, has the inverse rebuilt
_LARGEST_DRIFT = 1e-4


class _Walk(NamedTuple):
    balancing: np.ndarray  # units × equations
    values: np.ndarray  # each unit's chance, as it now stands
    basis: np.ndarray  # units
    inverse: np.ndarray
    coordinates: np.ndarray  # of one column in the basis
    state: np.ndarray


@inner_kernel
def _move(walk: _Walk, unit: int) -> None:
    """Go to one end or the other of the balanced segment, with the odds that keep every mean."""
    values, basis, coordinates = walk.values, walk.basis, walk.coordinates
    up, down = 1.0 - values[unit], values[unit]
    for place in range(len(basis)):
        slope = coordinates[place]
        if basis[place] >= 0 and slope != 0:
            to_zero, to_one = values[basis[place]] / slope, (values[basis[place]] - 1.0) / slope
            up, down = min(up, max(to_zero, to_one)), min(down, -min(to_zero, to_one))
    step = up if uniform(walk.state) * (up + down) < down else -down
    values[unit] = _settled(values[unit] + step)
    for place in range(len(basis)):
        if basis[place] >= 0:
            value = _settled(values[basis[place]] - step * coordinates[place])
            values[basis[place]] = value
            if value == 0 or value == 1:
                basis[place] = _VACANT


@kernel(inline="always")
def _settled(value: float) -> float:
    return 0.0 if value < _DECIDED else 1.0 if value > 1 - _DECIDED else value


@kernel(inline="always")
def _firmest(basis: np.ndarray, coordinates: np.ndarray, vacant: bool) -> int:
    """The vacant (or else the occupied) place with the largest coordinate; −1 if all are negligible."""
    found, largest = -1, _NEGLIGIBLE
    for place in range(len(basis)):
        if (basis[place] == _VACANT if vacant else basis[place] >= 0) and abs(coordinates[place]) > largest:
            found, largest = place, abs(coordinates[place])
    return found


@inner_kernel
def _admit(walk: _Walk, unit: int) -> bool:
    """Walk until the unit is decided or has a place in the basis. True if that took a shaky pivot."""
    basis, inverse, coordinates = walk.basis, walk.inverse, walk.coordinates
    express(inverse, walk.balancing[unit], coordinates)
    while 0 < walk.values[unit] < 1:
        place = _firmest(basis, coordinates, True)
        if place >= 0:
            pivot(inverse, coordinates, place)
            basis[place] = unit
            return not _SHAKY < abs(coordinates[place]) < 1 / _SHAKY
        _move(walk, unit)
    return False


@kernel
def _rebuild(walk: _Walk, n_kept: int) -> bool:
    """Start the inverse afresh for the first `n_kept` equations, with the same units. True if still shaky."""
    basis, held, shaky = walk.basis, walk.basis.copy(), False
    for place in range(len(basis)):
        basis[place] = _VACANT if place < n_kept else _DROPPED
        for other in range(len(basis)):
            walk.inverse[place, other] = 1.0 if place == other else 0.0
    for unit in held:
        if unit >= 0:
            shaky |= _admit(walk, unit)
    return shaky


@kernel
def _land(walk: _Walk, pi: np.ndarray) -> None:
    """Drop the equations one by one, from the last, until every unit is decided."""
    balancing, values, basis, inverse, coordinates, state = walk
    n_units, n_equations = balancing.shape
    drift, counted, shaky = np.zeros(n_equations), pi.copy(), True
    for equation in range(n_equations - 1, -1, -1):
        if shaky:
            shaky = _rebuild(walk, equation + 1)
        # Take out what rounding has added to the remaining equations, lest it change a count.
        for unit in range(n_units):
            if values[unit] != counted[unit]:
                for kept in range(equation + 1):
                    drift[kept] += (values[unit] - counted[unit]) * balancing[unit, kept]
                counted[unit] = values[unit]
        express(inverse, drift[: equation + 1], coordinates)
        largest = _firmest(basis, coordinates, False)
        slight = largest < 0 or abs(coordinates[largest]) < _LARGEST_DRIFT
        for place in range(n_equations):
            if basis[place] >= 0 and slight:
                value = _settled(values[basis[place]] - coordinates[place])
                values[basis[place]] = value
                if value == 0 or value == 1:
                    basis[place] = _VACANT

        # To drop an equation is to give its slack a place in the basis, which may displace a unit.
        for place in range(n_equations):
            coordinates[place] = inverse[equation, place]
        place = _firmest(basis, coordinates, True)
        if place < 0:
            place = _firmest(basis, coordinates, False)
        if place >= 0:
            displaced, basis[place] = basis[place], _DROPPED
            pivot(inverse, coordinates, place)
            shaky |= not _SHAKY < abs(coordinates[place]) < 1 / _SHAKY
            if displaced >= 0:
                shaky |= _admit(walk, displaced)
    for left in basis:  # empty by now, unless rounding hid a pivot
        if left >= 0:
            values[left] = 1.0 if uniform(state) < values[left] else 0.0


@kernel
def cube_walks(balancing: np.ndarray, pi: np.ndarray, seeds: np.ndarray, land: bool) -> np.ndarray:
    """For each seed, the vertex that the flight reaches, or with `land` the sample after it."""
    n_units, n_equations = balancing.shape
    ends = np.empty((len(seeds), n_units))
    state = np.empty(1, np.uint64)
    order = np.empty(n_units, np.int64)
    basis = np.empty(n_equations, np.int64)
    inverse, coordinates = np.empty((n_equations, n_equations)), np.empty(n_equations)
    stretch = 64 + 8 * n_equations  # the inverse is rebuilt this often, before rounding can build up
    for draw in range(len(seeds)):
        state[0], values, shaky = seeds[draw], ends[draw], False
        walk = _Walk(balancing, values, basis, inverse, coordinates, state)
        for unit in range(n_units):
            values[unit], order[unit] = pi[unit], unit
        shuffle(state, order)
        for place in range(n_equations):
            basis[place] = _VACANT
        for position in range(n_units):
            if shaky or position % stretch == 0:
                shaky = _rebuild(walk, n_equations)
            shaky |= _admit(walk, order[position])
        if land:
            _land(walk, pi)
    return ends
