"""From a nearly optimal interior point to an optimal vertex, by the bounded simplex method.

A vertex has exact zeros, no more probabilities between their bounds than there are independent rows, and
marginals that are right to rounding.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from rerandom.engines.kernels.pivoting import express, pivot
from rerandom.engines.lp.interior import InteriorPoint, Programme
from rerandom.runtime.compiled import kernel

_LEEWAY = 1e-14  # a basic value may overstep its bound by this, in return for a firmer pivot
_SMALLEST_PIVOT = 1e-9
_ROUNDING = 1e-13


class Simplex(NamedTuple):
    matrix: np.ndarray  # variables × rows: the candidates, then each row's shortfall and excess
    prices: np.ndarray
    ceilings: np.ndarray
    values: np.ndarray
    basis: np.ndarray
    inverse: np.ndarray  # of the basis, transposed


@kernel
def _push(simplex: Simplex, entering: np.ndarray, tolerance: float) -> None:
    """Move each entering variable the cheaper way, until it meets a bound or takes a place in the basis."""
    matrix, prices, ceilings, values, basis, inverse = simplex
    coordinates = np.empty(len(basis))
    for variable in entering:
        express(inverse, matrix[variable], coordinates)
        reduced = prices[variable]
        for place in range(len(basis)):
            reduced -= prices[basis[place]] * coordinates[place]
        below, above = values[variable], ceilings[variable] - values[variable]
        rising = reduced < 0 if abs(reduced) > tolerance else above < below
        sign, own = (1.0, above) if rising else (-1.0, below)
        if own <= 0:
            continue
        # Harris's ratio test: among the variables that block at nearly the same step, the firmest pivot.
        limit, step, leaving, firmest = own, own, -1, 0.0
        for choosing in range(2):
            for place in range(len(basis)):
                slope, held = sign * coordinates[place], basis[place]
                if abs(slope) > _SMALLEST_PIVOT:
                    room = max(0.0, values[held] if slope > 0 else ceilings[held] - values[held])
                    if not choosing:
                        limit = min(limit, (room + _LEEWAY) / abs(slope))
                    elif limit < own and room / abs(slope) <= limit and abs(slope) > firmest:
                        step, leaving, firmest = room / abs(slope), place, abs(slope)
        for place in range(len(basis)):
            values[basis[place]] -= sign * step * coordinates[place]
        if leaving < 0:
            values[variable] = ceilings[variable] if rising else 0.0
        else:
            values[variable] += sign * step
            values[basis[leaving]] = 0.0 if sign * coordinates[leaving] > 0 else ceilings[basis[leaving]]
            pivot(inverse, coordinates, leaving)
            basis[leaving] = variable


def nearest_vertex(
    programme: Programme, start: InteriorPoint, price: float, check: Callable[[], None]
) -> np.ndarray:
    """The probabilities at a vertex of the elastic programme that costs no more than `start`."""
    columns, costs, target, cap = programme
    n, m = len(columns), len(target) + 1
    ceiling = 2.0 if cap is None else cap
    matrix = np.zeros((n + 2 * m, m), dtype=np.int8)
    matrix[:n, :-1], matrix[:n, -1] = columns, 1
    matrix[n + np.arange(m), np.arange(m)], matrix[n + m + np.arange(m), np.arange(m)] = 1, -1
    dense, wanted = matrix.astype(float), np.append(target, 1.0)
    slack_prices = np.append(np.full(m - 1, price), 2 * price * m + np.abs(costs).max())
    prices = np.concatenate([costs, slack_prices, slack_prices])
    ceilings = np.concatenate([np.full(n, ceiling), np.full(2 * m, 2.0 * m)])

    chances = np.clip(start.probabilities, 0, ceiling)
    freedom = np.minimum(chances, ceiling - chances)
    # Whatever is all but at a bound goes there at once. The slacks take up the difference.
    chances = np.where(freedom > 1e-10, chances, np.where(chances > ceiling / 2, ceiling, 0.0))
    shortfall = wanted - chances @ dense[:n]
    values = np.concatenate([chances, np.maximum(shortfall, 0), np.maximum(-shortfall, 0)])

    freest = np.argsort(-freedom, kind="stable")[: 2 * m]
    offered = np.concatenate([freest, n + np.arange(m) + m * (shortfall < 0)])
    weights = np.concatenate([freedom[freest], np.abs(shortfall)]).clip(1e-9)
    swaps = scipy.linalg.lapack.dgetrf(dense[offered] * weights[:, None])[1]
    for place, other in enumerate(swaps):
        offered[place], offered[other] = offered[other], offered[place]
    basis = offered[:m].copy()
    inverse = np.ascontiguousarray(scipy.linalg.inv(dense[basis], check_finite=False))

    simplex, tolerance = Simplex(matrix, prices, ceilings, values, basis, inverse), 1e-9 + 1e-13 * price
    between = np.setdiff1d(np.flatnonzero((values > 0) & (values < ceilings)), basis)
    for some in np.array_split(between, 1 + len(between) * m**2 // 10**8):
        check()
        _push(simplex, some, tolerance)
    for turn in range(50 * m):
        check()
        # Once the slacks are gone the cost is the interior point's or better; degenerate pivots add little.
        if values[n:].max() < _ROUNDING and (turn >= 20 or values[basis].min() < _ROUNDING):
            break
        reduced = prices - dense @ (inverse @ prices[basis])
        gains = np.where(values > 0, reduced, -reduced)
        gains[basis] = 0
        best = np.argsort(-gains, kind="stable")[:8]
        if gains[best[0]] <= tolerance:
            break
        _push(simplex, best[gains[best] > tolerance], tolerance)
    for _ in range(2):
        values[basis] += (wanted - values @ dense) @ inverse
    return np.where(values[:n] < _ROUNDING, 0.0, np.minimum(values[:n], ceiling))
