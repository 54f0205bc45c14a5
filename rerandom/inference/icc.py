"""The intracluster correlation."""

import numpy as np
import scipy.special

from rerandom.inference.effect import Interval

UNKNOWN = np.nan, (np.nan, np.nan)


def intracluster_correlation(
    values: np.ndarray, clusters: np.ndarray, arms: np.ndarray, confidence: float
) -> tuple[float, Interval]:
    """The analysis-of-variance estimate, with clusters nested in arms (Donner and Klar 2000).

    It can fall below 0, and is NaN where too few clusters have two outcomes, or the outcome is constant.
    The interval, from the F distribution, is exact for normal outcomes in clusters of one size.
    """
    _, first, cluster = np.unique(clusters, return_index=True, return_inverse=True)
    arm = np.unique(arms[first], return_inverse=True)[1]
    sizes = np.bincount(cluster)
    means, arm_sizes = np.bincount(cluster, values) / sizes, np.bincount(arm, sizes)
    between_df, within_df = len(sizes) - len(arm_sizes), len(values) - len(sizes)
    if min(between_df, within_df) < 1:
        return UNKNOWN
    between = sizes @ (means - (np.bincount(arm, sizes * means) / arm_sizes)[arm]) ** 2 / between_df
    within = ((values - means[cluster]) ** 2).sum() / within_df
    typical_size = (len(values) - (np.bincount(arm, sizes**2) / arm_sizes).sum()) / between_df
    if between + (typical_size - 1) * within <= 1e-24 * (values**2).mean():
        return UNKNOWN
    tail = (1 - confidence) / 2
    scaled = between / np.array([1, *scipy.special.fdtri(between_df, within_df, [1 - tail, tail])])
    estimate, low, high = ((scaled - within) / (scaled + (typical_size - 1) * within)).tolist()
    return estimate, (low, high)
