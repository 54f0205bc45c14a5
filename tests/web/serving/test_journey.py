"""A double-blind trial at a phone's width, from the accounts to an unblinding."""

import pytest

from benchmarks.serving import Server
from rerandom import Enrolment
from tests.web.browsing import User
from tests.web.serving.trials import KITS, PASSWORD
from tutorials.refresh import run


@pytest.mark.slow
def test_each_role_does_its_part(browser, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "protocol.toml").write_text(KITS)
    trial = Enrolment.start("trial", protocol="protocol.toml")

    def welcome(name, flags):
        browser.get(run(f"user add trial '{name}' --role {flags}").out.split()[-1])
        user.fill("Password", PASSWORD)
        user.fill("The same again", PASSWORD)
        user.press("Set the password")

    def enter(id, age):
        user.fill("patient", id)
        user.fill("age", age)
        user.press("Review")

    def sign_in(name):
        user.fill("Name", name)
        user.fill("Password", PASSWORD)
        user.press("Sign in")

    with Server(tmp_path / "trial") as server:
        user = User(browser, server.address, tmp_path / "downloads")
        welcome("Pat Okafor", "pharmacist")
        assert "North cannot enrol" in user.text()
        user.fill("Site", "North")
        user.fill("Number of kits", 20)
        user.press("Add the kits")
        packed = dict(line.split(",")[:2] for line in user.download("Download it").read_text().splitlines())
        user.go_home()
        user.press("Show the packing list")
        user.press("Sign out")

        welcome("Ann Lee", "recruiter --site North")
        enter("017", 9)
        assert "from 18 to 90" in user.text(".problem")
        enter("017", 61)
        server.restart()
        user.press("Assign")
        kit = user.text(".arm strong")
        assert kit in packed and all(each in user.text() for each in ("BP-LOWER", "North", "Ann Lee", "UTC"))
        user.unfold("Replace a lost")
        user.fill("Reason for the replacement", "dropped")
        user.press("Give another kit")
        assert (new := user.text(".arm strong")) != kit and packed[new] == packed[kit]
        user.press("Enrol someone else")
        enter("17", 70)
        user.press("Change the values")
        user.press("Review")
        user.tick("I have checked")
        user.press("Assign")
        assert "Unblind" not in user.text()
        user.press("Sign out")

        welcome("Dr Ito", "investigator --site North")
        user.press("Sign out")
        sign_in("dr ito")
        user.press("Participants")
        user.press("017")
        user.fill("Reason for unblinding", "overdose")
        user.press("Unblind 017")
        assert user.text(".arm strong") == packed[kit]
        user.press("Sign out")

        welcome("Cora", "coordinator")
        assert "North: 2" in user.text()
        user.press("Log")
        assert "overdose" in user.text() and "by Dr Ito" in user.text() and packed[kit] not in user.text()

    with Server(tmp_path / "trial", "--practice") as practice:
        browser.get(practice.address)
        sign_in("Ann Lee")
        enter("017", 40)
        user.press("Assign")
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
        printed = user.text("body")
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
        assert "PRACTICE TRIAL" in printed and "Sign out" not in printed
    assert len(trial) == 2 and run("verify trial").status == 0
