"""Effects on a yes or no: as on any mean where events are many, and by the score test where they are few.

A mean's interval supposes that every outcome could move by the same amount, and takes its variance from the
events seen. With few events neither will do: an arm without any would seem to be known without error.

The statistic is Miettinen and Nurminen's (1985). Referred to the normal distribution it can reject four times
too often in one tail, so its tail is summed over the binomial tables instead, at the risks that best fit the
hypothesis (Storer and Kim 1990; Lloyd 2008).
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import scipy

from rerandom.inference.contrasts import decided_by_test, score_test
from rerandom.inference.effect import Effect, Hypothesis, Interval, is_simple
from rerandom.inference.large_sample import TReference
from rerandom.inference.means import arm_means, mean_effect
from rerandom.inference.sample import Sample

FEW = 10  # with the event, or without it, on either side of the contrast
_TOO_FEW_TO_GAIN = 5  # below this the regression's variance cannot be trusted to show what covariates gain
# An estimate's skewness of γ adds about 0.085 γ to one tail of a 95% interval (Edgeworth's expansion). A
# ratio's interval is Fieller's, which makes up for part of that.
_MOST_SKEWNESS, _MOST_SKEWNESS_OF_RATIO = 0.05, 0.1
_LEAST_DESIGN_EFFECT = 0.25  # or a perfect fit to a few events would pass for certainty
_MOST_COUNTS = 150  # of an arm's events that are summed over; beyond this they are taken at even steps
_LARGEST_LOG_RATIO = 30.0


@dataclass(frozen=True, eq=False)
class TwoRisks:
    """The reference's risk and then the treated's, each from a number of independent people."""

    risks: np.ndarray
    sizes: np.ndarray
    ratio: bool

    def tail(self, effect: float, side: int) -> float:
        """The p-value of `effect`, against a greater one if `side` is 1, or a lesser one if it is −1."""
        if not self.ratio and abs(effect) >= 1:
            return float(side * effect > 0)
        fitted = self._fitted(self.risks[0], self.risks[1], effect)
        (first, first_chances), (second, second_chances) = map(_outcomes, self.risks, self.sizes, fitted)
        observed = side * self._statistic(self.risks[0], self.risks[1], effect)
        reached = side * self._statistic(first[:, None], second, effect) >= observed - 1e-7 * abs(observed)
        return min(1.0, float(first_chances @ reached @ second_chances))

    def interval(self, hypothesis: Hypothesis) -> Interval:
        return hypothesis.sided(self._end(hypothesis.tail, 1), self._end(hypothesis.tail, -1))

    def _end(self, level: float, side: int) -> float:
        """The last effect that is not rejected, found by halving: the p-value has small jumps."""
        natural = np.exp if self.ratio else float
        accepted = side * (_LARGEST_LOG_RATIO if self.ratio else 1 - 1e-12)
        rejected = -accepted
        if self.tail(natural(rejected), side) > level:
            return natural(-side * np.inf) if self.ratio else -side
        for _ in range(32):
            middle = (accepted + rejected) / 2
            if self.tail(natural(middle), side) > level:
                accepted = middle
            else:
                rejected = middle
        return natural(accepted)

    def _statistic(self, first: np.ndarray, second: np.ndarray, effect: float) -> np.ndarray:
        (base, other), factor = self._fitted(first, second, effect), effect if self.ratio else 1.0
        variance = factor**2 * base * (1 - base) / self.sizes[0] + other * (1 - other) / self.sizes[1]
        excess = second - factor * first - effect * (not self.ratio)
        return excess * (np.abs(excess) > 1e-15 * (first * factor + second)) / np.sqrt(variance.clip(1e-200))

    def _fitted(self, first: np.ndarray, second: np.ndarray, effect: float) -> tuple[np.ndarray, np.ndarray]:
        """The likeliest risks that have this effect, by Farrington and Manning's (1990) formulas."""
        share = self.sizes[0] / self.sizes[1]
        events = second + share * first
        if self.ratio:
            middle = effect * (1 + share * first) + share + second
            base = 2 * events / (middle + np.sqrt((middle**2 - 4 * (1 + share) * effect * events).clip(0)))
            return base.clip(0, 1), (base * effect).clip(0, 1)
        # The root of x³ − 3 b x² + c x − d.
        b = (1 + share + events + effect * (share + 2)) / (3 * (1 + share))
        c = (effect**2 + effect * (2 * second + share + 1) + events) / (1 + share)
        d = second * effect * (1 + effect) / (1 + share)
        radius = np.sqrt((b**2 - c / 3).clip(1e-100))
        angle = np.arccos(((b * c / 2 - b**3 - d / 2) / radius**3).clip(-1, 1))
        other = b + 2 * radius * np.cos((np.pi + angle) / 3)
        return (other - effect).clip(0, 1), other.clip(0, 1)


def _outcomes(observed: float, size: int, risk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shares with the event that an arm could well show at this risk, and their chances."""
    reach, events = 7 * np.sqrt(size * risk * (1 - risk)) + 8, round(observed * size)
    step = int(np.ceil(2 * reach / _MOST_COUNTS))
    low, high = max(0, int(size * risk - reach)), min(size, int(size * risk + reach))
    counts, special = np.arange(low + (events - low) % step, high + 1, step), scipy.special
    logs = special.xlogy(counts, risk) + special.xlog1py(size - counts, -risk)
    logs -= special.gammaln(counts + 1) + special.gammaln(size - counts + 1)
    chances = np.exp(logs - logs.max())
    return counts / size, chances / chances.sum()


def risk_effect(sample: Sample) -> Effect:
    if not sample.possible:
        return mean_effect(sample)
    y, hypothesis = sample.observations.values, sample.hypothesis
    fewest, counted = fewest_events(sample), _counted(sample)
    allowed = _MOST_SKEWNESS_OF_RATIO if hypothesis.ratio else _MOST_SKEWNESS
    if fewest >= FEW and abs(_skewness(counted)) <= allowed:
        return mean_effect(sample)

    exact = score_test(against_no_effect(sample), y).effect(*_estimate(sample, counted))
    risks = _effective(sample, counted, exact.df, fewest)
    notes = [_note(sample, fewest)]
    if np.isnan(exact.std_error):
        notes.append("An arm has no events, or no adjusted risk above 0, so the ratio has no standard error.")
    elif exact.std_error == 0:
        notes.append("The standard error is 0, as the outcome is constant in each arm. Go by the interval.")
    exact = replace(exact, notes=tuple(notes), by_score_test=True, sparse=fewest < _TOO_FEW_TO_GAIN)
    return with_interval(exact, risks, hypothesis)


class MarginTest(Protocol):
    """A test of any effect, as `TwoRisks` is."""

    def tail(self, effect: float, side: int) -> float: ...
    def interval(self, hypothesis: Hypothesis) -> Interval: ...


def with_interval(exact: Effect, test: MarginTest, hypothesis: Hypothesis) -> Effect:
    """An effect that was tested against none, with the interval and other p-values from a test of its own."""
    low, high = test.interval(hypothesis)
    interval = float(np.fmin(low, exact.estimate)), float(np.fmax(high, exact.estimate))
    tails = {side: test.tail(hypothesis.null, side) for side in (1, -1)}
    effect = replace(
        exact,
        interval=interval,
        large_sample_interval=interval,
        large_sample_p_value=_p_value(tails, interval, hypothesis),
    )
    return effect if exact.distribution is None else _with_exact_test(effect, tails, hypothesis)


def fewest_events(sample: Sample) -> float:
    """With the event, or without it, on either side of the contrast."""
    y, sides = sample.observations.values, (sample.untreated, sample.treated)
    return min(min(y[side].sum(), (1 - y[side]).sum()) for side in sides)


def against_no_effect(sample: Sample) -> Sample:
    return replace(sample, hypothesis=replace(sample.hypothesis, null=sample.hypothesis.no_effect))


def unadjusted_risks(sample: Sample, df: float) -> tuple[np.ndarray, np.ndarray]:
    """Each side's risk, and as many independent people as it is worth."""
    counted = replace(_counted(sample), ratio=False)
    return counted.risks, _effective(sample, counted, df, fewest=0).sizes


def _counted(sample: Sample) -> TwoRisks:
    """Each side's weighted risk, and Kish's effective size."""
    weights = sample.weights / np.bincount(sample.arms, sample.weights)[sample.arms]
    shares = np.maximum(0, [[-1], [1]] * sample.contrast[sample.arms]) * weights
    risks = (shares @ sample.observations.values).round(14)
    return TwoRisks(risks, 1 / (shares**2).sum(axis=1), sample.hypothesis.ratio)


def _slopes(risks: TwoRisks) -> np.ndarray:
    """In proportion to how the effect moves with each risk."""
    return np.array([-1.0, 1.0]) * (risks.risks[::-1] if risks.ratio and risks.risks.all() else 1.0)


def _variance(risks: TwoRisks) -> float:
    return float(_slopes(risks) ** 2 @ (risks.risks * (1 - risks.risks) / risks.sizes))


def _skewness(risks: TwoRisks) -> float:
    p = risks.risks
    return float(_slopes(risks) ** 3 @ (p * (1 - p) * (1 - 2 * p) / risks.sizes**2)) / _variance(risks) ** 1.5


def _estimate(sample: Sample, counted: TwoRisks) -> tuple[float, float]:
    """With its standard error, as for any mean. A ratio that adjustment leaves undefined is unadjusted."""
    y = sample.observations.values
    if not counted.ratio:
        own = sample.fit(y)
        return float(own.estimate()[0, 0]), float(own.std_error()[0, 0])
    means, covariance = arm_means(sample, y)
    if not counted.risks.all() or means.min() <= 1e-11:
        base, other = counted.risks.tolist()
        return other / base if base else np.inf if other else np.nan, np.nan
    slopes = np.array([-means[1] / means[0], 1.0]) / means[0]
    return float(means[1] / means[0]), float(np.sqrt(max(0.0, slopes @ covariance @ slopes)))


def _effective(sample: Sample, counted: TwoRisks, df: float, fewest: float) -> TwoRisks:
    """As many independent people as would give the regression's variance (Korn and Graubard 1998)."""
    (means, covariance), adjustment = arm_means(sample, sample.observations.values), sample.adjustment
    adjusted = adjustment.adjusted or adjustment.strata.any()
    gains = adjusted and fewest >= _TOO_FEW_TO_GAIN and means.min() > 0 and means.max() < 1
    risks, design_effect = replace(counted, risks=means) if gains else counted, 1.0
    simple = is_simple(sample.groups[sample.compared], sample.weights[sample.compared])
    if (gains or not simple) and _variance(risks) > 0 and df > 0:
        widening = TReference(df).widening(sample.hypothesis)
        design_effect = _slopes(risks) @ covariance @ _slopes(risks) / _variance(risks) * widening**2
    least = _LEAST_DESIGN_EFFECT if gains else 1.0
    sizes = np.rint(risks.sizes / max(design_effect, least)).clip(1).astype(np.int64)
    return TwoRisks(risks.risks if gains else np.rint(risks.risks * sizes) / sizes, sizes, risks.ratio)


def _p_value(tails: dict[int, float], interval: Interval, hypothesis: Hypothesis) -> float:
    """From the one-sided ones. Their small jumps must not set it at odds with the interval."""
    sided = {"greater": tails[1], "less": tails[-1], "two-sided": min(1.0, 2 * min(tails.values()))}
    if interval[0] < hypothesis.null < interval[1]:
        return max(sided[hypothesis.alternative], hypothesis.alpha * (1 + 1e-9))
    return min(sided[hypothesis.alternative], hypothesis.alpha)


def _with_exact_test(effect: Effect, tails: dict[int, float], hypothesis: Hypothesis) -> Effect:
    """Let the randomization test decide on no effect, and so on the effect's sign."""
    assert effect.distribution is not None
    none = hypothesis.no_effect
    side = {"greater": 1, "less": -1}.get(
        hypothesis.alternative, 1 if effect.distribution.observed > 0 else -1
    )
    exact = {side: effect.p_value * hypothesis.tail / hypothesis.alpha, -side: 1.0}
    decided = decided_by_test(effect, hypothesis, side)
    if hypothesis.null == none:
        return decided
    tails = {s: (min if s * (none - hypothesis.null) > 0 else max)(tails[s], exact[s]) for s in tails}
    p_value = _p_value(tails, decided.interval, hypothesis)
    return replace(effect, interval=decided.interval, distribution=None, large_sample_p_value=p_value)


def _note(sample: Sample, fewest: float) -> str:
    why = (
        "Few people have the event, or few lack it"
        if fewest < FEW
        else "The estimate is skewed at these risks"
    )
    note = f"{why}, so the interval comes from a score test."
    if fewest < _TOO_FEW_TO_GAIN and sample.adjustment.adjusted:
        note += f" With fewer than {_TOO_FEW_TO_GAIN} in an arm, it gains nothing from the covariates."
    if sample.adjustment.study.designed and sample.hypothesis.null == sample.hypothesis.no_effect:
        note += " The p-value is still the randomization test's."
    else:
        note += " The p-value is the score test's too."
    return note + about_clusters(sample) if fewest < FEW else note


def about_clusters(sample: Sample) -> str:
    note = " So few events say little about how alike a cluster's members are, so it may be too narrow."
    return note if np.bincount(sample.groups).max() > 1 else ""


def as_sparse(effect: Effect, sample: Sample, note: str) -> Effect:
    """For an effect whose interval is to come from counts."""
    return replace(effect, notes=(note + about_clusters(sample),), by_score_test=True, sparse=True)
