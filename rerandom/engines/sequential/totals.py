"""Every allocation's past, as running totals, so that an arrival's cost does not grow with the trial."""

import itertools
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from rerandom.engines.sequential.arithmetic import product, quick_product
from rerandom.engines.sequential.arrivals import Arrivals, Setup
from rerandom.engines.sequential.scales import Scale
from rerandom.model.encoding import level_columns

Group = str  # names a set of units whose arms are counted, such as a stratum
Term = tuple[str, str]  # the covariate whose weight applies, or "", and the column's name
_BLOCK_CELLS = 2**21
_RECENT = 80
_UNSEEN = Scale()


def group(*parts: object) -> Group:
    return json.dumps(parts)


EVERYONE = group()


def _enlarged(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    larger = np.zeros(shape)
    larger[tuple(map(slice, values.shape))] = values
    return larger


@dataclass(eq=False)
class Totals:
    setup: Setup
    counts: dict[Group, np.ndarray] = field(default_factory=dict)  # stored allocations × arms
    fetch: Callable[[Group], np.ndarray | None] = lambda name: None  # counts that are not in memory
    n_units: int = 0
    scales: dict[str, Scale] = field(default_factory=dict)
    terms: list[Term] = field(default_factory=list)
    products: np.ndarray = field(default_factory=lambda: np.zeros((1, 1)))  # of a constant and the terms
    # Terms × arms after the first × stored allocations: the arm's total, less its share of everyone's.
    excess: np.ndarray = field(default_factory=lambda: np.zeros(0))
    latest: list[np.ndarray] = field(default_factory=list)  # the last units' codes

    def __post_init__(self) -> None:
        self.excess = self.excess.reshape(len(self.terms), self.setup.n_arms - 1, self.setup.n_stored)

    @property
    def recent(self) -> np.ndarray:
        return np.array(self.latest, np.uint8).reshape(-1, self.setup.n_stored)

    def count(self, name: Group) -> np.ndarray:
        found = self.counts[name] if name in self.counts else self.fetch(name)
        shape = (self.setup.n_stored, self.setup.n_arms)  # held arm by arm, since short rows are slow
        return np.zeros(shape, np.int32, order="F") if found is None else np.asfortranarray(found)

    def surplus(self, name: Group) -> np.ndarray:
        """Stored allocations × arms: how many units of the group each arm has beyond its share."""
        counts = self.count(name)
        surplus = counts.astype(float)
        surplus -= sum(counts[0].tolist()) * self.setup.shares
        return surplus

    def excess_along(self, mean: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Stored allocations × arms × directions: the excess of the terms, once `mean` is taken from them."""
        later = product(directions, self.excess)
        every = np.concatenate([-reduce(np.add, later.swapaxes(0, 1))[:, None], later], axis=1)
        return (every - np.multiply.outer(product(mean, directions), self.surplus(EVERYONE).T)).T

    def tamed(self, arrivals: Arrivals) -> Arrivals:
        """Note the arrivals' numbers, and pull in those that are far out."""
        covariates = []
        for each in arrivals.covariates:
            if each.kind != "categorical":
                self.scales[each.name], values = self.scales.get(each.name, _UNSEEN).with_values(each.values)
                each = each if values is each.values else replace(each, values=values)
            covariates.append(each)
        return Arrivals(tuple(covariates), arrivals.unit_of_row, arrivals.strata)

    def admit(self, arrivals: Arrivals) -> np.ndarray:
        """Units × terms. From here on the arrivals count in the covariance. A new category adds a term."""
        columns, size = dict(self._columns(arrivals)), self.setup.priorities.cluster_size
        for people in (each.values for each in arrivals.covariates if each.name == size):
            columns = {
                term: values if term[0] == size else values * people for term, values in columns.items()
            }
        rows = np.array([*columns.values()], float).reshape(len(columns), len(arrivals.unit_of_row))
        used = np.atleast_1d(rows.any(axis=1))
        present, known = [*itertools.compress(columns, used.tolist())], set(self.terms)
        if new := [term for term in present if term not in known]:
            self.terms = [*self.terms, *new]
            self.products = _enlarged(self.products, (1 + len(self.terms),) * 2)
            self.excess = _enlarged(self.excess, (len(self.terms), *self.excess.shape[1:]))
        places = {term: place for place, term in enumerate(self.terms, 1)}
        matrix, theirs = np.zeros((len(arrivals), 1 + len(places))), [places[term] for term in present]
        matrix[:, 0] = 1
        np.add.at(matrix, (arrivals.unit_of_row, np.array(theirs, int)[:, None]), rows[used])
        self.products = self.products + product(matrix, matrix)
        return matrix[:, 1:]

    def _columns(self, arrivals: Arrivals) -> Iterator[tuple[Term, np.ndarray]]:
        priorities, covariates = self.setup.priorities, arrivals.covariates
        given = np.array([each.values for each in covariates]).reshape(-1, len(arrivals.unit_of_row))
        scales = [self.scales.get(each.name, _UNSEEN) for each in covariates]
        means, origins = np.array([(each.mean, each.origin) for each in scales]).reshape(-1, 2).T[:, :, None]
        gaps, own = np.isnan(given), {}
        centred = np.where(gaps, means, given) - origins
        for at, (each, has_gaps) in enumerate(zip(covariates, gaps.any(axis=1), strict=True)):
            numeric = each.kind != "categorical"
            own[each.name] = [(each.name, centred[at])] if numeric else list(level_columns(each))
            if priorities.weights.get(each.name, 1):
                yield from (((each.name, name), values) for name, values in own[each.name])
                if has_gaps:
                    yield (each.name, f"{each.name} (missing)"), gaps[at]
        for one, other in (
            *zip(priorities.squares, priorities.squares, strict=True),
            *priorities.interactions,
        ):
            for (name, values), (by, others) in itertools.product(own[one], own[other]):
                yield ("", f"{name} × {by}"), values * others
        if self.setup.clustered:
            yield ("", "cluster size"), np.ones(len(arrivals.unit_of_row))

    def add_columns(self, columns: np.ndarray, codes: np.ndarray) -> None:
        """`columns` is what `admit` gave, and `codes` is units × stored allocations."""
        step, whole = max(1, _BLOCK_CELLS // self.setup.n_stored), sum(self.setup.ratio)
        for start, arm in itertools.product(range(0, len(codes), step), range(1, self.setup.n_arms)):
            units = slice(start, start + step)
            leanings = (codes[units] == arm).astype(float)
            leanings *= whole
            leanings -= self.setup.ratio[arm]
            self.excess[:, arm - 1] += quick_product(columns[units].T / whole, leanings, whole)

    def add_counts(self, groups: Sequence[Sequence[Group]], codes: np.ndarray) -> None:
        """`groups` has those of each unit."""
        members: dict[Group, list[int]] = {}
        for unit, names in enumerate(groups):
            for name in names:
                members.setdefault(name, []).append(unit)
        for name, units in members.items():
            in_arms = codes[units] == np.arange(self.setup.n_arms, dtype=np.uint8)[:, None, None]
            self.counts[name] = self.count(name) + in_arms.sum(axis=1, dtype=np.int32).T
        self.n_units += len(groups)
        self.latest = [*self.latest, *codes[-_RECENT:].copy()][-_RECENT:]
