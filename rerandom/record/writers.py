"""Ids and arms as an Excel workbook, a Stata file or a REDCap import."""

import io
import re
import warnings
from collections.abc import Sequence
from typing import BinaryIO

import pandas as pd

from rerandom.errors import InputError, arg, listing
from rerandom.model import capacity
from rerandom.record.csv_text import guard

_EXCEL_ROWS = 2**20 - 1  # below the header
_EXCEL_CELL = 32_767
_NOT_IN_XML = re.compile("[\0-\x08\x0b-\x1f\ufffe\uffff]")
_STATA_NAME = 32
_STATA_NAME_BYTES = 129
_STATA_WORDS = re.compile(r"byte|double|float|if|in|int|long|using|with|strL|str[0-9]+|_.*|[0-9].*")
REDCAP_NAME = re.compile(r"[a-z][a-z0-9_]*")


def check_excel(n_rows: int, texts: Sequence[str]) -> None:
    capacity.check_limit(n_rows, _EXCEL_ROWS, "Rows in an Excel sheet", "Export as CSV.")
    if unfit := [text[:40] for text in texts if len(text) > _EXCEL_CELL or _NOT_IN_XML.search(text)]:
        raise InputError(f"An Excel cell cannot hold {listing(unfit)}. Export as CSV.")


def write_excel(stream: BinaryIO, frame: pd.DataFrame) -> None:
    """Every cell is text, and stays text when it is edited."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet("allocation")
    sheet.freeze_panes = "A2"
    for number, (name, column) in enumerate(frame.items(), 1):
        longest = max(len(str(name)), *map(len, column.unique()))
        sheet.column_dimensions[get_column_letter(number)].width = min(longest + 4, 60)

    def text_cell(text: str) -> object:
        cell = WriteOnlyCell(sheet, text)
        cell.data_type, cell.number_format = "s", "@"
        return cell

    for row in (frame.columns, *frame.itertuples(index=False, name=None)):
        sheet.append([text_cell(text) for text in row])
    workbook.save(stream)


def stata_name(name: str) -> str:
    """The nearest name that a Stata variable can have."""
    plain = "".join(mark if mark.isalpha() or mark in "0123456789" else "_" for mark in name)
    return (f"v{plain}" if _STATA_WORDS.fullmatch(plain) else plain)[:_STATA_NAME]


def write_stata(stream: BinaryIO, frame: pd.DataFrame) -> None:
    """In the format of Stata 14 and later, which holds any language. A category becomes codes with labels."""
    written = io.BytesIO()
    with warnings.catch_warnings(action="ignore", category=pd.errors.InvalidColumnName):
        frame.to_stata(written, write_index=False, version=118)
    # pandas renames Mata's keywords, such as "case", though Stata's variables may have those names.
    content = written.getvalue()
    start = content.index(b"<varnames>") + len(b"<varnames>")
    names = b"".join(name.encode("utf-8").ljust(_STATA_NAME_BYTES, b"\0") for name in frame.columns)
    stream.writelines([content[:start], names, memoryview(content)[start + len(names) :]])


def redcap_name(name: str) -> str:
    """The nearest name that a REDCap field can have."""
    plain = re.sub("[^a-z0-9_]", "_", name.lower())
    return plain if REDCAP_NAME.fullmatch(plain) else f"v{plain}"


def check_redcap(ids: Sequence[str], names: Sequence[str]) -> None:
    if unfit := [name for name in names if not REDCAP_NAME.fullmatch(name)]:
        raise InputError(
            f"REDCap has no field named {listing(unfit)}: its names are lower-case letters, digits and "
            f"underscores. Give the project's own with {arg('columns')}."
        )
    # With an apostrophe these would make new records; without, formulas for whoever opens the file.
    if risky := [text for text in ids if guard(text) != text]:
        raise InputError(
            f"These would be formulas in a spreadsheet, and a REDCap import cannot mark them as text: "
            f"{listing(risky)}. Export to Excel, and enter those records by hand."
        )
