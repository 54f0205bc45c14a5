"""Lists of complete randomization with a trial's own structure, to hold a design against."""

import math
from functools import partial

import numpy as np

from rerandom.engines.balance.quotas import Quotas
from rerandom.engines.draws.complete import draw_by_chances, draw_masks
from rerandom.engines.draws.random_orbits import random_orbits
from rerandom.methods import listing
from rerandom.methods.two_levels import paired
from rerandom.model.allocation_list import AllocationList
from rerandom.model.factors import levels_of
from rerandom.model.trial import Trial
from rerandom.runtime.seeds import generator, kernel_seeds

_STEPS_PER_UNIT = 5  # to draw, reorder and pack it; the pivotal method takes three times as long
_PLENTY = 40_000
_MOST_OVERSAMPLING = 20
_MOST_DRAWS = 1_000_000


def reference_list(trial: Trial, size: int, replicate: int = 0) -> AllocationList:
    """As variable as `size` distinct allocations. It is the same on every call."""
    rng = generator(str(replicate), "reference")
    if trial.split_clusters is not None:
        return paired(trial, [reference_list(each, size // 2, replicate) for each in levels_of(trial)], rng)[
            0
        ]
    quotas, rotations = Quotas.of(trial.unit_strata, trial.ratio, rng), listing.rotations_of(trial)
    # These draws can repeat, so it takes more of them: the finite-population correction.
    unlisted = 1 - size / quotas.count if trial.probability is None else 1.0
    plenty = min(_PLENTY + _MOST_OVERSAMPLING * size, _MOST_DRAWS)
    draws = max(size, round(size / max(unlisted, size / plenty)))
    packed = complete_draws(trial, quotas, math.ceil(draws / rotations), rng)
    return AllocationList.equally_likely(packed, trial.n_units, len(trial.arms), rotations)


def complete_draws(trial: Trial, quotas: Quotas, count: int, rng: np.random.Generator) -> np.ndarray:
    """At least `count` allocations in their stored form, which may repeat. A ratio's come in whole orbits."""
    steps = _STEPS_PER_UNIT * trial.n_units
    if trial.probability is not None:
        chances = trial.unit_probabilities[:, 1]
        return listing.draw_many(trial, partial(draw_by_chances, quotas, chances), count, 3 * steps, rng)
    if quotas.equal_arms:
        return listing.draw_many(trial, partial(_equal, quotas), count, steps, rng)
    seeds = kernel_seeds(rng, -(-count // quotas.n_members))
    step = max(1, listing.TASK_CELLS // (quotas.n_members * quotas.n_units))
    orbits = (random_orbits(quotas, seeds[start : start + step]) for start in range(0, len(seeds), step))
    return np.concatenate(
        [listing.stored_form(each.reshape(-1, quotas.n_units), quotas.n_arms, 1) for each in orbits]
    )


def _equal(quotas: Quotas, count: int, rng: np.random.Generator) -> np.ndarray:
    return draw_masks(quotas, count, rng).codes()
