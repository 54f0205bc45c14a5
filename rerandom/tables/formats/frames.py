"""A DataFrame as a Sheet. Nothing is written to the frame, or to an array that it shares."""

import datetime
import decimal
import numbers
from typing import Any

import numpy as np
import pandas as pd

from rerandom.errors import InputError
from rerandom.tables.cells import Column, Sheet, as_text, impossible_dates
from rerandom.tables.formats.locating import count_label_rows
from rerandom.tables.formats.sizes import check_shape


def sheet_of_frame(frame: pd.DataFrame) -> Sheet:
    check_shape("the table", *frame.shape)
    columns = columns_of(frame)
    if columns and all(column.cells().dtype == object for column in columns):
        head = [
            [column.name for column in columns],
            *zip(*(each.cells()[:30] for each in columns), strict=True),
        ]
        if count := count_label_rows(list(enumerate(head))):
            raise InputError(
                "The table starts with a survey's labels, not with data. Pass the file's path in its place, "
                f"or read the file with skiprows={list(range(1, count + 1))}."
            )
    index = [
        column_of(name, pd.Series(frame.index.get_level_values(level)))
        for level, name in enumerate(frame.index.names)
    ]
    return Sheet("the table", columns, np.arange(1, len(frame) + 1), index)


def columns_of(frame: pd.DataFrame) -> list[Column]:
    return [column_of(name, values) for name, values in frame.items()]


def column_of(name: object, values: pd.Series) -> Column:
    parts = name if isinstance(name, tuple) else (name,)
    heading = " ".join(as_text(part) for part in parts)
    try:
        stored = _stored(values)
    except (OverflowError, pd.errors.OutOfBoundsDatetime):
        return Column(heading, np.full(len(values), None), fault=impossible_dates(heading))
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return Column(heading, stored)
    order = map(plain_cell, values.cat.categories) if values.cat.ordered else ()
    return Column(heading, stored, categorical=True, order=tuple(order))


def _stored(values: pd.Series) -> np.ndarray:
    kind = values.dtype.kind
    if kind == "f":
        return values.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    if kind in "iu" and not values.hasnans:
        return values.to_numpy(dtype=np.uint64 if kind == "u" else np.int64, copy=True)
    if kind == "M" and not isinstance(values.dtype, pd.ArrowDtype):
        universal = values if values.dt.tz is None else values.dt.tz_convert(None)
        return universal.to_numpy(dtype="datetime64[us]", copy=True)
    cells = np.array(values.astype(object), dtype=object)
    cells[values.isna().to_numpy()] = None
    if pd.api.types.infer_dtype(cells, skipna=True) != "string":
        cells[:] = [plain_cell(cell) for cell in cells]
    return cells


def plain_cell(cell: Any) -> Any:
    """Any object as text, an int, a float, a datetime or None."""
    if cell is None or type(cell) in (str, int, float):
        return cell
    if isinstance(cell, bool | np.bool_):
        return str(cell)
    if isinstance(cell, numbers.Integral) and not isinstance(cell, np.timedelta64):
        return int(cell)
    if isinstance(cell, decimal.Decimal):
        return int(cell) if cell.is_finite() and cell == int(cell) else float(cell)
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        return pd.Timedelta(cell) / pd.Timedelta(days=1)
    if isinstance(cell, numbers.Real):
        return float(cell)
    if isinstance(cell, datetime.datetime):
        return datetime.datetime.combine(cell.date(), cell.time()) - (
            cell.utcoffset() or datetime.timedelta()
        )
    if isinstance(cell, np.datetime64):
        return cell.astype("datetime64[us]").item()
    if isinstance(cell, datetime.date):
        return datetime.datetime.combine(cell, datetime.time())
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    return str(cell)
