"""Backing up an enrolment and restoring it, on the page and as commands."""

import shutil
from pathlib import Path

import pytest

from rerandom import Enrolment
from rerandom.web.workspace import Workspace
from tests.enrolment.trials import enrol, people, sql, started
from tutorials.refresh import run


def test_the_commands_bring_back_a_lost_record(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    enrol(enrolment := started("ward"), people(2), [1, 1])
    head = enrolment.head
    assert run("backup ward copy.sqlite").status == 0
    Path("ward/enrolment.sqlite").unlink()
    assert [run(line).status for line in ("log ward", "enrol ward --set id=9", "verify ward")] == [1, 1, 1]
    assert run("restore copy.sqlite ward").status == 0 and enrolment.head == head


def test_a_record_that_was_uploaded_is_not_offered_as_a_trial(tmp_path):
    started(tmp_path / "ward")
    space = Workspace(tmp_path)
    space.keep("enrolment.sqlite", (tmp_path / "ward/enrolment.sqlite").read_bytes())
    shutil.copytree(tmp_path / "ward", tmp_path / "ward/.restoring-x")
    assert list(map(space.name_of, space.trials())) == ["ward"]


@pytest.mark.slow
def test_the_page_shows_nothing_of_a_damaged_record_and_restores_it(user):
    enrol(enrolment := started("ward"), people(2), [1, 1])
    user.go_home()
    user.press("ward")
    user.press("Make a backup")
    [backup] = Path("backups").absolute().iterdir()
    assert backup.name in user.text()
    enrol(enrolment, people(3)[2:], [1])
    sql(Path("ward"), "DELETE FROM log WHERE number = 2")
    user.press("Back to the trial")
    assert "entry 2 has been removed" in user.text()
    user.press("Restore a backup")
    user.fill("The latest backup", backup)
    user.press("Restore")
    assert "1 entry since the backup" in user.text() and len(enrolment) == 3

    user.go_home()
    user.press("Restore a backup")
    user.fill("Name of the trial's new folder", "again")
    user.fill("The latest backup", backup)
    user.press("Restore")
    assert "ends with entry 3" in user.text() and len(Enrolment("again")) == 2
