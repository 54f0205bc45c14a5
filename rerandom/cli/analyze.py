"""The `analyze` command."""

import json
import math
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rerandom.cli.common import TrialFolder, can_ask, print_data, say, show
from rerandom.cli.flags import Given, takes
from rerandom.cli.reports import NoReportOption, ReportOption, check_report, hand_over
from rerandom.errors import InputError
from rerandom.options.analysis import ANALYZE
from rerandom.options.protocol import PLANNED
from rerandom.options.reading import READING
from rerandom.runtime.display import summary_of

if TYPE_CHECKING:
    import pandas as pd

    from rerandom.analysis import Analysis
    from rerandom.design import Design


class Style(StrEnum):
    clinical = "clinical"
    economics = "economics"


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


@takes(options=PLANNED + ANALYZE + READING)
def analyze(
    folder: TrialFolder,
    outcomes: Annotated[Path, typer.Argument(help="A table with the trial's ids and the outcomes.")],
    *,
    options: Given,
    format: Annotated[
        Format,
        typer.Option(
            metavar="NAME",
            help="Print a table, or csv or json with every digit.",
            rich_help_panel="The output",
        ),
    ] = Format.table,
    report: ReportOption = None,
    no_report: NoReportOption = False,
    export: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="Write tables (.tex, .docx, .md, .xlsx) or a replication package (.zip). Repeatable.",
        ),
    ] = None,
    style: Annotated[
        Style, typer.Option(metavar="NAME", help="Of those tables: clinical or economics.")
    ] = Style.clinical,
    flow: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the CONSORT flow diagram: .docx, .svg, .pdf or .png."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Let --export or --flow replace a file.")
    ] = False,
) -> None:
    """Estimate the effects, with an exact randomization test.

    Example:
        rerandom analyze trial outcomes.csv --outcome score
        rerandom analyze trial outcomes.csv --outcome days --event relapsed --export results.docx
        rerandom analyze trial people.csv --outcome score --cluster clinic
    """
    from rerandom.analysis.presenting.flow import check_flow_path
    from rerandom.cli.questions import settled
    from rerandom.record.csv_text import csv_text
    from rerandom.record.table_files import checked_path
    from rerandom.workflow import analysing

    check_report(report, no_report)
    exports = list(
        dict.fromkeys(checked_path(path, overwrite, package=True) for path in export or [])
    )  # before the work
    if flow is not None and check_flow_path(flow, overwrite) in exports:
        raise InputError("--flow and --export name the same file. Give each its own.")
    if can_ask():
        options = settled(options, partial(analysing.reading_notices, folder, outcomes))
    allocation, analysis = analysing.analyze(folder, outcomes, **options)
    if format is Format.table:
        show(analysis)
    else:
        text = csv_text(analysis.to_frame()) if format is Format.csv else _json(analysis, allocation.design)
        print_data(text)
    refusal = None
    for path in exports:
        try:
            analysis.export(path, style=style.value, overwrite=overwrite)
        except InputError as error:  # the other files are still wanted
            refusal = refusal or error
            continue
        say(
            f"The {'replication package is' if path.suffix.lower() == '.zip' else 'tables are'} in {path}.",
            err=True,
        )
    if flow is not None:
        analysis.flow(flow, overwrite=overwrite)
        say(f"The flow diagram is in {flow}.", err=True)
    if not no_report:
        hand_over(analysis, report, lambda: analysing.add_analysis_report(folder, analysis))
    if refusal is not None:
        raise refusal


def _json(analysis: "Analysis", design: "Design") -> str:
    described: dict[str, str] = {}
    for label, text in summary_of(analysis).facts:
        key = label or next(reversed(described))
        described[key] = text if label else f"{described[key]}; {text}"
    document = {
        "fingerprint": design.fingerprint,
        "checksum": design.checksum,
        "summary": described,
        "results": _records(analysis.to_frame()),
        "by_arm": _records(analysis.by_arm()),
        "attrition": _records(analysis.attrition()),
        "notices": analysis.notices,
    }
    if "Drop-out" in described:
        document["tipping_point"] = _records(analysis.tipping_point())
    return json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def _records(frame: "pd.DataFrame") -> list[dict[str, Any]]:
    """JSON has no infinity, so an unbounded end is null."""
    return [
        {
            str(name): None if isinstance(cell, float) and not math.isfinite(cell) else cell
            for name, cell in row.items()
        }
        for row in frame.to_dict("records")
    ]
