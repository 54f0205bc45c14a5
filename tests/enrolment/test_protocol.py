"""A protocol file fixes a trial's options, its fields and its analyses, and is amended only on the record."""

import json
import re

import pandas as pd
import pytest

import rerandom
from rerandom import Enrolment, Experiment, InputError
from rerandom.record.enrolment.entries import Event
from rerandom.record.errors import VerificationError
from rerandom.record.folder import write_draw
from rerandom.record.trial_log import open_log
from rerandom.record.verification import verify
from tests.enrolment.protocols import ANN, drawn, enrolled, outcomes, patients, written
from tests.enrolment.trials import sql

pytestmark = pytest.mark.filterwarnings("ignore::rerandom.RerandomWarning")
either_kind = pytest.mark.parametrize("begun", [enrolled, drawn])
THIRD_SITE = ('"Royal Infirmary"]', '"Royal Infirmary", "St Mary"]')


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("strata =", "stratas =", "no option 'stratas' in protocol.toml. Did you mean 'strata'?"),
        ("min = 18", "minn = 18", "'minn' in the field 'age' of protocol.toml. Did you mean 'min'?"),
        (
            'outcome = "week12"',
            'outcomes = "week12"',
            "[analyses.primary] of protocol.toml. Did you mean 'outcome'?",
        ),
        ("[analyses.primary]", "[analysis.primary]", "Did you mean 'analyses'?"),
        ('outcome = "week12"', 'outcome = "y"\nblinding = "kits"', "Move it above the first [heading]"),
        ('title = "BP"', 'blinding = "kit"', "Did you mean 'kits'?"),
        ('title = "BP"', "title = BP", "is not valid TOML"),
        ('title = "BP"', "seed = 1", "'seed' cannot stand in"),
        ('title = "BP"', "effort = 2", "'effort', which this kind of trial cannot use"),
        ('title = "BP"', 'method = "cube"', "'method' cannot be 'cube'"),
        ('title = "BP"', "site_targets = { City = 9 }", "'site_targets' names 'City'"),
        ("sample_size = 24", "sample_size = 0", "'sample_size' must be 2 or more"),
        ('outcome = "week12"', 'outcome = "y"\nreference = "plasebo"', "Did you mean 'placebo'?"),
        ("min = 18", "min = 98", "'min' is above 'max'"),
        ("min = 18", "min = 2020-01-01", "both be numbers, or both dates"),
        ("[1, 2]", '["NA", "EU"]', "'NA' would be read as a missing value"),
        ('must_be = "yes"', 'must_be = "si"', "'must_be' is not among"),
        ("[fields]", "[monitoring]\nlooks = [0.6, 0.3]\n[fields]", "must be rising fractions"),
        ("[fields]", "[monitoring]\nlooks = [0.5]\nspending = 'pokock'\n[fields]", "Did you mean 'pocock'?"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing(tmp_path, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Enrolment.start(tmp_path / "trial", protocol=written(tmp_path, old, new))
    assert not (tmp_path / "trial").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_notepad_may_save_it(tmp_path, encoding):
    plain = Experiment(patients(), protocol=(path := written(tmp_path))).design(seed=1, method="complete")
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert Experiment(patients(), protocol=path).design(seed=1, method="complete").checksum == plain.checksum


def test_it_gives_the_design_of_the_same_arguments_and_is_in_the_checksum(tmp_path):
    typed = {
        "id": "patient",
        "arms": ["placebo", "drug"],
        "strata": "site",
        "covariates": ["age", "sex", "sbp"],
    }
    plain = Experiment(patients(), **typed, categorical="sex").design(
        seed=1, list_size=100, method="complete"
    )
    first, second = (
        Experiment(patients(), protocol=written(tmp_path, "week12", name), strata="site").design(
            seed=1, method="complete"
        )
        for name in ("week12", "week24")
    )
    assert plain.fingerprint == first.fingerprint == second.fingerprint
    assert plain.imbalance == first.imbalance
    assert len({plain.checksum, first.checksum, second.checksum}) == 3


def test_an_argument_cannot_contradict_it(tmp_path):
    path = written(tmp_path, 'title = "BP"', 'method = "minimization"')
    with pytest.raises(InputError, match="The protocol has arms ="):
        Experiment(patients(), protocol=path, arms=["drug", "placebo"])
    with pytest.raises(InputError, match="The protocol has method ="):
        Experiment(patients(), protocol=path).design(method="genetic")
    with pytest.raises(InputError, match="The protocol has method ="):
        Enrolment.start(tmp_path / "trial", protocol=path, method="sequential")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"age": 16}, "'A1' has 16 for 'age', which must be from 18 to 90."),
        ({"sbp": 220.5}, "must be from 140 to 220 mmHg"),
        ({"age": None}, "no 'age', which is required"),
        ({"age": "unknown"}, "'unknown'"),
        ({"site": "CG"}, "'CG' for 'site', which is not one of 'City General', 'Royal Infirmary'"),
        ({"sex": 3}, "'3' for 'sex'"),
        ({"consent": "no"}, "is eligible only with 'yes'"),
        ({"consent": ""}, "no 'consent'"),
    ],
)
def test_a_value_against_the_protocol_is_refused_even_if_confirmed(tmp_path, change, message):
    enrolment = enrolled(tmp_path, 0)
    with pytest.raises(InputError, match=re.escape(message)):
        enrolment.assign(ANN | change, confirm=True)
    assert len(enrolment) == 0
    table = patients().astype(object)
    table.loc[3] = ANN | change
    with pytest.raises(InputError, match=re.escape(message)):
        Experiment(table, protocol=written(tmp_path))


@pytest.mark.filterwarnings("error::rerandom.RerandomWarning")
def test_what_it_allows_raises_no_doubt(tmp_path):
    enrolment = enrolled(tmp_path, 0)
    for number in range(8):
        enrolment.assign(ANN | {"patient": f"B{number}", "age": 60 + number % 2, "site": "city general"})
    enrolment.assign({"patient": "C", "site": "Royal Infirmary", "sex": "1", "age": 18, "consent": "Yes"})
    frame = enrolment.allocation.to_frame(covariates=True)
    assert set(frame["site"]) == {"City General", "Royal Infirmary"} and set(frame["sex"]) == {"1", "2"}
    assert json.loads(enrolment.log()["values"].iloc[-1])["consent"] == "Yes"


def test_a_range_of_dates(tmp_path):
    path = written(tmp_path, "[fields]", "[fields]\nseen = { min = 2030-01-01, max = 2030-12-31 }")
    enrolment = Enrolment.start(tmp_path / "trial", protocol=path)
    for wrong in ("2029-12-31", "2031-01-01", "5"):
        with pytest.raises(InputError, match="'seen'"):
            enrolment.assign(ANN | {"seen": wrong}, confirm=True)
    assert len(enrolment.assign(ANN | {"seen": "2030-12-31"})) == 1


def test_a_correction_may_show_that_someone_was_not_eligible(tmp_path):
    enrolment = enrolled(tmp_path, 4)
    with pytest.raises(InputError, match="not one of"):
        enrolment.correct("P1", {"site": "CG"}, reason="moved", confirm=True)
    with pytest.raises(InputError, match="Against the protocol"):
        enrolment.correct("P1", {"age": 16}, reason="digits swapped")
    enrolment.correct("P1", {"age": 16}, reason="digits swapped", confirm=True)
    assert enrolment.allocation.to_frame(covariates=True)["age"][1] == 16


@either_kind
def test_enrolment_stops_at_the_sample_size_until_that_is_amended(tmp_path, begun):
    enrolment, table = begun(tmp_path), patients(26)
    with pytest.raises(InputError, match="room for 4 more, not 6"):
        enrolment.assign(table[20:], confirm=True)
    arms = enrolment.assign(table[20:24])
    with pytest.raises(InputError, match="has reached its sample size of 24"):
        enrolment.assign(table[24:25], confirm=True)
    assert enrolment.assign(table[20:24]).equals(arms)
    assert enrolment.amend(written(tmp_path, "= 24", "= 26"), reason="drop-outs") == (
        "sample_size was 24, and is 26",
    )
    enrolment.assign(table[24:])
    assert len(enrolment) == 26


@either_kind
def test_a_closed_trial_takes_nobody(tmp_path, begun):
    enrolment = begun(tmp_path)
    enrolment.close(reason="no funding")
    enrolment.close(reason="again")
    with pytest.raises(InputError, match=r"closed on .* \(no funding\)"):
        enrolment.assign(ANN, confirm=True)
    enrolment.withdraw("P1", reason="moved")
    assert enrolment.log()["action"].tolist()[-2:] == ["close", "withdraw"]
    verify(tmp_path / "trial", None, {})


@either_kind
def test_an_amendment_adds_a_site(tmp_path, begun):
    enrolment, newcomer = begun(tmp_path), ANN | {"site": "St Mary"}
    before = rerandom.load(tmp_path / "trial").design
    enrolment.amend(written(tmp_path, *THIRD_SITE), reason="a third site", operator="Ada")
    after = rerandom.load(tmp_path / "trial").design
    assert (after.fingerprint, after.method) == (before.fingerprint, before.method)
    enrolment.assign(newcomer)
    entry = enrolment.log().iloc[-2]
    assert (entry["action"], entry["reason"], entry["operator"]) == ("amend", "a third site", "Ada")
    verify(tmp_path / "trial", None, {})


@either_kind
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["placebo", "drug"]', '["drug", "placebo"]', "'arms' would change"),
        ('title = "BP"', 'method = "minimization"', "'method' would change"),
        ('strata = ["site"]', "", "'strata' would change"),
        ('title = "BP"', 'blinding = "kits"', "'blinding' would change"),
        ("{ levels = [1, 2] }", "{ min = 1 }", "cannot become numeric"),
        ("= 24", "= 19", "20 are assigned already"),
    ],
)
def test_an_amendment_cannot_alter_the_arms_or_the_method(tmp_path, begun, old, new, message):
    enrolment = begun(tmp_path)
    with pytest.raises(InputError, match=message):
        enrolment.amend(written(tmp_path, old, new), reason="why not")
    assert "amend" not in set(enrolment.log()["action"])


def test_a_trial_that_cannot_be_continued_can_be_amended(tmp_path):
    table, path = patients().assign(chance=[0.25, 0.75] * 10), written(tmp_path)
    design = Experiment(table, protocol=path, probability="chance").design(seed=1, method="complete")
    write_draw(tmp_path / "trial", design.draw(1)._draw, {})
    assert Enrolment(tmp_path / "trial").amend(written(tmp_path, "week12", "week24"), reason="delay")


@either_kind
def test_each_result_says_whether_it_was_planned(tmp_path, begun):
    enrolment = begun(tmp_path)

    def said(**options):
        return allocation.analyze(outcomes(), **options).to_frame()["planned"].tolist()

    allocation = rerandom.load(tmp_path / "trial")
    primary = allocation.analyze(outcomes())
    assert primary.to_frame().equals(
        allocation.analyze(outcomes(), outcome=["WEEK12"], confidence=0.95).to_frame()
    )
    assert "planned in the protocol" in str(primary)
    assert said(planned="safety") == ["planned"]
    assert said(outcome="dizzy") == said(covariates="age") == said(alternative="less") == ["not planned"]
    assert said(outcome=["week12", "dizzy"]) == ["planned", "not planned"]
    assert said(subgroups="site") == ["planned", "not planned", "not planned"]
    with pytest.raises(InputError, match="Did you mean 'safety'"):
        said(planned="safty")

    swapped = written(tmp_path, "primary", "other", "safety", "primary", '"week12"', '"week12"\nnull = 1')
    enrolment.amend(swapped, reason="a better outcome")
    rerandom.load(tmp_path / "trial").save(tmp_path / "saved.rerandom")
    allocation = rerandom.load(tmp_path / "saved.rerandom")
    assert said() == ["planned by an amendment"]
    assert said(outcome="week12") == ["not planned"]
    assert "a better outcome" in " ".join(str(allocation.analyze(outcomes())).split())


@pytest.mark.parametrize(
    "plan",
    [
        'index = { both = ["week12", "-dizzy"] }',
        'outcome = ["week12", "days"]\nevent = { days = "died" }',
        'outcome = "week12"\nreceived = "died"\nalternative = "less"\nnull = 1',
        'outcome = "week12"\nsubgroups = "site"\nreference = "drug"\ncovariates = []',
        'outcome = "week12"\ncontrasts = { gain = { drug = 1, placebo = -1 } }',
    ],
)
def test_every_row_of_a_planned_analysis_is_planned(tmp_path, plan):
    design = Experiment(patients(), protocol=written(tmp_path, 'outcome = "week12"', plan))
    allocation = design.design(seed=1, method="complete").draw(1)
    table = outcomes().assign(days=range(1, 21), died=[0, 1, 1, 1] * 5)
    analysis = allocation.analyze(table)
    assert set(analysis.to_frame()["planned"]) == {"planned"}
    analysis.export(tmp_path / "tables.md")
    assert "was planned in the protocol" in (tmp_path / "tables.md").read_text("utf-8")


def test_families_and_compliers_leave_the_planned_estimate_planned(tmp_path):
    table = outcomes().assign(took=[0, 1, 1, 1] * 5)
    analysis = drawn(tmp_path).allocation.analyze(table, received="took", families={"all": ["week12"]})
    assert analysis.to_frame()["planned"].tolist() == ["planned", "not planned"]
    text = " ".join(str(analysis).split())
    assert "are not those first planned" in text and "week12 in compliers was not planned" in text


def test_a_planned_result_tells_what_came_later(tmp_path):
    enrolment = drawn(tmp_path)
    enrolment.close(reason="complete")
    enrolment.amend(written(tmp_path, '"week12"', '"week12"\nsubgroups = "site"'), reason="a hunch")
    analysis = enrolment.allocation.analyze(outcomes(), subgroups=["site", "sex"], missing=-99)
    statuses = ["planned", *["planned by an amendment"] * 2, *["not planned"] * 2]
    assert analysis.to_frame()["planned"].tolist() == statuses
    text = " ".join(str(analysis).split())
    assert "other values read as missing" in text and "(a hunch), after enrolment had closed" in text
    assert "week12 by sex was not planned" in text


def test_the_text_for_spirit_tells_of_a_draw_and_of_those_who_follow(tmp_path):
    enrolment = drawn(tmp_path)
    assert "Say how the rest are assigned" in enrolment.spirit(tmp_path / "a.html")[0].read_text("utf-8")
    enrolment.assign(ANN)
    public, restricted = (each.read_text("utf-8") for each in enrolment.spirit(tmp_path / "b.html"))
    assert "The first 20 were assigned together" in public and "first draw" in restricted


def test_a_continued_trial_that_has_lost_its_design_is_told_to_restore(tmp_path):
    drawn(tmp_path).assign(ANN)
    (tmp_path / "trial" / "design.rerandom").unlink()
    with pytest.raises(VerificationError, match="rerandom restore"):
        Enrolment(tmp_path / "trial")


def test_a_cluster_keeps_its_arm_however_the_protocol_spells_it(tmp_path):
    def declare(names):
        (tmp_path / "new.toml").write_text(f"fields.clinic.levels = {json.dumps(names)}")
        enrolment.amend(tmp_path / "new.toml", reason="a list of clinics")

    enrolment = Enrolment.start(tmp_path / "trial", id="id", cluster="clinic", list_size=100)
    names = ["elm", "oak", "ash"]
    first = enrolment.assign(pd.DataFrame({"id": [1, 2, 3], "clinic": names}))
    declare(["Elm", "Oak", "Ash", "Yew"])
    later = enrolment.assign(pd.DataFrame({"id": [4, 5, 6, 7], "clinic": [*names, "yew"]}))
    assert "7 in 4 clusters" in str(enrolment) and later["arm"][:3].equals(first["arm"])

    declare(["Elm Street", "Oak", "Ash", "Yew"])
    assert not enrolment.review({"id": 8, "clinic": "Yew"}).doubts
    with pytest.raises(InputError, match="no longer lists 'elm'"):
        enrolment.assign({"id": 8, "clinic": "Elm Street"})
    enrolment.assign({"id": 8, "clinic": "Elm Street"}, confirm=True)
    assert not enrolment.review({"id": 9, "clinic": "Elm Street"}).doubts


def test_the_sites_of_a_trial_without_a_protocol_can_be_given_targets(tmp_path):
    (file := tmp_path / "new.toml").write_text("site_targets.North = 4")
    enrolment = Enrolment.start(tmp_path / "trial", id="id", strata="site", list_size=100)
    enrolment.amend(file, reason="targets")
    assert "North: 0 of 4" in str(enrolment)
    with pytest.raises(InputError, match="needs a column of sites"):
        Enrolment.start(tmp_path / "other", id="id", list_size=100).amend(file, reason="targets")


def test_an_id_of_two_columns_in_the_protocol_and_at_screening(tmp_path):
    protocol = written(tmp_path, 'id = "patient"', 'id = ["site", "patient"]')
    enrolment = Enrolment.start(tmp_path / "trial", protocol=protocol)
    enrolment.screen(("City General", "A1"), reason="undecided")
    enrolment.screen("City General,A2", reason="too young")
    enrolment.assign(ANN)
    assert enrolment.allocation._draw.screened == {"City General / A2": "too young"}
    with pytest.raises(InputError, match="has been randomized"):
        enrolment.screen("City General/A1", reason="declined")


@either_kind
def test_those_who_were_screened_count_until_they_are_randomized(tmp_path, begun):
    enrolment = begun(tmp_path)
    enrolment.screen("A1", reason="undecided")
    enrolment.screen("S2", {"site": "City General"}, reason="too young")
    with pytest.raises(InputError, match="has been randomized"):
        enrolment.screen("P1", reason="declined")
    enrolment.assign(ANN)
    assert enrolment.allocation._draw.screened == {"S2": "too young"}
    assert len(enrolment) == 21


def test_a_record_keeps_its_old_format_until_it_holds_something_new(tmp_path):
    enrolment = Enrolment.start(tmp_path, id="patient", list_size=100)
    enrolment.assign({"patient": "1"})
    assert sql(tmp_path, "PRAGMA user_version") == [(1,)]
    with pytest.raises(ZeroDivisionError), open_log(tmp_path, writes=True) as log:
        log.append([Event("note", {}, "1")], "Ada")
        raise ZeroDivisionError
    assert sql(tmp_path, "PRAGMA user_version") == [(1,)]
    with open_log(tmp_path, writes=True) as log:
        log.append([Event("note", {"x": 1}, "1")], "Ada")
    assert sql(tmp_path, "PRAGMA user_version") == [(2,)]
    assert [(each.id, each.details) for each in enrolment.allocation._draw.log] == [("1", {"x": 1})]


@pytest.mark.parametrize("damage", ["edit", "cut", "remove", "empty"])
def test_damage_to_a_drawn_trials_log_is_noticed(tmp_path, damage):
    enrolment, path = drawn(tmp_path), tmp_path / "trial/log.json"
    enrolment.amend(written(tmp_path, *THIRD_SITE), reason="a third site")
    enrolment.close(reason="complete")
    saved = json.loads(path.read_text())
    verify(tmp_path / "trial", None, {}, [saved["head"]])
    cut = json.dumps(saved | {"entries": saved["entries"][:1]})
    path.write_text({"edit": path.read_text().replace("St Mary", "St Anne"), "cut": cut}.get(damage, ""))
    if damage == "remove":
        path.unlink()
    with pytest.raises(VerificationError, match="not the whole log"):
        rerandom.load(tmp_path / "trial")


def test_a_value_in_its_declared_range_is_not_taken_for_a_code(tmp_path):
    wave = patients(3).assign(age=[30, 34, 88])
    assert any("a code for" in each for each in Experiment(wave, id="patient", covariates="age").notices)
    assert not any("a code for" in each for each in Experiment(wave, protocol=written(tmp_path)).notices)
    review = enrolled(tmp_path, 0).review(wave)
    assert not review.doubts and not any("a code for" in each for each in review.notices)


def begun_with(tmp_path, text):
    (path := tmp_path / "p.toml").write_text(f'id = "id"\n{text}')
    return Enrolment.start(tmp_path / "trial", protocol=path, list_size=100)


@pytest.mark.parametrize(
    ("text", "said", "unsaid"),
    [
        ("monitoring = { looks = 0.5, outcomes = 99, adverse_events = 'ae' }", "at 50% and 100%", "agree"),
        ("cluster = 'village'", "their size and ICC", "80% power"),
        ("analyses.primary.confidence = 0.99", "Make them agree", "50%"),
        ("analyses.primary.null = -0.1", "Make them agree", "50%"),
        ("analyses.primary.confidence = 0.975\nanalyses.primary.alternative = 'greater'", "128", "agree"),
    ],
)
def test_the_calculation_for_spirit_is_of_the_planned_trial(tmp_path, text, said, unsaid):
    enrolment = begun_with(tmp_path, f"power.effect = 0.5\nanalyses.primary.outcome = 'y'\n{text}")
    page = enrolment.spirit(tmp_path / "a.html")[0].read_text("utf-8").partition("<body>")[2]
    assert said in page and unsaid not in page


@pytest.mark.parametrize(
    "text",
    ["covariates = ['site']", "strata = ['site']", "cluster = 'site'", "fields.site.levels = ['1', '2']"],
)
def test_a_site_is_counted_whatever_its_column_is_for(tmp_path, text):
    enrolment = begun_with(tmp_path, text)
    enrolment.assign(pd.DataFrame({"id": ["a1", "a2", "a3"], "site": [1, 2, 1]}), confirm=True)
    assert re.search(r"By site +1: 2\s+2: 1\n", repr(enrolment)) and enrolment.sites == ("1", "2")


def test_an_amendment_cannot_drop_the_sites(tmp_path):
    enrolment = begun_with(tmp_path, "fields.site.levels = ['North', 'South']")
    (tmp_path / "p.toml").write_text('id = "id"')
    with pytest.raises(InputError, match="'site' holds the trial's sites"):
        enrolment.amend(tmp_path / "p.toml", reason="tidied")
    with pytest.raises(InputError, match="must map"):
        enrolment.screen("S1", ["North"], reason="declined")
