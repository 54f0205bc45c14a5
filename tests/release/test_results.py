"""Results have the release's values in the release's columns. They may have more columns."""

import copy
import shutil

import pytest

from tests.release import trials


@pytest.mark.parametrize("name", trials.ANALYSES)
def test_the_analysis_of_a_saved_trial(name):
    trials.assert_as_pinned(trials.describe_result(trials.analyze(name)), trials.pinned("analyses")[name])


@pytest.mark.parametrize("name", trials.ESTIMATES)
def test_the_estimate_for_a_trial_randomized_elsewhere(name):
    trials.assert_as_pinned(trials.describe_result(trials.estimate(name)), trials.pinned("estimates")[name])


def test_the_analysis_of_a_folder_from_the_command_line(tmp_path):
    folder = shutil.copytree(trials.saved_path("drawn"), tmp_path / "trial")
    frame = trials.analyze_folder(folder)
    now, then = trials.columns(frame), dict(trials.pinned("commands")["analyze"])
    for column in trials.FEW_EVENTS:  # in the second row, only 8 of an arm did not improve
        now[column], then[column] = now[column][:1], then[column][:1]
    trials.assert_as_pinned(now, then)


@pytest.mark.parametrize("name", ["power", "diagnostics"])
def test_planning(name):
    trials.assert_as_pinned(trials.describe_result(trials.PLANNING[name]()), trials.pinned("planning")[name])


def test_the_comparison():
    """`adjusted_equivalent_n` is corrected: the release took the variance of a regression to fall as 1/N.

    The cube's draws depend on the processor's rounding, so its figures agree only as two samples of 50 do.
    """
    now = trials.describe_result(trials.PLANNING["compare"]())
    then = copy.deepcopy(trials.pinned("planning")["compare"])
    assert now["by_covariate"].pop("cube") == pytest.approx(then["by_covariate"].pop("cube"), abs=0.08)
    row = then["to_frame"]["(index)"].index("cube")
    for column, values in then["to_frame"].items():
        cube, released = now["to_frame"][column].pop(row), values.pop(row)
        assert cube == (pytest.approx(released, rel=0.4) if isinstance(released, float) else released), column
    trials.assert_as_pinned(now, then)


@pytest.mark.parametrize(
    "now", [{}, {"p": [0.5]}, {"p": [0.50001, None]}, {"p": [None, None]}, {"p": [0.5, 0.0]}, None]
)
def test_a_changed_result_is_noticed(now):
    assert list(trials.differences(now, {"p": [0.5, None]}))
