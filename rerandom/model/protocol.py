"""What a protocol file says, and what has been logged about a trial since."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

from rerandom.options.option import Group
from rerandom.options.protocol import MONITORING

PRIMARY = "primary"
AMEND, CLOSE, SCREEN = "amend", "close", "screen"
SUPPLY, REPLACE, UNBLIND, DISCLOSE = "supply", "replace", "unblind", "disclose"
REVEALING = (SUPPLY, UNBLIND, DISCLOSE)  # the entries after which someone has seen an arm


class DeclaredField(NamedTuple):
    kind: str | None  # "numeric", "date" or "categorical"; None if the protocol does not say
    levels: tuple[str, ...]
    min: float | date | None
    max: float | date | None
    unit: str
    required: bool
    must_be: str | None

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> "DeclaredField":
        low, high, answer = keys.get("min"), keys.get("max"), keys.get("must_be")
        if isinstance(answer, bool):
            answer = "yes" if answer else "no"
        kind = None
        if "levels" in keys or answer is not None:
            kind = "categorical"
        elif keys.keys() & {"min", "max", "unit"}:
            kind = "date" if date in (type(low), type(high)) else "numeric"
        levels, answer = tuple(map(str, keys.get("levels", ()))), None if answer is None else str(answer)
        required = keys.get("required", True)
        return cls(kind or keys.get("kind"), levels, low, high, keys.get("unit", ""), required, answer)

    @property
    def span(self) -> str:
        """Such as "from 140 to 220 mmHg"."""
        if self.min is not None and self.max is not None:
            return f"from {self.min} to {self.max} {self.unit}".strip()
        if self.min is not None:
            return f"from {self.min} {self.unit}".strip()
        return f"up to {self.max} {self.unit}".strip() if self.max is not None else ""


class Monitoring(NamedTuple):
    looks: tuple[float, ...]  # increasing, and below 1: the final analysis is not among them
    spending: str
    events: int | None
    outcomes: int | None
    adverse_events: tuple[str, ...]


@dataclass(frozen=True)
class Protocol:
    """`tables/protocol_file.py` checks one when it is first given. The record keeps its text."""

    text: str

    @cached_property
    def keys(self) -> dict[str, Any]:
        keys = {"list_size" if key == "size" else key: each for key, each in tomllib.loads(self.text).items()}
        return keys | ({"id": ",".join(map(str, keys["id"]))} if isinstance(keys.get("id"), list) else {})

    @property
    def title(self) -> str | None:
        return self.keys.get("title")

    @property
    def sample_size(self) -> int | None:
        return self.keys.get("sample_size")

    @property
    def blinding(self) -> str | None:
        return self.keys.get("blinding")

    @property
    def has_kits(self) -> bool:
        return self.blinding == "kits"

    @cached_property
    def fields(self) -> dict[str, DeclaredField]:
        return {name: DeclaredField.of(keys) for name, keys in self.keys.get("fields", {}).items()}

    @property
    def analyses(self) -> dict[str, dict[str, Any]]:
        """The keyword arguments of each."""
        return self.keys.get("analyses", {})

    @property
    def monitoring(self) -> Monitoring | None:
        if (keys := self.keys.get("monitoring")) is None:
            return None
        looks = keys["looks"] if isinstance(keys["looks"], list) else [keys["looks"]]
        harms = keys.get("adverse_events", ())
        return Monitoring(
            tuple(at for at in looks if at != 1),
            keys.get("spending", MONITORING[1].default),
            keys.get("events"),
            keys.get("outcomes"),
            (harms,) if isinstance(harms, str) else tuple(harms),
        )

    @property
    def monitored(self) -> tuple[object, ...]:
        """All that decides a look's boundary."""
        return self.monitoring and self.monitoring[:4], self.sample_size, self.analyses.get(PRIMARY)

    def arguments(self, options: Group) -> dict[str, Any]:
        return {each.name: self.keys[each.name] for each in options if each.name in self.keys}

    def site_column(self, columns: Iterable[str]) -> str | None:
        """Which of the trial's strata and covariates holds its sites."""
        names = [self.keys["site"].casefold()] if "site" in self.keys else ["site", "centre", "center"]
        return next((name for name in columns if name.casefold() in names), None)


NO_PROTOCOL = Protocol("")


class Logged(NamedTuple):
    """An entry of a trial's log that gives nobody an arm or baseline values, such as an amendment."""

    number: int
    time: str
    operator: str
    action: str
    id: str | None
    details: dict[str, Any]


def amendments(log: Iterable[Logged]) -> list[tuple[Logged, Protocol]]:
    return [(each, Protocol(each.details["protocol"])) for each in log if each.action == AMEND]


def as_amended(first: Protocol, log: Iterable[Logged]) -> Protocol:
    return [first, *(protocol for _, protocol in amendments(log))][-1]
