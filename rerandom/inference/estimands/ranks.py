"""The same studentized test on ranks, and the shift that it estimates.

Ranks are not linear in the hypothesised shift, so the ends of the interval are searched for.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rerandom.errors import InputError, arg
from rerandom.inference.contrasts import score_test
from rerandom.inference.effect import Effect, Interval, Observations
from rerandom.inference.estimands.estimand import Estimand, OutcomeColumn
from rerandom.inference.large_sample import TReference
from rerandom.inference.means import agreeing, without_effect
from rerandom.inference.randomization.p_values import p_values
from rerandom.inference.regression.effect_paths import Scores, fit_paths
from rerandom.inference.sample import Sample

_FIRST_TRIES = np.array([0.5, 1, 1.5, 2, 2.5, 3, 4, 8, 30])  # in steps of about a standard error
_TRIES = 8


def _read(column: OutcomeColumn) -> Observations:
    if column.options.scale == "ratio":
        raise InputError(
            f"The rank test estimates a shift, not a ratio. Take logarithms, or leave out {arg('scale')}."
        )
    return Observations(column.values)


def rank_effect(sample: Sample) -> Effect:
    y = sample.observations.values
    scores = _ranks(sample, without_effect(sample)[:, None])
    own = _ranking(sample, y[:, None])(sample.arms[None])[0, :, 0]
    test = score_test(sample, scores if callable(scores) else scores[:, 0], own)
    effect = test.effect(0.0, 0.0)
    return _Shifts(sample, y).estimated(effect, test.reference) if sample.possible else effect


def _joint_scores(sample: Sample) -> np.ndarray:
    return _ranking(sample, without_effect(sample)[:, None])(sample.arms[None])[0, :, 0]


def _ranks(sample: Sample, columns: np.ndarray) -> np.ndarray | Scores:
    """Among the arms compared. If there are others, each allocation ranks different rows."""
    ranks = _ranking(sample, columns)
    compared = sample.contrast[sample.adjustment.study.chances.any(axis=0)] != 0
    return ranks(sample.arms[None])[0] if compared.all() else ranks


def _ranking(sample: Sample, columns: np.ndarray) -> Scores:
    return partial(midranks, columns, sample.adjustment.row_weights, sample.contrast != 0)


def midranks(
    columns: np.ndarray, weights: np.ndarray, compared: np.ndarray, row_arms: np.ndarray
) -> np.ndarray:
    """Allocations × rows × columns: the ranks among the rows of the arms `compared`, centred on 0.

    Each row counts by its weight. Values that differ by rounding alone share their mean rank.
    """
    ranks, inside = np.empty((columns.shape[1], *row_arms.shape)), compared[row_arms] * weights
    below = np.zeros((len(inside), len(columns) + 1))
    for values, out in zip(columns.T, ranks, strict=True):
        order = np.argsort(values)
        ordered = values[order]
        rounding = 1e-15 * np.maximum(np.abs(ordered[1:]), np.median(np.abs(values)))
        starts = np.append(True, np.diff(ordered) > 8 * rounding)
        edges, tie = np.append(np.flatnonzero(starts), len(values)), np.empty(len(values), dtype=np.int64)
        tie[order] = np.cumsum(starts) - 1
        np.cumsum(inside[:, order], axis=1, out=below[:, 1:])
        out[:] = (below[:, edges[tie]] + below[:, edges[tie + 1]] - below[:, -1:]) / 2
    return ranks.transpose(1, 2, 0)


@dataclass(frozen=True, eq=False)
class _Shifts:
    """Hypotheses that treatment adds the same amount to every outcome."""

    sample: Sample
    y: np.ndarray

    def estimated(self, effect: Effect, reference: TReference) -> Effect:
        """Add Hodges and Lehmann's estimate, the shift at which the arms' ranks agree, and the intervals."""
        hypothesis = self.sample.hypothesis
        estimate = (self._crossing(0.0, -1) + self._crossing(0.0, 1)) / 2
        if not np.isfinite(estimate):
            why = (
                "No shift makes the arms' adjusted ranks agree, so there is no estimate. The p-value stands."
            )
            everything = hypothesis.everything
            effect = replace(effect, interval=everything, large_sample_interval=everything)
            return replace(effect, estimate=np.nan, std_error=np.nan, notes=(*effect.notes, why))
        critical = reference.critical(hypothesis)
        low, high = hypothesis.everything
        if np.isfinite(critical):
            low, high = self._crossing(critical, -1), self._crossing(-critical, 1)
        interval = hypothesis.sided(low, high)
        error = (high - low) / (2 * critical) if 0 < abs(critical) < np.inf else np.inf
        effect = replace(
            effect, estimate=estimate, std_error=error, interval=interval, large_sample_interval=interval
        )
        if effect.distribution is None:
            return effect
        step = error if 0 < error < np.inf else self._step
        return replace(effect, interval=agreeing(self._inverted(estimate, step), effect, hypothesis))

    @property
    def _step(self) -> float:
        return float(self.y.std() / np.sqrt(len(self.y))) or 1.0

    def _statistics(self, shifts: np.ndarray, position: int | None) -> np.ndarray:
        ranks = _ranks(self.sample, self.y[:, None] - shifts * self.sample.treated[:, None])
        return fit_paths(self.sample.adjustment, ranks, position=position).statistic()

    def _crossing(self, level: float, side: int) -> float:
        """The last shift, going to `side`, before the observed statistic passes `level`."""

        def short_of(shifts: np.ndarray) -> np.ndarray:
            return side * (self._statistics(shifts, self.sample.position)[0] - level) >= 0

        return self._last(short_of, np.array([-side * self._reach, side * self._reach]), rounds=14)

    def _inverted(self, estimate: float, step: float) -> Interval:
        sample, hypothesis = self.sample, self.sample.hypothesis
        probabilities = sample.adjustment.study.allocations.probabilities

        def accepted(shifts: np.ndarray) -> np.ndarray:
            found = self._statistics(shifts, None)
            return p_values(found, found[sample.position], probabilities, sample.tails) > hypothesis.alpha

        def end(side: int) -> float:
            if hypothesis.alternative == ("greater" if side > 0 else "less"):
                return side * np.inf
            tries = np.append(estimate + side * step * _FIRST_TRIES, side * self._reach)
            return self._last(accepted, np.append(estimate, tries.clip(-self._reach, self._reach)), rounds=4)

        return end(-1), end(1)

    @property
    def _reach(self) -> float:
        """A shift past which no rank changes."""
        return 2 * float(np.ptp(self.y)) or 1.0

    def _last(self, holds: Callable[[np.ndarray], np.ndarray], shifts: np.ndarray, rounds: int) -> float:
        """The furthest shift along `shifts` at which `holds`, refined; the first is taken to hold."""
        side = np.sign(shifts[-1] - shifts[0])
        inside = np.flatnonzero(np.append(True, holds(shifts[1:])))[-1]
        if inside == len(shifts) - 1:
            return side * np.inf
        for _ in range(rounds):
            near, far = self._jump(shifts[inside], side), self._jump(shifts[inside + 1], -side)
            if abs(far - near) <= 1e-14 * self._reach:
                break
            shifts = np.linspace(shifts[inside], shifts[inside + 1], _TRIES + 2)
            inside = np.flatnonzero(np.append(True, holds(shifts[1:-1])))[-1]
        return self._jump(shifts[inside + 1], -side)

    def _jump(self, shift: float, side: float) -> float:
        """The next shift to `side` at which ranks change: a treated outcome less an untreated one."""
        treated = self.sample.treated
        own, others = -side * self.y[treated], np.append(np.sort(-side * self.y[~treated]), np.inf)
        above = others[np.searchsorted(others, own + side * shift - 1e-14 * self._reach)]
        return float(side * (above - own).min()) + 0.0


SHIFT = Estimand(
    name="shift",
    description="the shift that makes the arms' ranks agree (Hodges–Lehmann)",
    effect=rank_effect,
    joint_scores=_joint_scores,
    scales=("difference", "ratio"),
    applies=lambda column: column.options.statistic == "rank",
    read=_read,
    scores="ranks",
    exact_interval="an effect that is the same for everyone",
)
