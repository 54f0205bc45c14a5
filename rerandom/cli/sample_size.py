"""The `sample-size` command."""

from pathlib import Path
from typing import Annotated

import typer

from rerandom.cli.common import print_data, say, show
from rerandom.cli.flags import Given, takes
from rerandom.cli.reports import write_in_folder
from rerandom.options.planning import SAMPLE_SIZE


@takes(asked=SAMPLE_SIZE)
def sample_size(
    *,
    asked: Given,
    csv: Annotated[
        bool,
        typer.Option(
            "--csv", help="Print the table of other assumptions as CSV.", rich_help_panel="The output"
        ),
    ] = False,
    report: Annotated[
        Path | None, typer.Option("--report", metavar="FILE", help="Also write an HTML page, with a plot.")
    ] = None,
) -> None:
    """Find how many people a trial needs, with no table.

    Example:
        rerandom sample-size --effect 5 --sd 10 --target 0.9 --attrition 0.15
        rerandom sample-size --risk 0.3 --effect -0.1 --cluster-size 40 --icc 0.02
        rerandom sample-size --hazard-ratio 0.7 --risk 0.4 --looks 0.5 --report size.html
    """
    import rerandom

    size = rerandom.sample_size(**asked)
    if csv:
        print_data(size.to_frame().to_csv(index=False, lineterminator="\n"))
    else:
        show(size)
    if report is not None:
        say(f"The report is in {write_in_folder(size, report)}.", err=True)
