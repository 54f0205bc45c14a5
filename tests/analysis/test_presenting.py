"""An analysis as its reader meets it: in a terminal, in its report, and as tables for a paper."""

import re

import numpy as np
import pandas as pd
import pytest

from rerandom import Experiment, estimate
from rerandom.analysis.presenting.paper import statistical_methods
from rerandom.record.folder import write_draw
from tests.release.trials import command
from tests.report.exported import compiled, rows_of
from tests.report.reading import page_of

ARMS = ["placebo", "low dose", "middle dose", "10% & up"]
LABEL = "Pressure_12 (mmHg) *at* $rest"


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    """A simulated trial of four arms, with a stratum too small to stand alone and some outcomes missing."""
    folder, random = tmp_path_factory.mktemp("four"), np.random.default_rng(1)
    table = pd.DataFrame(
        {"id": range(83), "site": ["a"] * 80 + ["b"] * 3, "sex": random.choice(["f", "m"], 83)}
    )
    experiment = Experiment(table, id="id", strata="site", arms=ARMS)
    allocation = experiment.design(method="complete", size=200, seed=1).draw(1)
    write_draw(folder, allocation._draw, {})
    table["y"] = np.where(table["id"] % 11, random.normal(140, 12, 83), np.nan)
    table[["id", "y"]].to_stata(folder / "outcomes.dta", write_index=False, variable_labels={"y": LABEL})
    return folder, allocation.analyze(folder / "outcomes.dta", subgroups="sex")


def test_a_narrow_terminal_gets_the_result_first_and_nothing_broken(trial, monkeypatch):
    _, analysis = trial
    words = set(repr(analysis).split())
    for width in (50, 80):
        monkeypatch.setenv("COLUMNS", str(width))
        lines = repr(analysis).splitlines()
        assert max(map(len, lines)) <= width
        assert set(" ".join(lines).split()) == words
    assert lines[1].startswith(f"  For {LABEL}, the mean difference against placebo")
    assert sum("Estimate " in line for line in lines) == 1


def test_a_notice_is_given_once(trial):
    assert sum("strata are so small" in notice for notice in trial[1].notices) == 1


def test_the_report_opens_with_the_finding_and_ends_with_the_methods(trial, tmp_path):
    _, analysis = trial
    page, first = page_of(analysis, tmp_path), analysis.to_frame().iloc[0]
    opening = page.text.partition("Results")[2].partition("Estimated effects")[0].replace("−", "-")
    figures = re.search(
        r"was (\S+) for low dose \(95% interval (\S+) to (\S+); p = (\S+)\)", opening
    ).groups()
    expected = [first.estimate, first.ci_low, first.ci_high, first.p_value]
    assert list(map(float, figures)) == pytest.approx(expected, abs=0.005)
    assert "Attrition" in opening
    assert "The outcomes as observed" in page.text and LABEL in page.within("svg")
    methods = page.text.rpartition("Statistical methods")[2]
    for part in (LABEL, "200 allocations", "not imputed", "subgroups by sex", "the 9 comparisons"):
        assert part in methods
    assert page.text.endswith("were seen.]")


@pytest.mark.parametrize("suffix", ["docx", "md", "xlsx"])
def test_the_exported_tables_hold_the_results(trial, tmp_path, suffix):
    _, analysis = trial
    analysis.export(tmp_path / f"results.{suffix}")
    rows = [[cell.replace("−", "-") for cell in row] for row in rows_of(tmp_path / f"results.{suffix}")]
    assert [f"{LABEL}: mean difference"] in rows
    effects = [row for row in rows if len(row) == 8 and " to " in row[4]]
    frame = analysis.to_frame()
    expected = pd.concat(part for _, part in frame.groupby("contrast", sort=False))
    assert [row[0] for row in effects[-3:]] == ["10% & up - placebo", "f", "m"]
    shown = np.array([" ".join(row[1:]).replace(" to ", " ").split() for row in effects], dtype=float)
    columns = ["n", "estimate", "std_error", "ci_low", "ci_high", "p_value", "adjusted_p_value", "q_value"]
    np.testing.assert_allclose(shown, expected[columns], atol=0.005)
    assert len({len(row[2].partition(".")[2]) for row in effects}) == 1
    placebo = next(row[1:5] for row in rows if row[:1] == ["placebo"])
    by_arm = analysis.by_arm().loc[0, ["observed", "missing", "mean", "sd"]].tolist()
    assert list(map(float, placebo)) == pytest.approx(by_arm, abs=0.05)


def test_the_latex_compiles(trial, tmp_path):
    trial[1].export(tmp_path / "results.tex")
    text = compiled(tmp_path / "results.tex")
    assert all(part in text for part in ("10% & up", "*at* $rest", "interaction p", "Table 4: Attrition"))


def test_the_command_checks_its_exports_before_the_work(trial, tmp_path):
    folder, _ = trial
    analyze = ["analyze", folder, folder / "outcomes.dta", "--no-report", "--export", tmp_path / "results.md"]
    assert command(*analyze, "--export", tmp_path / "results.pdf") == (2, "")
    assert not list(tmp_path.iterdir())
    assert [command(*analyze, *more)[0] for more in ([], [], ["--overwrite"])] == [0, 2, 0]


@pytest.mark.parametrize(
    ("arms", "values", "options", "words"),
    [
        ("ab", [0, 1, 1], {"scale": "ratio"}, "the risk ratio was 1.0"),
        ("abcde", [0, 1, 3], {}, "ranged over 4 contrasts"),
        ("ab", [0, 1, 3], {"null": -1, "alternative": "greater"}, "against -1"),
        ("ab", [30, 41, 52, 44, -999], {}, "Check the data first. In 'y', does -999"),
    ],
)
def test_the_finding_fits_the_analysis(arms, values, options, words):
    table = pd.DataFrame({"arm": np.resize(list(arms), 30), "y": np.resize(values, 30)})
    analysis = estimate(table, outcome="y", treatment="arm", reference="a", **options)
    assert words in " ".join(repr(analysis).partition("\n\n")[0].split())


def test_the_methods_paragraph_claims_only_what_was_done():
    def methods(analysis):
        return " ".join(map(str, statistical_methods(analysis._result)))

    row = np.arange(240)
    table = pd.DataFrame({"id": row, "z": row % 2, "y": np.sin(row**2), "rare": row < 7, "old": row % 5 < 2})
    usual = methods(estimate(table, outcome="y", treatment="z", subgroups="old"))
    assert "All participants" in usual and "test of interaction" in usual and "score" not in usual
    assert "All participants" not in methods(estimate(table, outcome="y", treatment="z", where={"old": True}))
    assert "score or mid-p" in methods(estimate(table, outcome="rare", treatment="z"))
    allocation = Experiment(table[["id"]], id="id").design(method="complete", list_size=200, seed=1).draw(1)
    assert "score or mid-p" in methods(allocation.analyze(table, outcome="rare"))
    wedge = table.assign(ward=row // 20, period=row % 4, z=row % 4 > row // 20 % 3)
    options = {"treatment": "z", "cluster": "ward", "time": "period", "subgroups": "old"}
    assert "test of interaction" not in methods(estimate(wedge, outcome="y", **options))
