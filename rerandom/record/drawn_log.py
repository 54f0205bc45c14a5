"""log.json: what is logged about a trial that was drawn at once. Its entries are an enrolment's."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path

from rerandom.model.plan import Draw
from rerandom.model.protocol import AMEND, Logged, Protocol, as_amended
from rerandom.record.atomic import write_whole
from rerandom.record.enrolment.entries import Entry, Event, chained, logged_in
from rerandom.record.errors import VerificationError
from rerandom.runtime.operator import time_now

LOG = "log.json"
WITH_LOG = 2  # the format of a draw.json that has one beside it


class DrawnLog:
    """It has the members of an enrolment's `Record` that concern the log."""

    def __init__(self, draw_record: Path, draw: Draw) -> None:
        self._draw_record, self.path, self.draw = draw_record, draw_record.with_name(LOG), draw
        self._record = json.loads(draw_record.read_bytes())
        origin = f"rerandom log 1\n{self._record['design_checksum']}\n{draw.position}\n"
        self.head = hashlib.sha256(origin.encode()).hexdigest()
        self._entries = self._read() if self.path.exists() or self._record["format"] == WITH_LOG else []
        self._saved = len(self._entries)

    def _read(self) -> list[Entry]:
        try:
            saved = json.loads(self.path.read_bytes())
            entries = [Entry(*row) for row in saved["entries"]]
            for number, entry in enumerate(entries, 1):
                self.head = entry.chained(self.head, b"")
                if (entry.number, entry.hash) != (number, self.head):
                    raise ValueError(f"entry {number:,} does not match its hash")
            if saved["head"] != self.head or not entries:
                raise ValueError("it does not end with the last entry that was written")
        except (FileNotFoundError, ValueError, TypeError, LookupError, RecursionError) as error:
            fault = "it has been removed" if isinstance(error, FileNotFoundError) else error
            raise VerificationError(
                f"{self.path} is not the whole log of this trial: {fault}. Restore it from a copy."
            ) from error
        return entries

    @property
    def protocol(self) -> Protocol:
        return as_amended(self.draw.plan.trial.protocol, self.logged(AMEND))

    @property
    def n_people(self) -> int:
        return self.draw.plan.trial.n_rows

    def entries(self) -> list[Entry]:
        return list(self._entries)

    def logged(self, *actions: str) -> tuple[Logged, ...]:
        return logged_in(each for each in self._entries if each.action in actions)

    def append(self, events: Sequence[Event], operator: str) -> None:
        self._entries += chained(events, len(self._entries), self.head, time_now(), operator, lambda _: b"")
        self.head = self._entries[-1].hash

    def save(self) -> None:
        """draw.json then says that there is a log, so that it is neither lost nor ignored unnoticed."""
        if len(self._entries) > self._saved:
            write_whole(self.path, _json({"head": self.head, "entries": self._entries}))
            if self._record["format"] != WITH_LOG:
                write_whole(self._draw_record, _json(self._record | {"format": WITH_LOG}))


def _json(value: object) -> bytes:
    return json.dumps(value, indent=2).encode("ascii") + b"\n"
