"""What every estimand of a time to an event shares: reading it, and describing each arm."""

import re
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
    "For a time, the mean is the share with the event. The median is Kaplan and Meier's; it, or an end of its"
    " interval, is none if it was not reached. With clusters or weights it has no interval."
)

# Words of a name or label. "Census" and "licensed" say nothing of censoring, and "uncensored" the opposite.
_SAYS_CENSORED = re.compile(r"cnsr|(?<!un)(?<!not )censor|(?<![a-z])cens?(?![a-z])")
_SAYS_EVENT = re.compile(r"(?<![a-z])(event|evnt|died|dead|death|fail(ed|ure)?|uncensored)(?![a-z])")


def is_time(column: OutcomeColumn) -> bool:
    return any(flag in column.auxiliary for flag in FLAGS)


def read_times(column: OutcomeColumn) -> Observations:
    if all(flag in column.auxiliary for flag in FLAGS):
        raise InputError(
            f"{column.name!r} has both {arg('event')} and {arg('censored')}. They say the same, so give one."
        )
    column.refuse_other_statistics("a time to an event")
    column.refuse(column.name, column.values < 0, "is a time, so it cannot be negative", "Correct it.")
    events = _events(column) if "event" in column.auxiliary else _uncensored(column)
    return Observations(column.values, {"event": events})


def _events(column: OutcomeColumn) -> np.ndarray:
    name = column.auxiliary["event"]
    flags = column.table.numbers(name)
    remedy = f"Recode it or, if it is 0 for an event, give {arg('censored', name)} instead."
    wrong = ~np.isin(flags, [0, 1]) & ~np.isnan(flags)
    column.refuse(name, wrong, "must be 1 for an event and 0 for a censored time", remedy)
    if _SAYS_CENSORED.search(_words(column, name)):
        column.table.note(
            f"CHECK THE EVENT COLUMN. {name!r} seems to mark censoring, but it was given as the event, so "
            f"its {(flags == 1).sum():,} ones count as events. If 1 means censored, as in CDISC's CNSR, "
            f"these results are wrong: give {arg('censored', name)} instead."
        )
    return flags


def _uncensored(column: OutcomeColumn) -> np.ndarray:
    """CDISC numbers the reasons for censoring from 1."""
    name = column.auxiliary["censored"]
    flags = column.table.numbers(name)
    wrong = (flags < 0) | (flags > np.floor(flags))
    column.refuse(name, wrong, "must be 0 for an event, and 1, 2 and so on for a censored time", "Recode it.")
    words = _words(column, name)
    if not (flags == 0).any() or (_SAYS_EVENT.search(words) and not _SAYS_CENSORED.search(words)):
        column.table.note(
            f"CHECK THE CENSORING COLUMN. {name!r} was given as marking censoring, so its "
            f"{(flags == 0).sum():,} zeros count as events. If 1 means an event, these results are wrong: "
            f"give {arg('event', name)} instead."
        )
    return np.where(np.isnan(flags), np.nan, flags == 0)


def _words(column: OutcomeColumn, name: str) -> str:
    text = f"{name} {column.table.variable_label(name)}"
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", text).lower()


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
