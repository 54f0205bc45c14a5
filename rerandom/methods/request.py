"""What a method is given, and what it gives back."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rerandom.engines.balance.criterion import Criterion
from rerandom.engines.balance.quotas import Quotas
from rerandom.model.allocation_list import AllocationList
from rerandom.model.settings import Settings
from rerandom.model.trial import Trial


@dataclass(frozen=True, eq=False)
class DesignRequest:
    trial: Trial
    criterion: Criterion
    size: int | None  # None leaves it to the method
    rng: np.random.Generator

    @cached_property
    def quotas(self) -> Quotas:
        return Quotas.of(self.trial.unit_strata, self.trial.ratio, self.rng)


@dataclass(frozen=True, eq=False)
class Built:
    allocations: AllocationList
    settings: Settings
    history: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    notices: tuple[str, ...] = ()
    whole_orbits: bool = False  # listed one after another, all equally likely

    @property
    def size(self) -> int:
        return self.settings.size or len(self.allocations)
