"""The desk starts nothing unseen, keeps its key, and speaks to someone who has no file."""

import html
import re
import shlex
import shutil
from pathlib import Path

import pytest

from rerandom import Enrolment
from rerandom.runtime.flags import command_line
from rerandom.web.server import create_app
from rerandom.web.wording import command
from rerandom.web.workspace import Workspace
from tests.enrolment.trials import drawn, people
from tutorials.refresh import run


@pytest.fixture
def client(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return create_app(Workspace(tmp_path)).test_client()


def words(response):
    return " ".join(html.unescape(re.sub("<.*?>", " ", response.text.partition("<main>")[2])).split())


def entered(client, **values):
    form = {f"value:{name}": value for name, value in values.items()}
    return client.post("/desk?trial=t", data=form, follow_redirects=True)


def test_the_form_leads_to_a_review_and_only_that_starts_a_trial(client):
    form = {"trial": "t", "id": "id", "arm": ["a", "b"], "share": ["1", "2"]}
    review = client.post("/start", data=form, follow_redirects=True)
    assert "Covariates none" in words(review) and "a: 1, b: 2" in words(review) and not Path("t").exists()
    client.post(review.request.path)
    assert len(Enrolment("t")) == 0


def test_a_closed_desk_asks_for_outcomes_and_no_arrivals(client):
    enrolment = Enrolment.start("t", id="id", covariates=["age"], list_size=20)
    enrolment.assign({"id": "a1", "age": 50})
    assert "Review the wave" in words(client.get("/desk?trial=t"))
    enrolment.close(reason="complete")
    page = words(client.get("/desk?trial=t"))
    assert "Read the outcomes" in page and "Review" not in page


def test_the_key_of_a_blinded_desk_is_not_served(client):
    drawn(Path("t"), people(12))
    assert (
        "Download the key" in client.post("/export?trial=t", data={"export": "list.csv", "blinded": ""}).text
    )
    assert client.get("/file?name=t-key.csv").status_code == 200
    client.post("/continue?trial=t", data={"blinded": ""})
    shutil.copy("t-key.csv", "copy.csv")
    assert [client.get(f"/file?name={name}").status_code for name in ("t-key.csv", "copy.csv")] == [403, 403]


@pytest.mark.parametrize(
    "wrong",
    [{"id": " "}, {"ward": ""}, *({"age": age} for age in ("old", "1,234", "1e999", "1e99"))]
    + [{"seen": day} for day in ("soon", "03/04/2031", "31/31/2031")],
)
def test_errors_speak_of_no_file_or_row(client, wrong):
    usual = {"id": "1", "ward": "w", "age": "50", "seen": "2031-01-09"}
    Enrolment.start("t", id="id", covariates=["age", "seen"], cluster="ward", size=20).assign(usual)
    page = words(entered(client, **usual | {"id": "2"} | wrong))
    assert "Change the values" in page and " Assign " not in page
    assert not re.findall(r"\b(?:files?|rows?|tables?|cells?|sheets?)\b", page)


def test_a_shown_command_runs(client):
    Enrolment.start("t", id="id", covariates="age", categorical="age", size=20).assign(
        {"id": "-x7", "age": "a"}
    )
    line = command("correct", "t", "-x7", set={"age": ">65"}, reason="R&D's $5", confirm=True)
    assert shlex.split(line)[-3:] == ["--", "t", "-x7"]
    assert run(line.removeprefix("rerandom ")).status == 0
    assert Enrolment("t").log().loc[2, ["values", "reason"]].tolist() == ['{"age": ">65"}', "R&D's $5"]


def test_commands_are_quoted_for_windows():
    line = command_line(["correct", "t", "-x7"], ["--set", "age=>65", "--reason", "R&D"], windows=True)
    assert line == 'rerandom correct --set "age=>65" --reason "R&D" -- t -x7'
    assert command_line(["log", "Jo's $5"], windows=True) == "rerandom log 'Jo''s $5' # in PowerShell 7"
