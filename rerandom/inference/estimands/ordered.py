"""Ordered categories: the probability that someone in the arm is above someone in the reference.

Ties count half. The standard error is Brunner and Munzel's, and the test is on the logit scale.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from rerandom.errors import InputError, arg
from rerandom.inference.effect import ArmObservations, Effect, Hypothesis, Interval, Observations
from rerandom.inference.estimands.estimand import Estimand, OutcomeColumn
from rerandom.inference.few_events import FEW, against_no_effect, as_sparse, with_interval
from rerandom.inference.melded import Melded, sum_limits
from rerandom.inference.plug_in import Link, plug_in_effect
from rerandom.inference.sample import Sample
from rerandom.inference.survival.risk_sets import quotient
from rerandom.report.page import Block, PageTable
from rerandom.tables.cells import as_float

_LOGIT = Link(
    lambda chance: scipy.special.logit(chance),
    lambda logit: scipy.special.expit(logit),
    lambda chance: chance * (1 - chance),
)
_NEARLY_CERTAIN = 1e-9
_RARELY_BOTH = 0.04  # the share of pairs across the arms in which neither is in the commonest category
_MOST_SHOWN = 20
_MOSTLY_TIED = (
    f"Fewer than {FEW} in an arm are outside the commonest category, so the interval comes by the mid-p "
    "method from their counts, and gains no precision from covariates or strata."
)


def _in_words(column: OutcomeColumn) -> bool:
    """Whether the outcome is a scale of named categories, and neither a number nor a yes or no."""
    if (found := column.table.ordered(column.name)) is None:
        return False
    used = [found.levels[int(place)] for place in np.unique(found.values[~np.isnan(found.values)])]
    return all(np.isnan(as_float(each)) for each in used) and (len(used) > 2 or _numbers(column) is None)


def _numbers(column: OutcomeColumn) -> np.ndarray | None:
    try:
        return column.values
    except InputError:
        return None


def _read(column: OutcomeColumn) -> Observations:
    null, found = column.options.null, column.table.ordered(column.name)
    if callable(column.options.statistic):
        column.refuse_other_statistics("analysed by the probability of a higher outcome")
    if null is not None and not 0 < null < 1:
        raise InputError(
            f"For a probability, {arg('null')} must be between 0 and 1 (0.5 is no effect), not {null!r}."
        )
    if found is None:
        return Observations(column.values, {"code": column.values})
    if len(found.levels) <= _MOST_SHOWN:
        column.table.note(
            f"{column.name!r} is ordered: {' < '.join(map(repr, found.levels))}. The estimate is the "
            "probability of a later category, so if the earlier ones are better, less than 0.5 favours the "
            f"arm. For the mean of its codes instead, give {arg('scale', 'mean')}."
        )
    codes = _numbers(column)
    return Observations(found.values, {"code": found.values + 1 if codes is None else codes}, found.levels)


def _placements(category: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each row, the share of each allocation's weight that is below it, with ties counting half."""
    totals = weights @ scipy.sparse.csr_array((np.ones(len(category)), (np.arange(len(category)), category)))
    below = np.cumsum(totals, axis=1) - totals / 2
    return (below / totals.sum(axis=1, keepdims=True).clip(np.finfo(float).tiny))[:, category]


def _pseudo_outcomes(
    category: np.ndarray, rounds: np.ndarray, contrast: np.ndarray, arms: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Pairs are formed within a round, and the rounds' probabilities are averaged."""
    treated, reference = contrast[arms] > 0, contrast[arms] < 0
    sides, influence = np.array([weights * treated, weights * reference]), np.zeros(arms.shape)
    excess, count = np.zeros((2, len(arms), 1))
    for rows in rounds == np.arange(rounds.max() + 1)[:, None]:
        own = sides[..., rows]
        masses = own.sum(axis=2, keepdims=True)
        beats, beaten = _placements(category[rows], own[1]), 1 - _placements(category[rows], own[0])
        chance, both = quotient((own[0] * beats).sum(axis=1, keepdims=True), masses[0]), masses.all(axis=0)
        influence[:, rows] = both * (
            treated[:, rows] * (beats - chance) - reference[:, rows] * (beaten - chance)
        )
        excess, count = excess + both * (chance - 0.5), count + both
    chance = 0.5 + quotient(excess, count)
    certain = np.abs(chance - 0.5) > 0.5 - _NEARLY_CERTAIN
    chance = chance.clip(_NEARLY_CERTAIN, 1 - _NEARLY_CERTAIN)
    return treated * scipy.special.logit(chance) + ~certain * influence / (chance * (1 - chance))


def _categories(sample: Sample) -> np.ndarray:
    return np.unique(sample.observations.values, return_inverse=True)[1]


def _effect(sample: Sample) -> Effect:
    category, rounds = _categories(sample), sample.observations.round_codes
    pseudo = partial(_pseudo_outcomes, category, rounds)
    if not sample.possible:
        return plug_in_effect(sample, pseudo, _LOGIT)
    sides = sample.treated, sample.untreated
    if (higher := _always_above(category, rounds, *sides)) or _always_above(category, rounds, *sides[::-1]):
        return _without_overlap(sample, plug_in_effect(against_no_effect(sample), pseudo, _LOGIT), higher)
    counts = scipy.sparse.csr_array((sample.compared * 1, (rounds, category)))
    commonest = counts.argmax(axis=1).ravel()[rounds]
    outside = [(category != commonest)[rows] for rows in sides]
    if min(each.sum() for each in outside) >= FEW or outside[0].mean() * outside[1].mean() > _RARELY_BOTH:
        return plug_in_effect(sample, pseudo, _LOGIT)
    exact = as_sparse(plug_in_effect(against_no_effect(sample), pseudo, _LOGIT), sample, _MOSTLY_TIED)
    return with_interval(exact, _mostly_tied(sample, np.sign(category - commonest)), sample.hypothesis)


def _always_above(category: np.ndarray, rounds: np.ndarray, upper: np.ndarray, lower: np.ndarray) -> bool:
    highest = np.full(rounds.max() + 1, -1)
    np.maximum.at(highest, rounds[lower], category[lower])
    return bool((category > highest[rounds])[upper].all())


def _mostly_tied(sample: Sample, direction: np.ndarray) -> Melded:
    """Each row outside the commonest category moves the probability by half its share of its arm."""
    weights = sample.weights * sample.compared
    shares = weights / np.where(sample.treated, weights @ sample.treated, weights @ ~sample.treated)
    step = max(shares**2 @ sample.treated, shares**2 @ ~sample.treated) / 2
    moves = direction * sample.contrast[sample.arms] * shares / 2
    by_unit = (np.bincount(sample.groups, np.maximum(sign * moves, 0)) for sign in (-1, 1))
    down, up = (sum_limits(each.sum(), float(each @ each), step) for each in by_unit)
    return Melded(down, up, origin=0.5)


@dataclass(frozen=True)
class _NoOverlap:
    """No variance can be estimated, but it is at most p(1 − p) over the smaller arm (Birnbaum and Klose)."""

    higher: bool
    size: int

    def tail(self, effect: float, side: int) -> float:
        return scipy.special.ndtr(side * (effect - self.higher) / np.sqrt(effect * (1 - effect) / self.size))

    def interval(self, hypothesis: Hypothesis) -> Interval:
        reach = 1 - self.size / (self.size + scipy.special.ndtri(hypothesis.tail) ** 2)
        return hypothesis.sided(*((1 - reach, 1.0) if self.higher else (0.0, reach)))


def _without_overlap(sample: Sample, exact: Effect, higher: bool) -> Effect:
    size = min(len(np.unique(sample.groups[sample.arms == arm])) for arm in np.flatnonzero(sample.contrast))
    note = (
        "The arms do not overlap, so there is no standard error, and the interval uses the largest "
        "variance possible."
    )
    exact = replace(
        exact, estimate=float(higher), std_error=np.nan, notes=(note,), by_score_test=True, sparse=True
    )
    return with_interval(exact, _NoOverlap(higher, size), sample.hypothesis)


def _ranks(sample: Sample) -> np.ndarray:
    return _placements(_categories(sample), sample.adjustment.row_weights[None])[0]


def _shares(name: str, arms: Mapping[str, ArmObservations]) -> Iterator[Block]:
    levels = next(iter(arms.values())).levels
    if 0 < len(levels) <= _MOST_SHOWN:
        counts = [np.bincount(seen.values.astype(int), minlength=len(levels)) for seen in arms.values()]
        cells = ([f"{count:,} ({count / max(each.sum(), 1):.0%})" for count in each] for each in counts)
        yield PageTable([[name, *arms], *zip(levels, *cells, strict=True)], "Each category's count, by arm.")


PROBABILITY = Estimand(
    name="probability of a higher outcome",
    description="the probability that someone in the arm is above someone in the reference arm (ties count"
    " half)",
    effect=_effect,
    joint_scores=_ranks,
    scales=("probability",),
    read=_read,
    probability=True,
    unitless=True,
    sharp_margin=False,
    outcome_kind="an ordered outcome",
    scores="ranks",
    unadjusted="comparison of every pair across the two arms (Mann–Whitney)",
    asymptotic="the probability's interval",
    by_arm=lambda seen: {"mean": seen.auxiliary["code"].mean()},
    by_arm_note="For ordered categories, the mean is of their codes or, if they have none, of their places"
    " from 1.",
    exhibits=_shares,
)
ORDERED_CATEGORIES = replace(PROBABILITY, scales=("difference",), applies=_in_words)
