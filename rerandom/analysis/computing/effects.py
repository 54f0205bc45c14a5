"""The effect for one contrast, whatever its weights, from an estimand that may compare only two arms."""

import numbers
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rerandom.analysis.computing import cautions
from rerandom.analysis.computing.two_levels import by_both_tests, with_level_held
from rerandom.analysis.reading.contrasts import Contrast
from rerandom.analysis.reading.request import AnalysisRequest, Outcome
from rerandom.errors import InputError, arg, listing
from rerandom.inference.effect import Distribution, Effect
from rerandom.inference.interaction import additive
from rerandom.inference.large_sample import TReference
from rerandom.inference.means import without_effect
from rerandom.inference.options import OwnStatistic
from rerandom.inference.randomization.p_values import every_p_value, tails_of
from rerandom.inference.sample import Sample
from rerandom.inference.study import Study, pair
from rerandom.runtime.progress import progress

_NEAR_SHARE = 0.05  # how far an arm's weight may be from its share of the arms that it is pooled with


def effect_of(
    request: AnalysisRequest, outcome: Outcome, members: np.ndarray, contrast: Contrast
) -> tuple[Sample, Effect]:
    """The effect's notes hold all that a reader must know of it."""
    sample, effect = _over_list(request, outcome, members, contrast)
    tested = request.study.levels is not None and effect.distribution is not None and sample.possible
    if tested and (held := with_level_held(request, outcome, members, contrast.weights)):
        effect = by_both_tests(effect, _over_list(*held, members, contrast)[1])
    return sample, effect


def _over_list(
    request: AnalysisRequest, outcome: Outcome, members: np.ndarray, contrast: Contrast
) -> tuple[Sample, Effect]:
    size, estimand = contrast.size, outcome.estimand
    if size == 1:
        return _between_averages(request, outcome, members, contrast)
    if estimand.difference_in_means:
        hypothesis = replace(outcome.hypothesis, null=outcome.hypothesis.null / size)
        sample, effect = _between_averages(
            request,
            replace(outcome, hypothesis=hypothesis),
            members,
            replace(contrast, weights=contrast.weights / size),
        )
        return sample, _scaled(effect, size)
    if not contrast.parts:
        raise InputError(
            f"The {estimand.name} compares one average of arms with another, so the positive weights of the"
            f" contrast {contrast.name!r} must add up to 1, not {size:g}. Rescale them."
        )
    sample = request.sample(outcome, members, contrast.weights / size)
    return sample, _of_parts(request, outcome, members, contrast)


def _between_averages(
    request: AnalysisRequest, outcome: Outcome, members: np.ndarray, contrast: Contrast
) -> tuple[Sample, Effect]:
    options, estimand, weights, pooling = request.options, outcome.estimand, contrast.weights, tuple[str]()
    if not (contrast.is_pair or estimand.average):
        _check_pooling(request.study, contrast, estimand.name)
        names = (contrast.reference, contrast.arm, "the other arms")
        sides = np.select([weights < 0, weights > 0], [0, 1], 2)
        request = replace(request, study=request.study.scheduled(sides[:, None]), arms=names)
        weights = pair(request.study.n_arms, 1)
        pooling = (
            f"The {estimand.name} compares two groups, so the arms on each side of a contrast are pooled, and"
            " count by their size.",
        )
    sample = request.sample(outcome, members, weights)
    effect = estimand.effect(sample)
    y = sample.observations.values[sample.compared] if estimand.inverts_test and sample.possible else None
    notes = (
        *pooling,
        *(cautions.about_adjustment(sample.adjustment, sample.options.estimator) if sample.possible else ()),
        *_about_held(sample, request.arms),
        *_about_rounds(request, outcome, sample),
        *cautions.about_effect(effect, outcome.hypothesis, y),
    )
    if callable(options.statistic):
        effect = replace(
            effect, distribution=_own_distribution(options.statistic, sample, request.roster.order)
        )
    return sample, replace(effect, notes=notes)


def _own_distribution(statistic: OwnStatistic, sample: Sample, table_order: np.ndarray) -> Distribution:
    """Of the user's statistic. It need not be centred on 0, so two-sided p-values double the smaller tail."""
    study, rows = sample.adjustment.study, sample.adjustment.rows
    order = np.argsort(np.argsort(table_order)[rows])  # the function may use the user's own columns
    listed, outcomes, units = study.allocations, without_effect(sample)[order], study.unit_of_row[rows[order]]
    values = np.zeros(len(listed))  # and 0 it stays where an arm is empty
    with progress("Testing", len(listed)) as advance:
        for span, allocations in listed.blocks():
            for number, allocation in enumerate(allocations, span.start):
                sides = sample.contrast[allocation[units]]
                compared = sides != 0
                treated = sides[compared] > 0
                if treated.any() and not treated.all():
                    values[number] = _checked(statistic(outcomes[compared], treated), number)
                advance(1)
    sizes = np.abs(values[np.isfinite(values)])
    scaled = values / ((np.quantile(sizes, 0.9) or sizes.max() or 1.0) if len(sizes) else 1.0)
    tails = tails_of(sample.hypothesis.alternative, symmetric=False)
    found = every_p_value(scaled, listed.probabilities, tails)
    return Distribution(values, listed.probabilities, sample.position, found)


def _checked(value: object, number: int) -> float:
    if not isinstance(value, numbers.Real | np.bool_) or np.isnan(float(value)):
        raise InputError(
            f"{arg('statistic')} returned {value!r} for allocation {number} of the design. It must return "
            "one number, and never NaN, for every allocation."
        )
    return float(value)


def _about_held(sample: Sample, arms: tuple[str, ...]) -> Iterator[str]:
    if sample.held.any():
        names = listing(arms[place] for place in np.flatnonzero(sample.held))
        yield (
            f"There are no outcomes for {names}, in the whole trial or in a whole stratum, so the other arms"
            " are compared as a trial of their own."
        ) + (
            " The test is valid in large samples, and not exact." if sample.adjustment.study.designed else ""
        )


def _about_rounds(request: AnalysisRequest, outcome: Outcome, sample: Sample) -> Iterator[str]:
    if (rounds := request.roster.rounds) is None or not outcome.averages_rounds or not sample.possible:
        return
    counts = np.zeros((len(sample.contrast), len(rounds.labels)))
    np.add.at(counts, (sample.arms, rounds.codes[sample.adjustment.rows]), 1)
    counts = counts[sample.contrast != 0]
    shares = counts / counts.sum(axis=1, keepdims=True)
    if np.ptp(np.sign(shares) if sample.adjustment.adjusted else shares, axis=0).max() > 1e-9:
        yield (
            "The arms' outcomes are spread differently over the rounds, and this average cannot allow for"
            " that, so a trend over time can pass for an effect. Go by each round's own row."
        )


def _check_pooling(study: Study, contrast: Contrast, measure: str) -> None:
    shares = study.chances.mean(axis=0)
    for side in (contrast.weights > 0, contrast.weights < 0):
        gaps = np.abs(contrast.weights[side]) - shares[side] / shares[side].sum()
        if np.abs(gaps).max() > _NEAR_SHARE and not contrast.factorial:
            raise InputError(
                f"The {measure} compares two groups, so the arms on each side of the contrast"
                f" {contrast.name!r} are pooled, and count by their size. Give them weights in proportion to"
                " their sizes."
            )


def _scaled(effect: Effect, factor: float) -> Effect:
    (low, high), (large_low, large_high) = effect.interval, effect.large_sample_interval
    return replace(
        effect,
        estimate=factor * effect.estimate,
        std_error=factor * effect.std_error,
        interval=(factor * low, factor * high),
        large_sample_interval=(factor * large_low, factor * large_high),
    )


def _of_parts(request: AnalysisRequest, outcome: Outcome, members: np.ndarray, contrast: Contrast) -> Effect:
    """An interaction of factors as a difference, or ratio, of effects that have no unit in common."""
    ratio = outcome.hypothesis.ratio
    hypothesis = replace(outcome.hypothesis, null=float(ratio), probability=False)
    parts = [_between_averages(request, outcome, members, part)[1] for _, part in contrast.parts]
    estimates, errors = np.array([additive(each, ratio) for each in parts]).T
    centre, error = float([sign for sign, _ in contrast.parts] @ estimates), float(np.linalg.norm(errors))
    used = [set(request.study.row_groups[part.weights[request.row_arms] != 0]) for _, part in contrast.parts]
    related = sum(map(len, used)) > len(set().union(*used))
    if related or np.isnan(centre):
        note = (
            "The effects that this interaction compares are from the same clusters, so it has no estimate on "
            "this scale. Analyse the difference."
            if related
            else "One of the effects that this interaction compares has no standard error, so it has no "
            "estimate."
        )
        return Effect(np.nan, np.nan, 0.0, hypothesis.everything, 1.0, hypothesis.everything, notes=(note,))
    doubt = sum((part_error / error) ** 4 / each.df for part_error, each in zip(errors, parts, strict=True))
    reference = TReference(1 / doubt if doubt else np.inf)  # Welch and Satterthwaite's
    estimate = float(np.exp(centre)) if ratio else centre
    std_error = error * estimate if ratio else error
    interval = reference.interval(estimate, std_error, hypothesis)
    note = (
        f"The interaction is one {outcome.estimand.name} {'over' if ratio else 'less'} another, and is "
        f"tested against {hypothesis.null:g} in large samples. There is no randomization test, because two "
        "equal effects do not say what anyone's outcome would have been in another arm."
    )
    p_value = reference.p_value(centre / error, hypothesis.alternative)
    return Effect(estimate, std_error, reference.df, interval, p_value, interval, notes=(note,))
