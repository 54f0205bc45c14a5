"""The `factors` argument: a factorial trial, with an arm for each combination of the factors' levels."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import replace

import numpy as np

from rerandom.errors import InputError, arg, listing, suggestion
from rerandom.model import capacity
from rerandom.model.arms import with_arms
from rerandom.model.trial import Factor, Trial

Factors = Sequence[str] | Mapping[str, Sequence[str]]
NO_YES = ("no", "yes")
_LEVELS = arg(
    "factors", {"diet": ["no", "yes"], "dose": ["none", "low", "high"]}, "diet=no/yes,dose=none/low/high"
)
_EXAMPLE = f"as in {arg('factors', ['diet', 'exercise'])} or {_LEVELS}"


def with_factors(trial: Trial, factors: Factors, *, arms_given: bool = False) -> Trial:
    """The arms are equally large."""
    if arms_given:
        raise InputError(
            f"A factorial trial's arms are the combinations of its factors. Leave out {arg('arms')}."
        )
    if trial.probability is not None:
        raise InputError(
            f"{arg('probability')} is for two arms, so it cannot go with {arg('factors')}. Leave one out."
        )
    names = _names(factors, arg("factors"))
    levels = factors.values() if isinstance(factors, Mapping) else [NO_YES] * len(names)
    checked = tuple(
        Factor(name, _names(each, f"The levels of {name!r} in {arg('factors')}"))
        for name, each in zip(names, levels, strict=True)
    )
    if clash := [name for name in names if name.casefold() in ("arm", trial.id_name.casefold())]:
        raise InputError(f"The allocation has a column {clash[0]!r} already. Give that factor another name.")
    return replace(with_arms(trial, arm_names(checked)), factors=checked)


def with_two_levels(trial: Trial, within: Sequence[str], factors: Factors | None, arms_given: bool) -> Trial:
    """The rows become the units. The factors that are not `within` go to whole clusters."""
    if trial.clusters is None or factors is None:
        raise InputError(
            f"{arg('within')} says which of the {arg('factors')} are assigned inside each {arg('cluster')}. "
            f"Give both. To assign every treatment inside groups, name the groups as {arg('strata')}."
        )
    trial = replace(trial, clusters=None, split_clusters=trial.clusters)
    trial = with_factors(trial, factors, arms_given=arms_given)
    names = [each.name for each in trial.factors]
    if unknown := [name for name in within if name not in names]:
        raise InputError(
            f"{arg('within')} names {unknown[0]!r}, which is no factor. {suggestion(unknown[0], names)}"
        )
    if set(within) == set(names):
        raise InputError(
            f"{arg('within')} names every factor, so nothing goes to whole clusters. Leave it out, and name "
            f"the clusters as {arg('strata')}."
        )
    trial = replace(trial, factors=tuple(replace(each, within=each.name in within) for each in trial.factors))
    if levels_of(trial)[0].n_units == trial.n_rows:
        raise InputError(
            f"Each cluster has one row, but {arg('within')} needs a row for each of its members."
        )
    return trial


def levels_of(trial: Trial) -> tuple[Trial, Trial]:
    """A trial with two levels as two trials: one of the clusters, and one that has them as its strata."""
    plain, clusters = replace(trial, split_clusters=None, factors=(), notices=()), trial.split_clusters
    whole, within = (arm_names([each for each in trial.factors if each.within == flag]) for flag in (0, 1))
    return with_arms(replace(plain, clusters=clusters), whole), with_arms(
        replace(plain, strata=clusters), within
    )


def arms_by_level(factors: Sequence[Factor]) -> np.ndarray:
    """The trial's arms, with a row for each arm of the clusters and a column for each arm within them."""
    inside = np.array([each.within for each in factors])
    levels, width = np.array(arm_levels(factors)).T, math.prod(len(e.levels) for e in factors if e.within)
    return np.lexsort([*levels[inside], *levels[~inside]]).reshape(-1, width).astype(np.uint8)


def _names(given: object, what: str) -> tuple[str, ...]:
    listed = isinstance(given, Iterable) and not isinstance(given, str | bytes | Set)
    names = tuple(str(name).strip() for name in given) if listed else ()  # type: ignore[attr-defined]
    if len(names) < 2:
        raise InputError(f"{what} must be a list of two or more, {_EXAMPLE}.")
    if not all(names) or len({name.casefold() for name in names}) < len(names):
        raise InputError(f"{what} must each have a name of their own, but they are {listing(names)}.")
    return names


def arm_levels(factors: Sequence[Factor]) -> list[tuple[int, ...]]:
    """Each arm's level of each factor, as positions. The first factor changes fastest."""
    count = math.prod(len(each.levels) for each in factors)
    capacity.check_limit(count, capacity.MOST_ARMS, "Combinations of the factors", "Use fewer factors.")
    backwards = itertools.product(*(range(len(each.levels)) for each in reversed(factors)))
    return [levels[::-1] for levels in backwards]


def arm_names(factors: Sequence[Factor]) -> tuple[str, ...]:
    """Such as "control", "diet", "exercise" and "diet + exercise"."""

    def name(levels: tuple[int, ...]) -> str:
        parts = (
            each.name if each.levels == NO_YES else f"{each.name} {each.levels[level]}"
            for each, level in zip(factors, levels, strict=True)
            if level or each.levels != NO_YES
        )
        return " + ".join(parts) or "control"

    return tuple(map(name, arm_levels(factors)))
