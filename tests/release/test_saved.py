"""Every file and folder that the release saved opens whole. Nothing here runs a search."""

import shutil

import pytest

import rerandom
from tests.release import enrolments, trials

SAVED = trials.pinned("saved")


@pytest.mark.parametrize("name", SAVED)
def test_it_opens_with_the_same_design_draws_and_table_one(name):
    trials.assert_as_pinned(trials.describe_saved(name), SAVED[name])


@pytest.mark.parametrize("name", SAVED)
def test_it_verifies_against_its_table(name):
    design = SAVED[name]["design"]
    table = trials.table(f"baseline-{len(design['ids'])}")
    status, output = trials.command("verify", trials.saved_path(name), table)
    assert status == 0, output
    assert design["fingerprint"] in output


@pytest.mark.parametrize("name", SAVED)
def test_it_keeps_the_checksum_that_4f5c346_gave_to_register(name):
    assert trials.checksum(name) == trials.pinned("checksums", enrolments.RELEASE)[name]


def test_it_does_not_verify_against_another_table():
    assert trials.command("verify", trials.saved_path("drawn"), trials.table("baseline-60"))[0] == 1


def test_the_undrawn_folder_can_still_be_drawn(tmp_path):
    folder = shutil.copytree(trials.saved_path("undrawn"), tmp_path / "trial")
    assert trials.command("draw", folder, "--seed=7")[0] == 0
    trials.assert_as_pinned(trials.describe_allocation(rerandom.load(folder)), SAVED["drawn"]["allocation"])


def test_the_drawn_folder_cannot_be_drawn_again(tmp_path):
    folder = shutil.copytree(trials.saved_path("drawn"), tmp_path / "trial")
    assert trials.command("draw", folder, "--seed=8")[0] == 2
    assert rerandom.load(folder).index == SAVED["drawn"]["allocation"]["index"]
