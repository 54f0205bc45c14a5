"""The marginal odds ratio: the odds of the arm's risk, over those of the reference's.

Unlike a logistic regression's coefficient, it means the same with and without covariates. The test of no
effect is that of the risk difference, since a model cannot be refitted for every allocation.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import scipy

from rerandom.inference import few_events
from rerandom.inference.contrasts import ScoreTest, score_test
from rerandom.inference.effect import Effect, Hypothesis, Interval, Observations
from rerandom.inference.estimands.estimand import OutcomeColumn
from rerandom.inference.estimands.risks import RISK_DIFFERENCE
from rerandom.inference.large_sample import WaldRatio
from rerandom.inference.means import arm_means
from rerandom.inference.melded import Melded, log_odds_limits
from rerandom.inference.regression.population import mean_covariances
from rerandom.inference.sample import Sample

_EVENTS_PER_SLOPE = 5
_FEWEST_IN_A_ROUND = 5
_SEPARATED = 15.0  # log odds: a risk within 3e-7 of 0 or 1
_LINEAR = (
    "The logistic model does not fit: the covariates separate those with the event from those without it, or"
    f" there are fewer than {_EVENTS_PER_SLOPE} of either for each slope. The risks come from linear"
    " regression instead."
)
_COUNTED = (
    f"An arm has fewer than {few_events.FEW} with the event, or fewer than {few_events.FEW} without it, so "
    "the odds ratio is not adjusted for covariates or strata, and its interval comes by the mid-p method "
    "from the counts."
)
_COMMON = (
    f"In some round, an arm has fewer than {_FEWEST_IN_A_ROUND} with the event or without it. So the rounds'"
    " odds ratios are combined by Mantel and Haenszel's method, in which such a round counts for less."
)
_OUT_OF_RANGE = (
    "Adjustment puts a risk outside 0 to 1, so the odds ratio and its interval come from the counts."
)


@dataclass(frozen=True)
class _Wider:
    """Rejects only what both tests do."""

    tests: tuple[few_events.MarginTest, few_events.MarginTest]

    def tail(self, effect: float, side: int) -> float:
        return max(test.tail(effect, side) for test in self.tests)

    def interval(self, hypothesis: Hypothesis) -> Interval:
        lows, highs = zip(*(test.interval(hypothesis) for test in self.tests), strict=True)
        return min(lows), max(highs)


def _read(column: OutcomeColumn) -> Observations:
    column.refuse_other_statistics("analysed by its odds ratio")
    return Observations(column.values)


def _effect(sample: Sample) -> Effect:
    y, adjustment = sample.observations.values, sample.adjustment
    test = score_test(few_events.against_no_effect(sample), y)
    if not sample.possible:
        return test.effect(np.nan, np.nan)
    if few_events.fewest_events(sample) < few_events.FEW:
        return _from_counts(sample, test, _COUNTED)
    if sample.observations.rounds is not None:
        return _over_rounds(sample, test)
    standardized = _standardized_risks(sample) if adjustment.adjusted else None
    risks, covariances = standardized or arm_means(sample, y)
    if not ((risks > 0) & (risks < 1)).all():
        return _from_counts(sample, test, _OUT_OF_RANGE)
    wald = WaldRatio(_odds_ratio(risks), _error(covariances, 1 / (risks * (1 - risks))), test.reference)
    effect = _with_wald(sample, test, wald, risks, covariances)
    if standardized:
        return replace(effect, method=adjustment.estimator.logistic_description)
    return replace(effect, notes=(*effect.notes, _LINEAR)) if adjustment.adjusted else effect


def _over_rounds(sample: Sample, test: ScoreTest) -> Effect:
    log_ratio, influence, notes = _within_rounds(sample)
    if not np.isfinite(log_ratio):
        return _from_counts(sample, test, _COMMON)
    fit = sample.fit(log_ratio * sample.treated + influence)
    wald = WaldRatio(float(np.exp(fit.estimate()[0, 0])), float(fit.std_error()[0, 0]), test.reference)
    effect = _with_wald(sample, test, wald, *arm_means(sample, sample.observations.values))
    return replace(effect, notes=notes + effect.notes)


def _with_wald(
    sample: Sample, test: ScoreTest, wald: WaldRatio, risks: np.ndarray, covariances: np.ndarray
) -> Effect:
    effect = test.effect(wald.estimate, wald.estimate * wald.log_error)
    errors = {
        "risk_difference_std_error": _error(covariances, np.ones(2)),
        "risk_ratio_std_error": _error(covariances, 1 / risks) * risks[1] / risks[0],
    }
    effect = few_events.with_interval(effect, wald, sample.hypothesis)
    return _with_risks(replace(effect, extra_columns=errors), risks)


def _within_rounds(sample: Sample) -> tuple[float, np.ndarray, tuple[str, ...]]:
    """The mean of the rounds' log odds ratios, each row's influence on it, and any notes.

    The odds ratio of the pooled rows is nearer to 1 than every round's, if the risk changes over time.
    """
    y, rounds, side = sample.observations.values, sample.observations.round_codes, sample.treated * 1
    sums = np.zeros((4, 2, rounds.max() + 1))
    for total, each in zip(sums, (sample.weights, sample.weights * y, y, 1 - y), strict=True):
        np.add.at(total, (side, rounds), each * sample.compared)
    masses, both, notes = sums[0], sums[0].all(axis=0), tuple[str]()
    with np.errstate(all="ignore"):
        risks = np.where(both, sums[1] / masses, 0.0)
        if sums[2:, :, both].min(initial=np.inf) >= _FEWEST_IN_A_ROUND:
            log_ratio = np.diff(scipy.special.logit(risks[:, both]), axis=0).sum() / both.sum()
            slopes = 1 / (both.sum() * risks * (1 - risks))
        else:
            down, up = (risks * (1 - risks[::-1])).sum(axis=1)
            log_ratio, notes = np.log(up / down), (_COMMON,)
            slopes = risks[::-1] / [[up], [down]] + (1 - risks[::-1]) / [[down], [up]]
        slopes = np.where(both, slopes * both.sum(), 0.0)  # the regression gives each round its share
        return float(log_ratio), sample.compared * slopes[side, rounds] * (y - risks[side, rounds]), notes


def _error(covariances: np.ndarray, slopes: np.ndarray) -> float:
    return float(np.sqrt(max(0.0, (slopes * [-1, 1]) @ covariances @ (slopes * [-1, 1]))))


def _from_counts(sample: Sample, test: ScoreTest, why: str) -> Effect:
    risks, sizes = few_events.unadjusted_risks(sample, test.reference.df)
    estimate, spread = _odds_ratio(risks), sizes * risks * (1 - risks)
    error = estimate * np.sqrt((1 / spread).sum()) if spread.all() else np.nan
    reference, treated = map(log_odds_limits, risks * sizes, sizes)
    counted: few_events.MarginTest = Melded(reference, treated, ratio=True)
    if sample.observations.rounds is not None:
        log_ratio, influence, _ = _within_rounds(sample)
        estimate, error = float(np.exp(log_ratio)), np.nan
        if np.isfinite(log_ratio):
            wald = WaldRatio(estimate, float(sample.fit(influence).std_error()[0, 0]), test.reference)
            counted, error = _Wider((counted, wald)), estimate * wald.log_error
    effect = replace(test.beyond_estimation(estimate, why), std_error=error, from_counts=True)
    effect = few_events.as_sparse(effect, sample, why)
    return _with_risks(few_events.with_interval(effect, counted, sample.hypothesis), risks)


def _odds_ratio(risks: np.ndarray) -> float:
    with np.errstate(invalid="ignore"):
        return float(np.exp(np.diff(scipy.special.logit(risks))[0]))


def _with_risks(effect: Effect, risks: np.ndarray) -> Effect:
    reference, treated = risks.tolist()
    extra = {
        "risk": treated,
        "reference_risk": reference,
        "risk_difference": treated - reference,
        "risk_ratio": treated / reference if reference else np.inf if treated else np.nan,
    }
    detail = f"risks of {treated:.1%} against {reference:.1%}"
    return replace(effect, extra_columns=extra | dict(effect.extra_columns), detail=detail)


def _standardized_risks(sample: Sample) -> tuple[np.ndarray, np.ndarray] | None:
    """The reference's risk and the treated's, and their covariances. None if the model does not fit.

    Everyone's risk is predicted under each arm, by a model that need not be true (Guo and Basse 2023). Its
    residuals go through the linear regression, which gives the standard errors and corrects for any strata.
    """
    adjustment, y = sample.adjustment, sample.observations.values
    pair = [int(sample.contrast.argmin()), int(sample.contrast.argmax())]
    fits = [[arm] for arm in pair] if adjustment.estimator.own_slopes else [list(adjustment.fitted)]
    predictions = np.zeros((len(y), len(sample.contrast)))
    for arms in fits:
        if (predicted := _predictions(sample, np.array(arms))) is None:
            return None
        predictions[:, arms] = predicted
    corrections, covariances = arm_means(sample, y - predictions[np.arange(len(y)), sample.arms])
    if adjustment.study.sampled:
        covariances = covariances + mean_covariances(
            sample.groups, adjustment.row_weights, predictions[:, pair]
        )
    corrections -= np.average(corrections, weights=np.bincount(sample.arms)[pair])  # residuals average 0
    return np.average(predictions[:, pair], axis=0, weights=adjustment.row_weights) + corrections, covariances


def _predictions(sample: Sample, arms: np.ndarray) -> np.ndarray | None:
    """Rows × these arms, from one model in which they have an intercept each, and slopes in common."""
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    rows, columns = np.isin(sample.arms, arms), sample.adjustment.columns
    y, terms = sample.observations.values[rows], np.hstack([sample.arms[:, None] == arms, columns])[rows]
    if min(y.sum(), (1 - y).sum()) < _EVENTS_PER_SLOPE * columns.shape[1]:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of separation, which is looked for below
        fit = GLM(y, terms, Binomial(), var_weights=sample.weights[rows]).fit(tol=1e-11, wls_method="pinv")
    if not fit.converged or np.abs(terms @ fit.params).max() > _SEPARATED:
        return None
    return fit.family.link.inverse(fit.params[: len(arms)] + (columns @ fit.params[len(arms) :])[:, None])


ODDS_RATIO = replace(
    RISK_DIFFERENCE,
    name="odds ratio",
    description="the effect of assignment on the odds of the outcome, as a marginal odds ratio",
    effect=_effect,
    joint_scores=lambda sample: sample.observations.values,
    scales=("odds-ratio",),
    needs="a yes or no",
    read=_read,
    ratio=True,
    difference_in_means=False,
    inverts_test=False,
    over_periods=False,
    average=False,  # a contrast of several arms pools them
    unadjusted="unadjusted comparison of risks",
    asymptotic="the odds ratio's interval, which does not come from the randomization test",
    in_r="glm({y} ~ {arm}, quasibinomial, d{weights})",
    strata_role="corrected for the arms' shares of the strata",
)
