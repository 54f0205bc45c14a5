"""The general problem as the searches see it: given marginals, a cost, and perhaps a cap and limits."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rerandom.engines.balance.cost import sample_costs
from rerandom.engines.balance.counting import count_allocations, largest_size
from rerandom.engines.columns.stopping import Stop
from rerandom.engines.draws.systematic import shuffled_support
from rerandom.engines.lp.programme import solve_capped

# Marginals are promised to 1e-9, so π may be moved by half of that to make a sum whole.
LARGEST_ADJUSTMENT = 5e-10


@dataclass(frozen=True, eq=False)
class Mixture:
    """A design: distinct samples, their positive probabilities, and their costs."""

    samples: np.ndarray
    probabilities: np.ndarray
    costs: np.ndarray

    @property
    def cost(self) -> float:
        return float(self.probabilities @ self.costs)

    @property
    def cost_range(self) -> tuple[float, float, float]:
        return float(self.costs.min()), self.cost, float(self.costs.max())


@dataclass(frozen=True, eq=False)
class SearchResult:
    design: Mixture
    history: np.ndarray  # generations × 3: least, mean and greatest cost
    stopped_by: Stop
    notices: tuple[str, ...] = ()


@dataclass(eq=False)
class CapUnattainable(Exception):
    """No design was found within the cap. The caller words the error."""

    largest_size: int  # that the samples allow; 0 if they cannot give the marginals
    proven: bool  # whether every sample was tried


@dataclass(eq=False)
class LimitsUnattainable(Exception):
    """The same, within the hard limits."""

    samples: np.ndarray  # the best balanced that were seen, in order of cost, whether admissible or not
    largest_size: int
    proven: bool


@dataclass(frozen=True, eq=False)
class Problem:
    features: np.ndarray  # units × p; the paper's cost is ‖featuresᵀ(s − π)‖²
    pi: np.ndarray  # strictly between 0 and 1, with a whole sum
    strata: np.ndarray  # codes from 0; a stratum gets the floor or ceiling of its Σπ
    size: int | None = None  # no probability may exceed 1 / size
    own_cost: Callable[[np.ndarray], np.ndarray] | None = None
    admissible: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def cap(self) -> float | None:
        return None if self.size is None or self.size == 1 else 1 / self.size

    @property
    def n(self) -> int:
        return round(self.pi.sum())

    @cached_property
    def quotas(self) -> tuple[np.ndarray, np.ndarray]:
        """The fewest and the most members of each stratum."""
        shares = np.bincount(self.strata, self.pi)
        rounding = 1e-11 + 1e-14 * shares
        return np.floor(shares + rounding).astype(np.int64), np.ceil(shares - rounding).astype(np.int64)

    @cached_property
    def keys(self) -> np.ndarray:
        """Zobrist keys: random bits for each unit. A sample is known by its members' sum, bar one in 2⁶⁴."""
        return np.random.default_rng(0).integers(0, 2**64, size=len(self.pi), dtype=np.uint64)

    def keys_of(self, samples: np.ndarray) -> np.ndarray:
        return np.einsum("ij,j->i", samples, self.keys)

    def distinct(self, *groups: np.ndarray) -> np.ndarray:
        """The samples of all the groups, each once, in order of first appearance."""
        samples = np.concatenate(groups)
        return samples[np.sort(np.unique(self.keys_of(samples), return_index=True)[1])]

    def allowed(self, samples: np.ndarray) -> np.ndarray:
        return samples if self.admissible is None or not len(samples) else samples[self.admissible(samples)]

    def costs(self, samples: np.ndarray) -> np.ndarray:
        if self.own_cost is None:
            return sample_costs(samples, self.features, self.pi)
        return self.own_cost(samples)

    def mixture(self, samples: np.ndarray, probabilities: np.ndarray) -> Mixture:
        used = probabilities > 0
        return Mixture(samples[used], probabilities[used], self.costs(samples[used]))

    def solve(self, samples: np.ndarray, check: Callable[[], None] = lambda: None) -> Mixture | None:
        """The least-cost design made of these distinct samples, if there is any."""
        if not len(samples):
            return None
        solution = solve_capped(samples, self.costs(samples), self.pi, self.cap, check)
        return None if solution is None else self.mixture(samples, solution.probabilities)

    def largest_size(self, samples: np.ndarray) -> int:
        """The largest size, below the one asked for, that these samples allow. 0 if they allow no design."""
        costs = np.linspace(0, 1, len(samples))  # any will do, and distinct ones solve fastest

        def attainable(size: int) -> bool:
            return solve_capped(samples, costs, self.pi, 1 / size) is not None

        return largest_size(attainable, min(self.size or 1, len(samples) + 1)) if attainable(1) else 0

    def systematic(self, rng: np.random.Generator) -> Mixture:
        """A random systematic design; under a cap, an even mixture of enough of them to come near it."""
        parts = [shuffled_support(self.pi, self.strata, rng)]
        while True:
            samples = np.concatenate([part[0] for part in parts])
            _, first, same = np.unique(self.keys_of(samples), return_index=True, return_inverse=True)
            chances = np.bincount(same, np.concatenate([part[1] for part in parts])) / len(parts)
            if self.within_cap(chances) or len(samples) > 20 * (len(self.pi) + (self.size or 0)):
                return self.mixture(samples[first], chances)
            parts += [shuffled_support(self.pi, self.strata, rng) for _ in range(1 + len(parts) // 2)]

    def within_cap(self, probabilities: np.ndarray) -> bool:
        return self.cap is None or bool(probabilities.max() <= self.cap)


def count_samples(strata: np.ndarray, fewest: np.ndarray, most: np.ndarray, n: int | None = None) -> int:
    """How many samples give each stratum from its `fewest` to its `most` members, and `n` in all if given."""
    sizes, n_units = np.bincount(strata), len(strata)
    totals = np.array([[0, 0], [n_units, n_units]] if n is None else [[n_units - n, n]] * 2)
    return count_allocations(sizes, np.c_[sizes - most, fewest], np.c_[sizes - fewest, most], totals)


def with_whole_sum(pi: np.ndarray) -> np.ndarray | None:
    """π with its sum made whole, if rounding is all that it takes. Exact zeros and ones stay."""
    surplus, room = pi.sum() - round(pi.sum()), pi * (1 - pi)
    if surplus == 0:
        return pi
    if abs(surplus) > room.sum() or abs(surplus) * room.max() > LARGEST_ADJUSTMENT * room.sum():
        return None
    return pi - surplus * room / room.sum()
