"""The `compare` command, and what `power` shares with it."""

from pathlib import Path
from typing import Annotated

import typer

from rerandom.cli.assign import BaselineTable
from rerandom.cli.common import print_data, say, show
from rerandom.cli.flags import Given, takes
from rerandom.cli.reports import NoReportOption, ReportOption, check_report, hand_over, write_in_folder
from rerandom.errors import InputError
from rerandom.options.design import SEED
from rerandom.options.option import without
from rerandom.options.planning import ASSUMED, METHODS
from rerandom.options.reading import READING
from rerandom.options.trial import TRIAL

PLANNED_TRIAL = without(TRIAL, "cluster_size")  # that flag is among the assumptions
CsvOption = Annotated[bool, typer.Option("--csv", help="Print the table as CSV, with every digit.")]


def settle_cluster_size(asked: Given) -> Given:
    """Read --cluster-size as a number or a column. Give a column back, since it weights a new design too."""
    typed = asked.get("cluster_size")
    if typed and typed.isdecimal():
        asked["cluster_size"] = int(typed)
        return {}
    return {"cluster_size": typed}


@takes(trial=PLANNED_TRIAL + READING, asked=METHODS + ASSUMED + SEED)
def compare(
    table: BaselineTable,
    *,
    trial: Given,
    asked: Given,
    by_covariate: Annotated[
        bool,
        typer.Option(
            "--by-covariate",
            help="Show how much of each covariate's chance imbalance each method removes.",
            rich_help_panel="The output",
        ),
    ] = False,
    csv: CsvOption = False,
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="FOLDER", help="Where to write report.html. Default: comparison."),
    ] = None,
    report: ReportOption = None,
    no_report: NoReportOption = False,
) -> None:
    """Compare the balance and precision of several methods of randomization.

    Example:
        rerandom compare patients.csv --id patient --strata site --r2 0.5
    """
    from rerandom.experiment import Experiment
    from rerandom.record.csv_text import csv_text
    from rerandom.record.reports import REPORT

    if out is not None:
        if report is not None or no_report:
            raise InputError("--out, --report and --no-report each say where the report goes. Give one.")
        report = out / REPORT
    check_report(report, no_report)
    weighting = settle_cluster_size(asked)
    comparison = Experiment(table, **trial, **weighting).compare(**asked)
    if csv:
        frame = comparison.by_covariate() if by_covariate else comparison.to_frame()
        print_data(csv_text(frame, index=True))
    else:
        show(comparison)
    if by_covariate and not csv:
        reductions = comparison.by_covariate().rename_axis(index=None, columns=None)
        say("\nChance imbalance removed, by covariate")
        say(reductions.to_string(float_format="{:z.1%}".format, na_rep="n/a"))
    if not no_report:
        hand_over(comparison, report, lambda: write_in_folder(comparison, Path("comparison", REPORT)))
