"""From a table to a drawn folder. Each step writes only after its long work, so it can be cancelled."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from rerandom.allocation import Allocation
from rerandom.design import Design
from rerandom.errors import InputError, announce
from rerandom.planning.diagnostics.checks import DiagnosticsResult, diagnose
from rerandom.planning.diagnostics.result import DRAW_STANDS, Diagnostics, design_page
from rerandom.record.folder import (
    ALLOCATION,
    as_held,
    check_unused,
    interrupted_draw,
    open_design,
    write_design,
    write_draw,
)
from rerandom.record.reports import REPORT, checked_path, write_report
from rerandom.runtime.seeds import seed_text
from rerandom.tables.doubts import doubts_in

Build = Callable[[str | None], Design]  # reads the table, and builds its design from a seed
Confirm = Callable[[Sequence[str]], bool]  # is told what speaks against a draw, and says whether to go on

DESIGN_REPORT = "design-report.html"


class Recorded(NamedTuple):
    allocation: Allocation
    file: Path
    report: Path | None


def design(
    folder: Path, build: Build, seed: str | None, *, replace: bool = False
) -> tuple[Design, Diagnostics]:
    """Keep a design and its report in the folder. With `replace`, it takes an undrawn design's place."""
    check_unused(folder)
    built = _built(folder, build, seed, replace)
    diagnostics = diagnose(built._plan)
    _keep_design(folder, diagnostics, replace)
    announce(diagnostics.notices)
    return built, Diagnostics(diagnostics)


def draw(folder: Path, seed: str | None, confirm: Confirm | None = None) -> Recorded:
    held = Design(open_design(folder))
    check_unused(folder)
    return _record(folder, held, _checked(folder, held, confirm), _seed_to_use(folder, seed))


def assign(
    folder: Path, build: Build, seed: str | None, confirm: Confirm | None = None, *, replace: bool = False
) -> Recorded:
    check_unused(folder)
    seed = _seed_to_use(folder, seed)
    finishing = interrupted_draw(folder) is not None  # that draw stands, and `write_draw` holds us to it
    built = build(seed) if finishing else _built(folder, build, seed, replace)
    diagnostics = _checked(folder, built, confirm)
    if replace and not finishing:
        _keep_design(folder, diagnostics, replace)
    return _record(folder, built, diagnostics, seed)


def _built(folder: Path, build: Build, seed: str | None, replace: bool) -> Design:
    built = build(seed)
    return built if replace else Design(as_held(folder, built._plan))


def _keep_design(folder: Path, diagnostics: DiagnosticsResult, replace: bool) -> None:
    page, report = design_page(diagnostics), folder.expanduser() / DESIGN_REPORT
    if report.exists():
        checked_path(report)
    write_design(folder, diagnostics.plan, replace=replace)
    write_report(report, lambda: page)


def _checked(folder: Path, built: Design, confirm: Confirm | None) -> DiagnosticsResult:
    """Speak up while another design can still be chosen. A draw that is only being finished stands."""
    diagnostics = diagnose(built._plan)
    concerns = [*doubts_in(built._plan.trial.notices), *diagnostics.notices]
    if concerns and interrupted_draw(folder) is None:
        if confirm is None:
            announce(diagnostics.notices)
        elif not confirm(concerns):
            raise InputError(f"Nothing was drawn, and {folder} is as it was.")
    return diagnostics


def _seed_to_use(folder: Path, seed: str | None) -> str:
    """Repeating a step that had no seed, and was interrupted, completes the draw that it recorded."""
    recorded = interrupted_draw(folder) if seed is None else None
    if recorded is None:
        return seed_text(seed)
    announce([f"{folder} holds an unfinished draw, so its recorded seed is used."])
    return seed_text(recorded.seed)


def _record(folder: Path, built: Design, diagnostics: DiagnosticsResult, seed: str) -> Recorded:
    """Write the draw, and only then hand it out: one that was seen must be on record."""
    allocation = built.draw(seed)
    drawn, extras = allocation._draw, {}
    notices = [*diagnostics.notices, DRAW_STANDS] if diagnostics.notices else []
    try:
        page = design_page(diagnostics, drawn)
    except Exception as error:  # the report can be made later, but a refused draw invites a second one
        notices.append(f"The draw is on record, but its report could not be made: {error!r}.")
    else:
        extras[REPORT] = lambda: page
    write_draw(folder, drawn, extras)
    announce(notices)
    return Recorded(allocation, folder / ALLOCATION, folder / REPORT if extras else None)
