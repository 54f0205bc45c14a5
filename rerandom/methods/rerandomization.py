"""Rerandomization (Morgan and Rubin 2012, 2015): randomize, and reject what is past a threshold.

The threshold for an acceptance rate is a quantile of this trial's own distances, from a pilot run or, in a
small trial, from every allocation. The χ² law is wrong for few units, discrete covariates and strata.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rerandom.engines.draws.rejection import RejectionSampler
from rerandom.engines.orbits.enumeration import every_allocation
from rerandom.errors import InputError, arg
from rerandom.methods import listing
from rerandom.methods.method import Method, Terms
from rerandom.methods.request import Built, DesignRequest
from rerandom.methods.tiers import PerTier, Tiers, rates_of, thresholds_of, tiers_of
from rerandom.model.plan import Plan
from rerandom.model.settings import Settings, TierThreshold
from rerandom.runtime.progress import progress
from rerandom.runtime.seeds import kernel_seeds
from rerandom.runtime.tasks import run_tasks
from rerandom.runtime.words import joined

_USUAL_ACCEPTANCE = 0.001
_LEAST_ACCEPTANCE = 1e-7
_FEWEST_PILOT_HITS = 400  # puts the rate within about 5%
_MOST_ENUMERATED_CELLS = 2**25
_MOST_TASKS_AT_ONCE = 32
_NO_THRESHOLD = 1e12  # finite, because settings are saved as JSON


def build(
    request: DesignRequest,
    *,
    acceptance: PerTier | None = None,
    threshold: PerTier | None = None,
    tiers: Tiers | None = None,
) -> Built:
    if acceptance is not None and threshold is not None:
        raise InputError(
            f"{arg('acceptance')} and {arg('threshold')} each decide the other. Give only one of them."
        )
    levels = tiers_of(request, tiers)
    screen = RejectionSampler(
        request.quotas, tuple(tier.columns for tier in levels), request.criterion.chances
    )
    sampler = _Enumerator(request, screen) if _enumerable(screen) else _Rejector(request, screen)
    options: dict[str, Any] = {} if tiers is None else {"tiers": [list(tier.covariates) for tier in levels]}
    if threshold is None:
        options["acceptance"] = rates_of(_USUAL_ACCEPTANCE if acceptance is None else acceptance, levels)
        thresholds = sampler.thresholds_for(options["acceptance"])
    else:
        thresholds = options["threshold"] = thresholds_of(threshold, levels)
    packed, rate = sampler.accepted(_with_ties(np.array(thresholds)))

    by_tier = [
        TierThreshold(covariates=list(tier.covariates), rank=tier.columns.shape[1], threshold=bound)
        for tier, bound in zip(levels, thresholds, strict=True)
    ]
    settings = Settings(
        acceptance=rate, threshold=sum(thresholds), options=options, tiers=None if tiers is None else by_tier
    )
    notices, limited = [], request.trial.priorities.limits
    asked = math.prod(options.get("acceptance", [rate]))
    chance = 0.0 if _enumerable(screen) else 3 / math.sqrt(len(packed))  # in the measured rate
    if abs(math.log(rate / asked)) > 0.25 + chance:
        why = (
            "the limits reject some allocations that the threshold accepts"
            if limited and rate < asked
            else "there are few possible allocations, or many whose distance equals the threshold"
        )
        notices.append(f"The acceptance rate is {rate:.2g}, not {asked:.2g}: {why}.")
    if _enumerable(screen) and len(packed) < listing.draws_wanted(request):
        settings = replace(settings, exhaustive=True)
        notices.append(
            f"Only {len(packed) * request.quotas.rotations:,} of the {request.quotas.count:,} possible "
            f"allocations are acceptable, and all are listed. For more, raise {arg('acceptance')} or "
            f"{arg('threshold')}."
        )
    return listing.built_from(request, packed, settings, tuple(notices))


def _with_ties(thresholds: np.ndarray) -> np.ndarray:
    """Rounding must not decide between allocations whose distances are equal."""
    return thresholds * (1 + 1e-9) + 1e-18


def _enumerable(screen: RejectionSampler) -> bool:
    """Only where complete randomization makes all the allocations equally likely."""
    quotas = screen.quotas
    uniform = screen.chances is None and (quotas.equal_arms or not (quotas.sizes % quotas.orbit_size).any())
    return uniform and quotas.count // quotas.rotations * quotas.n_units <= _MOST_ENUMERATED_CELLS


def _remedy(request: DesignRequest) -> str:
    limits = ", loosen the limits" if request.trial.priorities.limits else ""
    return (
        f"Raise {arg('acceptance')} or {arg('threshold')}{limits}, or use {arg('method', 'genetic')}, which "
        "searches for balanced allocations."
    )


class _Enumerator:
    def __init__(self, request: DesignRequest, screen: RejectionSampler) -> None:
        self.request = request
        self.codes = np.concatenate(list(every_allocation(screen.quotas)))
        self.distances = screen.distances(self.codes)

    def thresholds_for(self, rates: list[float]) -> list[float]:
        thresholds, left = [], self.distances
        for tier, rate in enumerate(np.cumprod(rates)):
            count = int(np.clip(round(rate * len(self.distances)), 1, len(left)))
            thresholds.append(max(float(np.partition(left[:, tier], count - 1)[count - 1]), 1e-18))
            left = left[left[:, tier] <= _with_ties(np.array(thresholds[-1]))]
        return thresholds

    def accepted(self, thresholds: np.ndarray) -> tuple[np.ndarray, float]:
        request, quotas = self.request, self.request.quotas
        codes = self.codes[(self.distances <= thresholds).all(axis=1)]
        if len(codes):
            codes = codes[request.criterion.limits.excess(codes) == 0]
        if not len(codes):
            raise InputError(
                f"The threshold is out of reach: none of the {quotas.count:,} possible allocations is "
                f"acceptable. The least distance is {self.distances.sum(axis=1).min():.3g}. "
                f"{_remedy(request)}"
            )
        chosen = codes[request.rng.permutation(len(codes))[: listing.draws_wanted(request)]]
        return listing.stored_form(chosen, quotas.n_arms, quotas.rotations), len(codes) / len(self.codes)


class _Rejector:
    def __init__(self, request: DesignRequest, screen: RejectionSampler) -> None:
        self.request, self.screen, self.wanted = request, screen, listing.draws_wanted(request)
        self.batches = max(1, int(listing.TASK_STEPS / (screen.steps * screen.batch)))
        self.least_rate = max(_LEAST_ACCEPTANCE, self.wanted * screen.steps / listing.MOST_STEPS)

    def thresholds_for(self, rates: list[float]) -> list[float]:
        """Tier by tier, the distance that the right number of a pilot's tries are within."""
        overall = math.prod(rates)
        if overall < self.least_rate:
            raise self._out_of_reach(f"an acceptance rate of {overall:.2g} is too low")
        affordable = listing.MOST_STEPS / self.screen.steps * overall
        hits = min(max(_FEWEST_PILOT_HITS, self.wanted // 4), affordable)
        thresholds = np.full(len(rates), _NO_THRESHOLD)
        for tier, rate in enumerate(np.cumprod(rates)):
            if rates[tier] == 1:
                continue
            batches = math.ceil(hits / rate / self.screen.batch)
            count, best, done = round(rate * batches * self.screen.batch), np.empty(0), 0
            with progress("Finding the threshold", batches) as advance:
                while done < batches:
                    more = min(batches - done, max(1, 3 * done), self.batches * _MOST_TASKS_AT_ONCE)
                    found = [each[:, tier] for each, _ in self._sample(_with_ties(thresholds), more, 0)]
                    best, done = np.sort(np.concatenate([best, *found]))[:count], done + more
                    if len(best) == count:  # no later try past this can matter
                        thresholds[tier] = max(best[-1], 1e-18)
                    advance(more)
        return thresholds.tolist()

    def accepted(self, thresholds: np.ndarray) -> tuple[np.ndarray, float]:
        """The first acceptable tries, and the share of all tries that were acceptable."""
        trial, limits = self.request.trial, self.request.criterion.limits
        kept, hits, done = [], 0, 0
        with progress("Rerandomizing", self.wanted) as advance:
            while hits < self.wanted:
                tries = done * self.screen.batch
                if tries and (hits + 3 * math.sqrt(hits) + 5) / tries < self.least_rate:
                    raise self._out_of_reach(f"{hits:,} of {tries:,} tries were acceptable")
                needed = math.ceil((self.wanted - hits) * done / max(hits, 1))
                more = int(np.clip(min(needed, 8 * done), 1, self.batches * _MOST_TASKS_AT_ONCE))
                most = more * self.screen.batch if trial.priorities.limits else self.wanted - hits
                for distances, codes in self._sample(thresholds, more, most):
                    lawful = codes[limits.excess(codes) == 0] if len(codes) else codes
                    kept.append(listing.stored_form(lawful, len(trial.arms), listing.rotations_of(trial)))
                    hits += len(distances) - (len(codes) - len(lawful))
                    advance(len(lawful))
                done += more
        return np.concatenate(kept)[: self.wanted], hits / (done * self.screen.batch)

    def _sample(
        self, thresholds: np.ndarray, batches: int, most: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        shares = [min(self.batches, batches - start) for start in range(0, batches, self.batches)]
        seeds = kernel_seeds(self.request.rng, len(shares))
        tasks = [
            (self.screen, thresholds, share, most, seed) for share, seed in zip(shares, seeds, strict=True)
        ]
        sample = RejectionSampler.sample
        return run_tasks(sample, tasks) if len(tasks) > 1 else iter([sample(*tasks[0])])

    def _out_of_reach(self, evidence: str) -> InputError:
        size = self.wanted * listing.rotations_of(self.request.trial)
        return InputError(
            f"The threshold is out of reach: {evidence}. To list {size:,} allocations of this trial in "
            f"reasonable time, the rate must be {self.least_rate:.1g} or more. {_remedy(self.request)}"
        )


def _restriction(plan: Plan, terms: Terms) -> str:
    settings = plan.settings
    rule = f"{terms.imbalance} was at most {settings.threshold:.3g}"
    if settings.tiers:
        tiers = [
            f"at most {tier['threshold']:.3g} on {joined(tier['covariates']) or 'the remaining terms'}"
            for tier in settings.tiers
        ]
        rule = f"the {terms.distance} between arms was, tier by tier, {', then '.join(tiers)}"
    return (
        "The candidates came from rerandomization (Morgan and Rubin 2012): a complete randomization was "
        f"accepted only if {rule}. The acceptance rate was {settings.acceptance:.2g}."
    )


def _tuning(plan: Plan) -> str:
    bounds = [f"{tier['threshold']:.3g}" for tier in plan.settings.tiers or ()] or [
        f"{plan.settings.threshold:.3g}"
    ]
    named = "threshold" if len(bounds) == 1 else "tiers' thresholds"
    return f"acceptance {plan.settings.acceptance:.2g}, {named} {', '.join(bounds)}"


METHOD = Method(
    "rerandomization",
    build,
    "Allocations are made at random, and those that are too unbalanced are rejected.",
    _restriction,
    tuning=_tuning,
    keeps_limits=True,
    thresholded=True,
)
