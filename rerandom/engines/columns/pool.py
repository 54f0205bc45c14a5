"""The guided search's pool of candidates, and one generation's work on it.

The programme solved here is rough and elastic: a unit's marginal may be missed at a price, which starts low
and rises wherever it is paid. Low prices keep the duals gentle, so that offspring stay well balanced while
the pool comes to surround π.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rerandom.engines.columns.offspring import Pricer, step_seconds
from rerandom.engines.columns.problem import Mixture, Problem
from rerandom.engines.lp.interior import Programme, solve_elastic

_WALK_SECONDS, _PROGRAMME_SECONDS = 4.0, 1.7  # how effort 1 divides its CPU time, by the rules of thumb
_SHORTEST_WALK, _LONGEST_WALK = 30, 1500
_FEWEST_GENERATIONS, _MOST_GENERATIONS = 6, 80
_FIRST_PRICE = 0.3  # of the spread of costs
_DUAL_STEP = 0.3  # how far the walks' duals move towards the programme's in a generation
_KEPT = 1.5  # generations' worth of offspring
_ROUGH_GAP = 0.01
_NEAR = 0.1  # the summed miss of the marginals below which an exact solution is worth trying


@dataclass(frozen=True)
class Budget:
    offspring: int  # in a generation
    steps: int  # of each one's walk
    generations: int

    @classmethod
    def of(cls, problem: Problem, effort: float) -> "Budget":
        n_units = len(problem.pi)
        offspring = max(128, n_units + (problem.size or 0))
        # Over all of the solver's steps, each of the pool's cells takes 110 ns in products with vectors,
        # and 0.15 ns for each unit in the normal equations (fitted).
        programme_seconds = (1 + _KEPT) * offspring * n_units * (1.1e-7 + 1.5e-10 * n_units)
        affordable = min(_PROGRAMME_SECONDS / programme_seconds, _MOST_GENERATIONS)
        generations = max(_FEWEST_GENERATIONS, int(effort * affordable))
        steps = effort * _WALK_SECONDS / (generations * offspring * step_seconds(problem))
        return cls(offspring, int(np.clip(steps, _SHORTEST_WALK, _LONGEST_WALK)), generations)


class Pool:
    def __init__(
        self,
        problem: Problem,
        rng: np.random.Generator,
        budget: Budget,
        start: Mixture,
        check: Callable[[], None],
    ) -> None:
        self._problem, self._budget, self._check = problem, budget, check
        self.pricer = Pricer(problem, rng, check)
        self.samples = start.samples[:0]  # the most useful first
        self.nearest = start.samples[:0]  # under limits: the best balanced seen, admissible or not
        self.near = False  # whether the rough solution all but meets the marginals
        self._duals, self._prices = np.zeros(len(problem.pi)), np.zeros(len(problem.pi))
        self._first_price = 0.0
        self._cost = self._miss = math.inf  # of the rough solution
        # The scale is how far that cost is above the best sample's. Perfect balance would make it 0.
        self._scale = self._least_scale = 1e-6 * float(np.ptp(start.costs) or start.costs[0] ** 2 or 1.0)
        self._walk_split = 1  # this many times more walks, each as many times shorter

    def breed(self) -> None:
        problem, offspring = self._problem, self._budget.offspring
        count, steps = offspring * self._walk_split, max(8, self._budget.steps // self._walk_split)
        new = self.pricer.offspring(count, steps, self.samples, self._duals, self._first_price, self._scale)
        if problem.admissible is not None:
            seen = problem.distinct(self.nearest, new)
            self.nearest = seen[np.argsort(problem.costs(seen), kind="stable")[: 2 * offspring]]
        grown = problem.distinct(self.samples, problem.allowed(new))
        gained, self.samples = len(grown) - len(self.samples), grown
        # In a small population long walks all end alike, and under tight limits most are wasted.
        if gained < offspring / 2 and (problem.cap or problem.admissible):
            self._walk_split = min(16, 2 * self._walk_split)
        elif gained > 3 * offspring / 2:
            self._walk_split //= 2

    def recombine(self) -> None:
        problem = self._problem
        if len(self.samples) < (problem.size or 1):
            return
        costs = problem.costs(self.samples)
        excess = costs - costs.min()
        if not self._first_price:
            self._scale = max(float(np.median(excess)), self._least_scale)
            self._prices[:] = self._first_price = _FIRST_PRICE * self._scale
        programme = Programme(self.samples, excess / self._scale, problem.pi, problem.cap)
        point = solve_elastic(programme, self._prices / self._scale, _ROUGH_GAP, self._check)
        chances = point.probabilities
        duals, self._cost = point.duals * self._scale, float(chances @ costs)
        # A full step overshoots, and generations that lean opposite ways make a less random design.
        self._duals += _DUAL_STEP * (duals - self._duals)
        self._scale = max(float(chances @ excess), self._least_scale)
        self._raise_prices(duals, float(np.abs(chances @ self.samples - problem.pi).sum()))
        by_use = np.argsort(-chances, kind="stable")
        self.samples = self.samples[by_use[: int(_KEPT * self._budget.offspring)]]

    def _raise_prices(self, duals: np.ndarray, miss: float) -> None:
        paid, stalled = np.abs(duals) > 0.9 * self._prices, miss > self._miss / 2
        self._prices[paid] *= 6 if stalled else 2
        if stalled and paid.any() and miss > 1e-3:  # else the miss would move on to the lowest-priced units
            self._prices = np.maximum(self._prices, 2 * self._prices.min())
        self._prices = np.minimum(self._prices, 1e10 * self._least_scale)
        self._miss, self.near = miss, miss < _NEAR or not paid.any()

    def is_matched_by(self, design: Mixture) -> bool:
        """Whether an exact design is about as cheap as the rough one, so that the pool surrounds π."""
        return design.cost <= self._cost + 0.2 * self._scale + self._least_scale
