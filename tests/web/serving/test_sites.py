"""The API, and what one site and the coordinator can learn, in open, coded and double-blind trials."""

import json
import re

import pandas as pd
import pytest

from rerandom import Enrolment, InputError, RerandomWarning
from rerandom.enrolment.site_desk import SiteDesk
from tests.enrolment.trials import drawn, people
from tests.web.serving.trials import ARMS, Unit, with_kits


def begun(folder, **options):
    options = {"id": "patient", "covariates": ["age", "ward"], "strata": "site"} | options
    return Enrolment.start(folder, arms=ARMS, categorical="ward", list_size=100, seed="s" * 20, **options)


def test_the_api_answers_with_each_status(tmp_path):
    trial = with_kits(tmp_path)
    unit = Unit(tmp_path / "trial")
    north = unit.program("North")
    first, again = north(patient="017", age=50), north(patient="017", age=50, site="north")
    assert (first.status_code, again.status_code) == (201, 200)
    assert first.json == again.json == {"id": "017", "kit": trial.slip("017").kit}
    assert "Already assigned" in json.loads(again.headers["Notices"])[0]
    doubted = north(patient="17", age=60)
    assert doubted.status_code == north("?confirm=true", patient="17", age=60).status_code == 409
    assert "'017' is enrolled" in doubted.json["doubts"][0]
    assert north(f"?confirm={doubted.json['confirm']}", patient="17", age=60).status_code == 201
    for site in ({"site": "South"}, {" SITE": "South"}, {"site": "North", "Site": "South"}):
        assert north(patient="3", age=50, **site).status_code == 403
    for body in (
        {},
        {"age": 9},
        {"age": [50]},
        {"age": "old"},
        {"age": 10**400},
        {"age": 50, "patient": None},
    ):
        assert north(**{"patient": "3", **body}).status_code == 422, body
    assert north(patient="\ud800", age=50).status_code == 422
    assert len(trial) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"strata": None, "covariates": ["age", "ward", "site"]},
        {"id": ["site", "patient"]},
        {"cluster": "team"},
    ],
    ids=["stratum", "covariate", "part of the id", "clusters"],
)
def test_a_site_is_told_the_same_whoever_is_enrolled_elsewhere(options, tmp_path):
    """But for its own arms, and for an id or a cluster that is taken."""
    told, team = [], lambda name: {"team": name} if "cluster" in options else {}
    south = pd.DataFrame({"patient": [f"P{n:03}" for n in range(12)], "age": range(40, 52)})
    for name in ("alone", "beside"):
        trial = begun(tmp_path / name / "trial", **options)
        trial.assign(
            {"patient": "N1", "age": 45, "ward": "Ash", "site": "North", **team("Own")}, confirm=True
        )
        if name == "beside":
            trial.assign(south.assign(ward="Hawthorn", site="Norths", **team("Meadow")), confirm=True)
        unit = Unit(tmp_path / name / "trial")
        ann, program = unit.person("investigator", "North"), unit.program("North")
        person = {"patient": "7", "age": 600, "ward": "Hawthorne", **team("Meadows")}
        answers = [ann.get(path) for path in ("/enrol", "/people", "/person?id=P007", "/person?id=7")]
        answers += [ann.enter("/review", **person), ann.enter("/review", **person | {"patient": "x"})]
        answers += [
            ann.post(path, id="P007", why="a", reason="a", kit="1") for path in ("/unblind", "/replace")
        ]
        answers.append(program(**person, extra=1))
        told.append([(each.status_code, re.sub(r'"csrf" value=".*?"', "", each.text)) for each in answers])
    assert told[0] == told[1]
    person = {"patient": "P007", "age": 47, "ward": "Ash", **team("Own")}
    if "id" in options:
        assert program(**{"site,patient": "Norths / P007"}).status_code == 422
        assert program(**person).json["id"] == "North / P007"
        return
    taken = [program(**person), ann.enter("/review", **person), ann.enter("/assign", **person)]
    taken += [program(**person | {"patient": "N2", **team("meadow")})] if team("") else []
    for answer in taken:
        assert answer.status_code == 422 and "cannot be used at this site" in answer.text
        assert not re.search("Norths|Hawthorn|placebo|verum", answer.text)


def test_a_participant_who_is_moved_goes_with_their_site(tmp_path):
    trial = with_kits(tmp_path)
    unit = Unit(tmp_path / "trial")
    north, south = (unit.person("recruiter", site, site) for site in ("North", "South"))
    north.enter("/assign", patient="P17", age="50")
    trial.correct("P17", {"site": "South"}, reason="moved")
    assert [each.get("/person?id=P17").status_code for each in (north, south)] == [404, 200]
    assert ["P17" in each.get("/people").text for each in (north, south)] == [False, True]


def test_a_sites_pharmacist_sees_and_supplies_that_site_alone(tmp_path):
    trial = with_kits(tmp_path)
    pharmacist = Unit(tmp_path / "trial").person("pharmacist", "North")
    pharmacist.post("/supply", site="South", count="4")
    assert pharmacist.post("/supply", count="4000").status_code == 422
    assert list(trial.stock()["supplied"]) == [24, 20]
    for answer in (pharmacist.get("/stock"), pharmacist.post("/packing-list", site="South", download="")):
        assert "North" in answer.text and "South" not in answer.text


@pytest.mark.parametrize("coded", [False, True])
def test_open_and_coded_trials_are_served_and_the_coordinator_sees_no_arm(coded, tmp_path):
    trial = begun(tmp_path / "trial", strata=None, key=tmp_path / "key.csv" if coded else None)
    unit = Unit(tmp_path / "trial")
    with pytest.raises(InputError, match="no column of sites"):
        unit.program("North")
    ann, program = unit.person("investigator"), unit.program()
    arm = program(patient="1", age=50, ward="Ash").json["arm"]
    assert arm == trial.slip("1").arm and (arm in ARMS) != coded
    assert f"<strong>{arm}</strong>" in ann.get("/person?id=1").text
    assert ann.post("/unblind", id="1", why="rash").status_code == (200 if coded else 422)
    coordinator = unit.person("coordinator")
    for path in ("/log", "/log?download=1"):
        assert "Ash" in (text := coordinator.get(path).text)
        assert not re.search(rf"placebo|verum|[>,]{arm}[<,]", text)
    assert "no kits" in unit.person("pharmacist").get("/stock").text
    practice = Unit(tmp_path / "trial", practice=True).program(role="investigator")
    assert practice(patient="1", age=50, ward="Ash").json["arm"].startswith("Practice") == coded


def test_a_replacement_is_confirmed_and_a_restore_says_that_it_has_no_accounts(tmp_path):
    trial = with_kits(tmp_path)
    unit = Unit(tmp_path / "trial")
    kit = unit.program("North")(patient="017", age=50).json["kit"]
    ann = unit.person("recruiter", "North")
    assert f"Kit {kit} has been replaced" in ann.post("/replace", id="017", reason="lost", kit=kit).text
    trial.backup(tmp_path / "copy.sqlite")
    with pytest.warns(RerandomWarning) as notices:
        Enrolment.restore(tmp_path / "copy.sqlite", tmp_path / "new")
    assert "A backup has no accounts" in str(notices[0].message)


def test_a_site_that_was_drawn_as_a_cluster_can_go_on_enrolling(tmp_path):
    table = people(24).assign(site=[f"S{n % 8}" for n in range(24)])
    drawn(
        tmp_path,
        table,
        design={"method": "complete", "effort": None},
        covariates="x0",
        strata=None,
        cluster="site",
    )
    enrolment, desk = Enrolment.start(tmp_path, list_size=48), SiteDesk(tmp_path, "S1", "Ann")
    assert [each.id for each in desk.people()] == table["id"][1::8].tolist()
    slip, _ = desk.assign({"id": "new1", "x0": 0}, confirm=True)
    assert (slip.site, slip.arm) == ("S1", enrolment.slip(table["id"][1]).arm)
