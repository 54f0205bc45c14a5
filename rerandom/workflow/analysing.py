"""From a drawn folder and its outcomes to the results and their report."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from rerandom.allocation import Allocation
from rerandom.analysis import Analysis
from rerandom.analysis.planned import planned_keywords
from rerandom.analysis.reading.drawn import read_for_draw
from rerandom.design import Design
from rerandom.inference.options import split_keywords
from rerandom.record.disclosure import disclosed
from rerandom.record.enrolment.audit import audit
from rerandom.record.enrolment.storage import is_enrolling
from rerandom.record.folder import open_drawn
from rerandom.record.reports import add_report, free_names
from rerandom.record.trial_log import open_log
from rerandom.tables import read_table


def open_allocation(folder: Path, shown: str = "") -> Allocation:
    """With everyone who has enrolled since any first draw. If its arms will be `shown`, say as what."""
    root = folder.expanduser()
    drawn = audit(root).draw if is_enrolling(root) else open_drawn(folder)
    return Allocation(Design(drawn.plan), disclosed(drawn, shown, again=False) if shown else drawn)


def baseline_columns(folder: Path) -> tuple[str, list[str]]:
    """The name of the trial's id, and those of its strata and covariates."""
    trial = open_allocation(folder)._draw.plan.trial
    return trial.id_name, [
        *(trial.strata.columns if trial.strata else ()),
        *(each.name for each in trial.covariates),
    ]


def planned_analyses(folder: Path) -> list[str]:
    with open_log(folder.expanduser()) as log:
        return list(log.protocol.analyses)


def reading_notices(folder: Path, outcomes: Path, planned: str | None = None, **given: Any) -> list[str]:
    """What `analyze` would say of the table, so that its doubts can be settled before any result is seen."""
    draw = open_allocation(folder, "a check of outcomes against the arms")._draw
    run = planned_keywords(draw, planned, given)
    id, cluster = run.pop("id", None), run.pop("cluster", None)
    options, reading = split_keywords(run)
    return read_for_draw(draw, read_table(outcomes, **reading), options, id, cluster)[1]


def analyze(folder: Path, outcomes: Path, **options: Any) -> tuple[Allocation, Analysis]:
    """Check the folder's record, then analyse. The options are those of `Allocation.analyze`."""
    allocation = open_allocation(folder)
    return allocation, allocation.analyze(outcomes, **options)


def add_analysis_report(folder: Path, analysis: Analysis) -> Path:
    """Each analysis adds a report, since nothing in a drawn folder is replaced."""
    return add_report(folder.expanduser() / "analysis", analysis._page)


def add_flow(report: Path, analysis: Analysis) -> Path:
    [path] = free_names(report.with_name("flow.docx"))
    analysis.flow(path)
    return path


def add_tables(
    report: Path, analysis: Analysis, suffixes: Collection[str], style: str = "clinical"
) -> tuple[Path, ...]:
    """Beside their report, under the first name that is free in every format."""
    paths = free_names(*(report.with_name(f"tables{suffix}") for suffix in suffixes))
    for path in paths:
        analysis.export(path, style=style)
    return paths
