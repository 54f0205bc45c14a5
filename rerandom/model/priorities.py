"""The arguments that say what matters in balance, checked against the trial's covariates."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from rerandom.errors import InputError, arg, is_real, listing, suggestion
from rerandom.model.trial import Covariate, Priorities, Trial

Squares = bool | str | Sequence[str]
Interactions = bool | Sequence[tuple[str, str]]


def with_priorities(
    trial: Trial,
    weights: Mapping[str, float] | None,
    limits: Mapping[str, float] | None,
    squares: Squares,
    interactions: Interactions,
    cluster_size: str | None = None,
) -> Trial:
    priorities = Priorities(
        by_covariate(trial, weights, "weights"),
        by_covariate(trial, limits, "limits"),
        _squares(trial, squares),
        _interactions(trial, interactions),
        None if cluster_size is None else _cluster_size(trial, cluster_size),
    )
    return replace(trial, priorities=priorities)


def _find(trial: Trial, name: object, argument: str) -> Covariate:
    exact = [each for each in trial.covariates if each.name == name]
    loose = [each for each in trial.covariates if each.name.casefold() == str(name).strip().casefold()]
    if not exact and len(loose) != 1:
        choices = suggestion(name, (each.name for each in trial.covariates)) if trial.covariates else ""
        raise InputError(
            f"{arg(argument)} names {name!r}, which is not among the covariates. {choices}".strip()
        )
    return (exact or loose)[0]


def by_covariate(trial: Trial, amounts: Mapping[str, float] | None, argument: str) -> dict[str, float]:
    if amounts is None:
        return {}
    if not isinstance(amounts, Mapping):
        raise InputError(
            f"{arg(argument)} must map covariates to numbers, such as {{'age': 2}}, not {amounts!r}."
        )
    checked: dict[str, float] = {}
    for name, amount in amounts.items():
        if not is_real(amount) or not 0 <= float(amount) < math.inf:
            raise InputError(
                f"{arg(argument)} gives {name!r} the value {amount!r}. Give a number of 0 or more."
            )
        covariate = _find(trial, name, argument)
        if covariate.name in checked:
            raise InputError(f"{arg(argument)} names {covariate.name!r} twice. Keep one.")
        checked[covariate.name] = float(amount)
    return checked


def _cluster_size(trial: Trial, name: str) -> str:
    sizes = _find(trial, name, "cluster_size")
    if trial.n_units < trial.n_rows:
        raise InputError(
            f"{arg('cluster_size')} is for a table with one row for each cluster. This one lists the "
            "clusters' members, whose means are balanced already. Leave it out."
        )
    if (wrong := ~(sizes.values > 0) | (sizes.kind != "numeric")).any():
        raise InputError(
            f"The cluster size {sizes.name!r} must be a number above 0, and is not for "
            f"{listing(trial.ids[wrong])}. Correct the table: an estimate will do."
        )
    return sizes.name


def _has_spread(covariate: Covariate) -> bool:
    """Whether its square adds anything: a two-valued column's spread follows from its mean."""
    observed = covariate.values[~np.isnan(covariate.values)]
    return covariate.kind != "categorical" and len(np.unique(observed)) > 2


def _squares(trial: Trial, squares: Squares) -> tuple[str, ...]:
    if not isinstance(squares, Iterable):
        return tuple(each.name for each in trial.covariates if squares and _has_spread(each))
    named = [_find(trial, name, "squares") for name in ([squares] if isinstance(squares, str) else squares)]
    for covariate in named:
        if covariate.kind == "categorical":
            raise InputError(
                f"{arg('squares')} names {covariate.name!r}, which is categorical. Leave it out."
            )
    return tuple(dict.fromkeys(each.name for each in named))


def _interactions(trial: Trial, interactions: Interactions) -> tuple[tuple[str, str], ...]:
    if not isinstance(interactions, Iterable):
        return tuple(itertools.combinations([each.name for each in trial.covariates if interactions], 2))
    pairs = []
    for pair in interactions:
        if isinstance(pair, str) or not isinstance(pair, Sequence) or len(pair) != 2:
            raise InputError(
                f"{arg('interactions')} must be True, or pairs such as [('age', 'sex')], not "
                f"{interactions!r}."
            )
        pairs.append((_find(trial, pair[0], "interactions").name, _find(trial, pair[1], "interactions").name))
    return tuple(dict.fromkeys(pairs))
