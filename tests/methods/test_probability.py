"""A probability for each unit, alone and with the other structures."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from rerandom import Experiment, InputError, RerandomWarning
from rerandom.methods import genetic
from tests.oracle import marginals
from tests.simulated import normal_table


def table_with_chances(n, p=3, seed=0, **columns):
    return normal_table(n, p, seed, chance=np.random.default_rng(seed + 1).uniform(0.2, 0.7, n), **columns)


def weighted_gaps(assignments, chances, values):
    """Differences between the arms' inverse-probability-weighted means."""
    treated, control = assignments / chances, (1 - assignments) / (1 - chances)
    return treated @ values / treated.sum(axis=1) - control @ values / control.sum(axis=1)


@settings(max_examples=8)
@given(
    sizes=st.lists(st.integers(1, 7), min_size=2, max_size=5),
    clustered=st.booleans(),
    seed=st.integers(0, 99),
)
def test_any_mix_keeps_marginals_counts_and_distinctness(sizes, clustered, seed):
    strata = np.repeat(np.arange(len(sizes)), sizes)
    assume(len(strata) >= 5)
    units = table_with_chances(len(strata), 2, seed, site=strata, village=np.arange(len(strata)))
    rows = 2 if clustered else 1
    table = units.loc[units.index.repeat(rows)].drop(columns="id").reset_index(drop=True)
    roles = {"covariates": ["x0", "x1"], "strata": "site", "cluster": "village" if clustered else None}
    design = Experiment(table, probability="chance", **roles).design(seed=seed, size=30, effort=0.1)
    assert np.abs(marginals(design)[:, 1] - table.chance).max() < 1e-9
    assert len(np.unique(design.assignments, axis=0)) == len(design)
    for group in [strata == stratum for stratum in range(len(sizes))] + [strata >= 0]:
        treated = design.assignments[:, ::rows][:, group].sum(axis=1)
        assert (np.abs(treated - units.chance[group].sum()) < 1).all()


@pytest.mark.slow
def test_weighted_means_are_balanced_and_the_cap_holds():
    table = table_with_chances(60)
    experiment = Experiment(table, id="id", probability="chance")
    design = experiment.design(seed=1, size=200, effort=0.2)
    assert design.probabilities.max() <= 1 / 200 + 1e-12
    chances, values = table.chance.to_numpy(), table.x0.to_numpy()
    independent = np.random.default_rng(0).random((2000, 60)) < chances
    ours = design.probabilities @ weighted_gaps(design.assignments, chances, values) ** 2
    assert ours < 0.02 * np.mean(weighted_gaps(independent, chances, values) ** 2)
    shown = design[0].balance().loc["x0"]
    assert shown["treatment"] - shown["control"] == pytest.approx(
        weighted_gaps(design.assignments[:1], chances, values)[0]
    )
    assert experiment.design(seed=1, method="complete").imbalance == pytest.approx(4, rel=0.1)


def test_hard_limits_hold_or_raise():
    table = table_with_chances(40)
    options = {"seed": 1, "size": 60, "effort": 0.1}
    design = Experiment(table, id="id", probability="chance", limits={"x1": 0.03}).design(**options)
    assert (
        np.abs(weighted_gaps(design.assignments, table.chance.to_numpy(), table.x1.to_numpy())).max() <= 0.03
    )
    with pytest.raises(InputError, match=r"limits cannot be met.*'x1'"):
        Experiment(table.head(12), id="id", probability="chance", limits={"x1": 1e-6}).design(**options)


def test_a_size_that_the_probabilities_rule_out_is_named():
    table = normal_table(4, 1, chance=[0.95, 0.95, 0.05, 0.05])
    with pytest.warns(RerandomWarning, match="The number of allocations is 1, not 6"):
        design = Experiment(table, id="id", probability="chance").design(seed=1, size=6)
    assert np.abs(marginals(design)[:, 1] - table.chance).max() < 1e-9


@pytest.mark.parametrize("arms", [["a", "b", "c"], {"a": 1, "b": 2}])
def test_probability_goes_with_two_plain_arms_only(arms):
    with pytest.raises(InputError, match="two names without shares"):
        Experiment(table_with_chances(20), id="id", probability="chance", arms=arms)


def test_a_size_that_one_search_found_and_the_next_misses_is_lowered_again(monkeypatch):
    search = genetic.per_unit_design

    def unlucky(features, pi, strata, size, *rest):
        if size > 20:
            raise genetic.CapUnattainable(size - 5, proven=False)
        return search(features, pi, strata, size, *rest)

    monkeypatch.setattr(genetic, "per_unit_design", unlucky)
    design = Experiment(table_with_chances(10, 1), id="id", probability="chance").design(seed=1, size=30)
    assert design.probabilities.max() <= 1 / 20 + 1e-12
    assert design.notices[0].startswith(
        "The number of allocations is 20, not 30: that is the most that the search found"
    )


def test_a_few_rare_allocations_do_not_hide_that_the_test_can_seldom_reject():
    experiment = Experiment(table_with_chances(14, 1), id="id", probability="chance")
    design = experiment.design(seed=1, size=2)
    likely = design.probabilities[2 * design.probabilities >= 0.05].sum()  # a tail is doubled
    assert design.smallest_p_value < 0.05
    assert f"chance of {likely:.0%}" in design.notices[0]
    assert not experiment.design(seed=1, size=100).notices
