"""The report that `analyze` and `compare` write beside their results."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rerandom.cli.common import say
from rerandom.errors import InputError, announce

if TYPE_CHECKING:
    from rerandom import Analysis, Comparison, SampleSize

ReportOption = Annotated[
    Path | None, typer.Option("--report", metavar="FILE", help="Write the HTML report here instead.")
]
NoReportOption = Annotated[bool, typer.Option("--no-report", help="Write no report.")]


def check_report(path: Path | None, no_report: bool) -> None:
    """Refuse a bad path before the long work."""
    from rerandom.record.reports import check_suffix, checked_path

    if path is None:
        return
    if no_report:
        raise InputError("--report asks for a report and --no-report for none. Give one.")
    check_suffix(path)
    nearest = next((folder for folder in path.expanduser().parents if folder.exists()), None)
    if nearest is not None and not nearest.is_dir():
        raise InputError(f"{nearest} is a file, so the report cannot go in it. Name a folder.")
    if nearest == path.expanduser().parent:
        checked_path(path)


def write_in_folder(result: "Analysis | Comparison | SampleSize", path: Path) -> Path:
    path.expanduser().parent.mkdir(parents=True, exist_ok=True)
    result.report(path)
    return path


def hand_over(
    result: "Analysis | Comparison", path: Path | None, write_by_default: Callable[[], Path]
) -> None:
    """The results are already printed, so only a path that the user chose can fail the command."""
    if path is not None:
        write_in_folder(result, path)
    else:
        try:
            path = write_by_default()
        except (OSError, InputError) as error:
            why = f"{error.strerror}: {error.filename}." if isinstance(error, OSError) else error
            announce([f"No report was written. {why} Give --report another path, or use --no-report."])
            return
    say(f"The report is in {path}.", err=True)
