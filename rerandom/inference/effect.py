"""What is asked of a comparison between an arm and the reference, and what comes back."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from rerandom.inference.options import Options
from rerandom.inference.randomization.p_values import UPPER, Tails, every_p_value

Interval = tuple[float, float]


@dataclass(frozen=True)
class Hypothesis:
    null: float
    ratio: bool = False
    alternative: str = "two-sided"
    confidence: float = 0.95
    probability: bool = False  # the effect is one, and none is a half

    @property
    def no_effect(self) -> float:
        return 0.5 if self.probability else float(self.ratio)

    @property
    def alpha(self) -> float:
        return round(1 - self.confidence, 15)

    @property
    def tail(self) -> float:
        return self.alpha / 2 if self.alternative == "two-sided" else self.alpha

    @property
    def everything(self) -> Interval:
        return (0.0, 1.0) if self.probability else (0.0 if self.ratio else -np.inf, np.inf)

    def sided(self, low: float, high: float) -> Interval:
        """The interval, open on the side that a one-sided test never rejects."""
        return (
            self.everything[0] if self.alternative == "less" else float(low),
            self.everything[1] if self.alternative == "greater" else float(high),
        )


@dataclass(frozen=True, eq=False)
class Observations:
    """An outcome's values, NaN where missing, and any auxiliary columns that belong to it."""

    values: np.ndarray
    auxiliary: Mapping[str, np.ndarray] = field(default_factory=dict)
    levels: tuple[str, ...] = ()  # the names of 0, 1, 2 and so on, if the values are ordered categories
    rounds: np.ndarray | None = None  # each row's, if the effect is an average over them

    def take(self, rows: np.ndarray) -> "Observations":
        auxiliary = {name: each[rows] for name, each in self.auxiliary.items()}
        rounds = None if self.rounds is None else self.rounds[rows]
        return Observations(self.values[rows], auxiliary, self.levels, rounds)

    @property
    def round_codes(self) -> np.ndarray:
        """From 0, without gaps. Arms are compared within these."""
        rounds = np.zeros(len(self.values)) if self.rounds is None else self.rounds
        return np.unique(rounds, return_inverse=True)[1]


@dataclass(frozen=True, eq=False, kw_only=True)
class ArmObservations(Observations):
    """One arm's observations, with what it takes to describe them."""

    weights: np.ndarray  # each row's own, over its chance of this arm
    groups: np.ndarray
    options: Options

    @property
    def simple(self) -> bool:
        return is_simple(self.groups, self.weights)


def is_simple(groups: np.ndarray, weights: np.ndarray) -> bool:
    """Whether the rows are independent and count equally, as textbook formulas take them to."""
    return len(np.unique(groups)) == len(groups) and bool(np.ptp(weights) <= 1e-9 * weights.max())


@dataclass(frozen=True, eq=False)
class Distribution:
    """A test statistic under every allocation of the design, if the null holds."""

    values: np.ndarray  # may hold ±∞, where an allocation fits the outcomes perfectly
    probabilities: np.ndarray
    position: int
    p_values: np.ndarray  # what each allocation would get

    @classmethod
    def of(
        cls, values: np.ndarray, probabilities: np.ndarray, position: int, tails: Tails = UPPER
    ) -> "Distribution":
        return cls(values, probabilities, position, every_p_value(values, probabilities, tails))

    @property
    def observed(self) -> float:
        return float(self.values[self.position])

    @property
    def p_value(self) -> float:
        return float(self.p_values[self.position])


@dataclass(frozen=True, eq=False)
class Effect:
    """Without a design there is no `distribution`, and the large-sample results stand alone."""

    estimate: float
    std_error: float
    df: float
    large_sample_interval: Interval
    large_sample_p_value: float
    interval: Interval
    distribution: Distribution | None = None
    joint_p_value: float | None = None  # for all the arms together, where there are more than two
    notes: tuple[str, ...] = ()
    exact: bool = True  # given a distribution, and a null that could hold for every unit
    by_score_test: bool = False  # the interval comes from counts of events, and not from the standard error
    sparse: bool = False  # an arm has too few events for its variance to be estimated
    extra_columns: Mapping[str, object] = field(default_factory=dict)  # of the results, beyond the usual
    method: str = ""  # in words, if the estimate does not come from the regression
    from_counts: bool = False  # the estimate is adjusted for nothing, whatever was asked
    detail: str = ""  # the chief of those, as a phrase

    @property
    def p_value(self) -> float:
        return self.large_sample_p_value if self.distribution is None else self.distribution.p_value
