"""From a path or a DataFrame to a Table. A file's first bytes say what it is, whatever it is called."""

import difflib
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias, Unpack

import numpy as np
import pandas as pd

from rerandom.errors import InputError, arg
from rerandom.tables.cells import Sheet
from rerandom.tables.formats import datasets, redcap, workbooks
from rerandom.tables.formats.delimited import read_delimited
from rerandom.tables.formats.frames import sheet_of_frame
from rerandom.tables.formats.sizes import check_bytes
from rerandom.tables.options import Reading, checked
from rerandom.tables.selecting import selected
from rerandom.tables.table import Table

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series

_SIGNATURES = {
    b"PK\x03\x04": "xlsx",
    b"\xd0\xcf\x11\xe0": "xls",
    b"<stata_dta>": "stata",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"HEADER RECORD*******LIB": "xport",
    b"PAR1\x15": "parquet",
    b"\x1f\x8b": "compressed",
    b"\xfd7zXZ": "compressed",
    b"BZh91AY": "compressed",
}
_SUFFIXES = {
    ".dta": "stata",
    ".sav": "sav",
    ".zsav": "sav",
    ".por": "por",
    ".sas7bdat": "sas7bdat",
    ".xpt": "xport",
    ".parquet": "parquet",
}
_APPLIES_TO = {
    "sheet": ("xlsx", "xls"),
    "header_row": ("xlsx", "xls", "text"),
    "delimiter": ("text",),
    "encoding": ("text", "old stata", "sav", "sas7bdat", "xport"),
}


def read_table(source: Source, **reading: Unpack[Reading]) -> Table:
    """A DataFrame is never changed. A Series counts as a table of one column."""
    options = checked(reading)
    if isinstance(source, pd.Series):
        source = source.to_frame("value" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        kind, sheet = "frame", sheet_of_frame(source)
    elif isinstance(source, str | os.PathLike):
        try:
            path = _existing_file(source)
            kind = _kind(path)
            sheet = _read_file(path, kind, options)
        except OSError as error:
            raise InputError(
                f"{str(source)[:200]!r} cannot be opened: {error.strerror or error}. Check the path, and "
                "close any program that has the file open."
            ) from error
    else:
        raise InputError(
            f"The table must be a file's path or a pandas DataFrame, not {type(source).__name__}. "
            "Make one with pandas.DataFrame(...), or with its own to_pandas()."
        )
    idle = [name for name, kinds in _APPLIES_TO.items() if name in options and kind not in kinds]
    notices = [f"Nothing is done with {arg(name)}, which does not apply to {sheet.title}." for name in idle]
    table = Table(replace(sheet, notices=(*sheet.notices, *notices)), options)
    if isinstance(by_column := reading.get("missing"), Mapping):
        for name in by_column:
            table.resolve(name)  # a misspelt column is refused
    keep = np.ones(table.n_rows, dtype=bool)
    if event := options.get("redcap_event"):
        keep, notice = redcap.rows_of_event(sheet, event)
        table.note(notice)
    return selected(table, keep)


def _existing_file(source: str | os.PathLike[str]) -> Path:
    path = Path(os.path.expanduser(source))
    if path.is_file():
        check_bytes(path.name, path.stat().st_size)
        return path
    if path.exists():
        raise InputError(
            f"{str(path)!r} is {'a folder' if path.is_dir() else 'not a file'}. Name the table's file."
        )
    if "://" in str(source):
        raise InputError(f"{source!r} is an address, not a file. Download the table, and name the copy.")
    neighbours = os.listdir(path.parent) if path.parent.is_dir() else []
    close = difflib.get_close_matches(path.name, neighbours, n=1, cutoff=0.75)
    hint = f"Did you mean {str(path.with_name(close[0]))!r}?" if close else "Check the path."
    raise InputError(f"There is no file {str(path)!r}. {hint}")


def _kind(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(32)
    marked = (kind for signature, kind in _SIGNATURES.items() if start.startswith(signature))
    kind = next(marked, _SUFFIXES.get(path.suffix.lower(), "text"))
    return "old stata" if kind == "stata" and not datasets.is_unicode_stata(path) else kind


def _read_file(path: Path, kind: str, options: Reading) -> Sheet:
    if kind == "text":
        return read_delimited(path, options)
    if kind in ("xlsx", "xls"):
        read = workbooks.read_xlsx if kind == "xlsx" else workbooks.read_xls
        sheet, options["sheet"] = read(path, options)  # kept by name, in case sheets are added later
        return sheet
    if kind == "stata":
        return datasets.read_stata(path)
    if kind == "old stata":
        return datasets.read_old_stata(path, options.get("encoding"))
    if kind == "parquet":
        return datasets.read_parquet(path)
    if kind == "compressed":
        raise InputError(f"{path.name} is compressed, or is R's own format. Unpack it, or export it as CSV.")
    return datasets.read_with_readstat(path, kind, options)
