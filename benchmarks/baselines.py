"""Plain NumPy: the Mahalanobis distance, and the rejection sampler that most people would write."""

import numpy as np
from scipy import stats

_BATCH_CELLS = 2**20


def whitened(covariates: np.ndarray) -> np.ndarray:
    return np.linalg.qr(covariates - covariates.mean(axis=0))[0]


def mahalanobis(assignments: np.ndarray, basis: np.ndarray) -> np.ndarray:
    n, treated = len(basis), assignments.sum(axis=1)
    return ((assignments @ basis) ** 2).sum(axis=1) * n * (n - 1) / (treated * (n - treated))


def numpy_rejection(covariates: np.ndarray, count: int, acceptance: float, seed: int = 0) -> np.ndarray:
    """`count` equal splits under the χ² threshold, tried in vectorized batches."""
    n, p = covariates.shape
    rng, basis, threshold = np.random.default_rng(seed), whitened(covariates), stats.chi2.ppf(acceptance, p)
    batch = np.tile(np.arange(n) % 2.0, (_BATCH_CELLS // n, 1))
    accepted: list[np.ndarray] = []
    while len(accepted) < count:
        rng.permuted(batch, axis=1, out=batch)
        accepted.extend(batch[mahalanobis(batch, basis) <= threshold])
    return np.array(accepted)
