"""What the engine is told of those who arrive, and of the trial that they join."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from rerandom.model.stratifying import stratum_values
from rerandom.model.trial import Covariate, Priorities, Trial


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Rows in their order of arrival. Units are numbered from 0 in that order too."""

    covariates: tuple[Covariate, ...]
    unit_of_row: np.ndarray
    strata: tuple[tuple[str, ...], ...]  # for each unit, its value in each stratifying column

    @classmethod
    def of_trial(cls, trial: Trial) -> tuple["Arrivals", np.ndarray]:
        """The table in its own order, and the trial's number for each of the units."""
        units = trial.unit_of_row[trial.table_order]
        order = units[np.sort(np.unique(units, return_index=True)[1])]
        covariates = tuple(replace(each, values=each.values[trial.table_order]) for each in trial.covariates)
        labels = stratum_values(trial)
        strata = tuple(labels[code] for code in trial.unit_strata[order])
        return cls(covariates, np.argsort(order)[units], strata), order

    def __len__(self) -> int:
        return len(self.strata)

    def between(self, first: int, stop: int) -> "Arrivals":
        """The units from `first` up to `stop`."""
        [rows] = ((self.unit_of_row >= first) & (self.unit_of_row < stop)).nonzero()
        covariates = tuple(
            Covariate(each.name, each.kind, each.values[rows], each.levels) for each in self.covariates
        )
        return Arrivals(covariates, self.unit_of_row[rows] - first, self.strata[first:stop])


@dataclass(frozen=True, eq=False)
class Setup:
    """What is fixed when enrolment starts.

    With equal arms a stored allocation stands for its rotations, so any extension keeps the chances exact.
    With a ratio that sums to R, each R stored allocations in a row are equally likely and form an orbit,
    and each newcomer must have exactly its share of every arm across each orbit.
    """

    ratio: tuple[int, ...]
    probabilities: np.ndarray  # of each stored allocation, its rotations included
    priorities: Priorities = field(default_factory=Priorities)
    clustered: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)  # the rule's own
    n_drawn: int = 0  # units that a design assigned before enrolment started

    @cached_property
    def n_stored(self) -> int:
        return len(self.probabilities)

    @cached_property
    def n_arms(self) -> int:
        return len(self.ratio)

    @cached_property
    def per_orbit(self) -> int:
        return stored_per_orbit(self.ratio)

    @cached_property
    def n_orbits(self) -> int:
        return self.n_stored // self.per_orbit

    @cached_property
    def shares(self) -> np.ndarray:
        return np.array(self.ratio) / sum(self.ratio)

    @cached_property
    def slots(self) -> np.ndarray:
        """Each arm, as many times as its part of the ratio."""
        return np.repeat(np.arange(self.n_arms, dtype=np.uint8), self.ratio)


def stored_per_orbit(ratio: tuple[int, ...]) -> int:
    return 1 if max(ratio) == 1 else sum(ratio)


def equal_chances(size: int, ratio: tuple[int, ...]) -> tuple[int, np.ndarray]:
    """A new list's size, rounded up to whole orbits, and its stored allocations' probabilities."""
    n_orbits = -(-size // sum(ratio))
    n_stored = n_orbits * stored_per_orbit(ratio)
    return n_orbits * sum(ratio), np.full(n_stored, 1 / n_stored)
