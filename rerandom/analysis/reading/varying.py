"""A trial randomized elsewhere, whose treatment varies within its clusters or within a person's rows."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rerandom.analysis.reading.periods import Periods, read_periods
from rerandom.errors import InputError, arg, listing
from rerandom.inference.study import Study
from rerandom.model import capacity
from rerandom.model.factors import arm_levels, arms_by_level
from rerandom.model.trial import Factor, Grouping
from rerandom.tables import Table

_MOST_CELLS_SEARCHED = 5_000_000  # rows × columns
_UNSURE_DURATIONS = (
    "Some periods seem to have no rows, in the table or just before a cluster's switch. Durations count the "
    "table's periods from a cluster's first treated row, so they may be too short. If so, add a row for "
    "each such cluster and period, with its treatment and no outcome."
)


def varying(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The groups in which the values are not all the same."""
    one = np.zeros(groups.max() + 1, dtype=values.dtype)
    one[groups] = values
    return np.unique(groups[one[groups] != values])


def about_varying(clusters: Grouping, strata: Grouping | None, arms: np.ndarray, timed: bool) -> list[str]:
    """It may be a slip, unless there are periods and many clusters switch."""
    mixed = varying(clusters.codes, arms)
    names = listing(clusters.labels[code] for code in mixed)
    if strata is not None and not len(varying(clusters.codes * len(strata.labels) + strata.codes, arms)):
        raise InputError(
            f"The treatment varies within {names}, but only between strata. If clusters are numbered afresh "
            f"in each stratum, name both columns in {arg('cluster')}. If the strata are periods, give "
            f"{arg('time')}."
        )
    if timed and len(mixed) >= len(clusters.labels) / 3:
        return []
    return [
        f"The treatment varies within {len(mixed):,} of the {len(clusters.labels):,} groups of "
        f"{listing(clusters.columns)}: {names}. The standard error allows for that. If each was assigned "
        "to one arm, correct the table."
    ]


def at_two_levels(
    factors: tuple[Factor, ...], arms: np.ndarray, clusters: Grouping, doubts: list[str]
) -> tuple[tuple[Factor, ...], int, list[str]]:
    """The factors with their levels, the arms of whole clusters (0 without two levels), and the notices."""
    levels = np.array(arm_levels(factors))[arms].T if factors else ()
    split = np.array([len(varying(clusters.codes, each)) for each in levels])
    if split.all():
        return factors, 0, doubts
    factors = tuple(replace(each, within=bool(n)) for each, n in zip(factors, split, strict=True))
    whole, within = (listing(each.name for each in factors if each.within == flag) for flag in (0, 1))
    notice = f"As the table shows it, {whole} went to whole clusters, and {within} to the rows within them."
    slip = split[split > 0].min() < len(clusters.labels) / 3
    return factors, len(arms_by_level(factors)), [notice, *doubts] if slip else [notice]


def study_over_periods(
    table: Table, time: str | None, arms: np.ndarray, groups: np.ndarray, strata: Grouping | None
) -> tuple[Study, Periods]:
    periods, values = (Grouping((), ("",), arms * 0), None) if time is None else read_periods(table, time)
    n_periods, durations, unsure = len(periods.labels), None, False
    keys = (groups * n_periods + periods.codes) * (arms.max() + 1) + arms
    _, first, cell = np.unique(keys, return_index=True, return_inverse=True)

    def study_of(row_arms: np.ndarray) -> Study:
        return replace(Study.of_allocation(row_arms[first], cell, first * 0, None), groups=groups[first])

    if values is not None and arms.max() == 1:
        when = np.argsort(np.argsort(values))[periods.codes]
        since = _since_switch(groups, when, arms)
        if since is not None:
            durations, gaps = study_of(since).allocations, np.diff(np.sort(values))
            cells, switched = groups * n_periods + when, (since == 1) & (when > 0)
            unsure = bool((gaps > 1.5 * gaps[:, None]).any()) or not np.isin(cells[switched] - 1, cells).all()
    within = arms * 0 if strata is None else strata.codes
    return study_of(arms), Periods(periods, within, durations, doubts=(_UNSURE_DURATIONS,) if unsure else ())


def _since_switch(groups: np.ndarray, when: np.ndarray, arms: np.ndarray) -> np.ndarray | None:
    """Counted from 1 in a group's first treated period. None if an untreated row is as late as that."""
    switch = np.full(groups.max() + 1, when.max() + 1)
    np.minimum.at(switch, groups[arms == 1], when[arms == 1])
    since = (when - switch[groups] + 1).clip(0)
    return None if since[arms == 0].any() else since


def about_roll_out(
    table: Table, arms: np.ndarray, taken: list[str], clusters: Grouping | None
) -> Iterator[str]:
    """A warning, if the same groups are seen along some column and switch, one by one, for good."""
    if arms.max() != 1 or table.n_rows * len(table.columns) > _MOST_CELLS_SEARCHED:
        return
    codes, ordered, given = {}, {}, None if clusters is None else clusters.columns
    for name in (each for each in table.columns if each not in taken and table.is_sound(each)):
        with suppress(InputError):
            column = table.without_notices().covariate(name)
            values, ranks = np.unique(column.values, return_inverse=True)
            if 1 < len(values) <= table.n_rows / 3:
                codes[name], ordered[name] = ranks, column.kind != "categorical"
    found = []
    for time, when in codes.items():
        shares = np.bincount(when, arms) / np.bincount(when)
        if not ordered[time]:  # such as the names of months
            when, shares = np.argsort(np.argsort(shares))[when], np.sort(shares)
        if len(shares) > capacity.MOST_PERIODS or abs(shares[-1] - shares[0]) < 0.2:
            continue
        treated = arms if shares[-1] > shares[0] else 1 - arms
        for name, groups in codes.items() if len(varying(when, arms)) else ():
            switching, cells = len(varying(groups, arms)), (groups.max() + 1) * len(shares)
            for_good = switching >= 3 and _since_switch(groups, when, treated) is not None
            if for_good and len(np.unique(groups * len(shares) + when)) > 0.6 * cells:
                found.append(((name,) == given, ordered[time], switching, name, time))
    if found:
        *_, switching, name, time = max(found)  # a column of sequences fits too, but with fewer groups
        yield (
            f"This looks like a roll-out: along {time!r}, {switching:,} groups of {name!r} switch treatment "
            "and never switch back. A trend would then pass for an effect. If so, give "
            f"{arg('time', time)} and {arg('cluster', name)}."
        )
