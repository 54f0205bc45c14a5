"""The checks themselves, shared by the diagnostics and by the search that must pass them."""

from collections.abc import Iterator
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import scipy

from rerandom.engines.kernels.bit_sums import column_sums, padded, row_sums
from rerandom.methods.listing import arm_bits
from rerandom.methods.randomness.pairs import Excuses, Pairs, check_pairs
from rerandom.methods.reference import reference_list
from rerandom.model.allocation_list import AllocationList
from rerandom.model.trial import Trial
from rerandom.runtime.tasks import run_tasks

MOST_RATIO = 2.5  # perfect balance on half as many covariates as units forces 2
# In a large trial a ratio takes as long as the search, and the design, its diagnostics and each report ask.
_known_ratios: WeakKeyDictionary[AllocationList, float] = WeakKeyDictionary()
_TOLERANCE = 3e-3  # of the residual; the eigenvalue itself is nearer
_MOST_DENSE = 40
_MOST_REPLICATES = 12
_REPLICATE_CELLS = 4_000_000


class Checks:
    """Holds what one trial's lists are measured against."""

    def __init__(self, trial: Trial) -> None:
        self.trial, self.excuses = trial, Excuses(trial)
        self._references: dict[tuple[int, int], list[float]] = {}  # by size and replicate

    def pairs(self, listed: AllocationList) -> Pairs:
        return check_pairs(self.trial, listed, self.excuses)

    def usual_eigenvalues(self, listed: AllocationList) -> np.ndarray:
        """Complete randomization's at this list's size, for each of the checked arms."""
        return np.mean([self._reference(listed, each) for each in self._replicates(listed)], axis=0)

    def usual_excess(self, listed: AllocationList) -> float:
        """How many times a unit's own variance that is. A short list has much more than 1."""
        return float((self.usual_eigenvalues(listed) / self._variances[checked_arms(listed)]).min())

    def eigenvalue_ratio(self, listed: AllocationList) -> float:
        """Over that of complete randomization listed at the same size; for a ratio, in the worst arm."""
        return _known_ratios.get(listed) or self._ratio(listed, _eigenvalues(listed))

    def keeps_ratio(self, listed: AllocationList) -> bool:
        """Mostly known from few references or none, as a largest eigenvalue is no less than the mean one."""
        own, replicates = _eigenvalues(listed), self._replicates(listed)
        least = np.tile(0.98 * self._variances[checked_arms(listed)], (len(replicates), 1))
        for each in replicates:
            if (own <= MOST_RATIO * least.mean(axis=0)).all():
                return True
            least[each] = self._reference(listed, each)
        return self._ratio(listed, own) <= MOST_RATIO

    def _replicates(self, listed: AllocationList) -> range:
        """A short list's eigenvalue is noisy, and cheap."""
        return range(np.clip(_REPLICATE_CELLS // (len(listed) * self.trial.n_units), 1, _MOST_REPLICATES))

    def _reference(self, listed: AllocationList, replicate: int) -> list[float]:
        if (key := (len(listed), replicate)) not in self._references:
            reference = reference_list(self.trial, *key)
            tasks = [(reference, arm) for arm in checked_arms(listed)]
            self._references[key] = list(run_tasks(largest_eigenvalue, tasks))
        return self._references[key]

    @cached_property
    def _variances(self) -> np.ndarray:
        return (self.trial.unit_probabilities * (1 - self.trial.unit_probabilities)).mean(axis=0)

    def _ratio(self, listed: AllocationList, own: np.ndarray) -> float:
        usual = self.usual_eigenvalues(listed)
        _known_ratios[listed] = float(np.divide(own, usual, out=np.ones_like(own), where=usual > 1e-12).max())
        return _known_ratios[listed]


def _eigenvalues(listed: AllocationList) -> np.ndarray:
    return np.array([largest_eigenvalue(listed, arm) for arm in checked_arms(listed)])


def faults(trial: Trial, pairs: Pairs, eigenvalue_ratio: float) -> Iterator[str]:
    units = f"{trial.unit_noun}s"
    for count, how in (
        (pairs.always, "always in the same arm"),
        (pairs.never, "never in the same arm"),
        (pairs.outside, "in the same arm less than 25% or more than 75% of the time"),
    ):
        if count:
            yield f"1 pair of {units} is {how}" if count == 1 else f"{count:,} pairs of {units} are {how}"
    if eigenvalue_ratio > MOST_RATIO:
        yield (
            f"an unmeasured covariate could vary {eigenvalue_ratio:.2g} times as much between "
            "arms as under complete randomization"
        )


def checked_arms(listed: AllocationList) -> list[int]:
    """One arm speaks for all if there are two, or if they are equal."""
    return [1] if listed.n_arms == 2 or listed.rotations > 1 else list(range(listed.n_arms))


def largest_eigenvalue(listed: AllocationList, arm: int) -> float:
    """How much an unmeasured covariate could exploit the design."""
    return float(leading_directions(listed, arm, 1)[0][-1])


def leading_directions(listed: AllocationList, arm: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues of the covariance of the arm's indicator, rising, and their vectors as rows.

    They are found by Lanczos's method on the packed bits.
    """
    n_units, weights = listed.n_units, listed.stored().probabilities
    if listed.rotations > 2:  # a mirror image only changes the sign, but other rotations count
        bits = np.concatenate([arm_bits(listed, each) for each in range(listed.n_arms)])
        weights = np.tile(weights / listed.n_arms, listed.n_arms)
    else:
        bits = arm_bits(listed, arm)
    even = np.full(n_units, 1 / listed.n_arms)
    means = even if listed.rotations > 1 else column_sums(bits, weights)[:n_units]
    roots, rows = np.sqrt(weights), np.arange(len(bits))

    def to_allocations(vector: np.ndarray) -> np.ndarray:
        return roots * (row_sums(bits, rows, padded(vector, bits.shape[1])) - means @ vector)

    def to_units(vector: np.ndarray) -> np.ndarray:
        return column_sums(bits, roots * vector)[:n_units] - means * (roots @ vector)

    # Both orders have the same eigenvalues, so work in the smaller space.
    first, second = (to_allocations, to_units) if n_units <= len(bits) else (to_units, to_allocations)
    order = min(n_units, len(bits))
    if order <= _MOST_DENSE:
        values, vectors = np.linalg.eigh([second(first(vector)) for vector in np.eye(order)])
    else:
        operator = scipy.sparse.linalg.LinearOperator(
            (order, order), lambda vector: second(first(vector)), dtype=float
        )
        start = np.random.default_rng(0).normal(size=order)
        values, vectors = scipy.sparse.linalg.eigsh(operator, count, which="LA", v0=start, tol=_TOLERANCE)
    leading = np.array([each if order == n_units else to_units(each) for each in vectors.T[-count:]])
    return values[-count:], leading / np.maximum(np.linalg.norm(leading, axis=1, keepdims=True), 1e-300)
