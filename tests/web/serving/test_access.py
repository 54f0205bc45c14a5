"""Every role against every route, and how accounts and sign-ins begin and end."""

import time

import pytest

from rerandom import Enrolment, InputError
from rerandom.record.enrolment.seal import checked
from rerandom.web.serving import access, accounts
from rerandom.web.serving.server import create_app, listening
from tests.web.serving.trials import ARMS, PASSWORD, Unit, Visitor, with_kits

SITE, ALL = {"recruiter", "investigator"}, set(accounts.ROLES)
OPEN = {"/sign-in", "/welcome/<link>", "/static/<path:filename>", "/report.css"}
ROUTES = {
    "GET /": ALL,
    "GET /enrol": SITE,
    "POST /enrol": SITE,
    "POST /review": SITE,
    "POST /assign": SITE,
    "GET /people": SITE,
    "GET /person": SITE,
    "POST /replace": SITE,
    "POST /unblind": {"investigator"},
    "GET /stock": {"pharmacist", "coordinator"},
    "POST /supply": {"pharmacist"},
    "POST /packing-list": {"pharmacist"},
    "GET /overview": {"coordinator"},
    "GET /log": {"coordinator"},
    "POST /api/participants": SITE,
    "POST /sign-out": ALL,
}
NAMING_ARMS = {"POST /unblind", "POST /packing-list"}


@pytest.fixture
def trial(tmp_path):
    return with_kits(tmp_path)


@pytest.fixture
def unit(trial, tmp_path):
    return Unit(tmp_path / "trial")


def test_every_route_is_in_the_table_and_one_without_a_rule_is_refused(unit):
    rules = [each for each in unit.app.url_map.iter_rules() if each.rule not in OPEN]
    assert {f"{m} {each.rule}" for each in rules for m in each.methods - {"HEAD", "OPTIONS"}} == set(ROUTES)
    unit.app.add_url_rule("/new", "new", lambda: "secret")
    assert unit.person("coordinator").get("/new").status_code == 403
    assert Visitor(unit.app).get("/new").location == "/sign-in"


@pytest.mark.parametrize("role", [*accounts.ROLES, None])
def test_each_role_reaches_its_own_routes_alone(role, unit, trial, tmp_path):
    [kit] = trial.assign({"patient": "1", "site": "North", "age": 50})["kit"]
    form = {"id": "1", "kit": kit, "reason": "lost", "why": "rash", "site": "North", "count": "2"}
    form |= {"value:patient": "2", "value:age": "60"}
    site = "North" if role in SITE else None
    visitor = unit.person(role, site) if role else Visitor(unit.app)
    program = role and unit.program(site, role)
    with checked(tmp_path / "trial") as record:
        secret = record.secret
    for route, roles in ROUTES.items():
        (method, path), head = route.split(), trial.head
        if path.startswith("/api/"):
            assert visitor.client.post(path, json={"patient": "3", "age": 70}).status_code == 401  # no cookie
            if not role:
                continue
            head, answer = trial.head, program(patient="3", age=70)
        elif method == "GET":
            answer = visitor.get(path, query_string={"id": "1"})
        else:
            assert visitor.client.post(path, data=form).status_code in (303, 400, 403)  # no CSRF token
            assert trial.head == head
            answer = visitor.post(path, **form)
        if role in roles:
            assert answer.status_code in (200, 201, 303), (route, answer.text)
            assert (answer.location == "/sign-in") == (path == "/sign-out")
        else:
            assert (answer.status_code, answer.location) == ((403, None) if role else (303, "/sign-in")), (
                route
            )
            assert trial.head == head
        assert any(arm in answer.text for arm in ARMS) == (role in roles and route in NAMING_ARMS) or (
            route == "GET /overview"
        ), route
        assert secret not in answer.text
    assert visitor.get("/static/../../../trial/enrolment.sqlite").status_code in (303, 404)
    if role in SITE:
        made = trial.log().query("id in ['2', '3']")
        assert list(made["operator"]) == [role, f"{role} program North"]


def test_a_token_opens_no_page(unit):
    token = unit.accounts.add("edc", "investigator", "North", True, "unit")
    assert Visitor(unit.app).get("/people", headers={"Authorization": f"Bearer {token}"}).status_code == 303
    assert Visitor(unit.app).get(f"/welcome/{token}").status_code == 404


def test_a_link_works_once_and_nothing_is_kept_in_the_clear(unit, trial, tmp_path):
    link, ann = unit.accounts.add("Ann Lee", "coordinator", None, False, "unit"), Visitor(unit.app)
    token, path = unit.accounts.add("edc", "recruiter", "north", True, "unit"), f"/welcome/{link}"
    assert ann.sign_in("Ann Lee", "").status_code == 401
    assert ann.post(path, password="short", again="short").status_code == 422
    assert ann.post(path, password=PASSWORD, again="another").status_code == 422
    kept = (tmp_path / "trial/accounts.sqlite").read_bytes()
    assert ann.post(path, password=PASSWORD, again=PASSWORD).status_code == 303 and ann.is_in()
    assert ann.post(path, password=PASSWORD * 2, again=PASSWORD * 2).status_code == 404
    assert Visitor(unit.app).sign_in(" ann lee").status_code == 303
    assert Visitor(unit.app).sign_in(PASSWORD, "Ann Lee").status_code == 401
    kept += b"".join(each.read_bytes() for each in (tmp_path / "trial").iterdir())
    assert not any(each.encode() in kept for each in (link, token, PASSWORD))
    log = trial.log()[3:]
    assert list(zip(log["action"], log["operator"], strict=True)) == [
        ("account", "unit"),
        ("account", "unit"),
        ("failed sign-in", "Ann Lee"),
        ("account", "Ann Lee"),
        ("failed sign-in", "(unknown)"),
    ]


def test_disabling_ends_everything_at_once_and_keeps_the_name(unit):
    ann, program = unit.person("recruiter", "North", "ann"), unit.program("North")
    for account in unit.accounts.listed():
        unit.accounts.disable(account, "unit")
    assert not ann.is_in() and ann.sign_in("ann").status_code == 401
    assert program(patient="1", age=50).status_code == 401
    with pytest.raises(InputError, match="never used twice"):
        unit.accounts.add("ANN", "coordinator", None, False, "unit")
    link = unit.accounts.reset(unit.accounts.find("ann"), "unit")
    ann.post(f"/welcome/{link}", password=PASSWORD, again=PASSWORD)
    assert ann.get("/enrol").status_code == 200
    unit.accounts.change(unit.accounts.find("ann"), "coordinator", None, "unit")
    assert ann.get("/enrol").status_code == 403


def test_sign_ins_and_links_expire(unit, monkeypatch):
    busy, idle, now = unit.person("coordinator"), unit.person("pharmacist"), time.time()
    link = unit.accounts.add("late", "coordinator", None, False, "unit")
    for hours in (0.9 * n for n in range(1, 15)):
        monkeypatch.setattr(time, "time", lambda hours=hours: now + hours * 3600)
        assert busy.is_in() == (hours < 12)
        if 1 < hours < 2:
            assert not idle.is_in()
    assert idle.get(f"/welcome/{link}").status_code == 200
    monkeypatch.setattr(time, "time", lambda: now + 8 * 86_400)
    assert idle.get(f"/welcome/{link}").status_code == 404


def test_a_sign_in_and_its_form_outlive_a_restart_but_not_signing_out(unit, tmp_path):
    ann = unit.person("recruiter", "North")
    form = {"csrf": ann.csrf(), "value:patient": "1", "value:age": "50"}
    name = unit.app.config["SESSION_COOKIE_NAME"]
    later = Visitor(create_app(tmp_path / "trial"))
    later.client.set_cookie(name, ann.client.get_cookie(name).value)
    assert "has the kit" in later.client.post("/assign", data=form).text
    ann.post("/sign-out")
    assert not later.is_in()


def test_wrong_passwords_are_limited_but_lock_nobody_out(unit, trial, monkeypatch):
    known, working = unit.person("investigator", "North"), Visitor(unit.app)
    known.post("/sign-out")
    working.sign_in("investigator")
    clock = [int(time.monotonic()) + 1]
    monkeypatch.setattr(access, "monotonic", lambda: clock[0])
    stranger = Visitor(unit.app)
    assert [stranger.sign_in("investigator", "wrong").status_code for _ in range(14)] == [401] * 10 + [
        429
    ] * 4
    assert stranger.sign_in("investigator").status_code == 429  # or the limit would be none
    assert working.is_in() and known.sign_in("investigator").status_code == 303
    assert Visitor(unit.app, "127.0.0.2").sign_in("investigator").status_code == 303
    for _ in range(15):
        clock[0] += 30
        assert stranger.sign_in("investigator", "wrong").status_code == 401
    clock[0] += 3600
    stranger.sign_in("investigator", "wrong")
    failed = trial.log().query("action == 'failed sign-in'")["values"]
    assert len(failed) == 21 and '"tries": "6"' in failed.iloc[-1]
    assert stranger.sign_in("investigator").status_code == 303


def test_it_answers_other_computers_only_over_https_at_its_own_address(unit, tmp_path):
    local = Visitor(unit.app)
    assert local.get("/sign-in").status_code == 200
    assert Visitor(unit.app, "192.0.2.1").get("/sign-in").status_code == 403
    assert local.get("/sign-in", base_url="http://trial.example").status_code == 403
    assert local.client.post("/sign-in", headers={"Origin": "http://localhost:1"}).status_code == 403
    remote = Visitor(create_app(tmp_path / "trial", "https://trial.example"), "192.0.2.1")
    for base in ("http://trial.example", "https://other.example", "http://localhost"):
        assert remote.get("/sign-in", base_url=base).status_code == 403
    cookie = remote.get("/sign-in", base_url="https://trial.example").headers["Set-Cookie"]
    assert "Secure" in cookie and "HttpOnly" in cookie


@pytest.mark.parametrize(
    ("host", "url"),
    [("192.0.2.1", None), ("192.0.2.1", "https://a.example"), ("127.0.0.1", "http://a.example")],
)
def test_it_does_not_start_for_other_computers_without_a_proxy_and_https(host, url, tmp_path):
    with pytest.raises(InputError, match="HTTPS"):
        listening(tmp_path / "no trial", host, 0, url, None, False)


def test_a_damaged_record_shows_neither_an_arm_nor_the_details(unit, tmp_path):
    ann, program = unit.person("recruiter", "North"), unit.program("North")
    (tmp_path / "trial/enrolment.sqlite").write_bytes(b"not a database" * 100)
    for answer in (ann.enter("/review", patient="1", age="50"), program(patient="1", age=50)):
        assert answer.status_code == 503 and "telephone" in answer.text and str(tmp_path) not in answer.text


@pytest.mark.slow
def test_practice_is_marked_everywhere_and_leaves_the_real_trial_alone(unit, trial, tmp_path):
    for role in accounts.ROLES:
        real = unit.person(role, "North" if role in SITE else None)
    assert "PRACTICE" not in real.get("/log").text
    practice = Unit(tmp_path / "trial", practice=True)
    program, n_entries = practice.program("North"), len(trial.log())
    assert program(patient="1", age=50).json["practice"] is True
    for role in accounts.ROLES:
        visitor = Visitor(practice.app)
        assert visitor.sign_in(role).status_code == 303
        for method, path in map(str.split, [*ROUTES, "GET /sign-in", "GET /nothing"]):
            answer = (
                visitor.get(f"{path}?id=1") if method == "GET" else visitor.post(path, id="1", why="rash")
            )
            assert answer.status_code == 303 or answer.is_json or "PRACTICE TRIAL" in answer.text, path
    assert set(trial.log()[n_entries:]["action"]) <= {"failed sign-in"}
    kits = [set(each.packing_list()["kit"][:20]) for each in (trial, Enrolment(tmp_path / "trial/practice"))]
    assert len(kits[0] & kits[1]) < 3
    assert "PRACTICE" in Visitor(create_app(tmp_path / "trial/practice")).get("/sign-in").text
