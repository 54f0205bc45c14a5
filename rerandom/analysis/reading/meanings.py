"""What an outcome's entries mean: as the user said, or else as usual, with a question if that is in doubt."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from rerandom.errors import InputError, arg, listing
from rerandom.inference.effect import Observations
from rerandom.inference.estimands.estimand import OutcomeColumn
from rerandom.inference.estimands.time_to_event import FLAGS
from rerandom.inference.options import Options
from rerandom.runtime.words import joined
from rerandom.tables import Table
from rerandom.tables.cells import as_float, fold
from rerandom.tables.doubts import Answer, Doubt
from rerandom.tables.options import entry_list
from rerandom.tables.selecting import entries_in, holding_any
from rerandom.tables.values.dates import days_of_array
from rerandom.tables.values.labels import truth
from rerandom.tables.values.missing import MISSING_LABEL, by_column

_MOST_CODES = 8  # that are offered as answers
_EMPTY = {"", ".", "na", "nan", "null", "<na>"}  # as programs write an empty cell

# Words of a name or label. "Census" and "licensed" say nothing of censoring, and "uncensored" the opposite.
_SAYS_CENSORED = re.compile(r"cnsr|(?<!un)(?<!not )censor|(?<![a-z])cens?(?![a-z])")
_SAYS_EVENT = re.compile(r"(?<![a-z])(event|evnt|died|dead|death|fail(ed|ure)?|uncensored)(?![a-z])")


def event_values(table: Table, options: Options, names: list[str], times: list[str]) -> dict[str, list[str]]:
    """Each outcome's. A value that names no outcome is for the `times`, or without any for all."""
    given = by_column(entry_list(options.event_value), lambda n: table.resolve(n) if table.has(n) else None)
    if stray := [name for name in given if name is not None and name not in names]:
        raise InputError(
            f"{arg('event_value')} names {listing(stray)}, which is not among the outcomes. Name the outcome"
            " that the value belongs to, or give the value alone."
        )
    sharing = [name for name in times or names if name not in given and given[None]]
    codes = {tuple(_codes(table, name)) for name in sharing}
    if not times and len(codes) > 1 and max(map(len, codes)) > 2:
        raise InputError(
            f"{listing(sharing)} are coded differently, so say which outcome {arg('event_value')} is for, as "
            f"in {arg('event_value', {'OUTCOME': given[None][0]})}."
        )
    return {name: given[None] if name in sharing else given.get(name, []) for name in names}


def as_told(column: OutcomeColumn, values: list[str], start: str | None) -> OutcomeColumn:
    """The outcome with times for its dates, and with 1 and 0 for its events or for yes and no."""
    table, name, option = column.table, column.name, _flag_option(column)
    if start is not None:
        table = table.with_numbers(name, _days(table, start, name))
    coded = column.auxiliary[option] if option else name
    if values:
        flags = _flags(table, coded, values, None if option else column.options.time)
        table = table.with_numbers(coded, 1 - flags if option == "censored" else flags)
    told = replace(column, table=table)
    _refuse_dates(told)
    if option:
        if not values:
            _check_flags(told, option)
        _check_censored_times(told, option)
    elif not values and start is None and "exposure" not in column.auxiliary:
        _check_yes_or_no(told)
    return told


def _flags(table: Table, name: str, values: list[str], time: str | None) -> np.ndarray:
    """1 for these entries, however they are spelled (Y, Yes, 1.0), 0 for the others, and NaN if unknown."""
    groups, events = entries_in(table, name), holding_any(table, name, values, "event_value")
    meant = np.array([as_float(each) if truth(each) is None else truth(each) for each in groups.labels])
    meant[[fold(each) in ("t", "f") for each in groups.labels]] = np.nan  # as often initials
    events |= np.isin(meant[groups.codes], meant[groups.codes[events]])
    unknown = table.blank(name) & ~events
    if (events | unknown).all():  # nothing else was entered, so a blank is the only way to say no
        unknown &= [fold(each) not in _EMPTY for each in table.texts(name)]
        if time is not None:  # but not in a round in which it was not asked
            rounds = entries_in(table, time).codes
            unknown |= ~np.isin(rounds, rounds[events])
    return np.where(unknown, np.nan, events)


def _flag_option(column: OutcomeColumn) -> str | None:
    return next((flag for flag in FLAGS if flag in column.auxiliary), None)


def _is_date(table: Table, name: str) -> bool:
    try:
        return table.without_notices().covariate(name).kind == "date"
    except InputError:
        return False


def _days(table: Table, start: str, end: str) -> np.ndarray:
    first, last = table.covariate(start), table.covariate(end)
    if first.kind != last.kind or first.kind == "categorical" or start == end:
        raise InputError(
            f"With {arg('start')}, {start!r} and {end!r} must be two columns of dates. If {end!r} is a length"
            f" of time already, leave out {arg('start')}."
        )
    times = np.array([first.values, last.values])
    if first.kind == "date" and not (times % 1 > 0).any(axis=1).all():  # a time of day counts if both have it
        times = np.floor(times)
    elif first.kind == "numeric" and not ((times < 1900_01_01) | (times > 2100_01_01)).any():
        dates = pd.to_datetime(
            [f"{each:.0f}" for each in times.flat], format="%Y%m%d", errors="coerce"
        ).to_numpy()
        if len(wrong := np.flatnonzero(np.isnat(dates) & ~np.isnan(times.ravel()))):
            side, row = divmod(int(wrong[0]), table.n_rows)
            raise InputError(f"{(start, end)[side]!r} is not a date in {table.where(row)}. Correct it.")
        times = days_of_array(dates).reshape(times.shape)
    if len(early := np.flatnonzero(times[1] < times[0])):
        raise InputError(f"{end!r} is before {start!r} in {table.where(early[0])}. Correct it.")
    return times[1] - times[0]


def _refuse_dates(column: OutcomeColumn) -> None:
    table, name = column.table, column.name
    try:
        table.without_notices().numbers(name)
    except InputError:
        if not _is_date(table, name):
            return
        others = [each for each in table.columns if each != name and _is_date(table, each)]
        text = (
            f"{name!r} holds dates. To analyse the days up to each, name the column of the dates from which "
            f"they count, as with {arg('start', others[0] if others else None)}."
        )
        answers = [Answer(f"From {each!r}", {"start": each}) for each in others]
        raise InputError(
            Doubt(text, f"From which date is {name!r} counted?", answers) if others else text
        ) from None


def _codes(table: Table, name: str) -> list[str]:
    return [label for label in entries_in(table, name).labels if label != MISSING_LABEL]


def _which(column: OutcomeColumn, name: str, text: str, *more: Answer) -> Doubt:
    """Asks which of a column's entries is the event, or means yes."""
    codes, meaning = _codes(column.table, name), "is the event" if name != column.name else "means yes"
    others = entry_list(column.options.event_value)
    codes += [MISSING_LABEL] if len(codes) == 1 and column.table.blank(name).any() else []
    answers = [Answer(each, {"event_value": [*others, f"{column.name}={each}"]}) for each in codes]
    return Doubt(
        f"{text} Say which of {listing(codes)} {meaning}, with {arg('event_value')}.",
        f"In {name!r}, which value {meaning}?",
        [*answers[:_MOST_CODES], *more],
    )


def _numbers(column: OutcomeColumn, name: str) -> np.ndarray:
    """A few words are refused with a question."""
    try:
        return column.table.numbers(name)
    except InputError as error:
        codes = _codes(column.table, name)
        if isinstance(error.args[0], Doubt) or len(codes) > _MOST_CODES or {0, 1} <= set(map(truth, codes)):
            raise
        text = f"Column {name!r} must hold numbers, yes/no or true/false, unless its entries are explained."
        text += f" List any that mean unknown in {arg('missing')}." if len(codes) > 2 else ""
        raise InputError(_which(column, name, text)) from None


def _doubt_blanks(column: OutcomeColumn, name: str, flags: np.ndarray, meaning: str) -> bool:
    blank = np.isnan(flags) & (True if name == column.name else ~np.isnan(column.values))
    if not blank.any() or set(flags[~np.isnan(flags)]) != {1}:
        return False
    code = _codes(column.table, name)[0]
    told = [*entry_list(column.options.event_value), f"{column.name}={code}"]
    column.table.note(
        Doubt(
            f"{name!r} holds only {code!r} and blanks, and its {blank.sum():,} blanks are left out as "
            f"missing. If they mean {meaning}, these results are wrong: give {arg('event_value', code)}.",
            f"In {name!r}, does a blank mean {meaning}?",
            [Answer("Yes", {"event_value": told}), Answer("No, it is missing", {})],
        )
    )
    return True


def _check_yes_or_no(column: OutcomeColumn) -> None:
    table, name, scale = column.table, column.name, column.options.scale
    if scale in ("mean", "probability"):
        return
    try:
        values = _numbers(replace(column, table=table.without_notices()), name)
    except InputError:
        if scale == "difference" and table.ordered(name):
            return
        raise
    if _doubt_blanks(column, name, values, "no") or set(values[~np.isnan(values)]) != {1, 2}:
        return
    text = f"{name!r} holds only 1 and 2, which are taken for amounts, but may stand for yes and no."
    if scale == "odds-ratio":
        raise InputError(_which(column, name, f"{text} {arg('scale', scale)} is for a yes or no."))
    amounts = (
        {"scale": "mean"} if scale == "difference" and len(entry_list(column.options.outcome)) == 1 else {}
    )
    table.note(_which(column, name, text, Answer("Neither: they are amounts", amounts)))


def _check_flags(column: OutcomeColumn, option: str) -> None:
    """An event is 1. Under `censored` it is 0, since CDISC numbers the reasons for censoring from 1."""
    table, name = column.table, column.auxiliary[option]
    flags = _numbers(column, name)
    wrong = (flags < 0) | (flags > np.floor(flags)) | ((flags > 1) & (option == "event"))
    if wrong.any():
        rule = "1 for an event and 0" if option == "event" else "0 for an event, and 1, 2 and so on"
        row = int(wrong.argmax())
        text = f"{name!r} must be {rule} for a censored time, but is {flags[row]:g} in {table.where(row)}."
        raise InputError(_which(column, name, text))
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", f"{name} {table.variable_label(name)}").lower()
    says_censored, says_event = _SAYS_CENSORED.search(words), _SAYS_EVENT.search(words)
    events = flags == (option == "event")
    if option == "censored":
        if not events.any() or (not says_censored and (says_event or (flags > 1).any())):
            text = (
                f"CHECK THE CENSORING COLUMN. {name!r} was given as marking censoring, so its "
                f"{events.sum():,} zeros count as events. If 1 means an event, these results are wrong: give "
                f"{arg('event', name)} instead."
            )
            table.note(_which(column, name, text))
    elif says_censored:
        text = (
            f"CHECK THE EVENT COLUMN. {name!r} seems to mark censoring, but it was given as the event, so "
            f"its {events.sum():,} ones count as events. If 1 means censored, as in CDISC's CNSR, these "
            f"results are wrong: give {arg('censored', name)} instead."
        )
        table.note(_which(column, name, text))
    elif not _doubt_blanks(column, name, flags, "censored") and not _SAYS_EVENT.fullmatch(fold(name)):
        # Those who reach the end of follow-up share the longest time, and are censored.
        last = events[column.values == np.nanmax(column.values, initial=0)]
        if any(truth(each) for each in _codes(table, name)) or (len(last) > 2 and last.all()):
            text = (
                f"In {name!r}, the {events.sum():,} rows with yes or 1 count as events. If they are those "
                "who are free of the event, these results are wrong."
            )
            table.note(_which(column, name, text))


def _check_censored_times(column: OutcomeColumn, option: str) -> None:
    """A date of death, say, is blank for the living."""
    flags, timed = column.table.numbers(column.auxiliary[option]), ~np.isnan(column.values)
    censored = flags == 0 if option == "event" else flags > 0
    if censored.any() and timed.any() and not timed[censored].any():
        text = (
            f"{column.name!r} is blank for everyone who had no event, so they are left out and these results "
            "are wrong. Fill in when each was last known to be free of it."
        )
        column.table.note(Doubt(text, f"When did follow-up end for those without {column.name!r}?"))


def reading_of(
    column: OutcomeColumn, told: OutcomeColumn, start: str | None, seen: Observations, rows: np.ndarray
) -> str:
    """How the `column` was read, in words. `rows` says where in the table each of the `seen` stands."""
    present, option = ~np.isnan(seen.values), _flag_option(column)
    values, rows = seen.values[present], rows[present]
    if seen.levels:
        return f"{len(seen.levels):,} ordered categories, from {seen.levels[0]!r} to {seen.levels[-1]!r}"
    span = f"from {values.min():g} to {values.max():g}"
    span = f"numbers {span}" if start is None else f"the time since {start}, {span}"
    if not option and (start or seen.auxiliary.keys() - {"received"} or not told.binary):
        return span
    name = column.auxiliary[option] if option else column.name
    groups = entries_in(column.table, name)
    yes = (seen.auxiliary["event"][present] if option else values) == 1

    def tally(marked: np.ndarray) -> str:
        counts = zip(*np.unique(groups.codes[rows[marked]], return_counts=True), strict=True)
        shown = [f"{groups.labels[code].replace(MISSING_LABEL, 'blank')} ({n:,})" for code, n in counts]
        return joined(shown) or "none"

    if option:
        return f"{span}; in {name}, the event is {tally(yes)}, and all else counts as censored: {tally(~yes)}"
    return f"yes is {tally(yes)}, and no is {tally(~yes)}"
