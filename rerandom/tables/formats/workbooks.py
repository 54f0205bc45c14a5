"""Excel workbooks: .xlsx through openpyxl, and the older .xls through xlrd."""

import functools
import io
import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, NamedTuple
from xml.etree.ElementTree import fromstring, iterparse

import numpy as np

from rerandom.errors import InputError, arg, listing, suggestion
from rerandom.tables.cells import Formatted, Sheet, fold
from rerandom.tables.doubts import Doubt, choices
from rerandom.tables.formats.frames import plain_cell
from rerandom.tables.formats.grids import sheet_of_rows, without_blanks
from rerandom.tables.formats.libraries import optional, reading_as
from rerandom.tables.formats.locating import filled
from rerandom.tables.formats.sizes import check_compression, check_lines
from rerandom.tables.options import Reading

Grid = Iterator[list[Any]]

_ESCAPED_CONTROL = re.compile(r"_x00([01][0-9A-Fa-f])_")  # XML cannot hold a carriage return, say
_FORMAT_PART = re.compile(r'"(?P<quoted>[^"]*)"|\\(?P<escaped>.)|\[[^]]*\]|[_*].|(?P<plain>General|.)')
Merged = list[tuple[int, int, int]]  # a column from 0, and the first and last row from 1 that are one cell
Uncomputed = dict[int, dict[int, str]]  # by row from 1 and column from 0, the name of a formula's cell

# Some programs put a prefix on every tag, as in <x:row>.
_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]+[0-9]+:[A-Z]+[0-9]+)""")
_FAR_ROW = re.compile(rb'row r="([0-9]{7,18})"')
_FAR_CELL = re.compile(rb'c r="([A-Z]{3})([0-9]+)"')
_FORMULA = re.compile(rb"</(?:\w+:)?f>")


class Unseen(NamedTuple):
    """What openpyxl's streaming reader does not show of a sheet, found in the workbook's own XML."""

    merged: Merged
    uncomputed: Uncomputed


def scan(title: str, archive: zipfile.ZipFile, workbook_part: str, name: str) -> Unseen:
    """The reader also fills in every row and cell before a far one, so those are counted here first."""
    from openpyxl.utils import column_index_from_string, range_boundaries

    workbook = fromstring(archive.read(workbook_part))
    sheet = next(each for each in workbook.iterfind(".//{*}sheet") if each.get("name") == name)
    part = _linked_part(archive, workbook_part, next(link for key, link in sheet.items() if "}id" in key))
    ranges: set[str] = set()
    tail, n_wide_rows, n_cells, has_formulas = b"", 0, 0, False
    with archive.open(part) as source:
        while chunk := source.read(2**22):
            text, tail = tail + chunk, chunk[-(2**14) :]
            check_lines(title, max(map(int, _FAR_ROW.findall(text)), default=0), 1)
            if last_cells := {row: column for column, row in _FAR_CELL.findall(chunk)}:
                n_wide_rows += len(last_cells)
                n_cells += sum(column_index_from_string(column.decode()) for column in last_cells.values())
                check_lines(title, n_wide_rows, n_cells // n_wide_rows)
            has_formulas = has_formulas or _FORMULA.search(text) is not None
            ranges.update(map(bytes.decode, _MERGED.findall(text)))
    merged = [(left - 1, top, bottom) for left, top, _, bottom in map(range_boundaries, ranges)]
    if not has_formulas:
        return Unseen(merged, {})
    deferred = any(each.get("fullCalcOnLoad") in ("1", "true") for each in workbook.iterfind("{*}calcPr"))
    with archive.open(part) as source:
        return Unseen(merged, _uncomputed(source, deferred))


def _linked_part(archive: zipfile.ZipFile, source: str, link: str) -> str:
    folder, file = posixpath.split(source)
    links = fromstring(archive.read(posixpath.join(folder, "_rels", f"{file}.rels")))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    return posixpath.normpath(posixpath.join(folder, target)).lstrip("/")


def _uncomputed(source: IO[bytes], deferred: bool) -> Uncomputed:
    """A program that has `deferred` all computing to the next one may write 0 for every result."""
    from openpyxl.utils import coordinate_to_tuple, get_column_letter

    absent, zeros, computed, row_number = [], [], set(), 0
    for _, row in iterparse(source):
        if row.tag.rpartition("}")[2] != "row":
            continue
        row_number, column = int(row.get("r", row_number + 1)), 0
        for cell in row:
            column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
            if cell.find("{*}f") is None or cell.find("{*}is") is not None:
                continue
            result = cell.findtext("{*}v")
            if result is None or (result == "" and cell.get("t") != "str"):
                absent.append((row_number, column))
            elif deferred and result == "0":
                zeros.append((row_number, column))
            else:
                computed.add(column)
        row.clear()
    found: Uncomputed = defaultdict(dict)
    for row_number, column in sorted([*absent, *(cell for cell in zeros if cell[1] not in computed)]):
        found[row_number][column - 1] = f"{get_column_letter(column)}{row_number}"
    return dict(found)


def read_xlsx(path: Path, reading: Reading) -> tuple[Sheet, str]:
    """The sheet, and its name."""
    import openpyxl

    with reading_as("an Excel workbook", path), path.open("rb") as file, zipfile.ZipFile(path) as archive:
        part = _workbook_part(path, archive)
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
            shown = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
            name = _chosen(path, shown, lambda name: _xlsx_rows(path, book[name]), reading.get("sheet"))
            title = _title(path, name, len(shown))
            merged, uncomputed = scan(title, archive, part, name)
            rows = _with_placeholders(title, _xlsx_rows(path, book[name]), uncomputed)
            sheet = sheet_of_rows(title, _filled_down(rows, merged), reading)
            return _with_faults(sheet, uncomputed), name


def read_xls(path: Path, reading: Reading) -> tuple[Sheet, str]:
    xlrd = optional("xlrd", path)
    with (
        reading_as("an Excel workbook", path),
        xlrd.open_workbook(path, formatting_info=True, ragged_rows=True, logfile=io.StringIO()) as book,
    ):

        def value(cell: Any) -> Any:
            if cell.ctype == xlrd.XL_CELL_DATE:
                try:
                    return xlrd.xldate_as_datetime(cell.value, book.datemode)
                except OverflowError:
                    return "#VALUE!"  # as openpyxl gives it
            if cell.ctype == xlrd.XL_CELL_BOOLEAN:
                return str(bool(cell.value))
            if cell.ctype == xlrd.XL_CELL_ERROR:
                return xlrd.error_text_from_code[cell.value]
            style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            return _as_shown(cell.value, style.format_str if style else "")

        def rows(name: str) -> Grid:
            return ([value(cell) for cell in row] for row in book.sheet_by_name(name).get_rows())

        shown = {sheet.name: sheet.visibility == 0 for sheet in book.sheets()}
        name = _chosen(path, shown, rows, reading.get("sheet"))
        merged = [(left, top + 1, bottom) for top, bottom, left, _ in book.sheet_by_name(name).merged_cells]
        return sheet_of_rows(_title(path, name, len(shown)), _filled_down(rows(name), merged), reading), name


def _title(path: Path, sheet: str, n_sheets: int) -> str:
    return path.name if n_sheets == 1 else f"{path.name} (sheet {sheet!r})"


def _workbook_part(path: Path, archive: zipfile.ZipFile) -> str:
    """zipfile never unpacks more than a member declares, so the declared sizes can be trusted."""
    check_compression(path.name, path.stat().st_size, sum(member.file_size for member in archive.infolist()))
    if parts := [name for name in archive.namelist() if name.lower().endswith("workbook.xml")]:
        return min(parts, key=len)
    raise InputError(
        f"{path.name} is an archive, but not an .xlsx workbook. Unpack it, or save it as .xlsx or CSV."
    )


def _chosen(path: Path, shown: dict[str, bool], rows: Callable[[str], Grid], wanted: str | int | None) -> str:
    names = list(shown)
    if wanted is None:
        used = [name for name in names if shown[name] and next(without_blanks(rows(name)), None)]
        if len(used) > 1:
            text = f"{path.name} has several sheets: {listing(used)}. Choose one with {arg('sheet')}."
            answers = choices("sheet", {name: name for name in used})
            raise InputError(Doubt(text, "Which sheet holds the table?", answers))
        return (used or names)[0]
    named = [name for name in names if isinstance(wanted, str) and fold(name) == fold(wanted)]
    if named:
        return named[0]
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise InputError(f"There is no sheet {wanted!r} in {path.name}. {suggestion(wanted, names)}")


def _xlsx_rows(path: Path, sheet: Any) -> Grid:
    sheet.reset_dimensions()  # some programs declare too few rows, and the rest would be lost
    n_cells = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        n_cells += len(row)
        check_lines(path.name, number, n_cells // number)
        cells = [None if cell.value is None else _as_shown(cell.value, cell.number_format) for cell in row]
        while cells and cells[-1] is None:
            cells.pop()
        yield cells


def _as_shown(value: Any, number_format: str) -> Any:
    """The number 1017 in the format 000000 is the id 001017, and in the format "P"00000 it is P01017."""
    if isinstance(value, str):
        return _ESCAPED_CONTROL.sub(lambda found: chr(int(found[1], 16)), value) if "_x" in value else value
    if type(value) not in (int, float) or not 0 <= value < 1e15 or value != int(value):
        return plain_cell(value)
    if len(number_format) > 1 and not number_format.strip("0"):
        return str(int(value)).zfill(len(number_format))
    if not (parts := _id_format(number_format)):
        return value
    cell, shown = Formatted(value), []
    digits = list(str(cell))
    for position, (is_digit, text) in reversed(list(enumerate(parts))):
        if is_digit and not any(earlier for earlier, _ in parts[:position]):  # the first takes all the rest
            shown.append("".join(digits) or text)
        else:
            shown.append(digits.pop() if is_digit and digits else text)
    cell.shown = "".join(reversed(shown))
    return cell


@functools.cache
def _id_format(number_format: str) -> list[tuple[bool, str]]:
    """For each part, whether it is a digit's place, and what it shows otherwise. Empty for an amount."""
    parts = []
    for found in _FORMAT_PART.finditer(number_format.partition(";")[0]):
        if found["plain"] in ("0", "#", "General"):
            parts.append((True, "0" if found["plain"] == "0" else ""))
        elif found["plain"] in (".", ",", "%", "+", "?", "@"):
            return []
        else:
            parts.append((False, found["quoted"] or found["escaped"] or found["plain"] or ""))
    decorated = any(mark.isalpha() or mark in "-/" for _, text in parts for mark in text)
    return parts if decorated and any(is_digit for is_digit, _ in parts) else []


def _never_computed(title: str, cell: str) -> InputError:
    return InputError(
        f"Cell {cell} of {title} has a formula whose result was never saved. Open the workbook in a "
        "spreadsheet program, have it recalculate, and save it."
    )


def _with_placeholders(title: str, rows: Grid, uncomputed: Uncomputed) -> Grid:
    """With a number for each formula, a row of totals is still recognised."""
    for number, row in enumerate(rows, 1):
        if formulas := uncomputed.get(number):
            if filled(row).keys() <= formulas.keys():  # it may be a unit or an empty row
                raise _never_computed(title, formulas[min(formulas)])
            row += [None] * (max(formulas) + 1 - len(row))
            row = [0 if column in formulas else cell for column, cell in enumerate(row)]
        yield row


def _with_faults(sheet: Sheet, uncomputed: Uncomputed) -> Sheet:
    """A formula that was never computed spoils only its own column, unless it may be a heading."""
    columns, data_rows = list(sheet.columns), set(sheet.row_numbers.tolist()) if uncomputed else set()
    first_row = min(data_rows, default=np.inf)
    for number, formulas in uncomputed.items():
        for position, cell in formulas.items():
            if number < first_row:
                raise _never_computed(sheet.title, cell)
            if number in data_rows and position < len(columns) and not columns[position].fault:
                columns[position] = replace(columns[position], fault=_never_computed(sheet.title, cell))
    return replace(sheet, columns=columns)


def _filled_down(rows: Grid, merged: Merged) -> Grid:
    """A cell merged down several rows, such as a site's name, belongs to each of them."""
    starts: dict[int, list[tuple[int, int]]] = {}
    for column, first, last in merged:
        starts.setdefault(first, []).append((column, last))
    running: dict[int, tuple[int, Any]] = {}
    for number, row in enumerate(rows, 1):
        running = {column: (last, cell) for column, (last, cell) in running.items() if last >= number}
        if running and any(cell not in (None, "") for cell in row):
            row += [None] * (max(running) + 1 - len(row))
            for column, (_, cell) in running.items():
                row[column] = cell
        running |= {
            column: (last, row[column]) for column, last in starts.get(number, ()) if column < len(row)
        }
        yield row
