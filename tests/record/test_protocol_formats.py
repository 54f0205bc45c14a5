"""Records in the formats that hold a protocol open as they were written, and older ones take it up."""

import hashlib
import json
import shutil
from pathlib import Path

import pytest

import rerandom
from rerandom import Enrolment, InputError
from rerandom.record.verification import verify
from tests.enrolment.protocols import ANN, outcomes

pytestmark = pytest.mark.filterwarnings("ignore::rerandom.RerandomWarning")

FORMATS, TESTS = Path(__file__).with_name("protocol_formats"), Path(__file__).parents[1]
EXPECTED = json.loads((FORMATS / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_a_folder_of_format_2_opens_and_grows(tmp_path, name):
    folder, expected = shutil.copytree(FORMATS / name, tmp_path / name), EXPECTED[name]
    assert Enrolment(folder).head == expected["head"]
    Enrolment(folder).assign(ANN | {"site": "St Mary"})
    verify(folder, None, {}, [expected["head"]])
    allocation = rerandom.load(folder)
    assert allocation.to_frame()["arm"].tolist()[:20] == expected["arms"]
    assert allocation._draw.screened == {"S1": "declined"}


def test_a_saved_file_of_format_3_opens():
    allocation, expected = rerandom.load(FORMATS / "saved_3.rerandom"), EXPECTED["draw_2"]
    assert allocation.to_frame()["arm"].tolist() == expected["arms"]
    assert allocation.design.checksum == expected["checksum"]
    said = [
        allocation.analyze(outcomes(), planned=name).to_frame()["planned"].item()
        for name in ("primary", "safety")
    ]
    assert said == ["planned", "planned by an amendment"]


def test_a_drawn_trials_log_is_hashed_as_documented():
    draw, log = (json.loads((FORMATS / "draw_2" / name).read_text()) for name in ("draw.json", "log.json"))

    def hashed(*lines):
        return hashlib.sha256("".join(f"{line}\n" for line in lines).encode()).hexdigest()

    head = hashed("rerandom log 1", draw["design_checksum"], draw["position"])
    for *columns, _ in log["entries"]:
        head = hashed("rerandom entry 1", head, json.dumps(columns, separators=(",", ":")), hashed())
    assert (draw["format"], head) == (2, log["head"])


@pytest.mark.parametrize("released", ["enrolment/format_1/trial", "record/format_1"])
def test_a_released_trial_takes_up_a_protocol(tmp_path, released):
    folder, path = shutil.copytree(TESTS / released, tmp_path / "trial"), tmp_path / "protocol.toml"
    enrolment, before = Enrolment(folder), arms_of_any(folder)
    path.write_text(f"sample_size = {len(before)}")
    enrolment.amend(path, reason="as first planned")
    verify(folder, None, {})
    assert arms_of_any(folder) == before
    with pytest.raises(InputError, match="has reached its sample size"):
        enrolment.assign({enrolment.fields[0].name: "newcomer"}, confirm=True)


def arms_of_any(folder):
    return rerandom.load(folder).to_frame().to_numpy().tolist()
