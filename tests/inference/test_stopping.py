"""The boundaries and the interval, against enumeration, theory and simulation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from benchmarks.monitoring import CASES, every_allocation
from rerandom.inference.effect import Distribution, Hypothesis
from rerandom.inference.spending import alpha_spent, boundaries
from rerandom.inference.stopping import conditional_power, stagewise, stagewise_interval
from rerandom.model.look import LookRecord

pytestmark = pytest.mark.filterwarnings("ignore::rerandom.RerandomWarning")


def through_looks(statistics, chances, spent, alternative="two-sided", position=0):
    looks = []
    for number, (values, alpha) in enumerate(zip(statistics, spent, strict=True), 1):
        sides, p_values = stagewise(Distribution.of(values, chances, position), alternative, looks, alpha)
        z, error = values[position], number**-0.5
        result = (sides, z, 1.0, z * error, tuple(error * (z + norm.ppf([0.025, 0.975]))), np.nan, [])
        looks.append(LookRecord("", False, number, 0.0, alpha, len(values), 1, *result))
    return looks, p_values


def brownian(rng, count, drift=0.0):
    return (rng.normal(size=(3, count)) + drift).cumsum(axis=0) / np.sqrt([[1], [2], [3]])


@pytest.mark.parametrize("spending", ["obrien-fleming", "pocock"])
def test_a_long_list_of_normal_statistics_gives_the_textbook_boundaries(spending):
    fractions, size = [1 / 3, 2 / 3, 1], 200_000
    spent = [alpha_spent(spending, each, 0.025) for each in fractions]
    looks, _ = through_looks(
        brownian(np.random.default_rng(0), size), np.full(size, 1 / size), spent, "greater"
    )
    found, expected = [each.side.boundary for each in looks], boundaries(spending, fractions, 0.025)
    assert found[0] == pytest.approx(expected[0], abs=0.15)
    assert found[1:] == pytest.approx(expected[1:], abs=0.03)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from(["two-sided", "greater", "less"]))
def test_with_ties_and_unequal_chances_no_more_than_the_alpha_spent_crosses(seed, alternative):
    rng, spent = np.random.default_rng(seed), [0.1, 0.2, 0.6]
    chances = rng.dirichlet(np.ones(60))
    looks, p_values = through_looks(brownian(rng, 60).round(1), chances, spent, alternative)
    crossed = []
    for look in looks:
        crossed += [each for side in look.sides for each in side.crossed]
        assert chances[crossed].sum() <= look.alpha_spent + 1e-9
    assert sorted(crossed) == np.flatnonzero(p_values <= 0.6).tolist()
    assert all(chances[p_values <= level].sum() <= level + 1e-9 for level in p_values)


@pytest.mark.parametrize("sign", [1, -1])
def test_each_end_of_the_interval_has_its_chance_of_a_more_extreme_trial(sign):
    rng, size = np.random.default_rng(1), 40_000
    null = brownian(rng, size)
    null[:, 0] = sign * np.array([1.0, 2.0, 2.6])
    looks, _ = through_looks(null, np.full(size, 1 / size), [0.02, 0.035, 0.05])
    ends = stagewise_interval(looks, Hypothesis(0.0), 0.025)[::sign]
    for end, chance in zip(ends, [0.025, 0.975], strict=True):
        z, going, beyond = sign * brownian(rng, 400_000, end), True, 0
        for values, bound in zip(z, [looks[0].side.boundary, looks[1].side.boundary, 2.6], strict=True):
            beyond, going = beyond + (going & (values >= bound)).mean(), going & (abs(values) < bound)
        assert beyond == pytest.approx(chance, abs=0.001)


def test_conditional_power_is_that_of_simulated_continuations():
    rest = np.random.default_rng(2).normal(1.2 / 0.4**0.5 * 0.6, 0.6**0.5, 200_000)
    assert conditional_power(1.2, 0.4, 2.0) == pytest.approx((1.2 * 0.4**0.5 + rest > 2).mean(), abs=0.004)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_every_allocation_through_every_look(case):
    found = every_allocation(case, 24, n=50, confidence=0.6)
    for look, spent in found.groupby("look")["spent"].first().items():
        assert spent - 0.17 < (found["crossed"] & (found["look"] <= look)).mean() <= spent + 1e-9
    assert (found["crossed"] == (found["p_value"] <= 0.4)).all()
