"""`list_size` and its former name `size` are one option, wherever it is taken."""

from functools import partial

import pandas as pd
import pytest
from matplotlib import pyplot

import rerandom
from rerandom import Enrolment, Experiment, InputError
from tutorials.refresh import run

pytestmark = pytest.mark.filterwarnings("ignore::rerandom.RerandomWarning")

TABLE = pd.DataFrame({"id": range(12), "x": [n * n % 7 + n for n in range(12)]})


def designed(folder, **size):
    return len(Experiment(TABLE, id="id").design(method="complete", seed=1, **size))


def compared(folder, **size):
    return Experiment(TABLE, id="id").compare(methods="complete", seed=1, **size).to_frame()["size"].item()


def enrolled(folder, **size):
    enrolment = Enrolment.start(folder, id="id", covariates="x", seed=1, **size)
    enrolment.assign(TABLE, confirm=True)
    return len(enrolment.allocation.design)


def sampled(folder, **size):
    design = rerandom.sampling.balanced_design(TABLE[["x"]], [0.5] * 12, algorithm="exact", **size)
    return len(design.samples)


@pytest.mark.parametrize("listed", [designed, compared, enrolled, sampled])
def test_either_name_sets_the_length(listed, tmp_path):
    length = listed(tmp_path / "new", list_size=20)
    assert 20 <= length < 40
    assert listed(tmp_path / "old", size=20) == listed(tmp_path / "both", size=20, list_size=20) == length
    with pytest.raises(InputError, match="former name"):
        listed(tmp_path / "clash", size=20, list_size=30)


def test_either_flag_sets_it_and_the_help_offers_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("t.csv", index=False)
    line = "compare t.csv --id id --methods complete --seed 1 --no-report --csv"
    for flag in ("--size", "--list-size"):
        heading, row = run(f"{line} {flag} 20").out.splitlines()
        assert dict(zip(heading.split(","), row.split(","), strict=True))["size"] == "20"
    assert "Keep one" in run(f"{line} --size 20 --list-size 30").err
    assert "--size" not in run("assign --help").out


def test_the_plot_takes_either_name():
    design = Experiment(TABLE, id="id").design(method="complete", seed=1, list_size=20)
    plot = partial(rerandom.plots.tradeoff, design)
    new, old = (ax.lines[0].get_xdata() for ax in (plot(list_sizes=[40]), plot(sizes=[40])))
    pyplot.close("all")
    assert len(new) == 2 and list(new) == list(old)
