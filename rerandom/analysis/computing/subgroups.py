"""The test of whether a contrast's effect differs between the subgroups of one column."""

from dataclasses import replace

import numpy as np

from rerandom.analysis.reading.contrasts import Contrast
from rerandom.analysis.reading.request import AnalysisRequest, Outcome
from rerandom.inference.effect import Effect
from rerandom.inference.interaction import Interaction, interactions
from rerandom.inference.regression.covariates import covariate_matrix
from rerandom.model.trial import Covariate, Grouping
from rerandom.tables.values.missing import MISSING_LABEL

_FEWEST_IN_AN_ARM = 2  # units expected there


def subgroup_interactions(
    request: AnalysisRequest,
    outcome: Outcome,
    contrast: Contrast,
    column: Grouping,
    effects: dict[int, Effect],
) -> dict[int, Interaction]:
    """By the subgroups' codes. Who takes part must not depend on the draw, or the test would not be exact."""
    study = request.study

    def large_enough(code: int) -> bool:
        units = np.unique(study.unit_of_row[(column.codes == code) & outcome.present])
        return study.chances[units].sum(axis=0)[contrast.weights != 0].min() > _FEWEST_IN_AN_ARM - 1e-9

    usable = [code for code in effects if column.labels[code] != MISSING_LABEL and large_enough(code)]
    if len(usable) < 2:
        return {}
    members = np.isin(column.codes, usable)
    places = np.searchsorted(usable, column.codes) * members
    weights = np.ones(len(members))
    for code in usable:  # each subgroup is averaged as in its own row
        own = (column.codes == code) & outcome.present
        if (found := request.weighting.of(own)) is not None:
            weights[own] = found[own]
    subgroup = Covariate(column.columns[0], "categorical", places * 1.0, tuple(map(str, usable)))
    wider = replace(request, covariates=(*request.covariates, subgroup))
    sample = wider.sample(outcome, members, contrast.weights / contrast.size, weights)
    rows, scores = sample.adjustment.rows, outcome.estimand.joint_scores(sample)
    found_for = interactions(
        sample,
        scores(sample.arms[None])[0, :, 0] if callable(scores) else scores,
        covariate_matrix(request.covariates_of(outcome), len(members))[rows],
        places[rows],
        [effects[code] for code in usable],
        randomize=outcome.estimand.difference_in_means,
    )
    return {code: each for code, each in zip(usable, found_for, strict=True) if each is not None}
