import errno
import json
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import rerandom
from rerandom import InputError
from rerandom.cli import main
from tests.report.reading import Page
from tests.simulated import normal_table
from tutorials.refresh import run

pytestmark = pytest.mark.usefixtures("short_lists", "blank_plots")

ASSIGN = "assign units.csv --id id --size 200 --seed 1"
ANALYZE = "analyze trial outcomes.csv"
COMPARE = "compare units.csv --id id --size 50 --methods complete --seed 1"


@pytest.fixture(autouse=True)
def tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    normal_table(30, 2).to_csv("units.csv", index=False)
    normal_table(30, 0, y=np.sin(np.arange(30))).to_csv("outcomes.csv", index=False)


def run_for_bytes(line, capsys):
    """CSV and JSON are written as bytes, which `run` cannot capture."""
    with mock.patch("sys.argv", ["rerandom", *line.split()]), pytest.raises(SystemExit, match="0"):
        main()
    return capsys.readouterr()


def reports():
    return sorted(path.as_posix() for path in Path().rglob("*.html"))


@pytest.mark.parametrize("lines", [[ASSIGN], [ASSIGN.replace("assign", "design"), "draw trial"]])
def test_a_draw_comes_with_its_report(lines):
    assert [run(line).status for line in lines] == [0] * len(lines)
    assert rerandom.load("trial").design.fingerprint in Page(Path("trial/report.html")).text


def test_a_report_that_cannot_be_made_does_not_stop_the_draw():
    with mock.patch("rerandom.workflow.randomizing.design_page", side_effect=MemoryError):
        result = run(ASSIGN)
    assert result.status == 0 and "report could not be made" in result.err
    assert run("verify trial").status == 0 and not reports()


def test_only_an_earlier_report_is_replaced():
    run(ASSIGN)
    allocation = rerandom.load("trial")
    allocation.design.report("mine.html")
    allocation.report("mine.html")
    assert Page(Path("mine.html")).within("h1") == "Allocation report"
    Path("link.html").symlink_to("trial/report.html")
    for name in ("units.csv", "trial/report.html", "link.html", "trial/allocation.csv"):
        before = Path(name).read_bytes()
        with pytest.raises(InputError, match="Choose another name"):
            allocation.design.report(name)
        assert Path(name).read_bytes() == before


def test_each_analysis_adds_a_report_and_keeps_stdout_clean(capsys):
    run(ASSIGN)
    drawn = Path("trial/report.html").read_bytes()
    first, second = run_for_bytes(f"{ANALYZE} --format json", capsys), run(f"{ANALYZE} --confidence 0.9")
    assert json.loads(first.out)["results"] and "report.html" in first.err and "report-2.html" in second.err
    assert "95% interval" in Page(Path("trial/analysis/report.html")).text
    assert "90% interval" in Page(Path("trial/analysis/report-2.html")).text
    assert Path("trial/report.html").read_bytes() == drawn and run("verify trial").status == 0


def test_the_report_can_be_moved_or_declined():
    run(ASSIGN)
    for line in (
        f"{ANALYZE} --no-report",
        f"{ANALYZE} --report new/a.html --flow flow.docx",
        f"{COMPARE} --no-report",
        f"{COMPARE} --report b.html",
        f"{COMPARE} --out c",
    ):
        assert run(line).status == 0
    assert reports() == ["b.html", "c/report.html", "new/a.html", "trial/report.html"]
    assert Path("flow.docx").exists()


def test_a_bad_path_is_refused_before_the_work():
    run(ASSIGN)
    for line in (
        f"{ANALYZE} --report trial/report.html",
        f"{ANALYZE} --report outcomes.csv",
        f"{ANALYZE} --report a.html --no-report",
        f"{ANALYZE} --flow flow.txt",
        f"{ANALYZE} --flow a.docx --export a.docx",
        f"{COMPARE} --out trial",
        f"{COMPARE} --out units.csv",
        f"{COMPARE} --out a --report b.html",
    ):
        result = run(line)
        assert (result.status, result.out) == (2, ""), line


def test_a_read_only_folder_still_gives_the_results():
    run(ASSIGN)
    refusal = PermissionError(errno.EACCES, "Permission denied", "trial/analysis")
    with mock.patch.object(Path, "mkdir", side_effect=refusal):
        result = run(ANALYZE)
    assert result.status == 0 and "treatment - control" in result.out
    assert "No report was written. Permission denied" in result.err


def test_compare_reports_by_default(capsys):
    result = run_for_bytes(f"{COMPARE} --csv", capsys)
    assert result.out.startswith("method,imbalance") and len(result.out.splitlines()) == 2
    assert "comparison" in result.err
    assert Page(Path("comparison/report.html")).within("h1") == "Comparison of methods"


def test_an_allocation_exports_itself():
    allocation = rerandom.Experiment("units.csv", id="id").design(seed=1, size=200).draw(1)
    allocation.export("arms.csv", columns=["who", "group"])
    assert pd.read_csv("arms.csv").to_numpy().tolist() == allocation.to_frame().to_numpy().tolist()
    with pytest.raises(InputError, match="already exists"):
        allocation.export("arms.csv")
    allocation.export("arms.csv", key="key.json", overwrite=True)
    assert "treatment" not in Path("arms.csv").read_text()
