"""Pocock and Simon's (1975) minimization, with the variance as its measure of a level's imbalance."""

from functools import reduce

import numpy as np

from rerandom.engines.sequential.arrivals import Arrivals
from rerandom.engines.sequential.biased_coin import coin_options, toss
from rerandom.engines.sequential.coins import Coins
from rerandom.engines.sequential.rule import Extension, Rule
from rerandom.engines.sequential.totals import EVERYONE, Group, Totals, group


def note(totals: Totals, arrivals: Arrivals, codes: np.ndarray) -> None:
    totals.add_counts([list(levels) for levels in _levels(totals, arrivals)], codes)


def extend(totals: Totals, arrivals: Arrivals, coins: Coins) -> Extension:
    [levels] = _levels(totals, arrivals)
    ahead = reduce(np.add, (weight * totals.surplus(name) for name, weight in levels.items()))
    extension = toss(totals.setup, ahead / totals.setup.shares, coins, totals.n_units)
    totals.add_counts([list(levels)], extension.codes)
    return extension


def _levels(totals: Totals, arrivals: Arrivals) -> list[dict[Group, float]]:
    """Each unit's level of every factor, with the factor's weight. A number's levels are its tertiles."""
    levels = [{group("level", *each): 1.0 for each in enumerate(values)} for values in arrivals.strata]
    for covariate in totals.tamed(arrivals).covariates:
        weight = totals.setup.priorities.weights.get(covariate.name, 1.0)
        for own, value in zip(levels, covariate.values.tolist(), strict=True):
            level: str | int | None
            if np.isnan(value):
                level = None
            elif covariate.kind == "categorical":
                level = covariate.levels[int(value)]
            else:
                level = sum(value >= cut for cut in totals.scales[covariate.name].tertiles)
            own[group("factor", covariate.name, level)] = weight
    return [own or {EVERYONE: 1.0} for own in levels]


RULE = Rule("minimization", coin_options, note, extend, takes_clusters=False)
