"""Counts with exposure: each arm's events over its time at risk, as a difference or a ratio.

The standard error is a sandwich, so the counts need not be Poisson's.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from rerandom.errors import arg
from rerandom.inference import few_events
from rerandom.inference.effect import ArmObservations, Effect, Observations
from rerandom.inference.estimands.estimand import Estimand, OutcomeColumn
from rerandom.inference.large_sample import TReference
from rerandom.inference.melded import Melded, sum_limits
from rerandom.inference.plug_in import (
    IDENTITY,
    LOG,
    ArmSummary,
    Link,
    PseudoOutcomes,
    by_arm,
    over_rounds,
    plug_in_effect,
    plug_in_scores,
)
from rerandom.inference.sample import Sample
from rerandom.inference.survival.risk_sets import quotient

_FEW = (
    f"An arm has fewer than {few_events.FEW} events, or has them so concentrated that they carry no more "
    "information than that. So the interval comes by the mid-p method from the counts, and gains no "
    "precision from covariates or strata."
)


def _read(column: OutcomeColumn) -> Observations:
    name, counts = column.auxiliary["exposure"], column.values
    column.refuse_other_statistics("a count with exposure")
    wrong = (counts < 0) | (counts > np.floor(counts))
    column.refuse(
        column.name, wrong, "must be a count of events", f"Correct it, or leave out {arg('exposure')}."
    )
    exposure = column.table.numbers(name)
    wrong = (exposure < 0) | (exposure > 1e100) | ((exposure == 0) & (counts > 0))
    column.refuse(name, wrong, "must be a time at risk, above 0 wherever there are events", "Correct it.")
    return Observations(np.where(exposure == 0, np.nan, counts), {"exposure": exposure})


def _rate(counts: np.ndarray, exposure: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    time = (weights @ exposure)[:, None]
    rate = quotient((weights @ counts)[:, None], time)
    return rate, quotient(counts - rate * exposure, time)


def _log_rate(
    summary: ArmSummary, exposure: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """So that every allocation has a statistic, no events count as half an event in the whole trial."""
    rate, derivatives = summary(weights)
    return np.log(np.where(rate > 0, rate, 0.5 / exposure.sum())), quotient(derivatives, rate)


def _scale(sample: Sample) -> tuple[PseudoOutcomes, Link]:
    seen, exposure = sample.observations, sample.observations.auxiliary["exposure"]
    rate = over_rounds(partial(_rate, seen.values, exposure), seen.round_codes)
    if sample.hypothesis.ratio:
        return by_arm(partial(_log_rate, rate, exposure)), LOG
    return by_arm(rate), IDENTITY


def _with_equal_rounds(sample: Sample) -> np.ndarray:
    """Weights that give each of an arm's rounds the same exposure."""
    seen = sample.observations
    if seen.rounds is None:
        return sample.weights
    cells = sample.arms + len(sample.contrast) * seen.round_codes
    time = sample.weights * seen.auxiliary["exposure"]
    return sample.weights * np.bincount(sample.arms, time)[sample.arms] / np.bincount(cells, time)[cells]


def _effect(sample: Sample) -> Effect:
    effect, hypothesis = plug_in_effect(sample, *_scale(sample)), sample.hypothesis
    if not sample.possible:
        return effect
    seen, weights = sample.observations, _with_equal_rounds(sample)
    events, exposure = as_poisson(sample, weights, seen.values, seen.auxiliary["exposure"], effect.df)
    if events.min() >= few_events.FEW:
        return effect
    if hypothesis.null != hypothesis.no_effect:
        effect = plug_in_effect(few_events.against_no_effect(sample), *_scale(sample))
    if hypothesis.ratio and not events.all():
        effect = replace(
            effect, estimate=np.inf if events[1] else 0.0 if events[0] else np.nan, std_error=np.nan
        )
    effect = few_events.as_sparse(effect, sample, _FEW)
    return few_events.with_interval(effect, mid_p_test(events, exposure, hypothesis.ratio), hypothesis)


def mid_p_test(events: np.ndarray, exposure: np.ndarray, ratio: bool) -> Melded:
    reference, treated = (
        sum_limits(count / time, count / time**2, 1 / time, ratio)
        for count, time in zip(events, exposure, strict=True)
    )
    return Melded(reference, treated, ratio)


def as_poisson(
    sample: Sample, weights: np.ndarray, counts: np.ndarray, exposure: np.ndarray, df: float
) -> tuple[np.ndarray, np.ndarray]:
    """The reference's and the treated's events and exposure, scaled down to vary no more than Poisson's."""
    weights = weights * np.array([sample.untreated, sample.treated])
    events, time, overall = weights @ counts, weights @ exposure, weights.sum(axis=0)
    dispersion = 1.0
    if events.any():
        residuals = np.bincount(sample.groups, overall * counts - (events / time) @ weights * exposure)
        n_units = len(np.unique(sample.groups[sample.compared]))
        spread = residuals @ residuals * n_units / max(n_units - 2, 1)
        widening = TReference(max(df, 1)).widening(sample.hypothesis)
        dispersion = max(spread * widening**2, overall**2 @ counts) / events.sum()
    return events / dispersion, time / dispersion


def _describe_arm(seen: ArmObservations) -> dict[str, float]:
    counts, exposure = seen.values, seen.auxiliary["exposure"]
    rate = (seen.weights @ counts) / (seen.weights @ exposure)
    return {"mean": counts.mean(), "events": int(counts.sum()), "exposure": exposure.sum(), "rate": rate}


RATE_DIFFERENCE = Estimand(
    name="rate difference",
    description="the effect of assignment on the events for each unit of exposure, as a rate difference",
    effect=_effect,
    joint_scores=lambda sample: plug_in_scores(sample, *_scale(sample)),
    scales=("difference",),
    applies=lambda column: "exposure" in column.auxiliary,
    columns=("exposure",),
    read=_read,
    sharp_margin=False,
    outcome_kind="a count",
    unadjusted="unadjusted comparison of rates",
    asymptotic="the rates' interval",
    by_arm=_describe_arm,
    by_arm_note="A rate is the events for each unit of exposure.",
)
RATE_RATIO = replace(
    RATE_DIFFERENCE,
    name="rate ratio",
    description="the effect of assignment on the events for each unit of exposure, as a rate ratio",
    scales=("ratio",),
    ratio=True,
    in_r="glm({y} ~ {arm} + offset(log({other})), quasipoisson, d{weights})",
)
