"""The randomization scheme that an enrolment's first entry fixes, and the position that the secret gives."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from rerandom.engines.sequential.arrivals import Setup
from rerandom.engines.sequential.coins import keyed_hash
from rerandom.model.protocol import NO_PROTOCOL, Protocol
from rerandom.model.trial import Factor, Priorities
from rerandom.tables.values.identifiers import heading_parts


@dataclass(frozen=True)
class FirstDraw:
    """The drawn design that an enrolment continues. Its list is copied until it is long enough."""

    fingerprint: str
    checksum: str
    position: int
    method: str
    units: int
    run: int  # how many stored allocations in a row are copied together, being an orbit
    copies: int

    def copied(self, stored: np.ndarray) -> np.ndarray:
        """An array over the design's stored allocations, as one over the enrolment's."""
        runs = stored.reshape(-1, self.run, *stored.shape[1:])
        return np.repeat(runs, self.copies, axis=0).reshape(-1, *stored.shape[1:])


@dataclass(frozen=True)
class Scheme:
    id_name: str
    covariates: tuple[str, ...]
    kinds: Mapping[str, str]  # of the covariates whose kind is known before anyone arrives
    strata: tuple[str, ...]
    cluster: tuple[str, ...]
    arms: tuple[str, ...]
    ratio: tuple[int, ...]
    factors: tuple[Factor, ...]
    priorities: Priorities
    method: str
    options: Mapping[str, Any]
    size: int  # allocations, rotations included
    commitment: str
    salt: str  # never shown, so that nobody can find the codes by trying them against the entry's hash
    reading: Mapping[str, Any] = field(default_factory=dict)
    codes: tuple[str, ...] | None = None  # in a blinded trial, each arm's
    first_draw: FirstDraw | None = None
    joined_id: bool = False  # whether `id_name` lists several columns
    first_protocol: Protocol = NO_PROTOCOL
    protocol: Protocol = NO_PROTOCOL  # as last amended

    @property
    def id_columns(self) -> list[str]:
        return heading_parts(self.id_name) if self.joined_id else [self.id_name]

    @property
    def rotations(self) -> int:
        return len(self.arms) if max(self.ratio) == 1 else 1

    @property
    def blinded(self) -> bool:
        return self.codes is not None or self.first_protocol.has_kits

    @property
    def shown_arms(self) -> Mapping[str, str]:
        """With kits, none is shown."""
        if self.first_protocol.has_kits:
            return {}
        return dict(zip(self.arms, self.codes or self.arms, strict=True))

    @property
    def key_name(self) -> str:
        """What a blinding key calls the trial. A key that was made before it was continued still serves."""
        drawn = self.first_draw
        return self.commitment if drawn is None else f"{drawn.fingerprint}:{drawn.position}"

    def setup(self, probabilities: np.ndarray) -> Setup:
        n_drawn = 0 if self.first_draw is None else self.first_draw.units
        return Setup(self.ratio, probabilities, self.priorities, bool(self.cluster), self.options, n_drawn)

    def position(self, secret: str) -> int:
        """Which allocation is the real trial. In a continued trial it is a copy of the one that was drawn."""
        point = int.from_bytes(keyed_hash(secret, "position"), "big")
        if (drawn := self.first_draw) is None:
            return point * self.size >> 256
        span = drawn.run * self.rotations
        run, place = divmod(drawn.position, span)
        return (run * drawn.copies + (point * drawn.copies >> 256)) * span + place

    def arm_at(self, position: int, codes: np.ndarray) -> np.ndarray:
        """Units × stored allocations → each unit's arm in one allocation."""
        stored, turn = divmod(position, self.rotations)
        return np.array(self.arms, dtype=object)[(codes[:, stored] + turn) % len(self.arms)]

    def to_json(self) -> dict[str, Any]:
        fields = {name: value for name, value in asdict(self).items() if not name.endswith("protocol")}
        if not self.joined_id:
            del fields["joined_id"]  # format 1 has none
        return fields | ({"protocol": self.first_protocol.text} if self.first_protocol.text else {})

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> "Scheme":
        given = _with_tuples(fields)
        given["factors"] = tuple(Factor(**each) for each in given["factors"])
        given["priorities"] = Priorities(**given["priorities"])
        given["first_draw"] = given["first_draw"] and FirstDraw(**given["first_draw"])
        given["first_protocol"] = given["protocol"] = Protocol(given.get("protocol", ""))
        return cls(**given)


def commitment_to(secret: str) -> str:
    return keyed_hash(secret, "commitment").hex()


def _with_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _with_tuples(item) for name, item in value.items()}
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value
