"""What openpyxl's streaming reader does not show of a sheet, found in the workbook's own XML."""

import posixpath
import re
import zipfile
from collections import defaultdict
from typing import IO, NamedTuple
from xml.etree.ElementTree import fromstring, iterparse

from rerandom.tables.formats.sizes import check_lines

Merged = list[tuple[int, int, int]]  # a column from 0, and the first and last row from 1 that are one cell
Uncomputed = dict[int, dict[int, str]]  # by row from 1 and column from 0, the name of a formula's cell

# Some programs put a prefix on every tag, as in <x:row>.
_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]+[0-9]+:[A-Z]+[0-9]+)""")
_FAR_ROW = re.compile(rb'row r="([0-9]{7,18})"')
_FAR_CELL = re.compile(rb'c r="([A-Z]{3})([0-9]+)"')
_FORMULA = re.compile(rb"</(?:\w+:)?f>")


class Unseen(NamedTuple):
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
