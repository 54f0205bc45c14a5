"""A look at the outcomes of a monitored trial, as its log keeps it."""

import base64
import json
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from rerandom.model.protocol import Logged

LOOK = "look"


class Side(NamedTuple):
    """One direction in which the statistic may cross."""

    sign: int
    boundary: float  # for the statistic times the sign; infinite if no allocation could cross
    p_value: float  # the trial's own, in this direction alone
    crossed: list[int]  # the allocations that first crossed here
    p_values: list[float]  # and theirs


@dataclass(frozen=True)
class LookRecord:
    data: str  # a hash
    final: bool
    information: int  # outcomes or events
    fraction: float
    alpha_spent: float  # by this look and those before it, on all sides
    list_size: int
    run: int  # how many allocations in a row are copied together if a drawn trial is continued
    sides: list[Side]
    statistic: float
    spread: float  # the statistic's standard deviation over the list
    estimate: float
    interval: tuple[float, float]  # it allows for no other look
    conditional_power: float
    codes: list[str]  # each arm's, in the closed report

    @property
    def p_value(self) -> float:
        return min(1.0, len(self.sides) * min(each.p_value for each in self.sides))

    @property
    def side(self) -> Side:
        """The one that the statistic is nearest to."""
        return max(self.sides, key=lambda each: each.sign * self.statistic)

    @property
    def crossed(self) -> bool:
        return any(each.p_value in each.p_values for each in self.sides)

    def details(self) -> dict[str, Any]:
        """The result is packed so that nobody reads it by accident. That is not encryption."""
        text = json.dumps({each.name: getattr(self, each.name) for each in fields(self)[1:]})
        return {"data": self.data, "result": base64.b64encode(zlib.compress(text.encode())).decode()}

    @classmethod
    def of(cls, entry: Logged) -> "LookRecord":
        found = json.loads(zlib.decompress(base64.b64decode(entry.details["result"])))
        found |= {"sides": [Side(*each) for each in found["sides"]], "interval": tuple(found["interval"])}
        return cls(entry.details["data"], **found)


def looks_in(log: Iterable[Logged]) -> list[LookRecord]:
    return [LookRecord.of(each) for each in log if each.action == LOOK]


def up_to_crossing(looks: list[LookRecord]) -> list[LookRecord]:
    """What comes after the first crossing changes no conclusion."""
    return looks[: next((number for number, each in enumerate(looks, 1) if each.crossed), None)]
