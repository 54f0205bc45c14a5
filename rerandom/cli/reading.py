"""The options of every command that reads a table. Nothing slow is imported here."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, cast

from rerandom.cli.shared_options import option, with_options_of

if TYPE_CHECKING:
    from rerandom.tables import Reading

GivenReading = Callable[[], "Reading"]


def _reading_options(
    sheet: Annotated[
        str | None,
        option("--sheet", "NAME", "A workbook's sheet, or its position from 1.", "Reading the file"),
    ] = None,
    encoding: Annotated[
        str | None, option("--encoding", "NAME", "The text's encoding, such as cp1252.")
    ] = None,
    delimiter: Annotated[
        str | None, option("--delimiter", "MARK", "What separates the columns: one character, tab or space.")
    ] = None,
    decimal: Annotated[str | None, option("--decimal", "MARK", "The decimal mark: point or comma.")] = None,
    header_row: Annotated[
        int | None, option("--header-row", "N", "The row with the column names, from 1.")
    ] = None,
    date_order: Annotated[
        str | None,
        option("--date-order", "ORDER", "The order of day, month and year in dates: dmy, mdy or ymd."),
    ] = None,
    missing: Annotated[
        list[str] | None,
        option(
            "--missing",
            "ENTRY",
            "An entry that means missing: -99, or for one column weight=-99. Repeatable.",
        ),
    ] = None,
    redcap_event: Annotated[
        str | None, option("--redcap-event", "NAME", "The one event to read from a REDCap export.")
    ] = None,
) -> "Reading":
    """The options that the user gave, as keyword arguments for whatever reads the table."""
    given = dict(locals(), missing=missing or None)
    return cast("Reading", {name: value for name, value in given.items() if value is not None})


reads_a_table = with_options_of(_reading_options, "reading")
