"""The power of a number of units, and the number of units that has a given power.

A unit is what is randomized: a cluster, or else a person. Only the tail on the effect's side counts.
statsmodels has the last line of each formula, and the tests compare with it, but it takes a second to import.

The textbook's formulas promise too much with few events or few units. The *corrected* ones approximate the
randomization test that `analyze` runs, and `benchmarks/sample_size.py` holds them against it.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy
from scipy.special import gammaln, nctdtr, ndtr, ndtri, stdtrit

from rerandom.inference.spending import boundaries, crossing_chances, drift_for
from rerandom.model.trial import LEFT_OUT
from rerandom.planning.periods import effect_variance
from rerandom.planning.size.inputs import Inputs

_FEWEST = 2  # units in an arm, for it to have a variance
_SURE = 1 - 1e-12
# Our test's size over the textbook's. Up to the first, the size that a reviewer would work out stands, and
# from the second ours does. With a sudden change, a smaller effect or a higher target could need fewer units.
_TEXTBOOK_STANDS, _OURS_STANDS = 1.11, 1.13


@lru_cache(maxsize=16)
def monitoring(
    spending: str, looks: tuple[float, ...], alpha: float, sides: int, target: float
) -> tuple[list[float], float]:
    """The boundaries, and the factor by which they multiply the sample size."""
    bounds = boundaries(spending, looks, alpha, sides)
    if len(looks) == 1:
        return bounds, 1.0
    return bounds, (drift_for(looks, bounds, target, sides) / (ndtri(target) - ndtri(alpha / sides))) ** 2


@dataclass(frozen=True)
class Formula:
    """Where there are several treatments, it is for the one that is hardest to compare with the first."""

    inputs: Inputs
    corrected: bool = False
    raised: float = 1  # a factor on the size

    @classmethod
    def chosen(cls, inputs: Inputs) -> "Formula":
        """The textbook's, unless clusters follow sequences or our test would fall well short at its size."""
        ours = cls(inputs, corrected=True)
        excess = ours.units / cls(inputs).units
        if excess >= _OURS_STANDS or (inputs.cluster_size and not inputs.is_parallel):
            return ours
        return cls(inputs, raised=np.interp(excess, [_TEXTBOOK_STANDS, _OURS_STANDS], [1, _OURS_STANDS]))

    @property
    def own_power(self) -> float:
        """Of the randomization test, at this formula's size."""
        return Formula(self.inputs, corrected=True).power(self.units_in_ratio)

    @cached_property
    def shares(self) -> np.ndarray:
        return np.array(self.inputs.ratio) / sum(self.inputs.ratio)

    @cached_property
    def risks(self) -> np.ndarray:
        """In the reference arm, and in the other."""
        given = self.inputs
        treated = 1 - (1 - given.risk) ** given.effect if given.kind == "time" else given.risk + given.effect
        return np.clip([given.risk, given.risk + given.take_up * (treated - given.risk)], 0, 1)

    @cached_property
    def _pair(self) -> np.ndarray:
        """The shares of the two arms that are compared. Over periods, the treatments count equally."""
        return np.array([self.shares[0], self.shares[1:].min()] if self.inputs.is_parallel else [0.5, 0.5])

    @cached_property
    def _design_variance(self) -> float:
        """Of the estimate, from one unit in all and an outcome of variance 1 (Eldridge et al. 2006)."""
        given = self.inputs
        people = 1 if given.cluster_size is None else max(1, given.cluster_size * (1 - given.attrition))
        levels = given.icc * (1 + given.cluster_size_cv**2), (1 - given.icc) / people
        cells = given.periods.covariance(given.schedule.n_periods, levels, (given.icc_explained, given.r2))
        if self.corrected and given.kind == "mean":  # the treated differ in whether they take the treatment
            spread = (given.effect / given.sd) ** 2 * given.take_up * (1 - given.take_up) / people
            cells = cells + spread * self._pair[0] / self._pair.sum() * np.eye(len(cells))
        return max(
            effect_variance(*given.periods.terms(given.schedule, treatment), self.shares, cells)
            for treatment in range(1, len(given.schedule.treatments))
        )

    @cached_property
    def _kept(self) -> float:
        """The share of units that have an outcome. A cluster loses people, but stays while it has one."""
        return min(1, (self.inputs.cluster_size or 1) * (1 - self.inputs.attrition))

    @cached_property
    def _spreads(self) -> tuple[float, float]:
        """The estimate's standard deviation from one unit, under the effect and under the null."""
        given, pair = self.inputs, self._pair
        if given.kind == "risk":
            risks = np.array([self.risks, _null_risks(self.risks, pair, given.null)])
            variances = np.average(risks * (1 - risks), axis=1, weights=1 / pair).clip(1e-12)
            if self.is_two_by_two:  # given its margins, and halfway from the null to the effect
                halfway = risks.mean(axis=0)
                variances[:] = 1 / np.average(1 / (halfway * (1 - halfway)), weights=1 / pair)
        elif given.kind == "time" and self.corrected:
            variances = np.full(2, 1 / _informative_events(given, pair / pair.sum()))
        elif given.kind == "time":  # Schoenfeld's information is in proportion to the events
            variances = np.full(2, 1 / np.average(self.risks, weights=pair))
        else:
            variances = np.full(2, given.sd**2)
        effect, null = np.sqrt(variances * self._design_variance)
        return effect, null

    @property
    def many_sequences(self) -> bool:
        return len(self.shares) > 2 and not self.inputs.is_parallel

    @property
    def is_two_by_two(self) -> bool:
        """Whether it is for the exact test of such a table."""
        given = self.inputs
        simple = given.schedule.n_periods == 1 and not (given.cluster_size or given.has_margin)
        return self.corrected and given.kind == "risk" and simple

    @property
    def uses_t(self) -> bool:
        if self.inputs.cluster_size:  # a stepped wedge's usual formula takes the variances as known
            return self.corrected or not self.many_sequences
        return self.inputs.kind == "mean" or (self.corrected and self.inputs.kind == "time")

    def _single_power(self, units: float) -> float:
        given, analysed = self.inputs, units * self._kept
        gap = abs(
            math.log(given.diluted / given.null) if given.kind == "time" else given.diluted - given.null
        )
        (spread, null_spread), level = self._spreads, given.alpha / given.sides
        df = max(analysed * self._pair.sum() - 2, 1)
        if self.corrected:  # p-values go in steps, and the variance is Welch's, from unequal clusters
            level -= min(1 / _allocations(analysed * self.shares), level / 2)
            counts = (analysed * self._pair / (1 + given.cluster_size_cv**2)).clip(1.5)
            df = (1 / counts).sum() ** 2 / (1 / counts**2 / (counts - 1)).sum()
        if self.is_two_by_two and not given.r2:  # the correction for continuity. Covariates break the ties.
            gap -= (1 / self._pair).sum() / analysed / 2
        elif self.corrected and given.kind == "time" and not given.cluster_size:
            gap -= (1 - given.risk) * spread**2 / analysed / 4  # half of it, as rare events' scores are alike
        if self.uses_t:
            shift, critical = min(gap / spread * math.sqrt(analysed), 1e4), -stdtrit(df, level)
            missed = float(nctdtr(df, shift, critical))  # NaN where either tail underflows
            return float(shift > critical) if math.isnan(missed) else 1 - missed
        if given.kind != "risk" or given.cluster_size is not None:
            null_spread = spread
        return float(ndtr((gap * math.sqrt(analysed) + ndtri(level) * null_spread) / spread))

    @property
    def monitoring(self) -> tuple[list[float], float]:
        given = self.inputs
        return monitoring(given.spending, given.looks, given.alpha, given.sides, given.target)

    def stops(self, units: float) -> list[float]:
        """The chance that each look is the one to find the effect."""
        given, (bounds, factor) = self.inputs, self.monitoring
        single = np.clip(self._single_power(units / factor), 1 - _SURE, _SURE)
        drift = math.sqrt(factor) * (ndtri(single) - ndtri(given.alpha / given.sides))
        return crossing_chances(given.looks, bounds, drift, given.sides)

    def power(self, units: float) -> float:
        return sum(self.stops(units))

    @cached_property
    def units(self) -> float:
        """Not rounded."""
        fewest = (1 if self.many_sequences else _FEWEST) / self.shares.min()
        while round(_allocations(_rounded_up(fewest * self.shares))) < self.inputs.sides / self.inputs.alpha:
            fewest += 1  # or no randomization test could be significant
        low = high = fewest / self._kept
        while self._single_power(high) < self.inputs.target:
            low, high = high, 4 * high
        if high > low:
            high = scipy.optimize.brentq(
                lambda units: self._single_power(units) - self.inputs.target, low, high, rtol=1e-11
            )
        return high * self.monitoring[1] * self.raised

    @cached_property
    def units_by_arm(self) -> np.ndarray:
        return _rounded_up(self.units * self.shares)

    @property
    def units_in_ratio(self) -> float:
        """As many of the rounded units as keep the ratio."""
        return float((self.units_by_arm / self.shares).min())

    @cached_property
    def people_in_a_unit(self) -> np.ndarray:
        """For each arm, over all its periods."""
        given = self.inputs
        if given.periods.person_autocorrelation is not None:
            return np.full(len(given.arms), given.cluster_size or 1)
        return (given.cluster_size or 1) * (np.array(given.schedule.table) != LEFT_OUT).sum(axis=1)

    @property
    def people(self) -> float:
        """Not rounded."""
        return float(self.units * self.shares @ self.people_in_a_unit)

    @property
    def people_by_arm(self) -> list[int]:
        return [int(each) for each in _rounded_up(self.units_by_arm * self.people_in_a_unit)]

    @property
    def events(self) -> float:
        """In all the arms, not rounded."""
        risk = self.risks @ [self.shares[0], 1 - self.shares[0]]
        return float(self.people * (1 - self.inputs.attrition) * risk)


def nominal_p_value(bound: float, sides: int) -> float:
    return sides * float(ndtr(-bound))


def _null_risks(risks: np.ndarray, shares: np.ndarray, null: float) -> np.ndarray:
    """The likeliest two risks that differ by `null` (Farrington and Manning 1990)."""

    def score(first: float) -> float:
        fitted = np.array([first, first + null])
        return float(shares @ ((risks - fitted) / (fitted * (1 - fitted))))

    low, high = max(0, -null) + 1e-12, min(1, 1 - null) - 1e-12
    first = low if score(low) <= 0 else high if score(high) >= 0 else scipy.optimize.brentq(score, low, high)
    return np.array([first, first + null])


def _informative_events(given: Inputs, shares: np.ndarray) -> float:
    """For each person. An event counts for less as the arms' shares of the hazard grow uneven.

    Schoenfeld takes those under the null. Halfway to the effect, the log-rank test's variance is that of the
    arcsine transformation. A margin's test is Wald's, whose variance is under the effect.
    """
    ratio, control = given.diluted, 1 - given.risk * np.arange(0.5, 500) / 500  # its survival
    scale = 1.0
    if not given.has_margin:  # beyond these, an arm has nearly all the events, and no more can be gained
        ratio = min(max(ratio, 1 / 50), 50)
        scale = (math.log(ratio) / math.log(given.diluted)) ** 2
    odds = shares[1] / shares[0] * control ** (ratio - 1)  # of being treated, among those at risk
    events = shares[0] * given.risk * (1 + odds * ratio)
    odds *= ratio if given.has_margin else math.sqrt(ratio)
    return max(scale * float(np.mean(events * odds / (1 + odds) ** 2) / shares.prod()), 1e-12)


def _allocations(counts: np.ndarray) -> float:
    counts = counts.clip(max=1000)
    return math.exp(min(gammaln(counts.sum() + 1) - gammaln(counts + 1).sum(), 100))


def _rounded_up(counts: np.ndarray) -> np.ndarray:
    return np.ceil(counts * (1 - 1e-9))
