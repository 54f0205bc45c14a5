"""What is balanced: scales, categories, gaps, redundancy, and the user's priorities."""

import re

import numpy as np
import pandas as pd
import pytest

from rerandom import Experiment, InputError, RerandomWarning
from tests.oracle import all_allocations, assert_sound, mahalanobis
from tests.simulated import normal_table


def gaps(design, values):
    """Each allocation's difference between the two arms' means of the observed values."""
    values = np.asarray(values, dtype=float)
    observed = ~np.isnan(values)
    treated, values = design.assignments[:, observed] == 1, values[observed]
    return treated @ values / treated.sum(axis=1) - ~treated @ values / (~treated).sum(axis=1)


def spread(design, values):
    return np.sqrt(np.mean(gaps(design, values) ** 2))


def test_dollars_beside_dummies_lose_no_dimension():
    table = normal_table(60, 3, flag=np.arange(60) % 3 == 0, kind=np.repeat(list("abcd"), 15))
    scaled = table.assign(x0=table.x0 * 1e12, x1=table.x1 * 1e-12, x2=table.x2 + 1e8)
    design = Experiment(scaled, id="id").design(seed=1, size=200)
    plain = pd.get_dummies(table.drop(columns="id"), drop_first=True)
    assert design._plan.rank == 7
    assert design.imbalance == pytest.approx(mahalanobis(design.assignments, plain).mean(), rel=1e-5)


def test_constant_and_collinear_columns_are_dropped_with_a_notice():
    table = normal_table(40, 2)
    with pytest.warns(RerandomWarning) as raised:
        design = Experiment(table.assign(same=0.1, both=table.x0 - 2 * table.x1), id="id").design(
            seed=1, size=50
        )
    assert [str(each.message) for each in raised] == list(design.notices)
    assert {each.filename for each in raised} == {__file__}
    assert re.search("constant.*'same'.*collinear.*'both'", " ".join(design.notices))
    assert design.fingerprint == Experiment(table, id="id").design(seed=1, size=50).fingerprint


def test_missingness_is_balanced_too():
    table = normal_table(80, 2, kind=["a", "b", "a", None] * 20)
    table.loc[:19, "x0"] = np.nan
    with pytest.warns(RerandomWarning, match=r"'x0' \(20\), 'kind' \(20\).*imputed"):
        design = Experiment(table, id="id").design(seed=1, size=500)
    assert not gaps(design, table.x0.isna()).any()
    assert not gaps(design, table.kind.isna()).any()
    assert spread(design, table.x0) < 0.03


def test_nothing_to_balance_is_said_and_is_random():
    with pytest.warns(RerandomWarning, match="nothing to balance"):
        design = Experiment(normal_table(40, 0), id="id").design(seed=1, size=500)
    assert_sound(design)
    assert "Imbalance" not in repr(design.draw(1))


@pytest.mark.parametrize("p", [21, 39, 120])
def test_many_covariates_are_shrunk_and_still_balanced(p):
    rng = np.random.default_rng(0)
    factor = rng.normal(size=40)
    table = normal_table(40, p)
    table.iloc[:, 1:] += factor[:, None]
    with pytest.warns(RerandomWarning, match="ridge"):
        design = Experiment(table, id="id").design(seed=1, size=500)
    assert not any("collinear" in notice for notice in design.notices)
    assert spread(design, factor) < 0.5 * 2 * factor.std() / np.sqrt(40)
    complete = Experiment(table, id="id").design(seed=1, method="complete")
    assert complete.imbalance == pytest.approx(min(p, 39), rel=0.02)


def test_half_as_many_covariates_as_units_are_not_shrunk():
    assert Experiment(normal_table(40, 20), id="id").notices == ()


def test_weights_give_the_optimum_of_the_documented_criterion():
    table = normal_table(12, 3)
    design = Experiment(table, id="id", weights={"X0 ": 5, "x2": 0}).design(seed=1, size=60)

    def criterion(assignments):
        return mahalanobis(assignments, table[["x0", "x1"]]) + 4 * mahalanobis(assignments, table[["x0"]])

    best = np.sort(criterion(all_allocations([0] * 12, (1, 1))))[:60]
    assert criterion(design.assignments).mean() == pytest.approx(best.mean())
    assert design.imbalance == pytest.approx(mahalanobis(design.assignments, table.iloc[:, 1:]).mean())


def test_a_weight_tightens_its_covariate():
    table = normal_table(80, 8)
    plain, weighted = (
        Experiment(table, id="id", weights=weights).design(seed=1, size=500) for weights in (None, {"x3": 25})
    )
    assert spread(weighted, table.x3) < 0.4 * spread(plain, table.x3)


@pytest.mark.parametrize(
    "options",
    [
        {"squares": True, "interactions": True},
        {"squares": "x0", "interactions": [("x1", "x0"), ("x0", "kind")]},
    ],
)
def test_squares_and_interactions_are_balanced(options):
    table = normal_table(100, 2, kind=["a", "b"] * 50)
    plain, richer = (Experiment(table, id="id", **given).design(seed=1, size=500) for given in ({}, options))
    for term in (table.x0**2, table.x0 * table.x1, table.x0 * (table.kind == "b")):
        assert spread(richer, term) < 0.2 * spread(plain, term)


@pytest.mark.parametrize("arms", [{"a": 1, "b": 1}, {"a": 1, "b": 2}, {"a": 1, "b": 1, "c": 1}])
def test_hard_limits_hold_in_every_allocation_as_table_one_shows_them(arms):
    table = normal_table(90, 6, kind=np.tile(list("xxy"), 30))
    table.loc[:5, "x0"] = np.nan
    limits = {"x0": 0.01, "kind": 0.03}
    design = Experiment(table, id="id", arms=arms, limits=limits).design(seed=1, size=120)
    assert_sound(design, tuple(arms.values()))
    for allocation in design:
        means = allocation.balance()[list(arms)]
        widest = means.max(axis=1) - means.min(axis=1)
        assert widest["x0"] <= 0.01 + 1e-12
        assert widest["kind = y"] <= 0.03


def test_unmet_limits_say_how_near_and_the_advice_works():
    table = normal_table(12, 2)
    with pytest.raises(InputError, match="limits cannot be met") as raised:
        Experiment(table, id="id", limits={"x0": 0.02}).design(seed=1)
    every = all_allocations([0] * 12, (1, 1))
    differences = np.abs((2 * every - 1) @ table.x0.to_numpy() / 6)
    message = str(raised.value)
    assert f"difference of {differences.min():.4g}" in message
    size = int(re.search(r"size=(\d+)", message)[1])
    assert size == (differences <= 0.02).sum()
    assert len(Experiment(table, id="id", limits={"x0": 0.02}).design(seed=1, size=size)) == size
    limit = float(re.search(r"need a limit of ([\d.]+)\.", message)[1])
    assert len(Experiment(table, id="id", limits={"x0": limit}).design(seed=1)) == 92


@pytest.mark.parametrize("arms", [{"a": 1, "b": 1}, {"a": 1, "b": 2}])
def test_an_impossible_limit_in_a_large_trial_raises(arms):
    table = normal_table(60, 2, flag=np.arange(60) < 7)
    with pytest.raises(InputError, match=r"0 within them were found.*'flag.*nearest allocation"):
        Experiment(table, id="id", arms=arms, limits={"flag": 0.01}).design(seed=1, size=60)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": {"x9": 2}}, "`weights` names 'x9'"),
        ({"weights": {"x0": -1}}, "0 or more"),
        ({"weights": [1, 2]}, "must map"),
        ({"limits": {"x0": float("nan")}}, "`limits` gives 'x0'"),
        ({"limits": {"x0": 1, "X0": 2}}, "twice"),
        ({"squares": ["kind"]}, "categorical"),
        ({"interactions": ["x0", "x1"]}, "pairs such as"),
    ],
)
def test_bad_priorities_are_named(options, message):
    with pytest.raises(InputError, match=message):
        Experiment(normal_table(20, 2, kind=["a", "b"] * 10), id="id", **options)


def test_too_many_terms_are_refused_before_they_are_built():
    with pytest.raises(InputError, match=r"Encoded covariates.*past the limit"):
        Experiment(normal_table(10, 70), id="id", interactions=True)
