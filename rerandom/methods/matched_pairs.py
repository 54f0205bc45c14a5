"""Matched pairs: similar units are paired within strata, and a coin decides within each pair.

More arms, or an unequal ratio, take matched groups with as many units as the ratio adds up to.
"""

from dataclasses import replace

import numpy as np

from rerandom.engines.draws.matching import matched_groups
from rerandom.errors import InputError
from rerandom.methods import complete
from rerandom.methods.method import Method, Terms
from rerandom.methods.request import Built, DesignRequest
from rerandom.model.plan import Plan
from rerandom.model.trial import Grouping


def build(request: DesignRequest) -> Built:
    trial, size = request.trial, sum(request.trial.ratio)
    if trial.probability is not None:
        raise InputError(
            "Method 'matched-pairs' cannot give each row its own probability: partners' chances must add up "
            "to 1. Use 'genetic' or 'cube'."
        )
    groups = matched_groups(request.criterion.features, trial.unit_strata, size, request.rng)
    sizes = np.bincount(groups)
    matched = Grouping(("match",), tuple(map(str, range(len(sizes)))), groups[trial.unit_of_row])
    built = complete.build(replace(request, trial=replace(trial, strata=matched)))

    notices, unmatched = [], int(sizes[sizes < size].sum())
    if np.bincount(trial.unit_strata).max() <= size:
        notices.append(
            f"No stratum has more than {size} members, so there is nothing to match: this is complete "
            "randomization within the strata."
        )
    else:
        if size > 2:
            notices.append(f"The arms need groups of {size}, so the matches are of {size}, and not pairs.")
        if unmatched:
            notices.append(f"Left without a match, and assigned at random all the same: {unmatched:,}.")
    settings = replace(built.settings, group_size=size, unmatched=unmatched, matches=groups.tolist())
    return Built(built.allocations, settings, notices=(*notices, *built.notices))


def _restriction(plan: Plan, terms: Terms) -> str:
    unmatched = plan.settings.unmatched
    left = f"; {unmatched:,} had no full match" if unmatched else ""
    return (
        f"For these, the {terms.unit}s were matched in {_groups(plan) or 'pairs'} by the {terms.distance} on "
        f"{terms.covariates}, and randomized within each{left}."
    )


def _groups(plan: Plan) -> str:
    return f"groups of {size}" if (size := sum(plan.trial.ratio)) > 2 else ""


def _pairs(plan: Plan) -> np.ndarray:
    """Partners change arms together from one allocation to the next, which numbers the pairs.

    In a short list other units do so too, and only the saved matches part them. Older files have none.
    """
    if plan.trial.ratio != (1, 1):
        return plan.trial.unit_strata
    stored = plan.allocations.stored()
    arms = stored.take(np.linspace(0, len(stored) - 1, min(len(stored), 128)).astype(np.int64))
    matches = plan.settings.matches or [0] * plan.trial.n_units
    marks = np.column_stack([np.packbits(arms ^ arms[0], axis=0).T, matches])
    return np.unique(marks, axis=0, return_inverse=True)[1].ravel()


METHOD = Method(
    "matched-pairs",
    build,
    "Those who are similar are matched, and chance decides within each match.",
    _restriction,
    tuning=_groups,
    analysis_strata=_pairs,
    parts_matches=True,
)
