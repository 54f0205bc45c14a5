"""Every call and command that a release accepted is still accepted."""

from typing import TypedDict, Unpack

import pytest

import rerandom
from tests.release import enrolments, surface, trials


@pytest.mark.parametrize(
    ("part", "describe"), [("python", surface.python_surface), ("commands", surface.command_surface)]
)
@pytest.mark.parametrize("release", [trials.RELEASE, enrolments.RELEASE], ids=lambda folder: folder.name)
def test_the_surface_has_only_grown(release, part, describe):
    now, then = describe(), trials.pinned("surface", release)[part]
    assert [name for name in then if name not in now] == []
    assert [f"{name}: {why}" for name in then for why in surface.breaks(now[name], then[name])] == []


def test_the_error_and_the_warning_are_caught_as_before():
    assert issubclass(rerandom.InputError, ValueError)
    assert issubclass(rerandom.RerandomWarning, UserWarning)


def released(table, rows=1, *, seed=None): ...


@pytest.mark.parametrize(
    "later",
    [
        lambda table, rows=1: None,
        lambda table, rows=1, **anything: None,
        lambda table, rows=2, *, seed=None: None,
        lambda table, rows=1, *, seed: None,
        lambda table, *, rows=1, seed=None: None,
        lambda table, seed=None, rows=1: None,
        lambda table, rows=1, *, seed=None, size: None,
    ],
)
def test_a_break_is_noticed(later):
    assert list(surface.breaks(surface.arguments(later), surface.arguments(released)))


def test_keywords_may_move_into_a_typed_dict():
    class Options(TypedDict, total=False):
        seed: int
        size: int

    def later(table, rows=1, **options: Unpack[Options]): ...

    assert not list(surface.breaks(surface.arguments(later), surface.arguments(released)))
