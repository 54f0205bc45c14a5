"""The paper's cost of a sample: c(s) = ‖Qᵀ(s − π)‖², with Q an orthonormal basis of the columns x/π."""

import numpy as np

from rerandom.runtime.compiled import REORDERED, kernel

# A column is redundant when the earlier ones leave less than this share of its length unexplained.
_RANK_TOLERANCE = 1e-10


def nested_basis(columns: np.ndarray) -> np.ndarray:
    """Orthonormal columns with the same span, built from the left and skipping redundant ones."""
    rows = np.array(columns.T, dtype=float, order="C")
    rank = _orthonormalize(rows)
    return rows[:rank].T.copy()


@kernel(fastmath=REORDERED)
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for unit in range(len(first)):
        total += first[unit] * second[unit]
    return total


@kernel
def _orthonormalize(rows: np.ndarray) -> int:
    """Gram–Schmidt, twice over for accuracy. The basis overwrites the first rows; returns their number."""
    rank, n_units = 0, rows.shape[1]
    for position in range(len(rows)):
        row, magnitude = rows[position], 0.0
        for unit in range(n_units):
            magnitude = max(magnitude, abs(row[unit]))
        if magnitude == 0:
            continue
        for unit in range(n_units):
            row[unit] /= magnitude
        original = _dot(row, row) ** 0.5
        for turn in range(2 * rank):
            known = rows[turn % rank]
            overlap = _dot(row, known)
            for unit in range(n_units):
                row[unit] -= overlap * known[unit]
        length = _dot(row, row) ** 0.5
        if length > _RANK_TOLERANCE * original:
            for unit in range(n_units):
                rows[rank, unit] = row[unit] / length
            rank += 1
    return rank


def balancing_basis(variables: np.ndarray, pi: np.ndarray) -> np.ndarray:
    """Q for units with π above 0. Its first column is constant: it stands for the sample size."""
    return nested_basis(np.column_stack([np.ones(len(pi)), variables / pi[:, None]]))


def sample_costs(samples: np.ndarray, features: np.ndarray, pi: np.ndarray) -> np.ndarray:
    """‖featuresᵀ(s − π)‖² for each row s."""
    costs = np.empty(len(samples))
    step = max(1, 2**20 // max(1, len(pi)))
    for start in range(0, len(samples), step):
        gaps = (samples[start : start + step] - pi) @ features
        costs[start : start + step] = np.einsum("ij,ij->i", gaps, gaps)
    return costs
