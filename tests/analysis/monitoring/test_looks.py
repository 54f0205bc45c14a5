"""Looks at an enrolment and at a drawn trial: the record, the reports, and the analysis afterwards."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import rerandom
from rerandom import Enrolment, Experiment, InputError, RerandomWarning
from rerandom.inference.spending import alpha_spent
from rerandom.record.folder import write_draw

pytestmark = [
    pytest.mark.filterwarnings("ignore::rerandom.RerandomWarning"),
    pytest.mark.usefixtures("blank_plots"),
]
PLAN = """
id = "id"
arms = ["placebo", "drug"]
strata = ["site"]
covariates = ["x"]
sample_size = 80
list_size = 400
[analyses.primary]
outcome = "y"
[monitoring]
looks = [0.5]
spending = "pocock"
"""
RNG = np.random.default_rng(0)
PEOPLE = pd.DataFrame(
    {"id": [f"p{n}" for n in range(80)], "site": RNG.choice(["North", "South"], 80), "x": RNG.normal(size=80)}
)
NOISE = PEOPLE[["id"]].assign(y=RNG.normal(size=80), rash=RNG.integers(0, 2, 80))


def written(folder, *changes):
    text = PLAN
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        text = text.replace(old, new)
    (folder / "plan.toml").write_text(text)
    return folder / "plan.toml"


def enrolled(folder, *changes, n=60):
    trial = Enrolment.start(folder / "trial", protocol=written(folder, *changes), seed="s" * 20)
    trial.assign(PEOPLE[:n])
    return trial


def with_effect(trial, effect):
    arms = trial.allocation.to_frame().merge(NOISE)
    return arms.assign(y=arms["y"] + effect * (arms["arm"] == "drug")).drop(columns="arm")


def said(result, words):
    return any(words in each for each in result.notices)


def text_of(look, path, **options):
    look.report(path, **options)
    page = path.read_text("utf-8")
    return re.sub(r"\s+", " ", re.sub("<[^>]+>", " ", page[page.index("<main>") :]))


def test_a_look_is_logged_once_and_tells_the_log_nothing(tmp_path):
    trial = enrolled(tmp_path)
    look = trial.interim(NOISE[:36])
    assert (look.fraction, look.alpha_spent) == pytest.approx((0.45, alpha_spent("pocock", 0.45, 0.05, 2)))
    assert look.stop == (abs(look.statistic) >= look.boundary)
    entry = trial.log().iloc[-1]
    assert set(entry.dropna().index) == {"entry", "time", "operator", "action", "version", "hash"}
    trial.assign(PEOPLE[60:])
    head, again = trial.head, trial.interim(NOISE.assign(y=NOISE["y"][:36])[::-1])
    assert (again.statistic, again.boundary, again.codes) == (look.statistic, look.boundary, look.codes)
    assert trial.head == head


def test_the_last_look_spends_the_rest_and_agrees_with_the_analysis(tmp_path):
    trial = enrolled(tmp_path, n=80)
    early, table = trial.allocation, with_effect(trial, 0.5)
    plain = early.analyze(table[:70])
    assert said(plain, "unplanned look")
    assert not said(early.analyze(table, outcome="rash"), "unplanned look")
    assert not trial.interim(NOISE[:40]).stop
    last = trial.interim(table[:70], final=True)
    assert last.alpha_spent == 0.05
    trial.allocation.save(tmp_path / "saved.rerandom")
    for allocation in (early, rerandom.load(tmp_path / "saved.rerandom")):
        analysis = allocation.analyze(table[:70])
        row = analysis.to_frame().iloc[0]
        assert row["p_value"] > plain.to_frame()["p_value"][0]
        assert last.stop == (row["p_value"] <= 0.05) == (row["ci_low"] >= 0)
        assert f"p = {row['p_value']:.4f}" in str(last)
        assert not said(analysis, "unplanned look")
    for same in ({"null": 0}, {"outcome": ["y", "rash"], "families": {"both": ["y", "rash"]}}):
        assert early.analyze(table[:70], **same).to_frame()["p_value"][0] == row["p_value"]
    with pytest.raises(InputError, match="spent all the alpha"):
        trial.interim(table)
    assert said(early.analyze(table, covariates=[]), "does not allow for the 2 looks")


def test_a_crossing_stands_and_closes_nothing(tmp_path):
    trial = enrolled(tmp_path)
    table = with_effect(trial, 2)[:40]
    plain = trial.allocation.analyze(table).to_frame()[["ci_low", "ci_high", "p_value"]]
    look = trial.interim(table)
    assert look.stop
    assert look.statistic >= look.boundary
    analysis = trial.allocation.analyze(table)
    pd.testing.assert_frame_equal(analysis.to_frame()[plain.columns], plain)  # no look came before it
    assert "too large" in " ".join(str(analysis).split())
    trial.assign(PEOPLE[60:])
    assert trial.interim(NOISE[:70]).stop
    assert trial.allocation.analyze(NOISE).to_frame()["p_value"][0] == plain["p_value"][0]


def test_corrected_data_and_amendments_give_no_alpha_back(tmp_path):
    trial = enrolled(tmp_path)
    first = trial.interim(NOISE[:40])
    corrected = trial.interim(NOISE[:40].replace(NOISE["y"][0], 0.5))
    assert corrected.alpha_spent == first.alpha_spent
    assert said(corrected, "no more information")
    with pytest.warns(RerandomWarning, match="after the first look"):
        trial.amend(written(tmp_path, "pocock", "obrien-fleming"), reason="caution")
    assert trial.interim(NOISE[:45]).alpha_spent == first.alpha_spent
    trial.amend(written(tmp_path, '"y"', '"rash"'), reason="another outcome")
    with pytest.raises(InputError, match="changed its 'outcome'"):
        trial.interim(NOISE[:50])
    assert said(trial.allocation.analyze(NOISE[:50]), "does not allow for the 3 looks")


@pytest.mark.parametrize("arms", ['["placebo", "drug"]', "{ placebo = 1, drug = 2 }"])
def test_a_drawn_trial_keeps_its_crossings_when_it_is_continued(tmp_path, arms):
    plan = written(tmp_path, '["placebo", "drug"]', arms, "400", "300")
    design = Experiment(PEOPLE[:48], protocol=plan).design(seed=1, method="complete")
    write_draw(tmp_path / "trial", design.draw(1)._draw, {})
    trial = Enrolment(tmp_path / "trial")
    table = with_effect(trial, 3)[:40]
    assert trial.interim(table).stop
    before = trial.allocation.analyze(table).to_frame()["p_value"][0]
    Enrolment.start(tmp_path / "trial", list_size=900).assign(PEOPLE[48:])
    assert trial.allocation.analyze(NOISE).to_frame()["p_value"][0] == before


def test_events_are_the_information_of_a_time_to_an_event(tmp_path):
    trial = enrolled(
        tmp_path, '"y"', '"y"\nevent = "rash"\nalternative = "less"', "looks", "events = 50\nlooks"
    )
    look = trial.interim(NOISE[:60].assign(y=NOISE["y"].abs()))
    assert look.fraction == NOISE["rash"][:60].sum() / 50
    assert look.alpha_spent == alpha_spent("pocock", look.fraction, 0.05)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"y"', '["y", "rash"]', "several outcomes"),
        ('"y"', '"rash"\nnull = 0.1', "no exact test of a margin"),
        ('"drug"', '"low", "high"', "several comparisons"),
        ("sample_size = 80", "", "how many outcomes"),
        ("looks", 'adverse_events = "itch"\nlooks', "itch"),
    ],
)
def test_a_look_that_is_refused_is_not_logged(tmp_path, old, new, words):
    trial = enrolled(tmp_path, old, new)
    head = trial.head
    with pytest.raises(InputError, match=words):
        trial.interim(NOISE[:40])
    assert trial.head == head


def test_a_look_too_early_for_the_list_is_noticed_when_planned(tmp_path):
    plan = written(tmp_path, "[0.5]", "[0.25, 0.75]", "pocock", "obrien-fleming")
    for begin in (
        lambda: Enrolment.start(tmp_path / "trial", protocol=plan),
        lambda: Experiment(PEOPLE, protocol=plan).design(seed=1, method="complete"),
    ):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            begin()
        assert re.findall(r"look at (\S+) spends too little", " ".join(str(w.message) for w in caught)) == [
            "0.25"
        ]


def test_the_open_report_is_the_same_whatever_the_outcomes_and_the_closed_one_names_no_arm(tmp_path):
    trial = enrolled(tmp_path)
    tables = NOISE[:40], with_effect(trial, 5)[:40].assign(rash=0)
    one, other = (trial.interim(each, adverse_events="rash") for each in tables)
    opened = text_of(one, tmp_path / "open.html")
    assert opened == text_of(other, tmp_path / "open.html")
    assert f"North {(PEOPLE['site'][:60] == 'North').sum()} " in opened
    closed, seen = (
        text_of(one, tmp_path / "closed.html", closed=True),
        trial.allocation.to_frame().merge(tables[0]),
    )
    assert not re.search("placebo|drug", opened + closed + str(one))
    a, b = (seen[seen["arm"] == one.codes[code]] for code in "AB")
    assert " ".join(f"{arm['rash'].sum()} ({100 * arm['rash'].mean():.1f})" for arm in (a, b)) in closed
    shown = one.statistic if one.codes["B"] == "drug" else -one.statistic
    assert f"Statistic {shown:.2f}" in closed.replace("−", "-")


def test_those_not_yet_due_are_not_lost_until_the_trial_is_closed(tmp_path):
    trial = enrolled(tmp_path, PLAN[PLAN.index("[monitoring]") :], "")
    table = NOISE[:40].drop([3, 7])
    analysis = trial.allocation.analyze(table)
    assert analysis.by_arm()[["assigned", "missing", "not_due"]].sum().tolist() == [60, 2, 20]
    assert analysis.attrition()[["share_missing", "reference_share_missing"]].max(axis=None) < 0.15
    trial.close(reason="complete")
    closed = trial.allocation.analyze(table).to_frame()
    assert (closed["n_missing"][0], closed["p_value"][0]) == (22, analysis.to_frame()["p_value"][0])


def test_a_look_runs_only_the_planned_analysis(tmp_path):
    trial = enrolled(tmp_path)
    for options in ({"outcome": "rash"}, {"where": {"rash": 1}}):
        with pytest.raises(InputError, match="as planned"):
            trial.interim(NOISE[:40], **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("primary", "design"),
    [
        ('"t"\nevent = "rash"', ""),
        ('"t"\nevent = "rash"\nscale = "rmst"\nhorizon = 1', ""),
        ('"rash"\nscale = "ratio"\nalternative = "greater"', ""),
        ('"rash"\nscale = "odds-ratio"', ""),
        ('"y"\nnull = -0.3\nalternative = "greater"', ""),
        ('"y"\nstatistic = "rank"\nreference = "drug"', ""),
        ('"y"\nreceived = "rash"\nsubgroups = "site"', ""),
        ('"y"\ntime = "week"\nbaseline = 0', ""),
        ('"y"', 'cluster = "ward"'),
    ],
)
def test_the_final_look_and_the_analysis_agree_for_every_kind_of_primary_analysis(tmp_path, primary, design):
    plan = written(tmp_path, '"y"', primary, 'strata = ["site"]', design or 'strata = ["site"]')
    trial = Enrolment.start(tmp_path / "trial", protocol=plan, seed="s" * 20)
    trial.assign(PEOPLE.assign(ward=np.arange(80) // 2), confirm=True)
    table = with_effect(trial, 0.5).assign(t=NOISE["y"].abs(), week=12)
    if "week" in primary:
        table = pd.concat([table, table.assign(week=0, y=PEOPLE["x"] ** 2)]).sort_index()
    trial.interim(table.loc[:39])
    look, analysis = trial.interim(table, final=True), trial.allocation.analyze(table)
    row, null = analysis.to_frame().iloc[0], analysis._rows[0].outcome.hypothesis.null
    assert look.stop == (row["p_value"] <= 0.05)
    assert not row["ci_low"] < null < row["ci_high"] if look.stop else row["ci_low"] <= null <= row["ci_high"]
    assert f"p = {row['p_value']:.4f}" in text_of(look, tmp_path / "closed.html", closed=True)
    assert "allow for 1 interim look" in text_of(analysis, tmp_path / "analysis.html")


def test_each_round_has_its_own_who_are_not_yet_due(tmp_path):
    trial = enrolled(tmp_path)
    table = pd.concat([NOISE[:50].assign(week=4), NOISE[:30].drop(5).assign(week=8, y=PEOPLE["x"] ** 2)])
    counts = (
        trial.allocation.analyze(table, time="week").by_arm().groupby("round")[["missing", "not_due"]].sum()
    )
    assert counts.loc[["4", "8"]].to_numpy().tolist() == [[0, 10], [1, 30]]


def test_those_not_yet_due_have_not_dropped_out(tmp_path):
    """The early arrivals did best, and only they have had their second visit. Nobody is lost."""
    trial = enrolled(tmp_path, PLAN[PLAN.index("[monitoring]") :], "")
    first = with_effect(trial, 10)[:56].assign(week=4, y=lambda rows: rows["y"] + 5 * (rows.index < 30))
    table = pd.concat([first, first[:30].assign(week=8, y=first["y"] + PEOPLE["x"] ** 2)])

    def analyzed(table, dropout):
        return trial.allocation.analyze(table, outcome="y", time="week", dropout=dropout)

    assert not said(analyzed(table, None), "may be biased")
    at_random, jumped = (analyzed(table, each) for each in ("mar", "jump-to-reference"))
    assert jumped.to_frame()["estimate"].tolist() == pytest.approx(at_random.to_frame()["estimate"].tolist())
    assert jumped.tipping_point().empty
    assert "pattern of drop-out" not in text_of(jumped, tmp_path / "report.html")
    points = analyzed(table.query("id != 'p3' or week == 4"), "jump-to-reference").tipping_point()
    assert points.query("round == '8'")["n_missing"].tolist() == [1]
    trial.close(reason="complete")
    assert said(analyzed(table, None), "may be biased")
    lost = analyzed(table, "jump-to-reference").to_frame()["estimate"]
    assert lost.iloc[-1] < 0.7 * at_random.to_frame()["estimate"].iloc[-1]


def test_a_look_with_fewer_outcomes_than_the_last_spends_nothing_more(tmp_path):
    trial = enrolled(tmp_path)
    first, fewer = trial.interim(NOISE[:50]), trial.interim(NOISE[:30])
    assert (fewer.alpha_spent, fewer.boundary) == (first.alpha_spent, np.inf)
    assert said(fewer, "no more information")
