"""Designs whose arms are sequences over periods."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import rerandom
from rerandom import Enrolment, Experiment, InputError
from rerandom.description.sequences import names_units
from tutorials.refresh import run

CROSSOVER = {"AB": ["A", None, "B"], "BA": ["B", None, "A"]}


def clinics(count):
    return pd.DataFrame({"clinic": [f"c{n}" for n in range(count)], "x": np.sin(np.arange(count))})


def drawn(count, **arguments):
    design = Experiment(clinics(count), id="clinic", **arguments).design(seed=1, list_size=200, effort=0.1)
    return design.draw(seed=1)


@pytest.mark.parametrize(
    ("count", "steps", "sizes"), [(21, 5, [4, 4, 4, 4, 5]), (6, [1, 3, 2], [1, 2, 3]), (100, 100, [1] * 100)]
)
def test_step_k_switches_after_period_k(count, steps, sizes):
    allocation = drawn(count, steps=steps, arms=["usual", "new"])
    frame = allocation.to_frame()
    assert sorted(frame["arm"].value_counts()) == sizes
    step, periods = frame["arm"].str[5:].astype(int).to_numpy(), np.arange(1, len(sizes) + 2)
    expected = np.where(periods > step[:, None], "new", "usual")
    np.testing.assert_array_equal(frame[[f"period_{n}" for n in periods]], expected)


def test_one_cluster_in_each_sequence_is_random_and_can_be_tested():
    design = Experiment(clinics(5), id="clinic", steps=5).design(seed=1)
    assert len(design) == 120
    assert design.smallest_p_value == pytest.approx(2 / 120)
    assert ["purely random" in notice for notice in design.notices] == [True]
    assert not design.diagnostics().notices


def test_the_schedule_is_saved_in_a_format_that_older_releases_refuse(tmp_path):
    allocation = drawn(9, schedule=CROSSOVER, arms={"BA": 2, "AB": 1})
    assert allocation.to_frame()["arm"].value_counts().to_dict() == {"BA": 6, "AB": 3}
    allocation.save(tmp_path / "a.rerandom")
    assert json.loads(zipfile.ZipFile(tmp_path / "a.rerandom").read("rerandom.json"))["format"] >= 3
    pd.testing.assert_frame_equal(rerandom.load(tmp_path / "a.rerandom").to_frame(), allocation.to_frame())
    other = drawn(9, schedule={"AB": "A/A/B", "BA": "B/B/A"}, arms={"BA": 2, "AB": 1})
    assert other.design.checksum != allocation.design.checksum


@pytest.mark.parametrize(
    ("suffix", "read"), [("csv", pd.read_csv), ("xlsx", pd.read_excel), ("dta", pd.read_stata)]
)
def test_an_export_has_each_period_unless_it_is_blinded(suffix, read, tmp_path):
    allocation = drawn(8, schedule=CROSSOVER)
    allocation.export(tmp_path / f"open.{suffix}")
    found = read(tmp_path / f"open.{suffix}")
    assert (found["period_1"] + found["period_3"]).tolist() == found["arm"].tolist()
    assert set(found["period_2"]) == {"left out"}
    allocation.export(tmp_path / f"blind.{suffix}", key=tmp_path / "key.csv")
    assert list(read(tmp_path / f"blind.{suffix}")) == ["clinic", "arm"]


def test_a_report_names_who_switches_when_but_nobody_in_a_crossover(tmp_path, blank_plots):
    for arguments, named in ({"steps": 3}, True), ({"schedule": CROSSOVER}, False):
        drawn(6, **arguments).report(tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text("utf-8")
        assert ("treatment in periods 3 to 4" if named else "left out in period 2") in page
        assert (">c0" in page) is named
        assert ("lists nobody" in page) is not named


def test_a_parallel_trial_with_a_baseline_period_names_nobody():
    assert not names_units(drawn(6, schedule={"a": "A/A", "b": "A/B"})._draw.plan.trial)


def test_the_command_takes_a_schedule_and_its_trial_cannot_go_on_enrolling(
    tmp_path, blank_plots, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    clinics(8).to_csv("clinics.csv", index=False)
    assert run("assign clinics.csv --id clinic --schedule AB=A/-/B,BA=B/-/A --out trial").status == 0
    assert run("verify trial clinics.csv").status == 0
    assert set(rerandom.load("trial").to_frame()["period_2"]) == {"left out"}
    with pytest.raises(InputError, match="sequences over periods"):
        Enrolment.start("trial")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": 1}, "2 or more"),
        ({"steps": 2.5}, "whole number"),
        ({"steps": [2, 0]}, "1 or more"),
        ({"steps": 9}, "9 sequences for 8 clusters"),
        ({"steps": 2, "schedule": CROSSOVER}, "only one"),
        ({"steps": 2, "factors": ["a", "b"]}, "cannot go with"),
        ({"steps": 3, "arms": ["a", "b", "c"]}, "name the two treatments"),
        ({"schedule": CROSSOVER, "arms": ["a", "b"]}, "give a share"),
        ({"schedule": [["A", "B"], ["B", "A"]]}, "must list each"),
        ({"schedule": {"a": "A/B", "b": "B/A/A"}}, "same number of periods"),
        ({"schedule": {"a": "A/B", "b": "A/B"}}, "are the same"),
        ({"schedule": {"a": "A/-/B", "b": "A/B/B"}}, "change over time"),
        ({"schedule": {"a": "A/B", "b": "b/A"}}, "Spell each"),
    ],
)
def test_a_faulty_schedule_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Experiment(clinics(8), id="clinic", **arguments)
