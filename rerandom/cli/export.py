"""`rerandom export`: the allocation, or the design's allocations, for another program."""

from pathlib import Path
from typing import Annotated

import typer

from rerandom.cli.common import TrialFolder, say
from rerandom.cli.flags import Given, takes
from rerandom.errors import InputError
from rerandom.options import BY_NAME
from rerandom.options.exports import EXPORT


@takes(options=EXPORT)
def export(
    folder: TrialFolder,
    file: Annotated[
        Path,
        typer.Argument(help="The file to write: .csv, .xlsx or .dta; or .tex, .docx or .md for Table 1."),
    ],
    *,
    options: Given,
) -> None:
    """Write the allocation, its Table 1 or the design for another program.

    Example:
        rerandom export trial allocation.xlsx
        rerandom export trial blinded.csv --key key.csv
        rerandom export trial villages.csv --per-cluster --include stratum
        rerandom export trial table1.docx
    """
    from rerandom.workflow import records

    format = options.pop("format", None)
    whole_design = records.exports_design(format)
    for name in options:
        if name not in ("numeric_ids", "overwrite") and (name == "sample") != whole_design:
            only = "not" if whole_design else "only"
            raise InputError(f"{BY_NAME[name].flag} is {only} for --format ri2 or ritest.")
    records.export(folder, file, format=format, **options)
    say(f"Wrote {file}.")
