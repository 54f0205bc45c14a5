"""Simulated tables, laid out as survey tools and registries export them."""

import json

import numpy as np
import pandas as pd
import pytest

from rerandom import Experiment, InputError
from rerandom.tables import read_table, read_trial
from rerandom.tables.doubts import doubts_in
from tests.tables.twins import CLEAN, assert_twin, saved

NAMES = ["ResponseId", "Progress", "Finished", "Q1", "Q2"]
LABELS = ["Response ID", "Progress", "Finished", "Your age on 1 May?", "Which region?"]
IMPORT_IDS = [json.dumps({"ImportId": name}) for name in NAMES]
ANSWERS = [[f"R_{n}x", 100 - n, "True", 30 + 3 * n, "NS"[n % 2]] for n in range(6)]


def export(folder, rows, suffix="csv"):
    frame, path = pd.DataFrame(rows), folder / f"survey.{suffix}"
    (frame.to_csv if suffix == "csv" else frame.to_excel)(path, index=False, header=False)
    return path


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize(
    "top",
    [
        [NAMES, LABELS, IMPORT_IDS],
        [NAMES, LABELS],
        [["V1", "V2", "V3", "Q1", "Q2"], ["ResponseID", *LABELS[1:]]],
        [["pid", *NAMES[1:]], ["Participant", *LABELS[1:]]],
    ],
    ids=["with import ids", "labels only", "older layout", "own id"],
)
def test_a_surveys_labels_are_not_participants(tmp_path, top, suffix):
    trial = read_trial(export(tmp_path, [*top, *ANSWERS], suffix), id=top[1][0])
    assert trial.ids.tolist() == [row[0] for row in ANSWERS]
    assert trial.covariates[2].values.tolist() == [row[3] for row in ANSWERS]
    assert trial.variable_labels["Q2"] == "Which region?"
    assert "labels in row 2" in trial.notices[0]


def test_the_labels_can_serve_as_the_header(tmp_path):
    table = read_table(export(tmp_path, [NAMES, LABELS, IMPORT_IDS, *ANSWERS]), header_row=2)
    assert (table.columns, table.n_rows) == (tuple(LABELS), 6)


def test_labels_that_pandas_took_for_data_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"skiprows=\[1, 2\]"):
        read_table(pd.read_csv(export(tmp_path, [NAMES, LABELS, IMPORT_IDS, *ANSWERS])))


@pytest.mark.parametrize("labels", ["Participant,Age at visit 1,Gender", "Who,,What is your sex?"])
def test_other_labels_are_refused(tmp_path, labels):
    with pytest.raises(InputError, match=r"Row 2 .* second header"):
        read_table(saved(tmp_path, f"id,age,sex\n{labels}\nP1,30,f\nP2,41,m\nP3,52,f\n"))


def test_an_answer_that_equals_its_heading_is_data(tmp_path):
    assert read_table(saved(tmp_path, "name,smoker,sex\nAda,smoker,f\nBo,never,m\nCy,smoker,m\n")).n_rows == 3


def test_a_repeated_heading_stops_only_those_who_name_it(tmp_path):
    path = saved(tmp_path, "id,Complete?,age,Complete?\n1,yes,30,no\n2,no,41,no\n")
    trial = read_trial(path, id="id")
    assert [each.name for each in trial.covariates] == ["age"]
    assert "'Complete?' is repeated" in trial.notices[0]
    for role in ("covariates", "strata", "id", "categorical"):
        with pytest.raises(InputError, match="repeated in the header"):
            read_trial(path, **{role: "Complete?"})


def test_a_repeated_heading_does_not_stop_an_analysis(tmp_path):
    path = saved(tmp_path, "id,arm,y,arm\n" + "".join(f"{n},left,{n * n % 7},right\n" for n in range(12)))
    allocation = Experiment(path, id="id", covariates=[]).design(method="complete", size=40, seed=1).draw(1)
    assert allocation.analyze(path, outcome="y").to_frame()["n"][0] == 12


def test_ticked_boxes(tmp_path):
    path = saved(tmp_path, 'age,ticked\n30,"1,2"\n41,1\n52,"2,3"\n63,"1,2"\n')
    assert [each.name for each in read_trial(path).covariates] == ["age"]
    assert read_trial(path, categorical="ticked").covariates[1].levels == ("1", "1,2", "2,3")
    assert "decimal=" in read_trial(path).notices[0]
    assert read_trial(path, decimal=",").covariates[1].values.tolist() == [1.2, 1, 2.3, 1.2]
    assert read_trial(path, strata="ticked").strata.codes.tolist() == [1, 0, 2, 1]


@pytest.mark.parametrize(
    "header",
    ["record_id,redcap_event_name,redcap_repeat_instrument", "Record ID,Event Name,Repeat Instrument"],
)
def test_one_event_of_a_longitudinal_export(tmp_path, header):
    rows = [f"{n},baseline,,{30 + n}\n{n},baseline,drugs,\n{n},month_3,,\n" for n in (1, 2, 3)]
    path, id = saved(tmp_path, f"{header},age\n" + "".join(rows)), header.partition(",")[0]
    for roles in ({"id": id}, {}):
        with pytest.raises(InputError, match="redcap_event='baseline") as refusal:
            read_trial(path, **roles)
    answers = doubts_in(refusal.value.args)[0].answers
    assert [answer.options["redcap_event"] for answer in answers] == ["baseline", "month_3"]
    trial = read_trial(path, id=id, covariates="age", **answers[0].options)
    np.testing.assert_array_equal(read_trial(path, **trial.reading).covariates[0].values, [31, 32, 33])
    with pytest.raises(InputError, match="Did you mean 'month_3'"):
        read_table(path, redcap_event="month3")


@pytest.mark.parametrize(
    "notes",
    [
        "Preliminary data\n",
        "\nConfidential\n",
        "Notes:\nweight in kg\n",
        "\n,,checked by the monitor\n",
        "\nExported:,2024-06-01\n\nLegend\nm,male patients\n",
        "Total,,261,,,,\n\nDraft\n",
    ],
)
def test_notes_under_the_data_are_not_units(tmp_path, notes):
    assert "ending at row 7" in assert_twin(saved(tmp_path, CLEAN + notes)).notices[0]


@pytest.mark.parametrize("last", ["001023,,,,,,", "\n001023,,,,,,", "\nX9,Bern,,,,,", "X9,,,,,,"])
def test_a_last_unit_without_data_is_kept(tmp_path, last):
    assert read_table(saved(tmp_path, f"{CLEAN}{last}\n")).n_rows == 7
