"""A probability for each unit: no relabelling is a symmetry, so the capped programme is solved."""

import numpy as np

from rerandom.engines.columns.per_unit import per_unit_design
from rerandom.engines.columns.problem import CapUnattainable, LimitsUnattainable, SearchResult, count_samples
from rerandom.errors import arg
from rerandom.methods.list_size import changed_size_notice, selective_share
from rerandom.methods.request import Built, DesignRequest
from rerandom.methods.unmet_limits import unmet_limits
from rerandom.model import capacity
from rerandom.model.allocation_list import AllocationList, pack
from rerandom.model.settings import Settings

_USUAL_SIZE = 1_000
_LIMIT_WEIGHTS = (16.0, 256.0, 4096.0)  # of the limited covariates, in successive searches


def search(request: DesignRequest, effort: float) -> Built:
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
