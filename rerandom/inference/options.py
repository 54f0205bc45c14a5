"""The options of an analysis, for `Allocation.analyze`, `estimate` and the command line alike.

To add one, give it a field and a line of the docstring in `Options`, and its type in `Keywords`.
"""

import inspect
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, TypeVar, Unpack, cast

import numpy as np

from rerandom.errors import InputError, arg, suggestion
from rerandom.inference.estimators import ESTIMATORS
from rerandom.tables import Reading

Names = str | Sequence[str] | None
PerOutcome = str | Mapping[str, str] | None  # a column; among several outcomes, {outcome: column}
OwnStatistic = Callable[[np.ndarray, np.ndarray], float]
Alternative = Literal["two-sided", "greater", "less"]
_Function = TypeVar("_Function", bound=Callable[..., object])


@dataclass(frozen=True, kw_only=True)
class Options:
    """
    outcome: A column or several, of numbers, true/false, yes/no or ordered categories.
    event: Makes the outcome a time: the column with 1 for an event and 0 for censoring. Among several
        outcomes, ``{time: event}``.
    censored: In place of `event`, a column with 0 for an event and 1 or more for censoring, as CDISC's CNSR.
    exposure: Makes the outcome a count, compared by rates: the column with each row's time at risk. Among
        several outcomes, ``{count: exposure}``.
    received: The column with 1 for those who received the treatment. Each outcome then gets a second row,
        with the effect on compliers.
    index: Further outcomes, each the mean of several columns' standard scores, as in
        ``{"wellbeing": ["income", "health", "-stress"]}``. A minus sign reverses a column.
    time: In a table with a row for each person in each round, the column that names the round. Each round
        gets an effect, and so does their average.
    covariates: Columns measured before randomization, to adjust for. Default: the design's, if there is one.
    subgroups: A baseline column or several. Each value gets rows of its own, and each column a test of
        interaction.
    reference: The arm that the others are compared with. Default: the design's first; without a design, the
        one called 0, false, no, control or placebo, or failing that the first, with a notice.
    contrasts: ``"all-pairs"``, or names and the arms' weights, which must add up to 0, as in
        ``{"any dose": {"low": 0.5, "high": 0.5, "placebo": -1}}``. Default: each arm against the reference,
        or a factorial trial's main effects and interactions.
    average: In a cluster trial, whether ``"individuals"`` or ``"clusters"`` count equally.
    weights: A column of survey weights, such as how many people each row stands for.
    estimator: ``"lin"``, ``"ancova"``, ``"difference-in-means"``, ``"hajek"`` or
        ``"horvitz-thompson"``. Short of units, each of the first two steps down, with a notice.
    statistic: ``"t"``, ``"rank"``, or with a design a function of two arrays: the outcomes under the null,
        and whether each is treated. A function gives only the p-value, and is not told of any weights.
    scale: ``"ratio"`` for a ratio of risks, rates or means; ``"odds-ratio"``; ``"probability"`` for that of a
        higher outcome; ``"mean"`` for the mean of ordered categories' codes; and for a time to an event,
        ``"rmst"`` (the restricted mean) or ``"stratified-hazard-ratio"``.
    horizon: The time up to which the restricted mean counts.
    alternative: ``"greater"`` or ``"less"`` than the null, for a one-sided test and interval.
    null: The effect to test against, such as a non-inferiority margin. Default: no effect.
    confidence: The level of the intervals.
    reading: ``sheet``, ``decimal``, ``missing`` and the rest, as for `Experiment`.
    """

    outcome: Names = None
    event: PerOutcome = None
    censored: PerOutcome = None
    exposure: PerOutcome = None
    received: str | None = None
    index: Mapping[str, Sequence[str]] | None = None
    time: str | None = None
    covariates: Names = None
    subgroups: Names = None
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
        check_choice("estimator", self.estimator, tuple(ESTIMATORS))
        check_choice("average", self.average, ("individuals", "clusters"))
        check_choice("alternative", self.alternative, ("two-sided", "greater", "less"))
        if not callable(self.statistic):
            check_choice("statistic", self.statistic, ("t", "rank"))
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
    censored: PerOutcome
    exposure: PerOutcome
    received: str | None
    index: Mapping[str, Sequence[str]] | None
    time: str | None
    covariates: Names
    subgroups: Names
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
    """Spell out a function's ``**keywords`` in its signature, and after the arguments in its docstring."""
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    shared = [
        inspect.Parameter(each.name, rest.KEYWORD_ONLY, default=each.default, annotation=each.type)
        for each in fields(Options)
    ]
    reading = rest.replace(name="reading", annotation=Unpack[Reading])
    function.__signature__ = signature.replace(parameters=[*own, *shared, reading])  # type: ignore[attr-defined]
    before, heading, after = inspect.cleandoc(function.__doc__ or "").partition("\n\nReturns:")
    described = "".join(f"\n    {line}" for line in inspect.cleandoc(Options.__doc__ or "").splitlines())
    function.__doc__ = before + described + heading + after
    return function


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"There is no {name} {value!r}. {suggestion(value, choices)}")


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
