"""`rerandom verify`: audit a trial's folder, and the table that it was designed for."""

from pathlib import Path
from typing import Annotated

import typer

from rerandom.cli import reading
from rerandom.cli.common import TrialFolder, show


def verify(
    folder: TrialFolder,
    table: Annotated[Path | None, typer.Argument(help="The baseline table, to check it too.")] = None,
    sheet: reading.SheetOption = None,
    encoding: reading.EncodingOption = None,
    delimiter: reading.DelimiterOption = None,
    decimal: reading.DecimalOption = None,
    header_row: reading.HeaderRowOption = None,
    date_order: reading.DateOrderOption = None,
    missing: reading.MissingOption = None,
) -> None:
    """Check the design, the draw and allocation.csv. Exit with 1 if anything differs."""
    from rerandom.record import verification

    options = reading.reading_options(sheet, encoding, delimiter, decimal, header_row, date_order, missing)
    show(verification.verify(folder, table, options))
