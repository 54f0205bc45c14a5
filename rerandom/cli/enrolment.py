"""The commands for a trial that enrols over time: `start`, `enrol`, `correct`, `withdraw` and `log`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rerandom.cli.common import agrees, can_ask, print_data, say, show
from rerandom.cli.flags import Given, takes
from rerandom.errors import InputError
from rerandom.options.enrolment import OPERATOR, START
from rerandom.options.reading import READING
from rerandom.runtime.flags import command_line

if TYPE_CHECKING:
    from rerandom.enrolment.review import Unconfirmed

Folder = Annotated[Path, typer.Argument(help="The folder that start or assign wrote.")]
Id = Annotated[str, typer.Argument(help="The participant's id.")]
Values = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="COLUMN=VALUE", help="One column's value. Repeat it for each column."),
]
Reason = Annotated[str, typer.Option(metavar="TEXT", help="Why, for the log.")]
Confirm = Annotated[
    bool, typer.Option("--confirm", help="Go on in spite of doubts, such as a far-out value, without asking.")
]


@takes(options=START)
def start(
    folder: Annotated[
        Path, typer.Argument(help="Where to keep the record; or a drawn folder, to continue it.")
    ],
    *,
    options: Given,
) -> None:
    """Begin a trial whose participants will arrive one at a time, or in waves.

    Example:
        rerandom start trial --id patient --covariates age,sex --categorical sex --strata site
    """
    from rerandom.enrolment.enrolment import Enrolment

    show(Enrolment.start(folder, **options))
    say(
        f"\nRegister the head with someone outside the trial, and keep the folder {folder} from those who "
        "recruit or must stay blind."
    )
    say(f"To assign people: {command_line(['enrol', folder])}")


@takes(options=OPERATOR + READING)
def enrol(
    folder: Folder,
    table: Annotated[Path | None, typer.Argument(help="A wave: a table with a row for each person.")] = None,
    values: Values = None,
    confirm: Confirm = False,
    *,
    options: Given,
) -> None:
    """Assign one person or a wave, and print the arms as CSV. With neither, show how the trial stands.

    Example:
        rerandom enrol trial --set patient=017 --set age=61 --set sex=f --set site=A
        rerandom enrol trial wave2.xlsx
    """
    from rerandom.cli.questions import settled
    from rerandom.enrolment.enrolment import Enrolment
    from rerandom.record.csv_text import csv_text
    from rerandom.workflow.enrolling import confirmed

    if table is not None and values:
        raise InputError("Give either a table, for a wave, or --set, for one person. This has both.")
    enrolment, arrivals = Enrolment(folder), table or set_values(values)
    if not arrivals:
        show(enrolment)
        return
    operator, review = options.pop("operator", None), None
    if can_ask() and not confirm:

        def read(**reading: Any) -> list[str]:
            """Only what stops the reading is settled first. The other doubts are asked together."""
            enrolment.review(arrivals, **reading)
            return []

        options = settled(options, read)
        review = enrolment.review(arrivals, **options)
    options["operator"] = operator
    arms = confirmed(
        lambda sure: enrolment.assign(arrivals, confirm=sure or confirm, **options), _ask, review
    )
    print_data(csv_text(arms))


@takes(options=OPERATOR + READING)
def correct(
    folder: Folder, id: Id, reason: Reason, values: Values = None, confirm: Confirm = False, *, options: Given
) -> None:
    """Record the right values for someone who is enrolled. The arm stands.

    Example:
        rerandom correct trial 017 --set site=B --reason "entered wrongly"
    """
    from rerandom.enrolment.enrolment import Enrolment
    from rerandom.workflow.enrolling import confirmed

    if not (right := set_values(values)):
        raise InputError("Give the right values, as in --set age=61.")
    enrolment = Enrolment(folder)
    confirmed(
        lambda sure: enrolment.correct(id, right, reason=reason, confirm=sure or confirm, **options),
        _ask,
    )
    say(f"The record has these values for {id}, whose arm stands.")


@takes(options=OPERATOR)
def withdraw(folder: Folder, id: Id, reason: Reason, *, options: Given) -> None:
    """Record that someone has left, or was enrolled in error. The arm stands.

    Example:
        rerandom withdraw trial 017 --reason ineligible
    """
    from rerandom.enrolment.enrolment import Enrolment

    Enrolment(folder).withdraw(id, reason=reason, **options)
    say(f"{id} is recorded as withdrawn, and keeps the arm in the analysis.")


def log(folder: Folder) -> None:
    """Print every entry of an enrolment's record, as CSV.

    Example:
        rerandom log trial
    """
    from rerandom.enrolment.enrolment import Enrolment
    from rerandom.record.csv_text import csv_text

    print_data(csv_text(Enrolment(folder).log()))


def set_values(entries: list[str] | None) -> dict[str, str]:
    values: dict[str, str] = {}
    for entry in entries or []:
        name, equals, value = entry.partition("=")
        if not equals or not name.strip():
            raise InputError(f"--set takes a column and its value, as in --set age=61, not {entry!r}.")
        if name.strip().casefold() in map(str.casefold, values):
            raise InputError(f"--set names {name!r} twice. Keep one.")
        values[name.strip()] = value
    return values


def _ask(doubts: "Unconfirmed") -> bool:
    """In a script nobody can be asked, so the doubts stop it."""
    if can_ask():
        say(doubts.findings, err=True)
    return can_ask() and agrees("Is all of this right as it stands?")
