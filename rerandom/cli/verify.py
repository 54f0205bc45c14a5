"""`rerandom verify`: audit a trial's folder, and the table that it was designed for."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rerandom.cli.common import TrialFolder, show
from rerandom.cli.flags import takes
from rerandom.options.reading import READING


@takes(reading=READING)
def verify(
    folder: TrialFolder,
    table: Annotated[Path | None, typer.Argument(help="The baseline table, to check it too.")] = None,
    registered: Annotated[
        list[str] | None,
        typer.Option(
            "--registered",
            metavar="CHECKSUM",
            help="The checksum that was registered, to check the folder against.",
        ),
    ] = None,
    *,
    reading: Any,
) -> None:
    """Check the design, the draw and allocation.csv, or an enrolment's log. Exit with 1 if anything differs.

    Example:
        rerandom verify trial patients.csv
    """
    from rerandom.workflow import records

    show(records.verify(folder, table, reading, registered or ()))
