"""What counts as a missing value, and the numbers that look like codes for one.

A number is doubted only if it has a code's form and also stands far from the rest, so a real 99 passes.
"""

import itertools
import math
import re
import string
from collections.abc import Callable, Iterable

import numpy as np

from rerandom.errors import arg
from rerandom.tables.cells import as_float, as_text, fold
from rerandom.tables.doubts import Answer, Doubt
from rerandom.tables.values import dates
from rerandom.tables.values.dates import day_text

MISSING_LABEL = "(missing)"
# Not "None", "-" or "unknown": those are often real categories. ".a" to ".z" are Stata's and SAS's.
USUAL = frozenset(
    {"", ".", "na", "n/a", "n.a.", "nan", "null", "#n/a", "#null!", "<na>", MISSING_LABEL}
    | {f".{letter}" for letter in string.ascii_lowercase}
)
_CODE = re.compile(r"9+[5-9]|9{2,}\.9+|([6-8])\1+|1{3,}")
_MOST_CODES = 8  # at either end of a column
_FAR_FUTURE = "2099-01-01"
_DAY_ZERO = "1900-01-01"  # a spreadsheet or a database shows an empty date as this day, or just before
_DECADE = 3_652


class Missing:
    """The usual entries and the user's own. If theirs include "", only theirs apply among categories."""

    def __init__(self, entries: Iterable[str] = ()) -> None:
        own = {fold(entry) for entry in entries}
        self.among_numbers = USUAL | own
        self.among_labels = own if "" in own else self.among_numbers
        self.codes = [code for code in map(as_float, own) if not math.isnan(code)]
        self.days = dates.days_of_written(
            [date for date in map(dates.written_date, own) if date and date.order], "ymd"
        )[0]

    def is_label(self, text: str) -> bool:
        return fold(text) in self.among_labels or (bool(self.codes) and as_float(text) in self.codes)


def by_column(
    entries: Iterable[str], column_named: Callable[[str], str | None]
) -> dict[str | None, list[str]]:
    """An entry such as "weight=-99" is one column's. The rest, under None, are every column's."""
    found: dict[str | None, list[str]] = {None: []}
    for entry in entries:
        cuts = ((column_named(entry[:at]), entry[at + 1 :]) for at, mark in enumerate(entry) if mark == "=")
        column, own = next((cut for cut in cuts if cut[0]), (None, entry))
        found.setdefault(column, []).append(own)
    return found


def doubt_about(name: str, values: np.ndarray, is_date: bool, where: Callable[[int], str]) -> Doubt | None:
    present = values[~np.isnan(values)]
    if not len(present):
        return None
    codes = _among_dates(np.unique(present)) if is_date else _among_numbers(present)
    if not codes:
        return None
    rows, rest = np.flatnonzero(np.isin(values, codes)), present[~np.isin(present, codes)]
    if not len(rows) or not len(rest):
        return None
    entries = [day_text(code) if is_date else as_text(code) for code in codes]
    low, high = (day_text(end) if is_date else f"{end:.6g}" for end in (rest.min(), rest.max()))
    shown, settled = " and ".join(entries), [f"{name}={entry}" for entry in entries]
    place = where(rows[0]) if len(rows) == 1 else f"{len(rows):,} rows, first in {where(rows[0])}"
    return Doubt(
        f"Column {name!r} has {shown} in {place}, while its other values run from {low} to {high}. That "
        "looks like a code for a missing value, but is read as a real one. If it is a code, give "
        f"{arg('missing', {name: entries})}.",
        f"In {name!r}, does {' or '.join(entries)} mean that the value is missing?",
        [Answer("Yes, it is missing", {"missing": settled}), Answer("No, it is a real value", {})],
    )


def _among_dates(days: np.ndarray) -> list[float]:
    future, zero = np.array([_FAR_FUTURE, _DAY_ZERO], dtype="datetime64[D]").astype(int)
    rest = days[(days > zero) & (days < future)]
    if not len(rest):
        return []
    far = (days > rest[-1] + _DECADE) | (days < rest[0] - _DECADE)
    return days[far][:_MOST_CODES].tolist()


def _among_numbers(present: np.ndarray) -> list[float]:
    if not (_is_code(present.min()) or _is_code(present.max())):  # as in most columns, which need no sorting
        return []
    distinct = np.unique(present)
    lowest = list(itertools.takewhile(lambda value: value < 0 and _is_code(value), distinct[:_MOST_CODES]))
    highest = list(itertools.takewhile(_is_code, distinct[: -_MOST_CODES - 1 : -1]))
    codes: list[float] = []
    for end, other_end, stands_apart in ((lowest, highest, _far_below), (highest, lowest, _far_above)):
        for count in range(len(end), 0, -1):
            rest = present[~np.isin(present, [*end[:count], *other_end])]
            if len(rest) and stands_apart(end[:count], rest, present):
                codes += end[:count]
                break
    return sorted(map(float, codes))


def _is_code(value: float) -> bool:
    return value in (-9, -8, -7, -1, 8, 9) or bool(_CODE.fullmatch(as_text(abs(float(value)))))


def _far_below(codes: list[float], rest: np.ndarray, present: np.ndarray) -> bool:
    nearest, low = max(codes), rest.min()
    if nearest < -9:
        return bool(low >= 0 or low - nearest > 3 * rest.std())
    if low < 0:
        return False
    if -9 in codes:  # a change or a score may well be −9, but seldom twice with no other value below 0
        return bool(low - nearest > rest.std() or np.sum(present == -9) > 1)
    return bool(low - nearest > max(10, rest.std()))


def _far_above(codes: list[float], rest: np.ndarray, present: np.ndarray) -> bool:
    nearest, low, high = min(codes), rest.min(), rest.max()
    if nearest > 9:
        return bool(nearest - high > max(high - low, high / 2))
    # A count may well reach 9, so a single digit counts only beside a yes or no, or often beside a scale.
    scale = set(np.unique(rest).tolist())
    often = np.sum(present == 9) >= max(2, np.sum(rest == high))
    return 9 in codes and (scale in ({0, 1}, {1, 2}) or (scale <= {1, 2, 3, 4, 5} and bool(often)))
