"""Lan–DeMets alpha spending, and the textbook boundaries for a normal statistic.

Fractions are of the information, and increase. `alpha` is for both sides together where `sides` is 2.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy
from scipy.special import ndtr, ndtri

_SPENDING = {
    "obrien-fleming": lambda fraction, alpha: 2 * ndtr(ndtri(alpha / 2) / math.sqrt(fraction)),
    "pocock": lambda fraction, alpha: alpha * math.log1p((math.e - 1) * fraction),
}
_FAR = 38.0  # a normal tail beyond this underflows
_REACH = 9.0  # of the integration, in standard deviations


def alpha_spent(spending: str, fraction: float, alpha: float, sides: int = 1) -> float:
    """All that may have been spent by this fraction. Each side spends its own half."""
    return sides * float(_SPENDING[spending](min(fraction, 1), alpha / sides)) if fraction > 0 else 0.0


def boundaries(spending: str, fractions: Sequence[float], alpha: float, sides: int = 1) -> list[float]:
    """The z at which each look stops the trial. It is infinite where a look has nothing to spend."""
    paths, found, spent = _Paths(0.0, sides), [], 0.0
    for at, fraction in enumerate(fractions):
        so_far = alpha_spent(spending, fraction, alpha, sides) / sides
        found.append(paths.boundary(fraction, so_far - spent))
        paths.pass_look(fractions[at:], found[-1])
        spent = so_far
    return found


def crossing_chances(
    fractions: Sequence[float], bounds: Sequence[float], drift: float, sides: int = 1
) -> list[float]:
    """The chance that each look is the first to cross upwards, if z has the mean `drift` at fraction 1."""
    paths, found = _Paths(drift, sides), []
    for at, bound in enumerate(bounds):
        found.append(paths.above(fractions[at], bound))
        paths.pass_look(fractions[at:], bound)
    return found


def drift_for(fractions: Sequence[float], bounds: Sequence[float], power: float, sides: int = 1) -> float:
    """The drift that has this power. Its square, over that of a single test, multiplies the sample size."""
    return scipy.optimize.brentq(
        lambda drift: sum(crossing_chances(fractions, bounds, drift, sides)) - power, 0, 2 * _FAR
    )


class _Paths:
    """The scores, z √fraction, of the trials that have not stopped, as masses on a grid."""

    def __init__(self, drift: float, sides: int) -> None:
        self.drift, self.sides, self.fraction = drift, sides, 0.0
        self.scores, self.masses = np.zeros(1), np.ones(1)

    def above(self, fraction: float, bound: float) -> float:
        step = fraction - self.fraction
        excess = self.scores + self.drift * step - bound * math.sqrt(fraction)
        return float(self.masses @ ndtr(excess / math.sqrt(step)))

    def boundary(self, fraction: float, chance: float) -> float:
        if chance <= self.above(fraction, _FAR):
            return math.inf
        return scipy.optimize.brentq(lambda bound: self.above(fraction, bound) - chance, -_FAR, _FAR)

    def pass_look(self, remaining: Sequence[float], bound: float) -> None:
        """By Simpson's rule, on a grid that is fine beside both the step before and the step after."""
        if len(remaining) == 1:
            return
        fraction, step = remaining[0], remaining[0] - self.fraction
        root = math.sqrt(fraction)
        low = root * max(-bound if self.sides == 2 else -math.inf, self.drift * root - _REACH)
        high = max(low, root * min(bound, self.drift * root + _REACH))
        count = int(np.clip(4 * (high - low) / math.sqrt(min(step, remaining[1] - fraction)), 25, 1000))
        scores, width = np.linspace(low, high, 2 * count + 1, retstep=True)
        weights = np.r_[1, np.resize([4, 2], 2 * count - 1), 1] * width / 3
        moves = scores[:, None] - self.scores - self.drift * step
        density = np.exp(-(moves**2) / (2 * step)) @ self.masses / math.sqrt(2 * math.pi * step)
        self.fraction, self.scores, self.masses = fraction, scores, weights * density
