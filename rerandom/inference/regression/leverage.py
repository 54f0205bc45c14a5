"""The small-sample correction that makes a variance HC2 or, for groups of rows, CR2."""

import numpy as np

from rerandom.inference.regression.regressors import Regressors
from rerandom.runtime.compiled import REORDERED, inner_kernel

_SATURATED = 1e-9  # a leverage this near to 1 is 1
_MOST_TERMS = 150

_inner = inner_kernel(allocates=True, fastmath=REORDERED)


@_inner
def correct_for_leverage(
    regressors: Regressors,
    tile: np.ndarray,
    cell: np.ndarray,
    basis: np.ndarray,
    level: np.ndarray,
    influence: np.ndarray,
    grouped: bool | None,
) -> int:
    """Multiply each group's influence by (I − H)^(−1/2), with H its block of the hat matrix.

    Where the leverage is 1 the residual is 0 and says nothing: the influence becomes 0. Count those.
    """
    saturated, start = 0, 0
    while start < len(tile):
        size = 1
        while (
            start + size < len(tile) and regressors.group[tile[start + size]] == regressors.group[tile[start]]
        ):
            size += 1
        if size == 1:
            rest = 1 - level[start] ** 2
            for j in range(basis.shape[1]):
                rest -= basis[start, j] ** 2
            saturated += rest <= _SATURATED
            factor = 0.0 if rest <= _SATURATED else 1 / np.sqrt(rest)
            for t in range(influence.shape[1]):
                influence[start, t] *= factor
        if grouped is not None and size > 1:
            # A group that is a whole cell has residuals and influence orthogonal to its own intercept.
            intercept = 0.0 if regressors.small[regressors.stratum[tile[start]]] else 1.0
            hat = np.empty((size, size))
            for i in range(size):
                for k in range(i + 1):
                    same_cell = cell[tile[start + i]] == cell[tile[start + k]]
                    entry = intercept * same_cell * level[start + i] * level[start + k]
                    for j in range(basis.shape[1]):
                        entry += basis[start + i, j] * basis[start + k, j]
                    hat[i, k] = hat[k, i] = entry
            if not _correct_by_series(hat, influence[start : start + size]):
                saturated += _correct_by_rotations(hat, influence[start : start + size])
        start += size
    return saturated


@_inner
def _correct_by_series(hat: np.ndarray, influence: np.ndarray) -> bool:
    """The binomial series, quick while leverages are well below 1. If they are not, change nothing."""
    size, n_targets = influence.shape
    work = np.empty((n_targets + 2, size))
    for t in range(n_targets):
        length, old, new = 0.0, n_targets, n_targets + 1
        for i in range(size):
            work[t, i] = work[old, i] = influence[i, t]
            length += influence[i, t] ** 2
        last, power = length, 0
        while last > 1e-26 * length:
            power += 1
            if power > _MOST_TERMS:
                return False
            last, factor = 0.0, 1 - 0.5 / power
            for i in range(size):
                entry = 0.0
                for k in range(size):
                    entry += hat[i, k] * work[old, k]
                work[new, i] = factor * entry
                work[t, i] += factor * entry
                last += entry**2
            old, new = new, old
    for i in range(size):
        for t in range(n_targets):
            influence[i, t] = work[t, i]
    return True


@_inner
def _correct_by_rotations(hat: np.ndarray, influence: np.ndarray) -> int:
    """The same through Jacobi's eigenvalue method, for any leverage. Count the eigenvalues of 1."""
    size = len(hat)
    vectors = np.zeros((size, size))
    for i in range(size):
        vectors[i, i] = 1.0
    turned = True
    while turned:
        turned = False
        for i in range(size):
            for k in range(i):
                if abs(hat[i, k]) > 1e-15:
                    turned = True
                    angle = 0.5 * np.arctan(2 * hat[i, k] / (hat[i, i] - hat[k, k]))
                    c, s = np.cos(angle), np.sin(angle)
                    for j in range(size):
                        hat[i, j], hat[k, j] = c * hat[i, j] + s * hat[k, j], c * hat[k, j] - s * hat[i, j]
                        one, other = vectors[i, j], vectors[k, j]
                        vectors[i, j], vectors[k, j] = c * one + s * other, c * other - s * one
                    for j in range(size):
                        hat[j, i], hat[j, k] = c * hat[j, i] + s * hat[j, k], c * hat[j, k] - s * hat[j, i]
                    hat[i, k] = hat[k, i] = 0.0
    parts, saturated = np.dot(vectors, influence), 0
    for i in range(size):
        rest = 1 - hat[i, i]
        saturated += rest <= _SATURATED
        for t in range(influence.shape[1]):
            parts[i, t] *= 0.0 if rest <= _SATURATED else 1 / np.sqrt(rest)
    corrected = np.dot(vectors.T, parts)
    for i in range(size):
        for t in range(influence.shape[1]):
            influence[i, t] = corrected[i, t]
    return saturated
