"""Whether a column holds numbers, dates or words, and its values if it is one of the first two."""

import datetime
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NoReturn

import numpy as np

from rerandom.errors import InputError, arg, listing
from rerandom.tables.cells import SEPARATOR, Column, Sheet, Unusable, as_text, fold, tidy
from rerandom.tables.doubts import Answer, Doubt, choices
from rerandom.tables.options import Reading
from rerandom.tables.values import dates, numerals
from rerandom.tables.values.missing import Missing

# Doses of "10 mg" and "20 mg" are categories. More distinct quantities than this are a measurement.
_FEW_NUMBERS = 10
_QUANTITY = re.compile(r"[<>≤≥~=]* ?[+-]?[0-9.,]+ ?((?:[^0-9]{1,12}[23]?)?)")  # "12 kg", ">8", "24.1 kg/m2"
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class StrayEntry(Unusable):
    """A column of numbers or dates holds something else."""


@dataclass(frozen=True, eq=False)
class Measured:
    kind: Literal["numeric", "date"]
    values: np.ndarray
    notices: tuple[str, ...] = ()
    unit: str = ""  # that was written after the numbers


@dataclass(frozen=True, eq=False)
class _DistinctCells:
    """A column as its distinct cells."""

    name: str
    rows: np.ndarray  # for each row, a position in `cells`
    cells: list[Any]

    def rows_of(self, positions: Sequence[int]) -> np.ndarray:
        return np.flatnonzero(np.isin(self.rows, positions))


class Measurer:
    """Reads the columns of one sheet, since one column's decimal mark can settle another's."""

    def __init__(
        self,
        sheet: Sheet,
        reading: Reading,
        missing: Missing,
        where: Callable[[int], str],
        orders: dates.Orders,
    ) -> None:
        self._orders = orders
        self._sheet, self._reading, self.missing, self._where = sheet, reading, missing, where
        self._blanks = frozenset(missing.among_numbers | {word.upper() for word in missing.among_numbers})

    def measure(self, column: Column) -> Measured | None:
        """None for a column of words."""
        found = self._quickly(column) or self._cell_by_cell(_DistinctCells(column.name, *column.distinct()))
        if found is None:
            return None
        if found.kind == "date":
            declared = np.isin(np.floor(found.values), np.floor(self.missing.days))
            return Measured("date", np.where(declared, np.nan, found.values), found.notices)
        values = found.values + 0.0  # a copy, in which −0 is 0
        values[np.isin(values, self.missing.codes) | np.isnan(values)] = np.nan
        if len(infinite := np.flatnonzero(np.isinf(values))):
            raise InputError(
                f"Column {column.name!r} has an infinite value in {self._where(infinite[0])}"
                f"{_more(len(infinite))}. Correct it, or leave it empty."
            )
        return replace(found, values=values)

    def _quickly(self, column: Column) -> Measured | None:
        stored = column.stored
        if isinstance(stored, np.ndarray):
            if stored.dtype.kind == "M":
                return Measured("date", dates.days_of_array(stored))
            if stored.dtype != object:
                return Measured("numeric", stored.astype(float, copy=False))
            if not all(cell is None or (isinstance(cell, str) and len(cell) < 40) for cell in stored):
                return None
            stored = SEPARATOR.join(cell or "" for cell in stored)
        mark = self._decimal_mark(stored)
        values = numerals.plain_numbers(stored, mark, self._blanks) if mark else None
        return None if values is None else Measured("numeric", values)

    @cached_property
    def _marks_in_use(self) -> set[str]:
        samples = [column.first_texts(200) for column in self._sheet.columns]
        return numerals.marks_in_use(samples, self._blanks)

    def _decimal_mark(self, joined: str) -> str | None:
        """None where the table leaves it in doubt."""
        if given := self._reading.get("decimal"):
            return given
        if "," not in joined and "." not in joined:
            return "."
        if own := numerals.evident_mark(joined):
            return own
        if len(self._marks_in_use) == 1 and numerals.doubtful_cell(joined):
            return next(iter(self._marks_in_use))
        european = self._sheet.delimiter in (";", "\t")
        if numerals.may_be_lists(joined):
            return "," if self._marks_in_use == {","} or (european and not self._marks_in_use) else None
        if numerals.doubtful_cell(joined) is None:
            return "."
        return None if self._marks_in_use or european or "," in joined else "."

    def _cell_by_cell(self, column: _DistinctCells) -> Measured | None:
        numbers: dict[int, Any] = {}  # a number, or a bare text and its sign
        moments: dict[int, Any] = {}  # a datetime, or a date as written
        words: dict[int, str] = {}
        for position, cell in enumerate(column.cells):
            if not isinstance(cell, str):
                (moments if isinstance(cell, datetime.datetime) else numbers)[position] = cell
            elif (folded := fold(cell)) in self.missing.among_numbers:
                continue
            elif numerals.is_number((bare := numerals.bare(folded))[0]):
                numbers[position] = bare
            elif written := dates.written_date(folded):
                moments[position] = written
            else:
                words[position] = folded
        counts = np.bincount(column.rows, minlength=len(column.cells))
        n_numbers, n_dates, n_words = (counts[list(kind)].sum() for kind in (numbers, moments, words))
        if n_dates > n_numbers and (n_dates >= n_words or len(moments) > _FEW_NUMBERS):
            self._refuse(column, [*numbers, *words], "dates")
            return self._dates(column, moments)
        units = Counter(found[1] for word in words.values() if (found := _QUANTITY.fullmatch(word)))
        quantities = len(numbers) + max(units.values(), default=0)
        if n_numbers >= n_words or quantities > max(min(_FEW_NUMBERS, n_words / 2), 4, len(words) / 2):
            unit = max(sorted(units), key=units.__getitem__, default="")
            amounts = _without_unit(words, unit, column.name, bool(numbers))
            self._refuse(column, [*moments, *(at for at in words if at not in amounts)], "numbers")
            read = self._numbers(column, numbers | amounts)
            notice = f"The entries of {column.name!r} are read as numbers, without their unit {unit!r}."
            return replace(read, notices=(*read.notices, notice), unit=unit) if amounts else read
        return None

    def _numbers(self, column: _DistinctCells, numbers: dict[int, Any]) -> Measured:
        texts = {position: cell for position, cell in numbers.items() if isinstance(cell, tuple)}
        signs = Counter(sign for _, sign in texts.values())
        signs[""] += len(numbers) - len(texts)
        usual = max(sorted(signs), key=signs.__getitem__)
        odd = [position for position in numbers if texts.get(position, ("", ""))[1] != usual]
        self._refuse(column, odd, f"numbers with {usual}" if usual else "plain numbers")

        joined = SEPARATOR.join(text for text, _ in texts.values())
        mark = self._decimal_mark(joined) or self._ask_for_mark(column, texts, numerals.doubtful_cell(joined))
        values = np.full(len(column.cells), np.nan)
        for position, cell in numbers.items():
            values[position] = numerals.number(cell[0], mark, usual) if position in texts else _float(cell)
        unread = [position for position in texts if np.isnan(values[position])]
        self._refuse(column, unread, f"numbers with a decimal {'point' if mark == '.' else 'comma'}")
        notices = (f"The percentages in {column.name!r} are read as fractions: 25% is 0.25.",)
        return Measured("numeric", values[column.rows], notices if usual == "%" else ())

    def _ask_for_mark(self, column: _DistinctCells, texts: dict[int, Any], doubtful: str | None) -> NoReturn:
        shown = [at for at, (text, _) in texts.items() if (text == doubtful if doubtful else "," in text)]
        row = column.rows_of(shown or list(texts))[0]
        entry = tidy(column.cells[column.rows[row]])
        text = (
            f"Column {column.name!r} has {entry!r} in {self._where(row)}, and nothing shows "
            f"whether its decimal mark is a point or a comma. Say which, with {arg('decimal', '.')} or "
            f"{arg('decimal', ',')}."
        )
        question = f"Is the decimal mark a point or a comma? {column.name!r} has {entry!r}."
        if doubtful:
            raise InputError(Doubt(text, question, choices("decimal", {".": "A point", ",": "A comma"})))
        # Not numbers at all, perhaps, but the boxes that were ticked in a questionnaire.
        raise StrayEntry(
            Doubt(text, f"Is {entry!r} in {column.name!r} a number?", choices("decimal", {",": "Yes"}))
        )

    def _dates(self, column: _DistinctCells, moments: dict[int, Any]) -> Measured:
        written = {position: cell for position, cell in moments.items() if isinstance(cell, dates.Written)}
        values = np.full(len(column.cells), np.nan)
        for position in moments.keys() - written.keys():
            values[position] = dates.days_of(moments[position])
        if len(written) < len(moments):
            # A spreadsheet that took some of these for dates, and not others, swapped their days and months.
            unordered = [position for position, date in written.items() if date.order is None]
            self._refuse(column, unordered, "date cells (check them for swapped days and months)")

        given, listed = self._reading.get("date_order"), list(written.values())
        orders = [given] if given else dates.possible_orders(listed)
        readings = {order: dates.days_of_written(listed, order) for order in orders}
        failures = {order: np.isnan(days).sum() for order, (days, _) in readings.items()}
        order, *rivals = (order for order in orders if failures[order] == min(failures.values()))
        notices, earlier = [], self._orders.earlier
        if not rivals and (given or len(orders) > 1) and any(date.order is None for date in listed):
            self._orders.shown.add(order)
        elif len(earlier) == 1 and earlier[0] in (order, *rivals):
            if any(not np.array_equal(readings[order][0], readings[each][0], True) for each in rivals):
                notices.append(
                    f"{column.name!r} is read {_ORDER_WORDS[earlier[0]]}, as this trial's earlier dates were."
                )
            order, rivals = earlier[0], []
        days, short_years = readings[order]
        positions = np.array(list(written), dtype=int)
        self._refuse(column, positions[np.isnan(days)].tolist(), "dates")
        for rival in rivals:
            if len(differing := positions[days != readings[rival][0]]):
                row = column.rows_of(differing.tolist())[0]
                entry = tidy(column.cells[column.rows[row]])
                raise InputError(
                    Doubt(
                        f"Column {column.name!r} has {entry!r} in {self._where(row)}, which could be "
                        f"{_ORDER_WORDS[order]} or {_ORDER_WORDS[rival]}. Say which, with "
                        f"{arg('date_order', order)} or {arg('date_order', rival)}.",
                        f"How are dates written? {column.name!r} has {entry!r}.",
                        choices(
                            "date_order", {each: _ORDER_WORDS[each].capitalize() for each in (order, *rivals)}
                        ),
                    )
                )
        values[positions] = days
        if short_years:
            if not dates.centuries_are_evident(short_years):
                raise InputError(
                    f"Column {column.name!r} has two-digit years that are spread too widely to show their "
                    "centuries. Write the years in full."
                )
            span = f"{dates.day_text(days.min())} to {dates.day_text(days.max())}"
            notices.append(f"Column {column.name!r} has two-digit years. Its dates are read as {span}.")
        return Measured("date", values[column.rows], tuple(notices))

    def _refuse(self, column: _DistinctCells, strays: list[int], expected: str) -> None:
        if not strays:
            return
        rows = column.rows_of(strays)
        first = tidy(as_text(column.cells[column.rows[rows[0]]]))
        others = dict.fromkeys(tidy(as_text(column.cells[position]))[:40] for position in strays[:50])
        others.pop(first[:40], None)
        raise stray_entry(
            f"Column {column.name!r} should hold {expected}, but has {first[:60]!r} in {self._where(rows[0])}"
            f"{_more(len(rows))}{f', such as {listing(list(others)[:3])}' if others else ''}. "
            "Correct it, or give",
            column.name,
            first[:60],
        )


def _without_unit(
    words: dict[int, str], unit: str, heading: str, some_bare: bool
) -> dict[int, tuple[str, str]]:
    """Those that are a number with the `unit`. Unless the heading names it, it must be on every number."""
    named = re.search(rf"(?<![^\W_]){re.escape(unit)}(?![^\W_])", fold(heading))
    if not unit or (some_bare and not named):
        return {}
    ending = unit if named else f" {unit}"  # 12a is more likely a name than an amount
    bare = {
        at: numerals.bare(word.removesuffix(ending)) for at, word in words.items() if word.endswith(ending)
    }
    return {at: number for at, number in bare.items() if numerals.is_number(number[0])}


def stray_entry(opening: str, name: str, entry: str) -> StrayEntry:
    return StrayEntry(
        Doubt(
            f"{opening} {arg('missing', entry)} if it means that the value is missing.",
            f"In {name!r}, does {entry!r} mean that the value is missing?",
            [Answer("Yes, it is missing", {"missing": [f"{name}={entry}"]})],
        )
    )


def _more(n_rows: int) -> str:
    return "" if n_rows == 1 else f", and the like in {n_rows - 1:,} more row{'s' if n_rows > 2 else ''}"


def _float(cell: int | float) -> float:
    try:
        return float(cell)
    except OverflowError:
        return np.inf
