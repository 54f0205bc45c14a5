"""Ids as text, exactly as they were typed."""

import re
from collections.abc import Callable, Collection, Sequence

import numpy as np
import pandas as pd

from rerandom.errors import InputError, in_python, listing
from rerandom.tables.cells import SEPARATOR, Column, Formatted, as_text, visible

_EXACT_FLOATS = 2**53
_ROUNDED = re.compile(r"\0([0-9](?:[.,][0-9]+)?[eE]\+0?(?:1[1-9]|[2-9][0-9]))(?=\0)")  # as 1.23457E+17
_POINT_ZERO = re.compile(r"[0-9]+\.0")  # a whole number that has been through a column of floats
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:[,.\s][0-9]{3})+")
JOINT = " / "  # between the parts of an id of several columns, whose heading has commas between their names
AS_TEXT = (
    "Go back to the original file, and keep the column as text: format it as Text before it enters a "
    f"spreadsheet.{in_python('read it with dtype=str.')}"
)


def id_texts(column: Column, where: Callable[[int], str], known: Collection[str] = ()) -> np.ndarray:
    """Only the padding goes: 001017 keeps its zeros, and NA is an id like any other."""
    cells, labels = as_known(column.cells().tolist(), known), column.value_labels
    texts = [visible(as_text(labels.get(cell, cell) if labels else cell)).strip() for cell in cells]
    refuse_lost_digits(column.name, cells, texts, where)
    return np.array(texts, dtype=object)


def heading_parts(heading: str) -> list[str]:
    return [name.strip() for name in heading.split(",")]


def id_columns(heading: str, ids: np.ndarray) -> dict[str, np.ndarray]:
    """The ids as the columns that they were joined from."""
    names = heading_parts(heading)
    if len(names) == 1 or any(str(id).count(JOINT) != len(names) - 1 for id in ids):
        return {heading: ids}
    return dict(zip(names, np.array([id.split(JOINT) for id in ids], dtype=object).T, strict=True))


def as_known(cells: list[object], known: Collection[str]) -> list[object]:
    """A number that a spreadsheet shows as P017 is that, unless the ids that are `known` have it as 17."""
    if Formatted not in map(type, cells):
        return cells
    ids = set(known)
    return [
        cell.shown if type(cell) is Formatted and (cell.shown in ids or str(cell) not in ids) else cell
        for cell in cells
    ]


def undecorated(name: str, ids: np.ndarray, note: Callable[[str], None]) -> np.ndarray:
    if all(map(_POINT_ZERO.fullmatch, ids)):
        note(f"Every id in {name!r} ends in .0, which is dropped: {ids[0]} is {ids[0][:-2]}.")
        return np.array([text[:-2] for text in ids], dtype=object)
    if all(map(_GROUPED.fullmatch, ids)):
        note(
            f"The ids in {name!r} seem to have thousands separators, as in {min(ids)!r}. They are kept as "
            "typed, so outcomes must have them too."
        )
    return ids


def refuse_lost_digits(
    name: str, cells: Sequence[object], texts: Sequence[str], where: Callable[[int], str]
) -> None:
    rounded = _ROUNDED.search(f"\0{SEPARATOR.join(texts)}\0")
    too_long = (at for at, cell in enumerate(cells) if isinstance(cell, float) and abs(cell) >= _EXACT_FLOATS)
    at = texts.index(rounded[1]) if rounded and rounded[1] in texts else next(too_long, None)
    if at is not None:
        raise InputError(
            f"The ids in {name!r} have lost digits, as long numbers do in a spreadsheet or a floating-point "
            f"column: {where(at)} has {texts[at]!r}. {AS_TEXT}"
        )


def refuse_empty_or_repeated(ids: np.ndarray, what: str, where: Callable[[int], str], remedy: str) -> None:
    if len(empty := np.flatnonzero(ids == "")):
        raise InputError(
            f"{what} is empty in {places(empty, where)}. Give every row an id, or delete the row."
        )
    index = pd.Index(ids, dtype=object)
    if not index.is_unique:
        repeated = index[index.duplicated()].unique()
        rows = places(np.flatnonzero(ids == repeated[0]), where)
        raise InputError(
            f"{what} has repeated ids: {listing(repeated)} ({repeated[0]!r} is in {rows}). {remedy}"
        )


def places(rows: np.ndarray, where: Callable[[int], str], most: int = 10) -> str:
    shown = ", ".join(where(row) for row in rows[:most])
    return shown if len(rows) <= most else f"{shown} and {len(rows) - most:,} more rows"


def id_order(ids: np.ndarray) -> np.ndarray:
    """The rows by the length of their id, then by its text: a total order that puts 2 before 10."""
    texts = ids.tolist()
    by_text = np.array(sorted(range(len(texts)), key=texts.__getitem__), dtype=np.int64)
    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    return by_text[np.argsort(lengths[by_text], kind="stable")]
