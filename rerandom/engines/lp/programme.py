"""The design programme: the least-cost mixture of candidates with given marginals, and an optional cap."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rerandom.engines.lp.interior import Programme, solve_elastic
from rerandom.engines.lp.vertex import nearest_vertex
from rerandom.runtime.tasks import single_threaded_blas

_FEASIBLE = 1e-10
# The price of missing a marginal, in typical costs. Nearly always the first is enough to prevent it.
_PRICES = (1e3, 1e7)


class Solution(NamedTuple):
    probabilities: np.ndarray  # one for each candidate; exactly 0 for those not used
    duals: np.ndarray  # one for each row: the candidates in use are those of least cost − duals·column


def solve_capped(
    columns: np.ndarray,
    costs: np.ndarray,
    target: np.ndarray,
    cap: float | None,
    check: Callable[[], None] = lambda: None,
) -> Solution | None:
    """A vertex that solves the `Programme`, or None if it is infeasible. `check` may raise, to give up."""
    if len(columns) * (cap or 1.0) < 1 - 1e-12:
        return None
    target = np.asarray(target, dtype=float)
    needed = len(target) + (0 if cap is None else int(1 / cap))
    excess = costs - costs.min()
    scale = float(np.sort(excess)[: 2 * needed].mean())
    scale = max(scale, 1e-6 * float(excess.mean())) or 1.0
    excess = excess / scale
    with single_threaded_blas():
        for price in _PRICES:
            price *= max(1.0, float(excess.mean()) / 100)
            working = _sift(Programme(columns, excess, target, cap), needed, price, check)
            programme = Programme(columns[working], excess[working], target, cap)
            point = solve_elastic(programme, price, 1e-8, check)
            if point.error > 1e-5:
                continue
            chances = nearest_vertex(programme, point, price, check)
            misses = np.append(chances @ columns[working] - target, chances.sum() - 1)
            if np.abs(misses).max() < _FEASIBLE:
                probabilities = np.zeros(len(columns))
                probabilities[working] = chances
                return Solution(probabilities, point.duals * scale)
    return None


def _sift(programme: Programme, needed: int, price: float, check: Callable[[], None]) -> np.ndarray:
    """Positions of enough candidates to hold the optimum: grown until the duals favour no other."""
    columns, costs, target, cap = programme
    batch = needed // 2 + 20 * len(target)
    if len(columns) <= 2 * (needed + batch):
        return np.arange(len(columns))
    chosen = np.zeros(len(columns), dtype=bool)
    chosen[np.argsort(costs, kind="stable")[: needed + batch]] = True
    chosen[:: len(columns) // batch] = True
    while True:
        point = solve_elastic(Programme(columns[chosen], costs[chosen], target, cap), price, 1e-7, check)
        reduced = costs - np.einsum("ij,j->i", columns, point.duals) + point.duals @ target - point.threshold
        others = np.flatnonzero(~chosen)
        others = others[np.argsort(reduced[others], kind="stable")[:batch]]
        if not len(others) or reduced[others[0]] > -1e-7:
            return np.flatnonzero(chosen)
        chosen[others] = True
