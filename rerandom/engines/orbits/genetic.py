"""The genetic loop: propose highly balanced orbits, keep the best distinct ones, repeat.

An offspring is its parent, mutated and rebalanced. It competes with that parent first, so that
survivors share no ancestor: relatives would resemble each other, and the design would be less random.
Lines that do badly die out against immigrants, which are searched from fresh random starts.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rerandom.engines.balance.criterion import Criterion
from rerandom.engines.balance.hard_limits import Limits
from rerandom.engines.balance.measure import arm_sizes, distances
from rerandom.engines.balance.quotas import Quotas
from rerandom.engines.draws.random_orbits import random_orbits
from rerandom.engines.orbits.effort import GENERATIONS, generations, orbits_per_task, usual_work
from rerandom.engines.orbits.merged_arms import merged_orbits, merging_pays
from rerandom.engines.orbits.population import Population
from rerandom.engines.orbits.swaps import Work, improve
from rerandom.engines.orbits.windows import Table, table_of
from rerandom.model.allocation_list import first_rotation, unpack
from rerandom.runtime.progress import progress
from rerandom.runtime.seeds import kernel_seeds
from rerandom.runtime.tasks import run_tasks

_IMMIGRANT_SHARE = 0.25
_FORGETFUL_UNITS = 32  # up to here, mutation leaves an offspring no likeness to its parent
_NEIGHBOURS = 6  # tried for each orbit, in a crowded generation
_EXTRA_GENERATIONS_FOR_LIMITS = 12
_MOST_PRESSURE = 2_000
_MOST_FILLING_ROUNDS = 16
_MOST_UNITS_REMEMBERED = 500


@dataclass(frozen=True, eq=False)
class Evolution:
    survivors: Population  # best first; fewer than asked for if the orbits kept overlapping
    proposals: list[Population]  # the last generations' candidates, survivors included; small trials only
    crowded: bool  # whether many of the first proposals shared an allocation
    history: np.ndarray  # generations × (least, mean, greatest) cost


def evolve(
    criterion: Criterion, quotas: Quotas, n_orbits: int, effort: float, rng: np.random.Generator
) -> Evolution:
    # A very short list still deserves a search of some breadth.
    breadth = min(2000, 20_000_000 // quotas.n_units, quotas.count // 1000) // quotas.orbit_size
    n_kept = max(n_orbits, breadth)
    merging = merging_pays(criterion.features, quotas, effort)
    n_generations = 1 if merging else generations(effort)  # merged arms have had theirs already
    with progress("Searching for balanced allocations", n_generations * n_kept) as advance:
        breeder = Breeder(criterion, quotas, effort, merging, rng, advance)
        proposals = breeder.fresh(n_kept)
        population = proposals.best(n_kept)
        crowded = len(population) < 0.95 * n_kept
        population, proposals = breeder.filled(population, proposals)
        recent = deque([proposals], maxlen=GENERATIONS if quotas.n_units <= _MOST_UNITS_REMEMBERED else 0)
        history = [_spread(population[:n_orbits])] if len(population) else []
        for generation in range(1, n_generations + _EXTRA_GENERATIONS_FOR_LIMITS):
            past_limits = population[:n_orbits].excesses.any()
            if len(population) < n_orbits or (generation >= n_generations and not past_limits):
                break
            if past_limits:
                breeder.lean_on_limits(population[:n_orbits])
            population, proposals = breeder.next_generation(population, crowded)
            recent.append(proposals)
            history.append(_spread(population[:n_orbits]))
    return Evolution(population[:n_orbits], list(recent), crowded, np.array(history).reshape(-1, 3))


def _spread(population: Population) -> tuple[float, float, float]:
    return population.costs.min(), population.costs.mean(), population.costs.max()


class Breeder:
    def __init__(
        self,
        criterion: Criterion,
        quotas: Quotas,
        effort: float,
        merging: bool,
        rng: np.random.Generator,
        advance: Callable[[float], None],
    ) -> None:
        self.criterion, self.quotas, self.rng, self.advance = criterion, quotas, rng, advance
        self.work, self.effort, self.merging = usual_work(quotas, effort), effort, merging
        self.pressure = np.zeros(len(criterion.limits.bounds))

    def fresh(self, count: int) -> Population:
        return self._propose(None, count, self.work)

    def filled(self, population: Population, proposals: Population) -> tuple[Population, Population]:
        """As many distinct orbits as there are proposals, and all that had to be proposed for them."""
        count = len(proposals)
        # A small trial has few local optima. Their neighbours, ever more distant, make up the number.
        for distance in range(1, _MOST_FILLING_ROUNDS):
            if len(population) == count:
                break
            swaps = distance * self.quotas.orbit_size // 2
            mutants = self._mutants(proposals[proposals.ranking()[:count]], 2 * count, swaps)
            proposals = Population.joined([proposals, mutants, self.fresh(count - len(population))])
            population = proposals.best(count)
        return population, proposals

    def next_generation(self, population: Population, crowded: bool) -> tuple[Population, Population]:
        """The best orbits carry over as they are; the others breed.

        Where local optima are too few to go round, their neighbours are the next best, and compete too.
        """
        n_immigrants = int(_IMMIGRANT_SHARE * len(population))
        parents = np.arange(n_immigrants, len(population))
        broods = [population, self._propose(population[parents], n_immigrants, self.work)]
        if crowded and self.work.windows:
            broods.append(self._mutants(population, _NEIGHBOURS * len(population), swaps=1))
        proposals = Population.joined(broods)
        offspring = len(population) + np.arange(len(parents))
        order = proposals.ranking()
        place = np.argsort(order)
        beaten = np.zeros(len(proposals), dtype=bool)
        if not crowded and self.quotas.n_units > _FORGETFUL_UNITS:
            new = ~np.isin(proposals.identities[offspring], population.identities).any(axis=1)
            beaten[np.where(new & (place[offspring] < place[parents]), parents, offspring)] = True
        # The beaten relative comes in only if duplicates leave a place empty.
        survivors = proposals.best(len(population), order[np.argsort(beaten[order], kind="stable")])
        return (survivors if _no_worse(survivors, population) else population), proposals

    def balancing(self, features: np.ndarray, parents: Population | None, n_fresh: int) -> Population:
        """Proposals for other features than before. What was learnt about the limits carries over."""
        self.criterion = replace(self.criterion, features=np.ascontiguousarray(features))
        proposals = self._propose(parents, n_fresh, self.work)
        if proposals.excesses.any(axis=1).mean() > 0.25 and self.pressure.max() < _MOST_PRESSURE:
            self.lean_on_limits(proposals)
        return proposals

    def lean_on_limits(self, population: Population) -> None:
        """Give more weight to each limited difference that is still too large."""
        stragglers = population[population.excesses.max(axis=1) > 0][-256:]
        orbits = unpack(stragglers.packed, self.quotas.n_units)
        broken = self.criterion.limits.overshoot(orbits).any(axis=(0, 1))
        self.pressure[broken] = np.maximum(4, 8 * self.pressure[broken])

    def _mutants(self, stock: Population, count: int, swaps: int) -> Population:
        parents = stock[self.rng.integers(len(stock), size=count)]
        return self._propose(parents, 0, self.work._replace(mutations=swaps, windows=0))

    def _propose(self, parents: Population | None, n_fresh: int, work: Work) -> Population:
        """An offspring of each parent, then `n_fresh` immigrants."""
        features = self.criterion.steered(self.pressure)
        step = orbits_per_task(self.quotas, features.shape[1], work)
        families: list[tuple[np.ndarray | None, int]] = []
        if parents is not None:
            packs = [parents.packed[start : start + step] for start in range(0, len(parents), step)]
            families += [(packed, len(packed)) for packed in packs]
        families += [(None, min(step, n_fresh - start)) for start in range(0, n_fresh, step)]
        shared = _Brood(
            features,
            table_of(features, self.effort),
            self.criterion.features.shape[1],
            self.criterion.limits,
            self.quotas,
            work,
            self.effort if self.merging else None,
        )
        tasks = [(shared, packed, kernel_seeds(self.rng, 2 * count)) for packed, count in families]
        broods = []
        for brood in run_tasks(_breed, tasks):
            broods.append(brood)
            self.advance(len(brood))
        return Population.joined(broods)


class _Brood(NamedTuple):
    features: np.ndarray
    table: Table | None
    n_costed: int  # the features after these steer towards the limits, and are no part of the cost
    limits: Limits
    quotas: Quotas
    work: Work
    merging_effort: float | None  # if immigrants are first searched as equal arms


def _breed(brood: _Brood, parents: np.ndarray | None, seeds: np.ndarray) -> Population:
    """One task."""
    features, table, n_costed, limits, quotas, work, effort = brood
    starting, searching = seeds.reshape(2, -1)
    if parents is None:
        work = work._replace(mutations=0)
        orbits = (
            merged_orbits(features, quotas, effort, starting) if effort else random_orbits(quotas, starting)
        )
    else:
        orbits = unpack(parents, quotas.n_units)
    totals = improve(orbits, features, quotas, work, searching, table)
    costs = distances(totals[..., :n_costed], arm_sizes(orbits, quotas.n_arms))
    if quotas.equal_arms:
        orbits = first_rotation(orbits, quotas.n_arms)
    return Population.of(orbits, quotas.n_arms, costs, limits.excess(orbits))


def _no_worse(survivors: Population, population: Population) -> bool:
    def score(population: Population) -> tuple[int, float, float]:
        return -len(population), population.excesses.max(axis=1).sum(), population.costs.sum()

    return score(survivors) <= score(population)
