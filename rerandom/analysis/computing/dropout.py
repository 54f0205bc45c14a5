"""The effects, arms' means and tipping points of an analysis with `dropout`, and the warning without it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.special

from rerandom.analysis.computing import cautions
from rerandom.analysis.reading.contrasts import Contrast
from rerandom.analysis.reading.dropout import (
    Layout,
    Panel,
    check_dropout,
    check_panel,
    lay_out,
    panels,
    unsupported,
)
from rerandom.analysis.reading.request import AnalysisRequest, Outcome
from rerandom.errors import InputError, arg
from rerandom.inference.dropout.fitted import Fitted, under_every_allocation
from rerandom.inference.effect import Distribution, Effect, Hypothesis
from rerandom.inference.estimators import ESTIMATORS
from rerandom.inference.large_sample import TReference, f_p_value
from rerandom.inference.means import AdjustedMean, agreeing
from rerandom.inference.plug_in import critical_values
from rerandom.inference.randomization.p_values import tails_of
from rerandom.inference.regression.covariates import covariate_matrix
from rerandom.inference.regression.effect_paths import wald
from rerandom.inference.study import pair
from rerandom.runtime.tasks import single_threaded_blas

_SPARE = 3  # degrees of freedom that each visit's variance needs, and people that each covariance does
_WARNING_LEVEL = 0.05
_ROUNDING = 1e-7


class TippingPoint(NamedTuple):
    arm: str
    n_missing: int
    shift: float  # NaN if no shift changes the conclusion
    estimate: float  # after that shift


class _Test(NamedTuple):
    """The interval runs from `above` standard errors under the centre, to `below` over it."""

    centre: float
    error: float
    above: float
    below: float
    distribution: Distribution | None


@dataclass(frozen=True, eq=False)
class DropoutModel:
    """Of one outcome, with all its rounds."""

    request: AnalysisRequest
    panel: Panel
    layout: Layout
    fitted: Fitted
    notes: tuple[str, ...]
    exact: bool  # no choice in the model depended on the allocation that was drawn

    @property
    def _method(self) -> str:
        structure = _structure(self.fitted.visits.memory, len(self.panel.rounds))
        words = f"a mixed model for repeated measures (MMRM, by REML with the covariance {structure})"
        if (estimator := self.layout.sample.adjustment.estimator).adjusts:
            words += ", with each arm's own slopes" if estimator.own_slopes else ", with common slopes"
        return f"conditional-mean imputation from {words}" if self.imputes else words

    @property
    def imputes(self) -> bool:
        return self.fitted.visits.assumption.moves is not None

    @property
    def variance(self) -> str:
        if self.imputes:
            return "jackknife"
        unstructured = self.fitted.visits.memory == self.layout.visits.memory
        asked = ESTIMATORS[self.request.options.estimator]
        return "model-based" if unstructured and asked.model_variance else "sandwich"

    def effect(self, outcome: Outcome, contrast: Contrast) -> Effect:
        hypothesis, test = outcome.hypothesis, self._test(outcome, contrast.weights)
        estimate, error, reference = self._estimate(outcome, contrast.weights)
        interval = reference.interval(estimate, error, hypothesis)
        p_value = reference.p_value((estimate - hypothesis.null) / error, hypothesis.alternative)
        exact, notes = self.exact and hypothesis.null == 0, self.notes
        effect = Effect(
            estimate, error, reference.df, interval, p_value, interval, test.distribution, exact=exact
        )
        if test.distribution is not None:
            ends = hypothesis.sided(
                test.centre - test.above * test.error, test.centre + test.below * test.error
            )
            effect = replace(effect, interval=agreeing(ends, effect, hypothesis))
            notes += tuple(cautions.about_effect(effect, hypothesis, self.panel.values[self.panel.seen]))
            if hypothesis.null:
                notes += (
                    f"With {arg('dropout')}, the test of a margin is valid in large samples, and not exact.",
                )
        return replace(effect, notes=notes, method=self._method, joint_p_value=self._joint_p_value(outcome))

    def mean(self, outcome: Outcome, arm: int) -> AdjustedMean:
        mean, error, reference = self._estimate(outcome, np.eye(len(self.request.arms))[arm])
        mean += float(self._averages[self._place(outcome)] @ self.layout.centres)
        level = Hypothesis(0.0, confidence=outcome.hypothesis.confidence)
        return AdjustedMean(mean, error, *reference.interval(mean, error, level))

    def tipping_points(self, outcome: Outcome, contrast: Contrast) -> Iterator[TippingPoint]:
        """The least that, added to all of one arm's missing outcomes, takes the interval to the null."""
        fitted, test = self.fitted, self._test(outcome, contrast.weights)
        weights = self._weights(outcome, contrast.weights)
        influence, gap = fitted.estimates.influence @ weights, test.centre - outcome.hypothesis.null
        arms = self.request.row_arms[self.panel.rows[self.layout.order]]
        counted = self.panel.missed[self.layout.order] & (self._averages[self._place(outcome)] > 0)
        for arm in np.flatnonzero(contrast.weights)[::-1]:
            missing = counted & (arms == arm)[:, None]
            found = fitted.visits.regressed(fitted.x, 1.0 * missing[None], fitted.weights)
            slope, own = (each[0] @ weights for each in found)
            # A shift moves nothing if nobody is missing, or if a covariate marks just those who are.
            moves = max(abs(slope), np.linalg.norm(own)) > _ROUNDING
            shift = _least_shift(test, gap, slope, own, influence) if moves else np.nan
            estimate = float(test.centre + slope * shift)
            yield TippingPoint(self.request.arms[arm], int(missing.sum()), shift, estimate)

    @cached_property
    def _averages(self) -> np.ndarray:
        """Weights on the visits: for each one, and then for their average."""
        count = len(self.panel.rounds)
        return np.vstack([np.eye(count), np.full(count, 1 / count)])

    def _place(self, outcome: Outcome) -> int:
        return -1 if outcome.in_round is None else self.panel.rounds.index(outcome)

    def _weights(self, outcome: Outcome, of_arms: np.ndarray) -> np.ndarray:
        return np.kron(of_arms, self._averages[self._place(outcome)])

    @cached_property
    def _covariance(self) -> np.ndarray:
        if self.imputes:
            return self.fitted.jackknife_covariance()
        if self.variance == "sandwich":
            return self.fitted.estimates.covariance
        return self.fitted.model_covariance()

    def _estimate(self, outcome: Outcome, of_arms: np.ndarray) -> tuple[float, float, TReference]:
        weights, scale = self._weights(outcome, of_arms), self.layout.scale
        estimate, variance = weights @ self.fitted.estimates.values, weights @ self._covariance @ weights
        return scale * float(estimate), scale * float(np.sqrt(variance)), TReference(self.fitted.df(weights))

    @cached_property
    def _pairs(self) -> np.ndarray:
        return np.array(
            [pair(len(self.request.arms), arm, self.request.reference) for arm in self.fitted.visits.arms]
        )

    @cached_property
    def _every(self) -> tuple[np.ndarray, np.ndarray]:
        """Allocations × averages × ...: each arm less the reference, and their covariances."""
        study, scale = self.request.study, self.layout.scale
        units = study.unit_of_row[self.panel.rows[self.layout.order]]
        found = under_every_allocation(
            self.fitted.visits, study.allocations, units, self._pairs, self._averages
        )
        return scale * found[0], scale**2 * found[1]

    def _test(self, outcome: Outcome, of_arms: np.ndarray) -> _Test:
        """As in `plug_in`, the distribution under no effect stands in for that under any other."""
        study, position, hypothesis = self.request.study, self.request.position, outcome.hypothesis
        if not study.designed:
            estimate, error, reference = self._estimate(outcome, of_arms)
            ends = hypothesis.sided(-(critical := reference.critical(hypothesis)), critical)
            return _Test(estimate, error, -ends[0], ends[1], None)
        weights, (values, covariances) = of_arms[self.fitted.visits.arms], self._every
        estimates = values[:, self._place(outcome)] @ weights
        errors = np.sqrt(
            (covariances[:, self._place(outcome)] @ weights @ weights).clip(1e-18 * self.layout.scale**2)
        )
        statistics = (estimates - hypothesis.null * (np.arange(len(errors)) == position)) / errors
        symmetric = replace(self.layout.sample.adjustment, contrast=of_arms).symmetric and not self.imputes
        tails = tails_of(hypothesis.alternative, symmetric)
        # Rounded, so that an allocation ties with its mirror image, whose statistic has the same size.
        found = Distribution.of(statistics.round(5), study.allocations.probabilities, position, tails)
        above, below = critical_values(found, tails, hypothesis.alpha)
        return _Test(estimates[position], errors[position], above, below, found)

    def _joint_p_value(self, outcome: Outcome) -> float | None:
        study, position, scale = self.request.study, self.request.position, self.layout.scale
        if study.n_arms == 2:
            return None
        if study.designed:
            values, covariances = (each[:, self._place(outcome)].copy() for each in self._every)
        else:
            rows = scale * np.array([self._weights(outcome, each) for each in self._pairs])
            values = (rows @ self.fitted.estimates.values)[None]
            covariances = (rows @ self._covariance @ rows.T)[None]
        values[position] -= outcome.hypothesis.null
        walds = wald(
            np.pad(values, ((0, 0), (1, 0))), np.pad(covariances, ((0, 0), (1, 0), (1, 0))), 1e-9 * scale
        )
        if study.designed:
            return Distribution.of(walds.round(5), study.allocations.probabilities, position).p_value
        return f_p_value(walds[0], [self._estimate(outcome, each)[2].df for each in self._pairs])


def _least_shift(test: _Test, gap: float, slope: float, own: np.ndarray, influence: np.ndarray) -> float:
    """A shift adds `slope` to the gap from the null, and `own` to each person's influence on the estimate."""
    shared = own @ influence * test.error / np.linalg.norm(influence)
    variance, shifts = np.array([own @ own, 2 * shared, test.error**2]), []
    for side, critical in ((1, test.above), (-1, test.below)):
        if np.isfinite(critical):
            roots = np.roots([slope**2, 2 * slope * gap, gap**2] - critical**2 * variance)
            shifts += [x for x in roots[np.isreal(roots)].real if side * critical * (gap + slope * x) > 0]
    return float(min(shifts, key=abs, default=np.nan))


def dropout_models(request: AnalysisRequest) -> dict[str, DropoutModel]:
    """By the outcomes' names."""
    if request.options.dropout is None:
        return {}
    check_dropout(request)
    with single_threaded_blas():
        return {panel.name: _fit(request, panel) for panel in panels(request)}


def _fit(request: AnalysisRequest, panel: Panel) -> DropoutModel:
    """With the first covariance that can be estimated: unstructured, antedependent, or diagonal."""
    check_panel(request, panel)
    layout, together = lay_out(request, panel), panel.seen.T @ (1 * panel.seen)
    count, visits, why, exact = len(together), layout.visits, "", True
    lags = np.abs(np.subtract.outer(range(count), range(count)))
    for memory in dict.fromkeys([count - 1, min(1, count - 1), 0]):
        spare = together.diagonal() - len(visits.model.penalties) - np.minimum(range(count), memory)
        if min(spare.min(), together[lags <= memory].min()) < _SPARE:
            why = why or "too few people attended a visit, or a pair of visits"
        elif fitted := Fitted.of(replace(visits, memory=memory), request.row_arms[panel.rows[layout.order]]):
            notes = [*cautions.about_estimator(layout.sample.adjustment, request.options.estimator)]
            notes += [_fallback_note(why, memory, count, exact)] if why else []
            return DropoutModel(request, panel, layout, fitted, (*layout.notes, *notes), exact)
        else:
            why, exact = why or "one visit follows from the others, or the fit does not converge", False
    raise InputError(
        f"The mixed model of {panel.name!r} cannot be fitted: too few people attended a visit, or the "
        f"covariates and arms predict it exactly. Take its rows out, or give fewer {arg('covariates')}."
    )


def _fallback_note(why: str, memory: int, n_visits: int, exact: bool) -> str:
    source = "the neighbouring visits" if memory else "no other visit, and so does not correct for drop-out"
    return (
        f"An unstructured covariance of the visits cannot be estimated, because {why}. The model has a "
        f"{_structure(memory, n_visits)} one instead, which predicts a missing outcome from {source}."
    ) + ("" if exact else " Its results are valid in large samples, and not exact.")


def _structure(memory: int, n_visits: int) -> str:
    return "unstructured" if memory == n_visits - 1 else "first-order antedependent" if memory else "diagonal"


def about_informative_dropout(request: AnalysisRequest) -> Iterator[str]:
    for panel in panels(request):
        if panel.rounds[0].has_means and panel.missed.any() and _predicts_leaving(request, panel):
            remedy = f"Give {arg('dropout', 'mar')} to use the visits that they did attend."
            if obstacle := unsupported(request, panel.rounds[0]):
                remedy = f"{arg('dropout')} corrects for that, but does not support {obstacle}."
            yield (
                f"An earlier round's {panel.name!r} predicts whose is missing from the next. Those who "
                f"stayed are then unlike those who left, and the estimate may be biased. {remedy}"
            )


def _predicts_leaving(request: AnalysisRequest, panel: Panel) -> bool:
    """A score test in each arm, over all the rounds, of what the covariates leave of the outcome."""
    arms, seen = request.row_arms[panel.rows], panel.seen
    named = request.covariates_of(panel.rounds[0]) if ESTIMATORS[request.options.estimator].adjusts else ()
    columns = np.column_stack(
        [np.ones(len(arms)), covariate_matrix(named, len(request.row_arms))[panel.rows]]
    )
    scores, variances = np.zeros((2, len(request.arms)))
    for arm, visit in np.ndindex(len(scores), len(panel.rounds) - 1):
        among = seen[:, visit] & panel.due[:, visit + 1] & (arms == arm)
        y, gone = panel.values[among, visit], ~seen[among, visit + 1]
        if gone.any() and np.ptp(y):
            x = columns[among] if len(y) > 2 * columns.shape[1] else columns[among, :1]
            residuals = y - x @ np.linalg.lstsq(x, y)[0]
            scores[arm] += residuals @ gone
            variances[arm] += residuals @ residuals * gone.var() * len(y) / (len(y) - 1)
    known = variances > 1e-20 * np.nanvar(panel.values)
    statistic = (scores[known] ** 2 / variances[known]).sum()
    return bool(known.any() and scipy.special.chdtrc(known.sum(), statistic) < _WARNING_LEVEL)
