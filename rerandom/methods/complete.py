"""Complete randomization, stratified where there are strata: the covariates play no part."""

from dataclasses import replace

from rerandom.errors import InputError
from rerandom.methods.genetic import search
from rerandom.methods.request import Built, Request
from rerandom.methods.size import usual_size


def build(request: Request) -> Built:
    request.refuse_limits("complete")
    if request.trial.probability is not None:
        raise InputError("Method 'complete' cannot give each unit its own probability. Use 'genetic'.")
    size = request.size or usual_size(request.trial.n_units)
    built = search(replace(request, criterion=request.criterion.blind()), size, effort=0.0)
    return Built(built.allocations, {"size": built.settings["size"]}, notices=built.notices)
