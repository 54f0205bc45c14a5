"""Treatments that depend on the row as well as the arm, and variance groups that hold several treatments."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.stats

from rerandom.errors import InputError
from rerandom.inference.effect import Hypothesis, Observations
from rerandom.inference.means import mean_effect
from rerandom.inference.options import Options
from rerandom.inference.regression.adjustment import choose_adjustment
from rerandom.inference.regression.effect_paths import fit_paths
from rerandom.inference.sample import Sample
from rerandom.inference.study import Study, pair
from tests.lists import every_allocation, make_plan, shuffles, slow_fit

CROSSOVER = np.array([[0, 1, 1], [1, 0, 0]])
WEDGE = np.array([[0, 1, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]])


def scheduled_trial(schedule, sequences, rotate=False):
    """Cells of unequal sizes. The treatments, allocations × rows, are looked up without the `Study`."""
    rng, n_periods = np.random.default_rng(0), schedule.shape[1]
    cells = np.arange(sequences.shape[1] * n_periods)
    clusters, periods = np.divmod(np.repeat(cells, rng.integers(2, 6, len(cells))), n_periods)
    plan = make_plan(sequences, clusters=clusters, rotate=rotate)
    arms = plan.allocations.take(np.arange(len(plan.allocations)))
    x, noise = rng.normal(size=(2, len(clusters)))
    y = x + noise + periods + rng.normal(size=len(cells))[clusters]
    study = Study.of_plan(plan).scheduled(schedule, periods)
    return study, schedule[arms[:, clusters], periods], clusters, periods, x[:, None], y


def assert_fits(study, x, y, estimator, expected):
    adjustment = choose_adjustment(study, x, np.ones(len(y), bool), estimator)
    assert adjustment.estimator.name == estimator
    paths = fit_paths(adjustment, y[:, None])
    np.testing.assert_allclose(np.hstack([paths.estimate(), paths.std_error()]), expected, atol=1e-8)


@pytest.mark.parametrize("estimator", ["lin", "ancova", "difference-in-means"])
@pytest.mark.parametrize("within_periods", [False, True])
def test_a_crossover_is_least_squares_under_every_allocation(estimator, within_periods):
    sequences = every_allocation([0], [0, 0, 0, 1, 1, 1, 1])
    study, treatments, clusters, periods, x, y = scheduled_trial(CROSSOVER, sequences, rotate=True)
    np.testing.assert_array_equal(study.treatments(np.arange(70)), treatments)
    np.testing.assert_array_equal(study.row_groups, clusters)
    if within_periods:  # then each group spans the strata
        study = replace(study, strata=np.tile(np.arange(3), 8))
    terms = x[:, :0] if estimator == "difference-in-means" else x
    model = {"groups": clusters, "strata": periods * within_periods, "interacted": estimator == "lin"}
    assert_fits(study, x, y, estimator, [slow_fit(y, each, terms, **model) for each in treatments])


def test_a_stepped_wedge_with_period_effects_is_least_squares_under_every_allocation():
    study, treatments, clusters, periods, x, y = scheduled_trial(WEDGE, every_allocation([0, 0, 1, 1, 2, 2]))
    np.testing.assert_allclose(study.row_chances[:, 1], periods / 3)
    unweighted = replace(study, chances=np.full(study.chances.shape, 0.5))
    terms = np.hstack([x, np.eye(4)[periods, 1:]])
    expected = [slow_fit(y, each, terms, groups=clusters, interacted=False) for each in treatments]
    assert_fits(unweighted, terms, y, "ancova", expected)


@pytest.mark.parametrize("estimator", ["lin", "ancova"])
def test_rows_that_are_assigned_one_by_one_can_share_a_variance_group(estimator):
    rng, treatments = np.random.default_rng(1), shuffles(20, [0, 1] * 20)
    groups, x, y = rng.integers(0, 7, 40), rng.normal(size=(40, 2)), rng.normal(size=40)
    study = replace(Study.of_plan(make_plan(treatments, rotate=True)), groups=groups)
    every = np.stack([treatments, 1 - treatments], axis=1).reshape(40, 40)
    expected = [slow_fit(y, each, x, groups=groups, interacted=estimator == "lin") for each in every]
    assert_fits(study, x, y, estimator, expected)


def test_a_crossover_of_people_gets_the_paired_t_test_and_the_enumerated_p_value():
    sequences, y = every_allocation([0, 0, 0, 0, 1, 1, 1, 1]), np.random.default_rng(2).normal(size=16)
    people, periods = np.divmod(np.arange(16), 2)
    study = Study.of_plan(make_plan(sequences, clusters=people)).scheduled(CROSSOVER[:, :2], periods)
    asked = (np.ones(16, bool), pair(2, 1), Hypothesis(0.0), Options())
    effect = mean_effect(Sample.of(study, 5, Observations(y), (), *asked))
    paired = scipy.stats.ttest_1samp((y[1::2] - y[::2]) * (1 - 2 * sequences), 0, axis=1)
    assert effect.df == pytest.approx(7)
    assert effect.large_sample_p_value == pytest.approx(paired.pvalue[5])
    assert effect.p_value == pytest.approx(np.mean(paired.pvalue <= paired.pvalue[5] + 1e-12))


def test_totals_are_refused_where_a_group_holds_several_treatments():
    study, *_, x, y = scheduled_trial(CROSSOVER, every_allocation([0, 0, 1, 1]))
    with pytest.raises(InputError, match="one treatment in each cluster"):
        choose_adjustment(study, x, np.ones(len(y), bool), "horvitz-thompson")
