"""What is reported of a cluster trial beside its effects."""

import numpy as np


def intracluster_correlation(values: np.ndarray, clusters: np.ndarray, arms: np.ndarray) -> float:
    """The analysis-of-variance estimate, with clusters nested in arms (Donner and Klar 2000).

    It can fall below 0, and is NaN where too few clusters have two outcomes, or the outcome is constant.
    """
    _, first, cluster = np.unique(clusters, return_index=True, return_inverse=True)
    arm = np.unique(arms[first], return_inverse=True)[1]
    sizes = np.bincount(cluster)
    means, arm_sizes = np.bincount(cluster, values) / sizes, np.bincount(arm, sizes)
    between_df, within_df = len(sizes) - len(arm_sizes), len(values) - len(sizes)
    if min(between_df, within_df) < 1:
        return np.nan
    between = sizes @ (means - (np.bincount(arm, sizes * means) / arm_sizes)[arm]) ** 2 / between_df
    within = ((values - means[cluster]) ** 2).sum() / within_df
    typical_size = (len(values) - (np.bincount(arm, sizes**2) / arm_sizes).sum()) / between_df
    total = between + (typical_size - 1) * within
    return float((between - within) / total) if total > 1e-24 * (values**2).mean() else np.nan
