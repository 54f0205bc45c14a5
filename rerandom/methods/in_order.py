"""What the methods for units that arrive over time share. On a table, they take its rows as the arrivals."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rerandom.engines.balance.measure import identities
from rerandom.engines.sequential.arrivals import Arrivals, Setup, equal_chances, stored_per_orbit
from rerandom.engines.sequential.coins import Coins
from rerandom.engines.sequential.growth import checked_options, grow
from rerandom.engines.sequential.rule import Rule
from rerandom.engines.sequential.totals import Totals
from rerandom.errors import InputError
from rerandom.methods.list_size import rounded_up_notice, usual_size
from rerandom.methods.request import Built, DesignRequest
from rerandom.model.allocation_list import AllocationList, first_rotation, pack
from rerandom.model.plan import Plan
from rerandom.model.settings import Settings
from rerandom.runtime.progress import progress

# A period has at least this many units for the smallest arm: if one wave brings them, and otherwise.
_FEWEST_IN_A_WAVE, _FEWEST_IN_A_PERIOD = 4, 15
_MOST_PERIODS = 10  # into which single arrivals are cut
_BLOCK = 4096


def replayed(rule: Rule, request: DesignRequest, **options: Any) -> Built:
    """The list that an enrolment would grow, if the table's rows came one by one."""
    trial = request.trial
    if trial.probability is not None:
        raise InputError(f"Method {rule.name!r} cannot give each {trial.unit_noun} a separate probability.")
    checked = checked_options(rule, trial.ratio, trial.clusters is not None, options)
    asked = request.size or usual_size(trial.n_units)
    size, chances = equal_chances(asked, trial.ratio)
    setup = Setup(trial.ratio, chances, trial.priorities, trial.clusters is not None, checked)
    (arrivals, order), nobody = Arrivals.of_trial(trial), np.empty((0, setup.n_stored), np.uint8)
    coins = Coins(request.rng.bytes(32).hex())
    with progress("Assigning in order", trial.n_units) as advance:
        _, grown = grow(rule, Totals(setup), arrivals, nobody, coins, together=False, advance=advance)
    notices = [] if request.size in (None, size) else [rounded_up_notice(size, asked, sum(trial.ratio))]
    return built_from(
        setup, grown.codes[np.argsort(order)], grown.predictability.tolist(), Settings(), notices
    )


def built_from(
    setup: Setup,
    codes: np.ndarray,
    predictability: Sequence[float],
    settings: Settings,
    notices: Sequence[str],
) -> Built:
    """`codes` is the trial's units × stored allocations."""
    rotations = sum(setup.ratio) // stored_per_orbit(setup.ratio)
    parts = [pack(codes[at : at + _BLOCK].T.copy(), setup.n_arms) for at in range(0, len(codes), _BLOCK)]
    chances = np.repeat(setup.probabilities / rotations, rotations)
    listed = AllocationList(np.concatenate(parts, axis=-1), chances, len(codes), setup.n_arms, rotations)
    rate = float(np.mean(predictability)) if predictability else None
    settings = replace(settings, size=len(listed), options=dict(setup.options), predictability=rate)
    return Built(listed, settings, notices=tuple(notices))


def waves_of(plan: Plan) -> list[int]:
    """How many units each wave had, in order. A single arrival is a wave of one."""
    return plan.settings.waves or [1] * plan.trial.n_units


def strata_by_period(plan: Plan) -> np.ndarray:
    """Each stratum cut into periods, so that a drift over time is not taken for noise.

    A wave is a period of its own where it brings the stratum enough units. Smaller ones and single arrivals
    are pooled with their neighbours. The cuts depend on who came when, and never on the arms.
    """
    if plan.settings.matches is not None:  # a replication package has the periods, and not the order
        return np.array(plan.settings.matches)
    trial, sizes = plan.trial, waves_of(plan)
    order = Arrivals.of_trial(trial)[1]
    waves, per_unit = np.repeat(np.arange(len(sizes)), sizes), sum(trial.ratio) / min(trial.ratio)
    strata, periods, n_periods = trial.unit_strata[order], np.empty(trial.n_units, dtype=np.int64), 0
    for members in np.split(np.argsort(strata, kind="stable"), np.cumsum(np.bincount(strata))[:-1]):
        counts = np.unique(waves[members], return_counts=True)[1]
        enough, ends = max(_FEWEST_IN_A_PERIOD * per_unit, len(members) / _MOST_PERIODS), [0]
        for count, end in zip(counts.tolist(), np.cumsum(counts).tolist(), strict=True):
            if count >= _FEWEST_IN_A_WAVE * per_unit:
                if end - count - ends[-1] >= _FEWEST_IN_A_WAVE * per_unit:
                    ends.append(end - count)
                ends.append(end)
            elif end - ends[-1] >= enough:
                ends.append(end)
        if len(members) - ends[-1] < _FEWEST_IN_A_PERIOD * per_unit / 2 and len(ends) > 1:
            ends.pop()  # the last few join the period before them
        periods[order[members]] = n_periods + np.searchsorted(ends, np.arange(len(members)), "right") - 1
        n_periods += len(ends)
    return periods


def distinct_chances(listed: AllocationList) -> np.ndarray:
    """While a trial is small its list has repeats. These are the probabilities with repeats merged."""
    stored = listed.stored()
    forms = (
        codes if listed.rotations == 1 else first_rotation(codes, listed.n_arms)
        for _, codes in stored.blocks()
    )
    same = np.unique(np.concatenate([identities(codes) for codes in forms]), return_inverse=True)[1]
    return np.repeat(np.bincount(same, stored.probabilities) / listed.rotations, listed.rotations)


def guessing_faults(plan: Plan) -> Iterator[str]:
    """Halfway from chance to certainty is too easy. With two equal arms that is 75%, as for blocks of two."""
    rate, by_chance = plan.settings.predictability or 0, max(plan.trial.ratio) / sum(plan.trial.ratio)
    if round(rate, 2) >= (1 + by_chance) / 2:
        yield f"someone who knows the rule and the past could guess {rate:.0%} of the arms"


def coin_text(plan: Plan) -> str:
    """How strongly a biased coin leans, for a methods paragraph."""
    chance = plan.options["max_chance"]
    if plan.trial.ratio == (1, 1):
        return f"with probability {chance:g}"
    return (
        f"with probability {2 * chance - 1:.3g}, as far as exact chances allowed, and otherwise by the ratio"
    )


def coin_tuning(plan: Plan) -> str:
    return f"max chance {plan.options['max_chance']:g}"
