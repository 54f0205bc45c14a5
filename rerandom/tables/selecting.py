"""Rows chosen by their entries, as the option `where` asks."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from rerandom.errors import InputError, arg, listing, suggestion
from rerandom.model.trial import Grouping
from rerandom.tables.cells import as_float, fold, tidy
from rerandom.tables.doubts import Answer
from rerandom.tables.formats import redcap
from rerandom.tables.table import Table
from rerandom.tables.values.categories import level_key
from rerandom.tables.values.labels import truth
from rerandom.tables.values.missing import MISSING_LABEL


class Condition(NamedTuple):
    column: str
    entry: str
    wanted: bool = True

    def __str__(self) -> str:
        return f"{self.column}{'=' if self.wanted else '!='}{self.entry.removeprefix(MISSING_LABEL)}"


def entries_in(table: Table, name: str) -> Grouping:
    """A column's different entries, of which the missing ones are the last."""
    return table.without_notices().grouping(name, "subgroup")


def holding(table: Table, name: str, entry: str) -> np.ndarray:
    """Marks the rows with this entry, as a label or as its code. The empty entry is any missing one."""
    if (entry := tidy(entry)) in ("", MISSING_LABEL):
        return table.blank(name)
    groups = entries_in(table, name)
    spellings = (groups.labels, groups.codes), np.unique(table.texts(name), return_inverse=True)
    keys: list[Callable[[str], object]] = [level_key, as_float]
    if truth(entry) is not None or all(map(str.isalpha, set(groups.labels) - {MISSING_LABEL})):
        keys.append(lambda text: as_float(text) if truth(text) is None else truth(text))
    for key in keys:
        for texts, codes in spellings:
            if any(found := [key(text) == key(entry) for text in texts]):
                return np.array(found)[codes]
    return np.zeros(table.n_rows, dtype=bool)


def _parts(table: Table, name: str, entry: str) -> list[str]:
    """An entry that is not there may be several, with commas between."""
    return (
        [entry]
        if "," not in entry or holding(table, name, entry).any()
        else list(map(str.strip, entry.split(",")))
    )


def holding_any(table: Table, name: str, entries: Iterable[str], option: str) -> np.ndarray:
    """At least one of the entries must be there."""
    found = {part: holding(table, name, part) for entry in entries for part in _parts(table, name, entry)}
    if absent := [entry for entry, rows in found.items() if not rows.any()]:
        cause = f"{arg(option)} names {listing(absent)}, but no row of {table.title} has that in {name!r}."
        cause += f" {suggestion(absent[0], entries_in(table, name).labels)}"
        if len(absent) == len(found):
            raise InputError(cause)
        table.note(cause)
    return np.any(list(found.values()), axis=0)


def _separate(table: Table, typed: str) -> list[str]:
    """Several conditions may be typed as one, with commas between."""
    name, _, entry = typed.partition("=")
    parts, name = re.split(r",(?=[^,=]+=)", typed), name.removesuffix("!")
    return [typed] if len(parts) > 1 and table.has(name) and holding(table, name, entry).any() else parts


def conditions(table: Table) -> list[Condition]:
    found = []
    typed = table.reading.get("where") or ()
    for entry in (part for each in typed for part in _separate(table.whole, each)):
        if not (cuts := [at for at, mark in enumerate(entry) if mark == "="]):
            raise InputError(
                f"{arg('where')} takes a column and its entry, as in {arg('where', {'PARAMCD': 'SBP'})}, "
                f"not {entry!r}."
            )
        cut = next((at for at in cuts if table.has(entry[:at].removesuffix("!"))), cuts[0])
        name = entry[:cut].removesuffix("!")
        parts = _parts(table.whole, name, entry[cut + 1 :].strip())
        found += [Condition(table.resolve(name), part, name == entry[:cut]) for part in parts]
    return found


def _by_record(table: Table, name: str, rows: np.ndarray) -> np.ndarray:
    """In a REDCap export, a field that is entered once, at one event, holds for all of a record's rows."""
    event = next(filter(table.has, redcap.EVENT), None)
    if event is None or (rows & (blank := table.blank(name))).any():
        return rows
    records = np.unique(table.texts(table.columns[0]), return_inverse=True)[1]
    events = {redcap.without_arm(fold(each)) for each in set(table.texts(event)[~blank])}
    once = len(events) == 1 and np.bincount(records[~blank]).max() == 1
    return np.isin(records, records[rows]) if once else rows


def meeting(table: Table, asked: list[Condition]) -> np.ndarray:
    """A row must have one of the entries wanted in each column, and none of the others."""
    keep = np.ones(table.n_rows, dtype=bool)
    for name in dict.fromkeys(each.column for each in asked if each.wanted):
        entries = [each.entry for each in asked if each[::2] == (name, True)]
        keep &= _by_record(table, name, holding_any(table, name, entries, "where"))
    for each in asked:
        if not each.wanted:
            keep &= ~(rows := _by_record(table, each.column, holding(table, each.column, each.entry)))
            if each.entry and not rows.any():
                table.note(f"No row has {each.entry!r} in {each.column!r}, so none is left out for that.")
    return keep


def selected(table: Table, keep: np.ndarray) -> Table:
    """The rows marked that also meet `where`."""
    if asked := conditions(table):
        keep = keep & meeting(table, asked)
        if not keep.any():
            raise InputError(f"No row of {table.title} has all of {listing(asked)}. Check {arg('where')}.")
        table.note(f"The rows with {listing(asked)} are read: {keep.sum():,} of {table.n_rows:,}.")
    return table if keep.all() else table.with_rows(np.flatnonzero(keep))


def narrowing(table: Table, label: str, condition: Condition) -> Answer:
    """The answer that adds a condition. One that wants an entry replaces the column's others."""
    kept = (each for each in conditions(table) if not condition.wanted or each.column != condition.column)
    return Answer(label, {"where": list(map(str, [*kept, condition]))})
