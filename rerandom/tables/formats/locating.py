"""Finding the table in a grid of cells: below any title, around empty rows, above totals and footnotes."""

import datetime
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from rerandom.errors import InputError, arg, listing
from rerandom.tables.cells import as_text, fold, tidy
from rerandom.tables.values import dates, numerals
from rerandom.tables.values.missing import Missing

Row = Sequence[Any]
Numbered = tuple[int, Row]  # with its row number, from 1

SAMPLE_ROWS = 200
_DIGITS = re.compile(r"[0-9]+")
_YEAR = re.compile(r"(19|20)[0-9][0-9]")  # a number, but also a likely heading
_SUMMARY = re.compile(r"((grand |sub)?totals?|totale|sum|summe|gesamt|mean|average|median|sd):?( \(.*\))?")
_NOTE = re.compile(r"[#*(`†].*|.*: .*|(\S+ ){3}.*")
_NUMBER = "<number>"
_IMPORT_ID = re.compile(r"""\{["']importid["']:.*""")  # Qualtrics's third row
_PHRASE = re.compile(r"[^\W\d]{2,}\W+[^\W\d]{2}")


def is_blank(row: Row) -> bool:
    return not any(tidy(cell) if isinstance(cell, str) else cell is not None for cell in row)


def filled(row: Row) -> dict[int, str]:
    """A row's entries by position, folded."""
    return {position: text for position, cell in enumerate(row) if (text := fold(as_text(cell)))}


def _shape(cell: Any) -> str:
    """What the entries of one column tend to share: P017 and P018 have one shape, as all numbers have."""
    text = fold(as_text(cell))
    if isinstance(cell, datetime.datetime) or dates.written_date(text):
        return _NUMBER
    return _NUMBER if numerals.is_number(numerals.bare(text)[0]) else _DIGITS.sub("0", text)


def _shapes_in(position: int, rows: Sequence[Numbered], missing: Missing) -> set[str]:
    cells = (row[position] for _, row in rows if position < len(row))
    return {_shape(cell) for cell in cells if fold(as_text(cell)) not in missing.among_numbers}


def _looks_like_data(row: Row, below: Sequence[Numbered], missing: Missing) -> bool:
    below = [(number, other) for number, other in below[:30] if list(other) != list(row)]
    entries = list(filled(row).items())[:50]
    alike = sum(
        not _YEAR.fullmatch(text) and _shape(row[position]) in _shapes_in(position, below, missing)
        for position, text in entries
    )
    return 2 * alike >= len(entries)


def find_header(rows: Sequence[Numbered], missing: Missing) -> int | None:
    """The header's position among the first rows that are not blank, or None if none looks like one."""
    entries = [filled(row) for _, row in rows]
    later = entries[len(entries) // 2 :]
    uses = Counter(position for row in later for position in row)
    core = sorted(position for position, count in uses.items() if 2 * count >= len(later)) or [min(uses)]
    for at, row in enumerate(entries):
        first = next(iter(row.values()))
        remark = first.endswith(":") or first.startswith(("# ", "```"))
        # The first column may be an index without a name.
        if remark or not all(position in row for position in core[1:] or core):
            continue
        if count_label_rows(rows[at:]) or not _looks_like_data(rows[at][1], rows[at + 1 :], missing):
            return at
        # The data have begun, so the header is the last row above that is wide enough and unlike them.
        for above in reversed(range(at)):
            wide = len(entries[above]) > 1 and 2 * len(entries[above].keys() & core) >= len(core)
            if wide and not _looks_like_data(rows[above][1], rows[at:], missing):
                return above
        return None
    return 0


def count_label_rows(rows: Sequence[Numbered]) -> int:
    """How many rows under the header, `rows[0]`, are plainly labels, as Qualtrics writes them."""
    for count, (_, row) in enumerate(rows[1:3], 1):
        entries = filled(row).values()
        if 2 * sum(bool(_IMPORT_ID.fullmatch(text)) for text in entries) > len(entries):
            return count
    if len(rows) < 3:
        return 0
    names, labels = (
        {at: re.sub(r"[\W_]", "", text) for at, text in filled(row).items()} for _, row in rows[:2]
    )
    if len(labels) < 2 or list(rows[0][1]) == list(rows[1][1]):
        return 0
    if "responseid" in labels.values():
        return 1
    repeats_a_name = any(names.get(at) == text and text.isalpha() for at, text in labels.items())
    return int(repeats_a_name and _is_unlike(rows[1][1], rows[2:30], Missing()))


def _is_unlike(row: Row, others: Sequence[Numbered], missing: Missing) -> bool:
    """Whether none of its entries has the shape of another in its column."""
    return not any(_shape(row[at]) in _shapes_in(at, others, missing) for at in list(filled(row))[:50])


def refuse_second_header(title: str, body: Sequence[Numbered], missing: Missing) -> None:
    """A row of units or labels under the names would be randomized as if it were a person."""
    if len(body) < 3:
        return
    number, row = body[0]
    entries = {at: text for at, text in list(filled(row).items())[:50] if text not in missing.among_numbers}
    if len(row) < 2 or not _is_unlike(row, body[1:30], missing):
        return
    over_numbers = [text for at, text in entries.items() if _shapes_in(at, body[1:30], missing) == {_NUMBER}]
    words = any(not _DIGITS.search(text) or _PHRASE.search(text) for text in over_numbers)
    if words or any(text.endswith("?") and _PHRASE.search(text) for text in entries.values()):
        raise InputError(
            f"Row {number} of {title} looks like units of measure or a second header, not data: "
            f"{listing((tidy(as_text(row[at])) for at in entries), 4)}. Delete it, or give "
            f"{arg('header_row', number)} if it holds the column names."
        )


def count_footer(last: Sequence[Numbered], header: Row) -> int:
    """How many of the table's last rows are totals or notes."""
    width = len(filled(header))
    if width < 2:
        return 0
    count = 0
    while count < len(last) - 2 and _may_be_note(last[-1 - count][1], width):
        count += 1
    notes = (n for n in range(count, 0, -1) if _are_notes(last[-n:], last[:-n], last[:-count]))
    n_notes = next(notes, 0)
    return max(n_notes + _count_evident(last[: len(last) - n_notes]), _count_evident(last))


def _may_be_note(row: Row, width: int) -> bool:
    entries = filled(row)
    sparse = len(entries) == 1 or (len(entries) == 2 and width > 2) or 2 * len(entries) < width
    return (sparse and _shape(row[min(entries)]) != _NUMBER) or _is_footer(row)


def _are_notes(rows: Sequence[Numbered], above: Sequence[Numbered], data: Sequence[Numbered]) -> bool:
    """Whether these sparse rows differ enough from the data not to be units whose values are missing."""
    set_apart = rows[0][0] > above[-1][0] + 1
    for _, row in rows:
        at, text = next(iter(filled(row).items()))
        shapes = _shapes_in(at, data, Missing())
        if text.endswith(":") or (set_apart and _is_footer(row)):
            continue
        regular = len(shapes) <= max(1, len(data) / 2)  # as ids and numbers are, and names are not
        prose = len(filled(row)) == 1 and " " in text and not any(" " in shape for shape in shapes)
        if not (regular and (set_apart or prose) and _is_unlike(row, data, Missing())):
            return False
    return True


def _count_evident(last: Sequence[Numbered]) -> int:
    """Totals, and notes that read as such."""
    count = 0
    while count < len(last) - 1 and _is_footer(last[-1 - count][1]):
        count += 1
    data, footer = last[: len(last) - count], last[len(last) - count :]
    if not footer or any(_is_footer(row) for _, row in data):  # then such rows are data here
        return 0
    position, label = next(iter(filled(footer[0][1]).items()))
    above = [filled(row).get(position, "") for _, row in data]
    if _shape(label) in map(_shape, above) or label == "sd":  # an id like the rest, or South Dakota
        return 0
    return 0 if label == "average" and len(set(above)) < len(above) else count  # it may be a category


def _is_footer(row: Row) -> bool:
    first, *rest = filled(row).items()
    if not rest and first[0] == 0 and _NOTE.fullmatch(first[1]):
        return True
    summary = _SUMMARY.fullmatch(first[1]) is not None
    return summary and bool(rest) and all(_shape(row[at]) in (_NUMBER, "-", "na", "n/a") for at, _ in rest)
