"""The steps that the front ends share: their progress, their cancelling, and the door to them."""

import ast
import threading
from pathlib import Path

import pytest

import rerandom
from rerandom import Experiment
from rerandom.runtime.progress import Cancelled, progress, watching
from rerandom.workflow import randomizing
from tests.simulated import normal_table

pytestmark = pytest.mark.usefixtures("short_lists", "blank_plots")


def private_names(source):
    """Private attributes of anything but `self`, and private names that are imported."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) != "self":
            names.append(node.attr)
        elif isinstance(node, ast.ImportFrom):
            names += [*(node.module or "").split("."), *(alias.name for alias in node.names)]
    public = {"_asdict", "_fields", "_replace"}  # of every named tuple
    return {name for name in names if name.startswith("_") and not name.endswith("__")} - public


def test_the_front_ends_touch_nothing_private():
    assert private_names("from a._b import _c\nd._e(self._f, g.__name__)") == {"_b", "_c", "_e"}
    package = Path(rerandom.__file__).parent
    files = [*package.glob("cli/**/*.py"), *package.glob("web/**/*.py")]
    assert files
    assert {(file.name, name) for file in files for name in private_names(file.read_text("utf-8"))} == set()


def build(seed):
    return Experiment(normal_table(60, 3), id="id").design(seed=seed, size=200)


def test_watching_changes_no_result_and_sees_the_work_advance():
    shares = []
    with watching(lambda label, share: shares.append(share)):
        watched = build("1")
    assert watched.fingerprint == build("1").fingerprint
    assert 0 <= shares[0] < shares[-1] <= 1


@pytest.mark.parametrize("step", [randomizing.design, randomizing.assign])
def test_a_step_that_is_cancelled_at_its_last_chance_leaves_nothing(tmp_path, step):
    reports = []
    with watching(lambda *report: reports.append(report)):
        step(tmp_path / "whole", build, "1")

    def cancel_at_the_end(label, share):
        reports.pop()
        if not reports:
            raise Cancelled

    with pytest.raises(Cancelled), watching(cancel_at_the_end):
        step(tmp_path / "cancelled", build, "1")
    assert [path.name for path in tmp_path.iterdir()] == ["whole"]


def test_inner_work_reports_the_outer_share_and_another_thread_reports_nothing():
    def work(label):
        with progress(label, 10) as advance:
            advance(9)

    seen = []
    with watching(lambda *report: seen.append(report)), progress("outer", 4) as advance:
        advance(1)
        work("inner")
        other = threading.Thread(target=work, args=["other"])
        other.start()
        other.join()
    assert seen == [("outer", 0.25), ("outer", 0.25)]
