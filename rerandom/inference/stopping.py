"""Group-sequential tests over the list, and estimation after them.

Allocations are ordered by stage: one that crosses sooner is more extreme, and then one with a larger
statistic (Armitage 1957). An allocation crosses when its p-value in that order is within the alpha spent.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy
from scipy.special import ndtr, ndtri

from rerandom.errors import InputError
from rerandom.inference.effect import Distribution, Hypothesis, Interval
from rerandom.inference.randomization.p_values import every_p_value
from rerandom.inference.spending import crossing_chances
from rerandom.model.look import LookRecord, Side

_SIGNS = {"two-sided": (1, -1), "greater": (1,), "less": (-1,)}
_FAR = 30.0  # standard deviations
_LEAST_GROWTH = 1.01  # of the information from one look to the next, which the integration needs


def stagewise(
    found: Distribution, alternative: str, earlier: Sequence[LookRecord], alpha_spent: float
) -> tuple[list[Side], np.ndarray]:
    """What crosses at this look, and the p-value that each allocation would have."""
    signs, chances = _SIGNS[alternative], found.probabilities
    before = np.array([_crossed_before(earlier, place, len(chances)) for place in range(len(signs))])
    going, sides, every = np.isnan(before).all(axis=0), [], []
    for sign, known in zip(signs, before, strict=True):
        values, p_values = sign * found.values, np.nan_to_num(known, nan=1.0)
        if going.any():
            beyond = every_p_value(values[going], chances[going])
            p_values[going] = np.round(chances @ ~np.isnan(known) + beyond, 12)
        crossed = np.flatnonzero(going & (p_values <= alpha_spent / len(signs) + 1e-12))
        boundary, own = float(values[crossed].min(initial=np.inf)), float(p_values[found.position])
        sides.append(Side(sign, boundary, own, crossed.tolist(), p_values[crossed].tolist()))
        every.append(p_values)
    return sides, np.minimum(1.0, len(signs) * np.min(every, axis=0))


def _crossed_before(looks: Sequence[LookRecord], place: int, size: int) -> np.ndarray:
    """The p-value with which each allocation crossed on one side, or NaN."""
    found = np.full(size, np.nan)
    for look in looks:
        if size % look.list_size:
            raise InputError("The trial has gone on enrolling since it was opened here. Open it again.")
        then = np.full(look.list_size, np.nan)
        then[look.sides[place].crossed] = look.sides[place].p_values
        found = np.fmin(found, np.repeat(then.reshape(-1, look.run), size // look.list_size, axis=0).ravel())
    return found


def spread_of(found: Distribution) -> float:
    """Below 1 where the design balanced more than the statistic adjusts for."""
    finite = np.isfinite(found.values)
    return float(np.sqrt(found.probabilities[finite] @ found.values[finite] ** 2)) or 1.0


def conditional_power(z: float, fraction: float, last_boundary: float) -> float:
    """The chance of ending beyond the last boundary, if the effect is as estimated so far."""
    return float(ndtr((z / math.sqrt(fraction) - last_boundary) / math.sqrt(1 - fraction)))


def stagewise_interval(looks: Sequence[LookRecord], hypothesis: Hypothesis, tail_then: float) -> Interval:
    """Tsiatis, Rosner and Mehta's (1984) interval at the last of the looks.

    Each end of that look's own interval, which left out `tail_then`, is moved by the factor that a normal
    statistic needs. So it keeps what the ordinary analysis knows of the design and of few events.
    """
    last = looks[-1]
    scale, back = (np.log, np.exp) if hypothesis.ratio else (float, float)
    with np.errstate(divide="ignore"):
        centre, ends = scale(last.estimate), [scale(each) for each in last.interval]
    if not math.isfinite(centre):
        return last.interval
    reaches = _reaches(looks, hypothesis.tail)[:: last.side.sign]
    low, high = (
        float(back(centre + (end - centre) * max(reach, 1e-9) / -ndtri(tail_then)))
        for end, reach in zip(ends, reaches, strict=True)
    )
    if last.p_value > hypothesis.alpha:  # the test is exact, so it has the last word
        low, high = min(low, hypothesis.null), max(high, hypothesis.null)
    elif last.side.sign > 0:
        low = max(low, hypothesis.null)
    else:
        high = min(high, hypothesis.null)
    return hypothesis.sided(*np.clip([low, high], *hypothesis.everything))


def _reaches(looks: Sequence[LookRecord], tail: float) -> tuple[float, float]:
    """How many standard errors the interval reaches from the estimate: away from its boundary, and to it."""
    last, sign = looks[-1], looks[-1].side.sign
    z = float(np.clip(sign * last.statistic / last.spread, -_FAR, _FAR))
    fractions, bounds = [1.0], [z]
    for look in reversed(looks[:-1]):
        fractions.insert(0, min(look.information / last.information, fractions[0] / _LEAST_GROWTH))
        bounds.insert(0, next(each.boundary for each in look.sides if each.sign == sign) / look.spread)

    def excess(drift: float, chance: float) -> float:
        return sum(crossing_chances(fractions, bounds, drift, len(last.sides))) - chance

    near, far = (
        scipy.optimize.brentq(excess, -10 * _FAR, 10 * _FAR, (each,), xtol=1e-9) for each in (tail, 1 - tail)
    )
    return z - near, far - z
