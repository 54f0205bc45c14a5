"""Means: their differences and ratios, with the studentized randomization test, and each arm's own."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rerandom.errors import arg
from rerandom.inference.contrasts import ScoreTest
from rerandom.inference.effect import Effect, Hypothesis, Interval
from rerandom.inference.large_sample import t_reference
from rerandom.inference.randomization.inversion import accepted_range
from rerandom.inference.regression.effect_paths import EffectPaths, fit_paths
from rerandom.inference.sample import Sample

_NO_RATIO = (
    "An arm has no events (its mean is not above 0), so the ratio has no standard error or interval."
    " The p-value stands; for an interval, analyse the difference."
)
_FEW, _MOSTLY = 10, 0.75
_MOSTLY_TIED = (
    f"Most outcomes are the same, and fewer than {_FEW} in an arm differ from them. The interval, a test of "
    "a margin and the large-sample p-value may then claim too much. Analyse a count of rare events with "
    f"{arg('exposure')} (a column of ones will do), or anything else as a yes or no."
)


def mean_effect(sample: Sample) -> Effect:
    y, treated = sample.observations.values, sample.treated
    if sample.hypothesis.ratio:
        effect = path_effect(sample, y * ~treated, y * treated)
    else:
        effect = path_effect(sample, y, treated * 1.0, per_unit_of_v=False)
    return replace(effect, notes=(*effect.notes, _MOSTLY_TIED)) if _mostly_tied(sample) else effect


def _mostly_tied(sample: Sample) -> bool:
    """Then an arm's variance rests on a few rows, as with a rare yes or no."""
    if not sample.possible:
        return False
    y, treated = sample.observations.values[sample.compared], sample.treated[sample.compared]
    differs = y != np.median(y)
    return bool(
        0 < differs.mean() <= 1 - _MOSTLY and min(differs[treated].sum(), differs[~treated].sum()) < _FEW
    )


def without_effect(sample: Sample) -> np.ndarray:
    """The outcomes, with the null's effect taken out of the treated."""
    y, hypothesis = sample.observations.values, sample.hypothesis
    return np.where(sample.treated, y / hypothesis.null if hypothesis.ratio else y - hypothesis.null, y)


def arm_means(sample: Sample, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The adjusted means of the reference and of the treated, and their covariance matrix."""
    own = sample.fit(-y * ~sample.treated, y * sample.treated)
    return own.estimates[:, 0, 0], own.variances[[[0, 1], [1, 2]], 0, 0]


def path_effect(sample: Sample, u: np.ndarray, v: np.ndarray, per_unit_of_v: bool = True) -> Effect:
    """The θ at which u − θ v shows no effect, or for a ratio u + v / θ, with the test and its interval.

    Without `per_unit_of_v`, a difference is estimated by the effect on u, taking that on v to be 1.
    """
    adjustment, hypothesis = sample.adjustment, sample.hypothesis
    own = sample.fit(u, v)
    start, slope = float(own.estimate()[0, 0]), float(own.estimates[1, 0, 0])
    slope *= abs(slope) > own.noise[1, 0]
    centre = -start / slope if slope else 0.0
    error = float(own.std_error(centre * per_unit_of_v)[0, 0])
    outcome = u + v if hypothesis.ratio else u
    step = (error or np.ptp(outcome) or 1.0) / (abs(slope) if centre else 1.0)

    # The test gets a path of its own, whose numbers are the same whichever allocation was drawn.
    null = u + v / hypothesis.null if hypothesis.ratio else u - hypothesis.null * v
    paths = fit_paths(adjustment, np.column_stack([null, u + centre * v]), np.column_stack([0 * v, step * v]))
    test = ScoreTest(sample, paths, t_reference(adjustment, outcome, sample.position))
    if not hypothesis.ratio:
        divisor = (slope or np.nan) if per_unit_of_v else 1.0
        effect = test.effect(start / divisor, error / abs(divisor))
    elif min(-start, slope) > 0:
        effect = test.effect(slope / -start, error * slope / start**2)
    else:
        return test.beyond_estimation(np.inf if slope > 0 else 0.0 if start < 0 else np.nan, _NO_RATIO)
    if effect.distribution is None or not sample.possible:
        return effect
    return replace(
        effect, interval=agreeing(inverted(sample, paths.path(1), centre, step), effect, hypothesis)
    )


def inverted(sample: Sample, path: EffectPaths, centre: float, step: float) -> Interval:
    hypothesis, probabilities = sample.hypothesis, sample.adjustment.study.allocations.probabilities
    ends = accepted_range(path, sample.position, probabilities, sample.tails, hypothesis.alpha)
    least, most = (centre + step * end for end in ends)
    if hypothesis.ratio:
        return hypothesis.sided(1 / most if most > 0 else np.inf, 1 / least if least > 0 else np.inf)
    return hypothesis.sided(0.0 - most, 0.0 - least)


def agreeing(interval: Interval, effect: Effect, hypothesis: Hypothesis) -> Interval:
    """The interval, with the null itself in it if accepted: discrete outcomes can tie at that one point."""
    slack = 1e-7 * effect.std_error if np.isfinite(effect.std_error) else 0.0
    low, high = (hypothesis.null if abs(end - hypothesis.null) < slack else end for end in interval)
    if effect.p_value > hypothesis.alpha:
        return min(low, hypothesis.null), max(high, hypothesis.null)
    return low, high


class AdjustedMean(NamedTuple):
    mean: float = np.nan
    std_error: float = np.nan
    ci_low: float = np.nan
    ci_high: float = np.nan


def adjusted_mean(sample: Sample, arm: int) -> AdjustedMean:
    """The arm's mean had everyone been in it. The contrast must include every arm that has outcomes."""
    adjustment, y, own = sample.adjustment, sample.observations.values, sample.arms == arm
    if not own.any() or not sample.possible:
        return AdjustedMean()
    contrast, centre = np.eye(len(sample.contrast))[arm], 0.0 if adjustment.estimator.totals else y.mean()
    response = y - centre
    if adjustment.regressors.shared:  # only differences are fitted, so the other arms stand in with zeros
        others = (sample.contrast != 0) - contrast
        contrast, response = contrast - others / others.sum(), response * own
    alone = replace(sample, adjustment=replace(adjustment, contrast=contrast))
    fit, reference = alone.fit(response), t_reference(alone.adjustment, response, sample.position)
    mean, error = float(centre + fit.estimate()[0, 0]), float(fit.std_error()[0, 0])
    level = Hypothesis(0.0, confidence=sample.hypothesis.confidence)
    if reference.df <= 0:
        return AdjustedMean(mean, np.nan, -np.inf, np.inf)
    if not np.isin(y, [0, 1]).all():
        return AdjustedMean(mean, error, *reference.interval(mean, error, level))
    size = mean * (1 - mean) / error**2 if 0 < mean < 1 and error > 0 else len(np.unique(sample.groups[own]))
    return AdjustedMean(mean, error, *_wilson(float(np.clip(mean, 0, 1)), size, reference.critical(level)))


def _wilson(risk: float, size: float, critical: float) -> tuple[float, float]:
    """The score interval for a risk that is as precise as one from `size` independent people."""
    pull = critical**2 / size
    reach = np.sqrt(pull * risk * (1 - risk) + pull**2 / 4)
    low, high = np.clip((risk + pull / 2 + np.array([-reach, reach])) / (1 + pull), 0, 1)
    return float(low), float(high)
