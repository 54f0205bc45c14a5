"""The default design is the most balanced that passes its diagnostics."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from rerandom import Experiment, InputError
from rerandom.methods import bounded
from rerandom.methods.candidates import Candidates
from rerandom.methods.randomness import pairs
from tests.oracle import all_allocations, assert_sound, lawful, mahalanobis, marginals
from tests.simulated import normal_table


def skewed(n, p, seed=0):
    return np.exp(normal_table(n, p, seed).drop(columns="id"))


def with_two_large(n):
    return normal_table(n, 2).assign(x0=[3, 3.1, *np.linspace(0, 1, n - 2)], site=np.arange(n) % 3)


def together(design):
    shared = design.assignments[:, :, None] == design.assignments[:, None]
    return np.tensordot(design.probabilities, shared, 1)[np.triu_indices(shared.shape[1], 1)]


def with_age_of(age, n=100):
    table = normal_table(n, 1)
    return table.assign(age=np.append(age, np.random.default_rng(1).normal(50, 10, n - 1).round()))


@settings(max_examples=8, deadline=None, derandomize=True)
@given(n=st.integers(8, 12), p=st.integers(1, 4), seed=st.integers(0, 999))
def test_every_pair_of_a_small_trial_is_within_bounds(n, p, seed):
    design = Experiment(skewed(n, p, seed)).design(seed=seed)
    assert_sound(design)
    assert np.ptp(design.probabilities) == 0
    assert np.abs(together(design) - 0.5).max() <= 0.25 + 1e-9


def test_the_stated_gap_holds_against_the_whole_programme():
    table = skewed(12, 3)
    experiment = Experiment(table)
    design, every = experiment.design(seed=1), all_allocations(np.zeros(12), (1, 1))
    shared = np.array([every[:, i] == every[:, j] for i, j in itertools.combinations(range(12), 2)]) * 1.0
    limits = np.repeat([0.75, -0.25], len(shared))
    best = linprog(
        mahalanobis(every, table),
        np.vstack([shared, -shared]),
        limits,
        [np.ones(len(every))],
        [1],
        (0, 1 / len(design)),
    ).fun
    gap = design._plan.settings.optimality_gap
    assert experiment.design(seed=1, bounded=False).imbalance < best <= design.imbalance
    assert design.imbalance * (1 - gap) <= best + 1e-9 and gap < 0.05
    assert "Distance from the optimum" in repr(design.diagnostics())
    assert "exact optimum" not in repr(design)


def test_the_optimum_is_claimed_only_for_the_values_that_were_balanced():
    experiment = Experiment(with_age_of(999, 14), id="id")
    design = experiment.design(seed=1)
    assert experiment.design(seed=1, size=len(design)).imbalance < design.imbalance
    assert "pull of far-out values" in " ".join(repr(design.diagnostics()).split())


@pytest.mark.parametrize(
    ("n", "ratio", "options"),
    [
        (40, (1, 1), {}),
        (40, (1, 1), {"limits": {"x1": 0.02}}),
        (31, (1, 1), {"strata": "site"}),
        (9, (1, 1, 1), {}),
    ],
)
def test_each_structure_is_mended_with_exact_chances(n, ratio, options):
    table = with_two_large(n)
    experiment = Experiment(
        table, covariates=["x0", "x1"], arms=dict(zip("abc", ratio, strict=False)), **options
    )
    design = experiment.design(seed=1, size=120, bounded=True, effort=0.25)
    assert design._plan.settings.bounds_added and not design.diagnostics().notices
    assert_sound(design, ratio, table.site if "strata" in options else None)
    assert design.probabilities.max() <= (1 + 1e-9) / design._plan.settings.size
    if "limits" in options:
        assert np.abs((2.0 * design.assignments - 1) @ table.x1.to_numpy() / 20).max() <= 0.02 + 1e-9


def test_a_ratio_is_mended_with_few_unequal_chances():
    design = Experiment(skewed(13, 4) ** 2, arms={"a": 1, "b": 2}).design(seed=1, size=42, bounded=True)
    assert design._plan.settings.bounds_added and not design.diagnostics().notices
    assert_sound(design, (1, 2))
    assert design.probabilities.max() < 1 / 42 + 1e-12 and (design.probabilities < 1 / 42 - 1e-12).sum() <= 16


def test_a_probability_for_each_unit_is_kept():
    table = with_two_large(12)[["x0"]].assign(chance=[0.5, 0.5, *np.linspace(0.3, 0.7, 10)])
    design = Experiment(table, probability="chance").design(seed=1, size=42, bounded=True)
    assert design._plan.settings.bounds_added and not design.diagnostics().notices
    assert np.abs(marginals(design)[:, 1] - table.chance).max() < 1e-9


def test_a_design_that_passes_is_the_cheapest_list():
    experiment = Experiment(normal_table(60, 3), id="id")
    built = [experiment.design(seed=1, size=400, bounded=bounded) for bounded in (None, True)]
    assert built[0].fingerprint == built[1].fingerprint


def test_a_size_alone_gives_the_cheapest_allocations():
    table = skewed(12, 3)
    design = Experiment(table).design(seed=1, size=92)
    assert design.imbalance == pytest.approx(
        np.sort(mahalanobis(all_allocations(np.zeros(12), (1, 1)), table))[:92].mean()
    )
    assert "bounded=True" in design.diagnostics().notices[0]


def test_a_size_too_short_for_the_bounds_is_raised_aloud():
    design = Experiment(skewed(12, 3)).design(seed=1, size=4, bounded=True)
    assert not design.diagnostics().notices and f"allocations is {len(design)}, not 4" in design.notices[-1]


def test_the_design_says_when_none_passes():
    assert "No design can pass" in Experiment(skewed(6, 1)).design(seed=1).notices[-1]
    opposed = normal_table(12, 1).assign(x0=[9, 9.1, *np.linspace(0, 2, 10)])  # the limit parts the first two
    design = Experiment(opposed, id="id", limits={"x0": 1}).design(seed=1)
    assert "No design was found that passes" in design.notices[-1] and design.diagnostics().notices


def test_bounded_is_for_the_search_alone():
    experiment = Experiment(skewed(12, 1))
    for options in ({"bounded": "yes"}, {"bounded": True, "method": "cube"}):
        with pytest.raises(InputError, match="bounded"):
            experiment.design(**options)


@pytest.mark.parametrize("most_units", [2000, 20])
def test_the_only_two_members_of_a_category_are_parted_and_named(most_units, monkeypatch):
    monkeypatch.setattr(pairs, "MOST_UNITS", most_units)
    monkeypatch.setattr(pairs, "SAMPLED_UNITS", 10)
    design = Experiment(normal_table(40, 1, rare=np.arange(40) < 2), id="id").design(
        seed=1, size=300, bounded=True
    )
    assert (design.assignments[:, 0] != design.assignments[:, 1]).all()
    assert "'u0001', 'u0002'" in design.notices[-1] and not design.diagnostics().notices


@pytest.mark.parametrize(("age", "n"), [(999, 100), (400, 100), (-999, 100), (999, 600)])
def test_a_far_out_value_is_named_and_does_not_unbalance_the_others(age, n):
    table = with_age_of(age, n)
    experiment = Experiment(table, id="id")
    assert f"'age' has a far-out value: {age} for id 'u0001'" in experiment.notices[-1]
    signs = 2.0 * experiment.design(seed=1, size=300, bounded=True, effort=0.25).assignments - 1
    true_ages = np.append(0, table.age[1:] - table.age[1:].mean())
    assert np.mean((signs @ true_ages) ** 2) < 0.5 * true_ages @ true_ages  # which is what chance gives


def test_values_that_hide_each_other_are_all_named_and_a_long_tail_is_not():
    table = with_age_of(999)
    table.loc[[1, 2], "age"] = 999, -999
    assert Experiment(table, id="id").notices[-1].count("999 for id") == 3
    assert not Experiment(skewed(500, 5).assign(zeros=lambda each: each.x0 * (each.x1 > 3))).notices


@pytest.mark.parametrize(("ratio", "n"), [((2, 1, 1, 1, 1), 180), ((2, 2, 1), 152)])
def test_a_ratio_in_small_blocks_is_as_balanced_as_merged_equal_arms(ratio, n):
    table = normal_table(n, 3, block=np.arange(n) // sum(ratio)).drop(columns="id")
    arms = {f"arm{place}": share for place, share in enumerate(ratio)}
    options = {"seed": 1, "size": 60, "effort": 0.25}
    design = Experiment(table, strata="block", arms=arms).design(**options)
    equal = Experiment(table, strata="block", arms=list("abcdef")[: sum(ratio)]).design(**options)
    merged = np.repeat(np.arange(len(ratio)), ratio)[equal.assignments]
    assert_sound(design, ratio, table.block)
    assert design.imbalance < 2 * mahalanobis(merged, table.drop(columns="block")).mean()


def test_stratifying_variables_are_balanced_and_shown():
    rng = np.random.default_rng(0)
    levels = {"a": ["p", "q / r", "s", "t"], "b": ["f", "m"], "c": ["x", "y / z", "w"], "d": list("ijk")}
    table = pd.DataFrame({name: rng.choice(each, 200) for name, each in levels.items()}).assign(
        x=rng.normal(size=200)
    )
    design = Experiment(table, strata=list(levels), arms=list("uvw")).design(seed=1, size=90)
    allocation = design.draw(1)
    arms = allocation.to_frame()["arm"]
    for name in levels:
        counts = pd.crosstab(table[name], arms)
        assert np.ptp(counts.to_numpy(), axis=1).max() <= 1
        shown = allocation.balance().loc[[f"{name} = {level}" for level in counts.index], list("uvw")]
        assert np.allclose(shown, counts / counts.sum())
    assert lawful(design.assignments, table.groupby(list(levels)).ngroup(), (1, 1, 1)).all()


def test_a_search_that_may_add_no_more_bounds_stops_and_says_so(monkeypatch):
    monkeypatch.setattr(bounded, "_MOST_BOUNDS", 5)
    monkeypatch.setattr(Candidates, "add_searched", lambda *_: pytest.fail("no programme could use these"))
    with pytest.warns(UserWarning, match="No design was found.*raise `list_size`"):
        design = Experiment(normal_table(100, 30), id="id").design(
            list_size=100, bounded=True, effort=0.1, seed=2
        )
    assert design.probabilities @ design.assignments == pytest.approx(0.5)
