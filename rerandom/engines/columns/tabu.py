"""Offspring for the guided search: a tabu walk by swaps on c(s) − y·s, where y are the programme's duals.

With r = Qᵀ(s − π) and slopes h = 2 Q r − y, moving i out and j in changes that by h[j] − h[i] + ‖qⱼ − qᵢ‖².
The last term is tabulated, so that a swap is priced by one addition. Going on past the first local optimum
meets another every few steps, where a fresh descent would take dozens.

For some steps at a time, the walk swaps only within a window, whose table fits in the fastest cache. The
window favours units with a near neighbour or a helpful slope, since they make most of the good swaps.
"""

from typing import NamedTuple

import numpy as np
import scipy

from rerandom.engines.columns.problem import Problem
from rerandom.engines.kernels.lanes import WIDTH, aligned_rows, first_least, load, minimum, spread, store
from rerandom.engines.kernels.random_bits import below, shuffle, uniform
from rerandom.runtime.compiled import REORDERED, inner_kernel, kernel

_OUT, _IN = 0, 1  # a window's sides: its columns may join the sample, and its rows may leave
_BARRED = np.float32(1e30)
_LONGEST_TENURE = 8
_ISOLATION = 6  # what the distance to a unit's nearest partner counts for, against its slope
_FIRST_WINDOW, _LONGEST_WINDOW = 8, 24  # in steps; those chosen far from balance are soon out of date


class SwapTables(NamedTuple):
    """What the walks need to know of a problem, in the form that they read fastest."""

    points: np.ndarray  # units × features, float32
    axes: np.ndarray  # the same, transposed
    centre: np.ndarray  # axes @ π
    distances: np.ndarray  # units × units: ‖qⱼ − qᵢ‖², or barred
    handicaps: np.ndarray  # for a place in a window
    strata: np.ndarray  # each unit's code
    fewest: np.ndarray  # members that each stratum must have
    most: np.ndarray  # and may have
    keys: np.ndarray  # uint64 for each unit; a sample is known by the sum of its members' keys


class Walks(NamedTuple):
    starts: np.ndarray  # walks × units
    seeds: np.ndarray
    kicks: np.ndarray  # each walk opens with this many swaps whose leaver is taken at random
    duals: np.ndarray  # walks × units, float32: each has its own y


class _Walker(NamedTuple):
    sample: np.ndarray
    order: np.ndarray  # of the units, in which they are dealt to a window's places
    free_at: np.ndarray  # the step from which each unit may move again
    slopes: np.ndarray  # h, when the window was opened
    gap: np.ndarray  # r
    counts: np.ndarray  # members in each stratum
    state: np.ndarray


class _Window(NamedTuple):
    units: np.ndarray  # sides × WIDTH
    free_at: np.ndarray
    strata: np.ndarray  # float32, as is all that follows
    bars: np.ndarray  # 0 if the unit's stratum may gain or lose it
    slopes: np.ndarray  # h for the columns, and −h for the rows
    scores: np.ndarray  # the same with tabu units barred; a third row holds the columns' minima
    pairs: np.ndarray  # rows × columns: the distances


def swap_tables(problem: Problem) -> SwapTables:
    # The sample size is fixed, so centring changes no cost. It keeps single precision accurate.
    points = (problem.features - problem.features.mean(axis=0)).astype(np.float32, order="C")
    distances = scipy.spatial.distance.cdist(points, points, "sqeuclidean").astype(np.float32)
    distances[distances == 0] = _BARRED  # else a walk would stand still, swapping identical units
    strata, loose = problem.strata.astype(np.uint32), np.less(*problem.quotas)[problem.strata]
    partners = (strata[:, None] == strata) | np.outer(loose, loose)
    handicaps = _ISOLATION * distances.min(axis=1, where=partners, initial=_BARRED)
    geometry = points, points.T.copy(), problem.pi @ points, distances, handicaps
    return SwapTables(*geometry, strata, *problem.quotas, problem.keys)


def tabu_walks(tables: SwapTables, walks: Walks, steps: int, known: np.ndarray) -> np.ndarray:
    """For each start, the best sample on its walk whose key is not among the sorted `known`."""
    sample, slopes = np.empty(len(tables.keys), np.uint8), np.empty(len(tables.keys), np.float32)
    order, free_at = np.empty((2, len(sample)), np.uint32)
    walker = _Walker(
        sample, order, free_at, slopes, tables.centre.copy(), tables.most.copy(), np.empty(1, np.uint64)
    )
    window = _Window(*np.zeros((2, 2, WIDTH), np.uint32), *map(aligned_rows, (2, 2, 2, 3, WIDTH)))
    found = walks.starts.copy()
    _walk(tables, walks, steps, known, walker, window, found)
    return found


@kernel(allocates=False)
def _walk(
    tables: SwapTables,
    walks: Walks,
    steps: int,
    known: np.ndarray,
    walker: _Walker,
    window: _Window,
    found: np.ndarray,
) -> None:
    sample, order, free_at, _, gap, counts, state = walker
    strata, keys, n_units = tables.strata, tables.keys, len(sample)
    for walk in range(len(found)):
        state[0], duals = walks.seeds[walk], walks.duals[walk]
        n, key, dual_sum, cost = 0, np.uint64(0), 0.0, 0.0
        for axis in range(len(gap)):
            gap[axis] = -tables.centre[axis]
        for stratum in range(len(counts)):
            counts[stratum] = 0
        for unit in range(n_units):
            sample[unit], free_at[unit], order[unit] = found[walk, unit], 0, unit
            if sample[unit]:
                n, key, dual_sum = n + 1, key + keys[unit], dual_sum + duals[unit]
                cost = _move(tables, walker, unit, 1)
        tenure = min(_LONGEST_TENURE, min(n, n_units - n) // 2)
        best, closes_at = np.inf, 0
        for step in range(steps):
            if cost - dual_sum < best and not _is_known(known, key):
                best = cost - dual_sum
                for unit in range(n_units):
                    found[walk, unit] = sample[unit]
            if step == closes_at:
                _open(tables, walker, duals, window)
                closes_at += min(max(_FIRST_WINDOW, step), _LONGEST_WINDOW)
            first, end = 0, min(n, WIDTH)
            if step < walks.kicks[walk]:
                first = below(state, end)
                end = first + 1
            row, column = _best_swap(window, len(counts) > 1, step, first, end)
            if row < 0:
                continue
            out, into = window.units[_IN, row], window.units[_OUT, column]
            _exchange(tables.distances, window, np.uint32(row), np.uint32(column))
            # Short tenures keep the walk near balance, and a few long ones break its cycles.
            free_at[out] = window.free_at[_OUT, column] = step + 2 + int(tenure * uniform(state) ** 5)
            free_at[into] = window.free_at[_IN, row] = step + 2 + int(tenure * uniform(state) ** 5)
            sample[out], sample[into] = 0, 1
            key, dual_sum = key + keys[into] - keys[out], dual_sum + duals[into] - duals[out]
            _move(tables, walker, np.int64(out), -1)
            cost = _move(tables, walker, np.int64(into), 1)
            if strata[out] != strata[into]:
                _mark_quotas(tables, counts, window)


@inner_kernel
def _is_known(known: np.ndarray, key: np.uint64) -> bool:
    at = np.searchsorted(known, key)
    return bool(at < len(known) and known[at] == key)


@inner_kernel(fastmath=REORDERED)
def _move(tables: SwapTables, walker: _Walker, unit: int, sign: int) -> float:
    """Count a unit into the sample or out of it, and return the cost."""
    walker.counts[tables.strata[unit]] += sign
    cost, gap, point = 0.0, walker.gap, tables.points[unit]
    for axis in range(len(gap)):
        gap[axis] += sign * point[axis]
        cost += gap[axis] ** 2
    return cost


@inner_kernel
def _open(tables: SwapTables, walker: _Walker, duals: np.ndarray, window: _Window) -> None:
    """Deal each side's units round its places at random. A place keeps the best that it is dealt."""
    units, scores, slopes = window.units, window.scores, walker.slopes
    for unit in range(len(slopes)):
        slopes[unit] = -duals[unit]
    for axis in range(len(walker.gap)):
        gradient = np.float32(2 * walker.gap[axis])
        for unit in range(len(slopes)):
            slopes[unit] += gradient * tables.axes[axis, unit]
    shuffle(walker.state, walker.order)
    n_in = n_out = 0
    for unit in walker.order:
        side = walker.sample[unit]
        dealt, n_in, n_out = n_in if side else n_out, n_in + side, n_out + 1 - side
        place, score = dealt & (WIDTH - 1), tables.handicaps[unit] + np.float32(1 - 2 * side) * slopes[unit]
        better = (dealt < WIDTH) | (score < scores[side, place])
        units[side, place] = unit if better else units[side, place]
        scores[side, place] = score if better else scores[side, place]
    for side in range(2):
        for place in range(WIDTH):
            unit, filled = units[side, place], place < (n_in if side else n_out)
            window.slopes[side, place] = np.float32(1 - 2 * side) * slopes[unit] if filled else _BARRED
            window.free_at[side, place] = walker.free_at[unit]
    for row in range(min(n_in, WIDTH)):
        distances = tables.distances[units[_IN, row]]
        for column in range(WIDTH):
            window.pairs[row, column] = distances[units[_OUT, column]]
    _mark_quotas(tables, walker.counts, window)


@inner_kernel
def _mark_quotas(tables: SwapTables, counts: np.ndarray, window: _Window) -> None:
    """A swap stays in one stratum, or passes a place from a stratum at its ceiling to one at its floor."""
    for side, limits in enumerate((tables.most, tables.fewest)):
        for place in range(WIDTH):
            stratum = tables.strata[window.units[side, place]]
            window.strata[side, place] = stratum
            window.bars[side, place] = _BARRED * np.float32(counts[stratum] == limits[stratum])


@inner_kernel
def _best_swap(window: _Window, stratified: bool, step: int, first: int, end: int) -> tuple[int, int]:
    """The row, from `first` up to `end`, and the column of the least change; or −1 if all are barred."""
    _, free_at, strata, bars, slopes, scores, pairs = window
    for side in range(2):
        for place in range(WIDTH):
            tabu = free_at[side, place] > np.uint32(step)
            scores[side, place] = slopes[side, place] + (_BARRED if tabu else np.float32(0))
    least = spread(_BARRED)
    for row in range(max(first, 0), end):  # an index that cannot be negative is quicker
        changes = load(pairs, row) + spread(scores[_IN, row])
        if stratified:
            apart = load(strata, _OUT) + spread(-strata[_IN, row])
            changes = changes + apart * apart * (load(bars, _OUT) + spread(bars[_IN, row]))
        least = minimum(least, changes)
    store(scores, 2, least)
    column = first_least(least + load(scores, _OUT))
    for row in range(max(first, 0), end if scores[2, column] + scores[_OUT, column] < _BARRED / 2 else 0):
        if pairs[row, column] + scores[_IN, row] == scores[2, column] and (
            strata[_IN, row] == strata[_OUT, column] or bars[_IN, row] + bars[_OUT, column] == 0
        ):
            return row, column
    return -1, -1


@inner_kernel
def _exchange(distances: np.ndarray, window: _Window, row: np.uint32, column: np.uint32) -> None:
    """Two units change places. But for a constant, h changes by the difference in distances to them."""
    units, pairs, slopes = window.units, window.pairs, window.slopes
    units[_IN, row], units[_OUT, column] = units[_OUT, column], units[_IN, row]
    joined, left = distances[units[_IN, row]], distances[units[_OUT, column]]
    leaving, joining, apart = slopes[_IN, row], slopes[_OUT, column], pairs[row, column]
    for place in range(WIDTH):
        distance = joined[units[_OUT, place]]
        slopes[_OUT, place] += _unbarred(pairs[row, place]) - _unbarred(distance)
        pairs[row, place] = distance
    for place in range(WIDTH):
        distance = left[units[_IN, place]]
        slopes[_IN, place] += _unbarred(pairs[place, column]) - _unbarred(distance)
        pairs[place, column] = distance
    slopes[_IN, row], slopes[_OUT, column] = -joining - apart, -leaving - apart


@inner_kernel
def _unbarred(distance: np.float32) -> np.float32:
    return distance if distance < _BARRED else np.float32(0)
