"""Whether a trial is monitored, and the reports of a look."""

import os
from pathlib import Path

from rerandom.analysis.monitoring.result import Look
from rerandom.record.reports import numbered
from rerandom.record.trial_log import open_log


def is_monitored(folder: Path) -> bool:
    with open_log(folder) as log:
        return log.protocol.monitoring is not None


def add_look_reports(folder: Path, look: Look) -> tuple[Path, Path]:
    """The open report and the closed one, under the first pair of names that is free."""
    folder = folder.expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    pairs = zip(numbered(folder / "open.html"), numbered(folder / "closed.html"), strict=True)
    opened, closed = next(each for each in pairs if not any(map(os.path.lexists, each)))
    look.report(opened)
    look.report(closed, closed=True)
    return opened, closed
