"""The commands that follow a protocol: `amend`, `close`, `screen` and `spirit`."""

from pathlib import Path
from typing import Annotated

import typer

from rerandom.cli.common import TrialFolder, say
from rerandom.cli.enrolment import Folder, Reason, Values, set_values
from rerandom.cli.flags import Given, takes
from rerandom.options.enrolment import OPERATOR


@takes(options=OPERATOR)
def amend(
    folder: Folder,
    protocol: Annotated[Path, typer.Argument(help="The whole protocol file, as it is to stand from now on.")],
    reason: Reason,
    *,
    options: Given,
) -> None:
    """Log a change to the protocol, such as a new site. The arms and the method cannot change.

    Example:
        rerandom amend trial protocol-2.toml --reason "a third site"
    """
    from rerandom.enrolment.enrolment import Enrolment

    for change in Enrolment(folder).amend(protocol, reason=reason, **options):
        say(f"Amended: {change}.")


@takes(options=OPERATOR)
def close(folder: Folder, reason: Reason, *, options: Given) -> None:
    """End enrolment for good. Corrections, withdrawals and analyses can still be made.

    Example:
        rerandom close trial --reason complete
    """
    from rerandom.enrolment.enrolment import Enrolment

    Enrolment(folder).close(reason=reason, **options)
    say(f"Enrolment in {folder} is closed.")


@takes(options=OPERATOR)
def screen(
    folder: Folder,
    id: Annotated[str, typer.Argument(help="The person's id or screening number.")],
    reason: Reason,
    values: Values = None,
    *,
    options: Given,
) -> None:
    """Record someone who was screened and not randomized, for the flow diagram.

    Example:
        rerandom screen trial S041 --reason "declined to take part" --set site=A
    """
    from rerandom.enrolment.enrolment import Enrolment

    Enrolment(folder).screen(id, set_values(values), reason=reason, **options)
    say(f"{id} is recorded as screened and not randomized.")


def spirit(
    folder: TrialFolder,
    out: Annotated[
        Path,
        typer.Option("--out", metavar="FILE", help="The page to write. The restricted one goes beside it."),
    ] = Path("spirit.html"),
) -> None:
    """Write the protocol's text on sample size, randomization and blinding, for SPIRIT 2025.

    Example:
        rerandom spirit trial --out spirit.html
    """
    from rerandom.design import Design, load
    from rerandom.enrolment.enrolment import Enrolment
    from rerandom.workflow.enrolling import is_enrolling

    found = None if is_enrolling(folder.expanduser()) else load(folder)
    public, restricted = (found if isinstance(found, Design) else Enrolment(folder)).spirit(out)
    say(f"The text is in {public}. Keep {restricted} from everyone who enrols or assigns participants.")
