"""A damaged cache changes no arm, a damaged record gives none, and a backup brings the trial back."""

import multiprocessing
import os
import shutil
import signal
import sqlite3
import threading
import time
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest

import rerandom
from rerandom import Enrolment, InputError, RerandomWarning
from rerandom.record.enrolment import backups, seal, storage
from rerandom.record.enrolment.entries import Event
from rerandom.record.errors import VerificationError
from rerandom.record.verification import verify
from tests.enrolment.trials import drawn, enrol, people, sql, started
from tests.release import enrolments, trials

TABLE = people(70)
OTHER_ARM = "UPDATE log SET arm = iif(arm = 'control', 'treatment', 'control') WHERE number = {}"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A continued trial of 40, with a backup and a plain copy from when it had 36."""
    home = tmp_path_factory.mktemp("original")
    drawn(home / "trial", TABLE[:16])
    enrolment = Enrolment.start(
        home / "trial", size=48, seed="another secret, long enough", method="minimization"
    )
    enrol(enrolment, TABLE[16:], [20])
    enrolment.backup(home / "copy.sqlite")
    shutil.copy(home / "trial/enrolment.sqlite", home / "plain.sqlite")
    enrol(enrolment, TABLE[36:], [3, 1])
    return home


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original / "trial", tmp_path / "trial")


def later_list(folder):
    enrol(Enrolment(folder), TABLE[40:], [1, 3])
    return sql(folder, "SELECT * FROM units")


def contents(folder):
    return {each.name: each.read_bytes() for each in folder.iterdir()}


@pytest.mark.parametrize(
    "statements",
    [
        ["DELETE FROM cache"],
        ["DROP TABLE cache"],
        ["DELETE FROM cache WHERE name LIKE '%level%A%'"],
        ["UPDATE cache SET value = zeroblob(length(value)) WHERE name LIKE '%factor%'"],
        ["UPDATE cache SET value = 'text' WHERE name = 'totals'"],
        ["ATTACH '{}' AS old", "REPLACE INTO cache SELECT * FROM old.cache"],
        ["ATTACH '{}' AS old", "REPLACE INTO cache SELECT * FROM old.cache WHERE name LIKE '%factor%'"],
    ],
)
def test_damage_to_the_cache_changes_no_arm(original, folder, tmp_path, statements):
    expected = later_list(shutil.copytree(folder, tmp_path / "twin"))
    sql(folder, *(each.format(original / "plain.sqlite") for each in statements))
    assert later_list(folder) == expected


@pytest.mark.parametrize(
    ("options", "waves"),
    [
        ({}, [3, 1, 34, 1, 9, 2]),
        ({"arms": {"control": 1, "drug": 2}}, [30, 1, 1, 1, 1, 6]),
        ({"cluster": "ward", "covariates": ["x0", "x1"], "strata": None}, [61, 3, 1]),
        ({"method": "minimization"}, [20, 25, 1, 4]),
        ({"method": "permuted-blocks"}, [40, 1, 4]),
    ],
)
def test_a_cache_that_is_made_again_is_the_same_to_the_bit(tmp_path, options, waves):
    table = TABLE.assign(
        x1=TABLE["x1"].mask(TABLE.index % 7 == 0), ward=[f"w{row * 2 // 3}" for row in range(70)]
    )
    table.loc[38, "x0"], table.loc[44, "kind"] = 500, "s"
    enrol(started(tmp_path / "kept", size=24, **options), table, waves)
    sql(shutil.copytree(tmp_path / "kept", tmp_path / "emptied"), "DELETE FROM cache")
    caches = []
    for name in ("kept", "emptied"):
        enrol(Enrolment(tmp_path / name), table[69:], [1])
        caches.append(dict(sql(tmp_path / name, "SELECT * FROM cache WHERE name NOT IN ('seen', 'seal')")))
    assert caches[0] == caches[1] != {}


@pytest.mark.parametrize("name", ["minimization", pytest.param("waves", marks=pytest.mark.slow)])
def test_the_damaged_cache_of_a_release_changes_no_arm(tmp_path, name):
    trial = enrolments.unpacked(name, tmp_path) / "trial"
    sql(trial, "UPDATE cache SET value = zeroblob(length(value)) WHERE name NOT IN ('seen', 'totals')")
    assert (
        enrolments.later_arms(name, trial) == trials.pinned("enrolments", enrolments.RELEASE)[name]["later"]
    )


@pytest.mark.parametrize(
    "damage",
    [
        lambda folder: sql(folder, OTHER_ARM.format(20)),
        lambda folder: sql(folder, "DELETE FROM log WHERE number = 20"),
        lambda folder: sql(folder, "UPDATE units SET bits = zeroblob(length(bits)) WHERE unit = 20"),
        lambda folder: sql(folder, "UPDATE log SET operator = x'ff' WHERE number = 1"),
        lambda folder: (folder / "enrolment.sqlite").unlink(),
        lambda folder: os.truncate(folder / "enrolment.sqlite", 0),
        lambda folder: os.truncate(folder / "enrolment.sqlite", 9000),
        lambda folder: (folder / "allocation.csv").write_text("id,arm\n"),
    ],
)
def test_nothing_comes_from_a_damaged_record_until_it_is_restored(original, folder, tmp_path, damage):
    enrolment, expected = Enrolment(folder), later_list(shutil.copytree(folder, tmp_path / "twin"))
    damage(folder)
    for use in (
        lambda: Enrolment(folder),
        lambda: Enrolment.start(folder),
        lambda: enrolment.assign(TABLE[40:41]),
        lambda: enrolment.review(TABLE[18:19]),
        lambda: enrolment.withdraw("u0001", reason="moved"),
        lambda: enrolment.backup(tmp_path / "new.sqlite"),
        enrolment.log,
        lambda: rerandom.load(folder),
        lambda: verify(folder, None, {}),
    ):
        with pytest.raises(VerificationError, match=r"rerandom restore|allocation\.csv"):
            use()
    damaged = contents(folder)
    if len(Enrolment.restore(original / "copy.sqlite", folder)) == 36:
        enrol(enrolment, TABLE[36:], [3, 1])
    assert all(
        data in [each.read_bytes() for each in folder.rglob(f"*{name}")] for name, data in damaged.items()
    )
    assert later_list(folder) == expected


def test_an_entry_of_any_kind_is_covered_and_needs_no_new_audit(folder, monkeypatch):
    with seal.checked(folder, writes=True) as record:
        record.append([Event("note", {"text": "as written"})], "someone")
    with monkeypatch.context() as patch:
        patch.delattr(seal, "audited")
        assert len(Enrolment(folder)) == 40
    sql(folder, "UPDATE log SET details = '{}' WHERE action = 'note'")
    with pytest.raises(VerificationError, match="entry 42 "):
        Enrolment(folder)


@pytest.mark.slow
def test_a_flipped_bit_anywhere_is_refused_or_harmless(folder, tmp_path):
    whole, refused = contents(folder)["enrolment.sqlite"], 0
    expected = later_list(shutil.copytree(folder, tmp_path / "twin"))
    for at in np.random.default_rng(0).choice(np.flatnonzero(np.frombuffer(whole, np.uint8)), 100):
        (folder / "enrolment.sqlite").write_bytes(
            whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :]
        )
        try:
            assert later_list(folder) == expected
            verify(folder, None, {})
        except VerificationError:
            refused += 1
            assert len(contents(folder)["enrolment.sqlite"]) == len(whole)
    assert 0 < refused < 100


def test_a_backup_brings_a_continued_trial_to_a_new_folder(original, folder, tmp_path):
    with pytest.warns(RerandomWarning, match="ends with entry 37.*head that was registered"):
        restored = Enrolment.restore(original / "copy.sqlite", tmp_path / "new/trial")
    assert enrol(restored, TABLE[36:], [3, 1]) == enrol(Enrolment(folder), TABLE[36:], [4])
    assert os.name == "nt" or (original / "copy.sqlite").stat().st_mode & 0o077 == 0
    with pytest.raises(InputError, match="already exists"):
        restored.backup(original / "copy.sqlite")
    with pytest.raises(InputError, match="never replaced"):
        restored.backup(folder / "enrolment.sqlite", overwrite=True)


@pytest.mark.parametrize("backup", ["copy.sqlite", "plain.sqlite"])
@pytest.mark.parametrize(("edited", "people_left"), [(None, 40), (20, 40), (40, 36)])
def test_a_restore_keeps_the_later_entries_that_are_intact(original, folder, backup, edited, people_left):
    head = Enrolment(folder).head
    if edited:
        sql(folder, OTHER_ARM.format(edited))
    restored = Enrolment.restore(original / backup, folder)
    assert len(restored) == people_left and (restored.head == head) == (people_left == 40)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("lost", [False, True])
def test_the_journal_of_a_crash_does_not_spoil_a_restore(original, folder, lost):
    def crash():
        connection = sqlite3.connect(folder / "enrolment.sqlite")
        connection.executescript("PRAGMA cache_size = 1; BEGIN; UPDATE trial SET head = ''")
        connection.execute("UPDATE cache SET value = zeroblob(100000)")
        os.kill(os.getpid(), signal.SIGKILL)

    (child := multiprocessing.get_context("fork").Process(target=crash)).start()
    child.join()
    assert (folder / "enrolment.sqlite-journal").exists()
    if lost:
        (folder / "enrolment.sqlite").unlink()
    assert len(Enrolment.restore(original / "copy.sqlite", folder)) == (36 if lost else 40)
    verify(folder, None, {})


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_the_next_backup_removes_what_a_killed_one_left(folder, tmp_path):
    (shelf := tmp_path / "shelf").mkdir()

    def killed():
        storage.move = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
        Enrolment(folder).backup(shelf / "copy.sqlite")

    (child := multiprocessing.get_context("fork").Process(target=killed)).start()
    child.join()
    assert b"another secret" in (shelf / ".copy.sqlite.partial").read_bytes()
    Enrolment(folder).backup(shelf / "copy.sqlite")
    assert [each.name for each in shelf.iterdir()] == ["copy.sqlite"]
    assert len(Enrolment.restore(shelf / "copy.sqlite", tmp_path / "again")) == 40


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("step", ["_check_same_trial", "_rescue", "move"])
@pytest.mark.parametrize("then", ["restore", "open"])
def test_a_restore_that_is_killed_leaves_no_hidden_secret(original, tmp_path, step, then):
    def killed():
        setattr(backups, step, lambda *_: os.kill(os.getpid(), signal.SIGKILL))
        Enrolment.restore(original / "copy.sqlite", tmp_path)

    (child := multiprocessing.get_context("fork").Process(target=killed)).start()
    child.join()
    holders = [
        each for each in tmp_path.rglob("*") if each.is_file() and b"another secret" in each.read_bytes()
    ]
    assert child.exitcode == -signal.SIGKILL and bool(holders) == (step == "move")
    if then == "restore":
        assert len(Enrolment.restore(original / "copy.sqlite", tmp_path)) == 36
    else:
        with pytest.raises(InputError):
            Enrolment(tmp_path)
    assert not list(tmp_path.glob(".*"))


def test_a_restore_that_is_refused_changes_nothing(original, folder, tmp_path):
    started(tmp_path / "other").backup(tmp_path / "other.sqlite")
    fork = Enrolment.restore(original / "copy.sqlite", tmp_path / "fork")
    enrol(fork, TABLE[50:], [1])
    fork.backup(tmp_path / "fork.sqlite")
    (tmp_path / "cut.sqlite").write_bytes((original / "copy.sqlite").read_bytes()[:9000])
    before = contents(folder)
    for name, why in {
        "other": "another trial",
        "fork": "different",
        "cut": "whole backup",
        "no": "no file",
    }.items():
        with pytest.raises(InputError, match=why):
            Enrolment.restore(tmp_path / f"{name}.sqlite", folder)
    assert contents(folder) == before
    (folder / "enrolment.sqlite").unlink()
    with pytest.raises(InputError, match="another trial"):
        Enrolment.restore(tmp_path / "other.sqlite", folder)


@pytest.mark.skipif(os.name == "nt", reason="needs signals")
@pytest.mark.parametrize("holder", ["BEGIN EXCLUSIVE", "BEGIN IMMEDIATE", "BEGIN; SELECT * FROM trial"])
def test_a_locked_record_says_so_and_obeys_ctrl_c(folder, monkeypatch, caplog, holder):
    monkeypatch.setattr(storage, "_QUIET_SECONDS", 0)
    enrolment, main = Enrolment(folder), threading.get_ident()

    def interrupt():
        for _ in range(3000):
            if "Waiting for" in caplog.text:
                return signal.pthread_kill(main, signal.SIGINT)
            time.sleep(0.01)

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    with closing(sqlite3.connect(folder / "enrolment.sqlite")) as other, pytest.raises(KeyboardInterrupt):
        other.executescript(holder)
        threading.Thread(target=interrupt).start()
        enrolment.assign(TABLE[40:41])
    signal.signal(signal.SIGINT, usual)
    assert len(enrolment) == 40


def test_a_failed_start_leaves_nothing(tmp_path, monkeypatch):
    (tmp_path / "taken.csv").write_text("mine")
    with pytest.raises(InputError, match="not the key"):
        started(tmp_path / "new/trial", key=tmp_path / "taken.csv")
    with pytest.raises(InputError, match="must be a name"):
        started(tmp_path / "new/trial", key=tmp_path / "key.csv", operator=" ")
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 7, 17))
    with pytest.raises(InputError, match=r"needs SQLite 3\.24"):
        started(tmp_path / "new/trial", key=tmp_path / "key.csv")
    assert contents(tmp_path) == {"taken.csv": b"mine"}


def test_a_clock_that_goes_back_gets_a_notice(folder, monkeypatch):
    class Slow(datetime):
        @classmethod
        def now(cls, zone=None):
            return datetime(2001, 1, 1, tzinfo=UTC)

    monkeypatch.setattr("rerandom.runtime.operator.datetime", Slow)
    with pytest.warns(RerandomWarning, match="clock says 2001"):
        Enrolment(folder).assign(TABLE[40:41])
    verify(folder, None, {})
