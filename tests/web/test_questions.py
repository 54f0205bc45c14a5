"""The page asks what a column means, and copes with a laboratory's sheet."""

from pathlib import Path

import numpy as np
import pytest

from rerandom import Experiment, load
from rerandom.record.folder import write_draw
from tests.simulated import normal_table
from tests.web.test_server import send, upload

pytestmark = pytest.mark.usefixtures("short_lists", "blank_plots")


def test_questions_about_the_outcomes_come_before_any_result(address):
    people = normal_table(40, 1)
    write_draw(Path("trial"), Experiment(people, id="id").design(method="complete", seed=1).draw(1)._draw, {})
    rows = people.loc[people.index.repeat(4), ["id"]]
    rows = rows.assign(test=["skin", "skin", "nail", "nail"] * 40, visit=["before", "after"] * 80)
    rows = rows.assign(clear=np.random.default_rng(1).integers(1, 3, 160))
    path = upload(address, "analysis?trial=trial", "o.csv", rows.to_csv(index=False)).path
    page = send(address, path, {"analyse": "", "outcome": "clear", "time": "visit"})
    for question, answer in [
        ("The rows differ in 'test'. Which should be analysed?", "Only 'skin'"),
        ("In 'clear', which value means yes?", "1"),
        ("Is 'before', or another round, the baseline?", "Yes, 'before'"),
    ]:
        assert f"<legend>{question}" in page.text and not Path("trial/analysis").exists()
        page = send(address, path, {"question": question, "answer": answer})
    assert "<legend>Is" not in page.text and ">test=skin</textarea>" in page.text
    form = {"outcome": "clear", "time": "visit", "where": "test=skin", "event_value": "clear=1"}
    result = send(address, path, form | {"baseline": "before", "analyse": ""}).text
    assert "its value at before (40) is a covariate" in result and "Check the data" not in result
    assert "--baseline</span> <span>before" in result


def test_a_laboratorys_sheet_has_its_tags_as_ids_and_its_weights_balanced(address):
    rng = np.random.default_rng(2)
    tags, weights = rng.choice(np.arange(1000, 5000), 16, replace=False), rng.normal(21, 2, 16).round(1)
    rows = (f"{tag},{weight} g" for tag, weight in zip(tags, weights, strict=True))
    page = upload(address, "new", "mice.csv", "\n".join(["Ear tag,Body weight (g)", *rows]))
    assert f"Numbers from {weights.min():g} to {weights.max():g}" in page.text
    form = {"trial": "trial", "arm": ["a", "b"], "share": [1, 1], "build": ""}
    send(address, page.path, form | {"role:Ear tag": "id", "role:Body weight (g)": "covariates"})
    trial = load("trial")._plan.trial
    assert "--id</span> <span>'Ear" in page.text and trial.id_name == "Ear tag"
    assert sorted(trial.covariates[0].values) == sorted(weights)
