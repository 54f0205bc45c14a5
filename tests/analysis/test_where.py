"""People whom `where` leaves out are not drop-outs."""

import re

import numpy as np
import pandas as pd
import pytest

from rerandom import Experiment, estimate

pytestmark = pytest.mark.filterwarnings("ignore::rerandom.RerandomWarning")
ROUNDS = {"outcome": "y", "time": "week", "baseline": 0}


@pytest.fixture(scope="module")
def trial():
    rng, people = np.random.default_rng(1), pd.DataFrame({"id": range(120), "sex": ["F", "M"] * 60})
    allocation = Experiment(people, id="id", covariates=[]).design(seed=1, method="complete", list_size=100)
    allocation = allocation.draw(seed=1)
    people = people.assign(arm=allocation.to_frame().arm, own=rng.normal(size=120))
    table = people.merge(pd.DataFrame({"week": [0, 4, 8]}), how="cross")
    table["y"] = table.own + rng.normal(size=360) + (table.arm == "treatment") * table.week / 4
    return allocation, table.query("not (week == 8 and id % 5 == 0 or week > 0 and id < 4)")


@pytest.mark.parametrize("dropout", [None, "mar", "jump-to-reference"])
def test_the_result_is_that_of_the_chosen_people_alone(trial, dropout):
    allocation, table = trial
    ours = allocation.analyze(table, where={"sex": "F"}, dropout=dropout, **ROUNDS)
    alone = estimate(table.query("sex == 'F'"), treatment="arm", id="id", dropout=dropout, **ROUNDS)
    for name, columns in {
        "to_frame": ["estimate", "n", "n_missing"],
        "attrition": ["difference", "lee_low", "lee_high"],
    }.items():
        pd.testing.assert_frame_equal(*(getattr(each, name)()[columns] for each in (ours, alone)), atol=1e-5)
    assert any("do not count as missing" in each for each in ours.notices)


def test_those_who_were_lost_before_a_flagged_row_still_count_as_missing(trial):
    allocation, table = trial
    table = table.assign(ANL01FL=np.where(table.week > 0, "Y", ""))
    flagged, plain = (allocation.analyze(table, where=each, **ROUNDS) for each in ("ANL01FL=Y", None))
    assert flagged.to_frame().n_missing.tolist() == plain.to_frame().n_missing.tolist()


def test_the_flow_diagram_does_not_count_them_as_imputed(trial, tmp_path):
    allocation, table = trial
    analysis = allocation.analyze(table, where="sex=F", dropout="jump-to-reference", **ROUNDS)
    analysis.flow(tmp_path / "flow.svg")
    counts = re.findall(
        r"Analysed for primary outcome \(n = (\d+)", (tmp_path / "flow.svg").read_text("utf-8")
    )
    assert sum(map(int, counts)) == 60
