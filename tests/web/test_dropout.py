"""The page and the command take `dropout`, and give what Python gives."""

import json
from pathlib import Path

import numpy as np
import pytest

from benchmarks.dropout import SCENARIOS, designed, visits_table
from rerandom.record.folder import write_draw
from tests.cli.test_analyze import run
from tests.web.test_server import send, upload

pytestmark = pytest.mark.usefixtures("blank_plots")


def test_the_page_and_the_command_agree_with_python(address):
    design, x = designed(60, 1, 100, "complete")
    allocation = design.draw(1)
    write_draw(Path("trial"), allocation._draw, {})
    table = visits_table(np.random.default_rng(0), SCENARIOS["effect"], x, np.arange(60) % 2)
    table.to_csv("outcomes.csv", index=False)
    options = {"outcome": "y", "time": "visit", "baseline": "none", "dropout": "copy-reference"}
    expected = allocation.analyze(table, **options)

    printed = json.loads(
        run(Path(), "--format=json", *(f"--{name}={value}" for name, value in options.items()))
    )
    shifts = np.array([row["shift"] for row in printed["tipping_point"]], dtype=float)
    np.testing.assert_allclose(shifts, expected.tipping_point()["shift"])

    form = upload(address, "analysis?trial=trial", "o.csv", table.to_csv(index=False))
    assert "jump to reference" in form.text.lower()
    result = send(address, form.path, options | {"analyse": ""}).text
    assert "Tipping points" in result and "--dropout</span> <span>copy-reference" in result
    assert f"{abs(expected.to_frame()['estimate'].iloc[-1]):.3f}" in result
