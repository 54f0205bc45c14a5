"""How a design was built, and what its method found."""

from dataclasses import dataclass, field
from typing import Any, TypedDict


class TierThreshold(TypedDict):
    covariates: list[str]
    rank: int
    threshold: float


class EnrolmentFacts(TypedDict, total=False):
    """What an enrolment's record says of the list that it grew. docs/file-format.md explains each."""

    commitment: str
    head: str
    entries: int
    first_method: str | None
    key_name: str
    codes: list[str] | None
    corrected: int
    notes: list[str]


@dataclass(frozen=True)
class Settings:
    """None stands for what does not apply to the method. Files hold the rest in this order, so keep it."""

    size: int | None = None  # of the list; with a cap on probabilities, the cap's reciprocal
    effort: float | None = None
    enumerated: bool | None = None  # the search saw every possible allocation
    bounded: bool | None = None  # the list was held to the checks of its randomness
    bounds_added: bool | None = field(default=None, metadata={"saved_as": "mended"})  # to make it pass them
    optimality_gap: float | None = None
    draws: int | None = None  # before repeats were merged
    acceptance: float | None = None
    threshold: float | None = None
    robustness: float | None = None
    options: dict[str, Any] | None = None  # the method's own, to build the design again
    tiers: list[TierThreshold] | None = None
    exhaustive: bool | None = None  # every acceptable allocation is listed
    predictability: float | None = None
    waves: list[int] | None = None
    enrolment: EnrolmentFacts | None = None
    marginal_error: float | None = None  # None if the chances are exact
    group_size: int | None = None
    unmatched: int | None = None
    matches: list[int] | None = None  # each unit's pair or group
    shrunk: bool | None = None  # the Mahalanobis distance is ridge-shrunk
    # A file's own text, which must save again as it was. `replace` leaves it behind.
    as_read: dict[str, Any] = field(default_factory=dict, init=False, repr=False, compare=False)
