"""Rerandomization's options, checked: tiers of covariates, and a rate or a threshold for each."""

import math
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rerandom.engines.balance.criterion import criterion_of
from rerandom.errors import InputError, arg, is_real, listing
from rerandom.methods.request import DesignRequest
from rerandom.model.priorities import by_covariate
from rerandom.model.trial import Priorities, Trial

Tiers = Sequence[str | Sequence[str]]
PerTier = float | Sequence[float]


@dataclass(frozen=True, eq=False)
class Tier:
    covariates: tuple[str, ...]
    columns: np.ndarray  # units × dimensions, orthogonal to the earlier tiers'


def tiers_of(request: DesignRequest, tiers: Tiers | None) -> list[Tier]:
    """Covariates that no tier names make up a last one."""
    trial, criterion = request.trial, request.criterion
    names = tuple(each.name for each in trial.covariates)
    if tiers is None:
        return [Tier(names, criterion.features)]
    if trial.priorities.weights:
        raise InputError(
            f"{arg('tiers')} and {arg('weights')} both say which covariates matter most. Give only one of "
            "them."
        )
    if criterion.shrunk:
        raise InputError(
            f"With {arg('tiers')}, the covariates may make at most half as many independent columns as there "
            f"are {request.trial.unit_noun}s. Use fewer covariates, or leave out {arg('tiers')}."
        )
    named = _named(trial, tiers)
    rest = tuple(name for name in names if not any(name in tier for tier in named))
    # A probability for each unit puts the columns on a scale of its own, on which they are orthonormal.
    scale = (
        1.0 if criterion.chances is None else np.sqrt(criterion.chances * (1 - criterion.chances))[:, None]
    )
    found, known, so_far = [], np.empty((trial.n_units, 0)), set()
    for covariates in [*named, rest] if rest else named:
        so_far |= set(covariates)
        basis = criterion_of(_only(trial, so_far)).basis * scale
        directions, lengths, _ = np.linalg.svd(basis - known @ (known.T @ basis), full_matrices=False)
        new = directions[:, lengths > 0.5]
        if not new.shape[1]:
            raise InputError(
                f"The tier of {listing(covariates)} adds nothing to those before it: it is constant, or "
                "follows from them. Put these covariates in another tier."
            )
        found.append(Tier(covariates, np.ascontiguousarray(new / scale)))
        known = np.hstack([known, new])
    return found


def _named(trial: Trial, tiers: Tiers) -> list[tuple[str, ...]]:
    wrong = InputError(
        f"{arg('tiers')} must list groups of covariates, the most important first, such as [['score'], "
        f"['age', 'sex']], not {tiers!r}."
    )
    if isinstance(tiers, str | Mapping | Set) or not isinstance(tiers, Iterable):
        raise wrong
    named = []
    for tier in tiers:
        if not isinstance(tier, Iterable):
            raise wrong
        weights = {str(name): 1.0 for name in ([tier] if isinstance(tier, str) else tier)}
        named.append(tuple(by_covariate(trial, weights, "tiers")))
    if not named or not all(named):
        raise wrong
    every = [name for tier in named for name in tier]
    if repeated := [name for name in dict.fromkeys(every) if every.count(name) > 1]:
        raise InputError(f"{arg('tiers')} names {listing(repeated)} twice. Put each covariate in one tier.")
    return named


def _only(trial: Trial, names: set[str]) -> Trial:
    """A square or a product belongs to the tier that completes it."""
    priorities = Priorities(
        squares=tuple(name for name in trial.priorities.squares if name in names),
        interactions=tuple(pair for pair in trial.priorities.interactions if names.issuperset(pair)),
    )
    covariates = tuple(each for each in trial.covariates if each.name in names)
    return replace(trial, covariates=covariates, priorities=priorities)


def rates_of(acceptance: PerTier, tiers: list[Tier]) -> list[float]:
    """One rate is for the whole: the tiers then share it equally."""
    rates = _numbers(acceptance, "acceptance", 1.0, "above 0 and at most 1, such as 0.001")
    if len(rates) == 1:
        return [rates[0] ** (1 / len(tiers))] * len(tiers)
    return _one_each(rates, "acceptance", tiers)


def thresholds_of(threshold: PerTier, tiers: list[Tier]) -> list[float]:
    return _one_each(_numbers(threshold, "threshold", math.inf, "above 0"), "threshold", tiers)


def _numbers(given: object, name: str, most: float, rule: str) -> list[float]:
    values: list[Any] = (
        list(given) if isinstance(given, list | tuple | np.ndarray) and np.ndim(given) else [given]
    )
    for value in values or [given]:
        if not is_real(value) or not math.isfinite(value) or not 0 < value <= most:
            raise InputError(f"{arg(name)} must be a number {rule}, not {value!r}.")
    return [float(value) for value in values]


def _one_each(values: list[float], name: str, tiers: list[Tier]) -> list[float]:
    if len(values) != len(tiers):
        shown = "; ".join(listing(tier.covariates, 4) for tier in tiers)
        raise InputError(
            f"{arg(name)} needs one number for each tier, which is {len(tiers)} ({shown}), but has "
            f"{len(values)}."
        )
    return values
