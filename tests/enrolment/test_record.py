"""The record: what it survives, what `verify` finds, and what it never shows."""

import hashlib
import json
import multiprocessing
import os
import shutil
import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import rerandom
from rerandom import Enrolment, InputError
from rerandom.enrolment import cache
from rerandom.record.enrolment.database import Record
from rerandom.record.errors import VerificationError
from rerandom.record.verification import verify
from rerandom.workflow import randomizing
from tests.enrolment.trials import SECRET, arms_of, drawn, enrol, people, sql, started

FIXTURE = Path(__file__).with_name("format_1")
TABLE = people(50)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Past the size from which totals are kept, with 43 entries."""
    enrolment = started(folder := tmp_path_factory.mktemp("original"))
    enrol(enrolment, TABLE, [1, 1, 37, 1])
    enrolment.correct("u0002", {"x0": 0.25}, reason="misread", operator="the nurse")
    enrolment.withdraw("u0003", reason="moved away")
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "trial")


def rechained(folder):
    """Make the hashes anew, by docs/file-format.md."""
    bits, head, updates = dict(sql(folder, "SELECT * FROM units")), "", []
    [(probabilities,)] = sql(folder, "SELECT probabilities FROM trial")
    for *fields, _ in sql(folder, "SELECT * FROM log ORDER BY number"):
        data = hashlib.sha256(probabilities if fields[0] == 1 else bits.get(fields[8], b"")).hexdigest()
        lines = ["rerandom entry 1", head, json.dumps(fields, separators=(",", ":")), data, ""]
        head = hashlib.sha256("\n".join(lines).encode()).hexdigest()
        updates.append(f"UPDATE log SET hash = '{head}' WHERE number = {fields[0]}")
    sql(folder, *updates, f"UPDATE trial SET head = '{head}'")
    return head


OTHER_ARM = "UPDATE log SET arm = iif(arm = 'control', 'treatment', 'control') WHERE number = 5"


@pytest.mark.parametrize(
    ("statements", "finding"),
    [
        ([OTHER_ARM], "entry 5 "),
        (["UPDATE log SET details = replace(details, 'misread', 'other')"], "entry 42 "),
        (["UPDATE log SET operator = 'x' WHERE number = 9"], "entry 9 "),
        (["UPDATE log SET details = replace(details, '0.9', '0.99') WHERE number = 1"], "first entry"),
        (["DELETE FROM log WHERE number = 7"], "entry 7 has been removed"),
        (["DELETE FROM log WHERE number = 43"], "does not end"),
        (
            [
                "UPDATE log SET number = number - 100 WHERE number IN (4, 5)",
                "UPDATE log SET number = -91 - number WHERE number < 0",
            ],
            "entry 4 ",
        ),
        (["UPDATE units SET bits = zeroblob(length(bits)) WHERE unit = 3"], "entry 5 "),
        (["DELETE FROM units WHERE unit = 39"], "removed"),
        (["UPDATE trial SET secret = 'another'"], "secret"),
        (["DROP TABLE units"], "missing or cannot be read"),
    ],
)
def test_verify_finds_a_change(folder, statements, finding):
    sql(folder, *statements)
    with pytest.raises(VerificationError, match=finding):
        verify(folder, None, {})
    with pytest.raises(VerificationError):
        rerandom.load(folder)


def test_a_chain_made_anew_is_found_by_the_secret_or_the_registered_head(folder):
    enrolment = Enrolment(folder)
    hashes = enrolment.log()["hash"].tolist()
    assert rechained(folder) == enrolment.head == hashes[-1]
    commitment = dict(enrolment._summary().facts)["Commitment"]
    report = repr(verify(folder, None, {}, [hashes[9], commitment]))
    assert "head at entry 10 of 43" in report and "commitment matches" in report

    sql(folder, "DELETE FROM log WHERE number = 43")
    rechained(folder)
    verify(folder, None, {}, [hashes[-2]])
    with pytest.raises(VerificationError, match="not what was registered"):
        verify(folder, None, {}, [hashes[-1]])
    sql(folder, OTHER_ARM)
    rechained(folder)
    with pytest.raises(VerificationError, match="other arms to 'u0004'"):
        verify(folder, None, {})


def test_an_edited_arm_is_not_handed_out(folder):
    sql(folder, OTHER_ARM)
    with pytest.raises(VerificationError, match="entry 5 "):
        Enrolment(folder).assign({"id": "u0004"})


def test_a_continued_trial_is_checked_against_its_first_draw(tmp_path):
    first = drawn(tmp_path / "a", TABLE[:16], arms={"control": 1, "drug": 2})
    enrol(Enrolment.start(tmp_path / "a", size=48), TABLE[16:], [1, 5])
    assert "for the first wave" in repr(verify(tmp_path / "a", TABLE[:22], {}, [first.design.checksum]))
    drawn(tmp_path / "b", TABLE[:16], "2", arms={"control": 1, "drug": 2})
    shutil.copy(tmp_path / "a/enrolment.sqlite", tmp_path / "b")
    with pytest.raises(VerificationError, match="not the one that it continues"):
        verify(tmp_path / "b", None, {})
    sql(tmp_path / "a", "UPDATE units SET bits = zeroblob(length(bits)) WHERE unit = 16")
    rechained(tmp_path / "a")
    with pytest.raises(VerificationError, match="stated chance"):
        verify(tmp_path / "a", None, {})


def test_a_continued_trial_is_never_drawn_again_but_its_first_draw_can_be_restored(tmp_path):
    drawn(tmp_path, TABLE[:16])
    enrol(Enrolment.start(tmp_path, size=48), TABLE[16:], [2])
    allocation = rerandom.load(tmp_path)
    with pytest.raises(InputError, match="has drawn the allocation already"):
        allocation.design.draw(1)
    with pytest.raises(InputError, match="enrols over time"):
        randomizing.draw(tmp_path, "1")
    (tmp_path / "allocation.csv").unlink()
    with pytest.raises(InputError, match="That draw stands"):
        randomizing.draw(tmp_path, "2")
    randomizing.draw(tmp_path, "1")
    assert arms_of(rerandom.load(tmp_path)) == arms_of(allocation)


def test_the_log_cannot_be_edited_by_accident(folder):
    with pytest.raises(sqlite3.IntegrityError, match="only grows"):
        sqlite3.connect(folder / "enrolment.sqlite").execute(OTHER_ARM)
    with pytest.raises(InputError, match="never replaced"):
        rerandom.load(folder).save(folder / "enrolment.sqlite", overwrite=True)
    with pytest.raises(InputError, match="already started"):
        started(folder)
    with pytest.raises(InputError, match="enrols over time"):
        drawn(folder, TABLE[:12])


def test_other_files_are_told_apart(folder):
    sql(folder, "PRAGMA user_version = 99")
    with pytest.raises(InputError, match="newer rerandom"):
        Enrolment(folder)
    (folder / "enrolment.sqlite").write_text("id,arm\n" * 100)
    with pytest.raises(VerificationError, match="not a database"):
        Enrolment(folder)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("after_commit", [False, True])
def test_a_kill_loses_nothing_and_the_same_request_gives_the_same_arm(folder, tmp_path, after_commit):
    expected = Enrolment(shutil.copytree(folder, tmp_path / "twin")).assign(TABLE[40:43])

    def die(record=None, *_):
        if isinstance(record, Record):  # so that the file itself is half written
            record._connection.execute("PRAGMA cache_size = 1")
            record.cache("filler", bytes(2**20))
        os.kill(os.getpid(), signal.SIGKILL)

    def killed():
        setattr(*((rerandom.enrolment.enrolment, "announce") if after_commit else (cache, "keep_seen")), die)
        Enrolment(folder).assign(TABLE[40:43])

    child = multiprocessing.get_context("fork").Process(target=killed)
    child.start()
    child.join()
    assert (
        child.exitcode == -signal.SIGKILL and (folder / "enrolment.sqlite-journal").exists() != after_commit
    )
    assert len(Enrolment(folder)) == 40 + 3 * after_commit
    assert Enrolment(folder).assign(TABLE[40:43]).equals(expected)
    assert "46 entries" in repr(verify(folder, None, {}))


def test_a_full_disk_shows_no_arm_and_changes_nothing(folder, monkeypatch):
    connect, enrolment = sqlite3.connect, Enrolment(folder)

    def cramped(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.execute("PRAGMA max_page_count = 1")  # no more than it has
        return connection

    head = enrolment.head
    monkeypatch.setattr(sqlite3, "connect", cramped)
    with pytest.raises(OSError, match="disk is full"):
        enrolment.assign(people(90)[40:], confirm=True)
    assert enrolment.head == head and len(rerandom.load(folder).to_frame()) == 40


@pytest.mark.parametrize("continued", [False, True])
def test_simultaneous_enrolments_assign_nobody_twice(tmp_path, continued):
    drawn(tmp_path, TABLE[:8]) if continued else enrol(started(tmp_path), TABLE, [8])
    requests = [row for row in TABLE[8:13].to_dict("records") for _ in range(3)]
    with ThreadPoolExecutor(5) as pool:
        shown = pd.concat(pool.map(lambda row: Enrolment(tmp_path).assign(row, confirm=True), requests))
    arms = arms_of(rerandom.load(tmp_path))
    assert len(arms) == 13 and shown["arm"].tolist() == [arms[row["id"]] for row in requests]


def test_an_arrival_reads_neither_the_whole_log_nor_the_whole_list(folder, monkeypatch):
    for name in ("entries", "codes"):
        monkeypatch.delattr(Record, name)
    Enrolment(folder).assign(TABLE[40:41])
    Enrolment(folder).assign(TABLE[41:])


@pytest.mark.parametrize("method", ["sequential", "minimization", "permuted-blocks"])
def test_the_cache_holds_what_the_log_would_give(tmp_path, method):
    table, lists = (
        people(44)
        .drop(columns=["x0", "x1"])
        .assign(kind=lambda rows: rows["kind"].mask(rows.index > 40, "s")),
        [],
    )
    for name in ("kept", "emptied"):
        enrolment = started(tmp_path / name, covariates="kind", method=method, size=60)
        enrol(enrolment, table, [40, 1, 1])
        if name == "emptied":
            sql(tmp_path / name, "DELETE FROM cache")
        enrol(enrolment, table[42:], [1, 1])
        lists.append(sql(tmp_path / name, "SELECT * FROM units"))
    assert lists[0] == lists[1]


def test_the_secret_is_nowhere_but_in_the_record(folder, tmp_path):
    enrolment = Enrolment(folder)
    allocation = enrolment.allocation
    analysis = allocation.analyze(TABLE[["id"]].assign(y=range(50))[:40])
    allocation.report(tmp_path / "report.html")
    allocation.save(tmp_path / "saved.rerandom")
    shutil.unpack_archive(tmp_path / "saved.rerandom", tmp_path / "members", "zip")
    page = (tmp_path / "report.html").read_text("utf-8")
    texts = [page, (tmp_path / "members/rerandom.json").read_text(), enrolment.log().to_csv()]
    texts += map(repr, [enrolment, allocation, analysis, verify(folder, None, {})])
    assert not any(SECRET in " ".join(text.split()) or "picked by" in text for text in texts)
    assert "in 1 wave (of 37) and 3 one at a time" in page and enrolment.head in page
    assert os.name == "nt" or (folder / "enrolment.sqlite").stat().st_mode & 0o077 == 0


def test_a_blinded_trial_shows_only_codes_and_one_key_serves_it(tmp_path):
    first, key = drawn(tmp_path / "t", TABLE[:12], arms=["placebo", "drug"]), tmp_path / "key.csv"
    first.export(tmp_path / "first.csv", key=key)
    enrolment = Enrolment.start(tmp_path / "t", key=key, size=48)
    shown = enrol(enrolment, TABLE[10:], [3, 6])
    assert enrolment.blinded and not {"placebo", "drug"} & set(
        (repr(enrolment) + enrolment.log().to_csv()).replace(",", " ").split()
    )
    for name, its_key in (("same.csv", key), ("again.csv", tmp_path / "lost.csv")):
        enrolment.allocation.export(tmp_path / name, key=its_key)
        exported = dict(pd.read_csv(tmp_path / name).to_numpy().tolist())
        assert exported == dict(pd.read_csv(tmp_path / "first.csv").to_numpy().tolist()) | shown
    with pytest.warns(rerandom.RerandomWarning, match="names the arms"):
        enrolment.allocation.export(tmp_path / "open.csv")


def test_a_record_of_format_1_still_verifies_and_grows(tmp_path):
    folder = shutil.copytree(FIXTURE / "trial", tmp_path / "trial")
    expected = json.loads((FIXTURE / "expected.json").read_text())
    verify(folder, None, {}, expected["registered"])
    for allocation in (rerandom.load(folder), rerandom.load(FIXTURE / "allocation.rerandom")):
        assert arms_of(allocation) == expected["arms"] and "secret" in repr(allocation)
        assert (allocation.design.fingerprint, allocation.index) == (
            expected["fingerprint"],
            expected["position"],
        )
    Enrolment(folder).assign(people(60)[59:])
    assert arms_of(rerandom.load(folder)).items() > expected["arms"].items()
