"""What counts as a missing value."""

import math
import string
from collections.abc import Callable, Iterable

from rerandom.tables.cells import as_float, fold
from rerandom.tables.values import dates

MISSING_LABEL = "(missing)"
# Not "None", "-" or "unknown": those are often real categories. ".a" to ".z" are Stata's and SAS's.
USUAL = frozenset(
    {"", ".", "na", "n/a", "n.a.", "nan", "null", "#n/a", "#null!", "<na>", MISSING_LABEL}
    | {f".{letter}" for letter in string.ascii_lowercase}
)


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
