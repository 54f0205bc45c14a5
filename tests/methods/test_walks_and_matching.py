import itertools
from collections import Counter

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from scipy.optimize import LinearConstraint, milp
from scipy.stats import chisquare

from rerandom import Experiment
from rerandom.engines.draws.gram_schmidt import walk_samples
from rerandom.engines.draws.matching import matched_groups
from tests.simulated import normal_table


def exact_walk(x, strata, z, phi, pivot=None, chance=1.0):
    """Every path of the walk, with each direction solved from its definition."""
    alive = np.flatnonzero((z > 1e-9) & (z < 1 - 1e-9))
    if not len(alive):
        return Counter({tuple(np.round(z).astype(int)): chance})
    groups = np.where(np.bincount(strata[alive])[strata[alive]] == 1, -1, strata[alive])
    if pivot not in alive or (groups == groups[alive == pivot]).sum() == 1:
        movable = [unit for unit, group in zip(alive, groups, strict=True) if (groups == group).sum() > 1]
        return sum(
            (exact_walk(x, strata, z, phi, unit, chance / len(movable)) for unit in movable), Counter()
        )
    b = np.vstack([np.sqrt(phi) * np.eye(len(alive)), np.sqrt(1 - phi) * x[alive].T])
    free = scipy.linalg.null_space((groups == np.unique(groups)[:, None]).astype(float))
    u = np.zeros(len(z))
    u[alive] = free @ np.linalg.solve(free.T @ b.T @ b @ free, free[alive == pivot][0])
    moving = np.abs(u) > 1e-12
    up, down = ((((sign * u > 0) - z)[moving] / (sign * u[moving])).min() for sign in (1, -1))
    ends = [(z + up * u, down / (up + down)), (z - down * u, up / (up + down))]
    return sum((exact_walk(x, strata, end, phi, pivot, chance * odds) for end, odds in ends), Counter())


@pytest.mark.parametrize("strata", [[0] * 6, [0, 0, 0, 1, 1, 1]])
def test_the_gram_schmidt_walk_has_the_distribution_of_its_definition(strata):
    rng, strata, pi = np.random.default_rng(3), np.array(strata), np.array([0.3, 0.5, 0.6, 0.45, 0.75, 0.4])
    x = rng.normal(size=(6, 2))
    x /= np.linalg.norm(x, axis=1).max()
    exact = exact_walk(x, strata, pi, 0.2)
    drawn = Counter(
        map(tuple, walk_samples(x, strata, pi, rng.integers(2**64, size=60_000, dtype=np.uint64), 0.2))
    )
    assert set(drawn) <= set(exact)
    assert (
        chisquare([drawn[each] for each in exact], [60_000 * each for each in exact.values()]).pvalue > 0.001
    )


def test_robustness_trades_balance_for_randomness_within_the_published_bounds():
    table = normal_table(60, 5)
    x = table.filter(like="x").to_numpy()
    longest = (np.linalg.qr(x - x.mean(axis=0))[0] ** 2).sum(axis=1).max()
    imbalances = []
    for phi in (1e-4, 0.1, 0.5, 0.9, 1.0):
        design = Experiment(table, id="id").design(method="gram-schmidt", robustness=phi, seed=1)
        assert (design.assignments.sum(axis=1) == 30).all()
        assert design.diagnostics().eigenvalue_ratio < 1.05 / phi
        assert design.imbalance < 1.05 * 5 / (phi + (1 - phi) / longest)
        imbalances.append(design.imbalance)
    assert imbalances == sorted(imbalances) and imbalances[-1] == pytest.approx(5, rel=0.04)


def test_the_cube_is_off_by_no_more_than_its_landing_can_be():
    """At most p + 1 units are left to round, so the imbalance falls as 1/N (Deville and Tillé 2004)."""
    small, large = (
        Experiment(normal_table(n, 4), id="id").design(method="cube", seed=1, size=2000) for n in (100, 1000)
    )
    assert small.imbalance < 5 * 4 / 100 * 1.5
    assert small.imbalance / large.imbalance == pytest.approx(10, rel=0.25)


def test_repeats_are_merged_into_probabilities():
    design = Experiment(normal_table(8, 2), id="id").design(method="gram-schmidt", robustness=1, seed=1)
    assert len(design) == 70
    assert chisquare(design.probabilities[::2] * 10_000).pvalue > 0.001


def optimal_cost(points):
    ends = np.array(list(itertools.combinations(range(len(points)), 2)))
    costs = ((points[ends[:, 0]] - points[ends[:, 1]]) ** 2).sum(axis=1)
    meets = scipy.sparse.csr_array((np.ones(ends.size), (ends.ravel(), np.arange(ends.size) // 2)))
    meets = meets.toarray()  # SciPy 1.13's solver refuses 64-bit indices
    return milp(costs, constraints=LinearConstraint(meets, 1, 1), integrality=1, bounds=(0, 1)).fun


def matched_cost(points, groups):
    first, second = np.argsort(groups, kind="stable").reshape(-1, 2).T
    return ((points[first] - points[second]) ** 2).sum()


@pytest.mark.parametrize(("n", "p"), [(20, 3), (60, 2), (100, 10)])
def test_matching_is_within_two_percent_of_the_optimum(n, p):
    points = np.random.default_rng(n).normal(size=(n, p))
    groups = matched_groups(points, np.zeros(n, dtype=int), 2, np.random.default_rng(0))
    assert matched_cost(points, groups) <= 1.02 * optimal_cost(points)


def test_matching_finds_planted_twins_among_many_and_leaves_out_the_stranger():
    rng = np.random.default_rng(0)
    points = np.vstack([np.tile(rng.normal(size=(700, 4)), (2, 1)), np.full((1, 4), 9.0)])
    groups = matched_groups(points + 1e-4 * rng.normal(size=points.shape), np.zeros(1401, dtype=int), 2, rng)
    assert (groups[:700] == groups[700:1400]).mean() > 0.99 and groups[-1] not in groups[:-1]


def test_matched_pairs_have_the_variance_of_their_formula():
    table = normal_table(80, 1)
    design = Experiment(table, id="id").design(method="matched-pairs", seed=1)
    x = table.x0.to_numpy()
    low, high = np.argsort(x).reshape(-1, 2).T  # on a line, neighbours are the optimum
    assert (design.assignments[:, low] != design.assignments[:, high]).all()
    gaps = (2.0 * design.assignments - 1) @ x / 40
    assert gaps.var() == pytest.approx(((x[low] - x[high]) ** 2).sum() / 40**2, rel=0.06)
