"""An estimand is one record and one line in the registry, and an option is declared once."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rerandom
from rerandom.inference.effect import Observations
from rerandom.inference.estimands import registry
from rerandom.inference.estimands.estimand import Estimand
from rerandom.inference.means import mean_effect
from rerandom.inference.options import Keywords, Options
from rerandom.report.page import Figure, PageTable
from rerandom.tables import Reading


def read_gain(column):
    before = column.table.numbers(column.auxiliary["exposure"])
    column.refuse(column.auxiliary["exposure"], before < 0, "is a weight", "Weigh again.")
    return Observations(column.values - before, {"before": before})


def gain_effect(sample):
    effect = mean_effect(sample)
    return replace(effect, extra_columns={"in_grams": 1000 * effect.estimate})


def gain_exhibits(name, arms):
    yield PageTable([["Arm", "Heaviest"], *([arm, f"{seen.values.max():.2f}"] for arm, seen in arms.items())])
    yield Figure(lambda ax: ax.plot(arms["control"].values), 2.0, f"Gains in {name}", "One for each unit.")


GAIN = Estimand(
    name="weight gain",
    description="the effect on the weight gained",
    effect=gain_effect,
    scales=("gain",),
    columns=("exposure",),
    read=read_gain,
    exact_interval="a gain that all share",
    by_arm=lambda seen: {"mean": seen.values.mean(), "before": seen.auxiliary["before"].mean()},
    exhibits=gain_exhibits,
)


def test_a_new_estimand_goes_through_saving_analysis_and_the_report(monkeypatch, tmp_path):
    monkeypatch.setattr(registry, "ESTIMANDS", [*registry.ESTIMANDS, GAIN])
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": range(30), "x": rng.normal(size=30), "before": rng.uniform(2, 3, 30)})
    experiment = rerandom.Experiment(table, id="id", covariates=["x"], arms=["control", "fed"])
    experiment.design(seed=1, size=200).draw(seed=2).save(tmp_path / "trial.rerandom")
    allocation = rerandom.load(tmp_path / "trial.rerandom")
    table["after"] = table["before"] + rng.normal(size=30)
    table.loc[3, "before"] = np.nan

    with pytest.warns(rerandom.RerandomWarning, match="missing"):
        analysis = allocation.analyze(table, outcome="after", exposure="before", scale="gain")
        by_hand = allocation.analyze(table.assign(gain=table["after"] - table["before"]), outcome="gain")
    row, expected = analysis.to_frame().iloc[0], by_hand.to_frame().iloc[0]
    assert (row["measure"], row["n"], row["p_value"]) == ("weight gain", 29, expected["p_value"])
    assert row["in_grams"] == pytest.approx(1000 * expected["estimate"])
    assert analysis.by_arm()["before"].between(2, 3).all()
    analysis.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in (
        "the weight gained",
        "a gain that all share",
        "Weight gain (95%",
        "Heaviest",
        "Gains in after",
    ):
        assert text in page
    with pytest.raises(rerandom.InputError, match="Weigh again"):
        allocation.analyze(table.assign(before=-1), outcome="after", exposure="before", scale="gain")


def test_type_checkers_know_every_option():
    assert Keywords.__annotations__ == Reading.__annotations__ | Options.__annotations__


def test_the_analysis_names_no_estimand():
    for path in (Path(rerandom.__file__).parent / "analysis").rglob("*.py"):
        assert not re.search(
            r"inference\.estimands\.\w+ import .*\b(?!FLAGS)[A-Z_]{5,}", path.read_text("utf-8")
        )
