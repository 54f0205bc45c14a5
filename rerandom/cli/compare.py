"""The `compare` command, and the options for an assumed outcome, which `power` shares."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from rerandom.cli.common import SeedOption, names, print_data, say, show
from rerandom.cli.experiment import (
    AT_ONCE_NAMES,
    IN_ORDER_NAMES,
    EffortOption,
    Many,
    Options,
    SizeOption,
    open_experiment,
    rival_options,
)
from rerandom.cli.reports import NoReportOption, ReportOption, check_report, hand_over, write_in_folder
from rerandom.cli.shared_options import option, with_options_of
from rerandom.errors import InputError

_METHODS_HELP = (
    f"The methods to compare. Default: {', '.join(AT_ONCE_NAMES)}. You can also name those that take the "
    f"rows in order of arrival: {', '.join(IN_ORDER_NAMES)}."
)
OutcomeOption = Annotated[
    str | None,
    option(
        "--outcome",
        "COLUMN",
        "The column with a pilot outcome, such as last year's. It must not be a covariate.",
        "The assumed outcome",
    ),
]
PilotOption = Annotated[
    Path | None,
    option(
        "--pilot", "TABLE", "The table with the ids and the pilot outcome, if it is not the baseline table."
    ),
]
R2Option = Annotated[
    float | None,
    option(
        "--r2", "SHARE", "Without a pilot: the share of the outcome's variance that the covariates explain."
    ),
]
IccOption = Annotated[
    float | None, option("--icc", "SHARE", "With --r2 and clusters: the intracluster correlation.")
]
RiskOption = Annotated[
    float | None, option("--risk", "SHARE", "For a yes-or-no outcome: its chance without treatment.")
]
CsvOption = Annotated[bool, typer.Option("--csv", help="Print the table as CSV, with every digit.")]


def planned_cluster_size(experiment: partial, designing: bool = True) -> int | str | None:
    """--cluster-size describes the outcome. A column weights a new design too, as it does in `assign`."""
    typed = experiment.keywords["cluster_size"]
    if typed is not None and (typed.isdecimal() or not designing):
        experiment.keywords["cluster_size"] = None
    return int(typed) if typed and typed.isdecimal() else typed


@with_options_of(open_experiment, "experiment")
@with_options_of(rival_options, "rivals")
def compare(
    experiment: partial,
    rivals: Options,
    seed: SeedOption = None,
    methods: Annotated[Many, typer.Option(metavar="A,B", help=_METHODS_HELP)] = None,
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
    outcome: OutcomeOption = None,
    pilot: PilotOption = None,
    r2: R2Option = None,
    icc: IccOption = None,
    risk: RiskOption = None,
    size: SizeOption = None,
    effort: EffortOption = None,
) -> None:
    """Compare the balance and precision of several methods of randomization.

    Example:
        rerandom compare patients.csv --id patient --strata site --r2 0.5
    """
    from rerandom.record.csv_text import csv_text
    from rerandom.record.reports import REPORT

    if out is not None:
        if report is not None or no_report:
            raise InputError("--out, --report and --no-report each say where the report goes. Give one.")
        report = out / REPORT
    check_report(report, no_report)
    cluster_size = planned_cluster_size(experiment)
    comparison = experiment().compare(
        seed=seed,
        methods=names(methods),
        size=size,
        outcome=outcome,
        pilot=pilot,
        r2=r2,
        icc=icc,
        risk=risk,
        cluster_size=cluster_size,
        effort=effort,
        **rivals(),
    )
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
