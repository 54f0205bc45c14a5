"""The compiled regression against dense dummies refitted by statsmodels, on every allocation."""

from dataclasses import replace

import numpy as np
import pytest

from rerandom.inference.regression import batched
from rerandom.inference.regression.adjustment import choose_adjustment
from rerandom.inference.regression.effect_paths import fit_paths
from rerandom.inference.simulation import default_adjustment, simulated_p_values
from rerandom.inference.study import Study, pair
from tests.lists import make_plan, shuffles, slow_fit

STRUCTURES = {
    "plain": [[0, 1] * 15],
    "two to one": [[0, 1, 1] * 12],
    "several tiles": [[0, 1] * 170],
    "strata": [[0, 1] * 8, [0, 1] * 5, [0, 1] * 6],
    "pairs": [[0, 1]] * 20,
    "pairs and larger strata": [[0, 1]] * 9 + [[0, 1] * 6, [0, 1] * 4],
    "triplets": [[0, 1, 1]] * 50,
    "three arms": [[0, 1, 2] * 11],
    "three arms in small strata": [[0, 1, 2]] * 15,
}


@pytest.mark.parametrize("estimator", ["lin", "ancova", "difference-in-means"])
@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_every_allocation_matches_dense_least_squares(structure, clustered, estimator):
    rng = np.random.default_rng(1)
    blocks = STRUCTURES[structure]
    n_arms = max(blocks[0]) + 1
    unit_strata = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    unit = np.arange(len(unit_strata))
    if clustered:
        unit = rng.permutation(np.repeat(unit, rng.integers(1, 3 if len(unit) > 99 else 7, len(unit))))
    strata = unit_strata[unit]
    x = np.column_stack([rng.normal(size=len(unit)), rng.exponential(size=len(unit_strata))[unit]])
    u, v = x.sum(axis=1) + rng.exponential(size=len(unit)), rng.normal(size=len(unit))
    equal = len(blocks[0]) == n_arms * blocks[0].count(0)
    plan = make_plan(shuffles(2, *blocks), x, strata=strata, clusters=unit, rotate=equal)

    adjustment = choose_adjustment(
        Study.of_plan(plan), x, np.ones(len(unit), bool), estimator, pair(n_arms, n_arms - 1)
    )
    lines = fit_paths(adjustment, u[:, None], v[:, None])

    assert adjustment.estimator.name == estimator
    if clustered and estimator == "lin" and len(blocks) > 3:
        x = np.column_stack([x, np.bincount(unit)[unit]])
    small = np.array([min(block.count(arm) for arm in range(n_arms)) < 2 for block in blocks])
    groups = np.where(small[strata], -1 - strata, unit) if clustered or small.any() else None
    for position in range(len(plan.allocations)):
        arms = plan.allocations.one(position)[unit]
        cell = strata * n_arms + arms
        kept = np.isin(arms, [0, n_arms - 1]) | (not small.any())  # small strata: only the arms compared
        expected = slow_fit(
            (u + 0.7 * v)[kept],
            arms[kept],
            x[kept, :0] if estimator == "difference-in-means" else x[kept],
            strata=strata[kept],
            groups=None if groups is None else groups[kept],
            weights=(np.bincount(strata)[strata] / np.bincount(cell)[cell])[kept] if small.any() else None,
            interacted=estimator == "lin",
            shared=small.any(),
            arm=len(np.unique(arms[kept])) - 1,
            centre=None if estimator == "difference-in-means" else x.mean(axis=0),
        )
        found = lines.estimate(0.7)[position, 0], lines.std_error(0.7)[position, 0]
        assert found == pytest.approx(expected, rel=1e-8)


def test_cr2_with_leverages_near_and_at_one():
    rng = np.random.default_rng(2)
    unit = np.repeat(np.arange(24), 6)
    x = rng.normal(size=(len(unit), 2))
    x[:, 0] *= np.where(unit == 0, 30, 1)
    x[:, 1] *= unit == 1
    y = rng.normal(size=len(unit))
    plan = make_plan(shuffles(5, [0, 1] * 12), x, clusters=unit)
    adjustment = choose_adjustment(Study.of_plan(plan), x, np.ones(len(y), bool), "ancova")
    lines = fit_paths(adjustment, y[:, None])
    for position in range(5):
        expected = slow_fit(y, plan.allocations.one(position)[unit], x, groups=unit, interacted=False)
        assert lines.std_error()[position, 0] == pytest.approx(expected[1], rel=1e-7)


def test_simulated_p_values_match_refitting():
    rng = np.random.default_rng(3)
    x = rng.normal(size=(24, 2))
    plan = make_plan(shuffles(30, [0, 1] * 12), x, rotate=True)
    allocations = plan.allocations.take(np.arange(60))
    positions, baselines, effects = np.array([3, 40]), rng.normal(size=(2, 24)), np.array([0.0, 0.8])

    adjustment = default_adjustment(plan, np.ones(24, dtype=bool), "lin")
    found = simulated_p_values(adjustment, positions, baselines, effects)

    for trials in [0], [0, 1], [1, 0, 1]:
        as_they_are = simulated_p_values(adjustment, positions[trials], baselines[trials])
        assert as_they_are == pytest.approx(found[trials, :1])
    for trial, position in enumerate(positions):
        for column, effect in enumerate(effects):
            y = baselines[trial] + effect * allocations[position]
            t = np.array([abs(np.divide(*slow_fit(y, arms, x))) for arms in allocations])
            assert found[trial, column] == pytest.approx(np.mean(t >= t[position] - 1e-9))


@pytest.mark.parametrize(
    "case", ["plain", "no covariates", "rare category", "three arms", "weights", "chances"]
)
def test_a_large_trial_fitted_in_batches_matches_dense_least_squares(case):
    rng = np.random.default_rng(4)
    n, n_arms = 3600, 3 if case == "three arms" else 2
    strata = np.arange(n) // 1200
    x = np.column_stack(
        [rng.normal(5 * strata), np.arange(n) < 2 if case == "rare category" else rng.random(n)]
    )
    x = x[:, :0] if case == "no covariates" else x
    u, v = x.sum(axis=1) + rng.lognormal(size=n) + 100 * strata, rng.normal(size=n)
    plan = make_plan(
        shuffles(16, *[list(range(n_arms)) * (1200 // n_arms)] * 3), x, strata=strata, rotate=True
    )
    study, counts = Study.of_plan(plan), rng.integers(1, 4, n)
    if case == "weights":
        study = replace(study, row_weights=counts * 1.0)
    elif case == "chances":
        study = replace(study, chances=np.column_stack([counts / 4, 1 - counts / 4]))
    adjustment = choose_adjustment(study, x, np.ones(n, bool), "lin")

    assert batched.suits(adjustment.regressors, 2)
    together = fit_paths(adjustment, u[:, None], v[:, None])
    for position in range(0, len(plan.allocations), 5):
        found = together.estimate(0.7)[position, 0], together.std_error(0.7)[position, 0]
        alone = fit_paths(adjustment, u[:, None], v[:, None], position)
        assert found == pytest.approx((alone.estimate(0.7)[0, 0], alone.std_error(0.7)[0, 0]), rel=1e-9)
        if case in ("plain", "no covariates", "three arms"):
            assert found == pytest.approx(
                slow_fit(u + 0.7 * v, plan.allocations.one(position), x, strata=strata)
            )
