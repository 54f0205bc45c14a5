"""A wave hides what comes next, and its arithmetic is as good as the libraries'."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerandom.engines.sequential import arithmetic
from rerandom.engines.sequential.coins import Coins
from rerandom.engines.sequential.scales import _is_compact
from rerandom.model.far_out import far_out
from tests.enrolment.trials import enrol, people, started
from tests.simulated import normal_table


@pytest.mark.slow
@pytest.mark.parametrize(("ratio", "most"), [((1, 1), 0.9), ((1, 1), 0.6), ((1, 1, 1), 0.7), ((1, 2), 0.7)])
def test_no_earlier_wave_makes_an_arm_likelier_than_the_coin_allows(tmp_path, ratio, most):
    """Each site gets a second person, whose arm would even it out."""
    arms = {f"arm {number}": share for number, share in enumerate(ratio)}
    table = normal_table(8, 1, site=list("ABCDABCD"))
    enrolment = started(tmp_path, covariates=["x0"], arms=arms, max_chance=most, size=12_000)
    enrol(enrolment, table, [4, 4])
    codes = enrolment.allocation.design.assignments
    for arm, share in enumerate(np.divide(ratio, sum(ratio))):
        by_past = pd.DataFrame(codes[:, 4:] == arm).groupby(codes[:, :4] @ 3 ** np.arange(4))
        rates, sizes = by_past.mean().to_numpy(), by_past.size().to_numpy()[:, None]
        ignoring, noise = 2 - 2 * most, 2 / np.sqrt(sizes)  # four standard errors
        assert (rates >= ignoring * share - noise).all()
        assert (rates <= 1 - ignoring * (1 - share) + noise).all()


def test_the_reported_predictability_is_that_of_a_guess_from_the_earlier_waves(tmp_path):
    """With four people before it, the whole list has few pasts, so each one's best guess can be counted."""
    enrolment = started(tmp_path, covariates=["x0"], size=12_000)
    enrol(enrolment, normal_table(8, 1, site=list("ABCDABCD")), [4, 4])
    design = enrolment.allocation.design
    later = pd.DataFrame(design.assignments[:, 4:])
    rates = later.groupby(design.assignments[:, :4] @ 2 ** np.arange(4)).transform("mean").to_numpy()
    best = np.maximum(rates, 1 - rates).mean()
    assert 0.55 < best <= 0.7
    assert design.diagnostics().to_frame()["predictability"][0] == pytest.approx((0.5 + best) / 2, abs=0.025)


@pytest.mark.slow
def test_small_waves_from_many_sites_are_not_blocks_of_two(tmp_path):
    table = people(40).assign(site=np.random.default_rng(1).choice(list("ABCDEFGHIJ"), 40))
    enrolment = started(tmp_path, size=600)
    enrol(enrolment, table, [4] * 10)
    design = enrolment.allocation.design
    signs, sites, right = 2 * design.assignments.astype(int) - 1, table["site"].to_numpy(), []
    for unit in range(4, 40):
        lead = signs[:, : unit - unit % 4] @ (sites[: unit - unit % 4] == sites[unit])
        right += (signs[:, unit] == -np.sign(lead))[lead != 0].tolist()
    assert 0.5 < np.mean(right) < 0.7 and design.diagnostics().eigenvalue_ratio < 2.5


def test_the_arithmetic_agrees_with_numpy():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(60, 40)) * np.logspace(-1, 0, 40)
    covariance, whole = rows.T @ rows, rng.integers(-3, 4, (40, 9)).astype(float)
    values, vectors = np.linalg.eigh(covariance)
    assert arithmetic.product(rows, rows) == pytest.approx(covariance)
    assert arithmetic.quick_product(rows, whole, 4) == pytest.approx(rows @ whole, abs=1e-11)
    assert arithmetic.inverse(covariance) == pytest.approx(np.linalg.inv(covariance))
    assert arithmetic.largest_eigenvalue(covariance) == pytest.approx(values[-1], rel=0.01)
    clipped = (vectors * (values - 20).clip(0)) @ vectors.T
    assert arithmetic.positive_part(covariance - 20 * np.eye(40)) == pytest.approx(clipped, abs=0.05)
    assert arithmetic.logarithm(values) == pytest.approx(np.log(values), abs=1e-4)


def test_a_quick_product_does_not_depend_on_the_order_of_its_sums():
    rng = np.random.default_rng(0)
    left, right, order = rng.random((7, 500)), rng.random((500, 5)), rng.permutation(500)
    for other, most in ((right, None), (np.rint(99 * right), 100)):
        found = arithmetic.quick_product(left, other, most)
        assert (found == arithmetic.quick_product(left[:, order], other[order], most)).all()


@given(st.lists(st.integers(-3, 3), min_size=1, max_size=40), st.lists(st.integers(-40, 40), max_size=4))
def test_nothing_is_far_out_among_compact_values(usual, others):
    values = [float(each) for each in usual + others]
    assert not _is_compact(values, 10) or far_out(np.array(values), 10) is None


@given(st.floats(0, 1, exclude_max=True), st.integers(0, 49), st.booleans())
def test_heads_are_the_uniform_numbers_below_the_chance(chance, place, on_the_edge):
    coins = Coins("secret")
    numbers = coins.uniform("a purpose", 50)
    chance = numbers[place] if on_the_edge else chance
    assert (coins.heads("a purpose", 50, chance) == (numbers < chance)).all()


@pytest.mark.parametrize("width", [1, 3, 500])
def test_a_product_adds_its_terms_in_order(width):
    left, right = np.random.default_rng(0).normal(size=(2, 300, width))
    expected = 0.0
    for one, other in zip(left[:, 0], right[:, 0], strict=True):
        expected += one * other
    assert arithmetic.product(left[:, 0], right)[0] == expected
