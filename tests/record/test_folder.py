import errno
import itertools
import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from rerandom import InputError
from rerandom.model.plan import Draw, Plan
from rerandom.record import atomic, folder
from rerandom.record.design_file import load, save
from rerandom.record.errors import VerificationError
from tests.record.drawer import interrupt
from tests.record.plans import drawn_arms, files_in, plain, plan_of, structured_plan

EXTRAS = {"report.html": lambda: "report"}
WHOLE = {"design.rerandom", "draw.json", "allocation.csv", "report.html"}
DRAWER = [sys.executable, "-m", "tests.record.drawer"]
PROJECT = Path(__file__).parents[2]
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs fork, flock or resource limits")


def test_a_draw_is_written_for_every_individual_in_the_tables_order(tmp_path):
    draw = structured_plan().draw("2026")
    folder.write_draw(tmp_path / "a" / "trial", draw, EXTRAS)
    root = tmp_path / "a" / "trial"
    assert set(files_in(root)) == WHOLE
    table = pd.read_csv(root / "allocation.csv")
    assert list(table) == ["patient", "arm"]
    assert list(zip(table.patient, table.arm, strict=True)) == list(drawn_arms(draw).items())
    assert json.loads((root / "draw.json").read_text())["seed"] == "2026"
    assert plain(load(root)) == plain(draw)


def test_a_registered_design_is_kept_and_drawn_once(tmp_path):
    plan = plan_of()
    folder.write_design(tmp_path, plan)
    folder.write_design(tmp_path, plan)
    registered = files_in(tmp_path)
    assert isinstance(load(tmp_path), Plan)
    with pytest.raises(InputError, match="not been drawn yet") as raised:
        folder.open_drawn(tmp_path)
    assert not isinstance(raised.value, VerificationError)
    with pytest.raises(InputError, match="another design"):
        folder.write_design(tmp_path, plan_of(seed=1))
    with pytest.raises(InputError, match="another design"):
        folder.write_draw(tmp_path, plan_of(seed=1).draw("1"), EXTRAS)
    with pytest.raises(InputError, match="picked by position"):
        folder.write_draw(tmp_path, Draw(plan, 0, None), EXTRAS)
    assert files_in(tmp_path) == registered

    folder.write_draw(tmp_path, folder.open_design(tmp_path).draw("1"), EXTRAS)
    drawn = files_in(tmp_path)
    assert drawn["design.rerandom"] == registered["design.rerandom"]
    for again in (
        lambda: folder.check_unused(tmp_path),
        lambda: folder.write_design(tmp_path, plan),
        lambda: folder.write_draw(tmp_path, plan.draw("1"), EXTRAS),
        lambda: folder.write_draw(tmp_path, plan.draw("2"), EXTRAS),
        lambda: save(tmp_path / "design.rerandom", plan_of(seed=1), overwrite=True),
    ):
        with pytest.raises(InputError, match="drawn"):
            again()
    assert files_in(tmp_path) == drawn


@pytest.mark.parametrize("name", sorted(WHOLE))
def test_a_users_file_is_never_clobbered(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=name) as raised:
        folder.write_draw(tmp_path, plan_of().draw("1"), EXTRAS)
    assert not isinstance(raised.value, VerificationError)
    assert files_in(tmp_path) == {name: b"mine"}


@pytest.mark.parametrize("name", ["design.rerandom", "draw.json", "allocation.csv"])
def test_removing_a_file_fails_verification_and_allows_no_second_draw(tmp_path, name):
    folder.write_draw(tmp_path, plan_of().draw("1"), {})
    (tmp_path / name).unlink()
    before = files_in(tmp_path)
    with pytest.raises(VerificationError, match=name):
        load(tmp_path)
    with pytest.raises(InputError):
        folder.write_draw(tmp_path, plan_of().draw("2"), {})
    assert files_in(tmp_path) == before


def test_a_failing_report_leaves_no_trace(tmp_path):
    with pytest.raises(ZeroDivisionError):
        folder.write_draw(tmp_path / "trial", plan_of().draw("1"), {"report.html": lambda: str(1 / 0)})
    assert not files_in(tmp_path)


def check_recovery(root):
    """What must hold wherever a draw with the seed "first" stopped. Returns the state that it left."""
    first, other = plan_of().draw("first"), plan_of(seed=5).draw("second")
    left = files_in(root) if root.exists() else {}
    if "allocation.csv" in left:
        assert set(left) >= WHOLE
        assert plain(folder.open_drawn(root)) == plain(first)
        return "whole"
    folder.check_unused(root)
    revealing = any(word in data for data in left.values() for word in (b"first", b",drug", b"report"))
    if not revealing:
        assert folder.interrupted_draw(root) is None
        folder.write_draw(root, other, EXTRAS)  # as an assign without a seed would
        assert set(files_in(root)) == WHOLE
        assert folder.open_drawn(root).seed == "second"
        return "undrawn"
    for rival in (other, first.plan.draw("second")):
        with pytest.raises(InputError, match=r"draw stands.*--seed first"):
            folder.write_draw(root, rival, EXTRAS)
    with pytest.raises(InputError, match="draw stands"):
        folder.write_design(root, other.plan)
    with pytest.raises(VerificationError, match="draw stands"):
        load(root)
    copy = shutil.copytree(root, root.with_name(f"{root.name}-copy"))
    folder.write_draw(root, folder.interrupted_draw(root), EXTRAS)
    folder.write_draw(copy, folder.open_design(copy).draw("first"), EXTRAS)
    for finished in (root, copy):
        assert set(files_in(finished)) == WHOLE
        assert plain(folder.open_drawn(finished)) == plain(first)
    return "recorded"


@posix_only
def test_a_kill_at_any_step_is_whole_or_repeatable(tmp_path):
    subprocess.run([*DRAWER, tmp_path, "die"], cwd=PROJECT, check=True, timeout=120)
    last = max(int(path.name) for path in tmp_path.iterdir())
    states = [check_recovery(tmp_path / str(step)) for step in range(last + 1)]
    assert [state for state, _ in itertools.groupby(states)] == ["undrawn", "recorded", "whole"]


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failure_at_any_step_is_whole_or_repeatable(tmp_path, monkeypatch, failure):
    draw, states, failures = plan_of().draw("first"), set(), []

    def fail():
        failures.append(failure)
        raise failure

    for step in itertools.count():
        with monkeypatch.context() as patch:
            interrupt(step, fail, patch.setattr)
            try:
                folder.write_draw(tmp_path / str(step), draw, EXTRAS)
            except type(failure):
                pass
            else:
                assert (tmp_path / str(step) / "allocation.csv").exists()
        states.add(check_recovery(tmp_path / str(step)))
        if len(failures) == step:
            break
    assert states == {"undrawn", "recorded", "whole"}


@posix_only
@pytest.mark.parametrize(("room", "state"), [(100, "undrawn"), (50_000, "recorded")])
def test_a_write_that_the_system_cuts_short_is_repeatable(tmp_path, room, state):
    import resource

    draw, usual = plan_of().draw("first"), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, usual[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            folder.write_draw(tmp_path / "trial", draw, {"report.html": lambda: "x" * 100_000})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert check_recovery(tmp_path / "trial") == state


def test_of_several_processes_at_once_exactly_one_wins(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1, "cwd": PROJECT}
    with ExitStack() as stack:
        rivals = [
            stack.enter_context(subprocess.Popen([*DRAWER, tmp_path, "race", str(number)], **pipes))
            for number in range(3)
        ]
        assert [rival.stdout.readline() for rival in rivals] == ["ready\n"] * 3
        for attempt, action in enumerate(["assign", "draw", "save"] * 10):
            target = tmp_path / str(attempt)
            if action == "draw":
                folder.write_design(target, plan_of())
            for rival in rivals:
                rival.stdin.write(f"{action} {attempt}\n")
            answers = [rival.stdout.readline().strip() for rival in rivals]
            assert sorted(answers) == ["refused", "refused", "won"]
            assert load(target).seed == str(answers.index("won"))
            if action != "save":
                assert set(files_in(target)) == WHOLE
                assert (target / "report.html").read_text() == f"report {answers.index('won')}"


def test_no_hard_links_are_needed(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "link")
    folder.write_draw(tmp_path, plan_of().draw("1"), EXTRAS)
    assert set(files_in(tmp_path)) == WHOLE


@posix_only
def test_a_drive_without_locks_takes_a_saved_file_but_no_draw(tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", no_locks)
    with pytest.raises(InputError, match="no file locks"):
        folder.write_draw(tmp_path, plan_of().draw("1"), EXTRAS)
    save(tmp_path / "copy", plan_of())
    assert set(files_in(tmp_path)) == {"copy"}


def test_the_windows_lock_waits_its_turn(tmp_path, monkeypatch):
    answers = [None, PermissionError(), PermissionError()]

    def locking(*_):
        assert not (tmp_path / "draw.json").exists()
        if busy := answers.pop():
            raise busy

    monkeypatch.setattr(atomic, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    folder.write_draw(tmp_path, plan_of().draw("1"), EXTRAS)
    assert not answers
    assert set(files_in(tmp_path)) == WHOLE
