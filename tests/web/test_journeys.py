"""The three journeys, and refused files, in a real browser."""

import contextlib
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from selenium.webdriver import ActionChains

from rerandom import Enrolment, load
from tests.simulated import normal_table
from tutorials.refresh import run

pytestmark = pytest.mark.usefixtures("short_lists")

MARKUP = "<img src=x onerror=alert(1)>"


def repeated_elsewhere(commands, tmp_path):
    """Run the commands that the page showed, in a folder that has only its uploads."""
    elsewhere = tmp_path / "elsewhere"
    shutil.copytree("uploads", elsewhere / "uploads")
    with contextlib.chdir(elsewhere):
        for line in commands:
            result = run(line)
            assert result.status == 0, (line, result.err)
    return elsewhere


@pytest.mark.slow
def test_a_new_trial_from_a_doubtful_spreadsheet(user, tmp_path):
    table = pd.DataFrame({"Mouse ID": [f"M{n:02d}" for n in range(40)], "site": ["a", "b"] * 20})
    table["weight"] = [-99, -99, *(25 + normal_table(38, 1).x0.round(1))]
    table[MARKUP] = [MARKUP, MARKUP, "plain", "plain"] * 10
    table.to_excel(tmp_path / "mice.xlsx", index=False)
    user.fill("Baseline spreadsheet", tmp_path / "mice.xlsx")
    user.press("Read the spreadsheet")
    assert [user.chosen(name) for name in table] == ["Id", "Stratum", "Covariate", "Covariate"]
    assert "-99" in user.text(".question legend").replace("−", "-")
    assert "Build the design" not in user.text()
    user.press("Yes")
    assert "2 missing" in user.text(".columns")

    user.fill("Name of arm 2", "high dose")
    user.fill("Name of the trial", "mice 1")
    user.unfold("List size and seed")
    user.fill("Number of allocations", 600)
    user.press("Build the design")
    assert MARKUP in user.text("table")
    assert not Path("mice 1/allocation.csv").exists()
    user.press("Change the design")
    user.fill("Name of arm 2", "low dose")
    user.press("Build the design")
    commands = user.commands()[:1]
    user.press("Compare with rerandomization")
    assert "rerandomization" in user.text("table")
    user.press("Back to the trial")

    user.tick("I understand that the draw is final")
    user.press("Draw the allocation")
    commands += user.commands()
    assert "Allocation report" in user.download("Report of the draw").read_text("utf-8")
    user.press("Make the list")
    listed, drawn = pd.read_excel(user.download("Download the file")), load("mice 1")
    assert listed.to_dict("list") == drawn.to_frame().to_dict("list")
    assert drawn.design.arms == ["control", "low dose"]
    assert drawn.to_frame(covariates=True).weight.isna().sum() == 2
    user.press("Back to the trial")
    user.tick("Blind it")
    user.press("Make the list")
    blinded, key = (
        pd.read_excel(user.download("Download the file")),
        pd.read_csv(user.download("Download the key")),
    )
    assert blinded.arm.map(key.set_index("code").arm).tolist() == listed.arm.tolist()

    again = load(repeated_elsewhere(commands + user.commands(), tmp_path) / "mice 1")
    assert (again.design.checksum, again.index) == (drawn.design.checksum, drawn.index)


def test_the_example_can_be_cancelled_and_leaves_nothing(user):
    user.press("Try the simulated example")
    user.unfold("List size and seed")
    user.fill("Number of allocations", 500_000)
    user.press("Build the design", wait=False)
    user.press("Cancel")
    assert "You cancelled" in user.text("[role=alert]")
    assert user.chosen("patient") == "Id"
    assert [path.name for path in Path().iterdir()] == ["uploads"]


@pytest.mark.slow
def test_the_analysis_of_a_folder_from_the_command_line(user, tmp_path):
    table = normal_table(40, 2)
    table.to_csv("baseline.csv", index=False)
    assert run("assign baseline.csv --id id --size 200 --seed 1 --out old/trial").status == 0
    outcomes = table[["id"]].assign(score=[-999, *(50 + table.x0[1:].round(1) + table.id.index[1:] % 3)])
    outcomes.to_csv(tmp_path / "outcomes.csv", index=False)
    user.go_home()
    user.press("old/trial")
    user.fill("A table with the trial", tmp_path / "outcomes.csv")
    user.press("Read the outcomes")
    user.tick("score")
    user.press("Analyse")
    assert not Path("old/trial/analysis").exists()  # the question comes before any result
    user.press("Yes")
    user.press("Analyse")
    expected = load("old/trial").analyze(outcomes[1:], outcome="score").to_frame().estimate[0]
    shown = re.findall(r"-?\d+\.\d+", user.text("table").replace("−", "-"))
    assert any(float(each) == pytest.approx(expected, abs=0.0006) for each in shown)
    sheets = pd.read_excel(user.download("Download the tables for Excel"), sheet_name=None)
    assert "treatment" in next(iter(sheets.values())).to_string()
    assert run(user.commands()[0]).status == 0

    user.press("Back to the trial")
    user.press("Verify")
    assert user.text("h1") == "Verified"
    listed = Path("old/trial/allocation.csv")
    listed.write_text(listed.read_text().replace("control", "treatment", 1))
    user.press("Back to the trial")
    user.press("Verify")
    assert user.text("h1") == "The verification failed"


@pytest.mark.slow
def test_the_enrolment_desk(user, tmp_path):
    user.press("Start enrolling")
    user.fill("What the id is called", "patient")
    user.fill("Name 1", "age")
    user.fill("Name 2", "site")
    user.fill("Kind 2", "Stratum")
    user.fill("Name of arm 2", "verum")
    user.tick("Blind the desk")
    user.browser.execute_script("window.left = true")
    user.control("Name of the trial").send_keys("\n")
    user.arrive()
    assert "verum" in user.text("dl") and not Path("trial").exists()
    user.press("Change something")
    user.press("Review")
    user.press("Start the trial")
    commands = user.commands()
    for label, value in {"patient": "017", "age": 16, "site": MARKUP}.items():
        user.fill(label, value)
    user.press("Review")
    review = user.browser.current_url
    assert len(Enrolment("trial")) == 0
    user.browser.execute_script("window.left = true")
    ActionChains(user.browser).double_click(user.button("Assign")).perform()
    user.arrive()
    code = user.text(".arm strong")
    commands += user.commands()
    user.browser.refresh()
    assert user.text(".arm strong") == code
    user.browser.get(review)  # as in a second tab
    user.press("Show what was assigned")
    assert user.text(".arm strong") == code
    assert Enrolment("trial").log().query("action == 'assign'").arm.tolist() == [code]

    wave = pd.DataFrame({"patient": ["018", "019", "020"], "age": [50, 60, 70], "site": "B", "colour": "red"})
    wave.to_csv(tmp_path / "wave.csv", index=False)
    user.press("Enrol someone else")
    user.fill("Spreadsheet of arrivals", tmp_path / "wave.csv")
    user.press("Review the wave")
    assert "colour" in user.text(".question")
    user.tick("I have checked")
    user.press("Assign")
    commands += user.commands()

    user.press("See the log")
    commands += user.commands()
    user.press("017")
    user.fill("age", 61)
    user.fill("Reason for the correction", "digits swapped")
    user.press("Record the correction")
    commands += user.commands()
    user.fill("Reason for the withdrawal", "moved away")
    user.press("Record the withdrawal")
    commands += user.commands()
    user.press("See the log")
    assert MARKUP in user.text() and "verum" not in user.text()
    log = pd.read_csv(user.download("Download the log"))
    assert log.action.tolist() == ["start", *["assign"] * 4, "correct", "withdraw"]
    assert Enrolment("trial").allocation.to_frame(covariates=True).age.tolist() == [61, 50, 60, 70]
    again = Enrolment(repeated_elsewhere(commands, tmp_path) / "trial").log()
    assert again[["action", "values"]].equals(Enrolment("trial").log()[["action", "values"]])


def test_refused_files(user, tmp_path):
    user.drop("scan.pdf", "%PDF-1.7\n" + "".join(map(chr, range(256))) * 8)
    assert "scan.pdf" in user.text("[role=alert]")
    assert "Build the design" not in user.text()

    with pd.ExcelWriter(tmp_path / "two.xlsx") as book:
        for name, rows in {"pilot": 12, "main": 24}.items():
            normal_table(rows, 2).to_excel(book, sheet_name=name, index=False)
    user.press("Choose another file")
    user.fill("Baseline spreadsheet", tmp_path / "two.xlsx")
    user.press("Read the spreadsheet")
    user.press("main")
    assert "has 24 rows" in user.text("header")
