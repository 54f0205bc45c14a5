"""Stepped wedges and crossovers. r/periods.R has more cases, with R's values."""

import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.stats

from rerandom import Experiment, InputError, estimate

ASKED = {"outcome": "y", "cluster": "clinic", "time": "period"}
FIGURES = ["estimate", "std_error", "df", "ci_low", "ci_high", "p_value"]
DESIGNS = {
    "wedge": {"steps": 4},
    "strata": {"steps": 4, "strata": "region"},
    "uneven": {"steps": [2, 6, 4]},
    "crossover": {"schedule": {"AB": "control/treatment", "BA": "treatment/control"}},
    "baseline": {"schedule": {"a": "control/control", "b": "control/treatment"}},
    "transitions": {"schedule": {"a": "control/-/treatment/treatment", "b": "control/control/control/-"}},
}


def design_of(count, list_size=200, **arguments):
    clinics = pd.DataFrame(
        {"clinic": range(count), "x": np.sin(range(count)), "region": np.arange(count) % 2}
    )
    experiment = Experiment(clinics, id="clinic", covariates="x", **arguments)
    return experiment.design(seed=1, method="complete", list_size=list_size)


def people_in(allocation, effect=0.0, size=4, noise=1.0):
    """Under a trend. The `effect` may be a function of the periods since the switch."""
    rng, given = np.random.default_rng(0), allocation.to_frame(numeric_ids=True).filter(like="period_")
    on = (given == "treatment").to_numpy()
    cells = np.repeat(np.arange(on.size), rng.integers(size, 2 * size, on.size))
    clinic, period = np.divmod(cells, on.shape[1])
    table = pd.DataFrame({"clinic": clinic, "period": period + 1, "on": 1 * on.ravel()[cells]})
    table["age"], table["sex"] = rng.normal(size=len(cells)), rng.integers(0, 2, len(cells))
    gain = effect(on.cumsum(axis=1).ravel()[cells]) if callable(effect) else effect
    error = rng.normal(size=len(on))[clinic] / 2 + table["age"] / 2 + rng.exponential(size=len(cells))
    return table.assign(y=5 + period / 2 + noise * error + gain * table["on"], w=1 + table["sex"])


def first(analysis):
    return analysis.to_frame().iloc[0]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"weights": "n"}, (-0.018826, 0.007019, 13.82)),
        ({}, (-0.033773, 0.011686, 22.31)),
        ({"weights": "n", "strata": "stratum"}, (-0.021671, 0.006606)),
        ({"strata": "stratum"}, (-0.030321, 0.010021)),
        ({"estimator": "lin"}, (-0.028168,)),  # lme4's, with a random intercept
    ],
)
def test_a_real_stepped_wedge_has_the_values_of_r(options, expected, data):
    asked = {"treatment": "treated", "cluster": "cluster", "time": "period", "estimator": "fixed-effects"}
    row = first(estimate(data / "trials/cict_stepped_wedge.csv", outcome="y", **asked | options))
    for name, value, digits in zip(FIGURES, expected, (6, 6, 2), strict=False):
        assert round(row[name], digits) == value


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "fixed-effects"},
        pytest.param({"covariates": ["x", "age"], "weights": "w"}, marks=pytest.mark.slow),
        pytest.param({"by_duration": True}, marks=pytest.mark.slow),
    ],
)
def test_over_every_allocation_the_size_and_the_coverage_are_exact(options):
    design = design_of(4, steps=4)
    assert len(design) == 24
    asked = ASKED | options | {"null": 3, "confidence": 0.75}
    rows = pd.DataFrame(first(design[n].analyze(people_in(design[n], 3.0), **asked)) for n in range(24))
    np.testing.assert_allclose(np.sort(rows["p_value"]), np.repeat(np.arange(1, 13) / 12, 2))
    assert ((rows["ci_low"] <= 3) & (rows["ci_high"] >= 3)).sum() == 18


def test_the_interval_ends_where_the_test_begins_to_reject():
    allocation = design_of(8, steps=4).draw(1)
    table = people_in(allocation, 2.0)
    row = first(allocation.analyze(table, **ASKED))
    for end, outwards in (row.ci_low, -1), (row.ci_high, 1):
        nulls = end + outwards * row.std_error * np.array([-0.002, 0.002])
        inside, outside = (first(allocation.analyze(table, **ASKED, null=null)).p_value for null in nulls)
        assert outside <= 0.05 < inside


@pytest.mark.parametrize(("count", "shares"), [(8, {"AB": 1, "BA": 1}), (9, {"AB": 1, "BA": 2})])
def test_a_crossover_is_the_t_test_on_period_differences(count, shares):
    design = design_of(count, **DESIGNS["crossover"], arms=shares)
    y = np.random.default_rng(1).normal(size=(count, 2)) + np.arange(count)[:, None]
    table = pd.DataFrame({"clinic": np.repeat(range(count), 2), "period": [1, 2] * count, "y": y.ravel()})
    row, halves = first(design[5].analyze(table, time="period")), (y[:, 1] - y[:, 0]) / 2
    ab = (design[5].to_frame()["arm"] == "AB").to_numpy()

    def t_test(one, other):
        return scipy.stats.ttest_ind(one, other, equal_var=len(one) == len(other))

    assert row.estimate == pytest.approx(halves[ab].mean() - halves[~ab].mean())
    assert row.estimate / row.std_error == pytest.approx(t_test(halves[ab], halves[~ab]).statistic)
    exact = scipy.stats.permutation_test((halves[ab], halves[~ab]), lambda *each: t_test(*each).statistic)
    assert row.p_value == pytest.approx(exact.pvalue)
    if count == 8:
        assert row.asymptotic_p_value == pytest.approx(t_test(halves[ab], halves[~ab]).pvalue)


OPTIONS = [
    {},
    {"estimator": "fixed-effects"},
    {"estimator": "difference-in-means"},
    {"covariates": ["x", "age"], "weights": "w"},
    {"average": "clusters", "alternative": "greater"},
    {"subgroups": "sex"},
    {"reference": "treatment"},
]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        pytest.param(name, options, marks=[pytest.mark.slow] if options and name != "wedge" else [])
        for name, options in itertools.product(DESIGNS, OPTIONS)
    ],
)
def test_each_schedule_with_each_option_finds_the_effect_under_a_trend(name, options):
    allocation = design_of(24, **DESIGNS[name]).draw(1)
    table = people_in(allocation, 1.0, noise=0.01)
    table.loc[::17, "y"] = np.nan
    analysis = allocation.analyze(table, **ASKED | options)
    frame, truth = analysis.to_frame(), -1 if "reference" in options else 1
    assert frame["estimate"].tolist() == pytest.approx([truth] * len(frame), abs=0.02)
    assert ((frame["ci_low"] - 0.005 < truth) & (truth < frame["ci_high"] + 0.005)).all()
    assert (frame["p_value"] < 0.05).all()
    assert "reassigns whole sequences" in " ".join(str(analysis).split())


def test_a_ratio_and_a_third_treatment():
    square = {"1": "control/treatment/other", "2": "treatment/other/control", "3": "other/control/treatment"}
    allocation = design_of(12, schedule=square).draw(1)
    table = people_in(allocation, noise=0.05)
    frame = allocation.analyze(table.assign(y=table.y * (1 + table.on)), **ASKED, scale="ratio").to_frame()
    assert frame["contrast"].tolist() == ["treatment / control", "other / control"]
    assert frame["estimate"].tolist() == pytest.approx([2, 1], abs=0.02)
    assert frame["ci_low"][0] < 2 < frame["ci_high"][0]


def test_cell_means_with_weights_give_what_their_people_do_and_so_does_estimate():
    allocation = design_of(8, steps=4).draw(1)
    table = people_in(allocation).query("clinic != 3 or period != 2")
    table = table.assign(y=1 * (table["y"] > 7))
    means = table.groupby(["clinic", "period"], as_index=False).agg(y=("y", "mean"), n=("y", "size"))
    analysis = allocation.analyze(table, **ASKED, covariates=[])
    assert any("no rows for '3 in period 2'" in notice for notice in analysis.notices)
    people, cells = first(analysis), first(allocation.analyze(means, **ASKED, covariates=[], weights="n"))
    assert people["measure"] == "risk difference"
    assert cells[FIGURES].tolist() == pytest.approx(people[FIGURES].tolist(), rel=1e-4)
    elsewhere = first(estimate(table, treatment="on", **ASKED))
    assert elsewhere[FIGURES[:3]].tolist() == pytest.approx(people[FIGURES[:3]].tolist())


def test_periods_may_be_named_or_dated_or_counted_from_0():
    allocation = design_of(8, steps=4).draw(1)
    table, asked = people_in(allocation), ASKED | {"estimator": "fixed-effects"}
    number, usual = table["period"], first(allocation.analyze(table, **asked))
    for period in number - 1, "week " + (4 * number).astype(str), pd.to_datetime(30 * number, unit="D"):
        analysis = allocation.analyze(table.assign(period=period), **asked)
        assert first(analysis).equals(usual)
        assert any("are taken to be" in notice for notice in analysis.notices)


@pytest.mark.parametrize("labels", [[11, 12, 1, 2, 3], ["2024.9", "2024.10", "2024.11", "2024.12", "2025.1"]])
def test_periods_whose_numbers_may_be_out_of_order_are_refused(labels):
    allocation = design_of(8, steps=4).draw(1)
    table = people_in(allocation)
    with pytest.raises(InputError, match="Number them as the schedule does"):
        allocation.analyze(table.assign(period=np.array(labels)[table["period"] - 1]), **ASKED)


def test_durations_that_missing_rows_may_have_shortened_are_doubted():
    table = people_in(design_of(12, steps=4).draw(1), lambda since: since, noise=0.01)
    switch = table["period"].where(table["on"] == 1).groupby(table["clinic"]).transform("min")
    asked = ASKED | {"treatment": "on", "by_duration": True}
    for lost in table["period"] == 3, (table["period"] == switch) & (table["clinic"] < 3):
        assert "may be too short" in first(estimate(table[~lost], **asked))["note"]
        mended = first(estimate(table.assign(y=table["y"].mask(lost)), **asked))
        assert mended["estimate"] == pytest.approx(2.5, abs=0.02)
        assert "may be too short" not in mended["note"]


def test_weights_within_clusters_give_the_cr2_of_rows_scaled_by_their_roots():
    table = people_in(design_of(8, steps=4).draw(1))
    root = (1 + table["age"].abs()).to_numpy()[:, None]
    x, y = root * np.column_stack([table["sex"] * 0 + 1, table["sex"]]), root[:, 0] * table["y"].to_numpy()
    influence, variance = np.linalg.pinv(x), 0
    rest = np.eye(len(y)) - x @ influence
    for rows in table.groupby("clinic").indices.values():
        values, vectors = np.linalg.eigh(rest[np.ix_(rows, rows)])
        variance += (influence[1, rows] @ (vectors / values**0.5) @ vectors.T @ (rest @ y)[rows]) ** 2
    asked = {"outcome": "y", "treatment": "sex", "cluster": "clinic", "weights": "w"}
    row = first(estimate(table.assign(w=root[:, 0] ** 2), **asked))
    assert (row.estimate, row.std_error) == pytest.approx((influence[1] @ y, variance**0.5))


def test_periods_that_are_left_out_play_no_part():
    allocation = design_of(12, **DESIGNS["transitions"]).draw(1)
    table = people_in(allocation, 1.0)
    given = allocation.to_frame().filter(like="period_").to_numpy()[table["clinic"], table["period"] - 1]
    spoilt = first(allocation.analyze(table.assign(y=table["y"] + 100 * (given == "left out")), **ASKED))
    assert spoilt.equals(first(allocation.analyze(table[given != "left out"], **ASKED)))
    assert spoilt["exact_for"] == "none: asymptotic"


def test_an_effect_that_grows_is_noticed_and_found_by_duration(tmp_path, blank_plots):
    allocation = design_of(12, steps=4).draw(1)
    table = people_in(allocation, lambda since: since, noise=0.05)
    assert "rise by 1 for each period" in first(allocation.analyze(table, **ASKED))["note"]
    assert "rise" not in first(allocation.analyze(people_in(allocation, 1.0), **ASKED))["note"]
    analysis = allocation.analyze(table, **ASKED, by_duration=True)
    assert analysis.to_frame()["estimate"].tolist() == pytest.approx([2.5, 1, 2, 3, 4], abs=0.1)
    analysis.report(tmp_path / "report.html")
    analysis.export(tmp_path / "tables.md")
    assert "average over durations" in (tmp_path / "tables.md").read_text("utf-8")


@pytest.mark.parametrize("options", [{}, {"cluster": "clinic"}, {"strata": "clinic"}])
def test_a_roll_out_without_its_periods_gets_a_warning(options):
    table = people_in(design_of(8, steps=4).draw(1))
    table.insert(0, "step", table["period"].where(table["on"] == 1).groupby(table["clinic"]).transform("min"))
    for treatment, warned in ("on", True), ("sex", False):
        notices = estimate(table, outcome="y", treatment=treatment, **options).notices
        assert any("time='period' and cluster='clinic'" in each for each in notices) is warned


def test_a_roll_out_is_seen_in_named_months_and_keeps_the_cluster_that_was_given():
    table = people_in(design_of(8, steps=4).draw(1))
    table["person"] = 100 * table["clinic"] + table.groupby(["clinic", "period"]).cumcount()
    table["period"] = np.array(["Jan", "Feb", "Mar", "Apr", "May"])[table["period"] - 1]
    notices = estimate(table, outcome="y", treatment="on", cluster="clinic").notices
    assert any("time='period' and cluster='clinic'" in each for each in notices)


def test_a_protocol_plans_the_analysis_and_the_size_of_unequal_sequences(tmp_path):
    (tmp_path / "protocol.toml").write_text(
        'id = "clinic"\nsteps = 3\narms = {"step 1" = 1, "step 2" = 2, "step 3" = 1}\n'
        "power = {effect = 0.4, cluster_size = 20, icc = 0.05}\n"
        'analyses.primary = {outcome = "y", time = "period", cluster = "clinic", by_duration = true}'
    )
    experiment = Experiment(pd.DataFrame({"clinic": range(12)}), protocol=tmp_path / "protocol.toml")
    design = experiment.design(seed=1, method="complete", list_size=100)
    assert "6 clusters in step 2" in design.spirit(tmp_path / "spirit.html")[0].read_text("utf-8")
    allocation = design.draw(1)
    table = people_in(allocation, lambda since: since, noise=0.01)
    row = first(allocation.analyze(table))
    assert (row["planned"], row["estimate"]) == ("planned", pytest.approx(2, abs=0.02))
    assert first(allocation.analyze(table, **ASKED))["planned"] == "not planned"


def test_a_switch_that_all_make_at_once_has_no_estimate():
    table = people_in(design_of(8, steps=4).draw(1))
    row = first(estimate(table.assign(on=1 * (table["period"] > 2)), treatment="on", **ASKED))
    assert np.isnan(row.estimate) and "cannot be told from" in row.note


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"time": None}, "column of periods"),
        ({}, {"cluster": None}, "are its members"),
        ({"period": lambda table: table["period"].clip(upper=4) - 1}, {}, "periods are 1 to 5"),
        (
            {"period": lambda table: table["period"].map(dict(enumerate("vwxyz", 1)))},
            {},
            "periods are 1 to 5",
        ),
        ({}, {"statistic": "rank"}, "cannot go with"),
        ({}, {"event": "sex"}, "cannot go with"),
        ({}, {"outcome": "sex", "scale": "odds-ratio"}, "odds ratio cannot go with"),
        ({}, {"estimator": "hajek"}, "cannot go with"),
    ],
)
def test_what_cannot_be_done_over_periods_is_refused(change, options, message):
    allocation = design_of(8, steps=4).draw(1)
    with pytest.raises(InputError, match=message):
        allocation.analyze(people_in(allocation).assign(**change), **ASKED | options)


@pytest.mark.parametrize("options", [{"estimator": "fixed-effects", "baseline": 1}, {"by_duration": True}])
def test_the_options_for_periods_are_refused_in_a_parallel_trial(options):
    table = people_in(design_of(8, steps=4).draw(1))
    with pytest.raises(InputError, match="changes within clusters"):
        estimate(table.assign(on=table["clinic"] % 2), treatment="on", **ASKED | options)
