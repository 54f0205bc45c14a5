"""From the most balanced list to the most balanced that passes the checks of its randomness.

Each failed check becomes a bound, and so a row of the programme. The programme's multipliers put a price on
every allocation, by which more candidates are found. Only the checks themselves say when a list passes.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rerandom.engines.lp.interior import Programme
from rerandom.engines.orbits.bounds import Bound, pair_bound
from rerandom.engines.orbits.recombine import by_orbits
from rerandom.engines.orbits.selection import Relaxed, at_a_vertex, equally_likely, relaxed
from rerandom.methods.candidates import Candidates, Prices
from rerandom.methods.randomness.checks import MOST_RATIO, Checks, checked_arms, leading_directions
from rerandom.methods.randomness.pairs import chances_together
from rerandom.methods.request import Built, DesignRequest
from rerandom.model.allocation_list import AllocationList
from rerandom.runtime.progress import Report, progress

_RARELY = 0.05  # the least that a pair is together, or apart, once it has been found never to be
_RATIO_MARGIN = 0.015
_LEAST_RATIO_AIM = 0.85
_NEW_PAIRS = 50  # bounded in one step
_NEW_DIRECTIONS = 4
_OUTLYING_UNITS = 4
_MOST_BOUNDS = 400
_MOST_STEPS = 80
_MOST_SETBACKS = 4
_MOST_SEARCHES = 6
_IMPROVING_SEARCHES = 4
_IMPROVING_CELLS = 20_000_000  # allocations × units, summed over those searches
_LEAST_GAIN = 0.005
_SHORT_LIST = 30  # orbits
_GROWTH = 1.15  # of a size at which no list was found
# A step's work is about its candidates × rows. Rounding and checking a list cost as much as so many more.
_STEP_OVERHEAD = 8_000
_IMPROVING_WORK = 12_000_000  # some seconds, after which any list that passes will do


@dataclass(frozen=True, eq=False)
class BoundedList:
    allocations: AllocationList
    size: int
    cost: float
    optimality_gap: float | None = None  # from the best design of this size that passes; known if enumerated


class _ConstraintGeneration:
    def __init__(self, request: DesignRequest, built: Built, checks: Checks) -> None:
        self.request, self.checks = request, checks
        self.candidates = Candidates(request, built, MOST_RATIO * checks.usual_excess(built.allocations))
        self.each = request.quotas.orbit_size if built.whole_orbits else 1  # allocations to a candidate
        self.count = built.size // self.each
        if request.size is None and self.each == 2 and self.count < _SHORT_LIST:
            # Of 21 splits, a pair must share an arm in 6, which is 29%. Of 24, the same 6 will do.
            self.count = min(self.count + -self.count % 4, request.quotas.count // 2)
        self.bounds: list[Bound] = []
        self.prices = Prices([], np.zeros(0))
        self.support = np.arange(len(self.candidates.held))
        self.best: BoundedList | None = None
        self.steps, self.work, self._ratio_aim = 0, 0.0, 1.0
        self._offsetting = _offsetting_directions(request.criterion.features)

    @property
    def spent(self) -> bool:
        return self.steps >= _MOST_STEPS or len(self.bounds) >= _MOST_BOUNDS

    def passes(self, listed: AllocationList) -> bool:
        """If not, bounds are added for what failed."""
        pairs, ratio_kept = self.checks.pairs(listed), self.checks.keeps_ratio(listed)
        new = [] if ratio_kept else list(self._direction_bounds(listed))
        # A direction that is far too strong ties many pairs, which come loose along with it.
        most = _NEW_PAIRS if ratio_kept else _NEW_PAIRS // 5
        new += self._pair_bounds(pairs.worst[:most], pairs.worst_chances, halves=pairs.outside is not None)
        self.bounds = self.bounds + new
        return pairs.passed and ratio_kept

    def _pair_bounds(self, pairs: np.ndarray, chances: np.ndarray, halves: bool) -> Iterator[Bound]:
        for pair, chance in zip(pairs, chances, strict=False):
            sign = 1 if chance > 0.5 else -1
            limit = aim = 0.25  # from the nearer of 0 and 1
            if not halves:
                usual = chances_together(self.checks.excuses.reference, pair)[0, 1]
                limit, aim = 0.0, min(_RARELY, (1 - usual if sign > 0 else usual) / 2)
            if sign > 0:
                limit, aim = 1 - limit, 1 - aim
            yield pair_bound(self.candidates.pi, pair, sign, limit, aim)

    def _direction_bounds(self, listed: AllocationList) -> Iterator[Bound]:
        # As some directions are held down, others rise in their place. A widening margin ends the chase.
        self._ratio_aim = max(_LEAST_RATIO_AIM, self._ratio_aim - _RATIO_MARGIN)
        n_arms, offsetting, self._offsetting = listed.n_arms, self._offsetting, []
        for arm, usual in zip(checked_arms(listed), self.checks.usual_eigenvalues(listed), strict=True):
            values, directions = leading_directions(listed, arm, _NEW_DIRECTIONS)
            if values[-1] <= self._ratio_aim * MOST_RATIO * usual:
                continue
            # A quarter makes the bound about as large as a pair's.
            weights = (np.full(n_arms, 1 / n_arms) if listed.rotations > 1 else np.eye(n_arms)[arm]) / 4
            for direction in (*directions[values > 0.9 * self._ratio_aim * MOST_RATIO * usual], *offsetting):
                yield Bound(direction / usual**0.5, weights, MOST_RATIO / 4, self._ratio_aim * MOST_RATIO / 4)

    def settle(self) -> None:
        """Solve on the candidates held, and bound more, until a list passes or they seem to allow none."""
        setbacks = 0
        while not self.spent:
            if self.best and self.work > _IMPROVING_WORK:
                return
            self.steps += 1
            working = self._working_set()
            programme, partial = self._programme(working), len(working) < len(self.candidates.held)
            solution = relaxed(programme, len(self.bounds))
            step_work = (len(working) + _STEP_OVERHEAD) * (programme.columns.shape[1] + 10)
            self.work += step_work if self.candidates.whole_orbits else 2 * step_work
            self.prices = Prices(self.bounds, solution.multipliers)
            self.support = working[solution.probabilities > 0.1 / self.count]
            if not solution.feasible:
                setbacks += 1
                if setbacks > (_MOST_SETBACKS if partial else 1):
                    return
                if not self.candidates.complete:
                    self.candidates.add_random(self.count)
            elif (found := self._listed(working, programme, solution)) is None:
                if not self.grow():
                    return
            elif self.passes(found.allocations):
                if self.best is None or found.cost < self.best.cost:
                    self.best = found
                cost = solution.probabilities @ programme.costs
                if not partial or cost - self.least_cost(programme.target) <= _LEAST_GAIN * cost + 1e-7:
                    return

    def grow(self) -> bool:
        """A longer list is less balanced, and easier to make random. False if it cannot or need not grow."""
        if self.best is not None or self.count >= len(self.candidates.held):
            return False
        self.count = min(len(self.candidates.held), math.ceil(_GROWTH * self.count))
        return True

    def least_cost(self, target: np.ndarray) -> float:
        """No design on the candidates held that keeps to `target` costs less, whatever the multipliers."""
        prices = np.sort(self.candidates.priced(self.prices, self.candidates.held))
        return float(prices[: self.count].mean() - self.prices.multipliers @ target)

    def target(self, ceilings: list[float]) -> np.ndarray:
        return np.append(ceilings, [] if self.candidates.whole_orbits else self.candidates.pi.T[1:])

    def _working_set(self) -> np.ndarray:
        """The candidates in use, the best-priced, and a scattering of the others."""
        held, room = self.candidates.held, self.count + self.count // 4 + 1_000
        if len(held) <= 3 * room:
            return np.arange(len(held))
        prices = self.candidates.priced(self.prices, held) if self.prices.bounds else held.costs.mean(axis=1)
        order = np.argsort(prices, kind="stable")
        span = room, len(held) - 1, room // 2
        spaced = np.append(np.geomspace(*span), np.linspace(*span)).astype(int)
        return np.unique(np.concatenate([self.support, order[:room], order[spaced]]))

    def _programme(self, working: np.ndarray) -> Programme:
        chosen = self.candidates.held[working]
        costs = chosen.costs.mean(axis=1)
        lots = 1e-4 * (np.median(costs) or 1e-4) * self.request.rng.random(len(costs))  # chance settles ties
        rows = self.candidates.rows(self.bounds, chosen.packed)
        return Programme(
            rows, costs + lots, self.target([bound.aim for bound in self.bounds]), 1 / self.count
        )

    def _listed(self, working: np.ndarray, programme: Programme, solution: Relaxed) -> BoundedList | None:
        quotas, size = self.request.quotas, self.count * self.each
        if self.candidates.whole_orbits:
            if (kept := equally_likely(programme, solution, self.count)) is None:
                return None
            chosen = self.candidates.held[working[kept]]
            return BoundedList(by_orbits(chosen[chosen.ranking()], quotas), size, float(chosen.costs.mean()))
        if (chances := at_a_vertex(programme, solution, len(self.bounds))) is None:
            return None
        chosen, chances = self.candidates.held[working[chances > 0]], chances[chances > 0]
        listed = AllocationList(chosen.packed[:, 0], chances, quotas.n_units, quotas.n_arms)
        return BoundedList(listed, size, float(chances @ chosen.costs[:, 0]))


def _offsetting_directions(features: np.ndarray) -> list[np.ndarray]:
    """How the others must lean to offset each of the most outlying units. Eigenvectors near these slowly."""
    directions = []
    for unit in np.argsort(-(features**2).sum(axis=1), kind="stable")[:_OUTLYING_UNITS]:
        lean = features @ features[unit]
        lean[unit] = np.delete(lean, unit).mean()
        directions.append(lean - lean.mean())
    return [each / length for each in directions if (length := np.linalg.norm(each)) > 1e-9]


def within_bounds(request: DesignRequest, built: Built, checks: Checks) -> BoundedList | None:
    """The best list found that passes, in place of one that does not. None if there seems to be none."""
    solver = _ConstraintGeneration(request, built, checks)
    solver.passes(built.allocations)
    with progress("Making the design random enough", _MOST_SEARCHES) as advance:
        if built.settings.enumerated:
            return _among_all(solver)
        return _by_searching(solver, advance)


def _among_all(solver: _ConstraintGeneration) -> BoundedList | None:
    candidates = solver.candidates
    candidates.add_enumerated(solver.count)
    solver.settle()
    if solver.best is None and candidates.complete:
        return None
    candidates.add_best_priced(solver.prices, 2 * solver.count)
    least = solver.least_cost(solver.target([bound.limit for bound in solver.prices.bounds]))
    if not candidates.complete:
        solver.settle()
    if (best := solver.best) is None:
        return None
    return replace(best, optimality_gap=max(0.0, 1 - max(0.0, least) / best.cost) if best.cost else 0.0)


def _by_searching(solver: _ConstraintGeneration, advance: Report) -> BoundedList | None:
    candidates = solver.candidates
    candidates.add_loosened(solver.count)
    candidates.add_random(solver.count)
    solver.settle()
    cells = solver.count * solver.each * len(candidates.pi)
    improving = min(_IMPROVING_SEARCHES // (2 if candidates.slow else 1), _IMPROVING_CELLS // cells)
    for search in range(_MOST_SEARCHES):
        advance(1)
        if solver.spent or not len(solver.support):  # nothing could use new candidates, or breed them
            break
        if solver.best and (search >= improving or solver.work > _IMPROVING_WORK):
            break
        in_use = candidates.held.identities[solver.support, 0]
        candidates.add_searched(solver.prices, solver.support)
        solver.support = np.flatnonzero(np.isin(candidates.held.identities[:, 0], in_use))
        solver.settle()
    return solver.best
