"""CSV that a spreadsheet cannot take for formulas. Everything that writes CSV goes through here."""

import re

import pandas as pd

# Apostrophes that are already there get one more, so that two texts never become one.
_RISKY = re.compile(r"'*[-=+@\t\r]")
_PLAIN_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')  # some spreadsheets split at semicolons and tabs too


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run. Plain numbers such as -5 stay."""
    return f"'{text}" if _RISKY.match(text) and not _PLAIN_NUMBER.fullmatch(text) else text


def csv_field(text: str) -> str:
    text = guard(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def csv_text(frame: pd.DataFrame, *, index: bool = False) -> str:
    """The frame as CSV with line feeds. Headers and text are guarded, and a missing value is empty."""
    shown = frame.reset_index() if index else frame
    columns = [[csv_field(str(name)), *_fields(column)] for name, column in shown.items()]
    return "\n".join(map(",".join, zip(*columns, strict=True))) + "\n"


def _fields(column: pd.Series) -> list[str]:
    return [
        "" if gap else str(cell) if isinstance(cell, int | float) else csv_field(str(cell))
        for cell, gap in zip(column.tolist(), column.isna().tolist(), strict=True)
    ]
