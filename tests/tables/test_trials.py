import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerandom import InputError
from rerandom.tables import read_table, read_trial
from tests.tables.twins import CLEAN, ROLES, essence, frame, saved


def names(trial):
    return [each.name for each in trial.covariates]


def test_ids_come_back_as_typed(tmp_path):
    ids = ["1200000", "001017", "123456789012345678", "NA", "10", "2", "1e5", "=1+1", "1.0"]
    trial = read_trial(saved(tmp_path, "\n".join(["id,x", *(f"{each} ,1" for each in ids)])), id="id")
    assert trial.ids[trial.table_order].tolist() == ids
    assert trial.ids[:2].tolist() == ["2", "10"]


@pytest.mark.parametrize(
    "ids", [[1200000, 7], [1200000.0, 7.0], ["1200000.0", "7.0"], pd.array([1200000, 7])]
)
def test_ids_do_not_depend_on_their_type(ids):
    assert read_trial(pd.DataFrame({"id": ids}), id="id").ids.tolist() == ["7", "1200000"]


@pytest.mark.parametrize(
    ("ids", "words"),
    [
        (["a", "b", " a", "b"], "repeated ids: 'a', 'b'.*index 0.*index 2"),
        (["a", None, " ", "b"], "empty in the row at index 1, the row at index 2"),
        ([1.0, np.nan], "empty in the row at index 1"),
        ([1.2345678901234568e17, 5], "lost digits"),
        (["1.23457E+17", "1.23457E+17"], "lost digits"),
    ],
)
def test_bad_ids_are_refused_and_listed(ids, words):
    with pytest.raises(InputError, match=words):
        read_trial(pd.DataFrame({"id": ids}), id="id")


def test_ids_with_thousands_separators_are_kept_and_pointed_out():
    trial = read_trial(pd.DataFrame({"id": ["100,034", "100,042"]}), id="id")
    assert trial.ids[0] == "100,034"
    assert "thousands separators" in trial.notices[0]


def test_without_an_id_the_index_or_the_row_number_serves(tmp_path):
    for source, name, first in [
        (frame(), "id", "0"),
        (frame().set_index("patient"), "patient", "001017"),
        (saved(tmp_path, CLEAN), "id", "1"),
    ]:
        trial = read_trial(source)
        assert (trial.id_name, trial.ids[0]) == (name, first)
    assert read_trial(frame().set_index("patient"), id="patient").ids[0] == "001017"
    with pytest.raises(InputError, match="reset_index"):
        read_trial(pd.concat([frame(), frame()]))


def test_row_numbers_never_pass_for_the_users_own_ids():
    table = pd.DataFrame({"id": [3, 2, 1, 0], "x": [1.5, 2, 3, 4]})
    trial = read_trial(table)
    assert (trial.id_name, names(trial)) == ("row", ["x"])
    assert "id='id'" in trial.notices[0]
    assert read_trial(table.assign(id=[0, 1, 2, 3])).id_name == "id"


def test_a_column_named_arm_may_be_a_covariate_but_not_the_id():
    assert "arm" in names(read_trial(frame().assign(arm=["left", "right"] * 3)))
    with pytest.raises(InputError, match="Rename it"):
        read_trial(frame().rename(columns={"patient": "Arm"}), id="arm")


def test_the_users_frame_is_neither_changed_nor_shared():
    table = frame().assign(sex=[" F", "m"] * 3, age=[-99.0, 1, 2, 3, 4, 5])
    before = table.copy(deep=True)
    read_trial(table, **ROLES, missing=-99)
    read_table(table).numbers("age")[:] = 0
    pd.testing.assert_frame_equal(table, before)


def test_default_covariates_leave_out_what_is_no_measurement():
    n = 60
    rng = np.random.default_rng(0)
    kept = {
        "age": rng.permutation(n) + 18,
        "site_name": ["A", "B"] * 30,
        "constant": 1,
        "lipid": range(5, 65),
    }
    left_out = {
        "Unnamed: 0": rng.permutation(99)[:n],
        "n": rng.permutation(n) + 1,
        "PID": rng.permutation(999)[:n],
        "clinic_id": [11, 12] * 30,
        "who": [f"Person {chr(65 + at % 26)}{chr(97 + at // 26)}" for at in range(n)],
        "firstName": ["Ann", "Bo"] * 30,
        "Notes": ["called twice", *[""] * 59],
        "district": [f"D{at % 25}" for at in range(n)],
        "nothing": np.nan,
        "visits": [">8", *["1"] * 59],
    }
    trial = read_trial(pd.DataFrame(kept | left_out))
    assert names(trial) == list(kept)
    assert [notice.split(" is not balanced on")[0] for notice in trial.notices[1:]] == list(
        map(repr, left_out)
    )
    assert "'>8' in the row at index 0" in trial.notices[-1]
    insisted = ["clinic_id", "district", "visits"]
    assert names(read_trial(pd.DataFrame(kept | left_out), categorical=insisted)) == [*kept, *insisted]
    with pytest.raises(InputError, match="60 different entries"):
        read_trial(pd.DataFrame(left_out), covariates="who")


def test_named_covariates():
    assert names(read_trial(frame(), covariates=[])) == []
    assert names(read_trial(frame(), covariates="AGE")) == ["age"]
    assert names(read_trial(frame(), covariates=pd.Index(["sex", "age", "Sex"]))) == ["sex", "age"]
    for options, words in [
        ({"covariates": "wieght"}, "Did you mean 'weight'"),
        ({"covariates": "patient", "id": "patient"}, "is the id column"),
        ({"covariates": "age", "categorical": "income"}, "`categorical` names 'income'"),
        ({"id": ["patient", "site"]}, "one column"),
    ]:
        with pytest.raises(InputError, match=words):
            read_trial(frame(), **options)


def test_reading_is_json_and_outlives_new_columns():
    trial = read_trial(frame(), **ROLES, categorical="age", missing=[-99, "?"], decimal="point")
    again = read_trial(frame().assign(score=1.5), **json.loads(json.dumps(trial.reading)))
    assert essence(again) == essence(trial)


def test_strata_from_several_columns_name_a_missing_value():
    table = frame().assign(site=["b", "a", None, "B", "NA", "b"])
    trial = read_trial(table, id="patient", strata=["site", "sex"])
    assert trial.strata.labels == ("a / male", "b / female", "b / male", "(missing) / female")
    assert trial.strata.codes.tolist() == [1, 0, 3, 2, 3, 2]
    assert any("'001019', '001021'" in notice for notice in trial.notices)


def test_clusters():
    table = pd.DataFrame(
        {"school": [1, 1, 2, 2, 1, 1], "town": list("aaaabb"), "p": [0.3, 0.3, 0.5, 0.5, 0.3, 0.4]}
    )
    assert read_trial(table, cluster=["town", "school"], strata="town").n_units == 3
    for changes, options, words in [
        ({}, {"strata": "town"}, "'1' spans 'a', 'b'"),
        ({"school": [1, 1, 2, None, 1, 1]}, {}, "'school' is missing in the row at index 3"),
        ({"school": [1e17, 1, 2, 2, 1, 1]}, {}, "lost digits"),
        ({}, {"probability": "p"}, "varies within '1'"),
    ]:
        with pytest.raises(InputError, match=words):
            read_trial(table.assign(**changes), cluster="school", **options)


@pytest.mark.parametrize(
    ("bad", "words"), [(0, "strictly"), (1, "strictly"), (25, "is 25"), (None, "missing")]
)
def test_a_probability_is_complete_and_strictly_inside(bad, words):
    trial = read_trial(pd.DataFrame({"p": [0.25, 0.6]}, index=["b", "a"]), probability="p")
    assert (trial.probability.values.tolist(), names(trial)) == ([0.6, 0.25], [])
    with pytest.raises(InputError, match=f"{words}.*index 1"):
        read_trial(pd.DataFrame({"p": [0.25, bad]}), probability="p")


@given(st.data())
def test_nothing_depends_on_row_order_case_or_padding(data):
    ids = data.draw(st.lists(st.text("01ab", min_size=1, max_size=3), min_size=2, max_size=12, unique=True))
    labels = st.lists(st.sampled_from(["a", "b", "c d", "10", "9", ""]), min_size=len(ids), max_size=len(ids))
    table = pd.DataFrame({"id": ids, "site": data.draw(labels), "kind": data.draw(labels)})
    respelt = table.iloc[data.draw(st.permutations(range(len(ids))))].copy()
    for name in ("site", "kind"):
        respelt[name] = [f" {cell.upper()}" if data.draw(st.booleans()) else cell for cell in respelt[name]]
    first, second = (
        read_trial(each, id="id", strata="site", categorical="kind") for each in (table, respelt)
    )
    assert essence(first) == essence(second)
    assert second.ids[second.table_order].tolist() == respelt["id"].tolist()


@pytest.mark.parametrize(
    ("file", "roles", "baseline", "outcome", "units", "strata"),
    [
        (
            "dickinson_counties.csv",
            {"id": "county", "strata": "location"},
            "inciis incomecat",
            "income",
            16,
            2,
        ),
        ("polyps.csv", {"id": "participant_id"}, "sex age baseline", "number12m", 22, 1),
        ("nsw_dw.dta", {}, "age educ black hisp marr nodegree re74 re75", "re78", 445, 1),
        (
            "indo_rct.dta",
            {"id": "id", "strata": "site"},
            "age gender risk sod pep recpanc",
            "outcome",
            602,
            4,
        ),
        (
            "opt.csv",
            {"id": "PID", "strata": "Clinic"},
            "Age BMI Hisp Education Use.Tob",
            "GA.at.outcome",
            823,
            4,
        ),
        (
            "actg175.txt",
            {"id": "pidnum", "strata": "strat"},
            "age wtkg karnof cd40 zprior str2",
            "cd420",
            2139,
            3,
        ),
        (
            "colombia_vendors.csv",
            {"cluster": "b_block", "strata": "b_pair"},
            "b_dayscorab",
            "dayscorab",
            63,
            31,
        ),
    ],
)
def test_real_trials_read_as_they_are(data, file, roles, baseline, outcome, units, strata):
    path = data / "trials" / file
    trial = read_trial(path, covariates=baseline.split(), **roles)
    assert (trial.n_units, len(set(trial.unit_strata))) == (units, strata)
    by_default = read_trial(path, **roles)
    assert set(baseline.split()) < set(names(by_default))
    if path.suffix == ".dta":
        theirs, codes = pd.read_stata(path), pd.read_stata(path, convert_categoricals=False)
    else:
        theirs = codes = pd.read_csv(path, sep=" " if path.suffix == ".txt" else ",")
    assert essence(read_trial(theirs, **roles))[1:] == essence(by_default)[1:]
    np.testing.assert_array_equal(read_table(path).numbers(outcome), codes[outcome])
