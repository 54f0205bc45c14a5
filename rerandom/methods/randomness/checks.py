"""The checks themselves, shared by the diagnostics and by the search that must pass them."""

from collections.abc import Iterator
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from rerandom.methods.randomness.eigenvalue import checked_arms, largest_eigenvalue, usual_eigenvalues
from rerandom.methods.randomness.pairs import Excuses, Pairs, check_pairs
from rerandom.model.allocation_list import AllocationList
from rerandom.model.trial import Trial

MOST_RATIO = 2.5  # perfect balance on half as many covariates as units forces 2
# In a large trial a ratio takes as long as the search, and the design, its diagnostics and each report ask.
_known_ratios: WeakKeyDictionary[AllocationList, float] = WeakKeyDictionary()


class Checks:
    """Holds what one trial's lists are measured against."""

    def __init__(self, trial: Trial) -> None:
        self.trial, self.excuses = trial, Excuses(trial)
        self._usual: dict[int, np.ndarray] = {}

    def pairs(self, listed: AllocationList) -> Pairs:
        return check_pairs(self.trial, listed, self.excuses)

    def usual_eigenvalues(self, listed: AllocationList) -> np.ndarray:
        """Complete randomization's at this list's size, for each of the checked arms."""
        if len(listed) not in self._usual:
            self._usual[len(listed)] = usual_eigenvalues(self.trial, listed)
        return self._usual[len(listed)]

    def usual_excess(self, listed: AllocationList) -> float:
        """How many times a unit's own variance that is. A short list has much more than 1."""
        return float((self.usual_eigenvalues(listed) / self._variances[checked_arms(listed)]).min())

    def eigenvalue_ratio(self, listed: AllocationList) -> float:
        """Over that of complete randomization listed at the same size; for a ratio, in the worst arm."""
        return _known_ratios.get(listed) or self._ratio(listed, _eigenvalues(listed))

    def keeps_ratio(self, listed: AllocationList) -> bool:
        """Mostly known without a reference, whose largest eigenvalue is no less than its mean one."""
        own = _eigenvalues(listed)
        if (own <= 0.98 * MOST_RATIO * self._variances[checked_arms(listed)]).all():
            return True
        return self._ratio(listed, own) <= MOST_RATIO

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
    units = "units" if trial.clusters is None else "clusters"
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
