"""Estimates and variances under every allocation, for outcomes of the form u + θ v.

Taking a hypothesised effect out of the outcomes moves them along such an *effect path*. An estimate is linear
in θ and its variance quadratic, so one fit for each allocation serves every hypothesis.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse

from rerandom.inference.regression import batched
from rerandom.inference.regression.adjustment import Adjustment
from rerandom.inference.regression.least_squares import fit_allocations
from rerandom.inference.regression.population import sampling_products
from rerandom.inference.regression.regressors import Fits, Regressors
from rerandom.model.allocation_list import AllocationList
from rerandom.runtime.progress import progress
from rerandom.runtime.tasks import run_tasks, single_threaded_blas

_TASK_WORK = 3e7  # in passes over one number: some tens of milliseconds
_TASK_CELLS = 2**21
_LEAST_BATCH = 16  # allocations
_BATCH_CELLS = 2**26  # allocations × units
_BATCH = 256  # regressions, which share the cost of multiplying each row's columns

# Scores that depend on the allocation: from allocations × rows of arms, allocations × rows × paths.
Scores = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class EffectPaths:
    """Arrays end in allocations × paths. Every path is of the same contrast."""

    estimates: np.ndarray  # 2 × ...: for u, and for v; 0 where an arm is empty
    variances: np.ndarray  # 3 × ...: u with u, u with v, v with v
    noise: np.ndarray  # 2 × paths: what rounding alone could make of an estimate for u, and for v
    joint: np.ndarray | None = None  # Wald's statistic for the contrast's arms, on the first path's u

    def path(self, index: int) -> "EffectPaths":
        span = slice(index, index + 1)
        return EffectPaths(self.estimates[..., span], self.variances[..., span], self.noise[:, span])

    def at(self, allocations: slice) -> "EffectPaths":
        return EffectPaths(self.estimates[:, allocations], self.variances[:, allocations], self.noise)

    def moved(self, centre: float, step: float) -> "EffectPaths":
        """The paths (u + centre v) + θ (step v)."""
        (u, v), (uu, uv, vv) = self.estimates, self.variances
        variances = [uu + 2 * centre * uv + centre**2 * vv, step * (uv + centre * vv), step**2 * vv]
        noise = np.array([self._noise(centre), step * self.noise[1]])
        return EffectPaths(np.array([u + centre * v, step * v]), np.array(variances), noise)

    def estimate(self, theta: np.ndarray | float = 0.0) -> np.ndarray:
        estimate = self.estimates[0] + theta * self.estimates[1]
        return np.where(np.abs(estimate) > self._noise(theta), estimate, 0.0)

    def std_error(self, theta: np.ndarray | float = 0.0) -> np.ndarray:
        squares = self.variances[0] + theta**2 * self.variances[2]
        variance = squares + 2 * theta * self.variances[1]
        return np.sqrt(np.where(variance > 1e-13 * squares + self._noise(theta) ** 2, variance, 0.0))

    def statistic(self, theta: np.ndarray | float = 0.0) -> np.ndarray:
        """The estimate over its standard error. A perfect fit gives ±∞, or 0 if the estimate is 0."""
        estimate = self.estimate(theta)
        with np.errstate(divide="ignore"):
            return np.divide(estimate, self.std_error(theta), out=estimate, where=estimate != 0)

    def _noise(self, theta: np.ndarray | float) -> np.ndarray:
        return self.noise[0] + np.abs(theta) * self.noise[1]


class _Task(NamedTuple):
    """All that fitting some allocations takes. It holds no list, so it is cheap to send to a worker."""

    model: Regressors | np.ndarray  # a regression, or units × arms of weights for Horvitz and Thompson
    arrange: scipy.sparse.csr_array
    responses: np.ndarray | Scores  # as an array, already arranged
    unit_of_row: np.ndarray
    fitted: np.ndarray
    contrast: np.ndarray
    turns: int  # how many rotations each fit serves
    joint_noise: float | None
    sampled: bool  # the covariates' means have an error of their own


def fit_paths(
    adjustment: Adjustment,
    u: np.ndarray | Scores,
    v: np.ndarray | None = None,
    position: int | None = None,
    joint: bool = False,
) -> EffectPaths:
    """Fit every allocation, or just the one at `position`. `u` and `v` are rows × paths; v defaults to 0.

    With `joint`, the first path's u is also tested for any difference among the contrast's arms.
    """
    listed, units = adjustment.study.allocations, adjustment.study.unit_of_row[adjustment.rows]
    typical = u(adjustment.treatments(position or 0)[None])[0] if callable(u) else u
    responses = np.hstack([typical, np.zeros(typical.shape) if v is None else v], dtype=float)
    noise = 1e-11 * np.ptp(responses, axis=0) + 1e-15 * np.abs(responses).max(axis=0)
    model: Regressors | np.ndarray
    if adjustment.estimator.totals:
        noise += 1e-13 * np.abs(responses).max(axis=0)
        model = 1 / (len(units) * adjustment.study.chances[:, adjustment.fitted])
        totals = (adjustment.row_weights, (units, np.arange(len(units))))
        arrange = scipy.sparse.csr_array(totals, shape=(listed.n_units, len(units)))
        work = model.size * responses.shape[1] * 4.0
    else:
        model, arrange = adjustment.regressors, adjustment.arrange
        n_rows, width = len(model.unit), len(model.penalties)
        work = n_rows * (width + responses.shape[1]) * (1 + width / 40) * (1 + model.largest_group / 4)
    turns = 1 if callable(u) or len(adjustment.fitted) < listed.n_arms else listed.rotations
    task = _Task(
        model,
        arrange,
        u if callable(u) else _arranged(model, arrange, responses[None]),
        units,
        adjustment.fitted,
        adjustment.contrast,
        turns,
        noise[0] if joint else None,
        adjustment.study.sampled and adjustment.estimator.own_slopes,
    )
    cells = listed.n_arms**2 * typical.shape[1] + listed.n_units // 8 + callable(u) * responses.size
    step = max(1, int(min(_TASK_WORK // work, _TASK_CELLS // cells) * turns // listed.rotations))
    if isinstance(model, Regressors) and not callable(u) and batched.suits(model, responses.shape[1]):
        count = min(_BATCH // len(adjustment.fitted), _BATCH_CELLS // listed.n_units)
        step = max(_LEAST_BATCH, count * turns // listed.rotations)
    stored = listed.packed if position is None else listed.packed[position // listed.rotations][None]
    shape = (listed.n_units, listed.n_arms, listed.rotations // turns)
    tasks = [
        (task, AllocationList.equally_likely(stored[start : start + step], *shape))
        for start in range(0, len(stored), step)
    ]
    results = []
    with single_threaded_blas(), progress("Testing", len(tasks)) as advance:
        for result in run_tasks(_fit_block, tasks) if len(tasks) > 1 else [_fit_block(*tasks[0])]:
            results.append(result)
            advance(1)
    moments, walds = (np.concatenate(parts, axis=-2) for parts in zip(*results, strict=True))
    if position is not None:
        turn = [position % listed.rotations]
        moments, walds = moments[:, turn], walds[turn]
    return EffectPaths(moments[:2], moments[2:], noise.reshape(2, -1), walds[:, 0] if joint else None)


def _arranged(
    model: Regressors | np.ndarray, arrange: scipy.sparse.csr_array, responses: np.ndarray
) -> np.ndarray:
    """Allocations × rows × responses, with the rows as the model takes them."""
    if isinstance(model, Regressors):
        responses = responses - responses.mean(axis=1, keepdims=True)
    count, n_rows, width = responses.shape
    arranged = arrange @ responses.transpose(1, 0, 2).reshape(n_rows, -1)
    return np.ascontiguousarray(arranged.reshape(-1, count, width).transpose(1, 0, 2))


def among(fitted: np.ndarray, allocations: np.ndarray, n_arms: int) -> np.ndarray:
    """The allocations with the `fitted` arms numbered from 0, and all the others next."""
    if len(fitted) == n_arms:
        return allocations
    numbers = np.full(n_arms, len(fitted), dtype=np.uint8)
    numbers[fitted] = np.arange(len(fitted))
    return numbers[allocations]


def fit_regressions(
    regressors: Regressors, allocations: np.ndarray, responses: np.ndarray, detail: bool = False
) -> Fits:
    """The arguments are those of `fit_allocations`. With `detail`, the results for each row are filled in."""
    n_responses, grouped = responses.shape[2], regressors.largest_group > 1 or None
    fits = _unfilled(regressors, len(allocations), n_responses, len(regressors.unit) * detail)
    responses, in_bulk = np.ascontiguousarray(responses), len(allocations) >= _LEAST_BATCH and not detail
    if not (in_bulk and len(responses) == 1 and batched.suits(regressors, n_responses)):
        fit_allocations(regressors, np.ascontiguousarray(allocations), responses, fits, grouped)
    elif (left := ~batched.fit_batch(regressors, allocations, responses[0], fits)).any():
        rest = _unfilled(regressors, int(left.sum()), n_responses, 0)
        fit_allocations(regressors, allocations[left], responses, rest, grouped)
        fits.means[left], fits.products[left] = rest.means, rest.products
        fits.saturated[left], fits.aliased[left] = rest.saturated, rest.aliased
    return fits


def _unfilled(regressors: Regressors, count: int, n_responses: int, n_rows: int) -> Fits:
    n_arms = regressors.weights.shape[1]
    return Fits(
        means=np.zeros((count, n_arms, n_responses)),
        products=np.zeros((count, n_arms, n_arms, 3, n_responses // 2)),
        saturated=np.zeros((count, n_arms), dtype=np.int64),
        aliased=np.zeros(count, dtype=np.int64),
        basis=np.zeros((n_rows, len(regressors.penalties))),
        influence=np.zeros((n_rows, n_arms)),
        level=np.zeros(n_rows),
        cell=np.zeros(n_rows, dtype=np.int64),
    )


def _fit_block(task: _Task, block: AllocationList) -> tuple[np.ndarray, np.ndarray]:
    """The paths' five moments, and Wald's statistic, for some allocations and the rotations they serve."""
    allocations, responses = block.take(np.arange(len(block))), task.responses
    if callable(responses):
        scores = responses(allocations[:, task.unit_of_row])
        responses = _arranged(
            task.model, task.arrange, np.concatenate([scores, np.zeros(scores.shape)], axis=2)
        )
    allocations = among(task.fitted, allocations, block.n_arms)
    if isinstance(task.model, Regressors):
        fits = fit_regressions(task.model, allocations, responses)
        means, products = fits.means, fits.products
        if task.sampled:
            products = products + sampling_products(task.model, allocations, responses)
    else:
        means, products = _horvitz_thompson(task.model, allocations, responses)
    count, n_arms, n_paths = len(block), len(task.fitted), products.shape[-1]
    means, contrast = means.reshape(count, n_arms, 2, n_paths), task.contrast[task.fitted]
    compared, weights = np.flatnonzero(contrast), contrast[contrast != 0]
    moments = np.empty((5, count, task.turns, n_paths))
    for turn in range(task.turns):
        arms = (compared - turn) % n_arms
        moments[:2, :, turn] = np.einsum("a,bakm->kbm", weights, means[:, arms])
        moments[2:, :, turn] = np.einsum("a,c,backm->kbm", weights, weights, products[:, arms[:, None], arms])
    walds = np.zeros(count)
    if task.joint_noise is not None:
        walds = wald(means[:, :, 0, 0], products[:, :, :, 0, 0], task.joint_noise)
    return np.nan_to_num(moments.reshape(5, -1, n_paths), copy=False), np.repeat(walds, task.turns)[:, None]


def wald(means: np.ndarray, covariances: np.ndarray, noise: float) -> np.ndarray:
    """The statistic for equal means, which no renaming of the arms changes. 0 where an arm is empty."""
    n_arms = means.shape[1]
    contrasts = np.linalg.svd(np.eye(n_arms) - 1 / n_arms)[0][:, :-1]
    variances, axes = np.linalg.eigh(contrasts.T @ np.nan_to_num(covariances) @ contrasts)
    squares = np.einsum("bi,bij->bj", np.nan_to_num(means @ contrasts), axes) ** 2
    known = variances > 1e-13 * variances[:, -1:] + noise**2
    perfect = np.where(squares > 1e-13 * squares.sum(axis=1, keepdims=True) + noise**2, np.inf, 0.0)
    return np.divide(squares, variances, out=perfect, where=known).sum(axis=1)


def _horvitz_thompson(
    weights: np.ndarray, allocations: np.ndarray, totals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Means and covariances as the regression gives them, with the with-replacement variance in each arm."""
    count, n_arms, half = len(allocations), weights.shape[1], totals.shape[2] // 2
    means, products = np.empty((count, n_arms, 2 * half)), np.zeros((count, n_arms, n_arms, 3, half))
    for arm in range(n_arms):
        members = (allocations == arm).astype(float)[:, None]
        terms, size = totals * weights[:, [arm]], members.sum(axis=2)
        means[:, arm] = (members @ terms)[:, 0]
        terms -= terms.mean(axis=1, keepdims=True)  # keeps the subtraction below from losing digits
        sums, u, v = (members @ terms)[:, 0], slice(half), slice(half, None)
        for which, (one, other) in enumerate([(u, u), (u, v), (v, v)]):
            raw = size * (members @ (terms[..., one] * terms[..., other]))[:, 0]
            spread = raw - sums[:, one] * sums[:, other]
            products[:, arm, arm, which] = spread * (abs(spread) > 1e-13 * abs(raw)) / np.maximum(size - 1, 1)
    return means, products
