"""A large trial's usual regression, for many allocations at once: each arm alone, with HC2 variances.

Sums of squares and leverages are both linear in the products of each row's columns, so a few large matrix
products serve all the allocations. Whatever is irregular, such as a column that is constant in an arm, is
left to `least_squares`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rerandom.inference.regression.regressors import Fits, Regressors

_TILE = 512  # rows, so that the work stays in the cache
# Outside these bounds the kernel is as quick.
_MOST_COLUMNS, _MOST_RESPONSES, _LEAST_ROWS, _LEAST_MEAN_STRATUM = 40, 8, 1000, 250
_REGULAR = 1e-4  # the least variance that a column has to itself, and the least gap from a leverage to 1
_SLIGHT = 1e-3  # a mean leverage so small that single precision leaves the variance right to ten digits


class _Batch(NamedTuple):
    regressors: Regressors
    allocations: np.ndarray
    columns: np.ndarray
    responses: np.ndarray

    @property
    def width(self) -> int:
        """Of the intercept and the columns. A row's *values* are those, and then its responses."""
        return 1 + self.columns.shape[1]


class _Slopes(NamedTuple):
    """On the leading axis, allocations × arms. A cell is a stratum within an arm."""

    mass: np.ndarray  # ... × strata: each cell's total weight
    centres: np.ndarray  # ... × strata × values: its means
    inverse: np.ndarray  # of the columns' sums of squares and products within cells
    slopes: np.ndarray  # ... × columns × responses


def suits(regressors: Regressors, n_responses: int) -> bool:
    n_rows, n_columns = regressors.columns.shape
    apart = regressors.apart and regressors.largest_group == 1
    narrow = n_columns <= _MOST_COLUMNS and n_responses <= _MOST_RESPONSES
    return apart and narrow and n_rows >= max(_LEAST_ROWS, _LEAST_MEAN_STRATUM * len(regressors.sizes))


@np.errstate(all="ignore")  # an irregular allocation's numbers are not used
def fit_batch(
    regressors: Regressors, allocations: np.ndarray, responses: np.ndarray, fits: Fits
) -> np.ndarray:
    """Fill `fits` as `fit_allocations` would, and say for which allocations that succeeded."""
    columns = regressors.columns if regressors.columns.any() else regressors.columns[:, :0]
    (count, n_arms, _), width, total = fits.means.shape, 1 + columns.shape[1], regressors.sizes.sum()
    batch = _Batch(regressors, allocations, columns, responses)
    fit = _slopes(batch)
    overall = regressors.sizes @ fit.centres / total
    fits.means[:] = (overall[:, width:] - (overall[:, None, 1:width] @ fit.slopes)[:, 0]).reshape(
        fits.means.shape
    )
    products, leverage = _variances(batch, fit, overall[:, 1:width])
    fits.products[:, range(n_arms), range(n_arms)] = products.transpose(2, 0, 1).reshape(count, n_arms, 3, -1)
    fits.aliased[:] = n_arms * (regressors.columns.shape[1] - columns.shape[1])
    regular = (fit.mass > 1e-9).all(axis=1) & (leverage < 1 - _REGULAR)
    regular &= np.abs(fit.inverse).max(axis=(1, 2), initial=0) * total < 1 / _REGULAR
    return np.asarray(regular.reshape(count, n_arms).all(axis=1))


def _slopes(batch: _Batch) -> _Slopes:
    regressors, width, n_values = batch.regressors, batch.width, batch.width + batch.responses.shape[1]
    count, n_arms = len(batch.allocations), regressors.weights.shape[1]
    upper = np.triu_indices(width, m=n_values)
    # Where a row's weight is the same in every arm, the last arm has what the others leave.
    even = bool(np.ptp(regressors.weights, axis=1).max() < 1e-12 and batch.allocations.max() < n_arms)
    sums = np.zeros((count, n_arms, len(upper[0])))
    cell_sums = np.zeros((count, n_arms, len(regressors.sizes), n_values))
    for stratum, rows, values in _tiles(batch):
        pairs, weights = _pairs(values, width), _weights(batch, rows, n_arms - even)
        part = (weights @ pairs.T).reshape(count, n_arms - even, -1)
        if even:
            rest = pairs @ regressors.weights[rows, 0] - part.sum(axis=1, keepdims=True)
            part = np.concatenate([part, rest], axis=1)
        sums += part
        cell_sums[:, :, stratum] += part[..., :n_values]
    cell_sums = cell_sums.reshape(count * n_arms, -1, n_values)
    squares = np.zeros((count * n_arms, width, n_values))
    squares[:, *upper], x = sums.reshape(count * n_arms, -1), slice(1, width)
    squares[:, x, x] += np.triu(squares[:, x, x], 1).transpose(0, 2, 1)
    centres = cell_sums / cell_sums[..., :1].clip(1e-9)
    within = squares[:, x] - cell_sums[..., x].transpose(0, 2, 1) @ centres
    ridge = 1e-13 * regressors.sizes.sum()  # keeps every matrix invertible, and is then undone
    inverse = np.linalg.inv(within[..., x] + ridge * np.eye(width - 1))
    inverse += ridge * inverse @ inverse
    return _Slopes(cell_sums[..., 0], centres, inverse, inverse @ within[..., width:])


def _variances(batch: _Batch, fit: _Slopes, overall: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The three kinds of product × paths × fits, and each fit's greatest leverage.

    A row's leverage is linear in its pairs, and its influence and residuals in its values.
    """
    regressors, width, (n_fits, p, m) = batch.regressors, batch.width, fit.slopes.shape
    precision = np.float32 if width < _SLIGHT * len(batch.columns) else np.float64
    hat = np.zeros((n_fits, width * (width + 1) // 2), precision)
    hat[:, width:] = (fit.inverse * (2 - np.eye(p)))[:, *np.triu_indices(p)]
    forms = np.zeros((1 + m, n_fits, width + m))  # the influence, then each residual
    forms[0, :, 1:width] = -(fit.inverse @ overall[..., None])[..., 0]
    forms[1:, :, 1:width], forms[1:, :, width:] = -fit.slopes.transpose(2, 0, 1), np.eye(m)[:, None]
    products, greatest, current = np.zeros((3, m // 2, n_fits)), np.zeros(n_fits), -1
    for stratum, rows, values in _tiles(batch):
        if stratum != current:
            current, centre, mass = stratum, fit.centres[:, stratum, 1:], fit.mass[:, stratum]
            turned = (fit.inverse @ centre[:, :p, None])[..., 0]
            hat[:, 0], hat[:, 1:width] = 1 / mass + (turned * centre[:, :p]).sum(axis=1), -2 * turned
            forms[..., 0] = -np.einsum("kfj,fj->kf", forms[..., 1:], centre)
            forms[0, :, 0] += regressors.sizes[stratum] / regressors.sizes.sum() / mass
        weights = _weights(batch, rows, regressors.weights.shape[1])
        leverages = weights * (hat @ _pairs(values[:width].astype(precision), width))
        greatest = np.maximum(greatest, leverages.max(axis=1))
        scores = (forms.reshape(-1, len(values)) @ values).reshape(1 + m, n_fits, -1)
        weights *= scores[0]
        weights /= np.sqrt(np.subtract(1, leverages, out=leverages), out=leverages)
        scores[1:] *= weights
        u, v = scores[1 : 1 + m // 2], scores[1 + m // 2 :]
        for product, (one, other) in zip(products, [(u, u), (u, v), (v, v)], strict=True):
            product += (one[..., None, :] @ other[..., None])[..., 0, 0]
    return products, greatest


def _tiles(batch: _Batch) -> Iterator[tuple[int, slice, np.ndarray]]:
    """A stratum, some of its rows, and values × those rows."""
    ends = np.cumsum(np.bincount(batch.regressors.stratum)).tolist()
    for stratum, (first, end) in enumerate(zip([0, *ends], ends, strict=False)):
        for start in range(first, end, _TILE):
            rows = slice(start, min(start + _TILE, end))
            parts = [batch.regressors.ones[rows], batch.columns[rows], batch.responses[rows]]
            yield stratum, rows, np.ascontiguousarray(np.column_stack(parts).T)


def _pairs(values: np.ndarray, width: int) -> np.ndarray:
    """Each of the first `width` values, times itself and each that follows it."""
    ends = np.cumsum(len(values) - np.arange(width)).tolist()
    pairs = np.empty((ends[-1], values.shape[1]), values.dtype)
    for j, end in enumerate(ends):
        np.multiply(values[j], values[j:], out=pairs[end - len(values) + j : end])
    return pairs


def _weights(batch: _Batch, rows: slice, n_arms: int) -> np.ndarray:
    """(Allocations × the first `n_arms` arms) × rows: 0 outside the arm."""
    arms = batch.allocations.take(batch.regressors.unit[rows], axis=1)
    members = arms[:, None] == np.arange(n_arms, dtype=np.uint8)[:, None]
    weights: np.ndarray = members * np.ascontiguousarray(batch.regressors.weights[rows, :n_arms].T)
    return weights.reshape(-1, arms.shape[1])
