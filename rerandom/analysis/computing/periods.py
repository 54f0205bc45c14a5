"""The effects in a trial whose treatments change over periods."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rerandom.analysis.computing import cautions
from rerandom.analysis.reading.contrasts import Contrast
from rerandom.analysis.reading.request import AnalysisRequest, Outcome
from rerandom.errors import InputError, arg
from rerandom.inference.effect import Effect, Hypothesis
from rerandom.inference.estimators import OVER_PERIODS
from rerandom.inference.few_events import FEW
from rerandom.inference.periods.effects import PeriodSample, large_sample_effects, randomized
from rerandom.inference.periods.regression import Rows
from rerandom.inference.regression.covariates import covariate_matrix
from rerandom.model import capacity
from rerandom.model.encoding import standardize
from rerandom.runtime.tasks import single_threaded_blas

_LEFT_OUT = (
    "Which periods are left out depends on the sequence, so the randomization test is valid in large "
    "samples, and not exact."
)


def effects_over_periods(request: AnalysisRequest, outcome: Outcome, analysed: np.ndarray) -> list[Effect]:
    """One for each of the request's contrasts."""
    periods = request.periods
    assert periods is not None
    found = []
    with single_threaded_blas():
        for contrast in request.contrasts[:1] if request.options.by_duration else request.contrasts:
            sample, weights = _sample(request, outcome, analysed, contrast), contrast.weights[None, 1:]
            if request.options.by_duration:
                assert periods.durations is not None
                sample = replace(sample, listed=periods.durations)
                weights = np.array([each.durations for each in request.contrasts])
            effects = large_sample_effects(sample, sample.fit(weights))
            if request.study.designed:
                effects = randomized(sample, weights, effects)
            y = outcome.observations.values[analysed]
            notes = [*_about_events(y, request.row_arms[analysed]), *_about_growth(request, sample)]
            if request.options.by_duration:
                notes += periods.doubts
            if periods.left_out:
                notes.append(_LEFT_OUT)
            for effect in effects:
                own = cautions.about_effect(effect, outcome.hypothesis, y)
                found.append(replace(effect, notes=(*own, *notes), exact=not periods.left_out))
    return found


def _sample(
    request: AnalysisRequest, outcome: Outcome, analysed: np.ndarray, contrast: Contrast
) -> PeriodSample:
    periods = request.periods
    assert periods is not None
    study, estimator = request.study, OVER_PERIODS[request.options.estimator]
    rows = np.flatnonzero(analysed)[np.argsort(study.row_groups[analysed], kind="stable")]
    y, treated = outcome.observations.values[rows], contrast.weights[request.row_arms[rows]] > 0
    if outcome.hypothesis.ratio and contrast.size != 1:
        raise InputError(f"The contrast {contrast.name!r} has no ratio. Leave out {arg('scale')}.")
    path = np.column_stack(
        [y * ~treated, y * treated] if outcome.hypothesis.ratio else [y, treated / contrast.size]
    )
    effects = (periods.strata * len(periods.of_rows.labels) + periods.of_rows.codes)[rows]
    levels = np.unique(effects)
    remedy = "Give a row for each cluster's mean in each period, with its number of people as the weight."
    capacity.check_limit(len(rows) * len(levels), capacity.MOST_ENCODED_CELLS // 5, "Rows × periods", remedy)
    covariates = covariate_matrix(request.covariates if estimator.adjusts else (), len(analysed))[rows]
    weights = request.weighting.of(analysed)
    root = np.ones((len(rows), 1)) if weights is None else np.sqrt(weights[rows, None])
    nuisance = np.hstack([effects[:, None] == levels, standardize(covariates)])
    groups = np.unique(study.row_groups[rows], return_inverse=True)[1]
    arranged = Rows(
        root[:, 0], groups, study.unit_of_row[rows], root * nuisance, root * (path - path.mean(axis=0))
    )
    return PeriodSample(
        arranged, study.allocations, request.position, estimator.variance_ratio, outcome.hypothesis
    )


def _about_events(y: np.ndarray, arms: np.ndarray) -> Iterator[str]:
    if np.isin(y, (0, 1)).all() and min(np.bincount(arms, each).min() for each in (y, 1 - y)) < FEW:
        yield (
            f"Under one treatment, fewer than {FEW} have the event or fewer than {FEW} lack it. The interval "
            "and the large-sample p-value may then claim too much."
        )


def _about_growth(request: AnalysisRequest, sample: PeriodSample) -> Iterator[str]:
    """One effect weights the early periods most and can weight the last negatively (Kenny et al. 2022)."""
    assert request.periods is not None
    durations = request.periods.durations
    if durations is None or durations.n_arms < 3 or request.options.by_duration:
        return
    outcome = sample.rows.responses @ [[1, 0], [sample.hypothesis.ratio, 0]]
    rows = replace(sample.rows, responses=outcome)
    sample = replace(sample, rows=rows, listed=durations, hypothesis=Hypothesis(0.0))
    line = np.vander(np.arange(durations.n_arms - 1.0), 2)
    [slope] = large_sample_effects(sample, sample.fit(np.array([[1.0, 0.0]]), line))
    if slope.p_value < 0.05:
        yield (
            f"The effect seems to {'rise' if slope.estimate > 0 else 'fall'} by {abs(slope.estimate):.2g} "
            f"for each period since the switch (p = {slope.p_value:.2g}). If it grows or fades, a single "
            f"effect is not its average, and can even have the wrong sign. Give {arg('by_duration', True)}."
        )
