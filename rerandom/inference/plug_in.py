"""Effects that are no difference in means, such as that between two areas under a curve.

Each is computed afresh for every allocation, and handed to the regression as a *pseudo-outcome*: a row's part
of the effect, plus its influence on it. A difference in means of those is the effect, with the right standard
error, so covariates, strata, clusters and weights enter as for any outcome.

The test of no effect is exact. Its distribution also stands in for that at every other effect, which holds in
large samples, and makes the interval agree with the p-value (Pauly, Asendorf and Konietschke 2016).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rerandom.inference.contrasts import score_test
from rerandom.inference.effect import Distribution, Effect
from rerandom.inference.means import agreeing
from rerandom.inference.randomization.p_values import Tails, extremeness
from rerandom.inference.regression.effect_paths import Scores
from rerandom.inference.sample import Sample
from rerandom.inference.survival.risk_sets import quotient

# From allocations × rows of weights, which are 0 outside one arm: that arm's value (allocations × 1), and
# its derivative by each weight.
ArmSummary = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
# From the contrast, and allocations × rows of arms and of weights: the pseudo-outcomes.
PseudoOutcomes = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Link:
    """The scale on which an estimate is nearly normal, and no effect is 0."""

    of: Callable[[float], float] = float
    inverse: Callable[[float], float] = float
    slope: Callable[[float], float] = lambda effect: 1.0  # of the inverse


IDENTITY = Link()
LOG = Link(np.log, lambda value: np.inf if value > 700 else np.exp(value), lambda ratio: ratio)


def by_arm(summary: ArmSummary) -> PseudoOutcomes:
    """For an effect that compares one number from each arm."""
    return partial(_by_arm, summary)


def over_rounds(summary: ArmSummary, rounds: np.ndarray) -> ArmSummary:
    """The mean of the rounds' own summaries. That of their pooled rows would not count them equally."""
    return partial(_over_rounds, summary, rounds) if rounds.any() else summary


def _over_rounds(
    summary: ArmSummary, rounds: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A row keeps its influence on its own round, since the regression gives each round its share."""
    total, count, influence = *np.zeros((2, len(weights), 1)), np.zeros(weights.shape)
    for rows in rounds == np.arange(rounds.max() + 1)[:, None]:
        (value, derivatives), mass = summary(weights * rows), weights[:, rows].sum(axis=1, keepdims=True)
        total, count = total + value * (mass > 0), count + (mass > 0)
        influence[:, rows] = derivatives[:, rows] * mass
    return quotient(total, count), quotient(influence, weights.sum(axis=1, keepdims=True))


def _by_arm(summary: ArmSummary, contrast: np.ndarray, arms: np.ndarray, weights: np.ndarray) -> np.ndarray:
    pseudo, origin = np.zeros(arms.shape), None
    for arm in np.argsort(contrast, kind="stable"):
        if contrast[arm]:
            own = weights * (arms == arm)
            value, derivatives = summary(own)
            origin = value if origin is None else origin
            pseudo += (arms == arm) * (value - origin + derivatives * own.sum(axis=1, keepdims=True))
    return pseudo


def plug_in_scores(sample: Sample, pseudo: PseudoOutcomes, link: Link = IDENTITY) -> Scores:
    """Only the drawn allocation has the null's effect taken out: the others show none on average."""
    null = link.of(sample.hypothesis.null) * sample.treated
    return partial(_scores, pseudo, sample.contrast, sample.weights_by_arm, sample.arms, null)


def _scores(
    pseudo: PseudoOutcomes,
    contrast: np.ndarray,
    weights: np.ndarray,
    drawn: np.ndarray,
    null: np.ndarray,
    arms: np.ndarray,
) -> np.ndarray:
    found = pseudo(contrast, arms, weights[np.arange(len(weights)), arms])
    return (found - null * (arms == drawn).all(axis=1, keepdims=True))[..., None]


def plug_in_effect(sample: Sample, pseudo: PseudoOutcomes, link: Link = IDENTITY) -> Effect:
    hypothesis, own = sample.hypothesis, pseudo(sample.contrast, sample.arms[None], sample.weights[None])[0]
    test, fit = score_test(sample, plug_in_scores(sample, pseudo, link), own), sample.fit(own)
    centre, error = float(fit.estimate()[0, 0]), float(fit.std_error()[0, 0])
    estimate = float(link.inverse(centre))
    effect = test.effect(estimate, error * link.slope(estimate))
    if not sample.possible:
        return effect

    def interval(above: float, below: float) -> tuple[float, float]:
        """The effects at which the statistic is at most `above`, and at least minus `below`."""
        down, up = (each * error if np.isfinite(each) else each for each in (above, below))
        return hypothesis.sided(link.inverse(centre - down), link.inverse(centre + up))

    critical = test.reference.critical(hypothesis)
    effect = replace(effect, large_sample_interval=interval(critical, critical))
    if effect.distribution is None:
        return replace(effect, interval=effect.large_sample_interval)
    ends = interval(*critical_values(effect.distribution, sample.tails, hypothesis.alpha))
    return replace(effect, interval=agreeing(ends, effect, hypothesis))


def critical_values(distribution: Distribution, tails: Tails, alpha: float) -> tuple[float, float]:
    """How far above 0, and how far below, the drawn allocation's statistic can be without rejection."""
    found = {}
    for tail in tails:
        extremes = extremeness(distribution.values, tail).copy()
        extremes[distribution.position] = np.inf  # it always reaches its own value
        order = np.argsort(-extremes)
        accepted = len(tails) * np.cumsum(distribution.probabilities[order]) > alpha + 1e-11
        found[tail] = float(extremes[order[accepted.argmax()]])
    either = found.get("two-sided", np.inf)
    return found.get("greater", either), found.get("less", either)
