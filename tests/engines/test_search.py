"""The search at equal probabilities: soundness, optimality, randomness and repeatability."""

import joblib
import numpy as np
import pandas as pd
import pytest

from rerandom import Experiment, InputError, RerandomWarning
from rerandom.methods import most_balanced
from tests.oracle import all_allocations, assert_sound, largest_eigenvalue, mahalanobis
from tests.simulated import normal_table


def design_for(table, seed=1, **options):
    return Experiment(table, id="id").design(seed=seed, **options)


@pytest.mark.parametrize("n", [2, 3, 7, 8, 15, 27, 30, 101, 300])
def test_probabilities_are_exact_and_arms_differ_by_one_at_most(n):
    assert_sound(design_for(normal_table(n, 2)))


@pytest.mark.parametrize("n", [12, 41])
def test_reported_imbalance_is_the_mahalanobis_distance(n):
    table = normal_table(n, 4)
    design = design_for(table, size=200)
    assert design.imbalance == pytest.approx(mahalanobis(design.assignments, table.iloc[:, 1:]).mean())


@pytest.mark.parametrize(("n", "size"), [(11, 50), (14, 2), (14, 400)])
def test_a_small_trial_gets_the_exact_optimum(n, size):
    table = normal_table(n, 3)
    best = np.sort(mahalanobis(all_allocations([0] * n, (1, 1)), table.iloc[:, 1:]))[:size]
    assert design_for(table, size=size).imbalance == pytest.approx(best.mean(), rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "within"), [(2, 1.0001), (1000, 1.15), (40_000, 1.5)])
def test_the_genetic_loop_comes_near_the_enumerated_optimum(monkeypatch, size, within):
    table = normal_table(22, 4)
    optimum = design_for(table, size=size).imbalance
    monkeypatch.setattr(most_balanced, "_MOST_ENUMERATED_ORBITS", 0)
    searched = design_for(table, size=size, effort=3)
    assert_sound(searched)
    assert optimum * (1 - 1e-9) <= searched.imbalance <= optimum * within


def test_effort_buys_generations_and_balance():
    table = normal_table(120, 8)
    light, usual, heavy = (design_for(table, size=400, effort=effort) for effort in (0.25, 1, 4))
    assert light.imbalance > usual.imbalance > heavy.imbalance
    assert [len(each._plan.history) for each in (light, usual, heavy)] == [1, 4, 16]
    assert (np.diff(heavy._plan.history[:, 1]) <= 0).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "p", "strata"), [(100, 10, None), (100, 50, None), (400, 10, None), (300, 5, "id_again")]
)
def test_balance_is_not_bought_with_randomness(n, p, strata):
    table = normal_table(n, p, id_again=np.arange(n))
    design = Experiment(table, id="id", covariates=[f"x{j}" for j in range(p)], strata=strata).design(seed=1)
    shuffled = np.random.default_rng(0).permuted(design.assignments[::2], axis=1)
    ratio = largest_eigenvalue(design.assignments) / largest_eigenvalue(shuffled)
    assert ratio <= 1.25 * (n - 1) / (n - 1 - p)
    assert design.imbalance < 0.1 * p


def test_ties_are_settled_by_chance_and_not_by_order():
    table = pd.DataFrame({"id": range(16), "sex": ["f", "m"] * 8})
    design = design_for(table)
    signs = 2.0 * design.assignments - 1
    together = (signs.T @ signs / len(design))[np.triu_indices(16, 1)]
    assert design.imbalance < 1e-20
    assert np.abs(together).max() < 1 / 7 + 0.15  # the theory's 1/7, and four standard errors


def test_row_order_and_thread_count_change_nothing():
    table = normal_table(150, 5, group=np.tile(list("abc"), 50))
    design = design_for(table, size=3000)
    with joblib.parallel_config(n_jobs=1):
        shuffled = design_for(table.sample(frac=1, random_state=1), size=3000)
    with joblib.parallel_config(n_jobs=5):
        assert design_for(table, size=3000).fingerprint == design.fingerprint == shuffled.fingerprint
    assert design.ids == table["id"].tolist() != shuffled.ids
    assert (shuffled.assignments[:, np.argsort(shuffled.ids)] == design.assignments).all()
    again = shuffled.draw(5).to_frame().sort_values("id", ignore_index=True)
    pd.testing.assert_frame_equal(again, design.draw(5).to_frame())
    assert design_for(table, seed=2, size=3000).fingerprint != design.fingerprint


@pytest.mark.parametrize(("n", "size"), [(6, 20), (8, 42), (12, 92), (16, 1286), (22, 10_000)])
def test_default_size(n, size):
    assert len(design_for(normal_table(n, 2), bounded=False)) == size
    assert size <= len(design_for(normal_table(n, 2))) <= 1.15 * size  # the bounds can need a few more


def test_a_trial_too_small_for_significance_says_so():
    with pytest.warns(RerandomWarning, match=r"too small.*never give p < 0\.05"):
        assert design_for(normal_table(6, 2)).smallest_p_value == pytest.approx(0.1)
    assert design_for(normal_table(7, 2)).notices == ()


def test_size_two_is_offered_with_a_warning():
    with pytest.warns(RerandomWarning, match="coin toss"):
        design = design_for(normal_table(60, 3), size=2)
    assert (design.assignments.sum(axis=0) == 1).all()


@pytest.mark.parametrize(("n", "asked", "given"), [(40, 101, 102), (8, 1000, 70)])
def test_a_size_that_cannot_be_had_is_never_changed_silently(n, asked, given):
    with pytest.warns(RerandomWarning, match=f"The number of allocations is {given}, not {asked:,}"):
        assert len(design_for(normal_table(n, 2), size=asked)) == given


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 1}, "`list_size` must be"),
        ({"size": 2.5}, "`list_size` must be"),
        ({"size": 10**9}, "past the limit"),
        ({"effort": 0}, "`effort` must be"),
        ({"effort": float("nan")}, "`effort` must be"),
        ({"method": "genetc"}, "Did you mean 'genetic'"),
        ({"method": "complete", "effort": 2}, "`effort` is an option of"),
        ({"seed": 1.5}, "`seed` must be"),
        ({"seed": " "}, "`seed` must be"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        design_for(normal_table(30, 2), **options)
