"""Candidates for a bounded design: from all the allocations of a small trial, or by searching again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rerandom.engines.balance.measure import imbalances
from rerandom.engines.columns.per_unit import per_unit_design
from rerandom.engines.columns.problem import CapUnattainable
from rerandom.engines.orbits.bounds import Bound, measures, orbit_measures, steered
from rerandom.engines.orbits.enumeration import best_of_all
from rerandom.engines.orbits.genetic import Breeder
from rerandom.engines.orbits.merged_arms import merging_pays
from rerandom.engines.orbits.population import Population
from rerandom.methods.listing import rotations_of, stored_form
from rerandom.methods.reference import complete_draws
from rerandom.methods.request import Built, DesignRequest
from rerandom.model.allocation_list import pack, unpack

_MOST_HELD = 100_000  # of an enumerated trial's orbits, unless the design needs more
_BROODS = 6
_FEWEST_FRESH = 400  # allocations in a brood
_MOST_WEIGHT = 8.0
_CROWDED = 0.8  # the share of a brood that is new, below which local optima are running out
_NEIGHBOURS = 12


@dataclass(frozen=True, eq=False)
class Prices:
    """A candidate's price is its cost plus these multiples of its rows in the programme."""

    bounds: Sequence[Bound]
    multipliers: np.ndarray  # of the bounds, and then of the marginals if those are rows

    def active(self) -> tuple[list[Bound], np.ndarray]:
        own = self.multipliers[: len(self.bounds)]
        kept = np.flatnonzero(own > 1e-4 * own.max(initial=0))
        return [self.bounds[each] for each in kept.tolist()], own[kept]


class Candidates:
    """Distinct allocations within the hard limits: in whole orbits, or singly where the design has none."""

    def __init__(self, request: DesignRequest, built: Built, most_variance: float) -> None:
        """`most_variance` is what the eigenvalue's bound allows, over that of one unit's arm."""
        self._most_variance = most_variance
        self.request, self.whole_orbits = request, built.whole_orbits
        self.pi = request.trial.unit_probabilities
        self.held = self._scored(built.allocations.packed)
        self.complete = False  # whether every allocation within the limits is held
        self._effort = min(1.0, built.settings.effort or 0.0)
        self._crowded = False
        self.slow = request.trial.probability is not None  # every brood then takes a programme of its own
        self._broods = _BROODS // 2 if self.slow else _BROODS

    @cached_property
    def _breeder(self) -> Breeder:
        criterion, quotas = self.request.criterion, self.request.quotas
        merging = merging_pays(criterion.features, quotas, self._effort)
        return Breeder(criterion, quotas, self._effort, merging, self.request.rng, lambda _: None)

    def rows(self, bounds: Sequence[Bound], packed: np.ndarray) -> np.ndarray:
        """The bounds' measures and, for single allocations, the indicators that add up to the marginals."""
        found = orbit_measures(bounds, packed, self.pi)
        if self.whole_orbits:
            return found
        codes = unpack(packed[:, 0], len(self.pi))
        return np.hstack([found, *(codes == arm for arm in range(1, self.pi.shape[1]))])

    def priced(self, prices: Prices, candidates: Population) -> np.ndarray:
        bounds, multipliers = prices.active()
        multipliers = np.append(multipliers, prices.multipliers[len(prices.bounds) :])
        parts = np.array_split(candidates.packed, 1 + len(candidates) // 2**14)
        surcharges = np.concatenate([self.rows(bounds, packed) @ multipliers for packed in parts])
        return candidates.costs.mean(axis=1) + surcharges

    def add_enumerated(self, count: int) -> None:
        """The most balanced, by the thousand: every one, unless the trial has millions."""
        quotas = self.request.quotas
        wanted = max(_MOST_HELD, 3 * count) if self.whole_orbits else quotas.count
        self.complete = quotas.count // quotas.rotations <= 4 * wanted
        wanted = quotas.count if self.complete else wanted
        self._add(best_of_all(self.request.criterion, quotas, wanted, self.request.rng))
        if not self.complete:
            self.add_random(_MOST_HELD // 4)

    def add_best_priced(self, prices: Prices, count: int) -> None:
        """Go through every allocation again, so that the `count` of least price are among those held."""
        if not self.complete:
            request, (bounds, multipliers) = self.request, prices.active()

            def surcharge(codes: np.ndarray) -> np.ndarray:
                return measures(bounds, codes, self.pi) @ multipliers

            best = best_of_all(request.criterion, request.quotas, count, request.rng, surcharge)
            self._add(self._scored(best.packed[:, 0]))

    def add_random(self, count: int) -> None:
        """These pass every check between them, however badly they balance."""
        request = self.request
        members = request.quotas.n_members if self.whole_orbits else 1
        self._add(self._scored(complete_draws(request.trial, request.quotas, count * members, request.rng)))

    def add_loosened(self, count: int) -> None:
        """Search afresh with the outlying units drawn in, by ever more, so that less is tied to them."""
        features = self._offsettable(1.0)
        lengths = np.linalg.norm(features, axis=1, keepdims=True)
        if not lengths.any():  # nothing to balance
            return
        for longest in np.geomspace(
            0.9 * lengths.max(), np.quantile(lengths[lengths > 0], 0.75), self._broods
        ):
            shrunk = features * (longest / np.maximum(lengths, longest))
            self._add_fresh(shrunk - shrunk.mean(axis=0), count // self._broods)

    def _offsettable(self, share: float) -> np.ndarray:
        """The features, with each unit drawn in until offsetting it takes that share of the most variance.

        To offset a unit of leverage h, the others must vary h / (1 − h) times as much as they do by chance.
        """
        features = self.request.criterion.features
        leverages = (np.linalg.qr(features)[0] ** 2).sum(axis=1, keepdims=True).clip(1e-9, 1 - 1e-9)
        shrunk = features * np.sqrt(np.minimum(1, share * self._most_variance * (1 - leverages) / leverages))
        return shrunk - shrunk.mean(axis=0)

    def add_searched(self, prices: Prices, in_use: np.ndarray) -> None:
        """Search from those `in_use`, and afresh, for allocations of a low price."""
        parents, rng = self.held[in_use], self.request.rng
        bounds, multipliers = prices.active()
        # A weight well beyond the covariates' forces the bound, and more would only drown them.
        multipliers = np.minimum(multipliers, _MOST_WEIGHT)
        if self._crowded or not self.whole_orbits:
            neighbours = self._neighbours(parents)
            self._add(neighbours[np.argsort(self.priced(prices, neighbours), kind="stable")[: len(parents)]])
        else:
            offspring = self._bred(steered(self._offsettable(0.8), bounds, multipliers), parents, 0)
            # A relative would make the list less random, so either the parent or its offspring must go.
            better = self.priced(prices, offspring) < self.priced(prices, parents)
            better &= ~offspring.excesses.any(axis=1)
            better &= self._is_new(offspring)
            self.held = self.held[np.delete(np.arange(len(self.held)), in_use[better])]
            self._add(offspring[better])
        for _ in range(self._broods):
            # The multipliers are rough, so each brood has its own, and the programme mixes the results.
            varied = multipliers * rng.lognormal(0, 0.7, len(bounds))
            features = self._offsettable(rng.uniform(0.3, 1.3))
            self._add_fresh(steered(features, bounds, varied), len(parents) // 2 // self._broods)

    def _add_fresh(self, features: np.ndarray, count: int) -> None:
        request, before = self.request, len(self.held)
        if request.trial.probability is None:
            n_orbits = count if self.whole_orbits else count // request.quotas.n_members
            found = self._bred(features, None, max(n_orbits, _FEWEST_FRESH // request.quotas.orbit_size, 1))
            self._add(found)
            self._crowded |= len(self.held) - before < _CROWDED * len(found.within_limits())
            return
        criterion = replace(request.criterion, features=features)
        features = criterion.steered(np.full(len(criterion.limits.names), _MOST_WEIGHT))
        try:
            strata = request.trial.unit_strata
            design = per_unit_design(features, self.pi[:, 1], strata, max(1, count), request.rng, 0.1).design
        except CapUnattainable:
            self.add_random(count)
        else:
            self._add(self._scored(pack(design.samples, 2)))

    def _bred(self, features: np.ndarray, parents: Population | None, n_fresh: int) -> Population:
        packed = self._breeder.balancing(features, parents, n_fresh).packed
        return self._scored(packed.reshape(-1, *packed.shape[2:]))

    def _neighbours(self, parents: Population) -> Population:
        """Where local optima are too few to go round, the next best differ from them by one swap."""
        quotas, rng = self.request.quotas, self.request.rng
        orbits = unpack(parents.packed, quotas.n_units).repeat(_NEIGHBOURS, axis=0)
        places, rows = rng.integers(quotas.n_units, size=len(orbits)), np.arange(len(orbits))
        strata = np.searchsorted(quotas.starts, places, side="right")
        one, other = quotas.units[[places, rng.integers(quotas.starts[strata - 1], quotas.starts[strata])]]
        orbits[rows, :, one], orbits[rows, :, other] = orbits[rows, :, other], orbits[rows, :, one]
        codes = orbits.reshape(-1, quotas.n_units)
        found = self._scored(stored_form(codes, quotas.n_arms, rotations_of(self.request.trial)))
        return found[self._is_new(found)]

    def _is_new(self, found: Population) -> np.ndarray:
        return np.isin(found.identities, self.held.identities).sum(axis=1) == 0

    def _scored(self, packed: np.ndarray) -> Population:
        """From stored allocations, orbit after orbit."""
        criterion, quotas = self.request.criterion, self.request.quotas
        members = quotas.n_members if self.whole_orbits else 1
        orbits = packed[: len(packed) // members * members].reshape(-1, members, *packed.shape[1:])
        parts = []
        for some in np.array_split(orbits, 1 + len(packed) * quotas.n_units // 2**24):
            codes = unpack(some, quotas.n_units)
            costs = imbalances(codes, criterion.features, quotas.n_arms, criterion.chances)
            parts.append(Population.of(codes, quotas.n_arms, costs, criterion.limits.excess(codes)))
        return Population.joined(parts)

    def _add(self, new: Population) -> None:
        """Those already held keep their positions."""
        new = new if self.whole_orbits else new.apart()
        self.held = Population.joined([self.held, new.within_limits()]).distinct()
