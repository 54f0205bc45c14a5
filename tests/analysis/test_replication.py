"""A replication package gives the same numbers, and none of the ids."""

import runpy
import zipfile

import numpy as np
import pandas as pd
import pytest

from rerandom import Enrolment, Experiment, InputError, estimate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
N = 72


def people():
    rng, row = np.random.default_rng(0), np.arange(N)
    table = pd.DataFrame({"who": [f"SECRET{each:03}" for each in row], "age": 20 + row / 2})
    table = table.assign(
        village=[f"SECRETville{each // 4}" for each in row], region=np.where(row < 36, "n", "s")
    )
    table = table.assign(y=rng.normal(size=N), height=rng.normal(size=N), died=rng.integers(2, size=N))
    grades = pd.Categorical.from_codes(rng.integers(3, size=N), ["poor", "fair", "good"], ordered=True)
    table = table.assign(days=rng.integers(1, 90, N), grade=grades, phone="SECRET phone")
    return table.assign(y=table["y"].where(row % 11 > 0))


def in_rounds(table):
    visits = [table.assign(week=week, y=table["y"] + np.sin(week * table["age"])) for week in (0, 4, 12)]
    return pd.concat(visits, ignore_index=True)


CASES = {
    "strata": ({"strata": "region"}, {}, {"outcome": ["y", "grade"], "subgroups": "region"}),
    "clusters": ({"cluster": "village"}, {}, {"index": {"both": ["y", "-height"]}, "moderators": "age"}),
    "recruits": ({"cluster": "village"}, {}, {"outcome": "y", "cluster": "village", "id": "who"}),
    "two levels": ({"cluster": "village", "factors": ["a", "b"], "within": "b"}, {}, {"outcome": "height"}),
    "two levels, by cluster": (
        {"cluster": "village", "factors": ["a", "b"], "within": "b"},
        {},
        {"outcome": "height", "cluster": "village"},
    ),
    "crossed strata": ({"strata": ["region", "village"]}, {}, {"outcome": "height", "subgroups": "region"}),
    "pairs": ({}, {"method": "matched-pairs"}, {"outcome": "days", "event": "died"}),
    "arrivals": (
        {"arms": {"a": 2, "b": 1}},
        {"method": "sequential"},
        {"outcome": "y", "covariates": ["age", "height"]},
    ),
    "rounds": ({"arms": ["a", "b", "c"]}, {}, {"outcome": "y", "time": "week", "baseline": 0}),
    "dropout": ({}, {}, {"outcome": "y", "time": "week", "baseline": 0, "dropout": "mar"}),
    "where": ({}, {}, {"outcome": "y", "time": "week", "baseline": 0, "dropout": "mar", "where": "region=n"}),
}


def check(analysis, folder, monkeypatch):
    analysis.export(folder / "package.zip")
    with zipfile.ZipFile(folder / "package.zip") as package:
        package.extractall(folder / "alone")
    monkeypatch.chdir(folder / "alone")
    with zipfile.ZipFile("allocation.rerandom") as saved:
        contents = [
            *map(saved.read, saved.namelist()),
            *(each.read_bytes() for each in (folder / "alone").iterdir()),
        ]
    assert not any(b"SECRET" in each for each in contents)
    again = runpy.run_path("replicate.py")["analysis"]
    for table in ("to_frame", "by_arm", "attrition"):
        first, second = (getattr(each, table)().select_dtypes("number") for each in (analysis, again))
        pd.testing.assert_frame_equal(first, second, atol=1e-5)
    # Age rises with the real ids, and with the real clusters.
    baseline = pd.read_csv("baseline.csv").sort_values("who")
    assert abs(np.corrcoef(baseline["age"], range(N))[0, 1]) < 0.7
    assert pd.read_csv("outcomes.csv").iloc[:, 0].is_monotonic_increasing


@pytest.mark.parametrize("case", CASES)
def test_the_script_alone_gives_the_same_numbers(case, tmp_path, monkeypatch):
    (described, design, options), table = CASES[case], people()
    experiment = Experiment(table, id="who", covariates=["age"], **described)
    allocation = experiment.design(seed="SECRET seed", list_size=240, **design).draw("SECRET draw")
    check(
        allocation.analyze(in_rounds(table) if "time" in options else table, **options), tmp_path, monkeypatch
    )


def test_a_trial_with_kits_logs_the_package(tmp_path, monkeypatch):
    (protocol := tmp_path / "protocol.toml").write_text(
        'id = "who"\ncovariates = ["age"]\nblinding = "kits"\n'
    )
    enrolment = Enrolment.start(tmp_path / "trial", protocol=protocol, list_size=200)
    enrolment.supply(count=3 * N)
    enrolment.assign(people()[["who", "age"]], confirm=True)
    check(enrolment.allocation.analyze(people(), outcome="y"), tmp_path, monkeypatch)
    assert "a replication package" in enrolment.log().to_csv()


def test_a_trial_from_elsewhere_is_refused(tmp_path):
    with pytest.raises(InputError, match="randomized elsewhere"):
        estimate(people(), outcome="y", treatment="died").export(tmp_path / "package.zip")
    assert not list(tmp_path.iterdir())


def test_an_open_trial_is_told_what_the_package_cannot_hold(tmp_path, monkeypatch):
    enrolment = Enrolment.start(tmp_path / "trial", id="who", covariates=["age"], list_size=200)
    enrolment.assign(people()[["who", "age"]], confirm=True)
    table = in_rounds(people()).iloc[:-20]  # the last to arrive have not had their last visit

    def analysis(dropout):
        return enrolment.allocation.analyze(table, outcome="y", time="week", baseline=0, dropout=dropout)

    with pytest.raises(InputError, match=r"not yet due.*once the trial is closed.*mar"):
        analysis("jump-to-reference").export(tmp_path / "package.zip")
    observed = analysis("mar")
    with pytest.warns(UserWarning, match="counts them as lost"):
        observed.export(tmp_path / "open.zip")
    enrolment.close(reason="over")
    check(analysis("jump-to-reference"), tmp_path, monkeypatch)
