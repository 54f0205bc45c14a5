"""What is asked before an arrival is assigned, and what becomes of it afterwards."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import rerandom
from rerandom import Enrolment, InputError, RerandomWarning
from rerandom.cli import enrolment as commands
from rerandom.inference.study import Study
from rerandom.tables import match_rows, read_table
from tests.enrolment.trials import arms_of, drawn, enrol, people, started
from tutorials.refresh import run

USUAL = {"id": "new", "age": 60, "sex": "male", "seen": "2031-01-09", "site": "North"}


@pytest.fixture(scope="module")
def clinic(tmp_path_factory):
    enrolment = started(
        tmp_path_factory.mktemp("clinic"), covariates=["age", "sex", "seen"], categorical="sex"
    )
    sites, days = ["North", "Site A", "St Mary's", "12"] * 3, pd.date_range("2031-01-01", periods=12)
    wave = {
        "id": [f"0{n}" for n in range(12)],
        "age": range(45, 81, 3),
        "sex": "male",
        "seen": days,
        "site": sites,
    }
    enrolment.assign(pd.DataFrame(wave))
    return enrolment


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        ({"age": 610}, "far out"),
        ({"age": -99}, "far out"),
        ({"seen": "2013-01-09"}, "far out"),
        ({"height": 170}, "unknown column"),
        ({"site": ""}, "no stratum"),
        ({"id": "7"}, "id"),
        *(({"site": site}, "spelling") for site in ("Nroth", "Norh", "Northh", "St. Marys", "012")),
        ({"sex": "m"}, "spelling"),
        ({"sex": 1}, "spelling"),
        *(({"site": site}, None) for site in ("South", "Site B", "13", "121", " NORTH ")),
        *((change, None) for change in ({"sex": "female"}, {"age": 101}, {"age": None}, {"age": "61,5"})),
    ],
)
def test_doubts_are_put_to_the_user_first(clinic, change, kind):
    review = clinic.review(USUAL | change)
    assert {doubt.kind for doubt in review.doubts} - {"reading"} == {kind} - {None}
    if kind is not None:
        with pytest.raises(InputError, match=r"(?s)Nobody was assigned.*confirm=True"):
            clinic.assign(USUAL | change)
    assert len(clinic) == 12


@pytest.mark.parametrize(
    ("arrival", "message"),
    [
        (USUAL | {"age": "old"}, "'age' must hold numbers"),
        (USUAL | {"age": 1e200}, "too large"),
        (USUAL | {"seen": "soon"}, "holds dates"),
        (USUAL | {"seen": "03/04/2031"}, "date_order"),
        (USUAL | {"id": " "}, "empty"),
        (USUAL | {"age": [1, 2]}, "give a DataFrame"),
        ({"age": 60}, "holds the ids"),
        ({}, "holds the ids"),
        (pd.DataFrame([USUAL, USUAL]), "repeated ids"),
    ],
)
def test_what_cannot_be_read_is_refused_even_if_confirmed(clinic, arrival, message):
    with pytest.raises(InputError, match=message):
        clinic.assign(arrival, confirm=True)
    assert len(clinic) == 12


def test_another_spelling_of_an_id_is_not_silently_assigned_again(tmp_path):
    enrolment = started(tmp_path, covariates=None, strata=None, size=50)
    for id in ("23", "P017", "Åsa", "1234", "A-1-12", "0"):
        enrolment.assign({"id": id})
    respelt = ["P023", "17", "P17", "p-017", "P 0017", "åsa", "1,234", "001-234", "a/01/12", "２３"]
    for id, doubts in {
        **dict.fromkeys(respelt, 1),
        **dict.fromkeys(["Q017", "P170", "A-11-2", "Bo"], 0),
    }.items():
        assert len(enrolment.review({"id": id}).doubts) == doubts, id
    doubts = enrolment.review(pd.DataFrame({"id": ["23.0", "q5", "Q5", "R5"]})).doubts
    assert [doubt.id for doubt in doubts] == ["23.0", "Q5"] and "'q5' is in this wave" in doubts[1].message
    with pytest.raises(InputError, match="Did you mean 'P017'"):
        enrolment.withdraw("p17", reason="moved")


def test_ids_that_a_workbook_shows_otherwise_than_they_were_drawn(tmp_path):
    table = people(14).assign(id=range(1, 15))
    drawn(tmp_path / "trial", table[:12])
    with pd.ExcelWriter(path := tmp_path / "everyone.xlsx", engine="openpyxl") as writer:
        table.set_index("id").to_excel(writer)
        for cell in writer.book.active["A"]:
            cell.number_format = '"P"000'
    enrolment = Enrolment.start(tmp_path / "trial", size=48)
    assert sum(doubt.kind == "id" for doubt in enrolment.review(path).doubts) == 12
    enrol(enrolment, table[12:].assign(id=["P013", "P014"]), [2])
    assert (match_rows(enrolment.allocation._draw.plan.trial, read_table(path)) == np.arange(14)).all()


def test_a_continued_stratum_keeps_a_slash_in_its_name(tmp_path):
    table = people(12).assign(site=["A / B", "C"] * 6, sex=["f"] * 6 + ["m"] * 6)
    drawn(tmp_path, table, strata=["site", "sex"])
    assert [each.levels for each in Enrolment(tmp_path).fields[1:3]] == [("A / B", "C"), ("f", "m")]


def test_a_misspelt_column_is_named(clinic):
    arrival = {("aeg" if name == "age" else name): value for name, value in USUAL.items()}
    unknown, absent = clinic.review(arrival).doubts
    assert "Did you mean 'age'?" in unknown.message and (absent.kind, absent.column) == (
        "absent column",
        "age",
    )


def test_the_same_id_gets_its_arm_again_and_is_told_of_differences(clinic):
    head, arm = clinic.head, arms_of(clinic.allocation)["04"]
    with pytest.warns(RerandomWarning) as notices:
        assert clinic.assign({"id": "04", "age": 75, "sex": "MALE"}).to_numpy().tolist() == [["04", arm]]
    assert "differ: age is 57 on record, not 75. If" in str(notices[-1].message) and clinic.head == head


def test_the_fields_say_what_to_enter(clinic):
    assert [(each.name, each.role, each.kind, len(each.levels)) for each in clinic.fields] == [
        ("id", "id", None, 0),
        ("site", "stratum", "categorical", 4),
        ("age", "covariate", "numeric", 0),
        ("sex", "covariate", "categorical", 1),
        ("seen", "covariate", "date", 0),
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"id": None}, "`id` must name"),
        ({"covariates": ["id"]}, "is the id column"),
        ({"categorical": "sex"}, "`categorical` names 'sex'"),
        ({"weights": {"xo": 2}}, "`weights` names 'xo'"),
        ({"method": "genetic"}, "no method 'genetic' for enrolment"),
        ({"method": "minimization", "cluster": "ward"}, "one row for each cluster"),
        ({"method": "permuted-blocks", "block_size": 5}, "multiple of 2"),
        ({"block_size": 4}, "not an option"),
        ({"max_chance": 1}, "below 1"),
        ({"arms": {"a": 100, "b": 101}}, "sum to 100"),
        ({"size": 10**7}, "past the limit"),
    ],
)
def test_what_cannot_be_served_is_refused_at_the_start(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        started(tmp_path / "trial", **options)
    assert not (tmp_path / "trial").exists()


def test_a_drawn_trial_keeps_its_structure(tmp_path):
    drawn(tmp_path / "a", people(20), limits={"x0": 1}, squares="x0", interactions=[("x1", "kind")])
    with pytest.raises(InputError, match="settled `strata`"):
        Enrolment.start(tmp_path / "a", strata="kind")
    with pytest.warns(RerandomWarning, match="limits on 'x0' held for the first wave"):
        enrolment = Enrolment.start(tmp_path / "a", size=48)
    enrol(enrolment, people(30)[20:], [1, 9])
    assert "x1 × kind" in repr(enrolment.allocation) and "Limits" not in repr(enrolment.allocation)


def test_awkward_arrivals_make_an_ordinary_allocation(tmp_path):
    table = people(48)
    table.loc[[0, 1, 30], "x0"], table.loc[[0, 44], "kind"] = np.nan, None
    table.loc[40:, "site"], table.loc[45:, "kind"] = "C", "s"
    enrolment = started(tmp_path / "trial", factors=["diet", "exercise"])
    with pytest.raises(InputError, match="Nobody has been enrolled"):
        rerandom.load(tmp_path / "trial")
    shown = enrol(enrolment, table, [1])
    assert "Allocation" in repr(enrolment.allocation)
    shown |= enrol(enrolment, table[1:], [1, 38, 1, 7])
    enrolment.allocation.save(tmp_path / "saved.rerandom")
    allocation = rerandom.load(tmp_path / "saved.rerandom")
    frame = allocation.to_frame(covariates=True)
    assert arms_of(allocation) == shown and "diet" in frame
    np.testing.assert_array_equal(frame["x0"], table["x0"])
    assert all(
        frame[name].astype(object).fillna("").tolist() == table[name].fillna("").tolist()
        for name in ("kind", "site")
    )


def test_corrections_and_withdrawals_change_no_arm_and_the_analysis_says_so(tmp_path):
    enrolment, table = started(tmp_path), people(20)
    shown = enrol(enrolment, table, [20])
    with pytest.raises(InputError, match="Nothing was corrected"):
        enrolment.correct("u0001", {"x0": 999}, reason="typo")
    for id, values, message in (
        ("u0001", {"id": "x"}, "arm was assigned to it"),
        ("u0001", {"x2": 1}, "no column"),
        ("U0001", {"x0": 1}, "Did you mean 'u0001'"),
    ):
        with pytest.raises(InputError, match=message):
            enrolment.correct(id, values, reason="typo")
    with pytest.raises(InputError, match="reason"):
        enrolment.withdraw("u0001", reason=" ")
    enrolment.correct("u0001", {"x0": "0.5", "site": "C"}, reason="typo", operator="the monitor")
    for _ in range(2):
        enrolment.withdraw("u0002", reason="ineligible")

    log, allocation = enrolment.log(), enrolment.allocation
    assert log["action"].tolist() == ["start", *["assign"] * 20, "correct", "withdraw"]
    assert repr(float(table["x0"][0])) in log["values"][1]
    assert log.loc[21, ["operator", "reason", "values"]].tolist() == [
        "the monitor",
        "typo",
        '{"site": "C", "x0": "0.5"}',
    ]
    assert arms_of(allocation) == shown
    assert allocation.to_frame(covariates=True).loc[0, ["x0", "x1", "site"]].tolist() == [
        0.5,
        table["x1"][0],
        "C",
    ]
    analysis = allocation.analyze(table[["id"]].assign(y=range(20)))
    assert "as corrected for 1 participant" in repr(analysis) and analysis.to_frame()["n"][0] == 20
    assert any("withdrawal of 1 participant ('u0002')" in notice for notice in analysis.notices)


def test_clusters_are_assigned_whole_and_late_members_take_their_arm(tmp_path):
    table = people(49).assign(ward=[f"w{9 - row % 10}" for row in range(49)])
    table["site"] = np.where(table["ward"] < "w5", "A", "B")
    enrolment = started(tmp_path, cluster="ward")
    shown = enrol(enrolment, table[table["ward"] != "w3"][:40], [40]) | enrol(enrolment, table, [49])
    with pytest.raises(InputError, match="one stratum"):
        enrolment.assign({**table.iloc[0], "id": "new", "site": "A"})
    with pytest.raises(InputError, match="needs 'ward'"):
        enrolment.assign({"id": "new"}, confirm=True)
    enrolment.correct("u0001", {"site": "A"}, reason="wrong site")
    enrolment.correct("u0011", {"x0": 0}, reason="typo")
    frame = (allocation := enrolment.allocation).to_frame(covariates=True)
    assert arms_of(allocation) == shown and (frame.groupby("ward")["arm"].nunique() == 1).all()
    assert dict(zip(frame["id"], frame["ward"], strict=True)) == dict(
        zip(table["id"], table["ward"], strict=True)
    )
    assert set(frame["site"][frame["ward"] == "w9"]) == {"A"}
    assert any("joined a cluster" in notice for notice in allocation.design.notices)


def test_the_analysis_compares_within_periods(tmp_path):
    enrolment, table = started(tmp_path, strata=None, method="permuted-blocks", size=60), people(100)
    enrol(enrolment, table, [20, 2, 10, *[3] * 22, 2])
    allocation = enrolment.allocation
    assert np.bincount(Study.of_plan(allocation._draw.plan).strata).tolist() == [20, 12, 30, 38]
    drift = np.repeat([0, 50, 100, 150], [20, 12, 30, 38])
    noise = np.random.default_rng(0).normal(size=100)
    errors = [
        allocation.analyze(table[["id"]].assign(y=y)).to_frame()["std_error"][0]
        for y in (noise, noise + drift)
    ]
    assert errors[0] == pytest.approx(errors[1])


def test_the_commands_keep_a_trial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    people(12).assign(note="x").to_csv("wave.csv", index=False)
    one = "enrol t --set id=017 --set x0=0.1 --set kind=p --set site=A --set x1="
    assert run("start t --id id --covariates x0,x1,kind --strata site --size 60 --arms a:1,b:2").status == 0
    stopped = run("enrol t wave.csv")
    assert (stopped.status, stopped.out) == (2, "") and "'note'" in stopped.err and "--confirm" in stopped.err
    assert "confirm=True" not in stopped.err and "--confirm True" not in stopped.err
    monkeypatch.setattr(commands, "can_ask", lambda: True)
    monkeypatch.setattr("sys.stdin", io.StringIO("n\ny\n"))
    assert [run("enrol t wave.csv").status for _ in range(3)] == [2, 0, 0]
    assert run(one).out == run(one).out == f"id,arm\n017,{arms_of(rerandom.load('t'))['017']}\n"
    for line in (
        "correct t 017 --set x1=1 --reason late",
        "withdraw t 017 --reason left",
        "verify t",
        "export t a.csv",
    ):
        assert run(line).status == 0
    assert len(pd.read_csv(io.StringIO(run("log t").out))) == 16 and len(pd.read_csv("a.csv")) == 13
    for line in (
        "enrol t wave.csv --set id=1",
        "enrol t --set id",
        "enrol t --set id=1 --set ID=2",
        "enrol u",
    ):
        assert run(line).status == 2


def test_one_arrival_loads_nothing_slow(tmp_path):
    enrolment = started(tmp_path)
    enrolment.assign(people(1))
    program = (
        "import sys, atexit; from rerandom.cli import main; "
        "slow = {'numba', 'scipy', 'matplotlib', 'joblib', 'rich.console'}; "
        "atexit.register(lambda: print(slow & set(sys.modules))); main()"
    )
    values = [f"--set={name}={value}" for name, value in people(2).iloc[1].items()]
    done = subprocess.run(
        [sys.executable, "-c", program, "enrol", tmp_path, *values], capture_output=True, text=True
    )
    assert done.stdout.endswith("set()\n") and len(enrolment) == 2, done.stderr
