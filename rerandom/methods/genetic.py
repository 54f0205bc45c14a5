"""The default method: the most balanced design that passes the checks of its randomness."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rerandom.engines.balance.criterion import criterion_of
from rerandom.engines.columns.per_unit import per_unit_design
from rerandom.engines.columns.problem import CapUnattainable, LimitsUnattainable, SearchResult, count_samples
from rerandom.errors import InputError, arg, is_real
from rerandom.methods.bounded import within_bounds
from rerandom.methods.list_size import (
    changed_size_notice,
    least_passing_size,
    selective_share,
    selective_size,
)
from rerandom.methods.method import Method, Terms
from rerandom.methods.most_balanced import most_balanced, unmet_limits
from rerandom.methods.randomness.checks import Checks, faults
from rerandom.methods.randomness.pairs import Pairs
from rerandom.methods.request import Built, DesignRequest
from rerandom.model import capacity
from rerandom.model.allocation_list import AllocationList, pack
from rerandom.model.encoding import standardize
from rerandom.model.far_out import pulled_in
from rerandom.model.plan import Plan
from rerandom.model.settings import Settings
from rerandom.model.stratifying import uneven_margins

_MOST_EFFORT = 10_000
_USUAL_SIZE = 1_000
_LIMIT_WEIGHTS = (16.0, 256.0, 4096.0)  # of the limited covariates, in successive searches


def build(request: DesignRequest, *, effort: float = 1.0, bounded: bool | None = None) -> Built:
    if not is_real(effort) or not 0 < effort <= _MOST_EFFORT:
        raise InputError(
            f"{arg('effort')} must be a number above 0, and {_MOST_EFFORT:,} at most, not {effort!r}."
        )
    if bounded not in (None, True, False):
        raise InputError(f"{arg('bounded')} must be True or False, not {bounded!r}.")
    if not (request.size is None if bounded is None else bounded):
        built = _unbounded(_with_margins(request), float(effort))
        if pulled_in(request.trial) is request.trial:
            return built
        notice = (
            "Unlike the default design, this one balances far-out values as they stand. Making up for them "
            "can leave the rest worse balanced than by chance. Correct the values, or build the "
            f"design with {arg('bounded', True)}."
        )
        return replace(built, notices=(*built.notices, notice))
    asked = request.size
    if (trial := pulled_in(request.trial)) is not request.trial:
        # The hard limits stay on the true values.
        request = replace(
            request, criterion=replace(request.criterion, features=criterion_of(trial).features)
        )
    if asked is not None:
        request = replace(request, size=max(asked, least_passing_size(request.trial)))
    request = _with_margins(request)
    built = _bounded(request, _unbounded(request, float(effort)))
    if asked is not None and built.size > asked and request.size != asked:
        why = "a shorter list would not pass the checks of its randomness"
        return replace(built, notices=(changed_size_notice(built.size, asked, why), *built.notices))
    return built


def _with_margins(request: DesignRequest) -> DesignRequest:
    """Balance the stratifying variables too, where rounding in many strata could add up."""
    if not (margins := uneven_margins(request.trial)).size:
        return request
    features = np.ascontiguousarray(np.hstack([request.criterion.features, standardize(margins)]))
    return replace(request, criterion=replace(request.criterion, features=features))


def _unbounded(request: DesignRequest, effort: float) -> Built:
    if request.trial.probability is not None:
        return _with_own_chances(request, effort)
    return most_balanced(request, request.size or selective_size(request.quotas), effort)


def _bounded(request: DesignRequest, built: Built) -> Built:
    """The list if it passes, else one found with bounds added. Failing that, the list with a notice."""
    checks, settings = Checks(request.trial), replace(built.settings, bounded=True)
    pairs, listed, notices = checks.pairs(built.allocations), built.allocations, built.notices
    if not (pairs.passed and checks.keeps_ratio(listed)):
        if (found := within_bounds(request, built, checks)) is None:
            failed = "; ".join(faults(request.trial, pairs, checks.eigenvalue_ratio(listed)))
            remedy = "Loosen the limits" if request.trial.priorities.limits else "Use fewer covariates"
            if request.size is not None and not settings.enumerated:
                remedy += f", raise {arg('list_size')}"
            notice = (
                f"No design was found that passes the checks of its randomness. In this one, {failed}. "
                f"{remedy}, or accept the design: its randomization test is still exact."
            )
            return replace(built, settings=settings, notices=(*notices, notice))
        if found.size != built.size and request.size is not None:
            why = "no shorter list was found that passes the checks of its randomness"
            notices = (changed_size_notice(found.size, request.size, why),)
        listed, pairs = found.allocations, checks.pairs(found.allocations)
        settings = replace(settings, size=found.size, bounds_added=True, optimality_gap=found.optimality_gap)
    return replace(built, allocations=listed, settings=settings, notices=(*notices, *_parted_notice(pairs)))


def _parted_notice(pairs: Pairs) -> Iterator[str]:
    if pairs.parted:
        more = f"; and {len(pairs.parted) - 10:,} more" if len(pairs.parted) > 10 else ""
        yield (
            "To balance a rare category, its members are mostly or always put in different arms, as those of "
            f"a small stratum would be: {'; '.join(pairs.parted[:10])}{more}."
        )


def _restriction(plan: Plan, terms: Terms) -> str:
    how = "by a genetic search adapted from Hasler, Eustache and Tillé"
    if plan.settings.enumerated:
        how = "by enumerating every possible allocation"
    chosen = (
        f"Randomization was covariate-constrained: the list was chosen, {how}, to minimize {terms.imbalance}"
    )
    if plan.settings.bounds_added:
        chosen += f", within bounds on the correlation between different {terms.unit}s' assignments"
    return f"{chosen}."


METHOD = Method(
    "genetic",
    build,
    "A search keeps the best-balanced allocations that it can find.",
    _restriction,
    options_of=lambda plan: {"effort": plan.settings.effort},
    keeps_limits=True,
    lists_all=True,
    optimizes=True,
)


def _with_own_chances(request: DesignRequest, effort: float) -> Built:
    """A probability for each unit: no relabelling is a symmetry, so the capped programme is solved."""
    n_units = request.trial.n_units
    remedy = f"Use {arg('method', 'cube')}, or assign each group of equal probability as a trial of its own."
    capacity.check_limit(n_units, capacity.MOST_PROGRAMME_UNITS, "Units with a probability each", remedy)
    size = request.size or min(_USUAL_SIZE, selective_share(_count(request), relabellings=1))
    capacity.check_limit(
        size,
        capacity.MOST_PROGRAMME_SIZE,
        "Allocations, with a probability for each unit",
        f"Lower {arg('list_size')}.",
    )
    notices: tuple[str, ...] = ()
    asked, found = size, None
    while found is None:
        try:
            found = _within_limits(request, size, effort)
        except CapUnattainable as failure:
            # Probabilities near 0 or 1 make some allocations likely, however many others there are.
            # Each search has candidates of its own, so the next may fall short of this size too.
            if size == 1:
                raise
            size = max(1, failure.largest_size)
            why = "the probabilities allow" if failure.proven else "the search found for these probabilities"
            notices = (changed_size_notice(size, asked, f"that is the most that {why}"),)
    listed = AllocationList(pack(found.design.samples, 2), found.design.probabilities, n_units, 2)
    history = found.history * (1 - 1 / n_units)  # on the scale of `Criterion.imbalances`
    return Built(listed, Settings(size=size, effort=effort), history, notices)


def _count(request: DesignRequest) -> int:
    """Roughly how many allocations there are: the trial's own total is left free."""
    strata, chances = request.trial.unit_strata, request.trial.unit_probabilities[:, 1]
    shares = np.bincount(strata, chances)
    fewest, most = np.floor(shares + 1e-9).astype(int), np.ceil(shares - 1e-9).astype(int)
    return count_samples(strata, fewest, most)


def _within_limits(request: DesignRequest, size: int, effort: float) -> SearchResult:
    """Search, and if hard limits are not met, search again with ever more weight on them."""
    trial, criterion = request.trial, request.criterion
    hard = criterion.limits
    problem = trial.unit_probabilities[:, 1], trial.unit_strata, size, request.rng, effort
    if not hard.names:
        return per_unit_design(criterion.features, *problem)
    for weight in _LIMIT_WEIGHTS:
        features = criterion.steered(np.full(len(hard.names), weight))
        try:
            return per_unit_design(features, *problem, lambda samples: hard.excess(samples) == 0)
        except LimitsUnattainable as failure:
            unmet = failure
        if unmet.proven:
            break
    excess = hard.excess(unmet.samples)
    nearest = unmet.samples[np.argsort(excess, kind="stable")[:size]]
    raise unmet_limits(hard, nearest, int((excess == 0).sum()), size, unmet.largest_size, unmet.proven)
