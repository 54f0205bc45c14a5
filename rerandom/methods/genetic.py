"""The default method: the most balanced design in which no allocation has a chance above 1/size.

Candidates are proposed, by enumeration in a small trial and by the genetic loop otherwise, and then
recombined: by keeping the cheapest orbits where that solves the capped programme, else by solving it.
"""

import math
import numbers

import numpy as np

from rerandom.errors import InputError
from rerandom.methods import per_unit
from rerandom.methods.request import Built, Request
from rerandom.methods.size import check_size, selective_size
from rerandom.methods.unmet_limits import unmet_limits
from rerandom.model.allocation_list import AllocationList, unpack
from rerandom.search.enumeration import best_of_all
from rerandom.search.genetic import evolve
from rerandom.search.layout import Layout
from rerandom.search.population import Population
from rerandom.search.programme import solve_capped

_MOST_ENUMERATED_ORBITS = 2**23
_MOST_PROGRAMME_CANDIDATES = 100_000
_MOST_PROGRAMME_ROWS = 1_000
_MOST_EFFORT = 10_000


def build(request: Request, *, effort: float = 1.0) -> Built:
    if isinstance(effort, bool) or not isinstance(effort, numbers.Real) or not 0 < effort <= _MOST_EFFORT:
        raise InputError(f"effort must be a number above 0, and {_MOST_EFFORT:,} at most, not {effort!r}.")
    if request.trial.probability is not None:
        return per_unit.search(request, float(effort))
    return search(request, request.size or selective_size(request.layout), float(effort))


def search(request: Request, size: int, effort: float) -> Built:
    """An effort of 0 lists random allocations as they come."""
    layout, criterion = request.layout, request.criterion
    size = min(size, layout.count)
    n_orbits = math.ceil(size / layout.orbit_size)
    check_size(n_orbits * layout.orbit_size, layout.n_units)
    history = np.empty((0, 3))
    most_enumerated = (
        _MOST_ENUMERATED_ORBITS * layout.n_arms if layout.equal_arms else _MOST_PROGRAMME_CANDIDATES
    )
    enumerated = layout.count <= most_enumerated
    if enumerated:
        proposals = best_of_all(
            criterion, layout, n_orbits if layout.equal_arms else layout.count, request.rng
        )
        orbits = proposals if layout.equal_arms else proposals[:0]
    else:
        evolution = evolve(criterion, layout, n_orbits, effort, request.rng)
        orbits, proposals, history = evolution.survivors, evolution.proposals, evolution.history

    if len(orbits) == n_orbits and not orbits.excesses.any():
        shape = layout.n_units, layout.n_arms, layout.rotations
        listed = AllocationList.equally_likely(orbits.apart().packed[:, 0], *shape)
    elif layout.equal_arms:
        raise _unmet(request, orbits, size, enumerated)
    else:
        listed, size = _by_programme(request, proposals, size, enumerated)
    size = len(listed) if len(orbits) == n_orbits and np.ptp(listed.probabilities) == 0 else size
    settings = {"size": size, "effort": effort, "enumerated": enumerated}
    return Built(listed, settings, history, _size_notices(request.size, size, layout))


def _by_programme(
    request: Request, proposals: Population, size: int, enumerated: bool
) -> tuple[AllocationList, int]:
    """For an unequal ratio whose orbits overlap or break the limits. Also returns the size attained."""
    layout = request.layout
    pool = proposals.apart().best(_MOST_PROGRAMME_CANDIDATES + size)
    lawful = pool[pool.excesses[:, 0] == 0]
    if not len(lawful) or (layout.n_units * (layout.n_arms - 1) > _MOST_PROGRAMME_ROWS):
        raise _unmet(request, pool, size, enumerated)
    codes = unpack(lawful.packed[:, 0], layout.n_units)
    columns = np.hstack([codes == arm for arm in range(1, layout.n_arms)]).astype(np.uint8)
    target = np.repeat(layout.ratio[1:] / layout.orbit_size, layout.n_units)
    costs = lawful.costs[:, 0] + 1e-6 * (lawful.costs.mean() or 1.0) * request.rng.random(len(lawful))  # ties

    solution = solve_capped(columns, costs, target, 1 / size)
    if solution is None and enumerated and len(lawful) == len(pool):
        # Where the shares do not divide evenly, exact marginals make some allocations likelier than others.
        feasible, infeasible = 1, size
        while infeasible - feasible > 1:
            middle = (feasible + infeasible) // 2
            if solve_capped(columns, costs, target, 1 / middle) is None:
                infeasible = middle
            else:
                feasible = middle
        size = feasible
        solution = solve_capped(columns, costs, target, 1 / size)
    if solution is None:
        raise _unmet(request, pool, size, enumerated)
    used = solution.probabilities > 0
    shape = layout.n_units, layout.n_arms
    return AllocationList(lawful.packed[used, 0], solution.probabilities[used], *shape), size


def _unmet(request: Request, found: Population, size: int, enumerated: bool) -> InputError:
    layout = request.layout
    if not found.excesses.any():
        return InputError(
            f"The search found too few distinct allocations for size={size:,}. Choose a smaller size, or a "
            "ratio of smaller numbers."
        )
    nearest = unpack(found.apart().packed[: math.ceil(size / layout.rotations), 0], layout.n_units)
    n_within = int((found.excesses == 0).sum()) * layout.rotations
    return unmet_limits(request.criterion.limits, nearest, n_within, size, exhaustive=enumerated)


def _size_notices(asked: int | None, size: int, layout: Layout) -> tuple[str, ...]:
    if asked is None or asked == size:
        return ()
    if size > asked:
        why = f"exact probabilities need a multiple of {layout.orbit_size:,}"
    else:
        why = f"that is the most that this trial's {layout.count:,} possible allocations allow"
    return (f"The size is {size:,}, not {asked:,}: {why}.",)
