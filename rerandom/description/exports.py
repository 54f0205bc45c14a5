"""The export of a draw: its list of ids and arms, or its Table 1."""

from os import PathLike
from typing import Any

from rerandom.errors import InputError, arg
from rerandom.model.plan import Draw
from rerandom.record.atomic import output_path
from rerandom.record.exports import export_allocation
from rerandom.record.table_files import ONLY_FOR_TABLES, export_tables


def export_draw(
    draw: Draw, path: str | PathLike[str], *, format: str | None, overwrite: bool = False, **options: Any
) -> list[str]:
    """Return notices. The `options` are those of the list."""
    implied = format is None and output_path(path).suffix.lower() in ONLY_FOR_TABLES
    if not implied and str(format).lower() != "table1":
        return export_allocation(draw, path, format=format, overwrite=overwrite, **options)
    for name, value in options.items():
        if value is not None and value is not False:
            raise InputError(
                f"{arg(name)} is for the list of ids and arms, and not for Table 1. Leave it out."
            )
    from rerandom.description.table_one import baseline_tables  # late, since it loads the searches

    return export_tables(baseline_tables(draw), path, overwrite)
