"""What an analysis found: a row for each comparison, and the p-values that allow for them all."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from rerandom.analysis.computing.attrition import Attrition, attrition_of
from rerandom.analysis.computing.dropout import DropoutModel
from rerandom.analysis.reading.contrasts import Contrast
from rerandom.analysis.reading.request import AnalysisRequest, Outcome
from rerandom.inference.effect import ArmObservations, Effect, Interval
from rerandom.inference.estimators import Estimator
from rerandom.inference.icc import Icc
from rerandom.inference.interaction import Interaction
from rerandom.inference.randomization.p_values import benjamini_hochberg, holm, sharpened, westfall_young
from rerandom.model.plan import Draw

EVERYONE = "all"


@dataclass(frozen=True, eq=False, kw_only=True)
class Row:
    """One contrast, of one outcome in one subgroup. `effect` holds the randomization distribution."""

    outcome: Outcome
    subgroup: str
    comparison: Contrast
    estimator: Estimator  # after any step down
    variance: str
    stratified: bool
    adjusted_for: tuple[str, ...]  # the covariates that vary here
    n: int  # rows with an outcome, in the arms compared
    n_missing: int
    n_units: int
    effect: Effect
    notes: tuple[str, ...]
    weighted: bool = False
    few_clusters: bool = False
    by_size: bool = False
    by_balance: bool = False  # it adjusts for the squares, products or clusters' totals that were balanced
    icc: Icc = field(default_factory=Icc)
    li_ding_rubin: tuple[float, Interval] | None = None
    sharp_only: bool = False  # the randomization test is not valid for an average effect
    interaction: Interaction | None = None
    modelled: bool = False  # the missing outcomes are, by `dropout`
    moderator: str = ""  # if the row is the slope of the effect in one

    @property
    def arm(self) -> str:
        return self.comparison.arm

    @property
    def reference(self) -> str:
        return self.comparison.reference

    @property
    def contrast(self) -> str:
        return self.comparison.label(self.outcome.estimand.sign)


class Planning(NamedTuple):
    status: str  # "planned", "planned by an amendment" or "not planned"
    text: str


@dataclass(frozen=True, eq=False)
class AnalysisResult:
    request: AnalysisRequest
    draw: Draw | None
    rows: tuple[Row, ...]
    notices: tuple[str, ...]
    planning: tuple[Planning, ...] = ()  # of each row, if the trial has a protocol
    models: dict[str, DropoutModel] = field(default_factory=dict)  # with `dropout`, by the outcomes' names
    monitoring: tuple[str, ...] = ()  # how the primary result allows for interim looks, if it does

    @property
    def row_arms(self) -> np.ndarray:
        return self.request.row_arms

    @property
    def randomized(self) -> bool:
        """Whether every row has a randomization test."""
        return all(row.effect.distribution is not None for row in self.rows)

    @property
    def adjustment_name(self) -> str:
        return "Westfall–Young" if self.randomized else "Holm"

    @cached_property
    def adjusted_p_values(self) -> np.ndarray:
        """P-values that allow for every row of the table."""
        if not self.randomized:
            return self._over_tests(holm)
        every = np.array([row.effect.distribution.p_values for row in self.rows if row.effect.distribution])
        return westfall_young(every, self.request.position, self.request.study.allocations.probabilities)

    @property
    def q_values(self) -> np.ndarray:
        return self._over_tests(benjamini_hochberg)

    @property
    def sharpened_q_values(self) -> np.ndarray:
        """Within each family of outcomes, and NaN outside them."""
        families, found = self.request.families, np.full(len(self.rows), np.nan)
        for family in set(families.values()):
            inside = [families.get(row.outcome.name) == family for row in self.rows]
            found[inside] = replace(self, rows=tuple(compress(self.rows, inside)))._over_tests(sharpened)
        return found

    def _over_tests(self, adjust: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Rows that share a test count once, as an effect on compliers does with that of assignment."""
        keys = [
            (row.outcome.title, row.subgroup, row.comparison, f"{row.effect.p_value:.9g}")
            for row in self.rows
        ]
        tests = {key: row.effect.p_value for key, row in zip(keys, self.rows, strict=True)}
        adjusted = dict(zip(tests, adjust(np.array(list(tests.values()))), strict=True))
        return np.array([adjusted[key] for key in keys])

    @cached_property
    def attrition(self) -> list[Attrition]:
        return list(attrition_of(self.request))

    def by_arm(self, outcome: Outcome) -> dict[str, ArmObservations]:
        """Of those who have the outcome."""
        request, study, found = self.request, self.request.study, {}
        own = request.weighting.of(outcome.present)
        chances = study.row_chances[np.arange(len(self.row_arms)), self.row_arms]
        weights = (1.0 if own is None else own) / np.where(study.known_chances, chances, 1.0)
        for place, arm in enumerate(request.arms):
            rows = outcome.present & (self.row_arms == place)
            seen = vars(outcome.observations.take(rows))
            found[arm] = ArmObservations(
                **seen, weights=weights[rows], groups=study.row_groups[rows], options=request.options
            )
        return found

    def units_by_arm(self, outcome: Outcome) -> np.ndarray:
        """How many have someone with the outcome."""
        return self.request.study.groups_by_arm(self.request.position, outcome.present)
