"""`rerandom analyze` gives what `Allocation.analyze` gives."""

import io
import json
import shutil

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from rerandom import Experiment
from rerandom.cli.analyze import analyze
from rerandom.cli.flags import declared
from rerandom.record.errors import VerificationError
from rerandom.record.folder import write_draw
from tests.simulated import normal_table

pytestmark = pytest.mark.usefixtures("blank_plots")


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    place, table = tmp_path_factory.mktemp("analyze"), normal_table(40, 2)
    allocation = Experiment(table, id="id").design(seed=1, size=100).draw(seed=1)
    write_draw(place / "trial", allocation._draw, {})
    rng = np.random.default_rng(0)
    outcomes = table[["id"]].assign(
        y=rng.normal(size=40), days=rng.exponential(size=40), died=[1, 1, 1, 0] * 10
    )
    outcomes[1:].to_csv(place / "outcomes.csv", index=False)
    return place, allocation


def run(place, *options):
    app = typer.Typer()
    app.command()(declared(analyze))
    arguments = [str(place / "trial"), str(place / "outcomes.csv"), *options]
    return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout


def test_table(trial):
    place, allocation = trial
    assert run(place, "--outcome", "y") == f"{allocation.analyze(place / 'outcomes.csv', outcome='y')}\n"


def test_csv(trial):
    place, allocation = trial
    printed = run(
        place, "--outcome", "y,days", "--event", "days=died", "--covariates", "x1", "--format", "csv"
    )
    expected = allocation.analyze(
        place / "outcomes.csv", outcome=["y", "days"], event={"days": "died"}, covariates="x1"
    )
    read = pd.read_csv(io.StringIO(printed), dtype={"note": str}).fillna({"note": ""})
    pd.testing.assert_frame_equal(read, expected.to_frame())


def test_json_is_strict_and_keeps_the_notices(trial):
    place, allocation = trial
    printed = run(place, "--outcome", "y", "--null", "-0.5", "--alternative", "greater", "--format", "json")
    document = json.loads(printed, parse_constant=pytest.fail)
    expected = allocation.analyze(place / "outcomes.csv", outcome="y", null=-0.5, alternative="greater")
    assert document["results"][0]["p_value"] == expected.to_frame().p_value[0]
    assert document["results"][0]["ci_high"] is None
    assert document["notices"] == list(expected.notices) != []


def test_an_edited_allocation_is_not_analysed(trial, tmp_path):
    place = shutil.copytree(trial[0], tmp_path / "copy")
    listed = place / "trial" / "allocation.csv"
    listed.chmod(0o644)
    listed.write_bytes(listed.read_bytes().replace(b"control", b"treatment", 1))
    with pytest.raises(VerificationError):
        run(place, "--outcome", "y")
