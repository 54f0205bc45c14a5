"""A table joined to a trial on the id, and whether it holds the values that the trial was designed with."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from rerandom.errors import InputError, arg, listing, marked, suggestion
from rerandom.model.trial import Covariate, Trial
from rerandom.tables.cells import fold
from rerandom.tables.table import Table
from rerandom.tables.values.identifiers import AS_TEXT

_GUARD = re.compile(
    r"(?:^|(?<= / ))'(?='*[-=+@\t])"
)  # what our exports put before text that would be a formula
_POINT_ZERO = re.compile(r"(?<=[0-9])\.0$")  # what a column of floats adds
_DEFAULT_ID_NAME = re.compile(r"id|row_*")
_SPREADSHEET_DIGITS = 15
_FIFTEEN_DIGITS = 1e-14  # all that spreadsheets and R keep of a number
_MILLISECOND = 1 / 86_400_000


def match_rows(trial: Trial, table: Table, id: str | None = None) -> np.ndarray:
    """For each of the trial's rows, its row in `table`, or −1 if it has none."""
    headings = (name for name in (trial.id_name, f"'{trial.id_name}") if table.has(name))
    column = id if id is not None else next(headings, None)
    if column is None and not _joins_on_index(trial, table):
        return _rows_of_own_table(trial, table)
    rows = _rows_by_id(trial, table, column)
    if column is None and _counts_rows(table):
        _check_join(
            trial,
            table,
            rows,
            f"The index of {table.title} only counts its rows, so they are in effect matched by position",
        )
    elif column is not None and _is_unnamed(trial) and fold(table.resolve(column)) != fold(trial.id_name):
        doubt = f"The trial was designed without an id column, so {column!r} is taken for its row labels"
        _check_join(trial, table, rows, doubt)
    return rows


def _rows_by_id(trial: Trial, table: Table, column: str | None) -> np.ndarray:
    """A column of None stands for a DataFrame's index."""
    try:
        ids = table.ids(column, known=trial.ids)
    except InputError as error:
        # Ids that a spreadsheet has damaged often collide, and the damage is then the thing to report.
        if column is not None and table.has(column) and (cause := damage(table.texts(column), trial.ids)):
            raise InputError(f"{marked(error)} {cause}") from None
        raise
    positions = positions_among(trial.ids, ids)
    if len(unknown := ids[positions < 0]):
        remedy = damage(unknown, trial.ids) or (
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


def positions_among(known: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Each id's position in `known`, or −1. What an export or a column of floats adds is forgiven."""
    index = pd.Index(known, dtype=object)
    positions = index.get_indexer(pd.Index(ids, dtype=object))
    for decoration in (_GUARD, _POINT_ZERO):
        strangers = np.flatnonzero(positions < 0)
        if decoration is _GUARD and any(map(_GUARD.search, ids[strangers])):
            strangers = np.arange(len(ids))  # an export guards all or none, and '=a is then =a
        plain = [decoration.sub("", text) for text in ids[strangers]]
        found = index.get_indexer(pd.Index(plain, dtype=object))
        positions[strangers[found >= 0]] = found[found >= 0]
    return positions


def _counts_rows(table: Table) -> bool:
    """Whether the index is 0, 1, 2 and so on, as pandas makes afresh on reading, merging or resetting."""
    return table.ids().tolist() == list(map(str, range(table.n_rows)))


def _is_unnamed(trial: Trial) -> bool:
    """Whether its ids are row numbers or an index without a name."""
    return trial.reading.get("id") is None and bool(_DEFAULT_ID_NAME.fullmatch(fold(trial.id_name)))


def _joins_on_index(trial: Trial, table: Table) -> bool:
    if not table.index_names or trial.reading.get("id", "row numbers") is not None:
        return False
    if _is_unnamed(trial):
        return True
    # The trial's index had a name, and so real ids. Another name, or a mere count, holds something else.
    same = table.ids().tolist() == trial.ids[trial.table_order].tolist()
    return same or not (table.index_names[0] or _counts_rows(table))


def _check_join(trial: Trial, table: Table, rows: np.ndarray, doubt: str) -> None:
    """Small whole numbers join whether or not they are the trial's ids. Baseline columns can tell."""
    remedy = f"a column {trial.id_name!r} with the ids that the allocation lists"
    agreed, changed = False, False
    for designed, found in shared_columns(trial, table):
        if equal(designed, found, rows)[rows >= 0].all():
            agreed |= len(np.unique(found.values)) > 1
        elif is_drawn_from(designed, found):
            raise InputError(
                f"{doubt}. But the rows seem to have moved: {designed.name!r} has the trial's values in "
                f"other places. Add {remedy}."
            )
        else:
            changed = True  # perhaps measured again
    if changed or not agreed:
        table.note(f"{doubt}. If that pairs the wrong rows, the results are wrong. To be sure, add {remedy}.")


def _rows_of_own_table(trial: Trial, table: Table) -> np.ndarray:
    """A trial without an id column can still recognise its own table, with outcomes added."""
    if trial.reading.get("id") is not None:
        hint = suggestion(trial.id_name, table.columns)
    else:
        rows = np.argsort(trial.table_order)
        shared = list(shared_columns(trial, table)) if table.n_rows == trial.n_rows else []
        if (
            len(shared) == len(trial.baseline_columns())
            and any(len(np.unique(found.values)) > 1 for _, found in shared)
            and all(equal(designed, found, rows).all() for designed, found in shared)
        ):
            table.note(
                f"There is no id column, but {table.title} has the design's baseline values in the same "
                "order, so its rows are matched by position. Rows with equal values must not have changed "
                "places."
            )
            return rows
        hint = f"The trial was read without an id column, so its ids are {listing(trial.ids[:3])} and so on."
    raise InputError(
        f"There is no column {trial.id_name!r} in {table.title}, and rows are never matched by position "
        f"alone. {hint} Add the column, or name the one that holds the ids with {arg('id')}."
    )


def damage(found: np.ndarray, known: np.ndarray) -> str | None:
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


def shared_columns(trial: Trial, table: Table) -> Iterator[tuple[Covariate, Covariate]]:
    """Each of the trial's baseline columns that the table has too, and the table's version of it."""
    table = table.without_notices()
    for grouping in filter(None, (trial.strata, trial.any_clusters)):
        if all(map(table.has, grouping.columns)):
            with suppress(InputError):
                yield grouping.as_covariate(), table.grouping(grouping.columns, "strata").as_covariate()
    for designed in filter(None, (trial.probability, *trial.covariates)):
        if found := version_in(table, designed):
            yield designed, found


def version_in(table: Table, designed: Covariate) -> Covariate | None:
    """None if the table has no such column, or one that cannot be read. That alone is no fault."""
    if table.has(designed.name):
        with suppress(InputError):
            return table.without_notices().covariate(designed.name, designed.kind == "categorical")
    return None


def equal(designed: Covariate, found: Covariate, rows: np.ndarray) -> np.ndarray:
    """For each of the trial's rows, whether `found` has the same value in the row that `rows` gives."""
    if designed.kind != found.kind:
        return np.isnan(designed.values) & np.isnan(found.values[rows])
    slack = _MILLISECOND if designed.kind == "date" else 0.0
    values = _recoded(designed, found).values[rows]
    return np.isclose(values, designed.values, rtol=_FIFTEEN_DIGITS, atol=slack, equal_nan=True)


def is_drawn_from(designed: Covariate, found: Covariate) -> bool:
    """Whether `found` holds some or all of the designed values, in whatever order."""
    if designed.kind != found.kind:
        return False
    both = np.concatenate([designed.values, _recoded(designed, found).values])
    with np.errstate(over="ignore"):
        values, codes = np.unique(both.astype(np.float32), return_inverse=True)  # forgives lost digits
    had, has = (np.bincount(each, minlength=len(values)) for each in np.split(codes, [len(designed.values)]))
    return bool((has <= had).all())


def _recoded(designed: Covariate, found: Covariate) -> Covariate:
    if designed.kind != "categorical":
        return found
    codes = np.nan_to_num(found.values, nan=-1).astype(int)
    return replace(found, values=_positions(found.levels, designed.levels)[codes], levels=designed.levels)


def _positions(levels: Sequence[str], known: Sequence[str]) -> np.ndarray:
    """Each level's position in `known`, or −1; and last, NaN for a missing value."""
    exact = {level: position for position, level in enumerate(known)}
    loose = {fold(level): position for level, position in exact.items()}
    return np.array([*(exact.get(level, loose.get(fold(level), -1)) for level in levels), np.nan])
