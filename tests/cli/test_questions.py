"""In a terminal, `analyze` asks what a column means. In a script it warns."""

import importlib

import numpy as np
import pytest
from typer.testing import CliRunner

from rerandom import Experiment
from rerandom.cli import app
from rerandom.record.folder import write_draw
from tests.simulated import normal_table


@pytest.mark.parametrize(
    ("terminal", "typed", "flags", "measure"),
    [
        (True, "9\n1\n", [], "risk difference"),
        (True, "\n", [], "mean difference"),
        (False, "", [], "mean difference"),
        (False, "", ["--event-value", "1", "--where", "cured=1", "--where", "cured=2"], "risk difference"),
    ],
)
def test_ones_and_twos(tmp_path, monkeypatch, terminal, typed, flags, measure):
    people = normal_table(40, 1)
    design = Experiment(people, id="id").design(method="complete", list_size=100, seed=1)
    write_draw(tmp_path / "trial", design.draw(1)._draw, {})
    people[["id"]].assign(cured=1 + np.arange(40) % 2).to_csv(tmp_path / "o.csv", index=False)
    monkeypatch.setattr(importlib.import_module("rerandom.cli.analyze"), "can_ask", lambda: terminal)
    words = ["analyze", str(tmp_path / "trial"), str(tmp_path / "o.csv"), "--no-report", *flags]
    said = CliRunner().invoke(app, words, input=typed, catch_exceptions=False).output
    assert f"the {measure} was" in said
    assert ("3) Neither" in said) == terminal
    assert ("Check the data first" in said) == (measure == "mean difference")
