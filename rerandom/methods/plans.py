"""From a trial and a method's name to a finished, checked Plan."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from rerandom import __version__
from rerandom.errors import InputError, suggestion, whole_number
from rerandom.methods import complete, genetic
from rerandom.methods.request import Built, Request
from rerandom.methods.size import check_size
from rerandom.model.allocation_list import AllocationList
from rerandom.model.plan import Plan
from rerandom.model.trial import Trial
from rerandom.runtime.seeds import generator
from rerandom.runtime.tasks import run_tasks, single_threaded_blas
from rerandom.search.criterion import Criterion
from rerandom.search.measure import smallest_p_value

# Each takes a Request, and its own options as keywords.
METHODS: dict[str, Callable[..., Built]] = {"genetic": genetic.build, "complete": complete.build}


def make_plan(
    trial: Trial, criterion: Criterion, method: str, size: int | None, seed: str, options: Mapping[str, Any]
) -> Plan:
    """`options` are the method's own; None stands for one that was not given."""
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"There is no method {method!r}. {suggestion(method, METHODS)}")
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        if name not in inspect.signature(METHODS[method]).parameters:
            takers = [
                other for other, build in METHODS.items() if name in inspect.signature(build).parameters
            ]
            raise InputError(f"{name} is an option of method {takers[0]!r}, not of {method!r}. Leave it out.")
    if size is not None:
        size = whole_number(size, "size", 2)
        check_size(size, trial.n_units)

    with single_threaded_blas():
        built = METHODS[method](Request(trial, criterion, size, generator(seed, "design")), **given)
        imbalances = _imbalances(built.allocations, criterion)
    smallest = smallest_p_value(built.allocations)
    notices = (*trial.notices, *criterion.notices, *built.notices, *_weakness(built, smallest, size))
    return Plan(
        trial=trial,
        allocations=built.allocations,
        method=method,
        settings={**built.settings, "shrunk": criterion.shrunk},
        seed=seed,
        imbalances=imbalances,
        rank=criterion.rank,
        smallest_p_value=smallest,
        history=built.history,
        notices=notices,
        version=__version__,
    )


def _imbalances(listed: AllocationList, criterion: Criterion) -> np.ndarray:
    blocks = ((codes,) for _, codes in listed.stored().blocks(2**24))
    return np.repeat(np.concatenate(list(run_tasks(criterion.imbalances, blocks))), listed.rotations)


def _weakness(built: Built, smallest_p: float, size_asked: int | None) -> Iterator[str]:
    if smallest_p < 0.05:
        return
    never = f"the randomization test can never give p < 0.05 (its smallest p-value is {smallest_p:.3g})"
    if size_asked is None or built.settings.get("size", size_asked) < size_asked:
        yield f"This trial is too small: with {len(built.allocations):,} allocations, {never}."
    elif smallest_p == 1:
        yield (
            f"size={size_asked} makes the draw a coin toss over one split of the units: {never}, and one "
            "unmeasured covariate can decide the trial. Leave out size for a design that supports inference."
        )
    else:
        yield f"With size={size_asked}, {never}. Raise size, or leave it out."
