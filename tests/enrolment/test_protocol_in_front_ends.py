"""The protocol on the command line and on the page, and the text that it gives for SPIRIT."""

import html
import io
import re
import tomllib

import pytest

import rerandom
from rerandom import Enrolment, Experiment
from rerandom.model.protocol import Protocol
from rerandom.web.server import create_app
from rerandom.web.workspace import Workspace
from tests.enrolment.protocols import ANN, PROTOCOL, drawn, enrolled, outcomes, patients, written
from tutorials.refresh import run

pytestmark = pytest.mark.filterwarnings("ignore::rerandom.RerandomWarning")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def page(tmp_path):
    client = create_app(Workspace(tmp_path)).test_client()

    def visit(address, **form):
        response = client.open(address, method="POST" if form else "GET", data=form, follow_redirects=True)
        if response.request.path.startswith("/start/"):  # its review
            response = client.post(response.request.path, follow_redirects=True)
        return " ".join(html.unescape(response.text).split())

    return visit


def test_the_commands_follow_a_protocol(tmp_path):
    written(tmp_path, 'title = "BP"', 'method = "minimization"')
    written(tmp_path, 'title = "BP"', 'method = "minimization"', "min = 18", "min = 16", name="second.toml")
    patients().to_csv("wave.csv", index=False)
    outcomes().to_csv("outcomes.csv", index=False)
    assert "The protocol has method" in run("start trial --protocol protocol.toml --method sequential").err
    assert "0 of 24" in run("start trial --protocol protocol.toml").out
    run("enrol trial wave.csv")
    young = "enrol trial --confirm " + " ".join(f"--set '{k}={v}'" for k, v in (ANN | {"age": 16}).items())
    assert run(young).status == 2
    assert "fields.age.min was 18, and is 16" in run("amend trial second.toml --reason adolescents").out
    assert [
        run(line).status for line in (young, "screen trial S1 --reason declined", "close trial --reason done")
    ] == [0] * 3
    analyze = "analyze trial outcomes.csv --no-report --format csv --planned safety"
    assert run(analyze).out.endswith(",planned\n")
    assert run(f"{analyze} --estimator lin").out.endswith(",not planned\n")


def test_the_summary_shows_recruitment_by_site(tmp_path):
    path = written(tmp_path, 'title = "BP"', 'site_targets = { "City General" = 12 }')
    enrolment = Enrolment.start("trial", protocol=path)
    for id in "123":
        enrolment.assign(ANN | {"patient": id})
    assert re.search(
        r"3 of 24 \(12%\)\s+By site\s+City General: 3 of 12 \(25%\)\s+Royal Infirmary: 0\n", str(enrolment)
    )
    enrolment.correct("1", {"site": "royal infirmary"}, reason="entered wrongly")
    enrolment.screen("S1", reason="declined")
    assert re.search(
        r"2 of 12 \(16%\)\s+Royal Infirmary: 1\s+Screened out\s+1 \(declined: 1\)", str(enrolment)
    )


def test_a_first_wave_is_continued_by_the_protocols_rule(tmp_path):
    written(tmp_path, 'title = "BP"', 'method = "permuted-blocks"\nblock_size = 6')
    patients().to_csv("wave.csv", index=False)
    assert run("assign wave.csv --protocol protocol.toml --yes").status == 0
    Enrolment("trial").assign(ANN)
    assert "permuted-blocks, block size 6" in str(Enrolment("trial"))


@pytest.mark.parametrize(
    ("method", "secrets"),
    [
        ('method = "permuted-blocks"\nblock_size = 6', ["block", ">6<"]),
        ('method = "minimization"\nmax_chance = 0.85', ["minimization", "0.85", "sbp"]),
    ],
)
def test_only_the_restricted_document_helps_prediction(tmp_path, method, secrets):
    enrolment = Enrolment.start("trial", protocol=written(tmp_path, 'title = "BP"', method))
    public, restricted = (
        path.read_text("utf-8").partition("<body>")[2] for path in enrolment.spirit("text.html")
    )
    assert [each for each in secrets if each in public or each not in restricted] == []
    for said in ("item 19", "The sample size is 24", "stratified by site", "ratio 1:1", enrolment.head):
        assert said in public


def test_the_text_has_the_calculation_of_the_sample_size(tmp_path):
    path = written(tmp_path, "[fields]", "[power]\neffect = 5\nsd = 10\ntarget = 0.9\n[fields]")
    enrolment = Enrolment.start("trial", protocol=path)
    text = enrolment.spirit("text.html")[0].read_text("utf-8")
    assert "172" in text.partition("item 19")[2].partition("<mark>")[0] and "is less than" in text
    path.write_text(path.read_text().replace("= 24", "= 172"))
    enrolment.amend(path, reason="too small")
    assert "is less than" not in enrolment.spirit("text.html")[0].read_text("utf-8")


def test_a_design_gives_the_text_before_its_draw(tmp_path):
    design = Experiment(patients(), protocol=written(tmp_path)).design(seed=1, method="complete")
    design.save("design.rerandom")
    assert run("spirit design.rerandom").status == 0
    assert design.checksum in (tmp_path / "spirit.html").read_text("utf-8")


def test_the_form_writes_the_same_protocol(tmp_path, page):
    rows = [
        ("site", "strata", "City General, Royal Infirmary", "", ""),
        ("age", "covariates", "18 to 90", "", ""),
        ("sex", "categorical", "1, 2", "", ""),
        ("sbp", "covariates", "from 140 to 220", "mmHg", "yes"),
        ("consent", "eligibility", "", "", ""),
    ]
    form = dict(
        zip(
            ("column", "kind", "allowed", "unit", "optional"), map(list, zip(*rows, strict=True)), strict=True
        )
    )
    form |= {"trial": "ward", "id": "patient", "arm": ["placebo", "drug"], "share": ["1", "1"]}
    desk = page(
        "/start",
        **form,
        **{"plan:title": 'The "BP" trial', "plan:sample_size": "24", "plan:outcome": "week12"},
    )
    assert "rerandom start ward --protocol uploads/ward-protocol.toml" in re.sub("<.*?>", "", desk)
    assert "sbp (mmHg)" in desk and '<option value="Royal Infirmary"' in desk and "0 of 24" in desk
    made, typed = Protocol(Enrolment("ward").protocol), Protocol(enrolled(tmp_path, 0).protocol)
    assert made.fields == typed.fields and made.analyses["primary"] == typed.analyses["primary"]
    assert made.title == 'The "BP" trial'
    assert "18 to 90" in page("/start", **form | {"trial": "other", "allowed": ["", "18-90"]})
    assert not (tmp_path / "other").exists()


def test_the_page_starts_from_a_file(page):
    page("/start", trial="ward", file=(io.BytesIO(PROTOCOL.encode()), "bp.toml"))
    assert Enrolment("ward").protocol == PROTOCOL


@pytest.mark.parametrize("begun", [enrolled, drawn])
def test_the_page_amends_screens_and_closes(tmp_path, page, begun):
    enrolment, address = begun(tmp_path), "/protocol?trial=trial"
    larger = {"was": PROTOCOL, "text": PROTOCOL.replace("= 24", "= 30"), "reason": "drop-outs"}
    assert "'arms' would change" in page(address, **larger | {"text": PROTOCOL.replace("drug", "verum")})
    assert "sample_size was 24, and is 30" in page(address, **larger)
    assert "has changed since" in page(address, **larger | {"text": PROTOCOL})
    page(address, screened="S1", left_out="declined")
    assert "Download the restricted details" in page(address, spirit="")
    page(address, closing="complete")
    assert "Enrolment was closed on" in page(address.replace("protocol", "desk"))
    assert enrolment.log()["action"].tolist()[-3:] == ["amend", "screen", "close"]
    assert tomllib.loads(enrolment.protocol)["sample_size"] == 30
    assert enrolment.log()["hash"].iloc[-1] == enrolment.head
    assert enrolment.head in str(rerandom.record.verification.verify(tmp_path / "trial", None, {}))
