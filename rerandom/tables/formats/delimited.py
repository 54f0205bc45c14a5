"""CSV and other delimited text.

The csv module splits the lines, not pandas, which pads a short row without a word and cannot keep
a million rows as text in modest memory.
"""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from rerandom.errors import InputError, arg
from rerandom.tables.cells import Sheet
from rerandom.tables.formats import locating
from rerandom.tables.formats.decoding import chunks, encoding_of
from rerandom.tables.formats.grids import sheet_of_rows, without_blanks
from rerandom.tables.formats.sizes import check_lines
from rerandom.tables.options import Reading
from rerandom.tables.values import numerals
from rerandom.tables.values.missing import Missing

_SAMPLE_CHARACTERS = 2**20
_DELIMITERS = "\t;|,"  # the comma last, since it also stands in text and in numbers
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*[\r\n]', re.IGNORECASE)
_CONTROLS = re.compile(r"[\x01-\x08\x0e-\x19]")


class _Dialect(NamedTuple):
    delimiter: str
    aligned: bool = False  # any run of spaces and tabs is one separator


def read_delimited(path: Path, reading: Reading) -> Sheet:
    n_lines = _count_lines(path)
    check_lines(path.name, n_lines, 1)
    _refuse_binary(path, reading)
    encoding, notices = encoding_of(path, reading.get("encoding"))
    with path.open(encoding=encoding, newline="") as file:
        sample = file.read(_SAMPLE_CHARACTERS)
        hint = _EXCEL_HINT.match(sample)
        lines = list(itertools.islice(io.StringIO(sample, newline=""), 5 * locating.SAMPLE_ROWS))
        if len(sample) == _SAMPLE_CHARACTERS and len(lines) > 1:
            lines.pop()  # it may be cut short
        if hint:
            lines[0] = "\n"
        dialect = _dialect(lines, reading.get("delimiter") or (hint[1] if hint else None), reading)
        check_lines(path.name, n_lines, _Attempt(lines, dialect).width)
        file.seek(0)
        source = itertools.chain(["\n"], itertools.islice(file, 1, None)) if hint else file
        sheet = sheet_of_rows(path.name, _records(path.name, source, dialect), reading, dialect.delimiter)
    return replace(sheet, notices=(*notices, *sheet.notices))


def _count_lines(path: Path) -> int:
    counts = [(chunk.count(b"\n"), chunk.count(b"\r")) for chunk in chunks(path)]
    return max(map(sum, zip(*counts, strict=True)), default=0)


def _refuse_binary(path: Path, reading: Reading) -> None:
    start = next(chunks(path), b"")[:4096]
    marked = start.startswith((b"\xff\xfe", b"\xfe\xff"))
    wide = reading.get("encoding") or marked or 4 * start.count(0) > len(start)
    text = start.decode("latin-1")
    markup = re.match(r'(\xef\xbb\xbf)?\s*(<[!?a-zA-Z][^,;\t\n]*>|\[?\s*\{\s*"|%PDF|\{\\rtf)', text)
    if markup or (not wide and len(_CONTROLS.findall(text)) > 2):
        raise InputError(
            f"{path.name} is not a table in a format that can be read. Save it as CSV, Excel, Stata, SPSS, "
            "SAS or Parquet."
        )


def _reader(lines: Iterable[str], dialect: _Dialect, strict: bool) -> Iterator[list[str]]:
    # Fixed-width exports pad with NUL, and DOS programs end a file with Ctrl-Z.
    lines = (line.replace("\0", "").replace("\x1a", "") for line in lines)
    if dialect.aligned:
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    padded = dialect.aligned or dialect.delimiter != " "
    return csv.reader(lines, delimiter=dialect.delimiter, skipinitialspace=padded, strict=strict)


def _records(title: str, lines: Iterable[str], dialect: _Dialect) -> Iterator[list[str]]:
    done = 0
    try:
        for row in _reader(lines, dialect, strict=True):
            done += 1
            yield row
    except csv.Error:
        raise InputError(
            f"Row {done + 1} of {title} has a quotation mark that is not closed where its field ends, or a "
            "field that is far too long. Close the quote, and double any quotation mark inside it. If the "
            f"separator was misjudged, give {arg('delimiter')}."
        ) from None


class _Attempt:
    """How well a dialect splits the first lines."""

    def __init__(self, lines: list[str], dialect: _Dialect, header_row: int | None = None) -> None:
        self.dialect = dialect
        try:
            rows = list(
                without_blanks(itertools.islice(_reader(lines, dialect, False), locating.SAMPLE_ROWS))
            )
        except csv.Error:
            rows = []
        self.rows = [(number, row) for number, row in rows if number >= (header_row or 0)] or rows
        widths = Counter(len(row) for _, row in self.rows)
        self.width = max(widths, key=lambda width: (widths[width], width), default=0)
        self.share = widths[self.width] / max(len(self.rows), 1)

    def header(self) -> locating.Row | None:
        at = locating.find_header(self.rows, Missing()) if self.width > 1 else None
        return None if at is None else self.rows[at][1]


def _dialect(lines: list[str], given: str | None, reading: Reading) -> _Dialect:
    header_row = reading.get("header_row")
    if given == " ":
        return _spaces(lines, header_row).dialect
    if given:
        return _Dialect(given)
    attempts = [_Attempt(lines, _Dialect(mark), header_row) for mark in _DELIMITERS]
    splitting = sorted(
        (attempt for attempt in attempts if attempt.width > 1), key=lambda attempt: -attempt.share
    )
    for attempt in splitting:
        if len(attempt.header() or ()) > 1:
            return attempt.dialect
    spaces = _spaces(lines, header_row)
    has_numbers = any(numerals.is_number(cell) for _, row in spaces.rows for cell in row)
    if spaces.share > 0.5 and has_numbers and len(spaces.header() or ()) > 1:
        return spaces.dialect
    if splitting:
        return splitting[0].dialect
    # One column, or a header that has more fields than its rows and will be refused for that.
    return max(reversed(attempts), key=lambda attempt: len(attempt.rows[0][1]) if attempt.rows else 0).dialect


def _spaces(lines: list[str], header_row: int | None) -> _Attempt:
    """Two spaces may line the columns up, or hold an empty field between them."""
    single = _Attempt(lines, _Dialect(" "), header_row)
    header = single.header()
    if header and single.share == 1 and all(header[1:]):
        return single
    return _Attempt(lines, _Dialect(" ", aligned=True), header_row)
