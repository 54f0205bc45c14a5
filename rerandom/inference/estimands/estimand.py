"""The record of an estimand, and what its functions are given."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rerandom.errors import InputError, arg
from rerandom.inference.effect import ArmObservations, Effect, Observations
from rerandom.inference.means import without_effect
from rerandom.inference.options import Options
from rerandom.inference.regression.effect_paths import Scores
from rerandom.inference.sample import Sample
from rerandom.report.page import Block
from rerandom.tables import Table


@dataclass(frozen=True, eq=False)
class OutcomeColumn:
    """An outcome as it stands in the user's table, with what was asked of it."""

    table: Table
    name: str
    options: Options
    auxiliary: Mapping[str, str] = field(default_factory=dict)  # the column that `event`, say, names

    @cached_property
    def values(self) -> np.ndarray:
        values = self.table.numbers(self.name)
        self.refuse(self.name, np.abs(values) > 1e100, "must be finite, and below 1e100", "Correct it.")
        if 0 < np.nanmax(np.abs(values), initial=0.0) < 1e-100:
            raise InputError(
                f"{self.name!r} is too small to work with: all of it is below 1e-100. Rescale it."
            )
        return values

    @property
    def binary(self) -> bool:
        return bool(np.isin(self.values[~np.isnan(self.values)], [0, 1]).all())

    def refuse(self, column: str, wrong: np.ndarray, rule: str, remedy: str) -> None:
        """Name the first of the rows marked `wrong`, if there is one."""
        if wrong.any():
            row = int(wrong.argmax())
            value = self.table.numbers(column)[row]
            raise InputError(f"{column!r} {rule}, but is {value:g} in {self.table.where(row)}. {remedy}")

    def refuse_other_statistics(self, kind: str) -> None:
        if self.options.statistic != "t":
            raise InputError(
                f"{self.name!r} is {kind}, which has a test of its own. Leave out {arg('statistic')}, or "
                "analyse this outcome apart from the others."
            )


@dataclass(frozen=True, kw_only=True)
class Estimand:
    """All that differs between one estimand and another. `registry.ESTIMANDS` lists them."""

    name: str  # the results' `measure`, and a plot's axis
    description: str
    effect: Callable[[Sample], Effect]
    joint_scores: Callable[[Sample], np.ndarray | Scores] = without_effect  # for testing all arms at once

    # The first in the registry that has the scale asked for, and applies, is the one estimated.
    scales: tuple[str, ...]
    applies: Callable[[OutcomeColumn], bool] = lambda column: True
    needs: str = ""  # what it applies to, in words, if its scale has no other use
    columns: tuple[str, ...] = ()  # the options that name auxiliary columns of the outcome
    supplementary: bool = False  # those columns serve every outcome, which keeps its usual estimand too
    settings: tuple[str, ...] = ()  # other options that only some estimands take
    read: Callable[[OutcomeColumn], Observations] = lambda column: Observations(column.values)  # and check

    ratio: bool = False  # no effect is 1, and plots are on a log scale
    probability: bool = False  # no effect is a half
    unitless: bool = False  # so that several outcomes can share an axis; every ratio is
    average: bool = False  # an average of effects, for which the test is valid in large samples
    difference_in_means: bool = False  # which Li, Ding and Rubin's interval is for
    inverts_test: bool = True  # the interval holds what the randomization test does not reject
    sharp_margin: bool = True  # an effect other than none could be the same for every unit

    mixed_groups: bool = True  # its variance allows for a cluster that holds several treatments
    over_periods: bool = False  # the fits over periods, and the tests at two levels, can give it
    with_dropout: bool = False  # the mixed model can
    outcome_kind: str = "a number"
    scores: str = ""  # what is tested, if not the outcome itself
    effect_on: str = "everyone's outcome"  # what a null other than no effect changes
    unadjusted: str = ""  # the method without covariates, if it is no comparison of means
    strata_role: str = "within strata"
    exact_interval: str = ""  # for what the interval is exact, if for anything
    asymptotic: str = ""  # what else holds only in large samples
    in_r: str = ""  # R's call for the unadjusted estimate; `other` is the auxiliary column

    by_arm: Callable[[ArmObservations], Mapping[str, float]] = lambda seen: {"mean": seen.values.mean()}
    by_arm_note: str = ""
    # Further tables and figures for the report, from the outcome's name and each arm's observations.
    exhibits: Callable[[str, Mapping[str, ArmObservations]], Iterable[Block]] = lambda name, arms: ()

    @property
    def sign(self) -> str:
        """What stands between the arms in a contrast's label."""
        return "/" if self.ratio else ">" if self.probability else "-"
