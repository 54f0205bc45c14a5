"""The options of an analysis, as `Allocation.analyze` and `estimate` take them. `options/` explains each."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, TypeVar, Unpack, cast

import numpy as np

from rerandom.errors import InputError, arg, check_choice, is_real
from rerandom.inference.dropout.assumptions import ASSUMPTIONS
from rerandom.options.analysis import ANALYZE
from rerandom.options.option import only
from rerandom.tables import Reading

Names = str | Sequence[str] | None
PerOutcome = str | Mapping[str, str] | None  # a column; among several outcomes, {outcome: column}
OwnStatistic = Callable[[np.ndarray, np.ndarray], float]
Alternative = Literal["two-sided", "greater", "less"]
_Function = TypeVar("_Function", bound=Callable[..., object])


@dataclass(frozen=True, kw_only=True)
class Options:
    outcome: Names = None
    event: PerOutcome = None
    event_value: object = None
    censored: PerOutcome = None
    start: PerOutcome = None
    exposure: PerOutcome = None
    received: str | None = None
    index: Mapping[str, Sequence[str]] | None = None
    time: str | None = None
    by_duration: bool = False
    baseline: object = None
    dropout: str | None = None
    covariates: Names = None
    subgroups: Names = None
    moderators: Names = None
    families: Mapping[str, Sequence[str]] | None = None
    reference: object = None
    contrasts: str | Mapping[str, Mapping[Any, float]] | None = None
    average: str = "individuals"
    weights: str | None = None
    estimator: str = "lin"
    statistic: str | OwnStatistic = "t"
    scale: str = "difference"
    horizon: float | None = None
    alternative: Alternative = "two-sided"
    null: float | None = None
    confidence: float = 0.95

    def __post_init__(self) -> None:
        for each in only(ANALYZE, "estimator", "average", "alternative", "statistic"):
            if not (each.name == "statistic" and callable(self.statistic)):
                check_choice(each.name, getattr(self, each.name), tuple(each.choices))
        if self.dropout is not None:
            check_choice("dropout", self.dropout, tuple(ASSUMPTIONS))
        if not _is_number(self.confidence) or not 0.5 < self.confidence < 1:
            raise InputError(
                f"{arg('confidence')} must be above 0.5 and below 1, such as 0.95, not {self.confidence!r}."
            )
        if self.null is not None and not _is_number(self.null):
            raise InputError(
                f"{arg('null')} must be a number, the effect to test against, not {self.null!r}."
            )
        if self.horizon is not None and not (_is_number(self.horizon) and self.horizon > 0):
            raise InputError(f"{arg('horizon')} must be a time above 0, not {self.horizon!r}.")


class Keywords(Reading, total=False):
    """`Options` and `Reading` together, for type checkers and editors."""

    outcome: Names
    event: PerOutcome
    event_value: object
    censored: PerOutcome
    start: PerOutcome
    exposure: PerOutcome
    received: str | None
    index: Mapping[str, Sequence[str]] | None
    time: str | None
    by_duration: bool
    baseline: object
    dropout: str | None
    covariates: Names
    subgroups: Names
    moderators: Names
    families: Mapping[str, Sequence[str]] | None
    reference: object
    contrasts: str | Mapping[str, Mapping[Any, float]] | None
    average: str
    weights: str | None
    estimator: str
    statistic: str | OwnStatistic
    scale: str
    horizon: float | None
    alternative: Alternative
    null: float | None
    confidence: float


def split_keywords(keywords: Mapping[str, Any]) -> tuple[Options, Reading]:
    """The analysis's options, and those for reading its table."""
    for name in keywords:
        check_choice("option", name, tuple(Keywords.__annotations__))
    reading = {name: value for name, value in keywords.items() if name in Reading.__annotations__}
    return Options(**{name: keywords[name] for name in keywords.keys() - reading}), cast(Reading, reading)


def shows_options(function: _Function) -> _Function:
    """Spell out a function's ``**keywords`` in its signature."""
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    shared = [
        inspect.Parameter(each.name, rest.KEYWORD_ONLY, default=each.default, annotation=each.type)
        for each in fields(Options)
    ]
    reading = rest.replace(name="reading", annotation=Unpack[Reading])
    function.__signature__ = signature.replace(parameters=[*own, *shared, reading])  # type: ignore[attr-defined]
    return function


def _is_number(value: object) -> bool:
    return is_real(value) and math.isfinite(value)
