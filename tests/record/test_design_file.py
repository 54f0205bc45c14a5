import dataclasses
import hashlib
import json
import os
import pickle
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerandom import InputError
from rerandom.model import capacity
from rerandom.model.allocation_list import pack
from rerandom.model.plan import Draw
from rerandom.model.settings import Settings
from rerandom.record.design_file import load, save
from rerandom.record.invariants import _at_least
from rerandom.record.saved_file import _manifest
from tests.record.plans import (
    AWKWARD_IDS,
    baseline,
    drawn_arms,
    files_in,
    plain,
    plan_of,
    structured_plan,
    unequal_plan,
)

FORMAT_1 = Path(__file__).with_name("format_1")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.rerandom"


@pytest.mark.parametrize(
    "make",
    [
        plan_of,
        structured_plan,
        unequal_plan,
        lambda: plan_of(baseline(ids=AWKWARD_IDS), covariates=[]),
        lambda: structured_plan().draw("två\nrader"),
        lambda: Draw(plan_of(), 3, None),
    ],
)
def test_every_field_comes_back(path, make):
    saved = make()
    save(path, saved)
    assert plain(load(path)) == plain(saved)


def test_a_folder_of_format_1_still_opens():
    draw = load(FORMAT_1)
    trial = draw.plan.trial
    assert draw.plan.fingerprint == "5ca86f83455f1751c7c811ef9411cb428e303c920b7e29290b49e0664dae1069"
    assert (draw.seed, draw.position) == ("2026", 44)
    assert drawn_arms(draw)["p09"] == "low"
    assert (trial.arms, trial.strata.labels, trial.n_units) == (
        ("control", "low", "hög"),
        ("North", "South"),
        6,
    )
    assert [each.kind for each in trial.covariates] == ["numeric", "categorical", "date"]
    assert trial.priorities.interactions == (("age", "sex"),)


def test_an_allocation_of_format_1_still_opens():
    draw = load(FORMAT_1 / "unequal.rerandom")
    assert draw.plan.allocations.probabilities.tolist() == [0.5, 0.3, 0.2]
    assert draw.plan.trial.probability.values.tolist() == [0.8, 0.7, 0.3, 0.2]
    assert (draw.seed, draw.position) == ("7", 2)


def test_the_bytes_do_not_depend_on_the_clock_or_on_a_round_trip(path, tmp_path, monkeypatch):
    save(path, structured_plan())
    monkeypatch.setattr(time, "time", lambda: 2e9)
    save(tmp_path / "again", load(path))
    assert (tmp_path / "again").read_bytes() == path.read_bytes()


def test_the_file_is_little_more_than_the_bits(path):
    plan = plan_of(baseline(400), stored=2000)
    save(path, plan)
    assert path.stat().st_size < 1.4 * plan.allocations.packed.nbytes


def test_loaded_arrays_are_read_only(path):
    save(path, structured_plan())
    plan = load(path)
    owners = [
        plan,
        plan.allocations,
        plan.trial,
        plan.trial.strata,
        plan.trial.clusters,
        *plan.trial.covariates,
    ]
    arrays = [each for owner in owners for each in vars(owner).values() if isinstance(each, np.ndarray)]
    given_arrays = [each for each in arrays if each is not plan.trial.unit_strata]
    assert len(given_arrays) >= 11
    assert not any(each.flags.writeable for each in given_arrays)


def test_save_replaces_nothing_that_differs(path, tmp_path):
    plan = plan_of()
    save(path, plan.draw("1"))
    before = files_in(tmp_path)
    save(path, dataclasses.replace(plan, version="9.9").draw("1"))
    other_data = plan_of(baseline().assign(age=np.arange(12.0)))
    assert other_data.fingerprint == plan.fingerprint
    for other in (plan, plan.draw("2"), plan_of(seed=1).draw("1"), other_data.draw("1")):
        with pytest.raises(InputError, match=r"already holds .*overwrite=True"):
            save(path, other)
    assert files_in(tmp_path) == before
    save(path, plan, overwrite=True)
    assert plain(load(path)) == plain(plan)


def test_save_leaves_a_users_file_and_explains_a_bad_path(path, tmp_path):
    path.write_text("my notes")
    for target, cause in ((path, "already exists"), (tmp_path, "is a folder"), (path / "x", "no folder")):
        with pytest.raises(InputError, match=cause):
            save(target, plan_of())
    assert files_in(tmp_path) == {path.name: b"my notes"}


def test_a_failed_save_keeps_the_old_file(path, tmp_path, monkeypatch):
    save(path, plan_of())
    before = files_in(tmp_path)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left.*saved\.rerandom'"):
        save(path, plan_of(seed=1), overwrite=True)
    assert files_in(tmp_path) == before


def test_a_truncated_file_is_refused(path):
    save(path, unequal_plan())
    whole = path.read_bytes()
    for length in (0, 10, *range(50, len(whole), 37), len(whole) - 1):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="is damaged"):
            load(path)


@pytest.mark.slow
def test_no_changed_byte_changes_what_is_loaded(path):
    saved = unequal_plan().draw("7")
    save(path, saved)
    whole, refused = path.read_bytes(), 0
    for at in range(len(whole)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ (1 << at % 8)]) + whole[at + 1 :])
        try:
            assert plain(load(path)) == plain(saved)  # ZIP has fields, such as dates, that mean nothing
        except InputError:
            refused += 1
    assert refused > len(whole) / 2


def test_foreign_files_are_refused(path, tmp_path):
    baseline().to_excel(tmp_path / "book.xlsx")
    for content in (b"id,arm\n1,a\n", pickle.dumps({"a": 1}), (tmp_path / "book.xlsx").read_bytes()):
        path.write_bytes(content)
        with pytest.raises(InputError, match="not a rerandom file"):
            load(path)
    with pytest.raises(InputError, match="no file"):
        load(tmp_path / "absent")


def rewrite(path, changes, checksums=True):
    """Change members, as faulty software might: with checksums to match."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    listed = members.pop("SHA256SUMS")
    for name, change in changes.items():
        members[name] = change(members.get(name))
    if checksums:
        listed = "".join(f"{hashlib.sha256(data).hexdigest()}  {name}\n" for name, data in members.items())
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in {**members, "SHA256SUMS": listed}.items():
            archive.writestr(name, data)


def fields(**values):
    return {"rerandom.json": lambda data: json.dumps(json.loads(data) | values).encode()}


def first(name, value, dtype):
    return {name: lambda data: np.array(value, dtype).tobytes() + data[np.array(value, dtype).nbytes :]}


def heading(old, new):
    return {"heading.json": lambda data: data.replace(old, new)}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (fields(format=4, rows=None), "version 4, from a newer rerandom"),
        (fields(fingerprint="0" * 64), "fingerprint"),
        (fields(draw={"seed": None, "position": 60}), "position"),
        (fields(draw={"seed": "2026", "position": 0}), "seed does not give"),
        (fields(ratio=[1, 1]), "ratio"),
        (fields(weights={"height": 1}), "weights"),
        (fields(generations=-1), "history"),
        (fields(clusters=None), "without clusters"),
        (fields(settings={"marginal_error": "small"}), "marginal error"),
        (fields(settings={"marginal_error": 2}), "marginal error"),
        (fields(settings={"size": "60"}), "size is of the wrong type"),
        (fields(settings={"tiers": [{"rank": 1}]}), "tiers is of the wrong type"),
        (fields(settings={"enrolment": {"head": "0"}}), "enrolment is of the wrong type"),
        (fields(settings={"matches": [0]}), "matches are not of its units"),
        (heading(b'"p01"', b'"p00"'), "repeated"),
        (heading(b"60,3]", b"60,2]"), "rotations"),
        (heading(b"60,3]", b"3000000000000,3]"), "past the limit"),
        (first("probabilities.f64", 0.5, "<f8"), "add up"),
        (first("probabilities.f64", [0, 2 / 60], "<f8"), "rotations differ"),
        (first("allocations.bits", [128, 128], "u1"), "arm that is not there"),
        (first("allocations.bits", [1, 0], "u1"), "more units"),
        (first("units.i64", 10**12, "<i8"), "clusters"),
        (first("strata.i64", -1, "<i8"), "strata"),
        (first("table_order.i64", [1, 1], "<i8"), "table order"),
        (first("covariate_0.f64", np.inf, "<f8"), "'age'"),
        (first("covariate_1.f64", 2, "<f8"), "'sex'"),
        (first("imbalances.f64", np.nan, "<f8"), "imbalance"),
        ({"covariate_0.f64": lambda data: data + bytes(8)}, "wrong size"),
        ({"notes.txt": lambda _: b"hello"}, "do not belong"),
    ],
)
def test_each_invariant_is_checked(path, changes, cause):
    save(path, structured_plan())
    rewrite(path, changes)
    with pytest.raises(InputError, match=cause):
        load(path)


def test_no_field_of_the_wrong_type_gets_through(path):
    save(path, structured_plan().draw("1"))
    whole = path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        names = json.loads(archive.read("rerandom.json"))
    for name in names:
        for value in (True, [[1.5]]):
            path.write_bytes(whole)
            rewrite(path, fields(**{name: value}))
            with pytest.raises(InputError, match="is damaged"):
                load(path)


@pytest.mark.parametrize("changes", [fields(method="cube"), first("covariate_0.f64", 1, "<f8")])
def test_an_edited_member_fails_its_checksum(path, changes):
    save(path, plan_of())
    rewrite(path, changes, checksums=False)
    with pytest.raises(InputError, match="does not match its checksum"):
        load(path)


def test_an_oversized_file_is_refused_before_it_is_unpacked(path, monkeypatch):
    save(path, plan_of())
    rewrite(path, {"allocations.bits": lambda _: bytes(10**6)})
    monkeypatch.setattr(capacity, "MOST_UNPACKED_BYTES", 10**6)
    opened, original = [], zipfile.ZipFile.open
    monkeypatch.setattr(
        zipfile.ZipFile, "open", lambda self, entry: opened.append(entry) or original(self, entry)
    )
    with pytest.raises(InputError, match="past the limit of 1,000,000"):
        load(path)
    assert [entry.filename for entry in opened] == ["rerandom.json"]


@given(st.lists(st.integers(0, 63), min_size=1, max_size=30), st.integers(1, 63))
def test_arm_positions_are_compared_without_unpacking(codes, bound):
    found = np.unpackbits(_at_least(pack(np.array([codes]), 64), bound), count=len(codes))
    assert found.tolist() == [code >= bound for code in codes]


def test_settings_are_saved_again_as_they_were_read(path):
    """The checksum is registered, so even their order and the keys that this version lacks must stay."""
    save(path, plan_of())
    settings = {"shrunk": False, "from_a_later_version": [1], "mended": True, "size": 40}
    rewrite(path, fields(settings=settings))
    plan = load(path)
    assert plan.settings == Settings(size=40, bounds_added=True, shrunk=False)
    assert json.dumps(_manifest(plan)["settings"]) == json.dumps(settings)
