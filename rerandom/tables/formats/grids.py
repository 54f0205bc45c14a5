"""From rows of cells, as a text file or a workbook gives them, to a Sheet."""

import itertools
import statistics
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rerandom.errors import InputError, arg, listing
from rerandom.tables.cells import SEPARATOR, Column, Sheet, as_text, tidy
from rerandom.tables.formats import locating
from rerandom.tables.formats.locating import Numbered, Row
from rerandom.tables.formats.sizes import check_lines, check_shape
from rerandom.tables.options import Reading, name_list
from rerandom.tables.values.missing import Missing

_BLOCK_CELLS = 20_000  # few enough to stay in the processor's cache
_FOOTER_ROWS = 30


def without_blanks(rows: Iterable[Row]) -> Iterator[Numbered]:
    for number, row in enumerate(rows, 1):
        # The first cell nearly always decides, and quickly.
        if (row and isinstance(row[0], str) and row[0].isalnum()) or not locating.is_blank(row):
            yield number, row


def sheet_of_rows(title: str, grid: Iterable[Row], reading: Reading, delimiter: str | None = None) -> Sheet:
    """With a `delimiter`, every cell is text, and a row must have as many as the header."""
    missing = Missing(name_list(reading.get("missing")))
    rows = without_blanks(grid)
    if wanted := reading.get("header_row"):
        rows = itertools.dropwhile(lambda numbered: numbered[0] < wanted, rows)
    head = list(itertools.islice(rows, locating.SAMPLE_ROWS))
    if wanted and (not head or head[0][0] != wanted):
        raise InputError(
            f"{arg('header_row')} is {wanted}, but that row of {title} is empty. Rows count from 1."
        )
    if not head:
        raise InputError(
            f"There is nothing in {title}: it is empty. It needs a header, and then rows of data."
        )
    check_shape(title, 0, max(len(row) for _, row in head))
    at = 0 if wanted else _header_position(title, head, missing)
    n_labels = locating.count_label_rows(head[at:])
    header, labels, body = list(head[at][1]), head[at + 1 : at + 1 + n_labels], head[at + 1 + n_labels :]
    notices = []
    if labels:
        which = " and ".join(f"row {number}" for number, _ in labels)
        notices.append(f"The survey's labels in {which} of {title} are passed over: {_firsts(labels)}.")
    if at:
        notices.append(
            f"The column names of {title} are taken from row {head[at][0]}, passing over "
            f"{_firsts(head[:at])}. If that is wrong, give {arg('header_row')}."
        )
    if delimiter and _has_row_names(header, body, delimiter):
        header.insert(0, "")
        notices.append(
            f"The rows of {title} have one field more than its header, so the first is taken for R's row "
            f"names, and the second for {header[1]!r}."
        )
    if not delimiter:
        header += [None] * (max(len(row) for _, row in head[at:]) - len(header))
    locating.refuse_second_header(title, body, missing)

    store = _Store(title, header, body, delimiter)
    rows, waiting = itertools.chain(body, rows), []
    while block := list(itertools.islice(rows, max(2 * _FOOTER_ROWS, _BLOCK_CELLS // len(header)))):
        waiting += block
        store.add(waiting[:-_FOOTER_ROWS])
        del waiting[:-_FOOTER_ROWS]
    if n_footer := locating.count_footer(waiting, header):
        notices.append(
            f"{title} is read as ending at row {waiting[-n_footer - 1][0]}. What follows is taken for "
            f"totals or notes, not data: {_firsts(waiting[-n_footer:])}."
        )
    store.add(waiting[: len(waiting) - n_footer])
    numbers = store.row_numbers()
    if len(gaps := np.flatnonzero(np.diff(numbers) > 1)):
        notices.append(f"Empty rows in {title} are passed over, from row {numbers[gaps[0]] + 1} on.")
    check_shape(title, len(numbers), len(header))
    columns = store.columns()
    for position, label in enumerate(labels[0][1][: len(columns)] if labels else ()):
        if "ImportId" not in (text := tidy(as_text(label))):
            columns[position] = replace(columns[position], variable_label=text)
    return Sheet(title, columns, numbers, delimiter=delimiter, notices=tuple(notices))


def _firsts(rows: list[Numbered]) -> str:
    return listing((tidy(as_text(row[min(locating.filled(row))]))[:40] for _, row in rows), 3)


def _header_position(title: str, head: list[Numbered], missing: Missing) -> int:
    found = locating.find_header(head, missing)
    if found is None:
        raise InputError(
            f"No row of {title} looks like a header: it starts with "
            f"{listing(locating.filled(head[0][1]).values(), 4)}. Add a row of column names above the data, "
            f"or say which row holds them with {arg('header_row', head[0][0])}."
        )
    return found


def _has_row_names(header: Row, body: list[Numbered], delimiter: str) -> bool:
    """R's write.table gives its row names no heading. In a comma file, a decimal comma looks the same."""
    return (
        delimiter != ","
        and all(len(row) == len(header) + 1 and row[0].strip().isdigit() for _, row in body)
        and any(row[-1].strip() for _, row in body)
        and len({row[0] for _, row in body}) == len(body)
    )


class _Store:
    """Turns blocks of rows into columns."""

    def __init__(self, title: str, header: Row, sample: list[Numbered], delimiter: str | None) -> None:
        self._title, self._header, self._delimiter = title, list(header), delimiter
        self._named = max(locating.filled(header)) + 1
        self._usual = statistics.mode([len(row) for _, row in sample] or [0])
        self._parts: list[list[Any]] = [[] for _ in header]
        self._numbers: list[np.ndarray] = []
        self._n_rows = 0

    def add(self, block: list[Numbered]) -> None:
        if not block:
            return
        numbers, rows = zip(*block, strict=True)
        if set(map(len, rows)) != {len(self._header)}:
            rows = tuple(self._fitted(number, row) for number, row in block)
        if self._named > 1 and self._header in rows:
            number = numbers[rows.index(self._header)]
            raise InputError(f"Row {number} of {self._title} repeats the header. Delete it.")
        for part, cells in zip(self._parts, zip(*rows, strict=True), strict=True):
            part.extend([SEPARATOR.join(cells)] if self._delimiter else cells)
        self._numbers.append(np.array(numbers))
        self._n_rows += len(block)
        check_lines(self._title, self._n_rows, len(self._header))

    def _fitted(self, number: int, row: Row) -> Row:
        """In a workbook a cell's place is certain, and one beyond the header is a note in the margin."""
        width = len(self._header)
        # A separator at the end of every row is harmless. In one row alone, its fields may have shifted.
        too_long = len(row) > max(width, self._usual) or not locating.is_blank(row[width:])
        if self._delimiter and (len(row) < self._named or too_long):
            noun = "fields" if len(row) > 1 else "field"
            raise InputError(
                f"Row {number} of {self._title} has {len(row)} {noun}, but the header "
                f"has {width}: it starts with {listing(cell[:40] for cell in row[:3])}. Put quotes around "
                f"any entry that holds {self._delimiter!r}, and give every row all its fields. If the "
                f"separator or the header was misjudged, give {arg('delimiter')} or {arg('header_row')}."
            )
        return [*row[:width], *[""] * (width - len(row))]

    def row_numbers(self) -> np.ndarray:
        return np.concatenate(self._numbers or [np.empty(0, dtype=int)])

    def columns(self) -> list[Column]:
        columns = []
        for name, part in zip(self._header, self._parts, strict=True):
            stored = SEPARATOR.join(part) if self._delimiter else np.array(part, dtype=object)
            columns.append(Column(as_text(name), stored))
            part.clear()
        return columns
