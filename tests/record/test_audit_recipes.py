"""The recipes in docs/file-format.md are a second implementation of the format and of the draw."""

import json
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest

from rerandom.model import capacity
from rerandom.record import archive, exports, folder
from tests.record.plans import AWKWARD_IDS, baseline, drawn_arms, plan_of, structured_plan, unequal_plan

DOCS = Path(__file__).parents[2] / "docs"


def recipe(language):
    return re.search(rf"```{language}\n(.*?)```", (DOCS / "file-format.md").read_text("utf-8"), re.DOTALL)[1]


@pytest.mark.parametrize("seed", ["2026", "två ord", "3"])
@pytest.mark.parametrize("make", [structured_plan, unequal_plan, lambda: plan_of(baseline(ids=AWKWARD_IDS))])
def test_the_standard_library_repeats_the_draw(tmp_path, monkeypatch, make, seed):
    monkeypatch.chdir(tmp_path)
    draw, found = make().draw(seed), {}
    folder.write_draw("demo/trial", draw, {})
    exec(recipe("python"), found)
    assert (found["fingerprint"], found["position"]) == (draw.plan.fingerprint, draw.position)
    assert found["allocation"] == drawn_arms(draw)


@pytest.mark.skipif(not all(map(shutil.which, ("sh", "unzip", "sha256sum"))), reason="needs unzip, sha256sum")
def test_sha256sum_repeats_the_fingerprint(tmp_path):
    plan = structured_plan()
    folder.write_design(tmp_path / "demo" / "trial", plan)
    run = subprocess.run(
        ["sh", "-ec", recipe("text")], cwd=tmp_path, check=True, capture_output=True, text=True
    )
    assert run.stdout.splitlines()[-1].startswith(plan.fingerprint)


def test_every_member_and_field_is_documented(tmp_path):
    folder.write_draw(tmp_path, structured_plan().draw("1"), {})
    with zipfile.ZipFile(tmp_path / folder.DESIGN) as file:
        members = {re.sub("_[0-9]+", "_0", name) for name in file.namelist()}
        manifest = json.loads(file.read(archive.MANIFEST))
    names = {*members, *manifest, *json.loads((tmp_path / folder.RECORD).read_bytes())}
    page = (DOCS / "file-format.md").read_text("utf-8")
    assert {name for name in names if f"`{name}`" not in page} == set()


def test_the_stated_limits_are_the_real_ones():
    page = (DOCS / "limits.md").read_text("utf-8")
    for name, most in (vars(capacity) | vars(exports)).items():
        if name.startswith("MOST_") and name != "MOST_STATA_BE_COLUMNS":
            assert f"| {most:,} |" in page or f"| {most / 2**30:g} GiB |" in page, name
