"""The `factors` argument: a factorial trial, with an arm for each combination of the factors' levels."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import replace

from rerandom.errors import InputError, arg, listing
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
