"""`rerandom sample`, from a file to files."""

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from rerandom import InputError, RerandomWarning
from rerandom.cli.flags import declared
from rerandom.cli.sample import sample
from rerandom.sampling import balanced_design, inclusion_probabilities

app = typer.Typer()
app.command()(declared(sample))


def run(line):
    return CliRunner().invoke(app, ["farms.csv", *line.split()], catch_exceptions=False)


@pytest.fixture
def farms(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame({"farm": [f"{i:03d}" for i in range(14)], "area": np.arange(10, 24)})
    table = table.assign(
        cows=np.arange(14) ** 2 % 11, soil=["clay", "sand"] * 7, chance=[0.25] * 12 + [0.5] * 2
    )
    table.to_csv("farms.csv", index=False)
    return table


def test_it_writes_what_the_library_draws(farms):
    result = run("--id farm --covariates cows,soil --n 5 --proportional-to area --seed 7")
    pi = inclusion_probabilities(farms["area"], 5)
    # In the command's own order of columns, since the draw depends on every bit of the design.
    X = np.column_stack([farms["cows"], farms["soil"] == "sand", farms["soil"] == "clay"])
    design = balanced_design(X, pi, seed=7)
    drawn, chosen = pd.read_csv("sample/sample.csv", dtype={"farm": str}), design.draw(7) == 1
    assert drawn["farm"].tolist() == farms["farm"][chosen].tolist()
    assert drawn["weight"].to_numpy() == pytest.approx(1 / pi[chosen])
    listed = pd.read_csv("sample/design.csv")
    assert (listed["probability"] @ listed[farms["farm"]]).to_numpy() == pytest.approx(pi)
    assert design.fingerprint in result.output


def test_a_sample_is_never_drawn_over_another(farms, tmp_path):
    assert "'area', 'cows', 'soil'." in run("--id farm --pi chance").output
    before = (tmp_path / "sample/sample.csv").read_bytes()
    with pytest.raises(InputError, match="already exists"):
        run("--id farm --pi chance")
    assert (tmp_path / "sample/sample.csv").read_bytes() == before


def test_gaps_are_announced_in_a_covariate_and_refused_in_pi(farms):
    farms.assign(cows=farms["cows"].mask(farms.index == 2)).to_csv("farms.csv", index=False)
    with pytest.raises(InputError, match=r"'cows' is missing in row 4"):
        run("--id farm --n 4 --proportional-to cows")
    with pytest.warns(RerandomWarning, match="'cows' is missing in 1"):
        run("--id farm --n 4")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "either --pi"),
        ("--pi chance --n 4", "either --pi"),
        ("--pi area", "has 10 in row 2"),
        ("--n 20", "only 14"),
        ("--n 4 --covariates cow", "Did you mean 'cows'"),
        ("--n 4 --covariates cows --algorithm best", "`algorithm` must be"),
    ],
)
def test_bad_input_writes_nothing(farms, tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        run(line)
    assert not (tmp_path / "sample").exists()
