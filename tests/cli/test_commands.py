"""The installed command, run as a user runs it."""

import contextlib
import filecmp
import os
import signal
import subprocess
import sys

import pandas as pd
import pytest

import rerandom
from rerandom import Experiment, load
from tests.simulated import normal_table
from tutorials.refresh import run

pytestmark = pytest.mark.usefixtures("short_lists", "blank_plots")


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = normal_table(
        60, 3, site=list("abc") * 20, village=[row // 2 for row in range(60)], code=[1, 2, 7, 7] * 15
    )
    table["site"] = table.village % 3
    table["chance"] = 0.3 + 0.1 * table.site
    table.to_csv("patients.csv", index=False)
    return table


def command(line):
    return [sys.executable, "-m", "rerandom", *line.split()]


def test_assign_is_design_then_draw_and_matches_the_library(table):
    roles = "patients.csv --id id --covariates x0,x1 --covariates x2 --strata site --size 200 --seed 2026"
    assert run(f"assign {roles} --out one").status == 0
    designed = run(f"design {roles} --out two")
    assert not os.path.exists("two/allocation.csv")
    assert run("draw two --seed 2026").status == 0
    design = Experiment("patients.csv", id="id", covariates=["x0", "x1", "x2"], strata="site").design(
        seed=2026, size=200
    )
    assert design.fingerprint in designed.out
    for folder in ("one", "two"):
        written = pd.read_csv(f"{folder}/allocation.csv")
        assert written.to_dict("list") == design.draw(2026).to_frame().to_dict("list")


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--arms a,b,c --cluster village", {"arms": list("abc"), "cluster": "village"}),
        ("--arms a:0.1428,b:0.4286,c=0.4286", {"arms": {"a": 1, "b": 3, "c": 3}}),
        ("--weights x0:4 --limits x1=0.05", {"weights": {"x0": 4}, "limits": {"x1": 0.05}}),
        ("--squares all --interactions x0:x1", {"squares": True, "interactions": [("x0", "x1")]}),
        ("--categorical code --interactions all", {"categorical": "code", "interactions": True}),
        ("--probability chance --strata site", {"probability": "chance", "strata": "site"}),
    ],
)
def test_every_structure_has_its_flags(table, flags, options):
    result = run(
        f"assign patients.csv --id id --covariates x0,x1,code --seed 1 --size 84 --effort 0.1 {flags}"
    )
    assert result.status == 0, result.err
    experiment = Experiment("patients.csv", id="id", covariates=["x0", "x1", "code"], **options)
    assert load("trial").design.fingerprint == experiment.design(seed=1, size=84, effort=0.1).fingerprint


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("assign nowhere.csv", "nowhere.csv"),
        ("assign patients.csv --id idd", "Did you mean 'id'"),
        ("assign patients.csv --arms a:1,b", "--arms needs two parts"),
        ("assign patients.csv --arms a:1,a:2", "twice"),
        ("assign patients.csv --weights x0:high", "Give a number"),
        ("assign patients.csv --size 20 --out patients.csv", "patients.csv"),
        ("draw nowhere", "nowhere"),
    ],
)
def test_bad_input_exits_with_two_and_leaves_nothing(table, line, message):
    result = run(line)
    assert (result.status, result.out) == (2, "")
    assert message in result.err
    assert os.listdir() == ["patients.csv"]


def test_a_second_draw_is_refused_without_being_shown(table):
    run("assign patients.csv --id id --size 20 --seed 1")
    again = run("draw trial --seed 2")
    assert (again.status, again.out) == (2, "")
    assert load("trial").seed == "1"


@pytest.mark.parametrize("repeated", ["assign patients.csv --id id --size 20", "draw trial"])
def test_an_unfinished_draw_without_a_seed_is_completed_by_repeating(table, repeated):
    run("assign patients.csv --id id --size 20")
    os.rename("trial/allocation.csv", "first.csv")
    assert run("assign patients.csv --id id --size 22").status == 2
    assert "unfinished draw" in run(repeated).err
    assert filecmp.cmp("trial/allocation.csv", "first.csv", shallow=False)


def test_a_constrained_design_is_pointed_out_before_and_after_the_draw(table):
    printed = run("design patients.csv --id id --covariates x0 --size 44 --seed 1").out
    assert "Use --list-size " in " ".join(printed.split())
    assert "This draw stands" in run("draw trial").err


def test_each_notice_is_printed_once(table):
    table.assign(same=1).to_csv("patients.csv", index=False)
    result = run("assign patients.csv --id id --covariates x0,same --size 50")
    assert (result.out + result.err).count("are constant") == 1


def test_the_demo_recovers_its_effect_and_can_be_run_twice(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [run("demo").status, run("demo").status, run("demo --out demo").status] == [0, 0, 2]
    row = load("demo-2/trial").analyze("demo-2/outcomes.csv", outcome="score").to_frame().iloc[0]
    assert abs(row.estimate - 3) < 3 * row.std_error


def test_help_imports_nothing_heavy():
    check = (
        "import sys, rerandom.cli; print(*sorted({'numpy', 'pandas', 'numba', 'scipy'} & set(sys.modules)))"
    )
    assert (
        subprocess.run([sys.executable, "-c", check], capture_output=True, check=True).stdout.strip() == b""
    )
    assert rerandom.__version__ in run("--version").out


@pytest.mark.slow
def test_a_pipe_gets_no_progress_bar_and_no_colour(table):
    done = subprocess.run(command("design patients.csv --id id --effort 10"), capture_output=True, check=True)
    # Whether there is anything left to compile depends on which tests ran before.
    assert [line for line in done.stderr.splitlines() if not line.startswith(b"rerandom: compiling")] == []
    assert b"\x1b" not in done.stdout


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_progress_and_ctrl_c_leaves_nothing(table):
    reader, terminal = os.openpty()
    long_search = command("assign patients.csv --id id --effort 5000")
    streams = {"stdout": terminal, "stderr": terminal, "env": os.environ | {"TERM": "xterm"}}
    with subprocess.Popen(long_search, preexec_fn=_obey_ctrl_c, **streams) as process:
        os.close(terminal)
        seen = b""
        try:
            while b"Searching" not in seen:
                seen += os.read(reader, 4096)
            process.send_signal(signal.SIGINT)
            with contextlib.suppress(OSError):  # the terminal closes with the process
                while chunk := os.read(reader, 4096):
                    seen += chunk
            assert process.wait() == 130
        finally:
            process.kill()
            os.close(reader)
    assert b"Traceback" not in seen
    assert os.listdir() == ["patients.csv"]


def _obey_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job inherits "ignore"
