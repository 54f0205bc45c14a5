"""What every estimand of a time to an event shares: reading it, and describing each arm."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from rerandom.drawing.axes import HEIGHT
from rerandom.drawing.outcomes import Curve, draw_curves
from rerandom.errors import InputError, arg
from rerandom.inference.effect import ArmObservations, Observations
from rerandom.inference.estimands.estimand import OutcomeColumn
from rerandom.inference.survival.kaplan_meier import median, median_interval, survival
from rerandom.inference.survival.risk_sets import RiskSets
from rerandom.report.page import Figure

FLAGS = ("event", "censored")
BY_ARM_NOTE = (
    "The median is Kaplan and Meier's; it, or an end of its interval, is none if it was not reached. With "
    "clusters or weights it has no interval."
)


def is_time(column: OutcomeColumn) -> bool:
    return any(flag in column.auxiliary for flag in FLAGS)


def read_times(column: OutcomeColumn) -> Observations:
    if all(flag in column.auxiliary for flag in FLAGS):
        raise InputError(
            f"{column.name!r} has both {arg('event')} and {arg('censored')}. They say the same, so give one."
        )
    column.refuse_other_statistics("a time to an event")
    column.refuse(column.name, column.values < 0, "is a time, so it cannot be negative", "Correct it.")
    if "event" in column.auxiliary:
        return Observations(column.values, {"event": column.table.numbers(column.auxiliary["event"])})
    reasons = column.table.numbers(column.auxiliary["censored"])
    return Observations(column.values, {"event": np.where(np.isnan(reasons), np.nan, reasons == 0)})


def risk_sets(seen: Observations, strata: np.ndarray | int = 0) -> RiskSets:
    return RiskSets.of(seen.values, seen.auxiliary["event"], strata)


def describe_arm(seen: ArmObservations) -> dict[str, float]:
    sets = risk_sets(seen)
    low, high = median_interval(sets, seen.options.confidence) if seen.simple else (np.nan, np.nan)
    return {
        "mean": sets.events.mean(),
        "events": int(sets.events.sum()),
        "median": median(sets, seen.weights),
        "median_ci_low": low,
        "median_ci_high": high,
    }


def curves(name: str, arms: Mapping[str, ArmObservations]) -> Iterator[Figure]:
    caption = (
        "The share of each arm that has not yet had the event, with no adjustment. Ticks mark censoring."
    )
    if (horizon := next(iter(arms.values())).options.horizon) is not None:
        caption += " The vertical line is the horizon."
    shown = {arm: _curve(seen) for arm, seen in arms.items() if len(seen.values)}
    draw = partial(draw_curves, name=name, arms=shown, horizon=horizon)
    yield Figure(draw, HEIGHT + 0.2 * (len(arms) + 1), "Kaplan–Meier curves", caption)


def _curve(seen: ArmObservations) -> Curve:
    sets = risk_sets(seen)
    return Curve(
        sets.times, survival(sets, seen.weights), np.unique(sets.moment[sets.events == 0]), seen.values
    )
