"""The intracluster correlation."""

from typing import NamedTuple

import numpy as np
import scipy.special


class Icc(NamedTuple):
    estimate: float = np.nan
    low: float = np.nan
    high: float = np.nan


def intracluster_correlation(
    values: np.ndarray, clusters: np.ndarray, arms: np.ndarray, confidence: float
) -> Icc:
    """The analysis-of-variance estimate, with clusters nested in arms (Donner and Klar 2000).

    It can fall below 0, and is NaN where too few clusters have two outcomes, or the outcome is constant.

    The F distribution's interval is exact only for normal outcomes in clusters of one size. So each end takes
    fewer degrees of freedom: those that the jackknife finds, or those that a model expects if the ICC were at
    that end. The jackknife alone misses the rare clusters with many events that the trial happens to lack.
    """
    _, first, cluster = np.unique(clusters, return_index=True, return_inverse=True)
    arm = np.unique(arms[first], return_inverse=True)[1]
    sizes = np.bincount(cluster)
    means, arm_sizes = np.bincount(cluster, values) / sizes, np.bincount(arm, sizes)
    between_df, within_df = len(sizes) - len(arm_sizes), len(values) - len(sizes)
    if min(between_df, within_df) < 1:
        return Icc()
    centres = (np.bincount(arm, sizes * means) / arm_sizes)[arm]
    betweens, withins = sizes * (means - centres) ** 2, np.bincount(cluster, (values - means[cluster]) ** 2)
    between, within = betweens.sum() / between_df, withins.sum() / within_df
    typical_size = (len(values) - (np.bincount(arm, sizes**2) / arm_sizes).sum()) / between_df
    if between + (typical_size - 1) * within <= 1e-24 * (values**2).mean():
        return Icc()

    def icc_at(f: float) -> float:
        return float((between - f * within) / (between + f * (typical_size - 1) * within))

    with np.errstate(all="ignore"):  # if one cluster holds all of a sum of squares, the variance is infinite
        left_between = betweens.sum() - betweens * arm_sizes[arm] / (arm_sizes[arm] - sizes).clip(1)
        left_within = (withins.sum() - withins) / (within_df - sizes + 1)
        variance = np.nan_to_num(np.log(left_between / left_within).var() * (len(sizes) - 1), nan=np.inf)
    jackknife_df = 2 / max(variance - 2 / within_df, 2 / between_df)
    lopsided = _lopsidedness(values, values - centres[cluster])

    def end(level: float) -> float:
        icc = max(icc_at(scipy.special.fdtri(between_df, within_df, level)), 0)
        spreads = 1 + (sizes - 1) * icc  # of the clusters' terms, for Satterthwaite's approximation
        df = between_df * spreads.mean() ** 2 / (spreads**2).mean() / (1 + 1.5 * lopsided * icc * (1 - icc))
        return icc_at(scipy.special.fdtri(max(min(df, jackknife_df), 1), within_df, level))

    return Icc(icc_at(1), end((1 + confidence) / 2), end((1 - confidence) / 2))


def _lopsidedness(values: np.ndarray, residuals: np.ndarray) -> float:
    """The squared skewness, but no more than the variance over the squared distance to the nearer bound.

    For a rare event both are about 1 / risk. If the clusters' risks then follow a gamma distribution, the
    variance of the estimate's logarithm is about 1 + 1.5 ICC / risk times that for normal outcomes.
    """
    spread = residuals.std()
    room = min(values.mean() - values.min(), values.max() - values.mean())
    return float(min(((residuals / spread) ** 3).mean() ** 2, (spread / room) ** 2))
