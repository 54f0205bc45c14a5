"""Highly balanced samples: a random vertex of the balanced polytope, rounded at the least cost."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy

from rerandom.engines.balance.cost import nested_basis, sample_costs
from rerandom.engines.columns.exact import subsets
from rerandom.engines.columns.problem import Problem
from rerandom.engines.columns.tabu import Walks, swap_tables, tabu_walks
from rerandom.engines.draws.cube import flight_vertices
from rerandom.runtime.seeds import kernel_seeds

_MOST_ROUNDINGS = 50_000  # all are tried up to here: 9 of 18 undecided units
_WALKS, _STEPS = 16, 200
_DECIDED = 1e-9

_roundings = lru_cache(maxsize=64)(subsets)


def highly_balanced(
    problem: Problem,
    count: int,
    route: str,
    rng: np.random.Generator,
    check: Callable[[], None] = lambda: None,
) -> np.ndarray:
    """Count × units. `route` is "flight" (the cube's flight phase) or "objective" (a random linear one)."""
    balancing = np.column_stack([np.ones(len(problem.pi)), problem.features])
    samples = np.empty((count, len(problem.pi)), dtype=np.uint8)
    for first in range(0, count, 64):
        number = min(64, count - first)
        if route == "flight":
            vertices = iter(flight_vertices(balancing, problem.pi, kernel_seeds(rng, number)))
        else:
            vertices = (objective_vertex(balancing, problem.pi, rng) for _ in range(number))
        for row, vertex in enumerate(vertices, first):
            samples[row] = best_landing(problem, vertex, rng)
            check()
    return samples


def objective_vertex(balancing: np.ndarray, pi: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The point of the polytope that lies furthest in a standard normal direction."""
    equations = nested_basis(balancing).T
    direction = rng.normal(size=len(pi))
    return scipy.optimize.linprog(
        -direction, A_eq=equations, b_eq=equations @ pi, bounds=(0, 1), method="highs-ds"
    ).x


def best_landing(problem: Problem, vertex: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The least-cost sample of the right size that agrees with the vertex wherever that is 0 or 1."""
    sample = (vertex > 1 - _DECIDED).astype(np.uint8)
    undecided = np.flatnonzero((vertex > _DECIDED) & (sample == 0))
    wanted = problem.n - int(sample.sum())
    # The vertex is balanced, so a rounding's cost depends on the undecided units alone.
    features, fractions = problem.features[undecided], vertex[undecided]
    if math.comb(len(undecided), wanted) <= _MOST_ROUNDINGS:
        roundings = _roundings(len(undecided), wanted)
    else:
        roundings = _searched_roundings(Problem(features, fractions, problem.strata[undecided]), rng)
    if problem.own_cost is None:
        costs = sample_costs(roundings, features, fractions)
    else:
        candidates = np.tile(sample, (len(roundings), 1))
        candidates[:, undecided] = roundings
        costs = problem.own_cost(candidates)
    sample[undecided] = roundings[costs.argmin()]
    return sample


def _searched_roundings(undecided: Problem, rng: np.random.Generator) -> np.ndarray:
    ranks = np.argsort(np.argsort(rng.uniform(size=(_WALKS, len(undecided.pi))) - undecided.pi))
    starts, kicks = (ranks < undecided.n).astype(np.uint8), np.zeros(_WALKS, dtype=np.int64)
    walks = Walks(starts, kernel_seeds(rng, _WALKS), kicks, np.zeros(starts.shape, dtype=np.float32))
    return tabu_walks(swap_tables(undecided), walks, _STEPS, undecided.keys[:0])
