"""The least-cost choice of candidates whose mean measures stay under their ceilings.

With a multiplier for each row, the programme's solution is still to keep the lowest in price. The
multipliers are found by Newton's method on the dual, in which a logistic curve smooths the cut between the
candidates kept and the others. The curve is then made ever steeper. With thousands of candidates at their cap
and few rows, that is several times as quick as an interior-point method.
"""

from typing import NamedTuple

import numpy as np
import scipy

from rerandom.engines.lp.interior import Programme
from rerandom.engines.orbits.recombine import polished

_HOPELESS = 1_000  # a multiplier that moves by this many widths shows that its row cannot be kept
_STEEPENING = 4
_MOST_STAGES = 16
_MOST_NEWTON_STEPS = 40
_TOLERANCE = 0.02  # in a row's total over the candidates kept
_UNDECIDED_SHARE = 0.002
_DECIDED = 1e-7
_MOST_DAMPING = 1e9
_MOST_EXCHANGES = 300
_LEAVING, _ENTERING = 24, 96  # the candidates weighed for one exchange
_ROUNDING = 1e-11


class Relaxed(NamedTuple):
    probabilities: np.ndarray
    multipliers: np.ndarray  # the candidates in use are those of least cost + rows @ multipliers
    feasible: bool


def relaxed(programme: Programme, n_ceilings: int) -> Relaxed:
    """Nearly the programme's solution, if its first rows are ceilings and not equations."""
    costs, count = programme.costs, 1 / (programme.cap or 1.0)
    rows = np.column_stack([programme.columns - programme.target, np.ones(len(costs))])
    spread = float(costs.std()) or 1.0
    duals = np.append(np.zeros(len(programme.target)), -np.quantile(costs, min(1.0, count / len(costs))))
    problem = _Smoothed(rows, costs, np.append(np.zeros(len(duals) - 1), count), n_ceilings, spread)
    duals, shares, feasible = _newton(problem, duals, _TOLERANCE)
    for _ in range(_MOST_STAGES if feasible else 0):
        # Even a vertex leaves one candidate undecided for each row that binds.
        if (undecided := shares @ (1 - shares)) < max(
            0.3 * np.count_nonzero(duals), _UNDECIDED_SHARE * count
        ):
            break
        # Those far from the cut stay as they are.
        near = shares * (1 - shares) > _DECIDED
        totals = np.append(np.zeros(len(duals) - 1), count) - np.where(near, 0, shares) @ rows
        problem = _Smoothed(rows[near], costs[near], totals, n_ceilings, problem.width / _STEEPENING)
        steeper, near_shares, solved = _newton(problem, duals, _TOLERANCE + 0.003 * undecided)
        if not solved:
            break
        duals, shares[near] = steeper, near_shares
    return Relaxed(shares / count, duals[:-1], feasible)


class _Smoothed(NamedTuple):
    rows: np.ndarray  # less their targets, and then a column of ones for the number kept
    costs: np.ndarray
    totals: np.ndarray  # that the rows should have over the candidates kept
    n_ceilings: int
    width: float  # of the logistic curve


def _newton(problem: _Smoothed, duals: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray, bool]:
    """The best duals, each candidate's share of its cap, and whether the rows are kept."""
    rows, costs, totals, n_ceilings, width = problem
    start = duals
    floor = np.where(np.arange(len(duals)) < n_ceilings, 0, -np.inf)

    def evaluate(duals: np.ndarray) -> tuple[float, np.ndarray]:
        margins = -(costs + rows @ duals) / width
        tails = np.exp(-np.minimum(np.abs(margins), 40))
        value = (np.maximum(margins, 0) + np.log1p(tails)).sum() + totals @ duals / width
        return value, np.where(margins > 0, 1, tails) / (1 + tails)

    (value, shares), damping = evaluate(duals), 1e-3
    for _ in range(_MOST_NEWTON_STEPS):
        excess = shares @ rows - totals
        free = (duals > floor) | (excess > 0)
        if np.abs(excess[free]).max() < tolerance:
            return duals, shares, True
        if np.abs(duals - start).max() > _HOPELESS * width or damping > _MOST_DAMPING:
            break
        weights = shares * (1 - shares)
        near = rows[weights > 1e-5] * np.sqrt(weights[weights > 1e-5, None])
        curvature, lowest = near.T @ near, (floor - duals) / width
        while damping <= _MOST_DAMPING:  # Levenberg and Marquardt: shorten the step until it gains
            step = _step(curvature + damping * np.eye(len(duals)), excess, lowest, free)
            trial = np.where(step > lowest, duals + width * step, 0)
            if (outcome := evaluate(trial))[0] < value:
                duals, (value, shares), damping = trial, outcome, max(damping / 8, 1e-8)
                break
            damping = max(8 * damping, 1e-3)
    return duals, shares, False


def _step(curvature: np.ndarray, slope: np.ndarray, lowest: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Newton's step. Whatever it would take below `lowest` stops there, and the rest is solved again."""
    while True:
        step = np.where(free, 0, lowest)
        step[free] = np.linalg.solve(curvature[np.ix_(free, free)], (slope - curvature @ step)[free])
        if (step >= lowest).all():
            return step
        free = free & (step >= lowest)


def at_a_vertex(programme: Programme, solution: Relaxed, n_ceilings: int) -> np.ndarray | None:
    """Probabilities that keep the equations exactly, nearly all 0 or the cap. None if none were found.

    Only the candidates near the cut are still in question, and they are few enough for the simplex method.
    """
    rows, count = programme.columns, round(1 / (programme.cap or 1.0))
    ranks = np.argsort(np.argsort(programme.costs + rows @ solution.multipliers, kind="stable"))
    shares = solution.probabilities * count
    near = (np.abs(ranks - count) < 200 + 5 * rows.shape[1]) | (shares * (1 - shares) > 1e-4)
    shares = np.where(near, 0, shares.round())
    rows = np.column_stack([rows, np.ones(len(rows))])
    left = count * np.append(programme.target, 1) - shares @ rows
    ceilings, equations = np.split(rows[near].T, [n_ceilings])
    costs = programme.costs[near] / (programme.costs[near].std() or 1.0)
    found = scipy.optimize.linprog(
        costs, ceilings, left[:n_ceilings], equations, left[n_ceilings:], (0, 1), method="highs-ds"
    )
    if not found.success:
        return None
    shares[near] = np.where(found.x > 1e-9, found.x, 0)
    used = shares > 0
    shares[used] = polished(shares[used] / count, rows[used, n_ceilings:-1], programme.target[n_ceilings:])
    return shares


def equally_likely(programme: Programme, solution: Relaxed, count: int) -> np.ndarray | None:
    """The positions of `count` candidates that keep the ceilings, or None if none were found.

    The solution is rounded. One candidate is then exchanged for another until no ceiling is passed, with a
    fine on each that grows for as long as it is.
    """
    rows = programme.columns
    prices = programme.costs + rows @ solution.multipliers
    chosen = np.zeros(len(rows), dtype=bool)
    chosen[np.argsort(-solution.probabilities, kind="stable")[:count]] = True
    excess = rows[chosen].sum(axis=0) - count * (programme.target + _ROUNDING)
    fines = np.full(len(excess), 0.01 * prices[chosen].std() + 1e-12)
    for _ in range(_MOST_EXCHANGES if count < len(rows) else 1):
        if not (passed := excess > 0).any():
            return np.flatnonzero(chosen)
        fines[passed] *= 1.5
        guide = prices + rows[:, passed] @ fines[passed]
        leaving, entering = _least(-guide, chosen, _LEAVING), _least(guide, ~chosen, _ENTERING)
        after = excess - rows[leaving, None] + rows[entering]
        change = np.maximum(after, 0) @ fines - prices[leaving, None] + prices[entering]
        if change.min(initial=np.inf) < np.maximum(excess, 0) @ fines:
            out, into = np.unravel_index(change.argmin(), change.shape)
            chosen[leaving[out]], chosen[entering[into]], excess = False, True, after[out, into]
    return None


def _least(values: np.ndarray, among: np.ndarray, count: int) -> np.ndarray:
    """Positions in their own order, which unlike that of a partition is the same on every processor."""
    positions = np.flatnonzero(among)
    if len(positions) <= count:
        return positions
    return positions[values[positions] <= np.partition(values[positions], count)[count]][: 2 * count]
