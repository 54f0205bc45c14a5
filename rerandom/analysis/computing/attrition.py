"""Whether the arms lost different shares of their outcomes, and what that could do to an effect."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rerandom.analysis.computing.periods import effects_over_periods
from rerandom.analysis.reading.contrasts import Contrast, against
from rerandom.analysis.reading.request import AnalysisRequest, Outcome
from rerandom.inference.contrasts import joint_contrast, joint_p_value, score_test
from rerandom.inference.effect import Hypothesis, Observations
from rerandom.inference.lee_bounds import LeeBounds, lee_bounds
from rerandom.inference.sample import Sample


class AttritionRow(NamedTuple):
    contrast: Contrast
    difference: float  # between the shares that are missing, within strata
    p_value: float
    bounds: LeeBounds


@dataclass(frozen=True, eq=False)
class Attrition:
    """Of one outcome."""

    outcome: Outcome
    shares: np.ndarray  # that are missing, in each arm
    rows: list[AttritionRow]
    joint_p_value: float  # for all the arms at once


def attrition_of(request: AnalysisRequest) -> Iterator[Attrition]:
    """For each outcome, or each of its rounds."""
    contrasts = list(request.contrasts)
    if not all(each.is_pair and not each.name for each in contrasts):
        contrasts = against(request.arms, request.reference)
    unadjusted = replace(
        request, options=replace(request.options, estimator="difference-in-means", by_duration=False)
    )
    for outcome in request.outcomes:
        if not (outcome.averages_rounds or outcome.estimand.supplementary):
            yield _attrition(unadjusted, outcome, contrasts)


def _attrition(request: AnalysisRequest, outcome: Outcome, contrasts: list[Contrast]) -> Attrition:
    study, expected, seen = request.study, outcome.expected, outcome.observations
    missing = Observations(np.where(expected, ~outcome.present, np.nan))
    lost = replace(
        outcome, observations=missing, hypothesis=Hypothesis(0.0, confidence=outcome.hypothesis.confidence)
    )
    arms = request.row_arms[expected]
    assigned = np.bincount(arms, minlength=study.n_arms)
    shares = np.bincount(arms, missing.values[expected], study.n_arms) / np.where(assigned, assigned, np.nan)
    if request.periods is not None:  # Lee's bounds do not allow for a trend
        effects = effects_over_periods(replace(request, contrasts=tuple(contrasts)), lost, expected)
        rows = [
            AttritionRow(c, e.estimate, e.p_value, LeeBounds())
            for c, e in zip(contrasts, effects, strict=True)
        ]
        return Attrition(outcome, shares, rows, min(1.0, len(rows) * min(row.p_value for row in rows)))
    rows = []
    for contrast in contrasts:
        sample = request.sample(lost, expected, contrast.weights)
        bounds = lee_bounds(sample, seen.values[sample.adjustment.rows]) if outcome.has_means else LeeBounds()
        rows.append(AttritionRow(contrast, *_tested(sample), bounds))
    joint = rows[0].p_value
    if study.n_arms > 2 and missing.values[expected].any():
        sample = request.sample(lost, expected, joint_contrast(study, request.position, missing))
        joint = joint_p_value(sample, sample.observations.values)
    return Attrition(outcome, shares, rows, joint)


def _tested(sample: Sample) -> tuple[float, float]:
    missing = sample.observations.values
    if not missing.any():
        return 0.0, 1.0
    difference = float(sample.fit(missing).estimate()[0, 0]) if sample.possible else np.nan
    return difference, score_test(sample, missing).beyond_estimation(difference, "").p_value
