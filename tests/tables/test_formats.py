import datetime
import re
import sys
import zipfile
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest

from rerandom import Experiment, InputError, load
from rerandom.record.verification import check_table
from rerandom.tables import match_rows, read_table, read_trial
from tests.tables.twins import CLEAN, ROLES, assert_twin, frame, saved


def workbook(folder, rows, change=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if change:
        change(book.active)
    book.save(folder / "table.xlsx")
    return folder / "table.xlsx"


def stata(folder, columns, **options):
    pd.DataFrame(columns).to_stata(folder / "table.dta", write_index=False, version=118, **options)
    return folder / "table.dta"


def test_excel_with_a_title_and_a_margin(tmp_path):
    with pd.ExcelWriter(tmp_path / "table.xlsx", engine="openpyxl") as writer:
        frame().to_excel(writer, index=False, startrow=3, startcol=2)
        writer.book.active["A1"] = "Baseline data"
    assert "row 4" in assert_twin(tmp_path / "table.xlsx").notices[0]


def test_old_excel():
    pytest.importorskip("xlrd")
    assert_twin(Path(__file__).with_name("twin.xls"))  # twins.frame(), with numeric ids formatted 000000


def test_a_sheet_is_chosen_by_name_or_position(tmp_path):
    path = tmp_path / "table.xlsx"
    with pd.ExcelWriter(path) as writer:
        pd.DataFrame({"variable": ["age"]}).to_excel(writer, sheet_name="Codebook")
        frame().to_excel(writer, sheet_name="Baseline", index=False)
    with pytest.raises(InputError, match=r"several sheets: 'Codebook', 'Baseline'.*`sheet`"):
        read_table(path)
    with pytest.raises(InputError, match="Did you mean 'Baseline'"):
        read_table(path, sheet="Basline")
    for sheet in ("baseline ", 2, "2"):
        assert assert_twin(path, sheet=sheet).reading["sheet"] == "Baseline"


def test_empty_and_hidden_sheets_are_not_rivals(tmp_path):
    def add_sheets(sheet):
        sheet.parent.create_sheet("Empty", 0)
        hidden = sheet.parent.create_sheet("Lists")
        hidden["A1"], hidden.sheet_state = "yes", "hidden"

    assert read_table(workbook(tmp_path, [["id"], [1], [2]], add_sheets)).n_rows == 2


def test_excel_cells_are_read_as_shown(tmp_path):
    def dress(sheet):
        sheet["A2"].number_format = "000000"
        sheet.merge_cells("B2:B3")

    rows = [
        ["id", "site", "x", "ok"],
        [1017, "A", 1.234, True],
        [1200000, None, "2,5", False],
        [7.0, "B", "#N/A"],
    ]
    table = read_table(workbook(tmp_path, rows, dress), decimal=",")
    assert table.ids("id").tolist() == ["001017", "1200000", "7"]
    assert table.grouping("site", "strata").codes.tolist() == [0, 0, 1]
    np.testing.assert_array_equal(table.numbers("x"), [1.234, 2.5, np.nan])
    np.testing.assert_array_equal(table.numbers("ok"), [1, 0, np.nan])


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([[123456789012345678, 1], [223456789012345678, 2]], "lost digits"),
        ([[1, 5], [2, "=B2+1"]], "Cell B3 .* formula"),
        ([[1, datetime.date(2024, 5, 1)], [2, "17/02/2024"]], "'17/02/2024' in row 3"),
        ([[1, 5], [2, 6], [3, datetime.date(2024, 5, 1)]], "'2024-05-01' in row 4"),
        ([[1, 5], [2, 6], [3, "#DIV/0!"]], "'#DIV/0!' in row 4"),
    ],
)
def test_what_a_spreadsheet_has_spoilt_is_refused(tmp_path, rows, words):
    with pytest.raises(InputError, match=words):
        read_trial(workbook(tmp_path, [["id", "x"], *rows]), id="id", covariates="x")


def rewritten(path, change):
    """The workbook with its sheet's XML changed, as another program would have written it."""
    with zipfile.ZipFile(path) as before, zipfile.ZipFile(path.with_name("other.xlsx"), "w") as after:
        for name in before.namelist():
            after.writestr(
                name, change(before.read(name).decode()) if "sheet1" in name else before.read(name)
            )
    return path.with_name("other.xlsx")


def with_prefixes(xml):
    return re.sub(r"<(/?)(?=[a-z])", r"<\1x:", xml).replace("xmlns=", "xmlns:x=")


@pytest.mark.parametrize("dress", [str, with_prefixes, lambda xml: re.sub(r' r="\w+"', "", xml)])
@pytest.mark.parametrize(
    ("cell", "is_computed"),
    [
        ('<c r="C3"><f>B3</f><v/></c>', False),
        ('<c t="str" r="C3"><f>B3</f></c>', False),
        ('<c r="C3"><f>B3</f><v>0</v></c>', False),
        ('<c r="C3"><f>B3</f><v>6</v></c>', True),
        ('<c r="C3" t="str"><f>""</f><v></v></c>', True),
    ],
)
def test_a_formula_that_was_never_computed_spoils_its_column(tmp_path, dress, cell, is_computed):
    path = workbook(tmp_path, [["id", "x", "y"], [1, 5, 5], [2, 6, "=B3"], ["Total", "=B2+B3"]])
    path = rewritten(path, lambda xml: dress(re.sub(r'<c r="C3".*?</c>', cell, xml)))
    assert read_trial(path, id="id", covariates="x").covariates[0].values.tolist() == [5, 6]
    if is_computed:
        assert read_trial(path, id="id").covariates[1].values[0] == 5
    else:
        with pytest.raises(InputError, match=r"Cell C3 .* formula"):
            read_trial(path, id="id")


def test_merges_and_escapes_behind_xml_prefixes(tmp_path):
    rows = [["id", "site"], [1, "North_x000D_\n"], [2, None], [3, "North"], [4, "a_x0041_"]]
    path = rewritten(workbook(tmp_path, rows, lambda sheet: sheet.merge_cells("B2:B3")), with_prefixes)
    strata = read_trial(path, strata="site").strata
    assert (strata.labels, strata.codes.tolist()) == (("a_x0041_", "North"), [1, 1, 1, 0])


@pytest.mark.parametrize(
    ("number_format", "ids"),
    [
        ('"P"000', ["P017", "P1234"]),
        (r"\M\-0000;@", ["M-0017", "M-1234"]),
        ('"ID "General', ["ID 17", "ID 1234"]),
        ('00-00"/A"', ["00-17/A", "12-34/A"]),
        ("#,##0", ["17", "1234"]),
    ],
)
def test_ids_are_as_their_number_format_shows_them(tmp_path, number_format, ids):
    def dress(sheet):
        for cell in ("A2", "A3", "B2", "B3"):
            sheet[cell].number_format = number_format

    path = workbook(tmp_path, [["id", "x"], [17, 60], [1234, 70]], dress)
    trial = read_trial(path, id="id")
    assert (trial.ids.tolist(), trial.covariates[0].values.tolist()) == (ids, [60, 70])
    # A trial that knows them as bare numbers still recognises its table.
    bare = read_trial(pd.DataFrame({"id": [17, 1234], "x": [60, 70]}), id="id")
    check_table(bare, path, {})
    assert [read_table(path).texts("id", each.ids).tolist() for each in (trial, bare)] == [
        ids,
        ["17", "1234"],
    ]
    assert (
        match_rows(bare, read_table(path)).tolist() == match_rows(trial, read_table(path)).tolist() == [0, 1]
    )


def test_a_workbook_that_declares_too_few_rows_loses_none(tmp_path):
    frame().to_excel(tmp_path / "whole.xlsx", index=False, engine="openpyxl")
    with (
        zipfile.ZipFile(tmp_path / "whole.xlsx") as whole,
        zipfile.ZipFile(tmp_path / "lying.xlsx", "w") as lying,
    ):
        assert b"A1:G7" in whole.read("xl/worksheets/sheet1.xml")
        for name in whole.namelist():
            lying.writestr(name, whole.read(name).replace(b"A1:G7", b"A1:B2"))
    assert_twin(tmp_path / "lying.xlsx")


def test_contents_count_for_more_than_the_name(tmp_path):
    frame().to_excel(tmp_path / "table.xlsx", index=False)
    assert_twin((tmp_path / "table.xlsx").rename(tmp_path / "workbook.csv"))
    assert_twin(saved(tmp_path, CLEAN.replace(",", "\t"), "text.XLS"))


def test_stata_with_labels_and_single_precision(tmp_path):
    columns = frame().assign(sex=[2, 1] * 3, weight=frame().weight.astype("float32"))
    labels = {"sex": {1: "male", 2: "female"}}
    assert_twin(stata(tmp_path, columns, value_labels=labels, convert_dates={"enrolled": "td"}))


def test_spss_with_labels(tmp_path):
    writer = pytest.importorskip("pyreadstat")
    columns = frame().assign(sex=[2.0, 1.0] * 3, weight=frame().weight.fillna(-99))
    writer.write_sav(
        columns,
        str(tmp_path / "table.sav"),
        variable_value_labels={"sex": {1: "male", 2: "female"}},
        missing_ranges={"weight": [-99]},
    )
    assert_twin(tmp_path / "table.sav")


def test_sas_transport(tmp_path):
    pytest.importorskip("pyreadstat").write_xport(frame(), str(tmp_path / "table.xpt"))
    assert_twin(tmp_path / "table.xpt")


def test_spss_portable(tmp_path):
    pytest.importorskip("pyreadstat").write_por(pd.DataFrame({"ID": ["01", "02"]}), str(tmp_path / "t.por"))
    assert read_table(tmp_path / "t.por").ids("id").tolist() == ["01", "02"]


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    frame().set_index("patient").astype({"age": str}).to_parquet(tmp_path / "table.parquet")
    assert_twin(tmp_path / "table.parquet")
    pd.DataFrame({"id": [123456789012345678, 123456789012345679]}).to_parquet(tmp_path / "long.parquet")
    assert read_table(tmp_path / "long.parquet").ids("id").tolist() == [
        "123456789012345678",
        "123456789012345679",
    ]


def test_value_labels_as_outcomes(tmp_path):
    labels = {"a": {0: "0_no", 1: "1_yes"}, "b": {1: "Yes", 2: "No"}, "c": {0: "alive", 1: "dead"}}
    labels["d"] = {1: "mild", 2: "severe"}
    table = read_table(
        stata(tmp_path, {"a": [1, 0], "b": [1, 2], "c": [1, 0], "d": [1, 2]}, value_labels=labels)
    )
    assert [table.numbers(name).tolist() for name in "abc"] == [[1, 0]] * 3
    assert table.notices == ("In 'c', 'dead' is 1 and 'alive' is 0, as coded.",)
    assert table.numbers("d").tolist() == [1, 2]
    assert table.notices[1] == "In 'd', 'severe' is 2 and 'mild' is 1, as coded."


def test_value_labels_and_an_ordered_categorical_give_an_order(tmp_path):
    levels = ("none", "slight", "moderate", "grave")
    labels = {"score": {**dict(enumerate(levels, 1)), 9: "Refused"}}
    path = stata(tmp_path, {"score": [4, 1, 9, 2], "plain": 1}, value_labels=labels)
    ranked = pd.Series(pd.Categorical(["grave", "none", None, "slight"], levels, ordered=True), name="score")
    for table in (read_table(path, missing={"score": "Refused"}), read_table(ranked)):
        assert table.ordered("score").levels == levels
        np.testing.assert_array_equal(table.ordered("score").values, [3, 0, np.nan, 1])
    assert read_table(path).ordered("plain") is read_table(ranked.cat.as_unordered()).ordered("score") is None
    for read in (read_table(path).ordered, read_table(path).numbers):
        with pytest.raises(InputError, match="9, labelled 'Refused', in row 3"):
            read("score")


def test_variable_labels_are_saved_with_the_design(tmp_path):
    path = stata(tmp_path, frame(), variable_labels={"age": "Age (years)", "site": "Centre"})
    design = Experiment(path, **ROLES).design(method="complete", size=10, seed=1)
    design.save(tmp_path / "design")
    assert load(tmp_path / "design")._plan.trial.variable_labels == {"age": "Age (years)", "site": "Centre"}


@pytest.mark.parametrize(
    ("encoding", "hint"), [("cp1251", "cp1251 for Cyrillic"), ("utf-8", "encoding='utf-8'")]
)
def test_an_old_stata_file_in_another_code_page(tmp_path, encoding, hint):
    def stored(text):
        return text.encode(encoding).decode("latin-1")

    pd.DataFrame({"id": [stored("Иванов"), stored("Петров")], "sex": [1, 2]}).to_stata(
        tmp_path / "old.dta",
        write_index=False,
        version=114,
        value_labels={"sex": {1: stored("муж"), 2: stored("жен")}},
        variable_labels={"sex": stored("Пол")},
    )
    assert hint in read_table(tmp_path / "old.dta").notices[0]
    trial = read_trial(tmp_path / "old.dta", id="id", encoding=encoding)
    assert (trial.ids.tolist(), trial.covariates[0].levels) == (["Иванов", "Петров"], ("жен", "муж"))
    assert (trial.variable_labels, trial.notices) == ({"sex": "Пол"}, ())


def test_a_rare_character_set_points_to_encoding(tmp_path):
    pytest.importorskip("pyreadstat").write_xport(pd.DataFrame({"id": ["Zurich"]}), str(tmp_path / "t.xpt"))
    path = saved(tmp_path, (tmp_path / "t.xpt").read_bytes().replace(b"Zurich", b"Z\x9frich"), "t.xpt")
    with pytest.raises(InputError, match="encoding=") as refusal:
        read_table(path)
    assert "damaged" not in str(refusal.value)
    assert read_table(path, encoding="mac-roman").ids("id").tolist() == ["Zürich"]


def test_a_reader_that_revives_deleted_sas_rows_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(pytest.importorskip("pyreadstat"), "__version__", "1.3.5")
    with pytest.raises(InputError, match="deleted in SAS"):
        read_table(saved(tmp_path, b"", "t.sas7bdat"))


@pytest.mark.parametrize("suffix", ["xpt", "sav", "dta"])
def test_a_date_that_cannot_be_converted_spoils_only_its_column(tmp_path, suffix):
    writer = getattr(pytest.importorskip("pyreadstat"), "write_" + suffix.replace("xpt", "xport"))
    path, style = tmp_path / f"t.{suffix}", {"xpt": "DATE9.", "sav": "DATE11", "dta": "%td"}[suffix]
    writer(frame().assign(seen=4e18), str(path), variable_format={"seen": style})
    assert "'seen' has a date that cannot be converted" in assert_twin(path).notices[0]
    with pytest.raises(InputError, match="cannot be converted"):
        read_trial(path, covariates="seen")


def test_labels_on_a_few_values_of_a_measurement(tmp_path):
    columns = {"pain": [0, 3, 4, 7, 10], "age": [31, 99, 45, 52, 60]}
    path = stata(
        tmp_path, columns, value_labels={"pain": {0: "no pain", 10: "worst"}, "age": {99: "Refused"}}
    )
    assert read_table(path).covariate("pain").values.tolist() == columns["pain"]
    with pytest.raises(InputError, match="99, labelled 'Refused', in row 2"):
        read_table(path).covariate("age")
    for missing in ("refused", 99):
        np.testing.assert_array_equal(
            read_table(path, missing=missing).numbers("age"), [31, np.nan, 45, 52, 60]
        )


def test_two_clusters_with_one_label_stay_two(tmp_path):
    path = stata(
        tmp_path, {"village": [1, 2, 3, 3]}, value_labels={"village": {1: "Ash", 2: "Ash", 3: "Elm"}}
    )
    assert read_trial(path, cluster="village").clusters.labels == ("Ash (1)", "Ash (2)", "Elm")


@pytest.mark.parametrize(
    ("name", "start", "module"),
    [
        ("t.sav", b"$FL2", "pyreadstat"),
        ("t.sas7bdat", b"", "pyreadstat"),
        ("t.parquet", b"PAR1", "pyarrow.parquet"),
        ("t.xls", b"\xd0\xcf\x11\xe0", "xlrd"),
    ],
)
def test_an_absent_reader_gives_the_install_command(tmp_path, monkeypatch, name, start, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"pip install.*\[formats\]"):
        read_table(saved(tmp_path, start, name))


@pytest.mark.parametrize("suffix", ["xlsx", "dta", "parquet"])
def test_a_file_cut_short_is_refused(tmp_path, suffix):
    path = tmp_path / f"table.{suffix}"
    if suffix == "parquet":
        pytest.importorskip("pyarrow")
    {"xlsx": frame().to_excel, "dta": frame().to_stata, "parquet": frame().to_parquet}[suffix](path)
    path.write_bytes(path.read_bytes()[:-60])
    with pytest.raises(InputError, match="cannot be read as"):
        read_trial(path, **ROLES)


def test_a_library_that_has_changed_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    path, read_stata = stata(tmp_path, {"id": [1, 2]}), pd.read_stata

    def without_label_sets(*args, **options):
        with read_stata(*args, **options) as reader:
            public = {name: getattr(reader, name) for name in dir(reader) if not name.startswith("_")}
            yield SimpleNamespace(**public)

    monkeypatch.setattr(pd, "read_stata", contextmanager(without_label_sets))
    monkeypatch.setattr(openpyxl, "load_workbook", lambda renamed_argument: None)
    for source in (path, workbook(tmp_path, [["id"], [1]])):
        with pytest.raises(InputError, match=r"installed version.*no fault of table") as refusal:
            read_table(source)
        assert "damaged" not in str(refusal.value)


def test_a_sheet_is_found_wherever_the_workbook_keeps_it(tmp_path):
    path = workbook(tmp_path, [["id", "x"], [1, "=1+1"]])
    with zipfile.ZipFile(path) as usual, zipfile.ZipFile(tmp_path / "moved.xlsx", "w") as moved:
        for name in usual.namelist():
            links = usual.read(name).replace(b'Target="/xl/worksheets/sheet1', b'Target="../data/one')
            moved.writestr(name.replace("xl/worksheets/sheet1", "data/one"), links)
    with pytest.raises(InputError, match=r"Cell B2 .* formula"):
        read_table(tmp_path / "moved.xlsx").numbers("x")


def test_what_is_not_a_table_is_refused(tmp_path):
    saved(tmp_path, CLEAN)
    for source, words in [
        (tmp_path / "tabel.csv", r"Did you mean .*table\.csv"),
        (tmp_path, "a folder"),
        ([[1, 2]], "not list"),
        ("x" * 5000, "cannot be opened"),
    ]:
        with pytest.raises(InputError, match=words):
            read_table(source)


@pytest.mark.parametrize(
    ("reading", "words"),
    [
        ({"delimeter": ";"}, "Did you mean 'delimiter'"),
        ({"delimiter": ";;"}, "one character"),
        ({"decimal": ";"}, "`decimal` must"),
        ({"encoding": "klingon"}, "no text encoding"),
        ({"header_row": 0}, "`header_row` must"),
        ({"sheet": 0}, "sheet"),
        ({"date_order": "first"}, "`date_order` must"),
        ({"missing": [[-99]]}, "`missing` must"),
    ],
)
def test_a_bad_option_is_refused(reading, words):
    with pytest.raises(InputError, match=words):
        read_table(frame(), **reading)


def test_an_option_without_effect_is_announced():
    assert "`header_row`, which does not apply" in read_table(frame(), header_row=2).notices[0]
