"""The commands for a double-blind trial: `kits` and `unblind`."""

from typing import Annotated

import typer

from rerandom.cli.common import print_data
from rerandom.cli.enrolment import Folder, Id, Reason
from rerandom.cli.flags import Given, takes
from rerandom.errors import InputError
from rerandom.options.enrolment import OPERATOR


@takes(options=OPERATOR)
def kits(
    folder: Folder,
    site: Annotated[str | None, typer.Option(metavar="NAME", help="The site to supply or list.")] = None,
    count: Annotated[
        int | None, typer.Option(metavar="N", help="Add this many kits, and print their packing list.")
    ] = None,
    packing_list: Annotated[
        bool, typer.Option("--packing-list", help="Print the kits so far with their arms. This is logged.")
    ] = False,
    replace: Annotated[
        str | None, typer.Option(metavar="ID", help="Give this participant another kit, and print it.")
    ] = None,
    reason: Annotated[str | None, typer.Option(metavar="TEXT", help="Why the kit is replaced.")] = None,
    *,
    options: Given,
) -> None:
    """Show each site's stock as CSV, supply kits, or replace one.

    Example:
        rerandom kits trial
        rerandom kits trial --site "City General" --count 40
        rerandom kits trial --replace 017 --reason broken
    """
    from rerandom.enrolment.enrolment import Enrolment
    from rerandom.record.csv_text import csv_text

    if (count is not None) + packing_list + (replace is not None) > 1:
        raise InputError("Give only one of --count, --packing-list and --replace.")
    if (replace is None) != (reason is None):
        raise InputError("To replace a kit, give both --replace and --reason.")
    if site is not None and count is None and not packing_list:
        raise InputError("--site is only for --count or --packing-list.")
    enrolment = Enrolment(folder)
    if replace is not None:
        print_data(f"{enrolment.replace_kit(replace, reason=reason or '', **options)}\n")
    elif count is not None:
        print_data(csv_text(enrolment.supply(site, count=count, **options)))
    else:
        print_data(csv_text(enrolment.packing_list(site, **options) if packing_list else enrolment.stock()))


@takes(options=OPERATOR)
def unblind(folder: Folder, id: Id, reason: Reason, *, options: Given) -> None:
    """Print one participant's arm, once your name and the reason are in the log.

    Example:
        rerandom unblind trial 017 --reason overdose --operator "on-call doctor"
    """
    from rerandom.enrolment.enrolment import Enrolment

    print_data(f"{Enrolment(folder).unblind(id, reason=reason, **options)}\n")
