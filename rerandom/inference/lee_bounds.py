"""Lee's (2009) bounds on the effect among those who would have an outcome in either arm.

The arm with more outcomes loses its highest, and then its lowest, until it has the other's share. That
presumes that an arm moves everyone's chance of being measured the same way, if at all.
"""

from typing import NamedTuple

import numpy as np
import scipy

from rerandom.inference.large_sample import t_reference
from rerandom.inference.sample import Sample


class LeeBounds(NamedTuple):
    low: float = np.nan
    high: float = np.nan
    ci_low: float = np.nan  # Imbens and Manski's (2004) interval for the effect
    ci_high: float = np.nan


def lee_bounds(sample: Sample, y: np.ndarray) -> LeeBounds:
    """The sample is of everyone assigned, and `y` is NaN for those of them who have no outcome."""
    seen, weights = ~np.isnan(y), sample.weights
    sides = [sample.treated, sample.untreated]
    if not all((side & seen).any() for side in sides):
        return LeeBounds()
    treated_share, reference_share = (np.average(seen[side], weights=weights[side]) for side in sides)
    sign = 1 if treated_share >= reference_share else -1
    fuller, other = (weights * side / weights[side].sum() * seen for side in sides[::sign])
    y = sign * np.where(seen, y - y[seen].mean(), 0.0)
    (low, low_terms), (high, high_terms) = (_least_difference(each, fuller, other) for each in (y, -y))
    errors = np.array([sample.fit(terms).std_error()[0, 0] for terms in (low_terms, high_terms)])
    high, df = max(-high, low), t_reference(sample.adjustment, low_terms, sample.position).df
    if df <= 0:
        return LeeBounds(low, high, -np.inf, np.inf)
    reach = errors * _critical((high - low) / (errors.max() or 1.0), df, sample.hypothesis.confidence)
    return LeeBounds(low, high, float(low - reach[0]), float(high + reach[1]))


def _least_difference(y: np.ndarray, fuller: np.ndarray, other: np.ndarray) -> tuple[float, np.ndarray]:
    """The fuller arm's mean without its highest, less the other's; and terms whose effect is the error.

    Each arm comes as its rows' weights, which add up to the share of it that has an outcome.
    """
    share, order = other.sum(), np.flatnonzero(fuller)[np.argsort(y[fuller > 0])]
    cut = y[order[np.searchsorted(np.cumsum(fuller[order]), share * (1 - 1e-12))]]
    shortfall = np.minimum(y - cut, 0.0)
    difference = cut + (fuller @ shortfall - other @ y) / share
    terms = (fuller > 0) * shortfall + (other > 0) * (y - cut + difference)
    return float(difference), terms / share


def _critical(width: float, df: float, confidence: float) -> float:
    """From the two-sided critical value for bounds that meet, to the one-sided for bounds far apart."""

    def excess(critical: float) -> float:
        return float(
            scipy.special.stdtr(df, critical + width) - scipy.special.stdtr(df, -critical) - confidence
        )

    return scipy.optimize.brentq(excess, 0.0, 1.01 * scipy.special.stdtrit(df, (1 + confidence) / 2))
