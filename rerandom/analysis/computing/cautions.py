"""What a reader must be told before relying on a result."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from rerandom.analysis.reading.request import AnalysisRequest
from rerandom.errors import arg
from rerandom.inference.effect import Effect, Hypothesis
from rerandom.inference.regression.adjustment import Adjustment
from rerandom.model.trial import Grouping
from rerandom.runtime.words import counted

_MANY_STRATA = 10


class Tallied(str):
    """A note that ends with a count, which may differ between the rows that share the note."""

    stem: str
    tally: str

    def __new__(cls, words: str, tally: str = "") -> Self:
        note = super().__new__(cls, f"{words} ({tally})." if tally else words)
        note.stem, note.tally = f"{words}.", tally
        return note


def about_missing(
    names: tuple[str, ...], present: np.ndarray, row_arms: np.ndarray, arms: tuple[str, ...], designed: bool
) -> Iterator[str]:
    if present.all():
        return
    missing, assigned = (np.bincount(each, minlength=len(arms)) for each in (row_arms[~present], row_arms))
    counts = ", ".join(f"{m:,} of {n:,} in {arm}" for arm, m, n in zip(arms, missing, assigned, strict=True))
    yield (
        f"{' or '.join(map(repr, names))} is missing for {counts}. The estimate is for those who have an"
        f" outcome, and the test is {'exact' if designed else 'valid'} only if the arm has no effect on whose"
        " outcome is missing."
    )


def about_whole_strata(request: AnalysisRequest, column: Grouping, present: np.ndarray) -> Iterator[str]:
    """Where each subgroup is a set of strata, as the villages that got a second factor are."""
    study, name = request.study, column.columns[0]
    units, codes = study.unit_of_row[present], column.codes[present]
    if name in request.design_columns.strata or study.mixed:
        return
    count = len(np.unique(strata := study.strata[units]))
    nested = len(np.unique(strata * len(column.labels) + codes)) == count
    roomy = len(np.unique(units)) >= 2 * study.n_arms * count  # pairs' variance already spans the strata
    if nested and roomy and count >= max(_MANY_STRATA, 2 * len(np.unique(codes))):
        remedy = (
            f"design such a trial with {arg('cluster')} and {arg('within')}, or give this one's table to "
            f"rerandom.estimate with both factors and {arg('cluster')}"
            if study.designed
            else f"make it a factor in {arg('treatment')}, and name them with {arg('cluster')}"
        )
        yield (
            f"{name!r} is the same throughout each of the {count:,} strata, so the test of interaction "
            "compares these particular strata. It ignores that effects vary between them, and can reject too "
            f"often as a test of {name!r} itself. If {name!r} was assigned to whole strata, {remedy}."
        )


def about_estimator(adjustment: Adjustment, asked: str) -> Iterator[str]:
    if adjustment.n_columns and adjustment.estimator.name != asked:
        columns = counted(adjustment.n_columns, "covariate column")
        if adjustment.adjusted:
            yield (
                f"The sample is too small to give each arm its own slopes on {columns}, as Lin's regression "
                "does, so the arms share slopes (ANCOVA)."
            )
        else:
            yield (
                f"The sample is too small to adjust for {columns}, so the estimate is unadjusted."
                " Fewer covariates, chosen before seeing the outcomes, would fit."
            )


def about_adjustment(adjustment: Adjustment, asked: str) -> Iterator[str]:
    yield from about_estimator(adjustment, asked)
    expected = adjustment.study.chances.sum(axis=0)
    if adjustment.estimator.totals and np.abs(expected - expected.round()).max() > 1e-6:
        yield (
            "The arms' sizes vary from one allocation to another. That moves the Horvitz–Thompson estimate"
            " in proportion to the outcome's mean, and its standard error does not allow for it, so the"
            " large-sample results can be far off. The estimator 'hajek' has no such fault."
        )
    if adjustment.pooled_units:
        yield Tallied(
            "Some strata are so small that an arm could have no outcome in them. They are merged, so that "
            "nobody is left out",
            counted(adjustment.pooled_units, "unit"),
        )


def about_effect(effect: Effect, hypothesis: Hypothesis, y: np.ndarray | None) -> Iterator[str]:
    """`y` is None where the interval does not come from the test."""
    yield from effect.notes
    if effect.by_score_test:
        return
    if y is not None and np.ptp(y) == 0 and len(y) > 1:
        yield (
            f"The outcome is constant: it is {y[0]:g} for everyone. The standard error and the interval say"
            " nothing about an effect that only some would show."
        )
    elif effect.std_error == 0 and effect.df > 0:
        yield (
            "The standard error is 0: the outcome is tied or fitted perfectly within each arm."
            " Go by the p-value; the interval is too narrow for an effect that varies."
        )
    elif effect.std_error == np.inf and effect.df > 0:
        yield "There are too few outcomes for their ranks to give a standard error."
    if np.isnan(effect.std_error) or effect.distribution is None or y is None:
        return
    (low, high), null = effect.interval, hypothesis.null
    open_below = low == hypothesis.everything[0] and hypothesis.alternative != "less"
    if open_below or (high == np.inf and hypothesis.alternative != "greater"):
        yield (
            "The interval is unbounded: however large an effect is tested, the p-value stays above "
            f"{hypothesis.alpha:.3g}. There are too few distinct allocations, outcomes or events for this "
            "confidence level. A lower level may give a bounded interval."
        )
    if null in (low, high) and effect.p_value <= hypothesis.alpha:
        yield f"The interval runs up to {null:g} but excludes it: outcomes tie at just that effect."
    elif low < null < high and effect.p_value <= hypothesis.alpha:
        yield (
            f"The test rejects {null:g} although it lies inside the interval: the effects that"
            " are not rejected have gaps, and the interval spans them all."
        )
