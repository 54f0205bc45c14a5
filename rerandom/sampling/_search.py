"""`balanced_design`: its options are checked here, and the search is chosen."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rerandom.engines.columns.exact import exact_design, samples_solved_in
from rerandom.engines.columns.guided import compile_kernels, guided_design
from rerandom.engines.columns.problem import CapUnattainable, Problem, SearchResult
from rerandom.engines.columns.published import PublishedOptions, published_design
from rerandom.engines.columns.stopping import Clock, OutOfTime, Rules, Stop
from rerandom.errors import InputError, announce, arg, in_python, messages, whole_number
from rerandom.options.design import SEED
from rerandom.options.option import documents, either
from rerandom.options.sampling import SEARCH
from rerandom.runtime.seeds import Seed, generator, seed_text
from rerandom.runtime.tasks import single_threaded_blas
from rerandom.sampling import _inputs as inputs
from rerandom.sampling._design import SamplingDesign
from rerandom.sampling._inputs import CostFunction, SamplingFrame

_MOST_UNITS = 5_000  # the programme's memory grows as N², and its time as N³
_MOST_CAPPED_CELLS = 20_000_000  # size × N
_EXACT_SECONDS = 7.5  # enough for 12 of 25 units
_TOLERANCE = 0.005  # near the paper's absolute 1e-4 at the costs that it reaches

_COUNT = partial(whole_number, least=1)
_STOPPING: dict[str, Any] = {
    "time_limit": inputs.number,
    "iterations": _COUNT,
    "target_cost": partial(inputs.number, positive=False),
    "tolerance": inputs.number,
    "patience": _COUNT,
}
_PUBLISHED = _STOPPING | {
    "designs": partial(whole_number, least=2),
    "offspring": _COUNT,
    "route": partial(inputs.choice, choices=["flight", "objective"]),
    "finish": partial(inputs.choice, choices=["best", "combine"]),
}
_GUIDED = _STOPPING | {"effort": inputs.number}
_EXACT = {"time_limit": _STOPPING["time_limit"]}
_OPTIONS = {"guided": _GUIDED, "1": _PUBLISHED, "2": _PUBLISHED, "exact": _EXACT}  # each with its check


@documents(SEARCH + SEED)
def balanced_design(
    X: ArrayLike,
    pi: ArrayLike,
    *,
    algorithm: str | int = "guided",
    list_size: int | None = None,
    cost: CostFunction | None = None,
    seed: Seed = None,
    effort: float | None = None,
    time_limit: float | None = None,
    iterations: int | None = None,
    target_cost: float | None = None,
    tolerance: float | None = None,
    patience: int | None = None,
    designs: int | None = None,
    offspring: int | None = None,
    route: str | None = None,
    finish: str | None = None,
    size: int | None = None,
) -> SamplingDesign:
    """Search for the design of least mean cost among those with the inclusion probabilities `pi`.

    The search ends at the first rule that is met; Ctrl-C ends it too, with the best design so far. Without
    `time_limit` or `iterations`, the guided search also stops on work done, and Algorithms 1 and 2 at a
    tolerance of 0.005.

    Some pairs of units are usually never drawn together, which rules out an unbiased variance estimate.

    Args:
        X: Units × balancing variables.
        pi: The inclusion probabilities. They must sum to a whole number, the sample size.
        cost: Replaces the paper's cost. It takes a samples × N array and returns a number for each row.
        target_cost: Stop once the best design costs no more than this.
        tolerance: Stop once the mean cost falls by less than this share an iteration.
        patience: The number of iterations over which that is judged. Default: 10.
        designs: For Algorithms 1 and 2, like the next three: the number of candidate designs, R. Default: 8.
        offspring: The highly balanced samples made in each iteration, D. Default: N.
        route: How they are made: "flight" (the default) or "objective".
        finish: "best" (the default) returns the cheapest design; "combine" merges them in pairs.

    Returns:
        A `SamplingDesign`.

    Example:
        >>> from rerandom import sampling
        >>> X, pi = [[1], [2], [3], [4]], [0.5] * 4
        >>> design = sampling.balanced_design(X, pi, algorithm="exact")
        >>> sorted(design.samples.astype(int).tolist())
        [[0, 1, 1, 0], [1, 0, 0, 1]]
    """
    algorithm = inputs.choice(algorithm, "algorithm", list(_OPTIONS))
    options = _checked_options(
        algorithm,
        effort=effort,
        time_limit=time_limit,
        iterations=iterations,
        target_cost=target_cost,
        tolerance=tolerance,
        patience=patience,
        designs=designs,
        offspring=offspring,
        route=route,
        finish=finish,
    )
    frame, seed = SamplingFrame.of(X, pi, cost), seed_text(seed)
    list_size = either("list_size", list_size, "size", size)
    problem = frame.problem(None if list_size is None else whole_number(list_size, "list_size", 1))
    rules = Rules(**{name: options.pop(name) for name in _STOPPING if name in options})
    rng = generator(seed, "sampling design")
    search: Callable[[], SearchResult]
    if algorithm == "guided":
        search = partial(guided_design, problem, rng, rules, **options)
    elif algorithm == "exact":
        search = partial(_exact, problem, rules)
    else:
        settings = PublishedOptions(int(algorithm), **{"offspring": len(frame.pi), **options})
        search = partial(published_design, problem, rng, rules, settings)
    found = _run(search, problem)
    notices = messages([*_notices(frame, found), *found.notices])
    announce(notices)
    order, searched = np.argsort(found.design.costs, kind="stable"), found.stopped_by != Stop.OPTIMUM
    return SamplingDesign(
        samples=frame.whole(found.design.samples[order]),
        probabilities=found.design.probabilities[order],
        costs=found.design.costs[order],
        pi=frame.pi,
        history=found.history,
        algorithm=algorithm if searched else "exact",
        stopped_by=found.stopped_by.value if searched else None,
        seed=seed if searched else None,
        notices=notices,
    )


def _checked_options(algorithm: str, **options: object) -> dict[str, Any]:
    given, checks = {name: value for name, value in options.items() if value is not None}, _OPTIONS[algorithm]
    for name in given:
        if name not in checks:
            takers = " or ".join(each for each, names in _OPTIONS.items() if name in names)
            raise InputError(f"{arg(name)} is for algorithm {takers}, not {algorithm}. Leave it out.")
    if "effort" in given and "time_limit" in given:
        raise InputError(
            f"Give {arg('effort')} or {arg('time_limit')}, not both: each says how much to search."
        )
    if checks is _PUBLISHED and not given.keys() & {"time_limit", "iterations"}:
        given.setdefault("tolerance", _TOLERANCE)
    if "patience" in given and "tolerance" not in given:
        raise InputError("patience belongs to the tolerance rule. Give tolerance too, or leave it out.")
    return {name: checks[name](value, name) for name, value in given.items()}


def _run(search: Callable[[], SearchResult], problem: Problem) -> SearchResult:
    n_units, size = len(problem.pi), problem.size or 1
    if n_units > _MOST_UNITS:
        raise InputError(
            f"The search takes at most {_MOST_UNITS:,} units whose inclusion probability is between 0 and 1, "
            f"and there are {n_units:,}. Build a design for each stratum."
            f"{in_python('cube_samples takes a population of any size.')}"
        )
    if size > (possible := math.comb(n_units, problem.n)):
        raise InputError(
            f"{arg('list_size')} is {size:,}, but the number of possible samples is {possible:,}. Lower it."
        )
    if size * n_units > _MOST_CAPPED_CELLS:
        raise InputError(
            f"{arg('list_size')} can be at most {_MOST_CAPPED_CELLS // n_units:,} for {n_units:,} units."
        )
    if not n_units:
        only = problem.mixture(np.zeros((1, 0), dtype=np.uint8), np.ones(1))
        return SearchResult(only, np.array([only.cost_range]), Stop.OPTIMUM)
    try:
        return search()
    except CapUnattainable as failure:
        verdict = "exists" if failure.proven else "was found"
        raise InputError(
            f"No design {verdict} with these inclusion probabilities and no sample likelier than 1/{size:,}. "
            f"Give {arg('list_size', max(1, failure.largest_size))} or less."
        ) from None


def _exact(problem: Problem, rules: Rules) -> SearchResult:
    n_units, count = len(problem.pi), math.comb(len(problem.pi), problem.n)
    if count > (most := samples_solved_in(_EXACT_SECONDS, n_units)):
        shown = f"{count:,}" if count < 10**15 else f"about 10^{math.log10(count):.0f}"
        raise InputError(
            f"The exact programme is too large: {problem.n:,} of {n_units:,} units make {shown} samples, and "
            f"it takes at most {most:,}. Use {arg('algorithm', 'guided')}."
        )
    if rules.time_limit is not None:
        compile_kernels()
    try:
        with single_threaded_blas():
            return exact_design(problem, Clock(rules.time_limit).check)
    except OutOfTime:
        raise InputError(
            f"The exact programme needs more than {arg('time_limit', rules.time_limit)}. Raise it, or use "
            f"{arg('algorithm', 'guided')}."
        ) from None


def _notices(frame: SamplingFrame, found: SearchResult) -> list[str]:
    notices = []
    if never := int(np.sum(frame.pi == 0)):
        notices.append(
            f"The inclusion probability is 0 for {never:,} of the units. They are never drawn, and no total "
            "covers them."
        )
    if found.stopped_by == Stop.INTERRUPT:
        notices.append("The search was interrupted. This is the best design found so far.")
    likeliest = float(found.design.probabilities.max())
    if frame.free.sum() > 4 and likeliest > 0.499 and np.allclose(frame.pi[frame.free], 0.5):
        notices.append(
            "The design is little more than a coin toss between one sample and its complement, which is the "
            f"optimum when every inclusion probability is 1/2. Give {arg('list_size')} for a more random one."
        )
    return notices
