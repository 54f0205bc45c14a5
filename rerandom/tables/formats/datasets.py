"""Formats whose columns have names and types of their own: Stata, SPSS, SAS and Parquet."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rerandom.errors import InputError
from rerandom.model import capacity
from rerandom.tables.cells import Column, Sheet, impossible_dates
from rerandom.tables.formats import decoding
from rerandom.tables.formats.frames import columns_of
from rerandom.tables.formats.libraries import optional, reading_as
from rerandom.tables.formats.sizes import check_bytes, check_shape
from rerandom.tables.options import Reading

_UNICODE_STATA = re.compile(rb"<stata_dta><header><release>1(1[89]|[2-9])")  # Stata 14 and later
_CHARACTER_SET = re.compile(r"character set|encoding|codec can't decode|byte sequence")
_ICONV_NAMES = {"mac-roman": "macintosh", "euc_kr": "euc-kr", "euc_jp": "euc-jp", "utf-8-sig": "utf-8"}
_SKIPS_DELETED_ROWS = [1, 3, 6]  # the first such pyreadstat


def is_unicode_stata(path: Path) -> bool:
    with path.open("rb") as file:
        return _UNICODE_STATA.match(file.read(32)) is not None


def read_stata(path: Path) -> Sheet:
    """Through pandas, so that it needs no extra."""
    with (
        reading_as("a Stata file", path),
        pd.read_stata(path, iterator=True, convert_categoricals=False) as file,
    ):
        variable_labels = file.variable_labels()
        names = list(variable_labels)

        def read(columns: list[str] | None, dates: bool) -> pd.DataFrame:
            with pd.read_stata(path, iterator=True, convert_categoricals=False) as again:
                with suppress(StopIteration):
                    return again.read(_rows_to_read(len(names)), convert_dates=dates, columns=columns)
                return pd.DataFrame()

        columns = _columns(read)
        # pandas has no public way to tell which variable uses which set of labels, hence its upper bound.
        uses, label_sets = dict(zip(names, file._lbllist, strict=True)), file.value_labels()
    return _sheet(path, columns, {name: label_sets.get(uses[name], {}) for name in names}, variable_labels)


def read_old_stata(path: Path, encoding: str | None) -> Sheet:
    """Before Stata 14 a file did not name its code page. pandas gives each of its bytes as one character."""
    sheet = read_stata(path)
    texts = {text: text.encode("latin-1") for column in sheet.columns for text in _texts(column)}
    if encoding is None:
        return replace(sheet, notices=decoding.doubts_about_code_page(path.name, b"\n".join(texts.values())))
    try:
        decoded: dict[Any, str] = {text: data.decode(encoding) for text, data in texts.items()}
    except UnicodeError:
        raise decoding.wrong_encoding(
            f"{path.name} is not {encoding} text.", b"\n".join(texts.values())
        ) from None

    def recoded(column: Column) -> Column:
        cells = column.cells()
        return Column(
            decoded.get(column.name, column.name),
            np.array([decoded.get(cell, cell) for cell in cells], object) if cells.dtype == object else cells,
            {code: decoded.get(label, label) for code, label in column.value_labels.items()},
            variable_label=decoded.get(column.variable_label, column.variable_label),
            fault=column.fault,
        )

    return replace(sheet, columns=[recoded(column) for column in sheet.columns])


def _texts(column: Column) -> Iterator[str]:
    """Those that are not ASCII."""
    cells = column.distinct()[1] if column.cells().dtype == object else []
    texts = (*cells, *column.value_labels.values(), column.variable_label, column.name)
    return (text for text in texts if isinstance(text, str) and not text.isascii())


def _rows_to_read(n_columns: int) -> int:
    """Enough to show that a file which does not tell its number of rows is past the limits."""
    return min(capacity.MOST_ROWS, capacity.MOST_ENCODED_CELLS // max(n_columns, 1)) + 1


def read_with_readstat(path: Path, kind: str, reading: Reading) -> Sheet:
    readstat = optional("pyreadstat", path)
    if kind == "sas7bdat" and list(map(int, re.findall(r"\d+", readstat.__version__))) < _SKIPS_DELETED_ROWS:
        raise InputError(
            f"pyreadstat {readstat.__version__} brings back rows that were deleted in SAS, so it cannot be "
            f"trusted with {path.name}. Upgrade it with `pip install --upgrade pyreadstat`."
        )
    given = None if kind == "por" else reading.get("encoding")
    encoding = {"encoding": _ICONV_NAMES.get(given, given)} if given else {}

    def read_file(**options: Any) -> Any:
        reader = getattr(readstat, f"read_{kind}")
        try:
            return reader(str(path), **encoding, **options)
        except Exception as error:
            if kind == "por" or not _CHARACTER_SET.search(str(error)):
                raise
            raise decoding.wrong_encoding(f"The text in {path.name} cannot be read ({error}).") from error

    with reading_as("an SPSS file" if kind in ("sav", "por") else "a SAS file", path):
        about = read_file(metadataonly=True)[1]
        n_rows, n_columns = max(about.number_rows or 0, 0), about.number_columns
        check_shape(path.name, n_rows, n_columns)
        check_bytes(path.name, n_rows * sum(about.variable_storage_width.values()))
        limit = 0 if n_rows else _rows_to_read(n_columns)

        def read(columns: list[str] | None, dates: bool) -> pd.DataFrame:
            return read_file(row_limit=limit, usecols=columns, disable_datetime_conversion=not dates)[0]

        columns = _columns(read)
    return _sheet(path, columns, about.variable_value_labels, about.column_names_to_labels)


def _columns(read: Callable[[list[str] | None, bool], pd.DataFrame]) -> list[Column]:
    """Both readers give up on a whole file for one date that they cannot convert. Halving finds it."""

    def with_dates(names: list[str] | None, raw: Sequence[Column]) -> list[Column]:
        try:
            return columns_of(read(names, True))
        except InputError:
            raise
        except (OverflowError, ValueError):
            raw = raw or columns_of(read(None, False))
        if len(raw) == 1:
            return [replace(raw[0], fault=impossible_dates(raw[0].name))]
        halves = raw[: len(raw) // 2], raw[len(raw) // 2 :]
        return [column for half in halves for column in with_dates([each.name for each in half], half)]

    return with_dates(None, ())


def read_parquet(path: Path) -> Sheet:
    parquet = optional("pyarrow.parquet", path)
    with reading_as("a Parquet file", path), path.open("rb") as file:
        about = parquet.read_metadata(file)
        check_shape(path.name, about.num_rows, about.num_columns)
        check_bytes(path.name, sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups)))
        # As dictionaries, a long text that is repeated a million times is held once.
        texts = [field.name for field in about.schema.to_arrow_schema() if str(field.type).endswith("string")]
        contents = parquet.ParquetFile(file, read_dictionary=texts).read()
        frame = contents.to_pandas(integer_object_nulls=True, date_as_object=False)
        frame = frame.reset_index([name for name in frame.index.names if name and name not in frame])
    columns = [replace(each, categorical=False) if each.name in texts else each for each in columns_of(frame)]
    return _sheet(path, columns, {}, {})


def _sheet(
    path: Path,
    columns: list[Column],
    value_labels: Mapping[str, Mapping[Any, str]],
    variable_labels: Mapping[str, str | None],
) -> Sheet:
    n_rows = len(columns[0].stored) if columns else 0
    check_shape(path.name, n_rows, len(columns))
    labelled = [
        replace(
            each,
            value_labels=value_labels.get(each.name, {}),
            variable_label=variable_labels.get(each.name) or "",
        )
        for each in columns
    ]
    return Sheet(path.name, labelled, np.arange(1, n_rows + 1))
