"""New samples for the guided search: cheap ones, holding the units that the programme is short of."""

from collections.abc import Callable

import numpy as np

from rerandom.engines.balance.cost import sample_costs
from rerandom.engines.columns.problem import Problem
from rerandom.engines.columns.tabu import Walks, swap_tables, tabu_walks
from rerandom.engines.draws.systematic import shuffled_samples
from rerandom.runtime.seeds import kernel_seeds
from rerandom.runtime.tasks import run_tasks

_MOST_KICKS = 3
_TASK_SECONDS = 0.02  # far longer than joblib's overhead, and far shorter than a time limit
_HILL_CLIMBING_STEPS = 60


def step_seconds(problem: Problem) -> float:
    """About how long one step of a walk takes. Budgets use this, not the clock, and so are reproducible.

    The terms were fitted to timings: 350 ns to make the swap, or 550 with strata, and for the step's share of
    opening windows, 0.8 ns for each unit and 0.005 ns for each feature of its slope.
    """
    n_units, n_features = problem.features.shape
    return (5.5e-7 if problem.strata.any() else 3.5e-7) + n_units * (8e-10 + 5e-12 * n_features)


class Pricer:
    """The pricing step of column generation: it finds samples of low reduced cost."""

    def __init__(self, problem: Problem, rng: np.random.Generator, check: Callable[[], None]) -> None:
        self._problem, self._rng, self._check = problem, rng, check
        self._tables = swap_tables(problem)

    def offspring(
        self, count: int, steps: int, pool: np.ndarray, duals: np.ndarray, lowest_clip: float, scale: float
    ) -> np.ndarray:
        """`count` samples. The pool is in order of usefulness; `scale` is the spread of its costs."""
        problem, rng = self._problem, self._rng
        # A cap is there to keep the design random, so under one no sample descends from another.
        n_children = count // 2 if len(pool) and problem.cap is None else 0
        parents = pool[rng.integers(min(len(pool), len(problem.pi)) or 1, size=n_children)]
        starts = np.concatenate(
            [parents, shuffled_samples(problem.pi, problem.strata, count - n_children, rng)]
        )
        clipped, known = self._clipped_duals(count, duals, lowest_clip), np.sort(problem.keys_of(pool))
        if problem.own_cost is None:
            return self.walk(starts, steps, clipped, known)
        # The walks know only the paper's cost. Half the starts take one, in case the user's cost is akin.
        cost_ratio = np.median(sample_costs(pool, problem.features, problem.pi)) / scale if len(pool) else 0.0
        starts[1::2] = self.walk(starts[1::2], steps, clipped[1::2] * cost_ratio, known)
        return self._hill_climb(starts, clipped)

    def walk(self, starts: np.ndarray, steps: int, clipped: np.ndarray, known: np.ndarray) -> np.ndarray:
        seeds = kernel_seeds(self._rng, len(starts))
        kicks = self._rng.integers(_MOST_KICKS + 1, size=len(starts))
        walks = Walks(starts, seeds, kicks, clipped.astype(np.float32))
        share = max(1, int(_TASK_SECONDS / (steps * step_seconds(self._problem))))
        spans = [slice(first, first + share) for first in range(0, len(starts), share)]
        tasks = [(self._tables, Walks(*(part[at].copy() for part in walks)), steps, known) for at in spans]
        blocks = [starts[:0]]
        for first in range(0, len(tasks), 32):
            self._check()
            blocks += run_tasks(tabu_walks, tasks[first : first + 32])
        return np.concatenate(blocks)

    def _clipped_duals(self, count: int, duals: np.ndarray, lowest_clip: float) -> np.ndarray:
        """The duals as each walk sees them: clipped at a level of its own, but for one unit.

        With the same duals, every walk would seize the same few units of huge dual, and the programme
        could use only one of them. Clipping spreads the walks over all the units that are short.
        """
        heights = np.abs(duals)
        if not heights.any():
            return np.zeros((count, len(duals)))
        lowest = min(float(np.median(heights)), lowest_clip) or float(heights.max())
        levels = lowest * (heights.max() / lowest) ** self._rng.uniform(size=(count, 1))
        clipped = np.clip(duals, -levels, levels)
        exempt = self._rng.choice(len(duals), size=count, p=np.sqrt(heights) / np.sqrt(heights).sum())
        clipped[np.arange(count), exempt] = duals[exempt]
        return clipped

    def _hill_climb(self, samples: np.ndarray, clipped: np.ndarray) -> np.ndarray:
        """Random swaps, kept where they help: all that can be done with a cost that is a black box."""
        problem, rows = self._problem, np.arange(len(samples))
        n, n_units = problem.n, len(problem.pi)
        units = np.argsort(1 - samples, axis=1, kind="stable")  # each sample's members come first
        costs = problem.costs(samples)
        for _ in range(_HILL_CLIMBING_STEPS):
            self._check()
            leaving = self._rng.integers(n, size=len(rows))
            joining = self._rng.integers(n, n_units, len(rows))
            out, into = units[rows, leaving], units[rows, joining]
            tried = samples.copy()
            tried[rows, out], tried[rows, into] = 0, 1
            tried_costs = problem.costs(tried)
            better = tried_costs - costs <= clipped[rows, into] - clipped[rows, out]
            samples[better], costs[better] = tried[better], tried_costs[better]
            units[rows[better], leaving[better]] = into[better]
            units[rows[better], joining[better]] = out[better]
        return samples
