"""Slow, plain statements of what a design should be, sharing no code with the library."""

import itertools
from fractions import Fraction
from math import ceil, floor

import numpy as np


def mahalanobis(assignments, covariates):
    """Morgan and Rubin's distance for each allocation, averaged over the pairs of arms."""
    assignments, x = np.atleast_2d(assignments), np.asarray(covariates, dtype=float)
    x = x / x.std(axis=0)
    precision = np.linalg.pinv(np.atleast_2d(np.cov(x, rowvar=False)))
    distances = []
    for one, other in itertools.combinations(range(assignments.max() + 1), 2):
        first, second = assignments == one, assignments == other
        n_first, n_second = first.sum(axis=1), second.sum(axis=1)
        gap = first @ x / n_first[:, None] - second @ x / n_second[:, None]
        distances.append(((gap @ precision) * gap).sum(axis=1) / (1 / n_first + 1 / n_second))
    return np.mean(distances, axis=0)


def lawful(assignments, strata, ratio):
    """Whether each allocation gives every stratum, and the trial, the floor or ceiling of each share."""
    strata = np.asarray(strata)
    kept = np.ones(len(assignments), dtype=bool)
    for group in [strata == label for label in np.unique(strata)] + [np.ones(len(strata), dtype=bool)]:
        for arm, part in enumerate(ratio):
            share = Fraction(int(group.sum()) * part, sum(ratio))
            counts = (assignments[:, group] == arm).sum(axis=1)
            kept &= (floor(share) <= counts) & (counts <= ceil(share))
    return kept


def all_allocations(strata, ratio):
    every = np.array(list(itertools.product(range(len(ratio)), repeat=len(strata))), dtype=np.int8)
    return every[lawful(every, strata, ratio)]


def marginals(design):
    """Individuals × arms."""
    arms = range(len(design.arms))
    return np.column_stack([design.probabilities @ (design.assignments == arm) for arm in arms])


def assert_sound(design, ratio=(1, 1), strata=None, units=slice(None)):
    """Exact marginals, lawful counts and distinct allocations. `units` picks a row of each cluster."""
    assignments = design.assignments[:, units]
    strata = np.zeros(assignments.shape[1]) if strata is None else strata
    assert (design.probabilities > 0).all()
    assert np.abs(marginals(design) - np.array(ratio) / sum(ratio)).max() < 1e-12
    assert lawful(assignments, strata, ratio).all()
    assert len({row.tobytes() for row in assignments}) == len(design)


def largest_eigenvalue(assignments):
    signs = 2.0 * assignments - 1
    return np.linalg.eigvalsh(signs.T @ signs / len(signs))[-1]
