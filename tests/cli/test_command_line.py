"""What every command does alike: repeated flags, statuses, flags in messages, safe output, and help."""

import os
import shlex
from pathlib import Path
from unittest import mock

import pytest
import typer.main

from rerandom import Experiment, InputError
from rerandom.cli import app
from tests.simulated import normal_table
from tutorials.refresh import run

pytestmark = pytest.mark.usefixtures("blank_plots")

ROOT = typer.main.get_command(app)


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    normal_table(20, 2).to_csv("t.csv", index=False)


@pytest.mark.parametrize("name", ROOT.commands)
def test_no_flag_drops_a_value(name):
    for each in ROOT.commands[name].params:
        if each.param_type_name == "option" and not (each.is_flag or each.multiple):
            flag = each.opts[0]
            with pytest.raises(InputError, match=f"{flag} takes one value, but is given '1', '2'"):
                ROOT.commands[name].make_context(name, [flag, "1", f"{flag}=2"], parent=typer.Context(ROOT))


def test_the_same_value_twice_is_no_fault_but_two_events_for_one_time_are(table):
    assert [run(f"verify no --sheet 1 --sheet {n}").err.count("takes one") for n in (1, 2)] == [0, 1]
    assert "two columns" in run("analyze trial t.csv --outcome x0 --event x0=a --event x0=b").err


@pytest.mark.parametrize("name", ROOT.commands)
def test_help_ends_with_an_example_that_the_command_takes(name):
    examples = (
        ROOT.commands[name]
        .get_help(typer.Context(ROOT.commands[name]))
        .partition("\nExample:\n")[2]
        .splitlines()
    )
    assert examples
    for program, command, *words in map(shlex.split, examples):
        assert (program, command) == ("rerandom", name)
        ROOT.commands[name].make_context(name, words, parent=typer.Context(ROOT))  # raises if it cannot


def test_help_groups_the_options():
    groups = {part.split(":")[0]: part for part in run("assign --help").out.split("\n\n")}
    assert "--strata" in groups["The trial"]
    assert "--effort" in groups["The design"]


@pytest.mark.parametrize(("error", "words"), [(MemoryError, "lower --list-size"), (KeyError, "Traceback")])
def test_work_that_cannot_finish_is_no_failed_verification(table, error, words):
    with mock.patch.object(Experiment, "design", side_effect=error):
        result = run("assign t.csv --id id")
    assert result.status == 3
    assert words in result.err


def test_an_error_names_the_flag(table):
    assert "Error: --effort must be" in run("assign t.csv --effort -1").err


@pytest.mark.parametrize(
    ("options", "shown"),
    [
        ("--arms drug", "Give --arms control,drug, for example"),
        ("--factors diet", "as in --factors diet,exercise or --factors diet=no/yes,dose=none/low/high."),
        ("--method cube --max-chance 0.8", "Error: --max-chance is an option of"),
    ],
)
def test_an_example_in_an_error_is_one_for_the_command_line(table, options, shown):
    assert shown in run(f"assign t.csv --id id {options}").err


def test_another_commands_flag_is_said_to_be_so(table):
    designed = run("design t.csv --id id --method complete --list-size 20").out
    assert "Raise --list-size, or" in " ".join(designed.split())
    assert "Raise --list-size (in rerandom assign or design)" in " ".join(run("draw trial").out.split())
    report = Path("trial/report.html").read_text("utf-8")
    assert (
        "Raise the number of allocations" in report and "size=" not in report and "--list-size" not in report
    )


def test_categories_are_offered_only_where_they_can_be_declared(table):
    normal_table(20, 1).assign(x=[*range(19), "3a"]).to_csv("t.csv", index=False)
    assert "--categorical x" in run("design t.csv --id id --covariates x").err
    refusal = run("sample t.csv --id id --n 5 --covariates x").err
    assert "'3a'" in refusal and "categorical" not in refusal


@pytest.mark.parametrize("terminal", [False, True])
def test_a_labels_control_characters_are_spelt_out(table, monkeypatch, terminal):
    title = "\x1b]0;title\x07\x9b2J"
    monkeypatch.setenv("TTY_COMPATIBLE", str(int(terminal)))  # rich's own switch
    frame = normal_table(20, 1).assign(**{f"g{title}": [f"a{title}", "b"] * 10})
    frame.to_parquet("t.parquet")
    printed = [
        run(f"assign t.parquet --id id --list-size 20 --method complete --arms 'c{title},d'"),
        run("compare t.parquet --id id --list-size 20 --methods complete --by-covariate --no-report"),
        run(f"verify 'no{title}'"),
    ]
    for text in [*(each.out + each.err for each in printed), repr(Experiment(frame, id="id"))]:
        assert "\\x1b]0;title" in text
        assert not any(code in text for code in ("\x1b]", "\x07", "\x9b"))


def test_a_report_is_not_written_under_another_formats_name(table):
    result = run("compare t.csv --id id --report new/x.DOCX")
    assert (result.status, result.out) == (2, "")
    with pytest.raises(InputError, match=r"Name it x\.html"):
        Experiment("t.csv", id="id").design(size=20, method="complete").report("x.pdf")
    assert os.listdir() == ["t.csv"]
