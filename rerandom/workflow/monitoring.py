"""Whether a trial is monitored, and the reports of a look."""

from pathlib import Path

from rerandom.analysis.monitoring.result import Look
from rerandom.record.reports import free_names
from rerandom.record.trial_log import open_log


def is_monitored(folder: Path) -> bool:
    with open_log(folder) as log:
        return log.protocol.monitoring is not None


def add_look_reports(folder: Path, look: Look) -> tuple[Path, Path]:
    """The open report and the closed one, under the first pair of names that is free."""
    folder = folder.expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    opened, closed = free_names(folder / "open.html", folder / "closed.html")
    look.report(opened)
    look.report(closed, closed=True)
    return opened, closed
