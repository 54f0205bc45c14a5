"""All that differs between the rules by which a list can grow."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rerandom.engines.sequential.arrivals import Arrivals, Setup
from rerandom.engines.sequential.coins import Coins
from rerandom.engines.sequential.totals import Totals


class Extension(NamedTuple):
    codes: np.ndarray  # units × stored allocations: positions in the arms
    # For each unit, how often someone who knows the rule, the past and the newcomer guesses its arm.
    predictability: np.ndarray  # in a wave, the past is the earlier waves

    @classmethod
    def of_one(cls, setup: Setup, codes: np.ndarray, guesses: np.ndarray) -> "Extension":
        return cls(codes.astype(np.uint8)[None], np.array([setup.probabilities @ (codes == guesses)]))


@dataclass(frozen=True)
class Rule:
    name: str
    checked: Callable[..., dict[str, Any]]  # takes the ratio, and the rule's own options as keywords
    note: Callable[[Totals, Arrivals, np.ndarray], None]  # adds units whose codes are known to the totals
    extend: Callable[[Totals, Arrivals, Coins], Extension]  # finds their codes, and adds them too
    smallest_wave: float = math.inf  # fewer units than this are taken one by one
    takes_clusters: bool = True

    @property
    def options(self) -> list[str]:
        return list(inspect.signature(self.checked).parameters)[1:]
