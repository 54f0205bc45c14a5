"""An id of two columns, for sites that each number their own people."""

import numpy as np
import pandas as pd
import pytest

from rerandom import Enrolment, InputError
from tests.enrolment.trials import SECRET, sql
from tutorials.refresh import run

PEOPLE = pd.DataFrame(
    {"site": ["North", "South"] * 8, "patient": np.repeat([*(f"00{n}" for n in range(7)), "-x7"], 2)}
).assign(age=range(40, 56))


@pytest.fixture(params=["site,patient", ["site", "patient"]])
def ward(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Enrolment.start("t", id=request.param, covariates="age", strata="site", size=100, seed=SECRET)


def test_it_is_enrolled_corrected_exported_and_joined(ward, tmp_path):
    arms = ward.assign(PEOPLE)
    assert list(arms) == ["site", "patient", "arm"] and len(ward) == 16
    assert ward.assign(PEOPLE.iloc[1]).to_numpy().tolist() == [arms.iloc[1].tolist()]
    assert sql(tmp_path / "t", "PRAGMA user_version") == [(2,)]
    PEOPLE.to_csv("baseline.csv", index=False)
    assert run("verify t baseline.csv").status == 0

    ward.correct(("South", "000"), {"age": 42}, reason="typo")
    assert run("correct t North/000 --set age=43 --reason typo").status == 0
    ward.withdraw("North / 001", reason="moved")
    frame = ward.allocation.to_frame(covariates=True)
    assert list(frame) == ["site", "patient", "arm", "age"] and frame["age"][:3].tolist() == [43, 42, 42]

    for name, read in {"a.xlsx": lambda path: pd.read_excel(path, dtype=str), "a.dta": pd.read_stata}.items():
        ward.allocation.export(name, include="site")
        assert read(name).to_numpy().tolist() == arms.to_numpy().tolist()
    ward.allocation.export("a.csv")
    listed = pd.read_csv("a.csv", dtype=str)
    outcomes = listed.assign(y=10.0 * (listed["arm"] == "treatment") + np.arange(16) % 3 / 100)[::-1]
    outcomes = outcomes.drop(columns="arm")
    for table, options in (
        (outcomes, {}),
        (outcomes.rename(columns={"site": "centre"}), {"id": ["centre", "patient"]}),
        (pd.concat([outcomes.assign(week=4), outcomes.assign(week=8)]), {"time": "week"}),
    ):
        assert ward.allocation.analyze(table, **options).to_frame()["estimate"][0] == pytest.approx(
            10, abs=0.1
        )


def test_each_part_is_needed_and_none_can_be_corrected(ward):
    ward.assign(PEOPLE[:4])
    with pytest.raises(InputError, match="no 'site'"):
        ward.assign({"patient": "9", "age": 50}, confirm=True)
    with pytest.raises(InputError, match="is empty"):
        ward.assign({"site": "", "patient": "9", "age": 50}, confirm=True)
    with pytest.raises(InputError, match="cannot be corrected"):
        ward.correct("North/000", {"site": "South"}, reason="typo")
    with pytest.raises(InputError, match="no column 'site'"):
        ward.allocation.analyze(PEOPLE[:4].drop(columns="site"), outcome="age")
    assert [each.kind for each in ward.review({"site": "north", "patient": "1", "age": 42}).doubts] == ["id"]


def test_a_heading_with_a_comma_still_serves_as_one_column(tmp_path):
    enrolment = Enrolment.start(tmp_path, id="Name, first", size=20)
    assert enrolment.assign({"Name, first": "Roe, Jo"})["Name, first"].tolist() == ["Roe, Jo"]
    enrolment.withdraw("Roe, Jo", reason="moved")
