"""The options of every command that reads a table. Nothing slow is imported here.

A command declares `sheet: SheetOption = None` and so on, and passes on `**reading_options(sheet, ...)`.
"""

from typing import TYPE_CHECKING, Annotated, cast

import typer

if TYPE_CHECKING:
    from rerandom.tables import Reading


def _option(flag: str, metavar: str, text: str) -> typer.models.OptionInfo:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="If the file is ambiguous")


SheetOption = Annotated[str | None, _option("--sheet", "NAME", "A workbook's sheet, or its position from 1.")]
EncodingOption = Annotated[str | None, _option("--encoding", "NAME", "The text's encoding, such as cp1252.")]
DelimiterOption = Annotated[
    str | None, _option("--delimiter", "MARK", "Between columns: one character, tab or space.")
]
DecimalOption = Annotated[str | None, _option("--decimal", "MARK", "The decimal mark: point or comma.")]
HeaderRowOption = Annotated[
    int | None, _option("--header-row", "N", "The row with the column names, from 1.")
]
DateOrderOption = Annotated[str | None, _option("--date-order", "ORDER", "dmy, mdy or ymd.")]
MissingOption = Annotated[
    list[str] | None, _option("--missing", "ENTRY", "An entry that means missing, such as -99. Repeatable.")
]


def reading_options(
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    date_order: str | None = None,
    missing: list[str] | None = None,
) -> "Reading":
    """The options that the user gave, as keyword arguments for whatever reads the table."""
    given = {
        "sheet": sheet,
        "encoding": encoding,
        "delimiter": delimiter,
        "decimal": decimal,
        "header_row": header_row,
        "date_order": date_order,
        "missing": missing or None,
    }
    return cast("Reading", {name: value for name, value in given.items() if value is not None})
