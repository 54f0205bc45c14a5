"""Logistic standardization: predict everyone's risk under each arm, and average the predictions.

The model need not be true (Guo and Basse 2023). Its residuals go through the linear regression, which gives
the standard errors and corrects for the strata. Without strata that correction is 0.
"""

import warnings

import numpy as np

from rerandom.inference.means import arm_means
from rerandom.inference.sample import Sample

EVENTS_PER_SLOPE = 5
_SEPARATED = 15.0  # log odds: a risk within 3e-7 of 0 or 1


def standardized_risks(sample: Sample) -> tuple[np.ndarray, np.ndarray] | None:
    """The reference's risk and the treated's, and their covariances. None if the model does not fit."""
    adjustment, y = sample.adjustment, sample.observations.values
    pair = [int(sample.contrast.argmin()), int(sample.contrast.argmax())]
    fits = [[arm] for arm in pair] if adjustment.estimator.own_slopes else [list(adjustment.fitted)]
    predictions = np.zeros((len(y), len(sample.contrast)))
    for arms in fits:
        if (predicted := _predictions(sample, np.array(arms))) is None:
            return None
        predictions[:, arms] = predicted
    corrections, covariances = arm_means(sample, y - predictions[np.arange(len(y)), sample.arms])
    corrections -= np.average(corrections, weights=np.bincount(sample.arms)[pair])  # residuals average 0
    return np.average(predictions[:, pair], axis=0, weights=adjustment.row_weights) + corrections, covariances


def _predictions(sample: Sample, arms: np.ndarray) -> np.ndarray | None:
    """Rows × these arms, from one model in which they have an intercept each, and slopes in common."""
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    rows, columns = np.isin(sample.arms, arms), sample.adjustment.columns
    y, terms = sample.observations.values[rows], np.hstack([sample.arms[:, None] == arms, columns])[rows]
    if min(y.sum(), (1 - y).sum()) < EVENTS_PER_SLOPE * columns.shape[1]:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of separation, which is looked for below
        fit = GLM(y, terms, Binomial(), var_weights=sample.weights[rows]).fit(tol=1e-11, wls_method="pinv")
    if not fit.converged or np.abs(terms @ fit.params).max() > _SEPARATED:
        return None
    return fit.family.link.inverse(fit.params[: len(arms)] + (columns @ fit.params[len(arms) :])[:, None])
