"""REDCap's longitudinal exports, which have a row for each record and event."""

import re
from collections import Counter

import numpy as np

from rerandom.errors import InputError, arg, listing, suggestion
from rerandom.tables.cells import Sheet, as_text, fold, tidy
from rerandom.tables.doubts import Doubt, choices

# As an export of raw data heads them, and as an export of labels does.
EVENT = ("redcap_event_name", "event name")
REPEATING_FORM = ("redcap_repeat_instrument", "repeat instrument")
_ARM = re.compile(r"_arm_[0-9]+$| \(arm [0-9]+:.*\)$")


def _entries(sheet: Sheet, headings: tuple[str, ...]) -> np.ndarray | None:
    for column in sheet.columns:
        if fold(column.name) in headings:
            rows, cells = column.distinct()
            return np.array([tidy(as_text(cell)) for cell in cells], dtype=object)[rows]
    return None


def without_arm(event: str) -> str:
    """REDCap names an event afresh in each of a project's arms."""
    return _ARM.sub("", event)


def rows_of_event(sheet: Sheet, wanted: str) -> tuple[np.ndarray, str]:
    """Marks them, and gives a notice."""
    events = _entries(sheet, EVENT)
    if events is None:
        notice = (
            f"Nothing is done with {arg('redcap_event')}, since {sheet.title} has no column {EVENT[0]!r}."
        )
        return np.ones(len(sheet.row_numbers), dtype=bool), notice
    names = {fold(event): event for event in events}
    if fold(wanted) not in names:
        raise InputError(
            f"There is no event {wanted!r} in {sheet.title}. {suggestion(wanted, names.values())}"
        )
    keep = events == names[fold(wanted)]
    notice = f"Of the {len(keep):,} rows of {sheet.title}, only those of the event {wanted!r} are read"
    if (forms := _entries(sheet, REPEATING_FORM)) is not None and set(forms[keep]) > {""}:
        keep &= forms == ""
        notice += ", without its repeating forms"
    return keep, f"{notice}: {keep.sum():,} rows."


def refuse_several_events(sheet: Sheet, ids: np.ndarray | None = None) -> None:
    """A record must not be randomized once for each visit. Its id is in the first column by default."""
    events = _entries(sheet, EVENT)
    if events is None or len(counts := Counter(events[events != ""].tolist())) < 2:
        return
    if len(set(sheet.columns[0].cells() if ids is None else ids)) < len(events):
        raise InputError(
            Doubt(
                f"{sheet.title} is a longitudinal REDCap export, with a row for each record at each event: "
                f"{listing(counts)}. Keep one event, as with {arg('redcap_event', next(iter(counts)))}.",
                "The table has a row for each event. Which event should be read?",
                choices("redcap_event", {event: f"{event} ({n:,} rows)" for event, n in counts.items()}),
            )
        )
