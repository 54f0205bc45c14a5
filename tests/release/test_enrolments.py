"""Every enrolment that release 4f5c346 began opens whole, verifies, and goes on as it would have."""

import pandas as pd
import pytest

import rerandom
from tests.release import enrolments, trials

PINNED = trials.pinned("enrolments", enrolments.RELEASE)
each_enrolment = pytest.mark.parametrize("name", enrolments.ENROLMENTS)


@pytest.fixture
def copy(name, tmp_path):
    return enrolments.unpacked(name, tmp_path)


@each_enrolment
def test_it_opens_with_the_same_log_and_verifies(name, copy):
    record = PINNED[name]["record"]
    trials.assert_as_pinned(enrolments.describe_record(copy / "trial"), record)
    status, output = trials.command("verify", copy / "trial", "--registered", record["head"])
    assert status == 0, output
    assert trials.command("verify", copy / "trial", "--registered", "0" * 64)[0] == 1


@each_enrolment
@pytest.mark.parametrize("saved", ["trial", "allocation.rerandom"])
def test_the_folder_and_the_file_of_format_2_give_the_same_allocation_and_analysis(name, copy, saved):
    allocation = rerandom.load(copy / saved)
    trials.assert_as_pinned(enrolments.describe(allocation), PINNED[name]["opened"])
    trials.assert_as_pinned(enrolments.analyze(allocation), PINNED[name]["analysis"])


@each_enrolment
def test_the_file_of_format_2_keeps_its_checksum(name, copy):
    assert rerandom.load(copy / "allocation.rerandom").design.checksum == PINNED[name]["checksum"]


@each_enrolment
def test_later_single_arrivals_get_the_same_arms(name, copy):
    assert enrolments.later_arms(name, copy / "trial") == PINNED[name]["later"]
    status, output = trials.command("verify", copy / "trial", "--registered", PINNED[name]["record"]["head"])
    assert status == 0, output


@pytest.mark.parametrize("name", ["blinded"])
def test_the_key_still_decodes_the_log(name, copy):
    key, enrolment = pd.read_csv(copy / "key.csv", dtype=str), rerandom.Enrolment(copy / "trial")
    shown = enrolment.log().query("action == 'assign'")["arm"]
    decoded = shown.map(key.set_index("code")["arm"]).tolist()
    assert decoded == PINNED[name]["opened"]["allocation"]["arm"] != shown.tolist()
