import csv
import dataclasses
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from rerandom import Experiment, InputError
from rerandom.cli.export import export
from rerandom.cli.flags import declared
from rerandom.model.plan import Draw
from rerandom.record import exports, folder
from rerandom.record.csv_text import csv_text, guard
from rerandom.record.export_columns import as_numbers
from rerandom.record.exports import export_allocation, export_design
from rerandom.tables import match_rows, read_table
from tests.record.plans import (
    AWKWARD_IDS,
    baseline,
    drawn_arms,
    files_in,
    plan_of,
    structured_plan,
    unequal_plan,
)


@pytest.fixture
def awkward():
    table = baseline(ids=AWKWARD_IDS).rename(columns={"patient": "=study id"})
    return plan_of(table, id="=study id", arms=("=none", "#REF!")).draw("1")


def arms_in(table):
    groups = table.grouping("arm", "subgroup")
    return [groups.labels[code] for code in groups.codes]


def rows_of(path):
    return list(csv.reader(io.StringIO(path.read_bytes().decode("utf-8"), newline="")))


@pytest.mark.parametrize("text", ["=1+1", "+a", "-1+1", "-", "@SUM(A1)", "\t=1", "\r=1", "'=1", "-inf"])
def test_what_a_spreadsheet_would_run_is_guarded(text):
    assert guard(text) == f"'{text}"


@pytest.mark.parametrize("text", ["-5", "+1.5", "-1e-3", "001017", "a=b", "'tis", ""])
def test_numbers_and_plain_text_are_left_alone(text):
    assert guard(text) == text


@given(st.lists(st.text("=-'\",;a1 \n\r\té", min_size=1), min_size=1, unique=True))
def test_any_texts_come_back_from_csv_and_stay_distinct(texts):
    frame = pd.DataFrame({"=h": texts, "number": -0.1, "gap": np.nan})
    rows = list(csv.reader(io.StringIO(csv_text(frame), newline="")))
    assert rows == [["'=h", "number", "gap"], *([guard(text), "-0.1", ""] for text in texts)]
    assert len({row[0] for row in rows[1:]}) == len(texts)


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx", "a.dta"])
def test_ids_join_on_the_way_back(awkward, tmp_path, name):
    export_allocation(awkward, tmp_path / name)
    table, trial = read_table(tmp_path / name), awkward.plan.trial
    rows = match_rows(trial, table, table.columns[0])
    assert rows[trial.table_order].tolist() == list(range(trial.n_rows))
    assert [text.lstrip("'") for text in arms_in(table)] == list(drawn_arms(awkward).values())


def test_every_excel_cell_is_text(awkward, tmp_path):
    export_allocation(awkward, tmp_path / "a.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx").active
    assert {(cell.data_type, cell.number_format) for row in sheet for cell in row} == {("s", "@")}
    assert list(sheet.values) == [("=study id", "arm"), *drawn_arms(awkward).items()]


def test_stata_gets_a_legal_name_and_labelled_codes(awkward, tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    notices = export_allocation(awkward, tmp_path / "a.dta")
    table, about = pyreadstat.read_dta(tmp_path / "a.dta")
    assert notices == ["The id column '=study id' is named 'v_study_id' here."]
    assert about.variable_value_labels == {"arm": {0: "=none", 1: "#REF!"}}
    assert table.v_study_id.tolist() == AWKWARD_IDS


def test_redcap_gets_record_ids_and_raw_codes(tmp_path, awkward):
    draw = structured_plan().draw("1")
    (notice,) = export_allocation(draw, tmp_path / "r.csv", format="redcap")
    assert "0, control | 1, low | 2, hög" in notice
    coded = [[text, str(draw.plan.trial.arms.index(arm))] for text, arm in drawn_arms(draw).items()]
    assert rows_of(tmp_path / "r.csv") == [["patient", "arm"], *coded]
    export_allocation(
        draw, tmp_path / "e.csv", format="redcap", columns=["record_id", "rx"], event="day_0_arm_1"
    )
    assert rows_of(tmp_path / "e.csv")[:2] == [
        ["record_id", "redcap_event_name", "rx"],
        [coded[0][0], "day_0_arm_1", coded[0][1]],
    ]
    with pytest.raises(InputError, match=r"formulas.*'=1\+1'"):
        export_allocation(awkward, tmp_path / "x.csv", format="redcap")


def test_blinded_exports_share_one_key_and_show_no_arm(tmp_path):
    draw, key = structured_plan().draw("1"), tmp_path / "key.csv"
    for name, format in (("b.csv", None), ("b.xlsx", None), ("b.dta", None), ("r.csv", "redcap")):
        notices = export_allocation(draw, tmp_path / name, format=format, key=key, overwrite=True)
        arm_of = {code: arm for code, arm, _ in rows_of(key)[1:]}
        codes = arms_in(read_table(tmp_path / name))
        assert [arm_of[code] for code in codes] == list(drawn_arms(draw).values())
        assert b"control" not in (tmp_path / name).read_bytes() + str(notices).encode()
    assert arm_of.keys() == {"A", "B", "C"}


def test_neither_the_letters_nor_statas_numbers_follow_from_the_draw(tmp_path):
    draw, seen = plan_of(arms=("a", "B")).draw("1"), set()
    for attempt in range(30):  # one assignment of the codes every time has a chance of 2 in a billion
        export_allocation(draw, tmp_path / f"{attempt}.dta", key=tmp_path / f"{attempt}.csv")
        arms = pd.read_stata(tmp_path / f"{attempt}.dta").arm
        seen.add((arms[0], arms.cat.codes[0]))
    assert seen == {("XA", 0), ("XB", 1)}


def test_unequal_arms_and_an_undrawn_allocation_get_notices(tmp_path):
    notices = export_allocation(Draw(unequal_plan(), 0, None), tmp_path / "b.csv", key=tmp_path / "key.csv")
    assert "not drawn at random" in notices[0]
    assert "give the codes away" in notices[-1]


def test_no_file_is_lost_to_an_export(tmp_path):
    draw = plan_of().draw("1")
    folder.write_draw(tmp_path, draw, {})
    export_allocation(plan_of().draw("2"), tmp_path / "old.csv", key=tmp_path / "key.csv")
    before = files_in(tmp_path)
    for name, options, cause in (
        ("old.csv", {"key": tmp_path / "new_key.csv"}, "already exists"),
        ("new.csv", {"key": tmp_path / "key.csv", "overwrite": True}, "not the key"),
        ("new.csv", {"key": tmp_path / "old.csv"}, "not the key"),
        ("new.csv", {"key": tmp_path / "new.csv"}, "separate file"),
        ("new.csv", {"key": True}, "must name the file"),
        ("allocation.csv", {"overwrite": True}, "never replaced"),
        ("new.pdf", {}, "End it in"),
        ("new.xlsx", {"format": "redcap"}, "would not open"),
        ("new.csv", {"format": "redcp"}, "Did you mean 'redcap'"),
        ("new.csv", {"format": "ri2"}, "for a design"),
        ("new.csv", {"columns": "ab"}, "`columns` must"),
        ("new.csv", {"event": "day_0_arm_1"}, "`event` is for"),
        ("new.csv", {"format": "redcap", "columns": ["Record ID", "arm"]}, "no field named 'Record ID'"),
        ("new.dta", {"columns": ["in", "arm"]}, "Stata cannot"),
    ):
        with pytest.raises(InputError, match=cause):
            export_allocation(draw, tmp_path / name, **options)
    with pytest.raises(InputError, match="cannot hold"):
        export_allocation(plan_of(arms=("a\x01", "b")).draw("1"), tmp_path / "new.xlsx")
    assert files_in(tmp_path) == before
    export_allocation(draw, tmp_path / "old.csv", overwrite=True)
    assert (tmp_path / "old.csv").read_bytes() == before["allocation.csv"]


@pytest.mark.parametrize("make", [structured_plan, lambda: plan_of(arms=tuple("abcdefghijkl"), stored=2)])
@pytest.mark.parametrize(("name", "read"), [("m.csv", pd.read_csv), ("m.dta", pd.read_stata)])
def test_each_column_of_the_matrix_is_an_allocation(tmp_path, make, name, read):
    plan = make()
    export_design(plan, tmp_path / name)
    matrix = read(tmp_path / name).set_index("patient")
    assert list(matrix) == [f"arm{number + 1}" for number in range(len(plan.allocations))]
    for position, column in enumerate(matrix):
        found = [(text, plan.trial.arms[code]) for text, code in matrix[column].items()]
        assert found == list(drawn_arms(Draw(plan, position, None)).items())


def test_unequal_probabilities_are_refused_or_sampled(tmp_path):
    with pytest.raises(InputError, match=r"unequal probabilities.*sample="):
        export_design(unequal_plan(), tmp_path / "m.csv")
    for name in ("m.csv", "again.csv"):
        export_design(unequal_plan(), tmp_path / name, sample=4000)
    assert (tmp_path / "m.csv").read_bytes() == (tmp_path / "again.csv").read_bytes()
    chances = np.array([row[1:] for row in rows_of(tmp_path / "m.csv")[1:]], dtype=int).mean(axis=1)
    assert np.allclose(chances, [0.8, 0.7, 0.3, 0.2], atol=0.03)  # four standard errors


def test_a_matrix_past_the_limits_is_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"32,766.*sample="):
        export_design(plan_of(), tmp_path / "m.dta", sample=40_000)
    monkeypatch.setattr(exports, "MOST_MATRIX_CELLS", 100)
    with pytest.raises(InputError, match="Cells in the matrix: 480"):
        export_design(plan_of(), tmp_path / "m.csv")
    assert not files_in(tmp_path)


def test_an_id_column_never_takes_an_allocations_name(tmp_path):
    plan = plan_of()
    plan = dataclasses.replace(plan, trial=dataclasses.replace(plan.trial, id_name="arm2"))
    assert export_design(plan, tmp_path / "m.csv") == ["The id column 'arm2' is named 'id' here."]


def test_the_command(tmp_path, monkeypatch):
    app = typer.Typer()
    app.command()(declared(export))
    monkeypatch.chdir(tmp_path)

    def run(line):
        return CliRunner().invoke(app, line).exception

    folder.write_design("trial", plan_of())
    assert run("trial m.dta --format ritest --sample 5") is None
    assert pd.read_stata("m.dta").shape == (12, 6)
    assert "not been drawn" in str(run("trial a.csv"))
    folder.write_draw("trial", plan_of().draw("1"), {})
    assert run("trial a.csv --key key.csv --columns id,group") is None
    assert set(pd.read_csv("a.csv").group) == {"A", "B"}
    assert "--key is not for" in str(run("trial b.csv --format ri2 --key key.csv"))
    assert "--sample is only for" in str(run("trial b.csv --sample 5"))


@pytest.fixture(scope="module")
def households():
    village = np.arange(48) // 3
    table = pd.DataFrame({"case": np.arange(48) + 1, "village": village + 101, "region": village // 8})
    table = table.assign(coast=np.where(village % 2, "yes", "no"), income=np.sqrt(np.arange(48.0)))
    table = table.sample(frac=1, random_state=0, ignore_index=True)
    experiment = Experiment(
        table, id="case", cluster="village", strata=["region", "coast"], arms=["A|B", "C"]
    )
    allocation = experiment.design(seed=1, size=50, method="complete").draw(1)
    return allocation, table.merge(allocation.to_frame(numeric_ids=True))


@pytest.mark.parametrize(("name", "read"), [("a.csv", pd.read_csv), ("a.xlsx", pd.read_excel)])
def test_clusters_and_strata_come_on_request(households, tmp_path, name, read):
    allocation, table = households
    path, columns = tmp_path / name, ["village", "arm", "region", "coast"]
    allocation.export(path, include=["cluster", "stratum"])
    assert read(path).to_dict() == table[["case", "arm", "village", "region", "coast"]].to_dict()
    allocation.export(path, per_cluster=True, include=["cluster", "stratum"], overwrite=True)
    assert read(path).to_dict("list") == table[columns].drop_duplicates().to_dict("list")
    allocation.export(path, only=107, overwrite=True)
    assert read(path).to_dict("list") == table.loc[table.village == 107, ["case", "arm"]].to_dict("list")


def test_stata_keeps_an_id_called_case_and_takes_numbers(households, tmp_path):
    allocation, table = households
    allocation.export(tmp_path / "a.dta", numeric_ids=True, include=["village", "coast"])
    expected = table[["case", "arm", "village", "coast"]]
    assert pd.read_stata(tmp_path / "a.dta").to_dict() == expected.to_dict()
    allocation.design.export(tmp_path / "d.dta", numeric_ids=True, sample=3)
    assert pd.read_stata(tmp_path / "d.dta").case.tolist() == table.case.tolist()


@pytest.mark.parametrize("ids", [["1", "01"], ["1", "x"], ["1", "1" * 16]])
def test_ids_that_numbers_would_change_are_refused(ids):
    with pytest.raises(InputError, match="cannot make numbers"):
        as_numbers(np.array(ids, dtype=object))


def test_a_bar_in_an_arms_name_adds_no_choice_in_redcap(households, tmp_path):
    with pytest.warns(UserWarning, match=r"choices: 0, A/B \| 1, C$"):
        households[0].export(tmp_path / "r.csv", format="redcap")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["village", "arm"]}, "under the heading 'village'.*per_cluster"),
        ({"columns": ["case", "Income"]}, "under the heading 'Income'"),
        ({"columns": ["case", "arm"], "per_cluster": True}, "under the heading 'case'"),
        ({"only": "1007"}, "no such village"),
        ({"only": []}, "no such village"),
        ({"include": "income"}, "cluster and stratum columns"),
        ({"numeric_ids": True}, "for a Stata file"),
    ],
)
def test_a_misleading_export_is_refused(households, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        households[0].export(tmp_path / "a.csv", **options)
    assert not (tmp_path / "a.csv").exists()


def test_the_statistic_in_the_ri2_recipe_gives_our_p_value(tmp_path):
    site = np.repeat([0, 1, 2], [9, 12, 14])
    table = pd.DataFrame({"id": range(35), "site": site})
    allocation = Experiment(table, id="id", strata="site").design(seed=1, size=100).draw(1)
    allocation.design.export(tmp_path / "m.csv")
    matrix = pd.read_csv(tmp_path / "m.csv").to_numpy()[:, 1:].T
    y = 9.0 * site + np.random.default_rng(0).normal(size=35) + 0.6 * matrix[allocation.index]

    def blocked_t(z):
        cells, shares = pd.Series(y).groupby([z, site]), np.bincount(site) / 35
        means, variances = cells.mean(), cells.var() / cells.size()
        return abs(shares @ (means[1] - means[0])) / np.sqrt(shares**2 @ (variances[1] + variances[0]))

    statistics = np.array([blocked_t(z) for z in matrix])
    ours = allocation.analyze(table.assign(y=y), outcome="y", estimator="difference-in-means").to_frame()
    assert ours.p_value.item() == pytest.approx(np.mean(statistics >= statistics[allocation.index] - 1e-9))
