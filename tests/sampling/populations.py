"""Simulated populations, and references written straight from the paper's formulas."""

import itertools

import numpy as np
from hypothesis import strategies as st
from scipy.optimize import linprog

from rerandom.sampling import inclusion_probabilities


def population(n_units, p, n, seed=0):
    rng = np.random.default_rng(seed)
    return 50 + 10 * rng.normal(size=(n_units, p)), inclusion_probabilities(rng.uniform(1, 3, n_units), n)


@st.composite
def awkward_probabilities(draw, most_units=30):
    """With ties, zeros, ones and tiny values."""
    size = st.sampled_from([0, 1e-4, 1, 1, 3, 1000]) | st.floats(0.1, 5)
    sizes = [1, *draw(st.lists(size, min_size=1, max_size=most_units - 1))]
    return inclusion_probabilities(sizes, draw(st.integers(1, int(np.count_nonzero(sizes)))))


def all_samples(n_units, n):
    return np.array([np.isin(range(n_units), c) for c in itertools.combinations(range(n_units), n)], np.uint8)


def paper_cost(X, pi, samples):
    A = (np.column_stack([pi, X]) / pi[:, None]).T
    gaps = (samples - pi) @ A.T
    return np.einsum("ij,jk,ik->i", gaps, np.linalg.pinv(A @ A.T), gaps)


def optimum(samples, costs, pi, cap=None):
    """By HiGHS. None if infeasible."""
    rows = np.vstack([samples.T, np.ones(len(samples))])
    return linprog(costs, A_eq=rows, b_eq=np.append(pi, 1), bounds=(0, cap)).fun


def assert_valid(design, pi, size=None):
    samples, chances = design.samples, design.probabilities
    assert np.isin(samples, (0, 1)).all() and len(np.unique(samples, axis=0)) == len(samples)
    assert (samples.sum(axis=1) == round(pi.sum())).all()
    assert np.abs(chances @ samples - pi).max() < 1e-9
    assert chances.min() > 0 and abs(chances.sum() - 1) < 1e-9
    assert len(samples) <= len(pi) if size is None else chances.max() <= 1 / size
