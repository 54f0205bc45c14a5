"""Steepest descent within a window: two lists of moves, of which the best pair is taken again and again.

A move sends one unit out of an arm, brings one in, or both. With r the arm's imbalance and u and v the
changes that two moves make to it, the pair changes the cost by ‖r + u + v‖² − ‖r‖². All pairs are scored
in single precision, a row at a time; the winner is confirmed in double precision.
"""

from typing import NamedTuple

import numpy as np

from rerandom.engines.orbits.lanes import WIDTH, load, minimum, spread, store
from rerandom.runtime.compiled import REORDERED, inner_kernel

NOBODY = -1
LEAVES, ENTERS = 0, 1
_SPENT = np.float32(1e30)
_GATHERED_AT_ONCE = 64  # features; more rows than this would evict each other from the cache
_LEAST_GAIN = 1e-9  # of the cost; smaller gains are rounding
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


def workspace(n_features: int) -> tuple[Window, Scan]:
    window = Window(*(np.empty(shape, np.int64) for shape in ((2, WIDTH, 2), 2, WIDTH, (WIDTH, 2))))
    changes, step = _aligned_rows(2 * n_features).reshape(2, n_features, WIDTH), np.zeros(n_features)
    return window, Scan(np.zeros(n_features), changes, _aligned_rows(WIDTH), _aligned_rows(3), step)


def _aligned_rows(count: int) -> np.ndarray:
    """Rows that start on a cache line: a load that straddles two takes twice as long."""
    spare = np.zeros(count * WIDTH + 16, dtype=np.float32)
    skip = -spare.ctypes.data % 64 // 4
    return spare[skip : skip + count * WIDTH].reshape(count, WIDTH)


def inner_products(features: np.ndarray) -> np.ndarray | None:
    """Twice those of every two units, where looking them up is quicker than working them out."""
    if features.shape[1] < _FEWEST_TABLED_FEATURES or len(features) > _MOST_TABLED_UNITS:
        return None
    return 2 * (features @ features.T).astype(np.float32)


@inner_kernel
def descend(features: np.ndarray, products: np.ndarray | None, window: Window, scan: Scan, most: int) -> int:
    """Take up to `most` improving pairs, each move once at most. Returns how many are in `window.taken`."""
    moves, lengths, taken = window.moves, window.lengths, window.taken[:most]
    imbalance, changes, cross, scores, step = scan
    n_features = features.shape[1]
    tabled = products is not None and moves[0, 0, LEAVES] != NOBODY  # two swaps open with an empty move
    if products is not None and tabled:
        _look_up(features, products, window, scan)
    else:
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
        if products is not None and tabled:
            left, entered = products[moves[0, row, LEAVES]], products[moves[1, column, ENTERS]]
            for side in range(2):
                for place in range(lengths[side]):
                    at = np.uint64(moves[side, place, side])
                    scores[side, place] += np.float32(2 * side - 1) * (entered[at] - left[at])
        else:
            for side in range(2):
                score = load(scores, side)
                for feature in range(n_features):
                    score = score + spread(2 * step[feature]) * load(changes[side], feature)
                store(scores, side, score)
        scores[0, row] = scores[1, column] = _SPENT
        taken[n_taken, 0], taken[n_taken, 1] = row, column
    return len(taken)


@inner_kernel(fastmath=REORDERED)
def _look_up(features: np.ndarray, products: np.ndarray, window: Window, scan: Scan) -> None:
    """The scores and cross terms of a window in which one side's units leave and the other side's enter."""
    moves, lengths, imbalance = window.moves, window.lengths, scan.imbalance
    for side in range(2):
        for place in range(WIDTH):
            scan.scores[side, place] = _SPENT
        for place in range(lengths[side]):
            unit, along = moves[side, place, side], 0.0
            for feature in range(len(imbalance)):
                along += imbalance[feature] * features[unit, feature]
            scan.scores[side, place] = products[unit, unit] / 2 + (4 * side - 2) * along
    for row in range(lengths[0]):
        leaving, cross = products[moves[0, row, LEAVES]], scan.cross[row]
        for column in range(lengths[1]):
            cross[column] = -leaving[np.uint64(moves[1, column, ENTERS])]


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
    best, column = np.float32(0), NOBODY
    for place in range(WIDTH):
        if scores[2, place] + scores[1, place] < best:
            best, column = scores[2, place] + scores[1, place], place
    if column != NOBODY:
        for row in range(n_rows):
            if cross[row, column] + scores[0, row] == scores[2, column]:
                return row, column
    return NOBODY, NOBODY
