"""Strata, clusters, more arms and unequal ratios, alone and mixed."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from rerandom import Experiment, InputError, RerandomWarning
from rerandom.engines.balance.quotas import Quotas
from rerandom.engines.draws.random_orbits import random_orbits
from rerandom.engines.orbits.enumeration import every_allocation
from rerandom.runtime.seeds import kernel_seeds
from tests.oracle import all_allocations, assert_sound, lawful, mahalanobis
from tests.simulated import normal_table

pytestmark = pytest.mark.usefixtures("short_lists")

ratios = st.sampled_from(
    [(1, 1), (1, 1, 1), (1,) * 4, (1,) * 8, (2, 1), (2, 3), (1, 3, 3), (1, 2, 3), (2, 1, 1, 1), (7, 13)]
)


def strata_of(sizes):
    return np.repeat(np.arange(len(sizes)), sizes)


def named(ratio):
    return {f"arm{position}": part for position, part in enumerate(ratio)}


@settings(max_examples=80)
@given(
    ratio=ratios,
    sizes=st.lists(st.sampled_from([1, 1, 2, 2, 3, 4, 5, 9, 20]), min_size=1, max_size=14),
    clustered=st.booleans(),
    priorities=st.sampled_from([{}, {"weights": {"x0": 3}}, {"squares": True}, {"limits": {"x1": 50}}]),
    size=st.integers(2, 150),
    seed=st.integers(0, 10**30),
)
def test_any_mix_keeps_marginals_counts_and_distinctness(ratio, sizes, clustered, priorities, size, seed):
    strata = strata_of(sizes)
    assume(len(strata) * min(ratio) >= sum(ratio))
    rows = np.random.default_rng(seed).integers(1, 4 if clustered else 2, len(strata))
    unit = np.repeat(np.arange(len(strata)), rows)
    table = normal_table(len(unit), 2, seed, site=strata[unit], village=unit)
    roles = {
        "id": "id",
        "covariates": ["x0", "x1"],
        "strata": "site",
        "cluster": "village" if clustered else None,
    }
    design = Experiment(table, arms=named(ratio), **roles, **priorities).design(seed=seed, size=size)
    firsts = np.searchsorted(unit, np.arange(len(strata)))
    assert_sound(design, ratio, strata, firsts)
    assert (design.assignments == design.assignments[:, firsts[unit]]).all()
    assert design.probabilities.max() <= 1 / size + 1e-12 or "The number of allocations is" in " ".join(
        design.notices
    )


@settings(max_examples=100)
@given(
    ratio=st.lists(st.integers(1, 7), min_size=2, max_size=6),
    sizes=st.lists(st.integers(1, 30), min_size=1, max_size=20),
)
def test_every_dealt_orbit_is_lawful_and_gives_each_unit_its_share(ratio, sizes):
    rng, strata = np.random.default_rng(0), strata_of(sizes)
    quotas = Quotas.of(strata, tuple(ratio), rng)
    orbits = random_orbits(quotas, kernel_seeds(rng, 5))
    assert lawful(orbits.reshape(-1, len(strata)), strata, ratio).all()
    if not quotas.equal_arms:
        assert all(((orbits == arm).sum(axis=1) == part).all() for arm, part in enumerate(ratio))


@given(
    ratio=ratios.filter(lambda ratio: len(ratio) <= 4),
    sizes=st.lists(st.integers(1, 4), min_size=1, max_size=4),
)
def test_counting_and_enumeration_agree_with_brute_force(ratio, sizes):
    strata = strata_of(sizes)
    assume(len(ratio) ** len(strata) <= 70_000)
    quotas = Quotas.of(strata, ratio, np.random.default_rng(0))
    stored = np.concatenate(list(every_allocation(quotas)))
    listed = [tuple((row + turn) % len(ratio)) for row in stored for turn in range(quotas.rotations)]
    assert sorted(listed) == sorted(map(tuple, all_allocations(strata, ratio)))
    assert quotas.count == len(listed)


@pytest.mark.parametrize(
    ("ratio", "sizes", "size"), [((2, 1), [10], 40), ((1, 2, 2), [4, 3], 30), ((1, 1, 1), [5, 3], 60)]
)
def test_small_structured_trials_reach_the_programmes_optimum(ratio, sizes, size):
    strata = strata_of(sizes)
    table = normal_table(len(strata), 2, site=strata)
    every = all_allocations(strata, ratio)
    optimum = linprog(
        mahalanobis(every, table[["x0", "x1"]]),
        A_eq=np.vstack([arm == every.T for arm in range(len(ratio))]),
        b_eq=np.repeat(np.array(ratio) / sum(ratio), len(strata)),
        bounds=(0, 1 / size),
    )
    design = Experiment(table, id="id", strata="site", arms=named(ratio)).design(seed=1, size=size)
    assert design.imbalance == pytest.approx(optimum.fun, rel=1e-5)


@pytest.mark.parametrize(("n", "ratio"), [(27, (2, 1)), (26, (37, 63)), (150, (1, 49)), (200, (211, 389))])
def test_awkward_ratios_are_exact_and_balanced(n, ratio):
    design = Experiment(normal_table(n, 2), id="id", arms=named(ratio)).design(seed=1, size=3000)
    assert_sound(design, ratio)
    assert design.probabilities.max() <= 1 / 3000 + 1e-12
    assert design.imbalance < 0.2


def test_two_strata_of_three_give_three_treated():
    design = Experiment(normal_table(6, 1, site=list("aaabbb")), id="id", strata="site").design(seed=1)
    assert len(design) == 18
    assert (design.assignments.sum(axis=1) == 3).all()


@pytest.mark.parametrize("stratum_size", [1, 2, 3, 25])
def test_small_strata_still_get_balance(stratum_size):
    table = normal_table(150, 4, site=np.arange(150) // stratum_size)
    assert Experiment(table, id="id", strata="site").design(seed=1, size=300).imbalance < 0.02


def test_no_stratum_pays_for_the_balance_of_the_whole():
    site = np.arange(300) % 4
    table = normal_table(300, 10, site=site)
    design = Experiment(table, id="id", strata="site").design(seed=1, size=2000)
    first = mahalanobis(design.assignments[:, site == 0], table.loc[site == 0, "x0":"x9"])
    assert first.mean() < 10  # by chance it is 10; perfect overall balance would make it 7.5


def test_strata_from_two_columns_and_a_missing_value():
    table = normal_table(48, 2, site=list("ab") * 24, sex=["f"] * 24 + ["m"] * 21 + [None] * 3)
    with pytest.warns(RerandomWarning, match="u0046"):
        design = Experiment(table, id="id", strata=["site", "sex"]).design(seed=1, size=200)
    assert_sound(design, strata=(table.site + table.sex.fillna("?")).to_numpy(str))


def test_clusters_balance_individuals_means_and_numbers():
    rng = np.random.default_rng(0)
    village = np.repeat(np.arange(50), rng.integers(5, 60, 50))
    table = normal_table(len(village), 1, village=village)
    table["x0"] += rng.normal(size=50)[village]
    experiment = Experiment(table, id="id", cluster="village")
    ours, complete = (
        experiment.design(seed=1, size=400, method=method) for method in ("genetic", "complete")
    )
    assert (
        mahalanobis(ours.assignments, table[["x0"]]).mean()
        < 0.01 * mahalanobis(complete.assignments, table[["x0"]]).mean()
    )
    assert ours.assignments.sum(axis=1).std() < 0.1 * complete.assignments.sum(axis=1).std()
    assert ours.draw(1).to_frame()["id"].tolist() == table["id"].tolist()


@pytest.mark.parametrize(
    ("shares", "ratio"),
    [
        ((0.1428, 0.4286, 0.4286), "1:3:3"),
        ((1 / 7, 3 / 7, 3 / 7), "1:3:3"),
        ((0.33, 0.33, 0.34), "1:1:1"),
        ((0.33, 0.67), "1:2"),
        ((33.3, 66.7), "1:2"),
        ((0.3, 0.7), "3:7"),
        ((0.35, 0.65), "7:13"),
        ((0.37, 0.63), "37:63"),
        ((0.49, 0.51), "49:51"),
        ((1.5, 1), "3:2"),
    ],
)
def test_typed_shares_become_a_ratio_and_the_summary_says_so(shares, ratio):
    with pytest.warns(RerandomWarning, match=f"read as the ratio {ratio}"):
        assert f"in the ratio {ratio}\n" in repr(Experiment(normal_table(30, 1), id="id", arms=named(shares)))


def test_whole_shares_are_taken_exactly():
    experiment = Experiment(normal_table(30, 1), id="id", arms={"a": 330, "b": 670})
    assert "33:67" in repr(experiment)
    assert experiment.notices == ()


@pytest.mark.parametrize(
    ("arms", "message"),
    [
        (["only"], "two arms or more"),
        ("ab", "must list the arms"),
        ({"a", "b"}, "in order"),
        (2, "must list the arms"),
        (["a", "A "], "a name of its own"),
        ({"a": 1, "b": 0}, "share of arm 'b'"),
        ({"a": 0.2, "b": 0.5}, "sum to 0.7"),
        ({"a": 1, "b": 20}, "arm 'a' could be empty. This needs 21"),
        ({"a": 10_007, "b": 10_009}, "past the limit"),
    ],
)
def test_bad_arms_are_named(arms, message):
    with pytest.raises(InputError, match=message):
        Experiment(normal_table(12, 1), id="id", arms=arms)


@pytest.mark.parametrize(
    "arms",
    [
        pd.Series({"c": 1, "t": 2}),
        {"c": np.float32(1 / 3), "t": np.float32(2 / 3)},
        {"c": np.float32(0.1), "t": np.float32(0.9)},
    ],
)
def test_shares_may_come_from_pandas_or_numpy(arms):
    design = Experiment(normal_table(30, 1), id="id", arms=arms).design(seed=1, size=30)
    assert design.arms == ["c", "t"]
    assert np.allclose(design.assignments.mean(axis=1), arms["t"] / (arms["c"] + arms["t"]))


def test_shares_without_names_are_not_taken_for_the_names_of_equal_arms():
    table = normal_table(30, 1)
    for shares in ([0.3, 0.7], ["0.3", "0.7"]):  # the command passes text
        with pytest.raises(InputError, match="look like shares"):
            Experiment(table, id="id", arms=shares)
    for names in (["0.3 mg", "0.7 mg"], [0.25, 0.5], [0, 1], pd.Series(["c", "t"]), pd.Series([10, 20])):
        assert Experiment(table, id="id", arms=names).design(size=50).arms == list(map(str, names))


def test_with_several_arms_only_the_joint_test_is_said_never_to_reject():
    table = normal_table(6, 2)
    design = Experiment(table, id="id", covariates="x0", arms=["a", "b", "c"]).design(seed=1)
    found = pd.concat(allocation.analyze(table, outcome="x1").to_frame() for allocation in design)
    assert found.p_value.min() < 0.05 < found.joint_p_value.min()
    assert "the joint test of all the arms can never" in design.notices[0]
