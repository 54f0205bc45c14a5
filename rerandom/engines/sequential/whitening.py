"""The Mahalanobis distance of those who have arrived so far."""

from typing import NamedTuple

import numpy as np

from rerandom.engines.sequential.arithmetic import inverse, total
from rerandom.engines.sequential.totals import Totals


class Whitening(NamedTuple):
    mean: np.ndarray  # of each term
    metric: np.ndarray  # terms × terms: the inner product that makes centred terms uncorrelated
    dimensions: float  # a unit's mean squared length


def whitening_of(totals: Totals) -> Whitening:
    """The covariance has a ridge of one pseudo-unit for each term, since at first it is mostly noise."""
    n_units, weights = totals.products[0, 0], totals.setup.priorities.weights
    mean, squares = totals.products[0, 1:] / n_units, totals.products[1:, 1:] / n_units
    covariance, whole = squares - mean[:, None] * mean, np.zeros(squares.shape)
    [varying] = (covariance.diagonal() > 1e-12 * squares.diagonal()).nonzero()
    if not len(varying):
        return Whitening(mean, whole, 0.0)
    spread = np.sqrt(covariance.diagonal()[varying])
    spreads = spread[:, None] * spread
    correlation = covariance[varying[:, None], varying] / spreads
    ridged = (n_units * correlation + len(varying) * np.eye(len(varying))) / (n_units + len(varying))
    metric = inverse(ridged)
    dimensions = total(metric * correlation)

    if weights:
        # As in a design made at once: the least weight × the joint distance + each excess weight × its own.
        owners = np.array([totals.terms[term][0] for term in varying], dtype=object)
        least = min(weights.get(owner, 1.0) for owner in owners)
        for owner in dict.fromkeys(owners):
            if excess := weights.get(owner, 1.0) / least - 1:
                own = np.ix_(owners == owner, owners == owner)
                metric[own] += excess * inverse(ridged[own])
        metric *= dimensions / total(metric * correlation)
    whole[varying[:, None], varying] = metric / spreads
    return Whitening(mean, whole, dimensions)
