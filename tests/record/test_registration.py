"""What stands between a design and its draw: the checks, a change of mind, and the registered checksum."""

import dataclasses
import hashlib
import io
import json
import sys
import zipfile

import pytest

import rerandom
from rerandom import InputError
from rerandom.cli.assign import _go_on
from rerandom.record import folder
from rerandom.workflow import randomizing
from tests.record.plans import structured_plan
from tests.release.trials import command, saved_path
from tests.simulated import normal_table

pytestmark = pytest.mark.usefixtures("blank_plots")


@pytest.fixture
def table(tmp_path):
    normal_table(40, 2).to_csv(tmp_path / "table.csv", index=False)
    return tmp_path / "table.csv"


def builder(size):
    return lambda seed: rerandom.Experiment(normal_table(40, 2), id="id").design(seed=seed, size=size)


def test_a_released_folder_has_the_checksum_that_it_recorded():
    root = saved_path("drawn")
    with zipfile.ZipFile(root / "design.rerandom") as file:
        by_hand = hashlib.sha256(file.read("SHA256SUMS")).hexdigest()
    recorded = json.loads((root / "draw.json").read_bytes())["design_checksum"]
    assert rerandom.load(root).design.checksum == recorded == by_hand


def test_the_checksum_survives_saving_and_drawing(tmp_path):
    design = builder(200)("1")
    design.save(tmp_path / "design.rerandom")
    design.draw(2).save(tmp_path / "drawn.rerandom")
    assert rerandom.load(tmp_path / "design.rerandom").checksum == design.checksum
    assert rerandom.load(tmp_path / "drawn.rerandom").design.checksum == design.checksum
    assert design.checksum in repr(design)


@pytest.mark.parametrize("rewritten", ["covariates", "strata", "method"])
def test_a_record_that_was_rewritten_whole_fails_against_the_checksum(tmp_path, rewritten):
    plan = structured_plan()
    first, *others = plan.trial.covariates
    changes = {
        "covariates": {"covariates": (dataclasses.replace(first, values=first.values[::-1]), *others)},
        "strata": {"strata": None},
    }
    forged = dataclasses.replace(
        plan,
        trial=dataclasses.replace(plan.trial, **changes.get(rewritten, {})),
        method="cube" if rewritten == "method" else plan.method,
    )
    folder.write_draw(tmp_path / "true", plan.draw("1"), {})
    folder.write_draw(tmp_path / "forged", forged.draw("1"), {})
    registered = rerandom.load(tmp_path / "true").design.checksum

    assert command("verify", tmp_path / "true", "--registered", f" {registered.upper()}\n")[0] == 0
    assert command("verify", tmp_path / "forged")[0] == 0
    assert command("verify", tmp_path / "forged", "--registered", registered)[0] == 1
    status, output = command("verify", tmp_path / "forged", "--registered", plan.fingerprint)
    assert status == 0
    assert "does not cover the covariates" in " ".join(output.split())
    assert command("verify", tmp_path / "true", "--registered", registered[:12])[0] == 2


def test_a_failed_check_is_told_before_anything_is_drawn(tmp_path):
    told = []

    def refuse(concerns):
        told.append((concerns, (tmp_path / "trial").exists()))
        return False

    with pytest.raises(InputError, match="Nothing was drawn"):
        randomizing.assign(tmp_path / "trial", builder(4), "1", refuse)
    [(concerns, written)] = told
    assert "smallest p-value" in concerns[0]
    assert not written and not (tmp_path / "trial").exists()

    randomizing.design(tmp_path / "trial", builder(4), "1")
    with pytest.raises(InputError, match="Nothing was drawn"):
        randomizing.draw(tmp_path / "trial", "1", refuse)
    assert not folder.is_drawn(tmp_path / "trial")
    randomizing.assign(tmp_path / "sound", builder(2000), "1", refuse)
    assert len(told) == 2


def test_a_script_is_warned_and_draws(table, tmp_path, capsys):
    assert command("assign", table, "--id=id", "--size=4", "--out", tmp_path / "trial")[0] == 0
    assert "WARNING, before the draw" in capsys.readouterr().err
    assert folder.is_drawn(tmp_path / "trial")


@pytest.mark.parametrize(
    ("answer", "yes", "goes_on"), [("y", False, True), ("", False, False), ("", True, True)]
)
def test_a_person_at_a_terminal_is_asked(monkeypatch, capsys, answer, yes, goes_on):
    terminal = io.StringIO(f"{answer}\n")
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stdin", terminal)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert _go_on(["It fails."], yes) is goes_on


def test_only_an_undrawn_design_is_replaced_and_only_on_request(table, tmp_path):
    root = tmp_path / "trial"
    flags = [table, "--id=id", "--size=200", "--out", root]
    assert command("design", *flags, "--seed=1")[0] == 0
    first = rerandom.load(root).checksum
    assert first in (root / "design-report.html").read_text("utf-8")
    assert command("design", *flags, "--seed=2")[0] == 2
    assert rerandom.load(root).checksum == first

    assert command("assign", *flags, "--seed=2", "--replace")[0] == 0
    second = rerandom.load(root).design.checksum
    assert second != first
    assert second in (root / "design-report.html").read_text("utf-8")
    for again in ("design", "assign"):
        assert command(again, *flags, "--seed=3", "--replace")[0] == 2
    assert command("verify", root, "--registered", second)[0] == 0
