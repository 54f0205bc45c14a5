"""Weighted least squares with HC2 or CR2 variances, refitted for each of many allocations.

Intercepts are absorbed, never held as dummies: one for each *cell*, which is a stratum within an arm or,
where strata are too small for that, a whole stratum. Rows go through in tiles that stay in the cache, so
time is linear in the rows. Each fit serves many responses at once.
"""

from typing import NamedTuple

import numpy as np

from rerandom.inference.regression.leverage import correct_for_leverage
from rerandom.inference.regression.regressors import Fits, Regressors
from rerandom.runtime.compiled import REORDERED, inner_kernel, kernel

_TILE = 256
_ALIASED = 1e-10  # a column with less than this share of its variance left gets no slope

_inner = inner_kernel(allocates=True, fastmath=REORDERED)


class _Cells(NamedTuple):
    """One allocation's rows, placed in their cells."""

    arm: np.ndarray
    cell: np.ndarray
    weight: np.ndarray
    mass: np.ndarray  # each cell's total weight
    x_means: np.ndarray  # cells × regressors
    y_means: np.ndarray  # cells × responses
    offset: np.ndarray  # where each arm's slopes begin among the regressors


class _Part(NamedTuple):
    """One regression: all of an allocation's rows, or one arm's."""

    allocation: int
    rows: np.ndarray
    first_arm: int
    n_arms: int


@kernel(fastmath=REORDERED)
def fit_allocations(
    regressors: Regressors, allocations: np.ndarray, responses: np.ndarray, fits: Fits, grouped: bool | None
) -> None:
    """Fill `fits`, which must hold zeros. A unit in an arm beyond the regressors' is left out.

    `responses` is rows × responses, once for all the allocations or once for each. `grouped` is None if every
    group is one row, so that the code for groups is not compiled until a trial needs it.
    """
    n_arms, apart = regressors.weights.shape[1], regressors.apart
    rows = np.empty(len(regressors.unit) + 1, np.int64)
    for b in range(len(allocations)):
        own = responses[b % len(responses)]
        cells = _place(regressors, allocations[b], own)
        for first in range(n_arms if apart else 1):
            count = 0
            for i in range(len(regressors.unit)):
                rows[count] = i
                count += (cells.arm[i] == first) | ((not apart) & (cells.arm[i] < n_arms))
            _fit(regressors, cells, _Part(b, rows[:count], first, 1 if apart else n_arms), own, fits, grouped)


@_inner
def _place(regressors: Regressors, allocation: np.ndarray, responses: np.ndarray) -> _Cells:
    columns, ones, stratum = regressors.columns, regressors.ones, regressors.stratum
    n_rows, n_columns = columns.shape
    n_arms = regressors.weights.shape[1]
    arm, cell, weight = np.empty(n_rows, np.int64), np.empty(n_rows, np.int64), np.empty(n_rows)
    mass = np.zeros(len(regressors.sizes) * n_arms)
    for i in range(n_rows):
        arm[i] = allocation[regressors.unit[i]]
        if arm[i] >= n_arms:
            continue
        cell[i] = stratum[i] * n_arms + arm[i]
        weight[i] = regressors.weights[i, arm[i]]
        mass[cell[i]] += weight[i] * ones[i] ** 2
    offset = np.empty(n_arms, np.uint64)
    for a in range(n_arms):
        offset[a] = (
            0
            if regressors.apart
            else (n_arms - 1) * regressors.shared + a * n_columns * regressors.interacted
        )
    if regressors.shared:
        # Each arm gets the same part of a stratum's weight, so that strata count by their size.
        for i in range(n_rows):
            if arm[i] < n_arms:
                weight[i] *= regressors.sizes[stratum[i]] / (n_arms * mass[cell[i]])
                cell[i] = stratum[i]
        mass = regressors.sizes
    x_means = np.zeros((len(mass), len(regressors.penalties)))
    y_means = np.zeros((len(mass), responses.shape[1]))
    for i in range(n_rows):
        if arm[i] >= n_arms:
            continue
        c, start = cell[i], offset[arm[i]]
        part = weight[i] * ones[i] / mass[c]
        for j in range(n_columns):
            x_means[c, start + np.uint64(j)] += part * columns[i, j]
        if regressors.shared and arm[i] > 0:
            x_means[c, arm[i] - 1] += part * ones[i]
        for r in range(responses.shape[1]):
            y_means[c, r] += part * responses[i, r]
    return _Cells(arm, cell, weight, mass, x_means, y_means, offset)


@_inner
def _fill(
    regressors: Regressors,
    cells: _Cells,
    rows: np.ndarray,
    responses: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
) -> int:
    """Write the next tile of whole groups, weighted and centred on their cells. Return its length."""
    columns, x_means, y_means = regressors.columns, cells.x_means, cells.y_means
    count = min(_TILE, len(rows))
    while count < len(rows) and regressors.group[rows[count]] == regressors.group[rows[count - 1]]:
        count += 1
    for t in range(count):
        i = rows[t]
        c, a, root, one = cells.cell[i], cells.arm[i], np.sqrt(cells.weight[i]), regressors.ones[i]
        if x.shape[1] > columns.shape[1] or regressors.shared:
            start = cells.offset[a]
            for j in range(x.shape[1]):
                x[t, j] = -root * one * x_means[c, j]
            for j in range(columns.shape[1]):
                x[t, start + np.uint64(j)] += root * columns[i, j]
            if regressors.shared and a > 0:
                x[t, a - 1] += root * one
        else:
            for j in range(x.shape[1]):
                x[t, j] = root * (columns[i, j] - one * x_means[c, j])
        for r in range(y.shape[1]):
            y[t, r] = root * (responses[i, r] - one * y_means[c, r])
    return count


@kernel(inline="always")
def _fit(
    regressors: Regressors,
    cells: _Cells,
    part: _Part,
    responses: np.ndarray,
    fits: Fits,
    grouped: bool | None,
) -> None:
    b, rows, first, n_targets = part
    means = fits.means[b]
    n_arms, width, n_responses = len(means), cells.x_means.shape[1], responses.shape[1]
    room, total = _TILE + regressors.largest_group, 0.0
    for size in regressors.sizes:
        total += size
    x, y = np.empty((room, width)), np.empty((room, n_responses))
    gram, moments = np.zeros((width, width)), np.zeros((width, n_responses))
    done = count = 0
    while done < len(rows):
        count = _fill(regressors, cells, rows[done:], responses, x, y)
        _add(gram, np.dot(x[:count].T, x[:count]))
        _add(moments, np.dot(x[:count].T, y[:count]))
        done += count

    # An arm's mean is its cells' means, by the strata's sizes, plus `targets` times the coefficients.
    targets = np.zeros((width, n_targets))
    for t in range(n_targets):
        a = first + t
        if regressors.shared and a > 0:
            targets[a - 1, t] = 1.0
        for s in range(0 if regressors.shared else len(regressors.sizes)):
            c = s * n_arms + a
            share = regressors.sizes[s] / total if cells.mass[c] > 0 else np.nan
            for r in range(n_responses):
                means[a, r] += share * cells.y_means[c, r]
            for j in range(width):
                targets[j, t] -= regressors.sizes[s] / total * cells.x_means[c, j]
    whitener = np.zeros((width, width))
    fits.aliased[b] += _whiten(gram, _ALIASED * total, regressors.penalties, whitener, targets)
    projections, directions = np.dot(whitener.T, moments), np.dot(whitener.T, targets)
    _add(means[first : first + n_targets], np.dot(directions.T, projections))

    level, done = np.empty(room), 0
    while done < len(rows):
        if count < len(rows):  # else the only tile is still in place
            count = _fill(regressors, cells, rows[done:], responses, x, y)
        tile = rows[done : done + count]
        basis = np.dot(x[:count], whitener)
        influence = np.dot(basis, directions)
        for t in range(count):
            i = tile[t]
            scale = 1 / np.sqrt(cells.mass[cells.cell[i]])
            level[t] = np.sqrt(cells.weight[i]) * regressors.ones[i] * scale
            if not regressors.shared:
                influence[t, cells.arm[i] - first] += (
                    level[t] * scale * regressors.sizes[regressors.stratum[i]] / total
                )
        fits.saturated[b, first] += correct_for_leverage(
            regressors, tile, cells.cell, basis, level, influence, grouped
        )
        fitted = np.dot(basis, projections)
        if n_targets == 1 and regressors.largest_group == 1:
            _accumulate_rows(influence, y, fitted, fits.products[b, first, first])
        else:
            _accumulate(regressors.group, tile, influence, y, fitted, first, fits.products[b])
        for t in range(count if len(fits.cell) else 0):
            i = tile[t]
            for j in range(width):
                fits.basis[i, j] = basis[t, j]
            for j in range(n_targets):
                fits.influence[i, first + j] = influence[t, j]
            fits.level[i], fits.cell[i] = level[t], cells.cell[i]
        done += count


@_inner
def _add(total: np.ndarray, part: np.ndarray) -> None:
    for i in range(total.shape[0]):
        for j in range(total.shape[1]):
            total[i, j] += part[i, j]


@_inner
def _whiten(
    gram: np.ndarray, least: float, penalties: np.ndarray, whitener: np.ndarray, targets: np.ndarray
) -> int:
    """Invert Cholesky's factor, passing over each column that the earlier ones explain. Count those.

    Which are passed over depends on their order. So that no estimate does, the `targets` are moved to what
    the fit with the least penalty estimates.
    """
    width, aliased = len(gram), 0
    lower, nulls = np.zeros((width, width)), np.zeros((width, width))
    for j in range(width):
        for i in range(j, width):
            rest = gram[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            if i == j and rest <= least:
                break
            lower[i, j] = np.sqrt(rest) if i == j else rest / lower[j, j]
        for i in range(j + 1):
            rest = 1.0 if i == j else 0.0
            for k in range(j):
                rest -= whitener[i, k] * lower[j, k]
            if lower[j, j] > 0:
                whitener[i, j] = rest / lower[j, j]
            else:
                nulls[aliased, i] = rest
        aliased += lower[j, j] == 0
    for n in range(aliased):  # Gram–Schmidt, in the inner product of the penalties
        for m in range(n + 1):
            product = 0.0
            for i in range(width):
                product += nulls[m, i] * penalties[i] * nulls[n, i]
            for i in range(width):
                if m < n:
                    nulls[n, i] -= product * nulls[m, i]
                else:
                    nulls[n, i] *= 1 / np.sqrt(product) if product > _ALIASED else 0.0
        for t in range(targets.shape[1]):
            product = 0.0
            for i in range(width):
                product += nulls[n, i] * targets[i, t]
            for i in range(width):
                targets[i, t] -= product * penalties[i] * nulls[n, i]
    return aliased


@_inner
def _accumulate_rows(influence: np.ndarray, y: np.ndarray, fitted: np.ndarray, products: np.ndarray) -> None:
    """`_accumulate` in one pass, for one arm whose groups are single rows. Power simulations live here."""
    half, uu, uv, vv = np.uint64(y.shape[1] // 2), products[0], products[1], products[2]
    for i in range(len(fitted)):
        weight = influence[i, 0] ** 2
        for m in range(half):
            u, v = y[i, m] - fitted[i, m], y[i, m + half] - fitted[i, m + half]
            uu[m] += weight * u * u
            uv[m] += weight * u * v
            vv[m] += weight * v * v


@_inner
def _accumulate(
    group: np.ndarray,
    tile: np.ndarray,
    influence: np.ndarray,
    y: np.ndarray,
    fitted: np.ndarray,
    first: int,
    products: np.ndarray,
) -> None:
    """Add the products of the groups' scores, each the sum of influence times residual."""
    n_targets, half = influence.shape[1], np.uint64(y.shape[1] // 2)
    scores, n_groups = np.zeros((n_targets, len(tile), y.shape[1])), 0
    for i in range(len(tile)):
        n_groups += i == 0 or group[tile[i]] != group[tile[i - 1]]
        for t in range(n_targets):
            for r in range(y.shape[1]):
                scores[t, n_groups - 1, r] += influence[i, t] * (y[i, r] - fitted[i, r])
    for t in range(n_targets):
        for s in range(n_targets):
            out = products[first + t, first + s]
            for g in range(n_groups):
                for m in range(half):
                    out[0, m] += scores[t, g, m] * scores[s, g, m]
                    out[1, m] += scores[t, g, m] * scores[s, g, m + half]
                    out[2, m] += scores[t, g, m + half] * scores[s, g, m + half]
