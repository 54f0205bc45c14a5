"""What is promised of a list that grows, checked over the whole list."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rerandom
from rerandom import Enrolment, Experiment, InputError
from rerandom.record.enrolment.scheme import Scheme
from rerandom.record.verification import verify
from tests.enrolment.trials import SECRET, arms_of, chances, drawn, enrol, people, sql, started
from tests.simulated import normal_table

METHODS = ["sequential", "minimization", "permuted-blocks"]


def named(ratio):
    return {f"arm {number}": share for number, share in enumerate(ratio)}


@settings(max_examples=9)
@given(
    ratio=st.sampled_from([(1, 1), (1, 2), (3, 2), (1, 1, 1), (2, 1, 1)]),
    method=st.sampled_from(["sequential", *METHODS]),
    waves=st.lists(st.sampled_from([1, 1, 2, 5, 14]), min_size=1, max_size=4),
    strata=st.sampled_from([None, "site", ["site", "kind"]]),
)
def test_chances_are_exact_and_no_arm_changes(tmp_path_factory, ratio, method, waves, strata):
    enrolment = started(
        tmp_path_factory.mktemp("t"), arms=named(ratio), method=method, strata=strata, size=60
    )
    shown = enrol(enrolment, people(sum(waves)), waves)
    allocation = enrolment.allocation
    assert arms_of(allocation) == shown
    assert np.abs(chances(allocation.design).T - np.divide(ratio, sum(ratio))).max() < 1e-12


@pytest.mark.parametrize("ratio", [(1, 1), (1, 2)])
def test_the_list_does_not_depend_on_which_member_is_real(tmp_path, monkeypatch, ratio):
    """Not even if corrections, withdrawals and clusters' later members follow from the arms."""
    table, lists, trials = people(44).assign(ward=lambda rows: rows["id"]), [], []
    for position in (0, 77):
        monkeypatch.setattr(Scheme, "position", lambda self, secret, position=position: position)
        enrolment = started(folder := tmp_path / str(position), arms=named(ratio), cluster="ward")
        shown = {}
        for wave in np.split(np.arange(44), [1, 2, 3, 40, 41, 42]):
            shown |= enrol(enrolment, table.iloc[wave], [len(wave)])
            if shown[(last := table.iloc[wave[-1]])["id"]] == "arm 1":
                enrolment.assign({**last, "id": f"late {last['id']}", "x0": 3.0}, confirm=True)
                enrolment.correct(last["id"], {"x1": 2.5, "site": "C"}, reason="seen", confirm=True)
                enrolment.withdraw(last["id"], reason="seen")
        lists.append(sql(folder, "SELECT * FROM units"))
        trials.append(tuple(shown.values()))
    assert lists[0] == lists[1] and trials[0] != trials[1]


def test_a_continued_list_does_not_depend_on_the_first_draw(tmp_path):
    table, lists, positions = people(30), [], set()
    for seed in "123":
        positions.add(drawn(tmp_path / seed, table[:16], seed).index)
        enrol(Enrolment.start(tmp_path / seed, seed=SECRET, size=96), table[16:], [1, 1, 11, 1])
        lists.append(sql(tmp_path / seed, "SELECT * FROM units"))
    assert len(positions) == 3 and lists[0] == lists[1] == lists[2]


def test_the_secret_makes_every_copy_of_the_drawn_allocation_equally_likely(tmp_path):
    first = drawn(tmp_path, people(12), arms=named((1, 2)))
    Enrolment.start(tmp_path, size=100)
    scheme, design = Enrolment(tmp_path)._scheme, rerandom.load(tmp_path).design
    counts = np.bincount([scheme.position(str(secret)) for secret in range(2000)], minlength=len(design))
    copies = np.flatnonzero((design.assignments == first.design.assignments[first.index]).all(axis=1))
    assert np.flatnonzero(counts).tolist() == copies.tolist() and len(copies) > 3
    assert counts[copies] == pytest.approx(2000 / len(copies), rel=0.2)


@pytest.mark.parametrize(
    ("ratio", "n", "design"),
    [
        ((1, 1), 8, {"size": None}),
        ((1, 1, 1), 12, {}),
        ((1, 2), 8, {"size": 20}),  # the shares do not divide evenly, so the probabilities differ
        ((1, 2), 18, {"method": "rerandomization", "effort": None, "acceptance": 0.5, "size": 20}),
    ],
)
def test_any_list_can_be_continued(tmp_path, ratio, n, design):
    table = people(n + 9)
    first = drawn(tmp_path, table[:n], arms=named(ratio), design=design)
    shown = enrol(Enrolment.start(tmp_path, size=200), table[n:], [1, 7, 1])
    whole = rerandom.load(tmp_path)
    assert arms_of(whole) == arms_of(first) | shown
    assert np.abs(chances(whole.design)[:, n:].T - np.divide(ratio, sum(ratio))).max() < 1e-12

    def law(design):
        rows = [row.tobytes() for row in design.assignments[:, :n]]
        return pd.Series(design.probabilities).groupby(rows).sum()

    pd.testing.assert_series_equal(law(whole.design), law(first.design), atol=1e-14)
    whole.save(tmp_path / "whole.rerandom")
    verify(tmp_path / "whole.rerandom", None, {})


def test_a_released_folder_is_continued_by_its_first_arrival(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "record/format_1", tmp_path / "trial")
    before, first = {path: path.read_bytes() for path in folder.iterdir()}, rerandom.load(folder)
    frame = first.to_frame(covariates=True)
    person = frame.drop(columns="arm").iloc[0].to_dict()
    enrolment, name = Enrolment(folder), frame.columns[0]
    assert enrolment.assign(person)["arm"][0] == frame["arm"][0] and len(enrolment.log()) == len(frame) + 1
    assert set(folder.iterdir()) == set(before) and enrolment.head is None
    enrolment.assign({**person, name: "newcomer"})
    assert all(path.read_bytes() == data for path, data in before.items())
    assert rerandom.load(folder).to_frame()[:-1].equals(first.to_frame())


def test_a_known_seed_does_not_foretell_the_later_arms(tmp_path):
    table, continuations = people(40), set()
    for name in "ab":
        drawn(tmp_path / name, table[:12], "2026")
        with pytest.raises(InputError, match="must be a secret"):
            Enrolment.start(tmp_path / name, seed=2026)
        enrolment = Enrolment.start(tmp_path / name, size=48)
        continuations.add(tuple(enrol(enrolment, table[12:], [28]).values()))
    assert len(continuations) == 2


@pytest.mark.parametrize(("ratio", "waves"), [((1, 1), [1] * 6 + [12, 12]), ((1, 2), [15, 1, 1, 13])])
def test_the_test_keeps_its_level_under_a_trend(tmp_path, ratio, waves):
    enrolment, table = started(tmp_path, arms=named(ratio), size=24, strata=None), people(30)
    enrol(enrolment, table, waves)
    design = enrolment.allocation.design
    outcomes = table[["id"]].assign(y=np.arange(30) ** 1.5 + 5 * table["x0"])
    p = np.array([each.analyze(outcomes, covariates=[]).to_frame()["p_value"][0] for each in design])
    assert all(design.probabilities[p <= alpha + 1e-12].sum() <= alpha + 1e-9 for alpha in p)
    assert p.min() < 0.1


@pytest.mark.parametrize(
    ("method", "most"), [("sequential", None), ("sequential", 0.7), ("minimization", None)]
)
def test_no_past_makes_an_arm_likelier_than_max_chance(method, most):
    experiment = Experiment(normal_table(7, 1), id="id")
    arms = experiment.design(method=method, size=40_000, seed=1, max_chance=most).assignments
    rates = []
    for unit in range(1, 7):
        by_past = (
            pd.Series(arms[:, unit]).groupby(arms[:, :unit] @ 2 ** np.arange(unit)).agg(["mean", "size"])
        )
        rates += by_past["mean"][by_past["size"] >= 1000].tolist()
    assert max(rates) == pytest.approx(most or 0.9, abs=0.035)


def test_one_by_one_is_balanced_even_and_hard_to_guess():
    table = normal_table(100, 5, site=np.random.default_rng(1).choice(list("ABCD"), 100))
    alone = Experiment(table.drop(columns="site"), id="id").design(method="sequential", size=1000, seed=1)
    assert alone.imbalance < 0.6 and not (diagnostics := alone.diagnostics()).notices
    assert 0.6 < diagnostics.to_frame()["predictability"][0] < 0.67
    signs = (
        2
        * Experiment(table, id="id", strata="site").design(method="sequential", size=1000, seed=1).assignments
        - 1
    )
    assert np.quantile(np.abs(signs.cumsum(axis=1)), 0.99) <= 6
    assert all(
        np.quantile(np.abs(signs[:, table["site"] == site].cumsum(axis=1)), 0.99) <= 4 for site in "ABCD"
    )


@pytest.mark.parametrize("ratio", [(1, 1), (1, 2), (1, 1, 1)])
def test_a_wave_is_balanced_and_leaves_each_stratum_even(tmp_path, ratio):
    """Unless the allocation ignores its past, as a fifth do: then the odd ones out can add up."""
    enrolment, table = started(tmp_path, arms=named(ratio), covariates=["x0", "x1"], size=240), people(61)
    enrol(enrolment, table.drop(columns="kind"), [1, 30, 30])
    design = enrolment.allocation.design
    assert design.imbalance < 0.1 and design.diagnostics().eigenvalue_ratio < 2.5
    for members in (table["site"] == "A", table["site"] == "B", table["site"] != ""):
        for arm, share in enumerate(ratio):
            counts = (design.assignments[:, members] == arm).sum(axis=1)
            excess = np.abs(counts - members.sum() * share / sum(ratio))
            assert excess.max() <= 2 and np.mean(excess < 1) > 0.8


def test_small_waves_with_many_covariates_stay_random(tmp_path):
    table = normal_table(40, 10)
    enrolment = started(tmp_path, covariates=list(table.columns[1:]), strata=None, size=1000)
    enrol(enrolment, table, [20, 20])
    design = enrolment.allocation.design
    assert design.imbalance < 1 and design.diagnostics().eigenvalue_ratio < 2.5


def test_small_strata_do_not_stop_a_wave_from_being_balanced(tmp_path):
    """They tie the newcomers' arms so much that the first stages of cooling are rejected."""
    table = normal_table(60, 5, site=np.random.default_rng(0).integers(12, size=60))
    enrolment = started(tmp_path, covariates=list(table.columns[1:-1]), size=600)
    enrol(enrolment, table, [20, 20, 20])
    assert enrolment.allocation.design.imbalance < 1


def test_weights_shift_the_balance():
    table = normal_table(40, 3)

    def spread(**weights):
        design = Experiment(table, id="id", weights=weights).design(method="sequential", size=400, seed=1)
        return np.mean(((design.assignments - 0.5) @ (table["x0"] - table["x0"].mean())) ** 2)

    assert 1.5 * spread(x0=10) < spread() < spread(x0=0) / 2


@pytest.mark.parametrize("place", [0, 50])
def test_a_far_out_value_does_not_unbalance_the_others(place):
    table = normal_table(100, 1)
    table.loc[place, "x0"] = 999
    signs = 2.0 * Experiment(table, id="id").design(method="sequential", size=400, seed=1).assignments - 1
    assert np.mean((np.delete(signs, place, axis=1) @ table["x0"].drop(place)) ** 2) < 99 / 4


@pytest.mark.parametrize(
    ("ratio", "size", "guessed"), [((1, 1), 4, 17 / 24), ((1, 1), 8, 0.6661), ((1, 2), 3, 7 / 9)]
)
def test_permuted_blocks_are_whole_and_guessed_as_theory_says(ratio, size, guessed):
    """For two equal arms the rate is Blackwell and Hodges's (1957). For 1:2 it is (2/3 + 2/3 + 1) / 3."""
    table = normal_table(48, 1, site=["A", "B"] * 24)
    design = Experiment(table, id="id", strata="site", arms=named(ratio)).design(
        method="permuted-blocks", block_size=size, size=3000, seed=1
    )
    blocks = design.assignments[:, ::2].reshape(len(design), -1, size)
    assert (blocks.sum(axis=2) == size * ratio[1] // sum(ratio)).all()
    assert design.diagnostics().to_frame()["predictability"][0] == pytest.approx(guessed, abs=0.008)


def test_minimization_follows_pocock_and_simon():
    table = people(40)[["id", "kind", "site"]]
    design = Experiment(table, id="id", weights={"kind": 2}).design(method="minimization", size=2000, seed=1)
    signs, followed, tied = 2 * design.assignments.astype(int) - 1, [], []
    for unit in range(1, 40):
        leads = [
            signs[:, :unit] @ (table[name][:unit] == table[name][unit]).to_numpy()
            for name in ("kind", "site")
        ]
        one, other = (2 * (leads[0] + sign) ** 2 + (leads[1] + sign) ** 2 for sign in (1, -1))
        followed += (signs[:, unit] == np.sign(other - one))[one != other].tolist()
        tied += (signs[:, unit] == signs[:, unit - 1])[one == other].tolist()
    assert np.mean(followed) == pytest.approx(0.9, abs=0.01) and np.mean(tied) == pytest.approx(0.5, abs=0.03)


def test_compare_sets_balance_against_predictability():
    frame = Experiment(normal_table(40, 3), id="id").compare(methods=METHODS, size=300, seed=1).to_frame()
    assert frame["imbalance"].idxmin() == frame["predictability"].idxmin() == "sequential"
    assert frame["predictability"].idxmax() == "minimization"
