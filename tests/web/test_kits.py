"""A double-blind trial on the page and on the command line."""

import io
import re
from pathlib import Path

import pandas as pd
import pytest

from rerandom import Enrolment
from rerandom.web.server import create_app
from rerandom.web.workspace import Workspace
from tests.enrolment.test_kits import begun, filling, person
from tutorials.refresh import run


def test_no_screen_names_an_arm_but_those_that_log_it(tmp_path):
    enrolment, client = begun(tmp_path), create_app(Workspace(tmp_path)).test_client()
    supply = {"site": "North", "count": "20", "supplier": "pharmacy"}
    assert "Enough" in client.post("/kits/supply?trial=trial", data=supply, follow_redirects=True).text
    kit = enrolment.assign(person(1))["kit"][0]
    for _ in range(2):
        client.post("/kits/replace?trial=trial&id=P01", data={"kit": kit, "lost": "dropped"})
    assert enrolment.stock()["left"][0] == 18
    listed = client.post("/kits/packing-list?trial=trial", data={"packer": "packer"}).text
    arm = re.search(rf"{kit},(\w+)", listed)[1]
    form = {"emergency": "overdose", "unblinder": " "}
    assert arm not in client.post("/unblind?trial=trial&id=P01", data=form).text
    assert arm in client.post("/unblind?trial=trial&id=P01", data=form | {"unblinder": "doctor"}).text
    assert enrolment.log()["operator"].tolist()[-2:] == ["packer", "doctor"]
    for screen in ("desk", "kits", "log", "log.csv", "person", "trial"):
        page = client.get(f"/{screen}?trial=trial&id=P01", follow_redirects=True)
        assert page.status_code == 200 and not re.search("placebo|verum", page.text)


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    enrolment = begun(tmp_path)
    packed = pd.read_csv(io.StringIO(run("kits trial --site North --count 20").out), dtype=str)
    assert dict(packed.to_numpy()) == filling(enrolment)
    heading, row = run("enrol trial --set patient=P01 --set site=North").out.split()
    new = run("kits trial --replace P01 --reason broken").out.strip()
    arm = run("unblind trial P01 --reason overdose").out.strip()
    assert heading == "patient,kit" and filling(enrolment)[row[4:]] == filling(enrolment)[new] == arm
    assert "North,20,18," in run("kits trial").out


@pytest.mark.slow
def test_the_desk_gives_a_slip_and_unblinds(user):
    begun(Path.cwd()).supply("North", count=20)
    user.go_home()
    user.press("trial")
    user.fill("patient", "P01")
    user.fill("site", "North")
    user.press("Review")
    user.press("Assign")
    slip = Enrolment("trial").slip("P01")
    assert all(each in user.text() for each in (slip.kit, "BP", "North", slip.time[11:16], slip.operator))
    user.press("See the log")
    user.press("P01")
    user.fill("Name of the person who will see the arm", "the doctor on call")
    user.fill("Reason for unblinding", "overdose")
    user.press("Reveal the arm")
    assert user.text(".arm strong") == filling(Enrolment("trial"))[slip.kit]
