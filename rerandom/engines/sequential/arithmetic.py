"""Arithmetic that rounds alike on every machine, so that a restored enrolment repeats its decisions.

BLAS, LAPACK and NumPy's `log` and `exp` round as the processor suits them. Adding, multiplying, dividing and
square roots are fixed by IEEE 754. So these use only those: in a fixed order, or on numbers that are so short
that no sum is rounded at all.
"""

import math

import numpy as np

_DIGITS = 53  # binary ones, in a double
_FEW_TERMS = 2**12


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Sums over the first axis of both, in order: for matrices, `left.T @ right`."""
    shape, left, right = left.shape[1:] + right.shape[1:], _as_rows(left), _as_rows(right)
    if 0 < left.size * right.shape[1] <= _FEW_TERMS:
        return np.add.accumulate(left[:, :, None] * right[:, None])[-1].reshape(shape) + 0.0  # never -0.0
    sums = np.zeros((left.shape[1], right.shape[1]))
    for one, other in zip(left[:, :, None], right, strict=True):
        sums += one * other
    return sums.reshape(shape)


def _as_rows(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), math.prod(values.shape[1:]))


def quick_product(left: np.ndarray, right: np.ndarray, most: int | None = None) -> np.ndarray:
    """`left @ right` to about six digits, or twelve if `right` holds whole numbers that are below `most`."""
    if len(right) == 1:
        return left * right
    digits = _DIGITS - len(right).bit_length()
    if most is None:
        return _shortened(left, digits // 2) @ _shortened(right.T, digits // 2).T
    return np.dot(_shortened(left, digits - most.bit_length()), right)


def _shortened(rows: np.ndarray, digits: int) -> np.ndarray:
    unit = np.ldexp(1.0, np.frexp(np.abs(rows).max(axis=1, keepdims=True))[1].clip(-400) - digits)
    return np.rint(rows / unit) * unit


def inverse(matrix: np.ndarray) -> np.ndarray:
    """Of a positive definite matrix, by Gauss and Jordan's elimination."""
    matrix = matrix.copy()
    for at, row in enumerate(matrix):
        column = matrix[:, at].copy()
        matrix[:, at], row[at] = 0, 1
        row /= column[at]
        column[at] = 0
        matrix -= column[:, None] * row
    return matrix


def largest_eigenvalue(matrix: np.ndarray) -> float:
    """Of a covariance matrix, to about 1%: the eigenvalues' mean, weighted by their 128th powers."""
    power = matrix
    for _ in range(7):
        power = quick_product(power, power)
        power /= trace(power)
    return trace(quick_product(power, matrix))


def positive_part(matrix: np.ndarray) -> np.ndarray:
    """A symmetric matrix with its negative eigenvalues near 0, by Newton and Schulz's iteration for signs."""
    signs = matrix / np.sqrt(trace(quick_product(matrix, matrix)) + 1e-30)
    for _ in range(14):
        signs = 1.5 * signs - 0.5 * quick_product(quick_product(signs, signs), signs)
    part = matrix + quick_product(matrix, signs)
    return (part + part.T) / 4


def trace(matrix: np.ndarray) -> float:
    return total(matrix.diagonal())


def total(values: np.ndarray) -> float:
    return float(values.cumsum()[-1]) if values.size else 0.0


def logarithm(values: np.ndarray) -> np.ndarray:
    """To about five digits, by repeated square roots."""
    for _ in range(20):
        values = np.sqrt(values)
    return (values - 1) * 2**20
