"""The most balanced design in which no allocation has a chance above 1/size.

Candidates are proposed, by enumeration in a small trial and by the genetic loop otherwise, and then
recombined: by keeping the best orbits where that solves the capped programme, else by solving it.
"""

import math

import numpy as np

from rerandom.engines.balance.counting import largest_size
from rerandom.engines.balance.hard_limits import Limits
from rerandom.engines.balance.quotas import Quotas
from rerandom.engines.orbits.enumeration import best_of_all
from rerandom.engines.orbits.genetic import evolve
from rerandom.engines.orbits.population import Population
from rerandom.engines.orbits.recombine import by_orbits, by_programme
from rerandom.errors import InputError, arg
from rerandom.methods.list_size import changed_size_notice, check_size, rounded_up_notice
from rerandom.methods.request import Built, DesignRequest
from rerandom.model.allocation_list import AllocationList, unpack
from rerandom.model.settings import Settings

_MOST_ENUMERATED_ORBITS = 2**23
_MOST_PROGRAMME_CELLS = 20_000_000  # candidates × rows
_MOST_NAMED = 6


def most_balanced(request: DesignRequest, size: int, effort: float) -> Built:
    """An effort of 0 lists random allocations as they come."""
    quotas = request.quotas
    size = min(size, quotas.count)
    check_size(size + -size % quotas.orbit_size, quotas.n_units)
    if quotas.equal_arms:
        enumerated = quotas.count <= _MOST_ENUMERATED_ORBITS * quotas.n_arms
    else:
        enumerated = quotas.count * quotas.n_units * (quotas.n_arms - 1) <= _MOST_PROGRAMME_CELLS
    history, whole_orbits = np.empty((0, 3)), quotas.equal_arms
    if enumerated:
        listed, size = _from_enumeration(request, size)
    else:
        listed, size, history, whole_orbits = _from_evolution(request, size, effort)
    settings = Settings(size=size, effort=effort, enumerated=enumerated)
    return Built(listed, settings, history, _size_notices(request.size, size, quotas), whole_orbits)


def _from_enumeration(request: DesignRequest, size: int) -> tuple[AllocationList, int]:
    """The exact optimum, and the size attained."""
    quotas = request.quotas
    wanted = math.ceil(size / quotas.n_arms) if quotas.equal_arms else quotas.count
    best = best_of_all(request.criterion, quotas, wanted, request.rng)
    limits_bind = best.excesses.any()
    if quotas.equal_arms and not limits_bind:
        return by_orbits(best, quotas), len(best) * quotas.n_arms
    listed = None if quotas.equal_arms else by_programme(best, quotas, size, request.rng)
    if listed is None and not limits_bind:
        # Where the shares do not divide evenly, exact marginals make some allocations likelier than others.
        size = _largest_size(request, best, size)
        listed = by_programme(best, quotas, size, request.rng)
    if listed is None:
        raise _unmet(request, best, size, enumerated=True)
    return listed, size


def _from_evolution(
    request: DesignRequest, size: int, effort: float
) -> tuple[AllocationList, int, np.ndarray, bool]:
    """The list, its size, the search's history, and whether the list is of whole orbits."""
    quotas = request.quotas
    n_orbits = math.ceil(size / quotas.orbit_size)
    evolution = evolve(request.criterion, quotas, n_orbits, effort, request.rng)
    found = evolution.survivors
    complete = len(found) == n_orbits and not found.excesses.any()
    if not quotas.equal_arms and evolution.proposals and (evolution.crowded or not complete):
        # An orbit is lost for one bad or repeated member. The programme can use the others.
        proposals = Population.joined(evolution.proposals).apart()
        found = proposals.best(len(proposals))
        if (listed := by_programme(found, quotas, size, request.rng)) is not None:
            return listed, size, evolution.history, False
    if not complete:
        raise _unmet(request, found, size, enumerated=False)
    return by_orbits(evolution.survivors, quotas), n_orbits * quotas.orbit_size, evolution.history, True


def _largest_size(request: DesignRequest, found: Population, below: int) -> int:
    return largest_size(
        lambda size: by_programme(found, request.quotas, size, request.rng) is not None, below
    )


def _unmet(request: DesignRequest, found: Population, size: int, *, enumerated: bool) -> InputError:
    quotas = request.quotas
    if not found.excesses.any():
        return InputError(
            f"The search found too few distinct allocations for {arg('list_size', size)}. Lower "
            f"{arg('list_size')}, or give the arms a ratio of smaller numbers."
        )
    if quotas.equal_arms or found.costs.shape[1] > 1:  # whole orbits
        attainable = int((found.excesses.max(axis=1) == 0).sum()) * quotas.orbit_size
    else:
        attainable = _largest_size(request, found, size)
    found = found.apart()
    nearest = unpack(found.packed[found.ranking()[: math.ceil(size / quotas.rotations)], 0], quotas.n_units)
    n_within = int((found.excesses == 0).sum()) * quotas.rotations
    return unmet_limits(request.criterion.limits, nearest, n_within, size, attainable, enumerated)


def _size_notices(asked: int | None, size: int, quotas: Quotas) -> tuple[str, ...]:
    if asked is None or asked == size:
        return ()
    if size > asked:
        return (rounded_up_notice(size, asked, quotas.orbit_size),)
    why = f"that is the most that this trial's {quotas.count:,} possible allocations allow"
    return (changed_size_notice(size, asked, why),)


def unmet_limits(
    limits: Limits, nearest: np.ndarray, n_within: int, size: int, attainable: int, exhaustive: bool
) -> InputError:
    """`nearest` holds the allocations that came nearest. `attainable` is the size that the limits allow."""
    differences = limits.differences(nearest)
    broken = np.flatnonzero(limits.overshoot(nearest).any(axis=0))[:_MOST_NAMED]
    found = "exist" if exhaustive else "were found"
    message = (
        f"The limits cannot be met: {size:,} allocations are needed, and {n_within:,} within them {found}"
    )
    if n_within >= size:
        message += ", but those cannot keep the stated chances of each arm"
    details = [
        f" For {limits.names[entry]!r} the limit is {limits.bounds[entry]:g}; the nearest allocation has a "
        f"difference of {differences[:, entry].min():.4g}, and the nearest {size:,} need a limit of "
        f"{_rounded_up(differences[:, entry].max()):g}."
        for entry in broken
    ]
    remedies = ["Loosen the limits"]
    if attainable > 1:
        remedies.append(f"try {arg('list_size', attainable)}")
    if not exhaustive:
        remedies.append(f"raise {arg('effort')}")
    return InputError(f"{message}.{''.join(details)} {', or '.join(remedies)}.")


def _rounded_up(value: float) -> float:
    step = 10.0 ** (math.floor(math.log10(value)) - 3)
    return math.ceil(value / step - 1e-9) * step
