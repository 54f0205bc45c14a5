"""Each building block against its own theorem, or against enumeration."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerandom import InputError, sampling
from rerandom.engines.columns import landing
from rerandom.engines.draws import cube
from rerandom.runtime.seeds import kernel_seeds
from rerandom.sampling._inputs import SamplingFrame
from tests.sampling.populations import (
    all_samples,
    assert_valid,
    awkward_probabilities,
    paper_cost,
    population,
)


def test_inclusion_probabilities_are_capped_again_and_again():
    pi = sampling.inclusion_probabilities([100, 10, 0, 1, 1, 2], 3)
    assert pi.tolist() == [1, 1, 0, 0.25, 0.25, 0.5]


@pytest.mark.parametrize("n", [10, 100])
def test_inclusion_probabilities_match_the_reference_data(data, n):
    table = pd.read_csv(data / f"populations/mu284_n{n}.csv")
    assert sampling.inclusion_probabilities(table["P75"], n) == pytest.approx(table["pi"], abs=1e-12)


def test_cost_is_the_papers_whatever_the_scales_and_redundancy():
    X, pi = population(10, 3, 4)
    samples = all_samples(10, 4)
    expected = paper_cost(X, pi, samples)
    awkward = np.column_stack([X * [1e-9, 1, 1e12], X[:, 0] - X[:, 1], np.zeros(10), pi])
    assert sampling.sample_cost(awkward, pi, samples) == pytest.approx(expected, rel=1e-6)
    assert sampling.sample_cost(X, pi, samples[3]) == pytest.approx(expected[3], rel=1e-6)


@given(awkward_probabilities(), st.integers(0, 10**6))
def test_systematic_sample_follows_the_appendix(pi, seed):
    start = np.random.default_rng(seed).uniform()
    expected = np.searchsorted(np.cumsum(pi), start + np.arange(round(pi.sum())))
    assert np.flatnonzero(sampling.systematic_sample(pi, start=start)).tolist() == expected.tolist()


@pytest.mark.parametrize(("start", "expected"), [(0.5, [1, 0, 1, 0]), (1, [0, 1, 0, 1]), (0, [0, 1, 0, 1])])
def test_systematic_sample_on_a_boundary(start, expected):
    assert sampling.systematic_sample([0.5] * 4, start=start).tolist() == expected


@given(awkward_probabilities())
def test_both_designs_have_minimum_support(pi):
    for design in sampling.systematic_design(pi), sampling.minimum_support_design(pi):
        assert_valid(design, pi)
        # Independent samples give pi in one way only, so none can be left out.
        assert np.linalg.matrix_rank(design.samples) == len(design)


@pytest.mark.parametrize("period", [3, 7, 10])
def test_fractional_parts_that_differ_by_rounding_are_merged(period):
    design = sampling.systematic_design(np.full(period * 300, 1 / period))
    assert design.probabilities == pytest.approx(np.full(period, 1 / period))


@given(awkward_probabilities(), st.integers(0, 100))
def test_a_forced_sample_gets_all_the_probability_it_can(pi, seed):
    forced = sampling.cube_samples(pi, pi, seed=seed)[0]
    design = sampling.minimum_support_design(pi, include=forced)
    assert_valid(design, pi)
    assert (design.samples[0] == forced).all()
    assert design.probabilities[0] == pytest.approx(np.where(forced, pi, 1 - pi).min())


@pytest.mark.parametrize("route", ["flight", "objective"])
def test_vertices_are_balanced_with_few_fractions_and_land_at_their_best(route):
    X, pi = population(13, 4, 5)
    balancing, rng = np.column_stack([pi, X]) / pi[:, None], np.random.default_rng(0)
    problem, samples = SamplingFrame.of(X, pi).problem(), all_samples(13, 5)
    if route == "flight":
        vertices = cube.flight_vertices(balancing, pi, kernel_seeds(rng, 20))
    else:
        vertices = [landing.objective_vertex(balancing, pi, rng) for _ in range(20)]
    for vertex in vertices:
        decided = np.minimum(vertex, 1 - vertex) < 1e-9
        assert vertex @ balancing == pytest.approx(pi @ balancing, rel=1e-7)
        assert (~decided).sum() <= 5
        compatible = samples[(samples[:, decided] == vertex[decided].round()).all(axis=1)]
        best = compatible[paper_cost(X, pi, compatible).argmin()]
        assert (landing.best_landing(problem, vertex, rng) == best).all()


def test_searched_landing_finds_what_enumeration_does(monkeypatch):
    X, pi = population(80, 15, 30)
    problem, rng = SamplingFrame.of(X, pi).problem(), np.random.default_rng(0)
    vertices = cube.flight_vertices(problem.features, pi, kernel_seeds(rng, 10))
    enumerated = [landing.best_landing(problem, vertex, rng) for vertex in vertices]
    monkeypatch.setattr(landing, "_MOST_ROUNDINGS", 0)
    assert np.array_equal([landing.best_landing(problem, vertex, rng) for vertex in vertices], enumerated)


@pytest.mark.parametrize(("p", "route"), [(8, "flight"), (8, "objective"), (40, "flight")])
def test_highly_balanced_samples_beat_the_cube(p, route):
    X, pi = population(120, p, 40)
    samples = sampling.highly_balanced_samples(X, pi, count=40, route=route, seed=1)
    assert (samples.sum(axis=1) == 40).all()
    baseline = paper_cost(X, pi, sampling.cube_samples(X, pi, count=200, seed=1))
    assert paper_cost(X, pi, samples).mean() < 0.5 * baseline.mean()


def test_landing_uses_the_users_cost():
    X, pi = population(40, 6, 15)
    best = sampling.highly_balanced_samples(X, pi, count=20, seed=1)
    worst = sampling.highly_balanced_samples(X, pi, count=20, seed=1, cost=lambda s: -paper_cost(X, pi, s))
    assert (paper_cost(X, pi, worst) > paper_cost(X, pi, best)).all()


def test_cube_keeps_pi_and_the_sample_size():
    X, _ = population(25, 4, 8)
    pi = sampling.inclusion_probabilities([0, 500, *np.geomspace(1, 30, 23)], 8)
    draws = 40_000
    samples = sampling.cube_samples(np.column_stack([X, X[:, 0]]), pi, count=draws, seed=1)
    assert (samples.sum(axis=1) == 8).all()
    assert (np.abs(samples.mean(axis=0) - pi) <= 4 * np.sqrt(pi * (1 - pi) / draws)).all()


@pytest.mark.slow
def test_cube_keeps_the_sample_size_when_pi_spans_nine_orders_of_magnitude():
    rng = np.random.default_rng(0)
    for _ in range(100):
        pi = sampling.inclusion_probabilities(10 ** rng.uniform(-9, 0, 250), 20)
        samples = sampling.cube_samples(np.eye(12)[rng.integers(12, size=250)], pi, count=50, seed=1)
        assert (samples.sum(axis=1) == 20).all()


def test_cube_keeps_leading_strata_exactly_over_a_long_walk():
    rng = np.random.default_rng(0)
    strata = np.eye(12)[np.arange(3600) % 12]
    balancing = np.column_stack(
        [np.ones(3600), strata, rng.normal(size=(3600, 3)), rng.integers(2, size=3600)]
    )
    samples = cube.cube_samples(balancing, np.full(3600, 1 / 3), kernel_seeds(rng, 30))
    assert (samples @ strata == 100).all()
    assert np.abs((samples - 1 / 3) @ balancing[:, -4:]).max() < 12  # a simple sample's SD is 28


@pytest.mark.slow
@pytest.mark.parametrize(("name", "reference"), [("normal_200x10", 0.1027), ("mu284_n100", 0.0732)])
def test_cube_costs_what_balancedsampling_does(data, name, reference):
    table = pd.read_csv(data / f"populations/{name}.csv")
    X, pi = table.drop(columns="pi"), table["pi"]
    costs = sampling.sample_cost(X, pi, sampling.cube_samples(X, pi, count=4000, seed=1))
    assert costs.mean() == pytest.approx(reference, rel=0.1)


def test_horvitz_thompson_is_unbiased_with_the_variance_that_joint_probabilities_give():
    X, pi = population(15, 2, 5)
    design = sampling.systematic_design(pi)
    totals = np.array([sampling.horvitz_thompson(np.where(s, X.T, np.nan).T, pi, s) for s in design.samples])
    assert design.probabilities @ totals == pytest.approx(X.sum(axis=0))
    joint, expanded = design.joint_probabilities(), X[:, 0] / pi
    assert joint.diagonal() == pytest.approx(pi) and joint.sum(axis=1) == pytest.approx(5 * pi)
    variance = design.probabilities @ (totals[:, 0] - X[:, 0].sum()) ** 2
    assert expanded @ (joint - np.outer(pi, pi)) @ expanded == pytest.approx(variance)


def test_draws_follow_the_probabilities_and_the_seed():
    pi = np.array([0.1, 0.9, 0.3, 0.7])
    design = sampling.systematic_design(pi)
    assert np.mean([design.draw(seed) for seed in range(4000)], axis=0) == pytest.approx(pi, abs=0.03)
    assert all((design.draw(seed) == design.draw(str(seed))).all() for seed in range(20))
    with pytest.raises(ValueError, match="read-only"):
        design.samples[0, 0] = 1


HALVES = [0.5] * 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sampling.inclusion_probabilities([1, -2], 1), r"sizes\[1\] is -2"),
        (lambda: sampling.inclusion_probabilities([1, 0], 2), "positive size"),
        (lambda: sampling.systematic_sample(HALVES, start=1.5), "`start` must be between"),
        (lambda: sampling.systematic_sample(HALVES, start=0.5, seed=1), "not both"),
        (lambda: sampling.minimum_support_design(HALVES, include=[1, 0, 0, 0]), "samples of 2"),
        (lambda: sampling.minimum_support_design(HALVES, include=[0, 2, 0, 0]), "positions"),
        (lambda: sampling.minimum_support_design([0, 1, 0.5, 0.5], include=[1, 1, 0, 0]), "0 where pi is 0"),
        (lambda: sampling.highly_balanced_samples(HALVES, HALVES, route="up"), "`route` must be"),
        (lambda: sampling.horvitz_thompson([np.nan, 1, 1, 1], HALVES, [1, 1, 0, 0]), r"y\[0\] is nan"),
        (lambda: sampling.horvitz_thompson([1, 1], HALVES, [1, 1, 0, 0]), "y has 2 rows"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
