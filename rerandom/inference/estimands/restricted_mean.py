"""The restricted mean survival time: the mean time without the event, counted up to a horizon.

Unlike a hazard ratio, it keeps its meaning when the curves cross.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from rerandom.errors import InputError, arg
from rerandom.inference import few_events
from rerandom.inference.effect import ArmObservations, Effect, Observations
from rerandom.inference.estimands import time_to_event
from rerandom.inference.estimands.estimand import Estimand, OutcomeColumn
from rerandom.inference.estimands.time_to_event import risk_sets
from rerandom.inference.melded import Limit, Melded, sum_limits
from rerandom.inference.plug_in import PseudoOutcomes, by_arm, over_rounds, plug_in_effect, plug_in_scores
from rerandom.inference.sample import Sample
from rerandom.inference.survival.kaplan_meier import restricted_mean, survival

_SPENT = 0.05  # a curve's height, below which its last step hardly matters
_FEW = (
    f"An arm has fewer than {few_events.FEW} events before the horizon, so the interval comes by the mid-p "
    "method from the time lost to those events, and gains no precision from covariates or strata."
)
_ENDS_EARLY = (
    "An arm's follow-up ends before the horizon. Its curve is taken to stay where it ended, so its mean"
    " may be far off. An earlier horizon avoids this."
)


def _read(column: OutcomeColumn) -> Observations:
    seen, horizon = time_to_event.read_times(column), column.options.horizon
    if horizon is None:
        raise InputError(
            f"The restricted mean needs {arg('horizon')}, the time up to which it counts, in the units of "
            f"{column.name!r}. Choose it before you see the outcomes."
        )
    known = ~np.isnan(seen.values + seen.auxiliary["event"])
    if known.any() and _ends_early(seen.take(known), horizon):
        raise InputError(
            f"Nobody was followed beyond {seen.values[known].max():g} in {column.name!r}, so the curves are "
            f"unknown up to {horizon:g}. Give an earlier {arg('horizon')}."
        )
    return seen


def _ends_early(seen: Observations, horizon: float) -> bool:
    """Whether the curve is unknown before the horizon.

    An event at the last time takes it to 0 from any height, which says nothing of those who were censored.
    """
    last, events = seen.values.max(), seen.auxiliary["event"]
    if last >= horizon or events.all():
        return False
    before = np.append(1.0, survival(risk_sets(seen), np.ones(len(events))))[-2]
    return bool(before > _SPENT or not events[seen.values == last].all())


def _pseudo_outcomes(sample: Sample) -> PseudoOutcomes:
    assert sample.options.horizon is not None
    area = partial(restricted_mean, risk_sets(sample.observations), horizon=sample.options.horizon)
    return by_arm(over_rounds(area, sample.observations.round_codes))


def _effect(sample: Sample) -> Effect:
    horizon, pseudo = sample.options.horizon, _pseudo_outcomes(sample)
    if not sample.possible or horizon is None:
        return plug_in_effect(sample, pseudo)
    sides = sample.treated, sample.untreated
    arms = [sample.observations.take(rows) for rows in sides]
    if min(each.auxiliary["event"][each.values < horizon].sum() for each in arms) >= few_events.FEW:
        effect = plug_in_effect(sample, pseudo)
    else:
        exact = plug_in_effect(few_events.against_no_effect(sample), pseudo)
        exact = few_events.as_sparse(exact, sample, _FEW)
        treated, reference = (_time_lost(sample, rows, horizon) for rows in sides)
        effect = few_events.with_interval(exact, Melded(treated, reference), sample.hypothesis)
    notes = (_ENDS_EARLY,) if any(_ends_early(each, horizon) for each in arms) else ()
    return replace(effect, notes=effect.notes + notes, extra_columns={"horizon": horizon})


def _area(seen: Observations, weights: np.ndarray, units: np.ndarray, horizon: float) -> tuple[float, float]:
    """With Greenwood's standard error, or its like for weights and clusters."""
    area, derivatives = restricted_mean(risk_sets(seen), weights, horizon)
    return float(area[0]), float(np.linalg.norm(np.bincount(units, weights * derivatives)))


def _time_lost(sample: Sample, rows: np.ndarray, horizon: float) -> list[Limit]:
    """The horizon less the area is a sum over the events. One more could cost somebody the whole horizon.

    On average it costs half of that, times the people that each one still followed stands for. That is more
    if censoring has taken over half of the time at risk.
    """
    seen, weights = sample.observations.take(rows), sample.weights[rows]
    area, error = _area(seen, weights, sample.groups[rows], horizon)
    followed = np.average(np.minimum(seen.values, horizon), weights=weights)
    cost = horizon * max(1.0, area / (2 * followed) if followed else 1.0)
    return sum_limits(horizon - area, error**2, cost * (weights @ weights) / weights.sum() ** 2)


def _describe_arm(seen: ArmObservations) -> dict[str, float]:
    assert seen.options.horizon is not None
    area, error = _area(seen, seen.weights, seen.groups, seen.options.horizon)
    return time_to_event.describe_arm(seen) | {"rmst": area, "rmst_std_error": error}


RESTRICTED_MEAN = Estimand(
    name="restricted mean difference",
    description="the effect of assignment on the mean time without the event, up to a horizon of {horizon}",
    effect=_effect,
    joint_scores=lambda sample: plug_in_scores(sample, _pseudo_outcomes(sample)),
    scales=("rmst",),
    applies=time_to_event.is_time,
    needs=f"a time to an event, with {arg('event')} or {arg('censored')}",
    columns=time_to_event.FLAGS,
    settings=("horizon",),
    read=_read,
    sharp_margin=False,
    mixed_groups=False,
    outcome_kind="a time to an event",
    unadjusted="comparison of the areas under the Kaplan–Meier curves",
    asymptotic="the interval of the restricted mean",
    by_arm=_describe_arm,
    by_arm_note=time_to_event.BY_ARM_NOTE + " RMST is the restricted mean survival time.",
    exhibits=time_to_event.curves,
)
