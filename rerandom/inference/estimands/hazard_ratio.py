"""The hazard ratio, over the whole trial or within strata, with the randomization test on log-rank scores.

Both reduce to comparing means, and so take covariates, strata, clusters and weights as any outcome does.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from rerandom.errors import arg
from rerandom.inference.contrasts import decided_by_test, score_test
from rerandom.inference.effect import Effect, is_simple
from rerandom.inference.estimands import time_to_event
from rerandom.inference.estimands.estimand import Estimand
from rerandom.inference.estimands.rates import as_poisson, mid_p_test
from rerandom.inference.estimands.time_to_event import risk_sets
from rerandom.inference.few_events import FEW, about_clusters, against_no_effect, with_interval
from rerandom.inference.large_sample import WaldRatio
from rerandom.inference.regression.covariates import sums
from rerandom.inference.regression.effect_paths import Scores
from rerandom.inference.sample import Sample
from rerandom.inference.survival.risk_sets import RiskSets, quotient

_LARGEST_LOG_RATIO = 25.0
_NO_RATIO = (
    "An arm has no events while the other is at risk, so the hazard ratio has no standard error or interval."
    " The p-value stands."
)
_NO_MARGIN = (
    "The hazard ratio has no standard error, as when an arm has no events, so there is no interval and the"
    f" margin cannot be tested. Test it on {arg('scale', 'rmst')}."
)
_LOPSIDED = 0.45  # an arm's share of the expected events, below which the scores' statistic is skewed
_FEW = (
    f"Given who was at risk, one arm is expected to have fewer than {FEW} events, and fewer than the other."
    " So the large-sample p-value is a mid-p value from the observed and expected events, and gains no"
    " precision from covariates."
)
_UNLIKE_CENSORING = 6.63  # a log-rank χ² on the censored times, with p = 0.01
_DROP_OUT = (
    "People are censored sooner in one arm than in the other. If the arm affects drop-out, the p-value is not"
    " exact. It and the interval assume that those who left had the same hazard as those who stayed."
)


def _strata(sample: Sample, stratified: bool) -> np.ndarray:
    """Each has a baseline hazard of its own, as does each round."""
    study, rounds = sample.adjustment.study, sample.observations.round_codes
    strata = study.trial_strata[study.unit_of_row[sample.adjustment.rows]] * stratified
    return np.unique(strata * (rounds.max() + 1) + rounds, return_inverse=True)[1]


def _scores(sample: Sample, stratified: bool) -> np.ndarray | Scores:
    """The hazard is pooled over the arms compared, whose members differ from one allocation to another."""
    sets, weights = risk_sets(sample.observations, _strata(sample, stratified)), sample.adjustment.row_weights
    if sample.contrast[~sample.held].all():
        return sets.log_rank_scores(weights)
    return partial(_scores_among, sets, weights, sample.contrast != 0)


def _scores_among(sets: RiskSets, weights: np.ndarray, compared: np.ndarray, arms: np.ndarray) -> np.ndarray:
    return sets.log_rank_scores(weights * compared[arms])[..., None]


def _weights(sample: Sample, strata: np.ndarray) -> np.ndarray:
    """Each row's own weight, over its chance of its arm relative to its stratum's average chance."""
    chances = sample.chances
    average = (sums(strata, chances) / np.bincount(strata)[:, None])[strata, sample.arms]
    own = chances[np.arange(len(chances)), sample.arms]
    return sample.adjustment.row_weights * sample.compared * average / own


def _effect(sample: Sample, stratified: bool) -> Effect:
    margin, asked, sample = sample.hypothesis.null != 1, sample.hypothesis, against_no_effect(sample)
    test, strata = score_test(sample, _scores(sample, stratified)), _strata(sample, stratified)
    weights, overall, treated = _weights(sample, strata), sample.weights * sample.compared, sample.treated
    log_ratio, derivatives = _cox(risk_sets(sample.observations, strata), treated, weights)
    if np.isfinite(log_ratio):
        # Unadjusted, the arms' mean influences are equal. Any adjusted difference corrects the estimate.
        totals = np.where(treated, overall @ treated, -(overall @ ~treated))
        fit = sample.fit(derivatives * totals * weights / sample.weights)
        if sample.adjustment.adjusted or not stratified:
            log_ratio += fit.estimate()[0, 0]
        ratio = float(np.exp(log_ratio))
        effect = test.effect(ratio, ratio * float(fit.std_error()[0, 0]))
        if margin:
            effect = with_interval(effect, WaldRatio(ratio, effect.std_error / ratio, test.reference), asked)
        else:
            side = {"greater": 1, "less": -1}.get(asked.alternative, 1 if ratio > 1 else -1)
            effect = decided_by_test(_allowing_for_few_events(sample, strata, effect), asked, side)
    elif margin:
        effect = test.beyond_estimation(np.exp(log_ratio), _NO_MARGIN)
        effect = replace(effect, distribution=None, large_sample_p_value=1.0)
    else:
        effect = _allowing_for_few_events(
            sample, strata, test.beyond_estimation(np.exp(log_ratio), _NO_RATIO)
        )
    if not sample.possible:
        return effect
    return _with_classical_results(sample, replace(effect, notes=effect.notes + _about_censoring(sample)))


def _about_censoring(sample: Sample) -> tuple[str, ...]:
    seen = sample.observations
    leaving = RiskSets.of(seen.values, 1 - seen.auxiliary["event"], _strata(sample, stratified=True))
    chi2 = _log_rank_chi2(leaving, sample.treated, sample.compared)
    return (_DROP_OUT,) if chi2 > _UNLIKE_CENSORING else ()


def _allowing_for_few_events(sample: Sample, strata: np.ndarray, effect: Effect) -> Effect:
    """A small arm without events has nearly constant scores, which Student's t would take for precision."""
    sets, weights = risk_sets(sample.observations, strata), _weights(sample, strata)
    hazards = sets.accumulated(sets.hazard(weights))
    if not all(hazards[side].any() for side in (sample.treated, sample.untreated)):
        return effect
    events, expected = as_poisson(sample, sample.weights, sets.events, hazards, effect.df)
    effect = replace(effect, sparse=expected.min() < FEW)
    if not effect.sparse or expected.min() >= _LOPSIDED * expected.sum():
        return effect
    above = mid_p_test(events, expected, ratio=True).tail(1.0, 1)
    sided = {"greater": above, "less": 1 - above, "two-sided": 2 * min(above, 1 - above)}
    notes = (_FEW + about_clusters(sample),) if effect.distribution is None else ()
    return replace(
        effect, large_sample_p_value=sided[sample.hypothesis.alternative], notes=effect.notes + notes
    )


def _with_classical_results(sample: Sample, effect: Effect) -> Effect:
    """What a survival package prints for these strata, without covariates."""
    strata = _strata(sample, stratified=True)
    sets, weights = risk_sets(sample.observations, strata), _weights(sample, strata)
    extra, phrases = {}, []
    stratified = bool(strata.max() > sample.observations.round_codes.max())
    if stratified or sample.adjustment.study.strata.any():  # periods of arrival bring the column too
        extra["stratified_hazard_ratio"] = ratio = float(np.exp(_cox(sets, sample.treated, weights)[0]))
        phrases += [f"stratified hazard ratio {ratio:.3g}"] if stratified and np.isfinite(ratio) else []
    if is_simple(sample.groups[sample.compared], weights[sample.compared]):
        extra["log_rank_chi2"] = chi2 = _log_rank_chi2(sets, sample.treated, sample.compared)
        extra["log_rank_p_value"] = p = float(scipy.special.chdtrc(1, chi2))
        if chi2 >= 0:
            phrases.append(f"{'stratified ' if stratified else ''}log-rank χ² = {chi2:.2f}, p = {p:.2g}")
    return replace(
        effect, extra_columns=extra, detail=f"{', '.join(phrases)} (no covariates)" if phrases else ""
    )


def _cox(sets: RiskSets, treated: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """The log hazard ratio (Breslow's ties), and its derivative by each row's weight."""
    exposed, unexposed = sets.at_risk(weights * treated), sets.at_risk(weights * ~treated)
    failures, treated_failures = sets.failures(weights), (weights * sets.events) @ treated

    def risks(log_ratio: float) -> tuple[np.ndarray, np.ndarray]:
        total = np.exp(log_ratio) * exposed + unexposed
        return total, quotient(np.exp(log_ratio) * exposed, total)

    def score(log_ratio: float) -> float:
        return float(treated_failures - failures @ risks(log_ratio)[1]) / (weights.mean() or 1.0)

    above, below = score(-_LARGEST_LOG_RATIO) > 1e-6, score(_LARGEST_LOG_RATIO) < -1e-6
    if not (above and below):
        return np.inf if above else -np.inf if below else np.nan, np.empty(0)
    log_ratio = scipy.optimize.brentq(score, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO, xtol=1e-13)
    total, share = risks(log_ratio)
    hazard = quotient(failures, total)
    expected = treated * sets.accumulated(hazard) - sets.accumulated(share * hazard)
    residuals = sets.events * (treated - share[sets.moment]) - np.exp(log_ratio * treated) * expected
    return log_ratio, residuals / (failures @ (share * (1 - share)))


def _log_rank_chi2(sets: RiskSets, treated: np.ndarray, compared: np.ndarray) -> float:
    """Observed less expected events, squared, over the hypergeometric variance. NaN if there is none."""
    at_risk, failures = sets.at_risk(compared * 1.0), sets.failures(compared * 1.0)
    share = quotient(sets.at_risk(treated * 1.0), at_risk)
    variance = (failures * share * (1 - share)) @ quotient(at_risk - failures, at_risk - 1)
    return float((sets.events @ treated - failures @ share) ** 2 / variance) if variance > 0 else np.nan


HAZARD_RATIO = Estimand(
    name="hazard ratio",
    description="the effect of assignment on the event's rate, as Cox's marginal hazard ratio",
    effect=partial(_effect, stratified=False),
    joint_scores=partial(_scores, stratified=False),
    scales=("difference", "ratio"),
    applies=time_to_event.is_time,
    needs=f"a time to an event, with {arg('event')} or {arg('censored')}",
    columns=time_to_event.FLAGS,
    read=time_to_event.read_times,
    ratio=True,
    inverts_test=False,
    sharp_margin=False,
    outcome_kind="a time to an event",
    scores="log-rank scores",
    unadjusted="Cox's model with the arm as its only term",
    strata_role="corrected for the arms' shares of the strata",
    asymptotic="the hazard ratio's interval, which does not come from the randomization test",
    in_r='coxph(Surv({y}, {event}) ~ {arm}, d{weights}, ties = "breslow")',
    by_arm=time_to_event.describe_arm,
    by_arm_note=time_to_event.BY_ARM_NOTE,
    exhibits=time_to_event.curves,
)
STRATIFIED_HAZARD_RATIO = replace(
    HAZARD_RATIO,
    name="stratified hazard ratio",
    description="the effect of assignment on the event's rate, as Cox's hazard ratio with a baseline hazard"
    " for each stratum",
    effect=partial(_effect, stratified=True),
    joint_scores=partial(_scores, stratified=True),
    scales=("stratified-hazard-ratio",),
    scores="stratified log-rank scores",
    in_r='coxph(Surv({y}, {event}) ~ {arm}{strata}, d{weights}, ties = "breslow")',
    strata_role=Estimand.strata_role,
)
