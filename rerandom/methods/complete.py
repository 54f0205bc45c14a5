"""Complete randomization, stratified where there are strata: the covariates play no part."""

from dataclasses import replace

from rerandom.engines.balance.counting import COUNTLESS
from rerandom.methods import listing
from rerandom.methods.list_size import usual_size
from rerandom.methods.method import Method
from rerandom.methods.most_balanced import most_balanced
from rerandom.methods.reference import complete_draws
from rerandom.methods.request import Built, DesignRequest
from rerandom.model.settings import Settings


def build(request: DesignRequest) -> Built:
    trial, quotas = request.trial, request.quotas
    if trial.probability is not None or (quotas.equal_arms and quotas.count == COUNTLESS):
        packed = complete_draws(trial, quotas, listing.draws_wanted(request), request.rng)
        return listing.built_from(request, packed)
    # Here allocations could repeat, or must come in whole orbits. The search sees to both.
    size = request.size or usual_size(trial.n_units)
    built = most_balanced(replace(request, criterion=request.criterion.blind()), size, effort=0.0)
    return Built(built.allocations, Settings(size=built.size), notices=built.notices)


METHOD = Method(
    "complete",
    build,
    "Allocations are made purely at random, without regard to the covariates.",
    lists_all=True,
)
