"""Orbits with their scores, and the capped programme's closed form: keep the best distinct ones."""

from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np

from rerandom.engines.balance.measure import identities
from rerandom.model.allocation_list import pack


@dataclass(frozen=True, eq=False)
class Population:
    """Every array is orbits × members, and then whatever one allocation needs."""

    packed: np.ndarray
    identities: np.ndarray
    costs: np.ndarray
    excesses: np.ndarray  # how far past the hard limits; 0 within them

    @classmethod
    def of(cls, orbits: np.ndarray, n_arms: int, costs: np.ndarray, excesses: np.ndarray) -> "Population":
        return cls(pack(orbits, n_arms), identities(orbits), tied(costs), excesses)

    @classmethod
    def joined(cls, parts: Iterable["Population"]) -> "Population":
        columns = zip(*(part._arrays() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.costs)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Population":
        return Population(*(array[chosen] for array in self._arrays()))

    def apart(self) -> "Population":
        """Each allocation as if it were an orbit."""
        return Population(*(array.reshape(-1, 1, *array.shape[2:]) for array in self._arrays()))

    def ranking(self) -> np.ndarray:
        """Best first: nearest to the limits, then lowest in cost. Ties keep their order."""
        return np.lexsort((self.costs.mean(axis=1), self.excesses.max(axis=1)))

    def best(self, count: int, order: np.ndarray | None = None) -> "Population":
        """The first `count` orbits in `order`, by default the ranking, that share no allocation."""
        order = self.ranking() if order is None else order
        survivors = self[order[_disjoint_rows(self.identities[order])[:count]]]
        return survivors[survivors.ranking()]

    def within_limits(self) -> "Population":
        return self[self.excesses.max(axis=1) == 0]

    def distinct(self) -> "Population":
        """Without those that share an allocation with an earlier one."""
        return self[_disjoint_rows(self.identities)]

    def _arrays(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in fields(self)]


def _disjoint_rows(rows: np.ndarray) -> np.ndarray:
    """Positions of the rows that repeat no entry of their own, or of a row already taken."""
    _, first, same, uses = np.unique(rows, return_index=True, return_inverse=True, return_counts=True)
    if rows.shape[1] == 1:
        return np.sort(first)
    taken = uses[same.reshape(rows.shape)].max(axis=1) == 1
    seen: set[int] = set()
    contested = np.flatnonzero(~taken)
    for position, entries in zip(contested.tolist(), rows[contested].tolist(), strict=True):
        if seen.isdisjoint(entries) and len(set(entries)) == len(entries):
            seen.update(entries)
            taken[position] = True
    return np.flatnonzero(taken)


def tied(costs: np.ndarray) -> np.ndarray:
    """Costs without their last digits, so that rounding never decides between equals."""
    fraction, exponent = np.frexp(np.where(costs < 1e-20, 0.0, costs))
    return np.ldexp(fraction.round(9), exponent)
