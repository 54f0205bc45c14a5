"""`rerandom verify`: audit a trial's folder, and the table that it was designed for."""

from pathlib import Path
from typing import Annotated

import typer

from rerandom.cli.common import TrialFolder, show
from rerandom.cli.reading import GivenReading, reads_a_table


@reads_a_table
def verify(
    reading: GivenReading,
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
) -> None:
    """Check the design, the draw and allocation.csv, or an enrolment's log. Exit with 1 if anything differs.

    Example:
        rerandom verify trial patients.csv
    """
    from rerandom.workflow import records

    show(records.verify(folder, table, reading(), registered or ()))
