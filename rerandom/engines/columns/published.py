"""Algorithms 1 and 2 of Hasler, Eustache and Tillé, "In Search of the Most Balanced Sampling Design"."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from rerandom.engines.columns.guided import compile_kernels
from rerandom.engines.columns.landing import highly_balanced
from rerandom.engines.columns.problem import CapUnattainable, Mixture, Problem, SearchResult
from rerandom.engines.columns.stopping import Clock, OutOfTime, Rules, Stop
from rerandom.engines.lp.programme import solve_capped
from rerandom.runtime.progress import progress
from rerandom.runtime.tasks import run_tasks, single_threaded_blas

_EXPECTED_ITERATIONS = 100  # for the progress bar alone
_SHARE_BEFORE_COMBINING = 0.8  # of the time limit
# Our own solver finds the same vertex, several times sooner in a large population. It rounds the last digit
# differently, and so would change the fingerprint and the draw of designs that HiGHS can afford.
_MOST_HIGHS_UNITS = 300


@dataclass(frozen=True)
class PublishedOptions:
    algorithm: int  # 1 or 2
    offspring: int  # the paper's D
    designs: int = 8  # its R
    route: str = "flight"  # to a vertex; or "objective"
    finish: str = "best"  # or "combine"


def published_design(
    problem: Problem, rng: np.random.Generator, rules: Rules, settings: PublishedOptions
) -> SearchResult:
    """The history's rows are the least, mean and greatest cost of the R designs."""
    limit = rules.time_limit
    with single_threaded_blas():
        if limit is not None:
            compile_kernels()
            highly_balanced(problem, 1, "flight", np.random.default_rng(0))
        whole_clock = Clock(limit)
        clock = (
            Clock(limit * _SHARE_BEFORE_COMBINING) if limit and settings.finish == "combine" else whole_clock
        )
        designs = [_first_design(problem, rng) for _ in range(settings.designs)]
        best, history = _least_cost(designs), [_cost_range(designs)]
        iterate = _replace_worst if settings.algorithm == 1 else _replace_all
        stopped_by, shown = rules.met(history, best.cost), 0.0
        try:
            with progress(f"Algorithm {settings.algorithm}", 1.0) as advance:
                while stopped_by is None:
                    balanced = highly_balanced(problem, settings.offspring, settings.route, rng, clock.check)
                    designs = iterate(problem, designs, balanced, rng, clock)
                    best = _least_cost([best, *designs])  # Algorithm 2 can lose its best design
                    history.append(_cost_range(designs))
                    stopped_by = Stop.TIME if clock.left <= 0 else rules.met(history, best.cost)
                    done = rules.share_done(len(history) - 1, clock, _EXPECTED_ITERATIONS)
                    advance(done - shown)
                    shown = done
        except OutOfTime:
            stopped_by = Stop.TIME
        except KeyboardInterrupt:
            stopped_by = Stop.INTERRUPT
        if settings.finish == "combine" and stopped_by != Stop.INTERRUPT:
            best = _combined(problem, best, designs, whole_clock.check)
    notice = f"The search was stopped by {stopped_by} in its first iteration, so the design is not balanced."
    untouched = len(history) == 1 and stopped_by in (Stop.TIME, Stop.INTERRUPT)
    return SearchResult(best, np.array(history), stopped_by, (notice,) if untouched else ())


def _first_design(problem: Problem, rng: np.random.Generator) -> Mixture:
    design = problem.systematic(rng)
    if problem.within_cap(design.probabilities):
        return design
    if (capped := problem.solve(design.samples)) is None:
        raise CapUnattainable(problem.largest_size(design.samples), proven=False)
    return capped


def _replace_worst(
    problem: Problem, designs: list[Mixture], balanced: np.ndarray, rng: np.random.Generator, clock: Clock
) -> list[Mixture]:
    parents = [designs[each] for each in rng.choice(len(designs), size=2, replace=False)]
    (child,) = _children(problem, [(parents, balanced)], clock)
    worst = int(np.argmax([design.cost for design in designs]))
    return [*designs[:worst], child, *designs[worst + 1 :]]


def _replace_all(
    problem: Problem, designs: list[Mixture], balanced: np.ndarray, rng: np.random.Generator, clock: Clock
) -> list[Mixture]:
    families = []
    for _ in designs:
        # Index 0 is the balanced samples. The indices are distinct, so one at least is a whole design,
        # and the programme is always feasible.
        drawn = rng.choice(len(designs) + 1, size=rng.integers(2, 4), replace=False)
        families.append(
            ([designs[each - 1] for each in drawn if each], balanced if 0 in drawn else balanced[:0])
        )
    return _children(problem, families, clock)


def _children(
    problem: Problem, families: list[tuple[list[Mixture], np.ndarray]], clock: Clock
) -> list[Mixture]:
    """For each family of parent designs and additional samples, the programme's solution on them all."""
    pools = [problem.distinct(*(each.samples for each in parents), more) for parents, more in families]
    costs = [problem.costs(pool) for pool in pools]
    tasks = ((pool, cost, problem.pi, problem.cap, clock) for pool, cost in zip(pools, costs, strict=True))
    solver, children = _highs if len(problem.pi) <= _MOST_HIGHS_UNITS else _own_solver, []
    for (parents, _), pool, chances in zip(families, pools, list(run_tasks(solver, tasks)), strict=True):
        child = None if chances is None else problem.mixture(pool, chances)
        if child is None and solver is _highs and clock.left > 0:  # its errors of 1e-7 are too large
            child = problem.solve(pool, clock.check)
        children.append(child or _least_cost(parents))
    return children


def _own_solver(
    samples: np.ndarray, costs: np.ndarray, pi: np.ndarray, cap: float | None, clock: Clock
) -> np.ndarray | None:
    solution = solve_capped(samples, costs, pi, cap, clock.check)
    return None if solution is None else solution.probabilities


def _highs(
    samples: np.ndarray, costs: np.ndarray, pi: np.ndarray, cap: float | None, clock: Clock
) -> np.ndarray | None:
    """The optimal probabilities, unless time ran out or they miss the marginals."""
    if clock.left <= 0:
        return None
    rows, wanted = (
        scipy.sparse.csc_array(np.vstack([samples.T, np.ones(len(samples), np.uint8)])),
        np.append(pi, 1.0),
    )
    scaled = (costs - costs.min()) / (float(np.median(costs) - costs.min()) or 1.0)
    options = {"time_limit": max(clock.left, 1e-3), "presolve": False}  # presolve finds nothing, slowly
    result = scipy.optimize.linprog(
        scaled, A_eq=rows, b_eq=wanted, bounds=(0, cap), method="highs-ds", options=options
    )
    if not result.success:
        return None
    chances = np.where(result.x < 1e-13, 0.0, np.minimum(result.x, cap or 1.0))
    return chances if np.abs(rows @ chances - wanted).max() < 1e-10 else None


def _combined(problem: Problem, best: Mixture, designs: list[Mixture], check: Callable[[], None]) -> Mixture:
    """Merge the designs two at a time, best first, so that little is lost if that is cut short."""
    try:
        for design in sorted(designs, key=lambda each: each.cost):
            merged = problem.solve(problem.distinct(best.samples, design.samples), check)
            best = _least_cost([best, merged or best])
    except (OutOfTime, KeyboardInterrupt):
        pass
    return best


def _least_cost(designs: list[Mixture]) -> Mixture:
    return min(designs, key=lambda design: design.cost)


def _cost_range(designs: list[Mixture]) -> tuple[float, float, float]:
    costs = [design.cost for design in designs]
    return min(costs), float(np.mean(costs)), max(costs)
