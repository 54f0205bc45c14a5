"""The searches: valid whatever happens, optimal where that can be checked, and stopping as told."""

import itertools
import types

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rerandom import InputError, RerandomWarning, sampling
from rerandom.engines.columns import guided, pool, published, stopping
from rerandom.sampling import balanced_design
from tests.sampling.populations import (
    all_samples,
    assert_valid,
    awkward_probabilities,
    optimum,
    paper_cost,
    population,
)

SEARCHES = ["guided", 1, 2]


@pytest.fixture
def never_enumerate(monkeypatch):
    monkeypatch.setattr(guided, "_LISTING_SECONDS", 0)


def cube_cost(X, pi):
    return sampling.sample_cost(X, pi, sampling.cube_samples(X, pi, count=500, seed=0)).mean()


@pytest.mark.parametrize("size", [None, 30])
@pytest.mark.parametrize("algorithm", ["exact", "guided"])
def test_small_populations_get_the_optimum(algorithm, size):
    X, pi = population(12, 3, 5)
    samples = all_samples(12, 5)
    design = balanced_design(X, pi, algorithm=algorithm, size=size)
    assert_valid(design, pi, size)
    assert design.cost == pytest.approx(optimum(samples, paper_cost(X, pi, samples), pi, size and 1 / size))
    assert design.costs == pytest.approx(paper_cost(X, pi, design.samples), abs=1e-8)


@pytest.mark.parametrize(("n_units", "p", "n", "size"), [(18, 3, 9, None), (18, 6, 5, None), (16, 4, 8, 100)])
def test_the_search_itself_comes_within_one_percent(never_enumerate, n_units, p, n, size):
    X, pi = population(n_units, p, n)
    design = balanced_design(X, pi, size=size, seed=1, effort=0.4)
    assert design.algorithm == "guided"
    assert_valid(design, pi, size)
    assert design.cost <= 1.01 * balanced_design(X, pi, algorithm="exact", size=size).cost


def test_halves_without_a_cap_are_a_coin_toss_and_say_so():
    X, _ = population(12, 3, 6)
    with pytest.warns(RerandomWarning, match="coin toss"):
        design = balanced_design(X, np.full(12, 0.5))
    assert len(design) == 2 and (design.samples.sum(axis=0) == 1).all()


@settings(max_examples=30)
@given(awkward_probabilities(45), st.sampled_from(SEARCHES), st.integers(0, 5), st.booleans())
def test_every_result_is_valid(pi, algorithm, p, binary):
    X = np.random.default_rng(p).normal(size=(len(pi), p))
    X = np.column_stack([X > 0 if binary else X, X[:, :1]])
    options = {} if algorithm == "guided" else {"designs": 2, "finish": "combine"}
    assert_valid(balanced_design(X, pi, algorithm=algorithm, iterations=3, seed=p, **options), pi)


def test_guided_beats_the_cube_by_far():
    X, pi = population(100, 6, 25)
    design = balanced_design(X, pi, seed=1, effort=0.2)
    assert_valid(design, pi)
    assert design.cost < cube_cost(X, pi) / 30 and not design.notices
    assert (np.diff(design.history[:, 1]) <= 0).all() and design.history[-1, 1] == pytest.approx(design.cost)


@pytest.mark.slow
def test_guided_copes_with_a_skewed_population(data):
    table = pd.read_csv(data / "populations/mu284_n20.csv")
    design = balanced_design(table.drop(columns="pi"), table["pi"], seed=1, effort=0.2)
    assert_valid(design, table["pi"].to_numpy())
    assert design.cost < 0.004 and not design.notices  # near 0.003, by the processor's rounding


@pytest.mark.parametrize(("algorithm", "route"), [(1, "flight"), (2, "flight"), (1, "objective")])
def test_published_algorithms_beat_the_cube(algorithm, route):
    X, pi = population(40, 5, 10)
    design = balanced_design(X, pi, algorithm=algorithm, route=route, designs=3, iterations=12, seed=1)
    assert_valid(design, pi)
    least, mean, greatest = design.history.T
    assert len(mean) == 13 and (least <= mean + 1e-12).all() and (mean <= greatest + 1e-12).all()
    assert design.cost == pytest.approx(least.min()) and design.cost < cube_cost(X, pi) / 2
    if algorithm == 1:  # only the worst is replaced, by a design no worse than its parents
        assert (np.diff(design.history, axis=0) <= 1e-9).all()


def test_combining_improves_on_the_best():
    X, pi = population(40, 5, 10)
    best, combined = (
        balanced_design(X, pi, algorithm=2, iterations=3, finish=finish, seed=1)
        for finish in ("best", "combine")
    )
    assert_valid(combined, pi)
    assert combined.cost < best.cost


@pytest.mark.parametrize("algorithm", SEARCHES)
def test_size_caps_every_probability(algorithm):
    X, _ = population(40, 3, 10)
    pi = np.full(40, 0.25)
    design = balanced_design(X, pi, algorithm=algorithm, size=50, iterations=4, seed=1)
    assert_valid(design, pi, 50)
    assert design.cost < design.history[0, 1]


@pytest.mark.parametrize("algorithm", [*SEARCHES, "exact"])
def test_a_users_cost_is_what_gets_minimised(never_enumerate, algorithm):
    X, pi = population(11, 2, 4)
    pi = np.append(pi, [0, 1])
    X = np.vstack([X, X[:2]])

    def neighbours(samples):
        return (samples[:, 1:] * samples[:, :-1]) @ np.arange(1, 13) - 5

    samples = np.column_stack([all_samples(11, 4), np.zeros(330), np.ones(330)])
    best = optimum(samples, neighbours(samples), pi)
    options = {} if algorithm == "exact" else {"iterations": 15}
    design = balanced_design(X, pi, algorithm=algorithm, cost=neighbours, seed=1, **options)
    assert_valid(design, pi)
    assert design.costs == pytest.approx(neighbours(design.samples))
    assert design.cost == pytest.approx(best, abs=0.01 if algorithm in ("guided", "exact") else 1)


@pytest.mark.parametrize("algorithm", SEARCHES)
def test_the_seed_alone_decides(algorithm):
    X, pi = population(60, 4, 20)
    prints = []
    for seed, threads in (1, 1), (1, 3), (2, 3):
        with joblib.parallel_config(backend="threading", n_jobs=threads):
            prints.append(balanced_design(X, pi, algorithm=algorithm, iterations=3, seed=seed).fingerprint)
    assert prints[0] == prints[1] != prints[2]


@pytest.mark.parametrize("algorithm", SEARCHES)
def test_target_and_tolerance_stop_at_the_first_chance(algorithm):
    X, pi = population(30, 3, 10)
    options = {"algorithm": algorithm, "seed": 1, "iterations": 200}
    design = balanced_design(X, pi, target_cost=0.05, **options)
    watched = design.history[:, 1 if algorithm == "guided" else 0]
    assert design.stopped_by == "the target cost" and watched[-1] <= 0.05 < watched[:-1].min()
    design = balanced_design(X, pi, tolerance=0.05, patience=3, **options)
    mean = design.history[:, 1]
    slow = mean[:-3] - mean[3:] <= 0.15 * mean[3:]
    assert design.stopped_by == "the tolerance" and slow[-1] and not slow[:-1].any()


@pytest.mark.parametrize("algorithm", SEARCHES)
@pytest.mark.parametrize("limit", [1, 500])
def test_time_limit_on_a_clock_that_ticks_when_read(monkeypatch, algorithm, limit):
    ticks = itertools.count()
    monkeypatch.setattr(stopping, "time", types.SimpleNamespace(monotonic=lambda: next(ticks)))
    X, pi = population(40, 3, 10)
    design = balanced_design(X, pi, algorithm=algorithm, time_limit=limit, seed=1)
    assert_valid(design, pi)
    assert design.stopped_by == "the time limit"
    if limit == 1:
        assert "balanced" in design.notices[0]
    else:
        assert 0.8 * limit < next(ticks) < 1.2 * limit and design.cost < design.history[0, 1] / 3


@pytest.mark.parametrize("algorithm", SEARCHES)
def test_an_interrupt_gives_back_the_best_so_far(monkeypatch, algorithm):
    owner, name = (pool.Pool, "breed") if algorithm == "guided" else (published, "highly_balanced")
    original, calls = getattr(owner, name), itertools.count()

    def interrupted(*arguments):
        if next(calls) == 6:
            raise KeyboardInterrupt
        return original(*arguments)

    monkeypatch.setattr(owner, name, interrupted)
    X, pi = population(40, 3, 10)
    with pytest.warns(RerandomWarning, match="interrupted"):
        design = balanced_design(X, pi, algorithm=algorithm, seed=1)
    assert_valid(design, pi)
    assert len(design.history) == 7 and design.cost < design.history[0, 1] / 2


def test_an_impossible_size_names_the_largest_possible():
    X, pi = np.arange(4.0), np.array([0.9, 0.9, 0.1, 0.1])  # the first two are together 80% of the time
    with pytest.raises(InputError, match="size=1 or less"):
        balanced_design(X, pi, size=2)


def test_the_plot_shows_the_history():
    X, pi = population(30, 3, 10)
    design = balanced_design(X, pi, algorithm=1, iterations=4, seed=1)
    lines = {line.get_label().lower(): line.get_ydata() for line in design.plot().lines}
    assert np.array_equal([lines["least"], lines["mean"], lines["greatest"]], design.history.T)


X4, HALVES = np.arange(4.0), np.full(4, 0.5)


@pytest.mark.parametrize(
    ("X", "pi", "options", "message"),
    [
        (X4, [0.5, 0.5, 1.2, -0.2], {}, r"between 0 and 1, but pi\[2\] is 1.2"),
        (X4, [0.5, 0.5, 0.5, 0.50001], {}, r"whole number.*inclusion_probabilities\(pi, 2\)"),
        (X4, [0.5, 0.5, 0.5, np.nan], {}, r"pi\[3\] is nan"),
        ([[1], [np.inf], [2], [3]], HALVES, {}, r"X\[1, 0\] is inf"),
        (pd.Series([1, None, 2, 3], dtype="Int64"), HALVES, {}, r"X\[1\] is nan"),
        (list("abcd"), HALVES, {}, "real numbers"),
        (np.ones((2, 4)), HALVES, {}, "X has 2 rows, but pi has 4"),
        (X4, np.full((2, 2), 0.5), {}, "shape"),
        ([], [], {}, "empty"),
        (pd.Series(X4), pd.Series(HALVES, index=[3, 2, 1, 0]), {}, "different indexes"),
        (X4, HALVES, {"algorithm": 3}, "`algorithm` must be"),
        (X4, HALVES, {"designs": 4}, "`designs` is for algorithm 1 or 2"),
        (X4, HALVES, {"algorithm": 1, "designs": 1}, "`designs` must be"),
        (X4, HALVES, {"time_limit": 0}, "`time_limit` must be"),
        (X4, HALVES, {"time_limit": 1, "effort": 1}, "not both"),
        (X4, HALVES, {"patience": 3}, "tolerance"),
        (X4, HALVES, {"size": 7}, "possible samples is 6"),
        (X4, HALVES, {"cost": np.sum}, "one number for each row"),
        (X4, HALVES, {"cost": lambda s: np.full(len(s), np.nan)}, "NaN"),
        (np.arange(200), np.full(200, 0.5), {"algorithm": "exact"}, r"too large.*10\^59"),
        (np.arange(6000), np.full(6000, 0.5), {}, "cube_samples"),
    ],
)
def test_bad_input_is_named(X, pi, options, message):
    with pytest.raises(InputError, match=message):
        balanced_design(X, pi, **options)


@pytest.mark.parametrize("algorithm", [1, 2])
def test_the_solver_for_large_populations_finds_the_design_that_highs_does(monkeypatch, algorithm):
    X, pi = population(30, 3, 8)
    options = {"algorithm": algorithm, "iterations": 3, "designs": 3, "seed": 1}
    by_highs = balanced_design(X, pi, **options)
    monkeypatch.setattr(published, "_MOST_HIGHS_UNITS", 0)
    monkeypatch.setattr(published, "_highs", None)
    own = balanced_design(X, pi, **options)
    assert np.array_equal(own.samples, by_highs.samples)
    assert own.probabilities == pytest.approx(by_highs.probabilities, abs=1e-9)
