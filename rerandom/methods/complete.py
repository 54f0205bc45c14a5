"""Complete randomization, stratified where there are strata: the covariates play no part."""

from dataclasses import replace
from functools import partial

import numpy as np

from rerandom.methods import listing
from rerandom.methods.genetic import search
from rerandom.methods.request import Built, Request
from rerandom.methods.size import usual_size
from rerandom.model.trial import Trial
from rerandom.runtime.seeds import kernel_seeds
from rerandom.search.deal import deal
from rerandom.search.layout import COUNTLESS, Layout
from rerandom.search.lottery import draw_by_chances, draw_masks

_STEPS_PER_UNIT = 5


def build(request: Request) -> Built:
    request.refuse_limits("complete")
    trial, layout = request.trial, request.layout
    if trial.probability is not None or (layout.equal_arms and layout.count == COUNTLESS):
        return listing.built_from(
            request, draws(trial, layout, listing.draws_wanted(request), request.rng), {}
        )
    # Here allocations could repeat, or must come in whole orbits. The search sees to both.
    size = request.size or usual_size(trial.n_units)
    built = search(replace(request, criterion=request.criterion.blind()), size, effort=0.0)
    return Built(built.allocations, {"size": built.settings["size"]}, notices=built.notices)


def draws(trial: Trial, layout: Layout, count: int, rng: np.random.Generator) -> np.ndarray:
    """At least `count` allocations in their stored form, which may repeat. A ratio's come in whole orbits."""
    steps = _STEPS_PER_UNIT * trial.n_units
    if trial.probability is not None:
        chances = trial.unit_probabilities[:, 1]
        return listing.draw_many(trial, partial(draw_by_chances, layout, chances), count, 3 * steps, rng)
    if layout.equal_arms:
        return listing.draw_many(trial, partial(_equal, layout), count, steps, rng)
    seeds = kernel_seeds(rng, -(-count // layout.views))
    step = max(1, listing.TASK_CELLS // (layout.views * layout.n_units))
    orbits = (deal(layout, seeds[start : start + step]) for start in range(0, len(seeds), step))
    return np.concatenate(
        [listing.stored_form(each.reshape(-1, layout.n_units), layout.n_arms, 1) for each in orbits]
    )


def _equal(layout: Layout, count: int, rng: np.random.Generator) -> np.ndarray:
    return draw_masks(layout, count, rng).codes()
