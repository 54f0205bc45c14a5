"""The Mahalanobis distance of those who have arrived so far."""

from typing import NamedTuple

import numpy as np

from rerandom.engines.sequential.totals import Totals


class Whitening(NamedTuple):
    mean: np.ndarray  # of each term
    matrix: np.ndarray  # terms × dimensions: takes centred terms to uncorrelated ones of variance near 1
    dimensions: float  # a unit's mean squared length


def whitening_of(totals: Totals) -> Whitening:
    """The covariance has a ridge of one pseudo-unit for each term, since at first it is mostly noise."""
    n_units, weights = totals.products[0, 0], totals.setup.priorities.weights
    mean, squares = totals.products[0, 1:] / n_units, totals.products[1:, 1:] / n_units
    covariance = squares - np.outer(mean, mean)
    varying = np.flatnonzero(covariance.diagonal() > 1e-12 * squares.diagonal())
    if not len(varying):
        return Whitening(mean, np.zeros((len(mean), 0)), 0.0)
    spread = np.sqrt(covariance.diagonal()[varying])
    correlation = covariance[np.ix_(varying, varying)] / np.outer(spread, spread)
    ridged = (n_units * correlation + len(varying) * np.eye(len(varying))) / (n_units + len(varying))
    metric = np.linalg.inv(ridged)
    dimensions = float(np.vdot(metric, correlation))

    # As in a design made all at once: the least weight × the joint distance + each excess weight × its own.
    owners = np.array([totals.terms[term][0] for term in varying], dtype=object)
    least = min(weights.get(owner, 1.0) for owner in owners)
    for owner in dict.fromkeys(owners):
        if excess := weights.get(owner, 1.0) / least - 1:
            own = np.ix_(owners == owner, owners == owner)
            metric[own] += excess * np.linalg.inv(ridged[own])
    metric *= dimensions / np.vdot(metric, correlation)
    matrix = np.zeros((len(mean), len(varying)))
    matrix[varying] = np.linalg.cholesky(metric) / spread[:, None]
    return Whitening(mean, matrix, dimensions)
