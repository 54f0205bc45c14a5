"""The rows that say how an effect changes with a moderator."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rerandom.analysis.computing import cautions
from rerandom.analysis.computing.rows import Row
from rerandom.analysis.reading.request import AnalysisRequest
from rerandom.errors import InputError, arg
from rerandom.inference.effect import Hypothesis
from rerandom.inference.estimators import ANCOVA, DIFFERENCE_IN_MEANS
from rerandom.inference.slopes import slope_effect
from rerandom.model.trial import Covariate


def check_moderators(request: AnalysisRequest) -> None:
    estimands = [each.estimand for each in request.outcomes if not each.estimand.supplementary]
    obstacles = {
        "a treatment that varies within a cluster": request.study.mixed,
        arg("statistic"): request.options.statistic != "t",
        **{f"the {each.name}": not each.difference_in_means for each in estimands},
    }
    if request.moderators and (obstacle := next(filter(obstacles.get, obstacles), "")):
        raise InputError(
            f"{arg('moderators')} does not support {obstacle}. It gives the slope of a difference in means "
            f"or risks. Cut the moderator into a few bands, and name those in {arg('subgroups')}."
        )


def slope_rows(request: AnalysisRequest, overall: list[Row], moderator: Covariate) -> Iterator[Row]:
    """One for each of an outcome's `overall` rows."""
    outcome, name = overall[0].outcome, moderator.name
    members = outcome.expected & ~np.isnan(moderator.values)
    if not (members & outcome.present).any():
        raise InputError(
            f"Nobody has both {outcome.title!r} and the moderator {name!r}. Take one of them out."
        )
    outcome = replace(
        outcome,
        estimand=replace(
            outcome.estimand, name=f"slope of the {outcome.estimand.name} in {name}", unitless=False
        ),
        hypothesis=Hypothesis(0.0, confidence=outcome.hypothesis.confidence),
    )
    for row in overall:
        weights = row.comparison.weights
        sample = request.sample(outcome, members, weights / row.comparison.size)
        effect = slope_effect(sample, moderator.values[sample.adjustment.rows], weights)
        count, notes = int(sample.compared.sum()), [*cautions.about_effect(effect, outcome.hypothesis, None)]
        if count < row.n:
            notes.append(f"The slope leaves out the {row.n - count:,} whose {name!r} is missing.")
        yield replace(
            row,
            outcome=outcome,
            subgroup=f"slope in {name}",
            moderator=name,
            estimator=ANCOVA if sample.adjustment.adjusted else DIFFERENCE_IN_MEANS,
            n=count,
            n_missing=row.n_missing + row.n - count,
            n_units=len(np.unique(sample.groups[sample.compared])),
            effect=effect,
            notes=tuple(notes),
            li_ding_rubin=None,
            sharp_only=False,
        )
