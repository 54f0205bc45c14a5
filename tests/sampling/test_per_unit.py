"""A probability for each unit: strata, a sum that is not whole, the cap and hard limits."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rerandom.engines.balance.cost import sample_costs
from rerandom.engines.columns.per_unit import per_unit_design
from rerandom.engines.columns.problem import CapUnattainable, LimitsUnattainable
from rerandom.engines.draws.cube import cube_samples
from rerandom.runtime.seeds import kernel_seeds
from tests.sampling.populations import optimum


def trial(n_units, p, n_strata, seed=0):
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(n_units, p)) / np.sqrt(n_units)
    return features, rng.uniform(0.15, 0.85, n_units), rng.integers(n_strata, size=n_units)


def within_quotas(samples, pi, strata):
    groups = np.column_stack([strata[:, None] == np.unique(strata), np.ones(len(pi))])
    return (np.abs((samples - pi) @ groups) < 1 - 1e-10).all(axis=1)


def build(features, pi, strata, size, admissible=None, effort=0.05):
    found = per_unit_design(features, pi, strata, size, np.random.default_rng(1), effort, admissible)
    samples, chances, history = found.design.samples, found.design.probabilities, found.history
    assert len(np.unique(samples, axis=0)) == len(samples) >= size
    assert np.abs(chances @ samples - pi).max() < 1e-9 and abs(chances.sum() - 1) < 1e-9
    assert 0 < chances.min() <= chances.max() <= 1 / size
    assert within_quotas(samples, pi, strata).all()
    assert history[-1, 1] == pytest.approx(chances @ sample_costs(samples, features, pi), abs=1e-9)
    return found.design


@settings(max_examples=12)
@given(
    n_units=st.integers(36, 60),
    n_strata=st.sampled_from([1, 3, 20, 1000]),
    values=st.sampled_from([None, [0.5], [0.3, 0.6], [1 / 3], [0.33333333], [1e-6, 0.4, 0.5, 0.999]]),
    p=st.integers(0, 4),
)
def test_marginals_quotas_and_cap(n_units, n_strata, values, p):
    features, pi, strata = trial(n_units, p, n_strata, seed=n_units)
    build(features, pi if values is None else np.resize(values, n_units), strata, 60)


@pytest.mark.parametrize("n_strata", [1, 3])
def test_a_tiny_trial_gets_the_optimum_or_the_largest_possible_size(n_strata):
    features, pi, strata = trial(9, 2, n_strata)
    samples = np.array(list(itertools.product([0, 1], repeat=9)))
    samples = samples[within_quotas(samples, pi, strata)]
    costs = sample_costs(samples, features, pi)
    assert build(features, pi, strata, 10).cost == pytest.approx(optimum(samples, costs, pi, 0.1))
    with pytest.raises(CapUnattainable) as failure:
        build(features, pi, strata, 1000)
    largest = failure.value.largest_size
    assert failure.value.proven and optimum(samples, costs, pi, 1 / (largest + 1)) is None
    build(features, pi, strata, largest)


@pytest.mark.slow
def test_far_better_balanced_than_the_cube_and_no_less_random():
    features, pi, strata = trial(100, 5, 2)
    design = build(features, pi, strata, 300, effort=0.15)
    samples, chances = design.samples, design.probabilities
    balancing = np.column_stack([strata, 1 - strata, features])
    cube = cube_samples(balancing, pi, kernel_seeds(np.random.default_rng(0), 300))
    assert design.cost < sample_costs(cube, features, pi).mean() / 10
    largest = np.linalg.eigvalsh((samples - pi).T * chances @ (samples - pi))[-1]
    assert largest < 1.25 * np.linalg.eigvalsh((cube - pi).T @ (cube - pi) / 300)[-1]


@pytest.mark.slow
@pytest.mark.parametrize("n_units", [12, 50])
def test_limits_are_kept_or_refused_with_the_nearest_samples(n_units):
    features, pi, strata = trial(n_units, 3, 1)
    unbalanced = np.random.default_rng(5).normal(size=n_units) / np.sqrt(n_units)

    def limit(width):
        return lambda samples: np.abs((samples - pi) @ unbalanced) < width

    assert limit(0.25)(build(features, pi, strata, 40, limit(0.25)).samples).all()
    with pytest.raises(LimitsUnattainable) as failure:
        build(features, pi, strata, 40, limit(0))
    nearest = failure.value.samples
    assert failure.value.largest_size == 0 and nearest.shape[1] == n_units
    assert within_quotas(nearest, pi, strata).all()
