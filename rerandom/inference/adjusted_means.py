"""Each arm's mean outcome had everyone been in it, from the regression that estimates the effects."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rerandom.inference.effect import Hypothesis
from rerandom.inference.large_sample import t_reference
from rerandom.inference.sample import Sample


class AdjustedMean(NamedTuple):
    mean: float = np.nan
    std_error: float = np.nan
    ci_low: float = np.nan
    ci_high: float = np.nan


def adjusted_mean(sample: Sample, arm: int) -> AdjustedMean:
    """The sample's contrast must include every arm that has outcomes."""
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
