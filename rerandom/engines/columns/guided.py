"""The guided search: the paper's genetic loop, with offspring steered by the programme's duals.

Each generation adds offspring to a pool, solves the programme on it roughly, and keeps the samples that are
used most. Now and then the programme is solved exactly, on the pool and the best design so far. Only such
exact designs are ever returned.
"""

import math

import numpy as np

from rerandom.engines.columns.exact import exact_design, samples_solved_in
from rerandom.engines.columns.offspring import Pricer
from rerandom.engines.columns.pool import Budget, Pool
from rerandom.engines.columns.problem import (
    CapUnattainable,
    LimitsUnattainable,
    Mixture,
    Problem,
    SearchResult,
    count_samples,
)
from rerandom.engines.columns.stopping import Clock, OutOfTime, Rules, Stop
from rerandom.engines.draws.systematic import shuffled_support
from rerandom.runtime.progress import progress
from rerandom.runtime.tasks import single_threaded_blas

_NOMINAL_SECONDS = 5.5  # about what the budget at effort 1 takes, and so the time limit that gets its walks
_LISTING_SECONDS = 1.0  # no search is made where the exact programme takes less
_EXTRA_GENERATIONS = 60  # allowed beyond the budget, while the pool does not yet surround π
_PATIENT_GENERATIONS = 10  # after which the programme is solved exactly, however far the pool is from π


def guided_design(
    problem: Problem, rng: np.random.Generator, rules: Rules, effort: float = 1.0
) -> SearchResult:
    """The best design found. Where every sample can be listed quickly, that is the optimum."""
    with single_threaded_blas():
        seconds = min(_LISTING_SECONDS, (rules.time_limit or math.inf) / 4)
        count = count_samples(problem.strata, *problem.quotas, problem.n)
        if count <= samples_solved_in(seconds, len(problem.pi)):
            return exact_design(problem)
        if rules.time_limit is not None:
            compile_kernels()
            effort = rules.time_limit / _NOMINAL_SECONDS
        return Search(problem, rng, rules, effort).run()


def compile_kernels() -> None:
    """Compile or load the kernels on a toy, so that this is never charged to a time limit."""
    toy = Problem(np.arange(8.0).reshape(4, 2), np.full(4, 0.5), np.zeros(4, dtype=np.int64))
    rng = np.random.default_rng(0)
    samples = toy.systematic(rng).samples
    Pricer(toy, rng, lambda: None).walk(samples, 1, np.zeros(samples.shape), toy.keys)
    toy.solve(samples)


class Search:
    def __init__(self, problem: Problem, rng: np.random.Generator, rules: Rules, effort: float) -> None:
        self._problem, self._rules, self._clock = problem, rules, Clock(rules.time_limit)
        self._budget = Budget.of(problem, effort)
        self._start = start = problem.systematic(rng)
        self._pool = Pool(problem, rng, self._budget, start, self._clock.check)
        self._reserve = self._rare_samples(rng)
        self._best = start if problem.within_cap(start.probabilities) and not problem.admissible else None
        self._history = [start.cost_range]
        self._settled = False  # whether the pool has been seen to surround π
        self._next_exact, self._exact_seconds = 3, 0.0

    def run(self) -> SearchResult:
        stopped_by, shown = None, 0.0
        try:
            with progress("Searching", 1.0) as advance:
                while stopped_by is None:
                    stopped_by = self._generation()
                    done = self._rules.share_done(
                        len(self._history) - 1, self._clock, self._budget.generations
                    )
                    advance(done - shown)
                    shown = done
        except OutOfTime:
            stopped_by = Stop.TIME
        except KeyboardInterrupt:
            if self._best is None:
                raise
            stopped_by = Stop.INTERRUPT
        best = self._best
        if best is None or (stopped_by == Stop.BUDGET and not self._settled):
            best = self._last_resort()
        self._history[-1] = best.cost_range
        notice = (
            f"The search was stopped by {stopped_by} before well-balanced samples alone could give the "
            "inclusion probabilities. The design is valid, but may be less balanced than the cube method's. "
            "Give the search longer."
        )
        notices = () if self._settled or stopped_by == Stop.TARGET else (notice,)
        return SearchResult(best, np.array(self._history), stopped_by, notices)

    def _generation(self) -> Stop | None:
        """Run one, and say what stops the search, if anything does."""
        rules, clock, pool, number = self._rules, self._clock, self._pool, len(self._history)
        began = clock.elapsed
        pool.breed()
        bred = clock.elapsed
        pool.recombine()
        # Until it has been timed, an exact solution is taken to cost three rough ones.
        self._exact_seconds = max(self._exact_seconds, 3 * (clock.elapsed - bred))
        short_of_time = clock.left < clock.elapsed - began + self._exact_seconds
        overtime = -1 if rules.bounded else number - self._budget.generations
        watched = rules.target_cost is not None or rules.tolerance is not None
        due = pool.near and (watched or overtime >= 0 or number >= self._next_exact)
        # A skewed population is slow to come near, and an interrupt should still find a fair design.
        due = due or (self._best is not None and number >= max(self._next_exact, _PATIENT_GENERATIONS))
        if due or short_of_time or number == rules.iterations:
            self._solve_exactly()
            self._next_exact = 2 * number
        self._history.append((self._best or self._start).cost_range)

        # Until the pool surrounds π the design stands still, which says nothing about convergence.
        if self._best is not None and (met := rules.met(self._history, self._best.cost, self._settled)):
            return met
        if number == rules.iterations:
            return Stop.ITERATIONS
        if short_of_time:
            return Stop.TIME
        return Stop.BUDGET if overtime >= (0 if self._settled else _EXTRA_GENERATIONS) else None

    def _solve_exactly(self) -> None:
        problem, best, began = self._problem, self._best, self._clock.elapsed
        known = self._reserve if best is None or best is self._start else best.samples
        found = problem.solve(problem.distinct(self._pool.samples, known), self._clock.check)
        if found is not None and (best is None or found.cost <= best.cost):
            self._best = best = found
        self._settled = self._settled or (best is not None and self._pool.is_matched_by(best))
        self._exact_seconds = self._clock.elapsed - began

    def _rare_samples(self, rng: np.random.Generator) -> np.ndarray:
        """Samples with each rare event, such as a unit of tiny π, which the rough programme overlooks."""
        problem = self._problem
        samples = shuffled_support(problem.pi, problem.strata, rng)[0] if problem.cap else self._start.samples
        if problem.admissible is not None:
            walked = self._pool.pricer.walk(samples, self._budget.steps, 0.0 * samples, problem.keys[:0])
            samples = np.concatenate([samples, walked])
        return problem.allowed(samples)

    def _last_resort(self) -> Mixture:
        """The best design from all that is at hand, or else an exception that says what was within reach."""
        problem, known = self._problem, (self._best or self._start).samples
        samples = problem.distinct(self._pool.samples, self._reserve, problem.allowed(known))
        design = problem.solve(samples) or self._best
        if design is not None:
            return design
        largest = problem.largest_size(samples)
        if problem.admissible is not None and (not largest or problem.within_cap(self._start.probabilities)):
            raise LimitsUnattainable(self._pool.nearest, largest, proven=False)
        raise CapUnattainable(largest, proven=False)
