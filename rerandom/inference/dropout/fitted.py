"""The mixed model under the allocation that was drawn, its jackknife, and its refits under all the others."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rerandom.inference.dropout.mixed_model import MixedFit, Products
from rerandom.inference.dropout.visits import Estimates, Visits
from rerandom.model.allocation_list import AllocationList
from rerandom.runtime.progress import progress
from rerandom.runtime.tasks import run_tasks, single_threaded_blas

_SINGULAR = 1e-7  # the share of a visit's variance that the earlier ones leave


@dataclass(frozen=True, eq=False)
class Fitted:
    """Estimates are of each arm's mean at each visit, in that order."""

    visits: Visits
    x: np.ndarray
    sums: Products
    fit: MixedFit
    weights: np.ndarray  # arms × columns

    @classmethod
    def of(cls, visits: Visits, arms: np.ndarray) -> "Fitted | None":
        """None if REML does not converge, or ends at a singular covariance."""
        x = visits.regressors(arms[None])
        sums = visits.products(x)
        fit, converged = visits.model.fit(sums, visits.start, 1e-8, 1000)
        if not converged or np.linalg.cholesky(fit.covariance[0]).diagonal().min() ** 2 < _SINGULAR:
            return None
        return cls(visits, x, sums, fit, visits.on_slopes(np.eye(len(visits.arms) + 1)))

    @cached_property
    def estimates(self) -> Estimates:
        return Estimates(
            *(each[0] for each in self.visits.estimates(self.x, self.sums, self.fit, self.weights))
        )

    def model_covariance(self) -> np.ndarray:
        """As R's nlme and SAS give it, which holds if the model does."""
        loadings = self.estimates.loadings
        return np.tensordot(loadings, self._precisions @ loadings, ((0, 1), (0, 1)))

    def jackknife_covariance(self) -> np.ndarray:
        """The whole fit again without each person. Taking one from the sums costs the same in any trial."""
        count, step = len(self.visits.pattern), self.visits.block_size(by_person=False)
        blocks = [(self, np.arange(count)[start : start + step]) for start in range(0, count, step)]
        with single_threaded_blas():
            values = np.concatenate(list(run_tasks(_without_each, blocks, local=True)))
        return np.cov(values.T, bias=True) * (count - 1)

    def df(self, weights: np.ndarray) -> float:
        """Satterthwaite's degrees of freedom, for this weighted sum of the estimates."""
        loadings = self.estimates.loadings @ weights
        on_outcomes = (self._precisions @ loadings[..., None])[..., 0]
        gradient = (on_outcomes.T @ on_outcomes).ravel()
        return float(np.vdot(loadings, on_outcomes) ** 2 / (gradient @ self._covariance_variance @ gradient))

    @cached_property
    def _precisions(self) -> np.ndarray:
        return self.fit.precisions[0, self.visits.pattern]

    @cached_property
    def _covariance_variance(self) -> np.ndarray:
        """Half of it, from the expected information. Each person counts for 1 less their leverage."""
        counts = np.bincount(self.visits.pattern, 1 - self.estimates.leverage)
        each = zip(counts, self.fit.precisions[0], strict=True)
        return np.linalg.pinv(sum(count * np.kron(own, own) for count, own in each), 1e-13, hermitian=True)


def _without_each(fitted: Fitted, people: np.ndarray) -> np.ndarray:
    visits, x, y = fitted.visits, fitted.x[0, people], fitted.visits.outcomes[people]
    sums = fitted.sums.take(np.zeros(len(people), dtype=int))
    for products, (a, b) in zip(sums, ((x, x), (x, y), (y, y)), strict=True):
        products[np.arange(len(people)), visits.pattern[people]] -= a[:, :, None] * b[:, None]
    fit, _ = visits.model.fit(sums, fitted.fit, 0.01 / len(visits.pattern), 50)  # one person moves it by 1/n
    return visits.values(sums, fit, fitted.weights)


def under_every_allocation(
    visits: Visits, listed: AllocationList, units: np.ndarray, contrasts: np.ndarray, averages: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Allocations × averages × contrasts, and their covariances, with the whole model refitted each time.

    Each person keeps their outcomes and their missed visits. `averages` has rows of weights on the visits.
    """
    step = visits.block_size() // listed.rotations + 1
    shape = listed.n_units, listed.n_arms, listed.rotations
    visits.start  # noqa: B018  (once, and not in every task)
    blocks = (listed.packed[at : at + step] for at in range(0, len(listed.packed), step))
    tasks = [
        (visits, AllocationList.equally_likely(each, *shape), units, contrasts, averages) for each in blocks
    ]
    results = []
    with single_threaded_blas(), progress("Testing", len(tasks)) as advance:
        for result in run_tasks(_refit, tasks):
            results.append(result)
            advance(1)
    values, covariances = (np.concatenate(parts) for parts in zip(*results, strict=True))
    return values, covariances


def _refit(
    visits: Visits, block: AllocationList, units: np.ndarray, contrasts: np.ndarray, averages: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    x = visits.regressors(block.take(np.arange(len(block)))[:, units])
    sums = visits.products(x)
    fit, _ = visits.model.fit(sums, visits.start, 0.01, 20)  # the statistic hardly moves after that
    found = visits.estimates(x, sums, fit, visits.on_slopes(contrasts))
    rows = np.array([np.kron(np.eye(len(contrasts)), each) for each in averages])
    return (rows @ found.values[:, None, :, None])[..., 0], rows @ found.covariance[:, None] @ rows.mT
