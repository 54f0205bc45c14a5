"""The variance that Lin's regression lacks when its rows are a sample of the people whom it describes.

It predicts each arm's mean at the sample's average covariates, which are not quite the population's. That
error passes into an effect as far as the arms' slopes differ (Negi and Wooldridge 2021).
"""

import numpy as np

from rerandom.inference.regression.covariates import sums
from rerandom.inference.regression.regressors import Regressors

_CELLS = 2**21
_RIDGE = 1e-9


def mean_covariances(groups: np.ndarray, weights: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Of the columns' weighted means, with the groups as the units that were sampled."""
    totals = sums(groups, weights[:, None] * (columns - np.average(columns, axis=0, weights=weights)))
    return totals.T @ totals / weights.sum() ** 2


def sampling_products(regressors: Regressors, allocations: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """What to add to `Fits.products`. The arguments are those of `fit_allocations`."""
    ones, n_arms = regressors.ones, regressors.weights.shape[1]
    strata = np.zeros_like(regressors.stratum) if regressors.shared else regressors.stratum

    def centred(matrix: np.ndarray) -> np.ndarray:
        means = sums(strata, ones[:, None] * matrix) / np.bincount(strata, ones**2)[:, None]
        return matrix - ones[:, None] * means[strata]

    x = np.column_stack([ones, centred(regressors.columns)])
    totals = sums(regressors.group, ones[:, None] * x[:, 1:]) / (ones @ ones)
    y = centred(np.hstack(list(responses))).reshape(len(x), len(responses), -1).transpose(1, 0, 2)
    y, found = np.broadcast_to(y, (len(allocations), *y.shape[1:])), []
    step = max(1, _CELLS // (n_arms * x.size))
    for span in (slice(start, start + step) for start in range(0, len(allocations), step)):
        inside = allocations[span, None, regressors.unit] == np.arange(n_arms)[:, None]
        weighted = (inside * regressors.weights.T)[:, :, None] * x.T
        gram = weighted @ x + _RIDGE * (ones @ ones) * np.eye(x.shape[1])
        found.append(np.linalg.solve(gram, weighted @ y[span, None])[:, :, 1:])
    slopes = np.concatenate(found)  # allocations × arms × columns × responses
    (u, v), (spread_u, spread_v) = (
        np.split(each, 2, axis=3) for each in (slopes, totals.T @ totals @ slopes)
    )
    pairs = [(u, spread_u), (u, spread_v), (v, spread_v)]
    return np.stack([np.einsum("bapm,bcpm->bacm", *pair) for pair in pairs], axis=3)
