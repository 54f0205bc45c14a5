"""CSV that a spreadsheet cannot take for formulas. Everything that writes CSV goes through here."""

import re

import pandas as pd

_RISKY_STARTS = ("=", "+", "-", "@", "\t", "\r")
_PLAIN_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run. Plain numbers such as -5 stay."""
    return f"'{text}" if text.startswith(_RISKY_STARTS) and not _PLAIN_NUMBER.fullmatch(text) else text


def csv_text(frame: pd.DataFrame, *, index: bool = False) -> str:
    """The frame as CSV with line feeds, with its headers and its text cells guarded."""
    shown = frame.reset_index() if index else frame
    columns = {position: _guarded(column) for position, (_, column) in enumerate(shown.items())}
    header = [guard(str(name)) for name in shown.columns]
    return pd.DataFrame(columns).to_csv(index=False, header=header, lineterminator="\n")


def _guarded(column: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(column):
        return column
    cells = [guard(cell) if isinstance(cell, str) else cell for cell in column.tolist()]
    return pd.Series(cells, index=column.index, dtype=object)
