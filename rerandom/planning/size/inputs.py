"""The arguments of `sample_size`, checked."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from types import SimpleNamespace
from typing import Any, Literal

import numpy as np

from rerandom.errors import InputError, arg, check_choice
from rerandom.model.arms import read_arms
from rerandom.model.schedule import read_schedule
from rerandom.model.trial import Schedule
from rerandom.options import BY_NAME
from rerandom.planning.checks import (
    check_risk_difference,
    checked_levels,
    checked_number,
    checked_risk,
    checked_share,
    refuse_idle,
)
from rerandom.planning.periods import PeriodAssumptions

_MOST_LOOKS = 20


@dataclass(frozen=True)
class Inputs:
    kind: Literal["mean", "risk", "time"]
    effect: float  # a difference, or a hazard ratio
    null: float  # on the same scale
    sd: float  # 1 unless it is a mean
    risk: float  # 1 for a mean
    arms: tuple[str, ...]  # or sequences
    ratio: tuple[int, ...]
    schedule: Schedule  # of one period, in a parallel trial
    periods: PeriodAssumptions
    alpha: float
    target: float
    sides: int
    r2: float
    cluster_size: float | None
    cluster_size_cv: float
    icc: float
    icc_explained: float
    attrition: float
    take_up: float
    looks: tuple[float, ...]  # ending in 1
    spending: str

    @property
    def no_effect(self) -> float:
        return float(self.kind == "time")

    @property
    def diluted(self) -> float:
        """The effect of being assigned. A hazard ratio changes with time, as the frail have the event."""
        if self.kind != "time" or self.take_up == 1:
            return self.take_up * self.effect
        control = 1 - self.risk * np.arange(0.5, 500) / 500  # its survival
        takers = self.take_up * control**self.effect
        treated = takers + (1 - self.take_up) * control
        ratios = 1 + (self.effect - 1) * takers / treated
        information = (1 + ratios) * treated / (control + treated)  # of the log-rank test
        return math.exp(np.average(np.log(ratios), weights=information))

    @property
    def is_parallel(self) -> bool:
        """Perhaps with a baseline period."""
        return self.arms == self.schedule.treatments and self.schedule.table[0] in ((0,), (0, 0))

    @property
    def has_margin(self) -> bool:
        return self.null != self.no_effect


def checked_inputs(arguments: dict[str, Any]) -> Inputs:
    given = SimpleNamespace(**arguments)
    for name in ("alternative", "spending"):
        check_choice(name, arguments[name], tuple(BY_NAME[name].choices))
    alpha, target = checked_levels(given.alpha, given.target)
    inputs = Inputs(
        **_outcome(given),
        **_arms(given),
        **_clusters(given),
        alpha=checked_number(alpha, "alpha", 1e-12, 0.5, "from 1e-12 to below 0.5"),
        target=checked_number(target, "target", 0, 1 - 1e-6, "below 0.999999"),
        sides=2 if given.alternative == "two-sided" else 1,
        r2=checked_share(given.r2, "r2"),
        attrition=checked_share(given.attrition, "attrition"),
        take_up=checked_share(given.take_up, "take_up", 1, whole=True),
        looks=_looks(given.looks),
        spending=given.spending,
    )
    if inputs.schedule.n_periods > 1:
        refuse_idle("cannot go with periods", hazard_ratio=given.hazard_ratio, looks=given.looks)
    if given.looks is None and given.spending != BY_NAME["spending"].default:
        refuse_idle(f"is for a trial with {arg('looks')}", spending=given.spending)
    _check_direction(inputs, given.alternative)
    return inputs


def _outcome(given: SimpleNamespace) -> dict[str, Any]:
    timed = given.hazard_ratio is not None
    if given.effect is None and given.null is None and not timed:
        raise InputError(
            f"Say what to detect as {arg('effect')}, with {arg('sd')} for a measurement or {arg('risk')} for "
            f"a yes or no. For a time to an event, give {arg('hazard_ratio')} and {arg('risk')}."
        )
    if timed:
        refuse_idle(f"cannot go with {arg('hazard_ratio')}", effect=given.effect, sd=given.sd)
        effect, null = (
            checked_number(1 if value is None else value, name, 1e-6, 1e6, "above 0, as a ratio of hazards")
            for name, value in (("hazard_ratio", given.hazard_ratio), ("null", given.null))
        )
        return {
            "kind": "time",
            "effect": effect,
            "null": null,
            "sd": 1,
            "risk": checked_risk(given.risk, timed=True),
        }
    effect, null = (
        checked_number(0 if value is None else value, name, -1e100, 1e100, "in the outcome's units")
        for name, value in (("effect", given.effect), ("null", given.null))
    )
    if given.risk is None:
        sd = checked_number(1 if given.sd is None else given.sd, "sd", 1e-100, 1e100, "above 0")
        return {"kind": "mean", "effect": effect, "null": null, "sd": sd, "risk": 1}
    refuse_idle(f"follows from the {arg('risk')} of a yes-or-no outcome", sd=given.sd)
    risk = checked_risk(given.risk, timed=False)
    check_risk_difference(effect, risk)
    check_risk_difference(null, risk, "null")
    return {"kind": "risk", "effect": effect, "null": null, "sd": 1, "risk": risk}


def _arms(given: SimpleNamespace) -> dict[str, Any]:
    arms, schedule = given.arms, None
    if given.steps is not None or given.schedule is not None:
        refuse_idle("cannot go with other periods", baseline_period=given.baseline_period)
        arms, schedule = read_schedule(given.steps, given.schedule, arms)
    arms = ("control", "treatment") if arms is None else arms
    names, ratio, _ = read_arms(arms) if schedule is None else read_arms(arms, len(arms))
    if given.baseline_period:
        schedule = Schedule(names, tuple((0, arm) for arm in range(len(names))))
    correlations = given.cluster_autocorrelation, given.person_autocorrelation
    periods = PeriodAssumptions.checked(
        schedule, given.cluster_size is not None, *correlations, given.by_duration
    )
    schedule = schedule or Schedule(names, tuple((arm,) for arm in range(len(names))))
    return {"arms": names, "ratio": ratio, "schedule": schedule, "periods": periods}


def _clusters(given: SimpleNamespace) -> dict[str, Any]:
    size, spread = given.cluster_size, given.cluster_size_cv
    if size is None:
        why = f"is for a trial of clusters, with {arg('cluster_size')}"
        refuse_idle(why, icc=given.icc, icc_explained=given.icc_explained, cluster_size_cv=spread)
    elif given.icc is None:
        raise InputError(
            f"A trial of clusters needs {arg('icc')}, the intracluster correlation: even 0.05 can multiply "
            "the sample size. Give 0 if you mean that there is none."
        )
    return {
        "cluster_size": None
        if size is None
        else checked_number(size, "cluster_size", 1, 1e9, "of 1 or more"),
        "cluster_size_cv": checked_number(spread or 0, "cluster_size_cv", 0, 10, "such as 0.6"),
        "icc": checked_share(given.icc, "icc"),
        "icc_explained": checked_share(given.icc_explained, "icc_explained", checked_share(given.r2, "r2")),
    }


def _looks(looks: Any) -> tuple[float, ...]:
    listed = [] if looks is None else list(looks) if isinstance(looks, Iterable) else [looks]
    rule = "above 0 and up to 1, as the fraction of the information at a look"
    fractions = [checked_number(each, "looks", 1e-3, math.nextafter(1, 2), rule) for each in listed]
    if fractions[-1:] != [1]:
        fractions.append(1.0)
    if len(fractions) > _MOST_LOOKS or any(later < first + 0.0009 for first, later in pairwise(fractions)):
        raise InputError(
            f"{arg('looks')} must increase, as in {arg('looks', [0.5, 0.75])}, and be {_MOST_LOOKS} at most."
        )
    return tuple(fractions)


def _check_direction(inputs: Inputs, alternative: str) -> None:
    gap = inputs.diluted - inputs.null
    if abs(gap) < 1e-6 * inputs.sd or not inputs.take_up:
        name = "hazard_ratio" if inputs.kind == "time" else "effect"
        raise InputError(
            f"No trial can tell an effect of {inputs.diluted:g} from one of {inputs.null:g}. Change "
            f"{arg(name if inputs.take_up else 'take_up')}, or for non-inferiority give the margin as "
            f"{arg('null')}."
        )
    side = "greater" if gap > 0 else "less"
    if inputs.sides == 1 and alternative != side:
        raise InputError(
            f"The effect, {inputs.diluted:g}, is {side} than the {inputs.null:g} that it is tested against, "
            f"so this one-sided test has no power. Give {arg('alternative', side)}, or correct the effect."
        )
    if inputs.has_margin and gap * (inputs.effect - inputs.null) <= 0:
        raise InputError(
            f"Only incomplete {arg('take_up')} brings this effect within the margin. Correct the effect."
        )
