"""The `interim` command."""

from pathlib import Path
from typing import Annotated

import typer

from rerandom.cli.common import TrialFolder, say, show
from rerandom.cli.flags import Given, takes
from rerandom.cli.reports import check_report
from rerandom.errors import InputError
from rerandom.options.enrolment import OPERATOR
from rerandom.options.protocol import LOOK
from rerandom.options.reading import READING


@takes(options=LOOK + OPERATOR + READING)
def interim(
    folder: TrialFolder,
    outcomes: Annotated[Path, typer.Argument(help="A table with the trial's ids and the outcomes so far.")],
    *,
    options: Given,
    out: Annotated[
        Path,
        typer.Option(
            "--out", metavar="FOLDER", help="Where to write both reports.", rich_help_panel="The output"
        ),
    ] = Path("monitoring"),
    name_arms: Annotated[bool, typer.Option("--name-arms", help="Print which arm each code is.")] = False,
) -> None:
    """Take a planned look at the outcomes, and write the open and closed reports.

    Example:
        rerandom interim trial outcomes.csv --out committee
        rerandom interim trial outcomes.csv --final
    """
    from rerandom.enrolment.enrolment import Enrolment
    from rerandom.workflow.monitoring import add_look_reports

    check_report(out / "open.html", no_report=False)
    if out.expanduser().resolve().is_relative_to(folder.expanduser().resolve()):
        raise InputError("Those who run the trial can read its folder. Give --out a folder outside it.")
    look = Enrolment(folder).interim(outcomes, **options)
    show(look)
    if name_arms:
        say("; ".join(f"{code} is {arm}" for code, arm in look.codes.items()) + ".")
    opened, closed = add_look_reports(out, look)
    say(f"The open report is in {opened}. Keep {closed} for the committee alone.", err=True)
