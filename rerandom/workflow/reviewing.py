"""Where a trial's folder stands, and what there is to see in it."""

from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from rerandom.allocation import Allocation
from rerandom.design import Design
from rerandom.planning.diagnostics.checks import diagnose
from rerandom.planning.diagnostics.result import design_page
from rerandom.record.enrolment.storage import ENROLMENT, MARKER, is_enrolling
from rerandom.record.export_columns import grouping_columns, select
from rerandom.record.folder import ALLOCATION, DESIGN, RECORD, is_drawn
from rerandom.record.reports import REPORT

MARKERS = (DESIGN, RECORD, ENROLMENT, MARKER)  # a folder with any of these files is a trial's


class TrialStage(StrEnum):
    DESIGNED = "designed, and not yet drawn"
    UNFINISHED = "drawn, but its list is not written"
    DRAWN = "drawn"
    ENROLLING = "enrolment over time"


class DesignCheck(NamedTuple):
    page: str
    concerns: tuple[str, ...]  # what speaks against a draw


def stage(folder: Path) -> TrialStage:
    if is_enrolling(folder):
        return TrialStage.ENROLLING
    if not is_drawn(folder):
        return TrialStage.DESIGNED
    return TrialStage.DRAWN if (folder / ALLOCATION).exists() else TrialStage.UNFINISHED


def review(design: Design) -> DesignCheck:
    """Made from the design itself, since a report in the folder may have been edited."""
    diagnostics = diagnose(design._plan)
    return DesignCheck(design_page(diagnostics), tuple(diagnostics.notices))


def drawn_list(allocation: Allocation, most: int) -> tuple[list[list[str]], list[str]]:
    """A heading and the first rows, by any cluster; and the columns that an export can be sorted by."""
    trial = (draw := allocation._draw).plan.trial
    groups = grouping_columns(trial)
    rows = select(trial, None, False, None, next(iter(groups)) if trial.any_clusters else None).rows[:most]
    arms = [trial.arms[arm] for arm in draw.row_arms[rows]]
    lines = zip(trial.ids[rows], *(each[rows] for each in groups.values()), arms, strict=True)
    sorts = dict.fromkeys([*groups, trial.id_name, *(each.name for each in trial.covariates)])
    return [[trial.id_name, *groups, "Arm"], *map(list, lines)], list(sorts)


def reports(folder: Path) -> list[Path]:
    """The draw's report, and then each analysis's, oldest first."""
    analyses = sorted(folder.glob("analysis/*.html"), key=lambda path: (len(path.name), path.name))
    return [path for path in (folder / REPORT, *analyses) if path.is_file()]
