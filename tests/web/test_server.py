"""What the server refuses, and what it does once however often it is asked. No browser is needed."""

import html
import http.client
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple
from unittest import mock
from urllib.parse import urlencode, urlsplit

import pytest
import typer.main

from rerandom import Enrolment, Experiment, load
from rerandom.cli import app
from rerandom.errors import arg
from rerandom.record import folder
from rerandom.runtime.flags import flag_of
from rerandom.web import fields, wording
from rerandom.web.workspace import MOST_UPLOAD_BYTES
from tests.simulated import normal_table
from tutorials.refresh import run

pytestmark = pytest.mark.usefixtures("short_lists", "blank_plots")


class Reply(NamedTuple):
    status: int
    text: str
    path: str  # after any redirects
    headers: dict


def send(address, path="", form=None, *, body=None, **headers):
    """As the page's own browser would, following redirects and waiting for a job."""
    server = urlsplit(address)
    path = path if path.startswith("/") else server.path + path
    if form is not None:
        body, headers = (
            urlencode(form, doseq=True),
            {"Content_Type": "application/x-www-form-urlencoded", **headers},
        )
    if body is not None:
        headers = {"Origin": f"http://{server.netloc}", **headers}
    given = {name.replace("_", "-"): value for name, value in headers.items() if value is not None}
    connection = http.client.HTTPConnection(server.hostname, server.port, timeout=120)
    connection.request("GET" if body is None else "POST", path, body, given)
    with connection.getresponse() as response:
        text = response.read().decode("utf-8", "replace")
    if "Location" in response.headers or "<progress" in text:
        return send(address, response.headers.get("Location", path))
    return Reply(response.status, html.unescape(text), path, dict(response.headers))


def upload(address, path, name, content):
    part = (
        f'--b\r\nContent-Disposition: form-data; name="file"; filename="{name}"\r\n\r\n{content}\r\n--b--\r\n'
    )
    return send(address, path, body=part.encode(), Content_Type="multipart/form-data; boundary=b")


def at_once(request):
    with ThreadPoolExecutor(4) as pool:
        return list(pool.map(request, range(4)))


def put_design(seed):
    design = Experiment(normal_table(20, 2), id="id").design(seed=seed, size=20, method="complete")
    folder.write_design("trial", design._plan, replace=True)
    return design


@pytest.fixture
def designed(address):
    return put_design(seed=1)


def test_every_request_needs_the_token_and_our_own_host_and_origin(address):
    server = urlsplit(address)
    assert server.hostname == "127.0.0.1"
    home = send(address)
    assert home.status == 200
    assert "default-src 'none'" in home.headers["Content-Security-Policy"]
    assert send(address, Host=f"localhost:{server.port}").status == 200
    refused = [
        *(send(address, path) for path in ("/", "/static/app.js", server.path[:-2] + "/", "/%E9/")),
        *(send(address, Host=host) for host in (f"other.example:{server.port}", "127.0.0.1:1")),
        *(
            send(address, "new", {"example": ""}, Origin=each)
            for each in (None, "null", "http://other.example")
        ),
        send(address, Origin="http://other.example"),
    ]
    assert [each.status for each in refused] == [403] * len(refused)
    assert list(Path().iterdir()) == []


def test_nothing_outside_the_folder_is_read_or_written(address, designed, tmp_path):
    (tmp_path / "outside.csv").write_text("private")
    for name in ("../outside.csv", tmp_path / "outside.csv"):
        assert send(address, f"file?name={name}").status == 403
    assert send(address, "trial?trial=..").status == 403
    page = upload(address, "new", "../../escaped.csv", normal_table(8, 1).to_csv(index=False))
    assert Path("uploads/escaped.csv").exists()
    form = {"trial": "../elsewhere", "build": "", "arm": ["a", "b"], "share": [1, 1], "role:id": "id"}
    form["role:x0"] = "covariates"
    assert "cannot name the trial's folder" in send(address, page.path, form).text
    assert "is in use" in send(address, page.path, form | {"trial": "trial"}).text
    assert sorted(each.name for each in tmp_path.iterdir()) == ["outside.csv", "work"]
    assert load("trial").checksum == designed.checksum


@pytest.mark.skipif(sys.platform == "win32", reason="needs symbolic links")
def test_a_link_does_not_lead_outside(address, designed, tmp_path):
    (tmp_path / "outside").mkdir()
    for link in ("uploads", "trial/analysis"):
        Path(link).symlink_to(tmp_path / "outside")
    assert send(address, "new", {"example": ""}).status == 403
    assert send(address, "trial?trial=trial").status == 403
    assert list((tmp_path / "outside").iterdir()) == []


def test_factors_at_two_levels_are_designed(address):
    table = normal_table(24, 1, village=[each // 4 for each in range(24)])
    page = upload(address, "new", "homes.csv", table.to_csv(index=False))
    form = {"trial": "two", "arm": ["control", "treatment"], "share": [1, 1], "list_size": 40}
    form |= {"role:id": "id", "role:x0": "covariates", "role:village": "cluster", "factors": "market, grant"}
    assert "which is no factor" in send(address, page.path, form | {"within": "loan"}).text
    assert 'value="grant"' in send(address, page.path, form | {"within": "grant"}).text
    send(address, page.path, form | {"within": "grant", "build": ""})
    assert "market to 6 whole clusters" in str(load("two"))


def test_a_stepped_wedge_is_designed_and_analysed_by_duration(address):
    page = upload(address, "new", "clinics.csv", normal_table(4, 1).to_csv(index=False))
    form = {
        "trial": "wedge",
        "arm": ["usual", "new"],
        "share": [1, 1],
        "role:id": "id",
        "role:x0": "covariates",
    }
    assert (
        "AB=A/B,BA=B/A</span>"
        in send(
            address, page.path, form | {"arm": ["control", "treatment"], "schedule": "AB=A/B, BA=B/A"}
        ).text
    )
    assert "takes whole numbers" in send(address, page.path, form | {"steps": "two"}).text
    assert 'value="1,3"' in send(address, page.path, form | {"steps": "1, 3"}).text
    send(address, page.path, form | {"steps": 4, "build": ""})
    folder.write_draw("wedge", load("wedge").draw(1)._draw, {})
    ids = load("wedge").to_frame()["id"]
    rows = "".join(
        f"{each},{n},{(place + 2) * n % 7}\n" for place, each in enumerate(ids) for n in range(1, 6)
    )
    page = upload(address, "analysis?trial=wedge", "outcomes.csv", f"id,period,y\n{rows}")
    asked = {"outcome": "y", "time": "period", "by_duration": "on", "analyse": ""}
    assert "average over durations" in send(address, page.path, asked).text


def test_an_upload_is_limited_and_replaces_no_file(address):
    too_large = {"Content_Type": "multipart/form-data; boundary=b", "Content_Length": MOST_UPLOAD_BYTES + 1}
    assert send(address, "new", body=b"", **too_large).status == 413
    for content in ("id\n1", "id\n2", "id\n1"):
        upload(address, "new", "größe.csv", content)
    assert {each.name: each.read_text() for each in Path("uploads").iterdir()} == {
        "größe.csv": "id\n1",
        "größe-2.csv": "id\n2",
    }


def test_only_the_design_that_was_seen_is_drawn_and_only_once(address, designed):
    form = {"checksum": designed.checksum, "final": ""}
    assert "Tick the box" in send(address, "draw?trial=trial", {"checksum": designed.checksum}).text
    put_design(seed=2)
    assert "Nothing was drawn" in send(address, "draw?trial=trial", form).text
    form["checksum"] = load("trial").checksum
    pages = at_once(lambda seed: send(address, "draw?trial=trial", form | {"seed": seed}).text)
    assert all(f"by the seed {load('trial').seed}" in page for page in pages)
    assert sum("that draw stands" in page for page in pages) == 3


def test_an_interrupted_draw_is_completed_and_a_moved_key_is_not_made_anew(address, designed):
    folder.write_draw("trial", designed.draw(1)._draw, {})
    listed = Path("trial/allocation.csv").rename("first.csv")
    assert "Write the list of the recorded draw" in send(address, "trial?trial=trial").text
    send(address, "draw?trial=trial", {"final": ""})
    assert Path("trial/allocation.csv").read_bytes() == listed.read_bytes()
    send(address, "export?trial=trial", {"export": "list.csv", "blinded": ""})
    Path("trial-key.csv").unlink()
    for path, form in (("export", {"export": "list.xlsx", "blinded": ""}), ("continue", {"blinded": ""})):
        assert "Put the key back" in send(address, f"{path}?trial=trial", form).text


def test_tabs_at_once_assign_once_and_the_secret_is_not_served(address):
    enrolment = Enrolment.start("trial", id="id", covariates=["age"], size=20)
    tabs = [send(address, "desk?trial=trial", {"value:id": "7", "value:age": 30}).path for _ in range(4)]
    pages = at_once(lambda tab: send(address, f"{tabs[tab]}/assign", {}).text)
    assert [re.search("<strong>(.*)</strong>", page)[1] for page in pages] == enrolment.log().arm[
        1:
    ].tolist() * 4
    assert send(address, "file?name=trial/enrolment.sqlite").status == 404


def test_a_tick_confirms_only_the_doubts_that_were_shown(address):
    enrolment = Enrolment.start("trial", id="id", covariates=["age"], size=20)
    review = upload(address, "desk?trial=trial", "wave.csv", "id,age,colour\n7,30,red")
    tick = re.search(r'name="confirm" value="(\w+)"', review.text)[1]
    enrolment.assign({"id": "007", "age": 30})  # so that 7 now looks like a second entry of one person
    assert "'007' is enrolled already" in send(address, f"{review.path}/assign", {"confirm": tick}).text
    assert len(enrolment) == 1


def test_a_message_names_the_pages_own_fields():
    message = f"Give {arg('missing', 'no')}, or {arg('categorical', 'bmi')}. {arg('list_size')} must be even."
    assert wording.for_the_page(message) == (
        "Give “no” under “Entries that mean missing”, or “bmi” as “Covariate, as categories”. "
        "“Number of allocations” must be even."
    )


def test_the_command_prints_the_address_and_ends_with_ctrl_c():
    ctrl_c = mock.patch("socketserver.BaseServer.serve_forever", side_effect=KeyboardInterrupt)
    with ctrl_c, mock.patch("webbrowser.open") as opened:
        result = run("app --no-browser")
    assert (result.status, opened.called) == (0, False)
    assert re.search(r"http://127\.0\.0\.1:\d+/[\w-]{32}/\n", result.out)


def test_a_drawn_trial_is_continued_blind_and_analysed(address, designed):
    folder.write_draw("trial", designed.draw(1)._draw, {})
    assert "Enrolment desk" in send(address, "continue?trial=trial", {"blinded": ""}).text
    review = send(address, "desk?trial=trial", {"value:id": "late-99", "value:x0": 0.1, "value:x1": 0.2})
    assert re.search("has the code <strong>[AB]<", send(address, f"{review.path}/assign", {}).text)
    outcomes = Enrolment("trial").allocation.to_frame()[["id"]].assign(score=range(21))
    choice = upload(address, "analysis?trial=trial", "o.csv", outcomes.to_csv(index=False))
    assert "No outcome is ticked" in send(address, choice.path, {"analyse": ""}).text
    assert "among 21" in send(address, choice.path, {"analyse": "", "outcome": "score"}).text


def test_no_design_is_built_on_a_column_that_was_shown_as_unused(address):
    table = normal_table(20, 2).astype(object)
    table.loc[0, "x1"] = "refused"
    page = upload(address, "new", "t.csv", table.to_csv(index=False))
    form = {"trial": "trial", "arm": ["a", "b"], "share": [1, 1], "build": "", "missing": "refused"}
    form |= {"role:id": "id", "role:x0": "covariates", "role:x1": ""}
    assert "the role of 'x1' has changed" in send(address, page.path, form).text
    assert not Path("trial").exists()


@pytest.mark.parametrize(
    ("name", "offered"),
    [
        ("design", (*fields.READING, *fields.DESIGN)),
        ("start", fields.ENROLMENT),
        ("analyze", fields.ANALYSIS),
    ],
)
def test_every_field_is_a_flag_of_its_command(name, offered):
    flags = {flag for each in typer.main.get_command(app).commands[name].params for flag in each.opts}
    assert {flag_of(each.name) for each in offered} - flags == set()
