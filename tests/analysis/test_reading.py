"""Outcomes as they are really coded. Once it is explained, each must give what its tidy twin gives."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

from rerandom import Experiment, InputError, estimate, load
from rerandom.runtime.display import summary_of
from rerandom.tables import read_table
from rerandom.tables.doubts import doubts_in

N = 48
RNG = np.random.default_rng(5)
PEOPLE = pd.DataFrame(
    {
        "id": [f"P{number:02}" for number in range(N)],
        "arm": RNG.permutation(["placebo", "drug"] * (N // 2)),
        "age": RNG.integers(40, 80, N),
        "days": RNG.integers(5, 400, N),
        "died": np.arange(N) % 3 // 2 ^ 1,
        "before": RNG.normal(50, 8, N).round(1),
    }
)
for visit in ("early", "late"):
    PEOPLE[visit] = (0.8 * PEOPLE["before"] + 6 * (PEOPLE["arm"] == "drug") + RNG.normal(0, 3, N)).round(1)
DIED = PEOPLE["died"] == 1
VISITS = {"outcome": "y", "time": "visit", "id": "id"}


def run(table, **options):
    return estimate(table, treatment="arm", **options)


def figures(analysis):
    return analysis.to_frame()[["estimate", "std_error", "p_value"]].to_numpy()


def questions(analysis):
    return [doubt.question for doubt in doubts_in(analysis.notices)]


def doubt_from(table, **options):
    try:
        return doubts_in(run(table, **options).notices)[0]
    except InputError as error:
        return doubts_in(error.args)[0]


def answered(table, label, **options):
    answer = next(each for each in doubt_from(table, **options).answers if label in each.label)
    return run(table, **answer.applied_to(options))


def stacked(**visits):
    """A row for each person at each visit, from the column that holds its values."""
    parts = [PEOPLE[["id", "arm", "age"]].assign(visit=name, y=PEOPLE[of]) for name, of in visits.items()]
    return pd.concat(parts, ignore_index=True)


FOLLOW_UP = {"Week 4": "early", "Week 12": "late"}


@pytest.mark.parametrize(
    ("event", "others", "label"),
    [(2, [0, 1], "2"), (2, [1], "2"), ("Dead", ["Alive"], "Dead"), ("No", ["Yes"], "No"), (1, [None], "Yes")],
)
def test_any_coding_of_events_is_asked_about_and_can_be_told(event, others, label):
    table = PEOPLE.assign(
        status=[event if dead else others[at % len(others)] for at, dead in enumerate(DIED)]
    )
    tidy = figures(run(PEOPLE, outcome="days", event="died"))
    told = run(table, outcome="days", event="status", event_value=event)
    assert figures(told) == pytest.approx(tidy) and not questions(told)
    assert (
        f"the event is {event} (32), and all else counts as censored"
        in dict(summary_of(told).facts)["Read as"]
    )
    assert figures(answered(table, label, outcome="days", event="status")) == pytest.approx(tidy)


def test_one_status_column_serves_two_outcomes():
    table = PEOPLE.assign(status=np.where(DIED, 1 + np.arange(N) % 2, 0), again=PEOPLE["days"])
    options = {"outcome": ["days", "again"], "event": {"days": "status", "again": "status"}}
    both = figures(run(table, **options, event_value={"days": [1, 2], "again": 2}))
    assert both[0] == pytest.approx(figures(run(table, outcome="days", event="died"))[0])
    second = run(table.assign(died=table["status"] == 2), outcome="days", event="died")
    assert both[1] == pytest.approx(figures(second)[0])
    with pytest.raises(InputError, match="names '3', but no row"):
        run(table, **options, event_value=3)


def test_censoring_is_questioned_unless_it_is_adams():
    reasons = np.where(DIED, 0, 1 + np.arange(N) % 2)
    adtte = PEOPLE.assign(CNSR=reasons, status=reasons, PARAMCD="OS")
    adtte = pd.concat([adtte, adtte.assign(PARAMCD="PFS", days=1)])
    found = answered(adtte, "'OS'", outcome="days", censored="CNSR", id="id")
    assert figures(found) == pytest.approx(figures(run(PEOPLE, outcome="days", event="died")))
    assert not questions(found)
    assert questions(run(adtte, outcome="days", censored="status", where="PARAMCD=OS"))


def test_ones_that_pile_up_at_the_end_of_follow_up_are_questioned():
    table = PEOPLE.assign(days=PEOPLE["days"].where(DIED, 500), alive=1 - PEOPLE["died"], ill=PEOPLE["died"])
    assert questions(run(table, outcome="days", event="alive")) == ["In 'alive', which value is the event?"]
    assert not questions(run(table, outcome="days", event="ill"))


def test_a_notice_blames_the_column_that_is_blank():
    analysis = run(PEOPLE.assign(died=PEOPLE["died"].where(PEOPLE.index > 3)), outcome="days", event="died")
    assert "'died' is missing for" in analysis.notices[0] and "days is missing" not in str(analysis)


def test_two_dates_make_a_time():
    first = pd.Timestamp("2023-01-14") + pd.to_timedelta(np.arange(N), "D")
    last = (first + pd.to_timedelta(PEOPLE["days"], "D")).dt.strftime("%d/%m/%Y")
    table = PEOPLE.assign(first=first, last=last)
    found = answered(table, "first", outcome="last", event="died", missing=int(PEOPLE["days"][0]))
    assert figures(found) == pytest.approx(figures(run(PEOPLE, outcome="days", event="died")))
    with pytest.raises(InputError, match="'first' is before 'last' in the row at index 0"):
        run(table, outcome="first", start="last", event="died")


@pytest.mark.parametrize("scale", ["difference", "ratio", "odds-ratio"])
@pytest.mark.parametrize(("yes", "no", "label"), [(1, 2, "1"), ("Cured", "Ill", "Cured"), (1, None, "Yes")])
def test_any_coding_of_yes_and_no(scale, yes, no, label):
    found = answered(PEOPLE.assign(y=[yes if each else no for each in DIED]), label, outcome="y", scale=scale)
    assert figures(found) == pytest.approx(figures(run(PEOPLE, outcome="died", scale=scale)))


def test_labelled_codes_can_be_told_either_way(tmp_path):
    labels = {"y": {1: "Cured", 2: "Ill"}}
    PEOPLE.assign(y=2 - PEOPLE["died"]).to_stata(file := tmp_path / "trial.dta", value_labels=labels)
    assert questions(run(file, outcome="y")) == ["In 'y', which value means yes?"]
    for value in (1, "cured"):
        found = run(file, outcome="y", event_value=value)
        assert figures(found) == pytest.approx(figures(run(PEOPLE, outcome="died")))


def test_redcaps_checkboxes_are_yes_and_no():
    found = run(PEOPLE.assign(y=np.where(DIED, "Checked", "Unchecked")), outcome="y")
    assert dict(summary_of(found).facts)["Read as"] == "y: yes is Checked (32), and no is Unchecked (16)"


def test_a_baseline_round_is_a_covariate():
    table = stacked(Screening="age", Baseline="before", **{"Week 12": "late"}).sample(frac=1, random_state=0)
    found = run(table, **VISITS, baseline="baseline", estimator="ancova")
    fit = smf.ols("late ~ I(arm == 'drug') + before", PEOPLE).fit(cov_type="HC2")
    assert figures(found)[:, :2] == pytest.approx(np.array([[fit.params.iloc[1], fit.bse.iloc[1]]]))
    assert "48 rows of 'Screening' are left out" in found.notices[0]


def test_the_last_value_before_treatment_counts_and_no_later_one():
    table = stacked(Run="before", Start="before", End="late").assign(weight=np.arange(3 * N) ** 2 % 17.0)
    table.loc[N : N + 9, "y"], table.loc[10 : N - 1, "y"] = np.nan, 0
    found = run(table, **VISITS, baseline=["Run", "Start"], covariates="weight")
    wide = PEOPLE.assign(weight=table["weight"][N : 2 * N].to_numpy())
    assert figures(found) == pytest.approx(
        figures(run(wide, outcome="late", covariates=["before", "weight"]))
    )


def test_fresh_samples_are_adjusted_for_their_clusters_mean():
    table = stacked(first="before", second="late").assign(
        village=lambda t: t["arm"] + (t.index % 6).astype(str)
    )
    found = run(table, outcome="y", time="visit", cluster="village", baseline="first")
    later = table[N:].assign(mean=table["village"].map(table[:N].groupby("village")["y"].mean()))
    assert figures(found) == pytest.approx(
        figures(run(later, outcome="y", cluster="village", covariates="mean"))
    )


@pytest.mark.parametrize(
    ("first", "second"),
    [("1", "2"), ("before", "after"), ("Week 0", "Week 8"), ("2019", "2021"), ("V1", "V2")],
)
def test_a_first_round_that_may_be_the_baseline_is_asked_about(first, second):
    table = stacked(**{first: "before", second: "late"})
    tidy = run(PEOPLE, outcome="late", covariates="before")
    assert figures(answered(table, repr(first), **VISITS)) == pytest.approx(figures(tidy))
    assert "Check the data first" in summary_of(run(table, **VISITS)).findings[1]
    assert not questions(answered(table, "No", **VISITS))


@pytest.mark.parametrize(
    "labels",
    [
        ["Week 4", "Week 12", "Week 104"],
        ["Screening", "Day 3", "Week 2", "Month 1", "1 year", "Unscheduled"],
        ["Day -14", "Day -7", "Day 2"],
        ["Cycle 1 Day 8", "Cycle 1 Day 15", "Cycle 2 Day 1"],
        ["15/12/2023", "14/01/2024"],
    ],
)
def test_rounds_sort_as_people_read_them(labels):
    table = stacked(**dict.fromkeys(labels, "late")).sample(frac=1, random_state=1)
    assert run(table, **VISITS).to_frame()["round"][1:].tolist() == labels


def test_words_take_their_order_from_the_table():
    table = stacked(opening="before", midline="early", endline="late")
    assert run(table, **VISITS).to_frame()["round"][1:].tolist() == ["opening", "midline", "endline"]
    doubt = doubt_from(table, **VISITS, baseline="midline")
    assert doubt.question == "Was 'opening' measured before treatment?"


def test_a_tiny_round_and_a_second_spelling_are_asked_about():
    table = stacked(**FOLLOW_UP)
    tidy = run(table, **VISITS)
    assert not questions(tidy) and "Week 4 (48) and Week 12 (48)" in dict(summary_of(tidy).facts)["Read as"]
    extra = pd.concat([table, table[:6].assign(visit="Unscheduled", y=0)])
    assert figures(answered(extra, "leave it out", **VISITS)) == pytest.approx(figures(tidy))
    assert not questions(run(extra, **VISITS, where={"visit": [*FOLLOW_UP, "Unscheduled"]}))
    table.loc[:19, "visit"] = "week-04"
    assert questions(found := run(table, **VISITS)) == ["Are 'Week 4' and 'week-04' the same round?"]
    assert figures(found) == pytest.approx(figures(tidy))
    table.loc[:19, "visit"] = "Wk 4"
    assert questions(run(table, **VISITS)) == ["Are 'Week 4' and 'Wk 4' different rounds?"]


@pytest.mark.parametrize("baseline", ["Pre-dose", "ABLFL"])
def test_adams_basic_data_structure(baseline):
    bds = stacked(Entry="age", **{"Pre-dose": "before"}, Midway="early", End="late")
    place = bds.index // N
    bds = bds.assign(visitN=place, ABLFL=np.where(place == 1, "Y", ""), ANL01FL=np.where(place > 1, "Y", ""))
    bds = pd.concat([bds, bds[::5].assign(ABLFL="", ANL01FL="", y=0)]).assign(PARAMCD="SBP")
    bds = pd.concat([bds, bds.assign(PARAMCD="PULSE", y=1)]).sample(frac=1, random_state=2)
    assert "PARAMCD" in doubt_from(bds, **VISITS).question
    found = run(bds, **VISITS, baseline=baseline, where={"PARAMCD": "SBP", "ANL01FL": "Y"})
    tidy = stacked(**FOLLOW_UP).assign(before=[*PEOPLE["before"]] * 2)
    assert figures(found) == pytest.approx(figures(run(tidy, **VISITS, covariates="before")))


def test_a_longitudinal_redcap_export():
    table = stacked(enrolment="before", month_6="late").rename(columns={"visit": "redcap_event_name"})
    table["redcap_event_name"] += np.where(table["arm"] == "drug", "_arm_2", "_arm_1")
    table.loc[N:, ["arm", "age"]] = None
    forms = table[N::7].assign(redcap_repeat_instrument="medicines", y=np.nan)
    screened = pd.DataFrame({"id": ["S1"], "redcap_event_name": "enrolment_arm_1", "y": 80})
    table = pd.concat([table, forms, screened], ignore_index=True)
    found = run(table, outcome="y", id="id", time="redcap_event_name", baseline="enrolment", covariates="age")
    assert figures(found) == pytest.approx(figures(run(PEOPLE, outcome="late", covariates=["age", "before"])))
    last = run(table, outcome="y", covariates="age", where="redcap_event_name=month_6_arm_1,month_6_arm_2")
    assert figures(last) == pytest.approx(figures(run(PEOPLE, outcome="late", covariates="age")))
    assert "redcap_event_name" in doubt_from(table, outcome="y").question


@pytest.mark.parametrize("name", ["id", "Tier"])
def test_rows_that_repeat_like_a_person_are_questioned(name):
    table = stacked(**FOLLOW_UP).rename(columns={"id": name})
    assert repr(name) in doubt_from(table, outcome="y").question
    assert not questions(run(table, outcome="y", cluster=name)) + questions(run(PEOPLE, outcome="late"))


def test_a_dose_is_not_taken_for_an_id():
    table = PEOPLE.assign(dose=np.where(PEOPLE["arm"] == "drug", 1 + np.arange(N) % 9, 0))
    assert not questions(run(table, outcome="late"))


def test_only_those_without_an_outcome_can_lack_an_arm():
    table = pd.concat([PEOPLE, pd.DataFrame({"id": ["S1", "S2"], "early": 1.0})])
    found = run(table, outcome="late")
    assert figures(found) == pytest.approx(figures(run(PEOPLE, outcome="late")))
    assert "never randomized" in found.notices[0]
    drawn = (
        Experiment(PEOPLE, id="id", covariates="age").design(method="complete", list_size=100, seed=1).draw(1)
    )
    assert figures(drawn.analyze(table, outcome="late")) == pytest.approx(
        figures(drawn.analyze(PEOPLE, outcome="late"))
    )
    with pytest.raises(InputError, match="unknown to the trial: 'S1', 'S2'"):
        drawn.analyze(table, outcome="early")
    with pytest.raises(InputError, match="'arm' is missing"):
        run(table, outcome="early")


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(["a", "b, c", "x=y", "7", ""]), min_size=1, max_size=12), st.data())
def test_where_keeps_the_rows_that_pandas_keeps(entries, data):
    frame = pd.DataFrame({"kind": entries, "n": range(len(entries))})
    wanted = data.draw(st.lists(st.sampled_from(entries), min_size=1))
    kept = read_table(frame, where={"kind": wanted}).numbers("n")
    assert kept.tolist() == frame["n"][frame["kind"].isin(wanted)].tolist()


def test_where_takes_commas_and_ones_for_true():
    frame = pd.DataFrame({"a": list("xyzx"), "b": [True, True, True, False], "n": range(4)})
    assert read_table(frame, where="a!=y,z,b=1").numbers("n").tolist() == [0]
    with pytest.raises(InputError, match="no column 'c'"):
        read_table(frame, where="a=x,c=1")


def test_where_chooses_a_trials_units_and_is_saved(tmp_path):
    PEOPLE.drop(columns="arm").to_csv(file := tmp_path / "people.csv", index=False)
    design = Experiment(file, covariates="age", where="died!=0").design(
        method="complete", list_size=200, seed=1
    )
    design.draw(1).save(tmp_path / "saved.rerandom")
    assert load(tmp_path / "saved.rerandom").to_frame().iloc[:, 0].astype(int).tolist() == [
        row + 1 for row in np.flatnonzero(DIED)
    ]
    with pytest.raises(InputError, match="no column 'dead'"):
        Experiment(file, where={"dead": 1})


def test_only_an_empty_cell_means_no_where_nothing_else_does():
    answers = np.where(DIED, "Yes", np.where(np.arange(N) % 2, "", "Unknown"))
    tidy = PEOPLE.assign(y=PEOPLE["died"].where(answers != "Unknown"))
    told = run(PEOPLE.assign(y=answers), outcome="y", event_value="Yes", missing="Unknown")
    assert figures(told) == pytest.approx(figures(run(tidy, outcome="y")))


def test_a_round_in_which_a_box_was_not_offered_does_not_dilute_the_average():
    table = stacked(**{"Week 4": "died", "Week 8": "died"})
    table["y"] = np.where((table["y"] == 1) & (table["visit"] == "Week 8"), "x", "")
    told = run(table, **VISITS, event_value="x")
    assert figures(told)[0, 0] == pytest.approx(figures(run(PEOPLE, outcome="died"))[0, 0])


def test_every_spelling_of_the_event_is_one():
    table = PEOPLE.assign(status=np.where(DIED, np.resize(["Yes", "Y", "1", "01"], N), "No"))
    told = run(table, outcome="days", event="status", event_value="Yes")
    assert figures(told) == pytest.approx(figures(run(PEOPLE, outcome="days", event="died")))


def test_one_value_does_not_turn_another_outcomes_scores_into_yes_and_no():
    with pytest.raises(InputError, match="which outcome"):
        run(PEOPLE.assign(score=np.arange(N) % 10), outcome=["died", "score"], event_value=1)


def test_a_name_that_merely_contains_an_event_is_asked_about():
    table = PEOPLE.assign(event_free=np.where(DIED, "No", "Yes"))
    told = answered(table, "No", outcome="days", event="event_free")
    assert figures(told) == pytest.approx(figures(run(PEOPLE, outcome="days", event="died")))


def test_a_time_that_only_the_events_have_is_a_doubt():
    table = PEOPLE.assign(days=PEOPLE["days"].where(DIED))
    assert "everyone who had no event" in doubt_from(table, outcome="days", event="died")


@pytest.mark.parametrize("forms", [("%Y%m%d", "%Y%m%d"), ("%Y-%m-%d 10:30", "%Y-%m-%d")])
def test_whole_days_are_counted_between_packed_dates_and_from_a_time_of_day(forms):
    first = pd.Timestamp("2021-01-01") + pd.to_timedelta(PEOPLE["age"], "D")
    last = first + pd.to_timedelta(PEOPLE["days"], "D")
    table = PEOPLE.assign(first=first.dt.strftime(forms[0]), last=last.dt.strftime(forms[1]))
    rmst = {"event": "died", "scale": "rmst", "horizon": 200}
    told = run(table, outcome="last", start="first", **rmst)
    assert figures(told) == pytest.approx(figures(run(PEOPLE, outcome="days", **rmst)))


@pytest.mark.parametrize(
    "names",
    [("Day 1", "6 wks", "1 yr"), ("Q2 2020", "Q4 2020", "Q1 2021"), ("Day 1", "2 h", "Day 7")],
)
def test_no_round_of_follow_up_is_lost_or_misplaced(names):
    table = stacked(**dict(zip(names, ("before", "early", "late"), strict=True)))
    found = run(table, **VISITS, baseline=names[0]).to_frame()
    assert found["round"].tolist()[1:] == list(names[1:])


def test_a_word_among_numbered_rounds_may_be_the_baseline():
    table = stacked(**{"Enrolment": "before", "Week 4": "early", "Week 8": "late"})
    told = run(table, **VISITS, baseline="Enrolment")
    assert figures(answered(table, "Enrolment", **VISITS)) == pytest.approx(figures(told))
    assert not questions(run(stacked(**{"Week 4": "early", "Week 8": "late", "End": "late"}), **VISITS))


@pytest.mark.parametrize("where", ["old=1", "old!=0"])
def test_a_field_from_one_redcap_event_chooses_whole_records(where):
    table = stacked(start="before", middle="early", end="late")
    old = table["age"] > 55
    table["old"] = (old * 1).where(table["visit"] == "start")
    export = table.rename(columns={"visit": "redcap_event_name"})
    for how in ({"time": "redcap_event_name", "baseline": "start"}, {"redcap_event": "end"}):
        options = {"outcome": "y", "id": "id", **how}
        assert figures(run(export, where=where, **options)) == pytest.approx(
            figures(run(export[old], **options))
        )
    with pytest.raises(InputError, match="only at baseline"):
        run(table, **VISITS, baseline="start", where=where)


@pytest.mark.parametrize("where", ["visitN=2", "attended=Y"])
def test_a_choice_among_later_rows_keeps_the_baseline(where):
    table = stacked(start="before", middle="early", end="late")
    table["visitN"] = np.repeat([0, 1, 2], N)
    table["attended"] = np.repeat(["", "N", "Y"], N)
    told = run(table, **VISITS, baseline="start", where=where)
    assert figures(told) == pytest.approx(figures(run(PEOPLE, outcome="late", covariates="before")))


def test_a_covariate_from_a_later_round_is_pointed_out():
    table = stacked(start="before", middle="early", end="late")
    for visit, told in (("start", False), ("middle", True)):
        found = run(
            table.assign(x=table["age"].where(table["visit"] == visit)),
            **VISITS,
            baseline="start",
            covariates="x",
        )
        assert any("not the baseline" in each for each in found.notices) == told


def test_an_empty_round_is_blamed_on_the_column_that_is_blank():
    table = stacked(**{"Week 4": "early", "Week 8": "late"})
    table["took"] = (table["arm"] == "drug").astype(float).where(table["visit"] == "Week 4")
    assert any(
        "Nobody has 'took' in visit Week 8" in each for each in run(table, **VISITS, received="took").notices
    )
