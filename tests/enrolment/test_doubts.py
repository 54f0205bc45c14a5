"""The wrong person or the wrong value is questioned before an arm is shown, and a true request is not."""

import io

import pandas as pd
import pytest

from rerandom import InputError, RerandomWarning
from rerandom.cli import enrolment as commands
from rerandom.enrolment.likeness import alike, variants
from rerandom.workflow.enrolling import to_ask
from tests.enrolment.trials import started
from tutorials.refresh import run

ANN = {"id": "001", "age": 61, "weight": 70.26, "sex": "f", "smokes": "no", "site": "North"}


@pytest.fixture
def ward(tmp_path):
    enrolment = started(tmp_path / "t", covariates=list(ANN)[1:-1], categorical=["sex", "smokes"], size=20)
    enrolment.assign(ANN)
    return enrolment


def test_a_known_id_with_another_persons_values_is_a_doubt(ward):
    for other in ({"site": "South"}, {"age": 45, "weight": 88}, {"age": 45, "sex": "m", "smokes": "yes"}):
        with pytest.raises(InputError, match="may be someone else"):
            ward.assign(ANN | other)
        assert ward.assign(ANN | other, confirm=True).equals(ward.assign(ANN))
    assert len(ward) == 1


def test_a_true_request_can_be_repeated_even_after_a_correction(ward):
    right = {"site": "South", "age": 16, "weight": 50}
    ward.correct("001", right, reason="another form was copied")
    blank, rounded = dict.fromkeys(ANN, "") | {"id": "001"}, {"id": "001", "weight": 70.3, "site": "NORTH"}
    for again in (ANN, ANN | right, {"id": "001"}, blank, rounded):
        assert not to_ask(ward.review(again))


@pytest.mark.parametrize("id", ["n/a", "Unknown", "?", "NULL"])
def test_an_id_that_says_there_is_none_is_a_doubt(ward, id):
    assert [each.kind for each in ward.review(ANN | {"id": id}).doubts] == ["id"]


def test_a_first_value_that_would_make_categories_is_questioned(tmp_path):
    enrolment = started(tmp_path, covariates="sbp", strata=None, size=20)
    for value, stops in {"unknown": True, "165/95": True, "?": True, "pending": False}.items():
        review = enrolment.review({"id": 1, "sbp": value})
        assert bool(review.doubts) == stops and "categories" in to_ask(review)[0].message


@pytest.mark.parametrize(
    ("same", "pairs"),
    [
        (True, "CG|City General;C.G.H.|City General;City Gen|City General;RIE|Royal Infirmary of Edinburgh"),
        (
            True,
            "North|North Hospital;St Marys|St Mary's Hospital;Ward 3|Ward 3 East;W3|Ward 3;North|Northern",
        ),
        (True, "Y|yes;N|NO;true|yes;O|oui;L|low"),
        (False, "A|AB;I|II;i|ii;II|IIa;Stage I|Stage III;T1|T1a;1|1.5;Site 1|Site 12;Clinic|Clinic 2;A+|A-"),
        (False, "yes|no;male|female;smoker|non-smoker;North Hospital|South Hospital;CG|City Hospital"),
    ],
)
def test_labels_that_may_be_one(same, pairs):
    for pair in pairs.split(";"):
        first, second = pair.split("|")
        assert alike(first, second) == alike(second, first) == same, pair
        assert not same or set(variants(first)) & set(variants(second)), pair


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"weight": None}, "Nobody in this wave has a value for 'weight'"),
        ({name: [ANN[name], None] for name in list(ANN)[1:-1]}, "no values for '003'"),
        ({"id": ["002", "to follow"]}, "but not 'to follow'"),
        ({"site": "South"}, "new to this trial: 'South'"),
    ],
)
def test_what_is_unusual_is_asked_in_a_terminal_and_noted_in_a_script(
    ward, tmp_path, monkeypatch, change, said
):
    pd.DataFrame(ANN | {"id": ["002", "003"]} | change).to_csv(wave := tmp_path / "wave.csv", index=False)
    monkeypatch.setattr(commands, "can_ask", lambda: True)
    monkeypatch.setattr("sys.stdin", io.StringIO("n\n"))
    declined = run(f"enrol {tmp_path / 't'} {wave}")
    assert declined.status == 2 and said in " ".join(declined.err.split()) and len(ward) == 1
    with pytest.warns(RerandomWarning, match=said):
        ward.assign(wave)
    assert len(ward) == 3 and not to_ask(ward.review(wave))


@pytest.mark.parametrize(("first", "reading"), [("25/03/2031", {}), ("01/04/2031", {"date_order": "dmy"})])
def test_the_order_of_dates_is_remembered_until_it_is_contradicted(tmp_path, first, reading):
    enrolment = started(tmp_path, covariates=["seen", "ill"], strata=None, size=20)
    enrolment.assign({"id": 1, "seen": first, "ill": first}, **reading)
    with pytest.warns(RerandomWarning, match="read day first"):
        enrolment.assign({"id": 2, "seen": "03/04/2031", "ill": ""})
    assert enrolment.allocation.to_frame(covariates=True)["seen"][1] == pd.Timestamp("2031-04-03")
    with pytest.raises(InputError, match="date_order"):
        enrolment.assign({"id": 3, "seen": "03/04/2031", "ill": "03/25/2031"})
    enrolment.assign({"id": 3, "seen": "03/25/2031", "ill": ""})
    with pytest.raises(InputError, match="date_order"):
        enrolment.assign({"id": 4, "seen": "03/04/2031", "ill": ""})
