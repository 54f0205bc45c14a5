"""The guided search's walks, against every swap priced in full."""

import itertools

import numpy as np
import pytest

from rerandom.engines.columns.problem import Problem
from rerandom.engines.columns.tabu import Walks, swap_tables, tabu_walks
from rerandom.engines.draws.systematic import shuffled_samples
from rerandom.runtime.seeds import kernel_seeds


def walks_of(features, n, n_strata, dual_size=0.0):
    rng, n_units = np.random.default_rng(0), len(features)
    problem = Problem(features, np.full(n_units, n / n_units), np.arange(n_units) % n_strata)
    starts = shuffled_samples(problem.pi, problem.strata, 12, rng)
    duals = (dual_size * rng.normal(size=starts.shape)).astype(np.float32)
    return problem, Walks(starts, kernel_seeds(rng, 12), np.zeros(12, dtype=np.int64), duals)


def within_quotas(problem, samples):
    counts = samples @ np.eye(problem.strata.max() + 1)[problem.strata]
    return ((problem.quotas[0] <= counts) & (counts <= problem.quotas[1])).all(axis=1)


@pytest.mark.parametrize("n_strata", [1, 2, 7])
def test_a_walk_opens_with_the_steepest_swaps(n_strata):
    features = np.random.default_rng(1).normal(size=(40, 12))
    features[30:] = features[:10]  # identical units are never swapped for each other
    problem, walks = walks_of(features, 18, n_strata, dual_size=3.0)
    found = tabu_walks(swap_tables(problem), walks, 3, problem.keys[:0])
    for start, duals, ended in zip(walks.starts, walks.duals, found, strict=True):
        path = [start]
        for _ in range(2):
            unmoved, sample = path[-1] == start, path[-1]
            sides = (np.flatnonzero(unmoved & (sample == side)) for side in (0, 1))
            swaps = [pair for pair in itertools.product(*sides) if abs(pair[0] - pair[1]) != 30]
            tried = sample ^ np.eye(40, dtype=np.uint8)[swaps].sum(axis=1, dtype=np.uint8)
            tried = tried[within_quotas(problem, tried)]
            path.append(tried[np.argmin(problem.costs(tried) - tried @ duals)])
        assert np.array_equal(ended, min(path, key=lambda each: problem.costs(each[None]) - each @ duals))


@pytest.mark.parametrize(
    ("n_units", "n", "n_strata"), [(300, 5, 1), (300, 290, 1), (129, 64, 3), (400, 190, 60)]
)
def test_windows_keep_the_quotas_and_avoid_known_samples(n_units, n, n_strata):
    problem, walks = walks_of(np.random.default_rng(2).normal(size=(n_units, 3)), n, n_strata)
    tables = swap_tables(problem)
    found = tabu_walks(tables, walks, 200, problem.keys[:0])
    last = Walks(*(part[-1:] for part in walks))  # a walk owes nothing to those that shared its task
    assert np.array_equal(tabu_walks(tables, last, 200, problem.keys[:0]), found[-1:])
    others = tabu_walks(tables, walks, 200, np.sort(problem.keys_of(found)))
    assert not np.isin(problem.keys_of(others), problem.keys_of(found)).any()
    for samples in found, others:
        assert (samples.sum(axis=1) == n).all() and within_quotas(problem, samples).all()
        assert problem.costs(samples).mean() < problem.costs(walks.starts).mean() / 100


def test_identical_units_do_not_hold_up_a_walk():
    # Twelve kinds of unit, ten of each: half of each kind is perfect balance.
    kinds = np.array(list(itertools.product(range(2), range(2), range(3))))
    features = np.column_stack([kinds[:, :2], np.eye(3)[kinds[:, 2]]]) @ np.tri(5).T
    problem, walks = walks_of(features.repeat(10, axis=0), 60, 1)
    assert problem.costs(tabu_walks(swap_tables(problem), walks, 100, problem.keys[:0])).max() < 1e-20
