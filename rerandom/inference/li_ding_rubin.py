"""The large-sample interval for a difference in means after rerandomization (Li, Ding and Rubin 2018).

The estimate's error is a normal term that the covariates cannot explain, plus an independent term that they
can. The paper approximates the second by a normal vector confined to a ball. We read its distribution from
the design's list, which agrees, and stays right when strata, weights or tiers make the ball another shape.
"""

import numpy as np
import scipy

from rerandom.inference.effect import Hypothesis, Interval
from rerandom.inference.large_sample import t_reference
from rerandom.inference.regression.adjustment import Adjustment, choose_adjustment
from rerandom.inference.regression.covariates import centred_within, covariate_matrix
from rerandom.inference.regression.effect_paths import fit_paths
from rerandom.inference.study import Study
from rerandom.model.encoding import standardize
from rerandom.model.plan import Draw
from rerandom.model.trial import Trial


def applies(trial: Trial) -> bool:
    return len(trial.arms) == 2 and trial.clusters is None and trial.probability is None


def li_ding_rubin(draw: Draw, outcomes: np.ndarray, hypothesis: Hypothesis) -> tuple[float, Interval]:
    """The unadjusted estimate and its interval. Both arms must have outcomes; the missing are NaN."""
    study, observed = Study.of_plan(draw.plan), ~np.isnan(outcomes)
    covariates, y = covariate_matrix(draw.plan.trial.covariates, len(outcomes)), outcomes[observed]
    plain, adjusted = (
        choose_adjustment(study, covariates, observed, name) for name in ("difference-in-means", "lin")
    )
    predicted = np.zeros(len(y))  # with too few units to fit anything, this is Neyman's interval
    if adjusted.adjusted:
        predicted = _predicted(adjusted, covariates[observed], y, draw.row_arms[observed] == 1)
    estimates, errors = fit_paths(plain, y[:, None], predicted[:, None]).estimates[..., 0]
    centre, df = float(estimates[draw.position]), t_reference(adjusted, y, draw.position).df
    if df <= 0:
        return centre, hypothesis.everything
    spread = fit_paths(adjusted, y[:, None], position=draw.position).std_error()[0, 0]
    spread = max(spread, 1e-12 * (np.ptp(y) or 1.0))
    far = np.abs(errors).max() + spread * (abs(scipy.special.stdtrit(df, hypothesis.tail)) + 1)

    def quantile(level: float) -> float:
        def excess(at: float) -> float:
            return study.allocations.probabilities @ scipy.special.stdtr(df, (at - errors) / spread) - level

        return scipy.optimize.brentq(excess, -far, far, xtol=1e-9 * far)

    return centre, hypothesis.sided(
        centre - quantile(1 - hypothesis.tail), centre - quantile(hypothesis.tail)
    )


def _predicted(
    adjustment: Adjustment, covariates: np.ndarray, y: np.ndarray, treated: np.ndarray
) -> np.ndarray:
    """An outcome whose difference in means is the part of the error that the covariates explain."""
    x = centred_within(adjustment.strata, standardize(covariates))
    y, z = centred_within(adjustment.strata, np.column_stack([y, treated])).T

    def slopes(rows: np.ndarray | slice) -> np.ndarray:
        return np.linalg.lstsq(np.column_stack([z, x])[rows], y[rows], rcond=1e-9)[0][1:]

    if not adjustment.estimator.own_slopes:
        return x @ slopes(slice(None))
    return x @ ((1 - treated.mean()) * slopes(treated) + treated.mean() * slopes(~treated))
