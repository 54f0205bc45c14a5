"""A finished design, its fingerprint, and the draw. docs/file-format.md specifies both hashes."""

import bisect
import hashlib
import itertools
import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rerandom.model.allocation_list import AllocationList
from rerandom.model.protocol import SCREEN, Logged, Protocol, as_amended
from rerandom.model.settings import EnrolmentFacts, Settings
from rerandom.model.trial import Trial
from rerandom.runtime.seeds import digest_number


@dataclass(frozen=True, eq=False)
class Plan:
    trial: Trial
    allocations: AllocationList
    method: str
    settings: Settings
    seed: str
    imbalances: np.ndarray  # each allocation's Mahalanobis distance, averaged over pairs of arms
    rank: int  # dimensions balanced, and so the mean imbalance of complete randomization
    smallest_p_value: float
    history: np.ndarray  # generations × 3: least, mean and greatest imbalance; empty without a search
    notices: tuple[str, ...]  # all of them, the trial's included
    version: str  # of the rerandom that built it

    @property
    def imbalance(self) -> float:
        return float(self.imbalances @ self.allocations.probabilities)

    @property
    def list_size(self) -> int:
        """The size that builds this list again. Unequal probabilities can take more allocations."""
        return self.settings.size or len(self.allocations)

    @property
    def options(self) -> dict[str, Any]:
        return self.settings.options or {}

    @property
    def enrolment(self) -> EnrolmentFacts:
        """Empty unless an enrolment grew the list."""
        return self.settings.enrolment or {}

    @cached_property
    def fingerprint(self) -> str:
        """Covers who can get what, with what chance. How the table was spelt or sorted does not count."""
        listed = self.allocations
        heading = [self.trial.ids.tolist(), list(self.trial.arms), len(listed), listed.rotations]
        digest = hashlib.sha256(b"rerandom design 1\n")
        digest.update(json.dumps(heading, separators=(",", ":")).encode("ascii") + b"\n")
        digest.update(np.ascontiguousarray(self.trial.unit_of_row, dtype="<i8").data)
        digest.update(np.ascontiguousarray(listed.packed).data)
        digest.update(np.ascontiguousarray(listed.probabilities, dtype="<f8").data)
        return digest.hexdigest()

    def draw(self, seed: str) -> "Draw":
        return Draw(self, drawn_position(self.fingerprint, seed, self.allocations.probabilities), seed)


@dataclass(frozen=True, eq=False)
class Draw:
    """One allocation of a plan. Unless a seed or an enrolment's secret drew it, it was picked by position."""

    plan: Plan
    position: int
    seed: str | None
    by_secret: bool = False
    log: tuple[Logged, ...] = ()  # as it stood when the trial was opened
    folder: Path | None = field(default=None, compare=False)  # if it was opened from one
    withdrawn: dict[str, str] = field(default_factory=dict)  # each id's reason, from an enrolment's folder

    @cached_property
    def protocol(self) -> Protocol:
        """As last amended."""
        return as_amended(self.plan.trial.protocol, self.log)

    @property
    def screened(self) -> dict[str | None, str]:
        """Why each id that was screened was not randomized."""
        assigned = set(self.plan.trial.ids)
        return {e.id: e.details["reason"] for e in self.log if e.action == SCREEN and e.id not in assigned}

    @property
    def is_random(self) -> bool:
        return self.by_secret or self.seed is not None

    @cached_property
    def row_arms(self) -> np.ndarray:
        """Each row's position in the trial's arms, in the order of the trial's ids."""
        return self.plan.allocations.one(self.position)[self.plan.trial.unit_of_row]


def drawn_position(fingerprint: str, seed: str, probabilities: np.ndarray) -> int:
    """The first position whose cumulative probability exceeds the hash, in exact arithmetic."""
    fractions = [chance.as_integer_ratio() for chance in probabilities.tolist()]
    common = max(denominator for _, denominator in fractions)  # all are powers of two
    cumulative = list(itertools.accumulate(top * (common // bottom) for top, bottom in fractions))
    point = (digest_number("rerandom draw 1", fingerprint, seed) * cumulative[-1]) >> 256
    return bisect.bisect_right(cumulative, point)
