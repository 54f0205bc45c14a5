"""The guided search: the paper's genetic loop, with offspring steered by the programme's duals.

Each generation adds offspring to a pool, solves the programme on the pool roughly, and keeps the samples
that it uses most. That programme is elastic: a unit's marginal may be missed at a price, which starts low
and rises wherever it is paid. Low prices keep the duals gentle, so that offspring stay well balanced while
the pool comes to surround π. Now and then the programme is solved exactly, on the pool and the best design
so far, and only such exact designs are ever returned.
"""

import math
from dataclasses import dataclass

import numpy as np

from rerandom.runtime.progress import progress
from rerandom.runtime.tasks import single_threaded_blas
from rerandom.search.exact import QUICK_CELLS, count_samples, exact_design
from rerandom.search.interior import solve_elastic
from rerandom.search.offspring import Breeder, step_seconds
from rerandom.search.problem import CapUnattainable, Found, LimitsUnattainable, Mixture, Problem
from rerandom.search.stopping import INTERRUPT, TIME, Clock, OutOfTime, Rules
from rerandom.search.systematic import shuffled_support

_WALK_SECONDS, _PROGRAMME_SECONDS = 7.0, 2.0  # nominal work at effort 1, which takes about _NOMINAL_SECONDS
_NOMINAL_SECONDS = 8.0
_SHORTEST_WALK, _LONGEST_WALK = 30, 600
_EXTRA_GENERATIONS = 60  # allowed beyond the budget, while the pool does not yet surround π
_FIRST_PRICE = 0.3  # of the spread of costs
_ROUGH_GAP = 0.003


def guided_design(problem: Problem, rng: np.random.Generator, rules: Rules, effort: float = 1.0) -> Found:
    """The best design found. Where all samples can be listed quickly, that is the optimum."""
    with single_threaded_blas():
        _compile()
        clock = Clock(rules.time_limit)
        if count_samples(problem) * len(problem.pi) <= QUICK_CELLS * min(1, rules.time_limit or 1):
            return exact_design(problem)
        return search(problem, rng, rules, effort, clock)


@dataclass(frozen=True)
class _Budget:
    brood: int
    steps: int
    generations: int

    @classmethod
    def of(cls, problem: Problem, effort: float) -> "_Budget":
        n_units = len(problem.pi)
        brood = max(128, n_units + (problem.size or 0))
        programme_seconds = 3 * brood * n_units * (1.1e-7 + 1.5e-10 * n_units)
        generations = int(np.clip(effort * _PROGRAMME_SECONDS / programme_seconds, 6, 40 * max(1, effort)))
        steps = effort * _WALK_SECONDS / (generations * brood * step_seconds(problem))
        return cls(
            brood, int(np.clip(steps, _SHORTEST_WALK, _LONGEST_WALK * max(1, effort) ** 0.5)), generations
        )


class _Pool:
    """The candidates, most useful first, and what the rough programme makes of them."""

    def __init__(
        self, problem: Problem, rng: np.random.Generator, budget: _Budget, clock: Clock, start: Mixture
    ) -> None:
        self.problem, self.budget, self.clock = problem, budget, clock
        self.breeder = Breeder(problem, rng, clock.check)
        self.samples = self.nearest = start.samples[:0]
        self.duals, self.prices = np.zeros(len(problem.pi)), np.zeros(len(problem.pi))
        self.cost = self.miss = math.inf  # of the rough solution; the miss is summed over the marginals
        self.scale = self.least_scale = 1e-6 * float(np.abs(start.costs).mean()) or 1.0
        self.gentle = 0.0
        self.haste = 1  # this many times more walks, as many times shorter

    def breed(self) -> None:
        problem, brood = self.problem, self.budget.brood
        steps = max(8, self.budget.steps // self.haste)
        born = self.breeder.brood(
            brood * self.haste, steps, self.samples, self.duals, self.gentle, self.scale
        )
        if problem.admissible is not None:
            seen = problem.distinct(self.nearest, born)
            self.nearest = seen[np.argsort(problem.costs(seen), kind="stable")[: 2 * brood]]
        grown = problem.distinct(self.samples, problem.allowed(born))
        gained = len(grown) - len(self.samples)
        # In a small population long walks all end alike, and under tight limits most are wasted.
        if gained < brood / 2 and (problem.cap or problem.admissible):
            self.haste = min(16, 2 * self.haste)
        elif gained > 3 * brood / 2:
            self.haste //= 2
        self.samples = grown

    def recombine(self) -> None:
        problem = self.problem
        if len(self.samples) < (problem.size or 1):
            return
        costs = problem.costs(self.samples)
        excess = costs - costs.min()
        if not self.gentle:
            self.scale = max(float(np.median(excess)), self.least_scale)
            self.prices[:] = self.gentle = _FIRST_PRICE * self.scale
        programme = self.samples, excess / self.scale, problem.pi, problem.cap
        point = solve_elastic(
            *programme, price=self.prices / self.scale, gap=_ROUGH_GAP, check=self.clock.check
        )
        chances = point.probabilities
        self.duals, self.cost = point.duals * self.scale, float(chances @ costs)
        miss = float(np.abs(chances @ self.samples - problem.pi).sum())
        paid, stalled = np.abs(self.duals) > 0.9 * self.prices, miss > self.miss / 2
        self.prices[paid] *= 6 if stalled else 2
        if stalled and paid.any() and miss > 1e-3:
            self.prices = np.maximum(self.prices, 2 * self.prices.min())
        self.prices = np.minimum(self.prices, 1e11 * self.least_scale)
        self.miss, self.scale = miss, max(float(chances @ excess), self.least_scale)
        self.samples = self.samples[np.argsort(-chances, kind="stable")[: 2 * self.budget.brood]]

    def reaches(self, design: Mixture | None) -> bool:
        """Whether an exact design is about as cheap as the rough one, so that the pool surrounds π."""
        return design is not None and design.cost <= self.cost + 0.1 * self.scale + self.least_scale


def search(problem: Problem, rng: np.random.Generator, rules: Rules, effort: float, clock: Clock) -> Found:
    """The search itself, whatever the size of the population."""
    budget = _Budget.of(problem, effort if rules.time_limit is None else rules.time_limit / _NOMINAL_SECONDS)
    start = problem.systematic(rng)
    usable = problem.within_cap(start.probabilities) and problem.admissible is None
    best, history = start if usable else None, [start.cost_range]
    pool, stopped_by, settled = None, None, False
    try:
        pool = _Pool(problem, rng, budget, clock, start)
        reserve = _reserve(problem, rng, pool, start)
        due, exact_seconds, shown = 3, 0.0, 0.0
        with progress("Searching", 1.0) as advance:
            while stopped_by is None:
                generation, began = len(history), clock.elapsed
                pool.breed()
                bred = clock.elapsed
                pool.recombine()
                exact_seconds = max(exact_seconds, 3 * (clock.elapsed - bred))
                hurried = clock.left < clock.elapsed - began + exact_seconds
                spent = not rules.bounded and generation >= budget.generations
                watched = rules.target_cost is not None or rules.tolerance is not None
                near = pool.miss < 0.002 * len(problem.pi)
                if (
                    hurried
                    or generation == rules.iterations
                    or watched
                    or (near and (spent or generation >= due))
                ):
                    began, due = clock.elapsed, math.ceil(1.4 * generation)
                    fallback = reserve if best is None or best is start else best.samples
                    found = problem.solve(problem.distinct(pool.samples, fallback), clock.check)
                    best = found if found is not None and (best is None or found.cost < best.cost) else best
                    exact_seconds, settled = clock.elapsed - began, pool.reaches(best)
                history.append((best or start).cost_range)
                stopped_by = None if best is None else rules.met(history, best.cost)
                if hurried:
                    stopped_by = stopped_by or TIME
                elif generation == rules.iterations:
                    stopped_by = stopped_by or "the number of iterations"
                elif spent and (settled or generation >= budget.generations + _EXTRA_GENERATIONS):
                    stopped_by = stopped_by or "its budget of work"
                planned = rules.iterations or (math.inf if rules.bounded else budget.generations)
                done = min(1.0, max(clock.share_used, generation / planned))
                advance(done - shown)
                shown = done
    except OutOfTime:
        stopped_by = TIME
    except KeyboardInterrupt:
        if best is None:
            raise
        stopped_by = INTERRUPT
    if best is None or (not settled and stopped_by == "its budget of work"):
        assert pool is not None
        best = _last_resort(problem, pool, start, best)
        history[-1] = best.cost_range
    notices = () if settled or stopped_by == "the target cost" else (_UNSETTLED.format(stopped_by),)
    return Found(best, np.array(history), stopped_by, notices)


_UNSETTLED = (
    "The search was stopped by {} before well-balanced samples alone could give the inclusion "
    "probabilities. The design is valid, but may be poorly balanced. Give the search longer."
)


def _reserve(problem: Problem, rng: np.random.Generator, pool: _Pool, start: Mixture) -> np.ndarray:
    """Samples that hold every rare event, such as a unit of tiny π, which the rough programme overlooks."""
    samples = start.samples if problem.cap is None else shuffled_support(problem.pi, problem.strata, rng)[0]
    if problem.admissible is not None:
        rewards = np.zeros(samples.shape)
        samples = np.concatenate(
            [samples, pool.breeder.walk(samples, pool.budget.steps, rewards, problem.keys[:0])]
        )
    return problem.allowed(samples)


def _last_resort(problem: Problem, pool: _Pool, start: Mixture, best: Mixture | None) -> Mixture:
    """The best design from everything seen, or else an exception that says what was within reach."""
    samples = problem.distinct(pool.samples, problem.allowed((best or start).samples))
    design = problem.solve(samples) or best
    if design is not None:
        return design
    largest = problem.largest_size(samples)
    if problem.admissible is not None and (not largest or problem.within_cap(start.probabilities)):
        raise LimitsUnattainable(pool.nearest, largest, proven=False)
    raise CapUnattainable(largest, proven=False)


def _compile() -> None:
    """Compile or load the kernels on a toy, so that this is never charged to a time limit."""
    toy = Problem(np.arange(4.0)[:, None], np.full(4, 0.5), np.zeros(4, dtype=np.int64))
    rng = np.random.default_rng(0)
    samples = toy.systematic(rng).samples
    Breeder(toy, rng, lambda: None).walk(samples, 1, np.zeros(samples.shape), toy.keys)
    toy.solve(samples)
