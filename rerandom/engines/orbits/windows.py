"""Steepest descent within a window: two lists of moves, of which the best pair is taken again and again.

A move sends one unit out of an arm, brings one in, or both. With r the arm's imbalance and u and v the
changes that two moves make to it, the pair changes the cost by ‖r + u + v‖² − ‖r‖². All pairs are scored
in single precision, a row at a time; the winner is confirmed in double precision.
"""

from typing import NamedTuple

import numpy as np

from rerandom.engines.kernels.lanes import (
    WIDTH,
    aligned_rows,
    first_least,
    load,
    minimum,
    spread,
    store,
    summed,
)
from rerandom.runtime.compiled import inner_kernel

NOBODY = -1
LEAVES, ENTERS = 0, 1
_SPENT = np.float32(1e30)
_GATHERED_AT_ONCE = 64  # features; more rows than this would evict each other from the cache
_LEAST_GAIN = 1e-9  # of the cost; smaller gains are rounding
_LEAST_TABLED_GAIN = 1e-6  # of the two units' squared lengths, in single precision
_FEWEST_TABLED_FEATURES, _MOST_TABLED_UNITS = 32, 1_000


class Window(NamedTuple):
    moves: np.ndarray  # sides × WIDTH × (leaves, enters)
    lengths: np.ndarray  # how many moves each side has
    found: np.ndarray  # units that could move
    taken: np.ndarray  # pairs × sides: the positions of the moves to make


class Scan(NamedTuple):
    imbalance: np.ndarray  # r
    changes: np.ndarray  # sides × features × WIDTH: u and v
    cross: np.ndarray  # 2 u·v
    scores: np.ndarray  # ‖u‖² + 2 r·u on either side, and the columns' minima
    step: np.ndarray  # the winning pair's change


class Table(NamedTuple):
    cross: np.ndarray  # 2 u·v, for any unit that leaves and any that enters
    features: np.ndarray  # units × rows × WIDTH, filled up with zeros


def workspace(n_features: int) -> tuple[Window, Scan]:
    window = Window(*(np.empty(shape, np.int64) for shape in ((2, WIDTH, 2), 2, WIDTH, (WIDTH, 2))))
    changes, step = aligned_rows(2 * n_features).reshape(2, n_features, WIDTH), np.zeros(n_features)
    return window, Scan(np.zeros(n_features), changes, aligned_rows(WIDTH), aligned_rows(3), step)


def table_of(features: np.ndarray, effort: float) -> Table | None:
    """Where looking products up is quicker than working them out.

    They round otherwise than the scan, so the default effort does without them and keeps its lists.
    """
    n_units, n_features = features.shape
    if effort >= 1 or n_features < _FEWEST_TABLED_FEATURES or n_units > _MOST_TABLED_UNITS:
        return None
    rows = aligned_rows(n_units * -(-n_features // WIDTH)).reshape(n_units, -1)
    rows[:, :n_features] = features
    return Table(-2 * (features @ features.T).astype(np.float32), rows.reshape(n_units, -1, WIDTH))


@inner_kernel
def descend(features: np.ndarray, table: Table | None, window: Window, scan: Scan, most: int) -> int:
    """Take up to `most` improving pairs, each move once at most. Returns how many are in `window.taken`."""
    moves, lengths, taken = window.moves, window.lengths, window.taken[:most]
    if table is not None and moves[0, 0, LEAVES] != NOBODY:  # two swaps open with an empty move
        return _descend_by_table(table, window, scan, most)
    imbalance, changes, cross, scores, step = scan
    n_features = features.shape[1]
    for side in range(2):
        _gather(features, moves[side], lengths[side], changes[side])
        for place in range(WIDTH):
            scores[side, place] = 0 if place < lengths[side] else _SPENT
        score = load(scores, side)
        for feature in range(n_features):
            change = load(changes[side], feature)
            score = score + change * (change + spread(2 * imbalance[feature]))
        store(scores, side, score)
    _cross(changes, lengths[0], cross)
    for n_taken in range(len(taken)):
        row, column = _best_pair(cross, scores, lengths[0])
        if row == NOBODY:
            return n_taken
        for feature in range(n_features):
            step[feature] = 0.0
        for side in range(2):
            for role in range(2):
                unit = moves[side, column if side else row, role]
                if unit != NOBODY:
                    for feature in range(n_features):
                        step[feature] += (2 * role - 1) * features[unit, feature]
        before = after = 0.0
        for feature in range(n_features):
            before += imbalance[feature] * imbalance[feature]
            after += (imbalance[feature] + step[feature]) * (imbalance[feature] + step[feature])
        if after >= before * (1 - _LEAST_GAIN):
            return n_taken
        for feature in range(n_features):
            imbalance[feature] += step[feature]
        for side in range(2):
            score = load(scores, side)
            for feature in range(n_features):
                score = score + spread(2 * step[feature]) * load(changes[side], feature)
            store(scores, side, score)
        scores[0, row] = scores[1, column] = _SPENT
        taken[n_taken, 0], taken[n_taken, 1] = row, column
    return len(taken)


@inner_kernel
def _descend_by_table(table: Table, window: Window, scan: Scan, most: int) -> int:
    """For a window in which one side's units leave and the other side's enter. No step reads a feature."""
    (moves, lengths, _, taken), cross, scores = window, scan.cross, scan.scores
    _look_up(table, window, scan)
    for n_taken in range(most):
        row, column = _best_pair(cross, scores, lengths[0])
        if row == NOBODY:
            return n_taken
        leaves, enters = moves[0, row, LEAVES], moves[1, column, ENTERS]
        left, entered = table.cross[leaves], table.cross[enters]
        change = cross[row, column] + scores[0, row] + scores[1, column]
        if change >= _LEAST_TABLED_GAIN * (left[leaves] + entered[enters]):
            return n_taken
        for side in range(2):
            for place in range(lengths[side]):
                at = np.uint64(moves[side, place, side])
                scores[side, place] += np.float32(2 * side - 1) * (left[at] - entered[at])
        scores[0, row] = scores[1, column] = _SPENT
        taken[n_taken, 0], taken[n_taken, 1] = row, column
    return most


@inner_kernel
def _look_up(table: Table, window: Window, scan: Scan) -> None:
    """The window's scores and cross terms."""
    moves, lengths, imbalance = window.moves, window.lengths, scan.changes[0]
    for feature in range(len(scan.imbalance)):
        imbalance[feature // WIDTH, feature % WIDTH] = 2 * scan.imbalance[feature]
    for side in range(2):
        store(scan.scores, side, spread(_SPENT))
        for place in range(lengths[side]):
            unit, along = np.uint64(moves[side, place, side]), spread(0)
            for row in range(table.features.shape[1]):
                along = along + load(imbalance, row) * load(table.features[unit], row)
            square = table.cross[unit, unit] * np.float32(-0.5)
            scan.scores[side, place] = square + np.float32(2 * side - 1) * summed(along)
    for row in range(0, lengths[0], 2):  # two rows share each position
        upper = table.cross[moves[0, row, LEAVES]]
        lower = table.cross[moves[0, min(row + 1, lengths[0] - 1), LEAVES]]
        for column in range(lengths[1]):
            at = np.uint64(moves[1, column, ENTERS])
            scan.cross[row, column], scan.cross[row + 1, column] = upper[at], lower[at]


@inner_kernel
def _gather(features: np.ndarray, moves: np.ndarray, length: int, changes: np.ndarray) -> None:
    for first in range(0, features.shape[1], _GATHERED_AT_ONCE):
        block = changes[first : first + _GATHERED_AT_ONCE]
        for place in range(length):
            leaves, enters = moves[place, LEAVES], moves[place, ENTERS]
            leaving, entering = features[leaves, first:], features[enters, first:]
            if leaves == NOBODY and enters == NOBODY:
                for feature in range(len(block)):
                    block[feature, place] = 0
            elif leaves == NOBODY:
                for feature in range(len(block)):
                    block[feature, place] = entering[feature]
            elif enters == NOBODY:
                for feature in range(len(block)):
                    block[feature, place] = -leaving[feature]
            else:
                for feature in range(len(block)):
                    block[feature, place] = entering[feature] - leaving[feature]


@inner_kernel
def _cross(changes: np.ndarray, n_rows: int, cross: np.ndarray) -> None:
    left, right = changes[0], changes[1]
    for row in range(0, n_rows, 2):  # two rows share each load
        upper = lower = spread(0)
        for feature in range(len(left)):
            column = load(right, feature)
            upper = upper + spread(left[feature, row]) * column
            lower = lower + spread(left[feature, row + 1]) * column
        store(cross, row, upper + upper)
        store(cross, row + 1, lower + lower)


@inner_kernel
def _best_pair(cross: np.ndarray, scores: np.ndarray, n_rows: int) -> tuple[int, int]:
    least = spread(_SPENT)
    for row in range(n_rows):
        least = minimum(least, load(cross, row) + spread(scores[0, row]))
    store(scores, 2, least)
    column = first_least(least + load(scores, 1))
    if scores[2, column] + scores[1, column] < 0:
        for row in range(n_rows):
            if cross[row, column] + scores[0, row] == scores[2, column]:
                return row, column
    return NOBODY, NOBODY
