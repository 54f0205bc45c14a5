"""The programme's solver against HiGHS."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from rerandom.engines.lp.programme import solve_capped
from tests.sampling.populations import all_samples


def agrees_with_highs(columns, costs, target, cap):
    rows = np.vstack([columns.T, np.ones(len(columns))])
    reference = linprog(costs, A_eq=rows, b_eq=np.append(target, 1), bounds=(0, cap))
    solution = solve_capped(columns, costs, target, cap)
    assert (solution is not None) == reference.success
    if solution is not None:
        p = solution.probabilities
        assert np.abs(rows @ p - np.append(target, 1)).max() < 1e-12
        assert p.min() >= 0 and p.max() <= (cap or 1 + 1e-12)
        assert p @ costs == pytest.approx(reference.fun, rel=1e-6, abs=1e-7 * costs.max())
        assert np.sum((p > 0) & (p < (cap or 2) - 1e-12)) <= np.linalg.matrix_rank(rows)
    return solution


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    n_units=st.integers(3, 10),
    size=st.sampled_from([None, 2, 5, 12, 40]),
    equal=st.booleans(),
    ties=st.booleans(),
    share=st.sampled_from([0.3, 1.0]),
)
def test_optimum_and_feasibility_match_highs(seed, n_units, size, equal, ties, share):
    rng = np.random.default_rng(seed)
    columns = all_samples(n_units, int(rng.integers(1, n_units)))
    target = columns.mean(axis=0) if equal else rng.dirichlet(np.full(len(columns), 0.2)) @ columns
    columns = columns[rng.permutation(len(columns))[: max(1, int(share * len(columns)))]]
    costs = rng.integers(0, 3, len(columns)) * 1.0 if ties else rng.exponential(size=len(columns)) ** 3
    agrees_with_highs(columns, costs, target, size and 1 / size)


@pytest.mark.parametrize("cap", [None, 1 / 200])
def test_many_candidates_are_sifted_to_the_same_optimum(cap):
    rng = np.random.default_rng(1)
    columns = all_samples(15, 6)
    target = np.linspace(0.1, 0.7, 15)
    costs = (((columns - target) @ rng.normal(size=(15, 4))) ** 2).sum(axis=1)
    solution = agrees_with_highs(columns, costs, target, cap)
    reduced, p = costs - columns @ solution.duals, solution.probabilities
    assert reduced[p > 0].max() <= reduced[p == 0].min() + 1e-5


def test_a_cap_that_leaves_one_solution():
    columns = all_samples(6, 3)
    solution = solve_capped(columns, np.arange(20.0), np.full(6, 0.5), 1 / 20)
    assert solution.probabilities == pytest.approx(np.full(20, 1 / 20), abs=1e-14)
    assert solve_capped(columns, np.arange(20.0), np.full(6, 0.5), 1 / 21) is None


def test_many_rows_which_start_in_single_precision():
    rng = np.random.default_rng(2)
    columns = (rng.uniform(size=(520, 210)) < 0.05).astype(np.uint8)
    assert agrees_with_highs(columns, rng.exponential(size=520), columns.mean(axis=0), None) is not None
