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
from rerandom.methods.size import changed_size_notice, check_size, rounded_up_notice, selective_size
from rerandom.methods.unmet_limits import unmet_limits
from rerandom.model.allocation_list import AllocationList, unpack
from rerandom.search.enumeration import best_of_all
from rerandom.search.genetic import evolve
from rerandom.search.layout import Layout
from rerandom.search.population import Population
from rerandom.search.recombine import by_orbits, by_programme, largest_size

_MOST_ENUMERATED_ORBITS = 2**23
_MOST_PROGRAMME_CELLS = 20_000_000  # candidates × rows
_MOST_EFFORT = 10_000


def build(request: Request, *, effort: float = 1.0) -> Built:
    if isinstance(effort, bool) or not isinstance(effort, numbers.Real) or not 0 < effort <= _MOST_EFFORT:
        raise InputError(f"effort must be a number above 0, and {_MOST_EFFORT:,} at most, not {effort!r}.")
    if request.trial.probability is not None:
        return per_unit.search(request, float(effort))
    return search(request, request.size or selective_size(request.layout), float(effort))


def search(request: Request, size: int, effort: float) -> Built:
    """An effort of 0 lists random allocations as they come."""
    layout = request.layout
    size = min(size, layout.count)
    check_size(size + -size % layout.orbit_size, layout.n_units)
    if layout.equal_arms:
        enumerated = layout.count <= _MOST_ENUMERATED_ORBITS * layout.n_arms
    else:
        enumerated = layout.count * layout.n_units * (layout.n_arms - 1) <= _MOST_PROGRAMME_CELLS
    history = np.empty((0, 3))
    if enumerated:
        listed, size = _from_enumeration(request, size)
    else:
        listed, size, history = _from_evolution(request, size, effort)
    settings = {"size": size, "effort": effort, "enumerated": enumerated}
    return Built(listed, settings, history, _size_notices(request.size, size, layout))


def _from_enumeration(request: Request, size: int) -> tuple[AllocationList, int]:
    """The exact optimum, and the size attained."""
    layout = request.layout
    wanted = math.ceil(size / layout.n_arms) if layout.equal_arms else layout.count
    best = best_of_all(request.criterion, layout, wanted, request.rng)
    limits_bind = best.excesses.any()
    if layout.equal_arms and not limits_bind:
        return by_orbits(best, layout), len(best) * layout.n_arms
    listed = None if layout.equal_arms else by_programme(best, layout, size, request.rng)
    if listed is None and not limits_bind:
        # Where the shares do not divide evenly, exact marginals make some allocations likelier than others.
        size = largest_size(best, layout, size, request.rng)
        listed = by_programme(best, layout, size, request.rng)
    if listed is None:
        raise _unmet(request, best, size, enumerated=True)
    return listed, size


def _from_evolution(request: Request, size: int, effort: float) -> tuple[AllocationList, int, np.ndarray]:
    layout = request.layout
    n_orbits = math.ceil(size / layout.orbit_size)
    evolution = evolve(request.criterion, layout, n_orbits, effort, request.rng)
    found = evolution.survivors
    complete = len(found) == n_orbits and not found.excesses.any()
    if not layout.equal_arms and evolution.proposals and (evolution.crowded or not complete):
        # An orbit is lost for one bad or repeated view. The programme can use the others.
        proposals = Population.joined(evolution.proposals).apart()
        found = proposals.best(len(proposals))
        if (listed := by_programme(found, layout, size, request.rng)) is not None:
            return listed, size, evolution.history
    if not complete:
        raise _unmet(request, found, size, enumerated=False)
    return by_orbits(evolution.survivors, layout), n_orbits * layout.orbit_size, evolution.history


def _unmet(request: Request, found: Population, size: int, *, enumerated: bool) -> InputError:
    layout = request.layout
    if not found.excesses.any():
        return InputError(
            f"The search found too few distinct allocations for size={size:,}. Choose a smaller size, or a "
            "ratio of smaller numbers."
        )
    if layout.equal_arms or found.costs.shape[1] > 1:  # whole orbits
        attainable = int((found.excesses.max(axis=1) == 0).sum()) * layout.orbit_size
    else:
        attainable = largest_size(found, layout, size, request.rng)
    found = found.apart()
    nearest = unpack(found.packed[found.ranking()[: math.ceil(size / layout.rotations)], 0], layout.n_units)
    n_within = int((found.excesses == 0).sum()) * layout.rotations
    return unmet_limits(request.criterion.limits, nearest, n_within, size, attainable, enumerated)


def _size_notices(asked: int | None, size: int, layout: Layout) -> tuple[str, ...]:
    if asked is None or asked == size:
        return ()
    if size > asked:
        return (rounded_up_notice(size, asked, layout.orbit_size),)
    why = f"that is the most that this trial's {layout.count:,} possible allocations allow"
    return (changed_size_notice(size, asked, why),)
