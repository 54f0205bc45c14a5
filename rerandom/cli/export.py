"""`rerandom export`: the allocation, or the design's allocations, for another program."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rerandom.cli.common import TrialFolder, names, say
from rerandom.cli.shared_options import option
from rerandom.errors import InputError


def export(
    folder: TrialFolder,
    file: Annotated[
        Path,
        typer.Argument(help="The file to write: .csv, .xlsx or .dta; or .tex, .docx or .md for Table 1."),
    ],
    format: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The allocation as csv, excel, stata (default: by the suffix) or redcap; "
            "table1 for Table 1 in a workbook; or all the design's allocations, for ri2 or ritest.",
        ),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")] = False,
    key: Annotated[
        Path | None,
        option("--key", "FILE", "Blind the arms, and keep the codes' key in this file.", "The allocation"),
    ] = None,
    columns: Annotated[
        str | None, option("--columns", "ID,ARM", "Other headings for the id and the arm.")
    ] = None,
    include: Annotated[
        list[str] | None, option("--include", "cluster,stratum", "Add either or both of these columns.")
    ] = None,
    per_cluster: Annotated[
        bool, typer.Option("--per-cluster", help="Write one row for each cluster.")
    ] = False,
    only: Annotated[
        list[str] | None, option("--only", "CLUSTER", "Release the arm of this cluster or id alone.")
    ] = None,
    event: Annotated[
        str | None,
        option(
            "--event", "NAME", "For redcap: a longitudinal project's unique event name.", "Particular formats"
        ),
    ] = None,
    numeric_ids: Annotated[
        bool, typer.Option("--numeric-ids", help="For stata and ritest: write the ids as numbers.")
    ] = False,
    sample: Annotated[
        int | None, option("--sample", "N", "For ri2 and ritest: write only N allocations, drawn at random.")
    ] = None,
) -> None:
    """Write the allocation, its Table 1 or the design for another program.

    Example:
        rerandom export trial allocation.xlsx
        rerandom export trial blinded.csv --key key.csv
        rerandom export trial villages.csv --per-cluster --include stratum
        rerandom export trial table1.docx
    """
    from rerandom.workflow import records

    whole_design = records.exports_design(format)
    for_design: dict[str, Any] = {"sample": sample}
    for_draw: dict[str, Any] = {"key": key, "columns": None if columns is None else names([columns])}
    for_draw |= {"event": event, "include": names(include), "per_cluster": per_cluster, "only": names(only)}
    own, idle = (for_design, for_draw) if whole_design else (for_draw, for_design)
    for name, value in idle.items():
        if value is not None and value is not False:
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"{flag} is {'not' if whole_design else 'only'} for --format ri2 or ritest.")
    records.export(folder, file, format=format, numeric_ids=numeric_ids, overwrite=overwrite, **own)
    say(f"Wrote {file}.")
