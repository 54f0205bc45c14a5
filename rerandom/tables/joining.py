"""Outcomes joined to a trial on the id."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from rerandom.errors import InputError, listing, suggestion
from rerandom.model.trial import Trial
from rerandom.tables.identifiers import AS_TEXT
from rerandom.tables.options import option
from rerandom.tables.table import Table

_GUARD = re.compile(r"^'(?='*[-=+@\t])")  # what our exports put before text that would be a formula
_POINT_ZERO = re.compile(r"(?<=[0-9])\.0$")  # what a column of floats adds
_SPREADSHEET_DIGITS = 15


def match_rows(trial: Trial, table: Table, id: str | None = None) -> np.ndarray:
    """For each of the trial's rows, its row in `table`, or −1 if it has none."""
    column = id if id is not None else _id_column(trial, table)
    try:
        ids = table.ids(column)
    except InputError as error:
        # Ids that a spreadsheet has damaged often collide, and the damage is then the thing to report.
        if column is not None and table.has(column) and (cause := _damage(table.texts(column), trial.ids)):
            raise InputError(f"{error} {cause}") from None
        raise
    known = pd.Index(trial.ids, dtype=object)
    positions = known.get_indexer(pd.Index(ids, dtype=object))
    for decoration in (_GUARD, _POINT_ZERO):
        strangers = np.flatnonzero(positions < 0)
        if decoration is _GUARD and any(map(_GUARD.match, ids[strangers])):
            strangers = np.arange(len(ids))  # an export guards all or none, and '=a is then =a
        plain = [decoration.sub("", text) for text in ids[strangers]]
        found = known.get_indexer(pd.Index(plain, dtype=object))
        positions[strangers[found >= 0]] = found[found >= 0]

    if len(unknown := ids[positions < 0]):
        remedy = _damage(unknown, trial.ids) or (
            f"The trial's ids look like {listing(trial.ids[:3])}. Correct these, or delete their rows."
        )
        raise InputError(f"These ids in {table.title} are unknown to the trial: {listing(unknown)}. {remedy}")
    if len(repeated := trial.ids[np.bincount(positions, minlength=trial.n_rows) > 1]):
        raise InputError(
            f"There are repeated ids in {table.title}: {listing(repeated)}. Keep one row for each."
        )
    rows = np.full(trial.n_rows, -1, dtype=np.int64)
    rows[positions] = np.arange(table.n_rows)
    return rows


def _id_column(trial: Trial, table: Table) -> str | None:
    """None stands for a DataFrame's index."""
    for name in (trial.id_name, f"'{trial.id_name}"):
        if table.has(name):
            return name
    if table.index_names and trial.reading.get("id", "row numbers") is None:
        return None
    if trial.reading.get("id") is None:
        hint = f"The trial was read without an id column, so its ids are {listing(trial.ids[:3])} and so on."
    else:
        hint = suggestion(trial.id_name, table.columns)
    raise InputError(
        f"There is no column {trial.id_name!r} in {table.title}, and rows are never matched by position. "
        f"{hint} Add the column, or name the one that holds the ids with {option('id', '...')}."
    )


def _damage(found: np.ndarray, known: np.ndarray) -> str | None:
    """What happened to ids that are nearly the trial's."""
    strangers = sorted(set(found) - set(known) - {""})

    def twins(key: Callable[[str], str]) -> tuple[str, str] | None:
        originals = {key(text): text for text in known} if strangers else {}
        return next(((text, originals[key(text)]) for text in strangers if key(text) in originals), None)

    if pair := twins(lambda text: _POINT_ZERO.sub("", text).lstrip("0")):
        if len(pair[0].removesuffix(".0")) < len(pair[1]):
            return (
                f"The ids have lost their leading zeros, as in a spreadsheet: {pair[1]!r} is now "
                f"{pair[0]!r}. {AS_TEXT}"
            )
        if pair[0].startswith("0"):
            return (
                "The trial's ids had lost their leading zeros, as in a spreadsheet, when it was designed: "
                f"it has {pair[1]!r} for {pair[0]!r}. Remove the zeros here too."
            )
    if pair := twins(_rounded):
        return (
            f"The ids have lost digits, as long numbers do in a spreadsheet: {pair[0]!r} may be "
            f"{pair[1]!r}. {AS_TEXT}"
        )
    if pair := twins(str.casefold):
        return f"Upper and lower case differ: the trial has {pair[1]!r}, not {pair[0]!r}. Correct the ids."
    return None


def _rounded(text: str) -> str:
    """What is left of a number after a spreadsheet has cut or rounded it, or R has written it as 1e+05."""
    if re.fullmatch(r"[0-9](\.[0-9]+)?[eE]\+[0-9]{1,2}", text):
        text = f"{float(text):.0f}"
    if text.isdigit() and len(text) > _SPREADSHEET_DIGITS:
        return text[: _SPREADSHEET_DIGITS - 1].ljust(len(text), "0")
    return text
