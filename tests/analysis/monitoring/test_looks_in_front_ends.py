"""A look from the command line and from the page."""

import io

import pytest

from rerandom import Enrolment
from rerandom.web.server import create_app
from rerandom.web.workspace import Workspace
from tests.analysis.monitoring.test_looks import NOISE, PEOPLE, enrolled, written
from tutorials.refresh import run

pytestmark = [
    pytest.mark.filterwarnings("ignore::rerandom.RerandomWarning"),
    pytest.mark.usefixtures("blank_plots"),
]


def test_the_command_writes_both_reports_outside_the_trial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trial = enrolled(tmp_path)
    NOISE[:40].to_csv("so-far.csv", index=False)
    assert run("interim trial so-far.csv --out trial/reports").status == 2
    assert run("interim trial so-far.csv --adverse-events rash --name-arms").status == 0
    assert "With the event" in (tmp_path / "monitoring/closed.html").read_text("utf-8")
    assert "Statistic" not in (tmp_path / "monitoring/open.html").read_text("utf-8")
    trial.interim(NOISE[:40])  # the same data, though not from a file
    assert (trial.log()["action"] == "look").sum() == 1


def test_the_page_shows_only_the_open_report(tmp_path):
    enrolled(tmp_path)
    client = create_app(space := Workspace(tmp_path)).test_client()
    assert "Take an interim look" in client.get("/trial?trial=trial", follow_redirects=True).text
    file = (io.BytesIO(NOISE[:40].to_csv(index=False).encode()), "so-far.csv")
    job = client.post("/interim?trial=trial", data={"file": file, "adverse_events": "rash"}).location

    space.jobs.known[job.rpartition("/")[2]].future.result()
    shown = client.get(job, follow_redirects=True).text
    assert "Completeness of the data" in shown
    assert "boundary" not in shown
    assert "Alpha spent" in client.get("/file?name=trial-monitoring/closed.html").text


def test_a_look_at_a_trial_with_kits_is_a_disclosure(tmp_path):
    trial = Enrolment.start(
        tmp_path / "trial", protocol=written(tmp_path, "covariates", 'blinding = "kits"\ncovariates')
    )
    for site in ("North", "South"):
        trial.supply(site, count=80)
    trial.assign(PEOPLE[:40])
    for _ in range(2):
        trial.interim(NOISE[:40])
    assert trial.log()["action"].tolist()[-3:] == ["assign", "look", "disclose"]


def test_a_refused_package_does_not_cost_the_other_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    enrolled(tmp_path).interim(NOISE[:60], final=True)
    NOISE[:60].to_csv("all.csv", index=False)
    assert run("analyze trial all.csv --export x.zip --export x.tex").status == 2
    assert (tmp_path / "x.tex").exists() and not (tmp_path / "x.zip").exists()
    assert list((tmp_path / "trial/analysis").glob("*.html"))
