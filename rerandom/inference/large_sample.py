"""Student's t beside the randomization test, with the degrees of freedom that R's estimatr uses."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
import scipy.special

from rerandom.inference.effect import Hypothesis, Interval
from rerandom.inference.randomization.p_values import extremeness
from rerandom.inference.regression.adjustment import Adjustment
from rerandom.inference.regression.effect_paths import among, fit_regressions
from rerandom.inference.regression.regressors import Fits, Regressors


@dataclass(frozen=True)
class TReference:
    """The t distribution that a statistic is referred to. Without degrees of freedom it rejects nothing."""

    df: float
    notes: tuple[str, ...] = ()

    def p_value(self, statistic: float, alternative: str) -> float:
        if self.df <= 0:
            return 1.0
        tail = float(scipy.special.stdtr(self.df, -extremeness(np.array(statistic), alternative)))
        return 2 * tail if alternative == "two-sided" else tail

    def critical(self, hypothesis: Hypothesis) -> float:
        return -float(scipy.special.stdtrit(self.df, hypothesis.tail)) if self.df > 0 else np.inf

    def widening(self, hypothesis: Hypothesis) -> float:
        """Of an interval, beside the normal distribution's."""
        return self.critical(hypothesis) / TReference(np.inf).critical(hypothesis)

    def interval(self, estimate: float, std_error: float, hypothesis: Hypothesis) -> Interval:
        """For a ratio it is symmetric on the log scale."""
        reach = self.critical(hypothesis) * std_error if self.df > 0 else np.inf
        if not hypothesis.ratio:
            return hypothesis.sided(estimate - reach, estimate + reach)
        with np.errstate(all="ignore"):
            return hypothesis.sided(*estimate * np.exp(np.array([-reach, reach]) / estimate))


@dataclass(frozen=True)
class WaldRatio:
    """The large-sample test of a ratio, on the log scale."""

    estimate: float
    log_error: float
    reference: TReference

    def tail(self, effect: float, side: int) -> float:
        distance = side * np.log(self.estimate / effect)
        return self.reference.p_value(distance / (self.log_error or 1e-300), "greater")

    def interval(self, hypothesis: Hypothesis) -> Interval:
        return self.reference.interval(self.estimate, self.estimate * self.log_error, hypothesis)


def t_reference(adjustment: Adjustment, y: np.ndarray, position: int) -> TReference:
    study, regressors = adjustment.study, adjustment.regressors
    contrast, n_arms = adjustment.contrast[adjustment.fitted], len(adjustment.fitted)
    allocation = among(adjustment.fitted, study.allocations.one(position), study.n_arms)
    compared, apart = np.flatnonzero(contrast), regressors.apart
    sizes = study.groups_by_arm(position, adjustment.rows)[adjustment.fitted[compared]]
    if sizes.min() < 2:
        return TReference(0.0, (TOO_FEW,))
    centred = adjustment.arrange @ (y - y.mean())
    fits = fit_regressions(
        regressors, allocation[None], np.tile(centred[None, :, None], 2), adjustment.grouped
    )
    saturated = fits.saturated[0, compared].sum() if apart else fits.saturated.sum()
    variances = contrast[compared] ** 2 * fits.products[0, compared, compared, 0, 0]
    weighted = adjustment.weighted or np.ptp(adjustment.row_weights) > 1e-9
    if adjustment.grouped:
        df = _grouped_df(regressors, fits, allocation, contrast)
    elif len(regressors.sizes) == 1 and not (adjustment.adjusted or weighted) and variances.sum() > 0:
        df = 1 / ((variances / variances.sum()) ** 2 / (sizes - 1)).sum()  # Welch
    else:
        cells = regressors.stratum * n_arms + allocation[regressors.unit] * (not regressors.shared)
        cells = cells[allocation[regressors.unit] < n_arms]
        n_slopes = (n_arms if apart else 1) * fits.basis.shape[1] - fits.aliased[0]
        df = len(cells) - len(np.unique(cells)) - n_slopes
    notes: tuple[str, ...] = ()
    if saturated:
        notes = (
            f"The fit passes exactly through {saturated:,} of the observations (a leverage of 1), as when an"
            " arm has one member of a category, or one missing value of a covariate. They add nothing to the"
            " standard error, so the large-sample interval may be too narrow. A randomization test is"
            " unharmed.",
        )
    return TReference(float(df), notes if df > 0 else (TOO_FEW,))


TOO_FEW = "There are too few outcomes to estimate the variance, so there is no large-sample interval."


def f_p_value(wald: float, dfs: list[float]) -> float:
    """By the F distribution, with the fewest degrees of freedom that any of the contrasts has."""
    return float(scipy.special.fdtrc(len(dfs), min(dfs), wald / len(dfs))) if min(dfs) > 0 else 1.0


def _grouped_df(regressors: Regressors, fits: Fits, allocation: np.ndarray, contrast: np.ndarray) -> float:
    influence, (n_rows, width), n_arms = fits.influence @ contrast, fits.basis.shape, len(contrast)
    fit = allocation[regressors.unit].astype(np.int64) % n_arms * regressors.apart
    places = np.column_stack([fit[:, None] * width + np.arange(width), n_arms * width + fits.cell])
    entries = np.column_stack([fits.basis, fits.level]).ravel()
    whole_basis = scipy.sparse.csr_array((entries, places.ravel(), np.arange(n_rows + 1) * (width + 1)))
    return satterthwaite(regressors.group, influence, whole_basis)


def satterthwaite(groups: np.ndarray, influence: np.ndarray, basis: "scipy.sparse.csr_array") -> float:
    """Bell and McCaffrey's degrees of freedom: tr(Ω)² / tr(Ω²), with Ω = Aᵀ(I − H)A over the groups."""
    loadings = scipy.sparse.csr_array((influence, (groups, np.arange(len(groups))))) @ basis
    own, explained = np.bincount(groups, influence**2), (loadings**2).sum(axis=1)
    trace = (own - explained).sum()
    if trace <= 1e-9 * own.sum():
        return 0.0
    return trace**2 / ((own * (own - 2 * explained)).sum() + ((loadings.T @ loadings) ** 2).sum())
