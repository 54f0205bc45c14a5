"""The second randomization test of a trial with factors at two levels, in which one level stays as drawn.

Over the design's own list, a test is exact only if no factor does anything. The levels were paired at
random, so to reassign just one of them is exact too, whatever the other does. An effect must pass both.
"""

from dataclasses import replace

import numpy as np

from rerandom.analysis.reading.request import AnalysisRequest, Outcome
from rerandom.inference.effect import Effect
from rerandom.inference.means import path_effect
from rerandom.inference.regression.covariates import covariate_matrix, sums
from rerandom.inference.sample import Sample
from rerandom.model.trial import Covariate

_UNBOUNDED = (
    "The interval is unbounded, because the clusters can be assigned in too few ways for an exact test at "
    "this confidence level. The large-sample interval does not have that limit."
)


def with_level_held(
    request: AnalysisRequest, outcome: Outcome, members: np.ndarray, weights: np.ndarray
) -> tuple[AnalysisRequest, Outcome] | None:
    """What to test in place of these. None if the contrast is of both levels at once."""
    study = request.study
    assert study.levels is not None
    of_clusters, of_rows = (not np.allclose(weights[study.levels].sum(axis=axis), 0) for axis in (1, 0))
    if of_clusters and of_rows:
        return None
    request = replace(request, study=study.holding_level(0 if of_rows else 1, request.position))
    if of_clusters or of_rows:
        return request, outcome
    # An interaction is tested on differences within clusters, which a main effect on clusters leaves alone.
    columns, rows = covariate_matrix(request.covariates, len(members)), members & outcome.present
    centred = np.zeros(columns.shape)
    centred[rows] = _centred(columns[rows], study.row_groups[rows])
    covariates = tuple(Covariate(str(place), "numeric", each) for place, each in enumerate(centred.T))
    estimand = replace(outcome.estimand, effect=_within_clusters)
    return replace(request, covariates=covariates), replace(outcome, estimand=estimand)


def _within_clusters(sample: Sample) -> Effect:
    y, treated = _centred(np.column_stack([sample.observations.values, sample.treated]), sample.groups).T
    return path_effect(sample, y, treated)


def _centred(columns: np.ndarray, groups: np.ndarray) -> np.ndarray:
    _, first, group = np.unique(groups, return_index=True, return_inverse=True)
    columns = columns - columns[first][group]  # so that what is constant in a cluster becomes exactly 0
    return columns - (sums(group, columns) / np.bincount(group)[:, None])[group]


def by_both_tests(listed: Effect, held: Effect) -> Effect:
    """The larger p-value, and an interval that covers both."""
    if listed.distribution is None or held.distribution is None:
        return listed
    larger = max(listed.distribution, held.distribution, key=lambda each: each.p_value)
    p_values = listed.distribution.p_values.copy()
    p_values[larger.position] = larger.p_value
    interval = min(listed.interval[0], held.interval[0]), max(listed.interval[1], held.interval[1])
    opened = np.isinf(interval).sum() > np.isinf(listed.interval).sum()
    notes = (*listed.notes, _UNBOUNDED) if opened else listed.notes
    return replace(listed, distribution=replace(larger, p_values=p_values), interval=interval, notes=notes)
