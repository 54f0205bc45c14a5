"""The paper's cost of a sample: c(s) = ‖Qᵀ(s − π)‖², with Q an orthonormal basis of the columns x/π."""

import numpy as np

# A column is redundant when the earlier ones leave less than this share of its length unexplained.
_RANK_TOLERANCE = 1e-10


def nested_basis(columns: np.ndarray) -> np.ndarray:
    """Orthonormal columns with the same span, built from the left and skipping redundant ones."""
    magnitude = np.abs(columns).max(axis=0, initial=0.0)
    basis = np.empty((min(columns.shape), len(columns)))
    rank = 0
    for column in (columns[:, magnitude > 0] / magnitude[magnitude > 0]).T:
        known = basis[:rank]
        rest = column - (known @ column) @ known
        rest -= (known @ rest) @ known
        length = np.linalg.norm(rest)
        if length > _RANK_TOLERANCE * np.linalg.norm(column):
            basis[rank] = rest / length
            rank += 1
    return np.ascontiguousarray(basis[:rank].T)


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
