"""A treatment's effect over periods, by a test that reassigns whole sequences."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rerandom.inference.effect import Distribution, Effect, Hypothesis, Interval
from rerandom.inference.large_sample import TOO_FEW, TReference
from rerandom.inference.means import agreeing
from rerandom.inference.periods.regression import Fit, Rows, fit_one, paths_over, working_ratio
from rerandom.inference.randomization.inversion import accepted_range
from rerandom.inference.randomization.p_values import tails_of
from rerandom.inference.regression.effect_paths import EffectPaths
from rerandom.model.allocation_list import AllocationList

_REFITS, _SETTLED = 3, 1e-3  # at each end of the interval, until it moves by this share of a standard error
_CONFOUNDED = (
    "This effect cannot be told from those of the periods, the clusters or the covariates, so it has no "
    "estimate. Clusters must differ in their treatment within some period."
)
_NO_RATIO = "A treatment's adjusted mean is not above 0, so there is no ratio. Analyse the difference."


@dataclass(frozen=True, eq=False)
class PeriodSample:
    """One outcome, as the path u + θ v. An effect is −θ, or for a ratio 1 / θ."""

    rows: Rows
    listed: AllocationList  # of cells to treatments, or to periods since the switch
    position: int
    ratio: float | None  # the estimator's; None if it is to be estimated
    hypothesis: Hypothesis

    @cached_property
    def cells(self) -> Rows:
        return self.rows.condensed()

    def terms(self, rows: Rows) -> np.ndarray:
        """As drawn."""
        return self.listed.one(self.position)[rows.cell, None] == np.arange(1, self.listed.n_arms)

    def fit(self, contrasts: np.ndarray, coding: np.ndarray | None = None) -> Fit:
        """The `coding` takes the arms but the first to the terms of a simpler model."""
        coding = np.eye(self.listed.n_arms - 1) if coding is None else coding
        ratio = self.ratio
        if ratio is None:
            with_arms = self.cells.adjusting_for(self.terms(self.cells) @ coding)
            ratio = working_ratio(with_arms, float(self.hypothesis.ratio))
        terms = self.terms(self.rows) @ coding
        return fit_one(self.rows, terms, ratio, contrasts, modelled=self.ratio is None)

    def paths(self, theta: float, contrasts: np.ndarray) -> EffectPaths:
        """Under every allocation, from θ on. If θ is true, nothing here depends on which was drawn."""
        cells = replace(self.cells, responses=self.cells.responses @ [[1, 0], [theta, 1]])
        ratio = working_ratio(cells, 0.0) if self.ratio is None else self.ratio
        return paths_over(self.listed, cells, ratio, contrasts)

    @property
    def null(self) -> float:
        return 1 / self.hypothesis.null if self.hypothesis.ratio else -self.hypothesis.null


def large_sample_effects(sample: PeriodSample, fit: Fit) -> list[Effect]:
    hypothesis, found = sample.hypothesis, []
    for place, df in enumerate(fit.df.tolist()):
        path, everything = fit.paths.path(place), hypothesis.everything
        start, slope = path.estimate().item(), path.estimates[1].item()
        if np.isnan(df) or (hypothesis.ratio and min(-start, slope) <= path.noise.max()):
            note = _CONFOUNDED if np.isnan(df) else _NO_RATIO
            found.append(Effect(np.nan, np.nan, 0.0, everything, 1.0, everything, notes=(note,)))
            continue
        estimate, error = start, path.std_error().item()
        if hypothesis.ratio:
            estimate, error = slope / -start, path.std_error(-start / slope).item() * slope / start**2
        reference = TReference(df)
        interval = reference.interval(estimate, error, hypothesis)
        p_value = reference.p_value(path.statistic(sample.null).item(), hypothesis.alternative)
        found.append(Effect(estimate, error, df, interval, p_value, interval, notes=() if df else (TOO_FEW,)))
    return found


def randomized(sample: PeriodSample, contrasts: np.ndarray, effects: list[Effect]) -> list[Effect]:
    """With the randomization test and its interval.

    A single effect's interval is exact, for each end is found with the working covariance that it implies.
    Several effects share the null's, since each refit would cost as much as all their tests.
    """
    hypothesis, found = sample.hypothesis, []
    tails, chances = tails_of(hypothesis.alternative, symmetric=False), sample.listed.probabilities
    paths = sample.paths(sample.null, contrasts)

    def accepted(path: EffectPaths, origin: float) -> tuple[Interval, float]:
        own = path.at(slice(sample.position, sample.position + 1))
        start, slope = own.estimates.ravel().tolist()
        centre = -start / (slope or 1.0)
        step = (own.std_error(centre).item() or 1e11 * own.noise[0].item() or 1.0) / (abs(slope) or 1.0)
        low, high = accepted_range(
            path.moved(centre, step), sample.position, chances, tails, hypothesis.alpha
        )
        return (origin + centre + step * low, origin + centre + step * high), step

    for place, effect in enumerate(effects):
        path = paths.path(place)
        distribution = Distribution.of(path.statistic()[:, 0], chances, sample.position, tails)
        effect = replace(effect, distribution=distribution)
        if not np.isnan(effect.estimate):
            first, step = accepted(path, sample.null)
            ends = list(first)
            for side in (0, 1) if sample.ratio is None and len(effects) == 1 else ():
                for _ in range(_REFITS if np.isfinite(ends[side]) else 0):
                    end = ends[side]
                    ends[side] = accepted(sample.paths(end, contrasts), end)[0][side]
                    if not _SETTLED * step < abs(ends[side] - end) < np.inf:
                        break
            high, low = ((1 / end if end > 0 else np.inf) if hypothesis.ratio else 0.0 - end for end in ends)
            effect = replace(effect, interval=agreeing(hypothesis.sided(low, high), effect, hypothesis))
        found.append(effect)
    return found
