"""What a table leaves in doubt is named, and each answer settles it."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rerandom import Experiment, InputError
from rerandom.record.folder import write_design
from rerandom.tables import read_table, read_trial
from rerandom.tables.doubts import doubts_in
from rerandom.workflow import randomizing
from tests.tables.twins import saved

AGES = [34, 51, 47, 29, 62, 38, 70, 45]


def doubts(source, **options):
    try:
        return doubts_in(read_trial(source, **options).notices)
    except InputError as error:
        return doubts_in(error.args)


def settled(source, **options):
    """The trial once the first answer has been given to every question."""
    for _ in range(5):
        if found := doubts(source, **options):
            options = found[0].answers[0].applied_to(options)
    assert not doubts(source, **options)
    return read_trial(source, **options)


@pytest.mark.parametrize(
    ("real", "codes"),
    [
        (AGES, [-999]),
        (AGES, [-99, -88]),
        (AGES, [999]),
        (AGES, [-1]),
        (AGES, [-9, 9999]),
        ([*AGES, 99], [999]),
        ([0, 1, 1, 0], [99]),
        ([0, 1, 1, 0], [8, 9]),
        ([1, 2, 3, 4, 5], [9, 9]),
        ([1, 2, 3, 4, 5], [97, 98]),
        ([-3.5, 2.25, 8, -11], [-99]),
        ([120, 54_000, 980_000], [-77]),
        ([21.5, 30.1, 26.4], [99.9]),
    ],
)
def test_a_code_for_missing_is_named_and_can_be_declared_for_one_column(real, codes):
    table = pd.DataFrame({"x": [*real, *codes], "other": codes[0]})
    (doubt,) = doubts(table)
    assert sorted(doubt.parts[1].value["x"]) == sorted(set(map(str, codes)))
    x, other = settled(table).covariates
    np.testing.assert_array_equal(x.values, [*real, *[np.nan] * len(codes)])
    assert (other.values == codes[0]).all()
    outcomes = read_table(table)
    outcomes.numbers("x")
    assert doubts_in(outcomes.notices) == [doubt]


@pytest.mark.parametrize(
    "values",
    [
        [*AGES, 99],
        [70, 72, 75, 71, 99],
        [88, 95, 96, 97, 98, 99],
        [-1, 0, 1, 1],
        [-1, 1, 1, -1],
        [0, 0, 1, 2, 3, 9],
        [-120, -99, 30, 85],
        [-9, 4, 12, 30, 41],
        [99, 99, 99, 99],
        [10, 999, 1500, 40],
    ],
)
def test_a_real_99_raises_no_doubt(values):
    assert doubts(pd.DataFrame({"x": values})) == []


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.floats(-100, 150), st.floats(1, 40))
def test_whole_numbers_from_a_bell_curve_raise_no_doubt(seed, mean, sd):
    values = np.random.default_rng(seed).normal(mean, sd, 60).round()
    assert doubts(pd.DataFrame({"x": values})) == []


@pytest.mark.parametrize("code", ["2999-01-01", "9999-12-31", "1900-01-01"])
def test_a_date_that_stands_for_missing(tmp_path, code):
    born = ["1950-03-21", code, "1961-07-14"]
    typed = "born\n" + "\n".join("-".join(day.split("-")[::-1]) for day in born)
    cells = pd.DataFrame({"born": [datetime.date.fromisoformat(day) for day in born]})
    for source in (saved(tmp_path, typed), cells):
        assert f"missing={{'born': ['{code}']}}" in doubts(source)[0]
        assert np.isnan(settled(source).covariates[0].values).tolist() == [False, True, False]


def test_missing_for_one_column_is_kept_and_checked():
    table = pd.DataFrame({"a=b": ["n/k", "x", "y"], "c": ["n/k", "<=5", "y"]})
    trial = read_trial(table, missing={"A=B": "n/k"})
    for each in (trial, read_trial(table, **trial.reading)):
        assert [covariate.levels for covariate in each.covariates] == [("x", "y"), ("<=5", "n/k", "y")]
    assert read_trial(table, missing="<=5").covariates[1].levels == ("n/k", "y")
    with pytest.raises(InputError, match="no column 'weight'"):
        read_table(table, missing={"weight": -99})
    assert "no column 'weight'" in read_table(table, missing="weight=-99").notices[0]


@pytest.mark.parametrize("name", ["schoolid", "SITEID", "hhid", "villageID", "clinic_id"])
def test_codes_under_an_ids_heading_are_not_amounts(name):
    table = pd.DataFrame({"age": AGES, name: [11, 12, 13, 14] * 2})
    trial = read_trial(table)
    assert [each.name for each in trial.covariates] == ["age"]
    assert f"categorical={name!r}" in trial.notices[0]
    assert settled(table, covariates=name).covariates[0].kind == "categorical"


@pytest.mark.parametrize("name", ["lipid", "opioid", "uric_acid", "Medicaid", "fluid", "gravid", "mid"])
def test_a_word_that_ends_in_id_is_no_id(name):
    trial = read_trial(pd.DataFrame({name: AGES}))
    assert (trial.covariates[0].kind, trial.notices) == ("numeric", ())


@pytest.mark.parametrize("name", ["region", "mandalid", "job code"])
def test_what_may_be_codes_is_asked_about(name):
    table = pd.DataFrame({name: [1, 2, 3, 4] * 2})
    assert read_trial(table).covariates[0].kind == "numeric"
    assert settled(table).covariates[0].kind == "categorical"
    assert doubts(table % 2) == []


@pytest.mark.parametrize(
    ("name", "ids"),
    [("Mouse ID", list("ABCDEFGH")), ("patient", range(101, 109)), ("tag", [f"M-{n}" for n in range(5, 13)])],
)
def test_the_likely_id_is_suggested_first(tmp_path, name, ids):
    table = pd.DataFrame({name: ids, "cage_id": [1, 2] * 4, "age": AGES})
    path = saved(tmp_path, table.to_csv(index=False))
    notices = read_trial(path).notices
    assert doubts_in(notices) == [notices[0]]
    assert "free text" not in " ".join(notices)
    assert settled(path).id_name == settled(path, covariates="age").id_name == name


def test_no_id_is_suggested_where_there_is_none():
    assert (
        doubts(pd.DataFrame({"age": AGES, "zip": range(10_001, 10_009), "score no": np.arange(8) / 3})) == []
    )
    assert doubts(pd.DataFrame({"patient": AGES}, index=pd.Index(range(8), name="pid"))) == []


@pytest.mark.parametrize(
    ("name", "arms"),
    [("arm", ["A", "B"]), ("treat", [0, 1]), ("rx", ["Placebo", "Drug"]), ("Group", ["C", "T"])],
)
def test_an_earlier_allocation_is_asked_about(name, arms):
    table = pd.DataFrame({"age": AGES, name: arms * 4})
    (doubt,) = doubts(table)
    assert "earlier allocation" in doubt
    assert [each.name for each in settled(table).covariates] == ["age"]
    assert doubts(table, **doubt.answers[1].options) == []


def test_other_groups_and_treatments_are_no_allocation():
    table = pd.DataFrame({"arm": np.arange(20, 32), "age group": [1, 2] * 6, "prior treatment": [0, 1] * 6})
    assert doubts(table) == []


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("x;y\n1,234;a\n2,500;b\n", {}, [1234, 2500]),
        ("x\n01/02/1970\n02/02/1970\n", {}, [31, 32]),
        ("x\n1\n2\nrefused\n", {"covariates": "x"}, [1, 2, np.nan]),
    ],
)
def test_a_refusal_carries_its_question(tmp_path, text, options, values):
    np.testing.assert_array_equal(settled(saved(tmp_path, text), **options).covariates[0].values, values)


def test_a_code_page_is_chosen_by_how_a_word_is_spelt(tmp_path):
    path = saved(tmp_path, "id,x\nИванов,1\nПетров,2\n".encode("cp1251"))
    (answer,) = (each for each in doubts(path, id="id")[0].answers if each.label.startswith("Иванов"))
    assert answer.options == {"encoding": "cp1251"}


def test_a_doubt_survives_pickling():
    (doubt,) = doubts(pd.DataFrame({"x": [0, 1, 99]}))
    copy = pickle.loads(pickle.dumps(doubt))
    assert (copy, copy.question, copy.answers) == (doubt, doubt.question, doubt.answers)


def test_doubts_are_raised_before_the_draw(tmp_path):
    table = pd.DataFrame({"Mouse ID": [f"M{n}" for n in range(24)], "weight": np.arange(24) / 7})
    told = []

    def build(seed):
        return Experiment(table).design(method="complete", size=500, seed=seed)

    with pytest.raises(InputError, match="Nothing was drawn"):
        randomizing.assign(tmp_path / "trial", build, "1", told.extend)
    assert "id=" in told[0]
    assert not (tmp_path / "trial").exists()
    write_design(tmp_path / "trial", build("1")._plan)
    with pytest.raises(InputError, match="Nothing was drawn"):
        randomizing.draw(tmp_path / "trial", "1", lambda concerns: concerns[0] != told[0])
