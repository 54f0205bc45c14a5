"""The options that settle what a file leaves ambiguous."""

import codecs
import numbers
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypedDict, cast

from rerandom.errors import InputError, arg, listing, suggestion, whole_number
from rerandom.tables.cells import as_text

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
Entries = str | float | Sequence[str | float]


class Reading(TypedDict, total=False):
    """How to read a table. Whatever is left out, or None, is detected; a real doubt is refused."""

    sheet: str | int | None  # a workbook's sheet: its name, or its position from 1
    encoding: str | None  # of a text file, such as "cp1252"
    delimiter: str | None  # one character, or "tab", "space", "comma", "semicolon", "pipe"
    decimal: str | None  # "." or ","; the other mark then separates thousands
    header_row: int | None  # the row that holds the column names, from 1
    date_order: str | None  # "dmy", "mdy" or "ymd"
    missing: (
        Entries | Mapping[str, Entries] | None
    )  # more entries that mean "missing", or those of each column
    redcap_event: str | None  # the one event to read from a longitudinal REDCap export
    where: str | Sequence[str] | Mapping[str, Entries] | None  # the entries of the rows to read


def name_list(names: object) -> list[Any]:
    """One name or several, as a list."""
    if names is None:
        return []
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str | bytes) else [names]


def checked(given: Mapping[str, Any]) -> Reading:
    """The options that were set, each in one spelling that JSON can hold."""
    for name in given:
        if name not in _CHECKS:
            raise InputError(f"There is no option {name!r}. {suggestion(name, _CHECKS)}")
    return cast(Reading, {name: _CHECKS[name](value) for name, value in given.items() if value is not None})


def _sheet(value: object) -> str | int:
    return value if isinstance(value, str) else whole_number(value, "sheet (a name, or a position)", 1)


def _encoding(value: object) -> str:
    try:
        "".encode(str(value))
        return codecs.lookup(str(value)).name
    except (LookupError, ValueError):
        raise InputError(f"There is no text encoding {value!r}. Try 'utf-8', 'cp1252' or 'utf-16'.") from None


def _delimiter(value: object) -> str:
    mark = _DELIMITER_NAMES.get(str(value).lower(), str(value))
    if len(mark) != 1 or mark in '"\r\n\0':
        raise InputError(f"{arg('delimiter')} must be one character, 'tab' or 'space', not {value!r}.")
    return mark


def _one_of(name: str, choices: Mapping[str, str], value: object) -> str:
    if str(value).lower() not in choices:
        *first, last = dict.fromkeys(choices.values())
        raise InputError(f"{arg(name)} must be {listing(first)} or {last!r}, not {value!r}.")
    return choices[str(value).lower()]


def missing_entries(value: object) -> list[str]:
    """Those of one column are written "weight=-99", as on the command line."""
    if isinstance(value, Mapping):
        return [f"{name}={entry}" for name, entries in value.items() for entry in missing_entries(entries)]
    entries = name_list(value)
    if not all(isinstance(each, str | numbers.Real) for each in entries):
        raise InputError(
            f"{arg('missing')} must be a word, a number or a list of them, or give those of each column as "
            f"in {{'weight': -99}}, not {value!r}."
        )
    return sorted({str(each).strip() for each in entries})


def entry_list(value: object) -> list[str]:
    """One entry or several, as texts. Those that are given by name are written "name=entry"."""
    if not isinstance(value, Mapping):
        return [as_text(each).strip() for each in name_list(value)]
    if bare := [name for name, entries in value.items() if not name_list(entries)]:
        raise InputError(f"No entry is given for {listing(bare)}. Give one, or '' for a blank.")
    return [f"{name}={entry}" for name, entries in value.items() for entry in entry_list(entries)]


_CHECKS: dict[str, Any] = {
    "sheet": _sheet,
    "encoding": _encoding,
    "delimiter": _delimiter,
    "decimal": partial(_one_of, "decimal", {".": ".", "point": ".", ",": ",", "comma": ","}),
    "header_row": lambda value: whole_number(value, "header_row", 1),
    "date_order": partial(_one_of, "date_order", {order: order for order in ("dmy", "mdy", "ymd")}),
    "missing": missing_entries,
    "redcap_event": str,
    "where": entry_list,
}
