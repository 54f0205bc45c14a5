import itertools
import warnings

import numpy as np
import pytest

from rerandom import Experiment, RerandomWarning, load
from rerandom.methods.randomness import pairs
from rerandom.methods.randomness.checks import Checks, largest_eigenvalue
from tests.simulated import normal_table

STRUCTURES = [{}, {"arms": {"a": 1, "b": 2}}, {"arms": ["a", "b", "c"]}, {"arms": {"a": 1, "b": 1, "c": 2}}]
COUNTS = ["pairs_always_together", "pairs_never_together"]


def measures(design):
    return design.diagnostics().to_frame().iloc[0]


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize(("n", "size"), [(13, 300), (70, 12), (70, 600), (300, 120)])
def test_the_eigenvalue_against_a_dense_covariance(structure, n, size):
    """The tolerance is tight, so the list must be one that every processor builds alike."""
    design = Experiment(normal_table(n, 3), id="id", **structure).design(method="complete", size=size, seed=1)
    for arm in range(len(design.arms)):
        covariance = np.cov((design.assignments == arm).T, aweights=design.probabilities, ddof=0)
        found = largest_eigenvalue(design._plan.allocations, arm)
        assert found == pytest.approx(np.linalg.eigvalsh(covariance)[-1], rel=0.01)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("n", [9, 400])
def test_complete_randomization_has_a_ratio_of_one(structure, n):
    design = Experiment(normal_table(n, 2), id="id", **structure).design(method="complete", size=1200, seed=1)
    assert design.diagnostics().eigenvalue_ratio == pytest.approx(1, abs=0.07)


def test_a_healthy_design_is_quiet_and_pays_only_what_balance_must(tmp_path):
    design = Experiment(normal_table(100, 10), id="id").design(seed=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = design.diagnostics()
    assert found.eigenvalue_ratio == pytest.approx(99 / 89, rel=0.06)
    assert found.entropy == pytest.approx(np.log2(10_000))
    assert found.marginal_error < 1e-12 and found.suggested_size is None and found.pairs().empty
    design.save(tmp_path / "d.rerandom")
    assert load(tmp_path / "d.rerandom").diagnostics().to_frame().equals(found.to_frame())


@pytest.mark.parametrize("structure", STRUCTURES)
def test_pairs_against_a_plain_count_less_what_strata_force(structure):
    site = np.minimum(np.arange(40) // 2, 6)
    experiment = Experiment(normal_table(40, 2, site=site), id="id", strata="site", **structure)
    design, usual = (
        experiment.design(size=12, seed=1),
        experiment.design(method="complete", size=1200, seed=1),
    )
    chances = {
        (design.ids[i], design.ids[j]): design.probabilities
        @ (design.assignments[:, i] == design.assignments[:, j])
        for i, j in itertools.combinations(range(40), 2)
        if (usual.assignments[:, i] == usual.assignments[:, j]).any()
    }
    found, values = design.diagnostics(), np.array(list(chances.values()))
    row = found.to_frame().iloc[0]
    assert row[COUNTS].tolist() == [(values > 1 - 1e-9).sum(), (values == 0).sum()] != [0, 0]
    assert (
        row.pairs_outside == (np.abs(values - 0.5) > 0.25 + 1e-9).sum()
        if not structure
        else np.isnan(row.pairs_outside)
    )
    for first, second, together in found.pairs().itertuples(index=False):
        assert together == pytest.approx(chances[first, second], abs=1e-9)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_hashing_finds_what_visiting_every_pair_does(structure, monkeypatch):
    table = normal_table(150, 2, site=np.minimum(np.arange(150) // 2, 20))
    plan = Experiment(table, id="id", strata="site", **structure).design(size=12, seed=1)._plan
    every = Checks(plan.trial).pairs(plan.allocations)
    monkeypatch.setattr(pairs, "MOST_UNITS", 50)
    monkeypatch.setattr(pairs, "SAMPLED_UNITS", 20)
    hashed = Checks(plan.trial).pairs(plan.allocations)
    assert hashed.always == every.always > 0 and hashed.visited == 20
    assert hashed.never == every.never or len(plan.trial.arms) > 2


def test_a_large_trial_says_that_it_sampled():
    found = (
        Experiment(normal_table(5000, 1), id="id").design(method="complete", size=600, seed=1).diagnostics()
    )
    assert "sample of 1,000 participants" in repr(found) and not found.notices


def test_what_clusters_and_strata_force_is_not_held_against_a_design():
    table = normal_table(240, 2, village=np.arange(240) // 4, pair=np.arange(240) // 8)
    design = Experiment(table, id="id", cluster="village", strata="pair").design(method="complete", seed=1)
    assert measures(design)[[*COUNTS, "pairs_outside"]].tolist() == [0, 0, 0]
    two_singles = Experiment(normal_table(30, 1, site=np.minimum(np.arange(30), 2)), id="id", strata="site")
    assert not two_singles.design(method="complete", seed=1).diagnostics().notices


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "p", "structure", "options"),
    [
        (200, 5, {}, {"size": 2}),
        (60, 4, {}, {"size": 50}),
        (14, 4, {}, {"bounded": False}),
        (60, 3, {"arms": ["a", "b", "c"]}, {"size": 9}),
        (60, 3, {"arms": {"a": 1, "b": 2}}, {"size": 9}),
        (80, 3, {}, {"size": 30, "method": "rerandomization", "acceptance": 0.05}),
    ],
)
def test_following_the_advice_removes_the_warning(n, p, structure, options):
    experiment = Experiment(normal_table(n, p), id="id", **structure)
    with pytest.warns(RerandomWarning, match=r"too constrained.*Use list_size=\d+"):
        size = experiment.design(seed=1, **options).diagnostics().suggested_size
    for seed in (1, 2):
        assert not experiment.design(seed=seed, **{**options, "size": size}).diagnostics().notices


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "options"),
    [
        (normal_table(6, 1), {}),
        (normal_table(40, 2), {"method": "matched-pairs"}),
        (normal_table(14, 2), {"method": "rerandomization"}),
    ],
)
def test_it_says_so_where_no_size_helps(table, options):
    experiment = Experiment(table, id="id")
    found = experiment.design(seed=1, **options).diagnostics()
    assert found.suggested_size is None and "would not help" in found.notices[0]
    assert experiment.design(seed=1, size=20_000, **options).diagnostics().notices
