"""Dates as people type them. Whether the day or the month comes first is shown by the data, or asked."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: position
    for position, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_TIME = (
    r"(?:(?:,? |[t:])(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|(?P<zone>[+-]\d\d(?::?\d\d)?))?)?"
)
_FORMS = [
    (order, re.compile(form + _TIME, re.ASCII))
    for order, form in (
        ("ymd", r"(?P<a>\d{4})(?P<mark>[-/.])(?P<b>\d\d?|[a-z]{3})(?P=mark)(?P<c>\d\d?)"),
        (None, r"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?(?P<c>\d{4}|\d\d)"),
        (
            "dmy",
            r"(?P<a>\d\d?)(?:st|nd|rd|th|\.)?(?P<mark>[-/ ]?)(?P<b>[a-z]{3,9})[.,]?[-/ ]?(?P<c>\d{4}|\d\d)",
        ),
        ("mdy", r"(?P<a>[a-z]{3,9})\.?(?P<mark>[-/ ])(?P<b>\d\d?)(?:st|nd|rd|th)?,?[-/ ](?P<c>\d{4}|\d\d)"),
    )
]
_LATEST_YEAR = 2040  # of those written with two digits
_EPOCH = datetime.datetime(1970, 1, 1)
_MICROSECOND = datetime.timedelta(microseconds=1)
_MICROSECONDS_A_DAY = 86_400e6


class Written(NamedTuple):
    """A date's three numbers as they stand, before their order is settled."""

    parts: tuple[int, int, int]
    order: str | None  # where the form itself says
    mark: str
    time: datetime.timedelta  # after midnight UTC


@dataclass
class Orders:
    """The orders of day and month that a trial's earlier tables had, and those that this one shows."""

    earlier: Sequence[str] = ()
    shown: set[str] = field(default_factory=set)


def written_date(folded: str) -> Written | None:
    for order, form in _FORMS:
        if found := form.fullmatch(folded):
            a, b, c = (
                int(part) if part.isdigit() else _MONTHS.get(part) for part in found.group("a", "b", "c")
            )
            if a is not None and b is not None and c is not None:
                return Written((a, b, c), order, found["mark"], _time(found))
    return None


def _time(found: re.Match[str]) -> datetime.timedelta:
    if found["hour"] is None:
        return datetime.timedelta()
    hours, minutes = int(found["hour"]), int(found["minute"])
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"] == "pm")
    if zone := (found["zone"] or "").replace(":", ""):
        minutes -= int(f"{zone[0]}1") * (60 * int(zone[1:3]) + int(zone[3:] or 0))
    return datetime.timedelta(hours=hours, minutes=minutes, seconds=float(found["second"] or 0))


def possible_orders(dates: Sequence[Written]) -> list[str]:
    """The orders to try. Nobody writes the month first with points, and few write 24/01/31."""
    open_dates = [date for date in dates if date.order is None]
    marks = {date.mark for date in open_dates}
    if marks <= {"."}:
        return ["dmy"]
    short = all(date.parts[2] < 100 for date in open_dates)
    return ["dmy", "mdy", "ymd"] if short and marks == {"-"} else ["dmy", "mdy"]


def days_of_written(dates: Sequence[Written], order: str) -> tuple[np.ndarray, set[int]]:
    """Days since 1970, NaN for an impossible date; and the years that were given a century."""
    fields = [dict(zip(date.order or order, date.parts, strict=True)) for date in dates]
    full_years = _full_years({each["y"] for each in fields if each["y"] < 100})
    days = np.full(len(dates), np.nan)
    for position, (date, each) in enumerate(zip(dates, fields, strict=True)):
        try:
            moment = datetime.datetime(full_years.get(each["y"], each["y"]), each["m"], each["d"]) + date.time
        except (ValueError, OverflowError):
            continue
        days[position] = days_of(moment)
    return days, set(full_years)


def _full_years(short: set[int]) -> dict[int, int]:
    """The centuries that keep two-digit years closest together, so that births in 38 precede those in 41."""
    if not short:
        return {}
    last = min(sorted(short), key=lambda end: max((end - year) % 100 for year in short))
    latest = _LATEST_YEAR - (_LATEST_YEAR - last) % 100
    return {year: latest - (last - year) % 100 for year in short}


def centuries_are_evident(short: set[int]) -> bool:
    """Whether one gap between two-digit years is so much the widest that the series must start after it."""
    years = sorted(short)
    gaps = np.sort(np.diff([*years, years[0] + 100]))
    return len(gaps) == 1 or bool(gaps[-1] >= 2 * gaps[-2])


def days_of(moment: datetime.datetime) -> float:
    return float((moment - _EPOCH) // _MICROSECOND) / _MICROSECONDS_A_DAY


def days_of_array(moments: np.ndarray) -> np.ndarray:
    ticks = moments.astype("datetime64[us]").astype(np.int64)
    return np.where(np.isnat(moments), np.nan, ticks / _MICROSECONDS_A_DAY)


def day_text(days: float) -> str:
    return str(np.datetime64(int(days // 1), "D"))
