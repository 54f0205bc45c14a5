"""The log's entries, their hash chain, and the participants that they describe."""

import hashlib
import json
from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from rerandom.model.protocol import Logged
from rerandom.runtime.version import __version__

START, DRAWN, ASSIGN, CORRECT, WITHDRAW = "start", "drawn", "assign", "correct", "withdraw"
FIRST_ACTIONS = (START, DRAWN, ASSIGN, CORRECT, WITHDRAW)  # those of format 1. Any other is `Logged`.
Value = float | str | None  # a number, days since 1970, a category, or missing


class Entry(NamedTuple):
    """A row of the table `log`."""

    number: int
    time: str
    operator: str
    version: str
    action: str
    id: str | None
    cluster: str | None
    wave: int | None
    unit: int | None
    arm: str | None
    details: str  # a JSON object
    hash: str = ""

    def chained(self, previous: str, data: bytes) -> str:
        """Its hash. `data` is its unit's arms in every allocation; for the first entry, their chances."""
        fields = json.dumps(self[:-1], separators=(",", ":"))
        text = f"rerandom entry 1\n{previous}\n{fields}\n{hashlib.sha256(data).hexdigest()}\n"
        return hashlib.sha256(text.encode("utf-8")).hexdigest()


class Event(NamedTuple):
    """What an entry says, before it is numbered, dated and chained."""

    action: str
    details: dict[str, Any]
    id: str | None = None
    cluster: str | None = None
    wave: int | None = None
    unit: int | None = None
    arm: str | None = None


def chained(
    events: Iterable[Event], last: int, head: str, time: str, operator: str, data_of: Callable[[Entry], bytes]
) -> list[Entry]:
    """The entries that follow number `last`, whose hash is `head`."""
    entries = []
    for number, (action, details, *subject) in enumerate(events, last + 1):
        text = json.dumps(details, allow_nan=False)
        entry = Entry._make([number, time, operator, __version__, action, *subject, text, ""])
        head = entry.chained(head, data_of(entry))
        entries.append(entry._replace(hash=head))
    return entries


def since(last: Entry | None, entries: list[Entry]) -> list[Entry] | None:
    """None unless this log goes on from `last`. In a checked log, a hash vouches for all before it."""
    return entries[last.number :] if last and [last] == entries[last.number - 1 : last.number] else None


def logged_in(entries: Iterable[Entry]) -> tuple[Logged, ...]:
    return tuple(
        Logged(each.number, each.time, each.operator, each.action, each.id, json.loads(each.details))
        for each in entries
        if each.action not in FIRST_ACTIONS
    )


@dataclass(frozen=True)
class Baseline:
    values: dict[str, Value]  # by covariate
    stratum: tuple[str, ...]  # by stratifying column

    @classmethod
    def of(cls, details: dict[str, Any]) -> "Baseline":
        return cls(details["values"], tuple(details["stratum"]))

    def to_json(self) -> dict[str, Any]:
        return {"values": self.values, "stratum": self.stratum}


@dataclass(frozen=True)
class Participant:
    id: str
    cluster: str | None
    wave: int
    unit: int
    arm: str
    time: str
    entered: Baseline  # what the list was balanced on
    current: Baseline  # after any corrections
    withdrawn: bool = False


@dataclass
class Register:
    """All that some entries say."""

    people: dict[str, Participant] = field(default_factory=dict)  # by id, in order of arrival
    kinds: dict[str, str] = field(default_factory=dict)  # of the covariates, as each became known
    ignored: list[str] = field(default_factory=list)  # columns that were confirmed to play no part
    date_orders: list[str] = field(default_factory=list)  # of day and month, as given or shown
    strata: dict[int, tuple[str, ...]] = field(default_factory=dict)  # each unit's, as last corrected
    predictability: list[float] = field(default_factory=list)  # of those that were assigned one by one

    @classmethod
    def of(cls, entries: Iterable[Entry], earlier: "Register | None" = None) -> "Register":
        register = cls() if earlier is None else cls(*map(copy, vars(earlier).values()))
        for entry in entries:
            if entry.id is not None and entry.action in FIRST_ACTIONS:
                register._add(entry.id, entry, json.loads(entry.details))
        return register

    def _add(self, id: str, entry: Entry, details: dict[str, Any]) -> None:
        if entry.action == WITHDRAW:
            self.people[id] = replace(self.people[id], withdrawn=True)
            return
        baseline = Baseline.of(details)
        if entry.action == CORRECT:
            self.people[id] = replace(self.people[id], current=baseline)
        else:
            wave, unit, arm = entry.wave or 0, entry.unit or 0, entry.arm or ""
            self.people[id] = Participant(id, entry.cluster, wave, unit, arm, entry.time, baseline, baseline)
        self.strata[self.people[id].unit] = baseline.stratum
        self.kinds |= details.get("kinds", {})
        self.date_orders += details.get("date_orders", [])
        self.ignored += details.get("ignored", [])
        if "predictability" in details:
            self.predictability.append(details["predictability"])


_latest: tuple[Entry | None, Register | None] = None, None


def register_of(entries: list[Entry]) -> Register:
    """Of a whole, checked log, of which only what is new since the last call is read. Do not change it."""
    global _latest
    last, earlier = _latest
    new = since(last, entries)
    register = Register.of(entries) if new is None else Register.of(new, earlier)
    _latest = entries[-1], register
    return register
