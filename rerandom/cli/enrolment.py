"""The commands for a trial that enrols over time: `start`, `enrol`, `correct`, `withdraw` and `log`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rerandom.cli.common import agrees, can_ask, names, print_data, say, show
from rerandom.cli.experiment import (
    IN_ORDER_NAMES,
    ArmsOption,
    BlockSizeOption,
    FactorsOption,
    Many,
    MaxChanceOption,
    amounts_of,
    arms_of,
    factors_of,
)
from rerandom.cli.reading import GivenReading, reads_a_table
from rerandom.cli.shared_options import option
from rerandom.errors import InputError

if TYPE_CHECKING:
    from rerandom.enrolment.review import Unconfirmed

Folder = Annotated[Path, typer.Argument(help="The folder that start or assign wrote.")]
Id = Annotated[str, typer.Argument(help="The participant's id.")]
Values = Annotated[Many, option("--set", "COLUMN=VALUE", "One column's value. Repeat it for each column.")]
Reason = Annotated[str, option("--reason", "TEXT", "Why, for the log.")]
Confirm = Annotated[
    bool, typer.Option("--confirm", help="Go on in spite of doubts, such as a far-out value, without asking.")
]
Operator = Annotated[
    str | None, option("--operator", "NAME", "Who does this, for the log. Default: your login name.")
]


def start(
    folder: Annotated[
        Path, typer.Argument(help="Where to keep the record; or a drawn folder, to continue it.")
    ],
    id: Annotated[str | None, option("--id", "COLUMN", "The name of the column of ids.", "The trial")] = None,
    covariates: Annotated[Many, option("--covariates", "A,B", "The columns to balance.")] = None,
    categorical: Annotated[
        Many, option("--categorical", "A,B", "The covariates that hold categories.")
    ] = None,
    strata: Annotated[
        Many, option("--strata", "A,B", "Keep the arms' sizes close within each value of these columns.")
    ] = None,
    cluster: Annotated[
        str | None,
        option("--cluster", "COLUMN", "Assign the clusters that this column names, each as a whole."),
    ] = None,
    arms: ArmsOption = None,
    factors: FactorsOption = None,
    weights: Annotated[
        Many,
        option(
            "--weights", "A:4", "How much a covariate matters, as in age:4. The others have a weight of 1."
        ),
    ] = None,
    method: Annotated[
        str, option("--method", "NAME", f"One of {', '.join(IN_ORDER_NAMES)}.", "The method")
    ] = IN_ORDER_NAMES[0],
    max_chance: MaxChanceOption = None,
    block_size: BlockSizeOption = None,
    size: Annotated[
        int | None,
        option("--size", "N", "How many allocations to list (not the sample size). Default: 10,000."),
    ] = None,
    seed: Annotated[
        str | None,
        option(
            "--seed",
            "SECRET",
            "The secret that decides every arm. Default, and best: a random one.",
            "The record",
        ),
    ] = None,
    key: Annotated[
        Path | None,
        option("--key", "FILE", "Blind the trial: show codes for the arms, and keep their key in this file."),
    ] = None,
    operator: Operator = None,
) -> None:
    """Begin a trial whose participants will arrive one at a time, or in waves.

    Example:
        rerandom start trial --id patient --covariates age,sex --categorical sex --strata site
    """
    from rerandom.enrolment.enrolment import Enrolment

    enrolment = Enrolment.start(
        folder,
        id=id,
        covariates=names(covariates),
        categorical=names(categorical),
        strata=names(strata),
        cluster=cluster,
        arms=arms_of(arms),
        factors=factors_of(factors),
        weights=amounts_of(weights, "--weights") or None,
        method=method,
        max_chance=max_chance,
        block_size=block_size,
        size=size,
        seed=seed,
        key=key,
        operator=operator,
    )
    show(enrolment)
    say(
        f"\nRegister the head with someone outside the trial, and keep the folder {folder} from those who "
        "recruit or must stay blind."
    )
    say(f"To assign people: rerandom enrol {folder}")


@reads_a_table
def enrol(
    reading: GivenReading,
    folder: Folder,
    table: Annotated[Path | None, typer.Argument(help="A wave: a table with a row for each person.")] = None,
    values: Values = None,
    confirm: Confirm = False,
    operator: Operator = None,
) -> None:
    """Assign one person or a wave, and print the arms as CSV. With neither, show how the trial stands.

    Example:
        rerandom enrol trial --set patient=017 --set age=61 --set sex=f --set site=A
        rerandom enrol trial wave2.xlsx
    """
    from rerandom.enrolment.enrolment import Enrolment
    from rerandom.record.csv_text import csv_text
    from rerandom.workflow.enrolling import confirmed

    if table is not None and values:
        raise InputError("Give either a table, for a wave, or --set, for one person. This has both.")
    enrolment, arrivals = Enrolment(folder), table or _columns(values)
    if not arrivals:
        show(enrolment)
        return
    arms = confirmed(
        lambda sure: enrolment.assign(arrivals, confirm=sure or confirm, operator=operator, **reading()), _ask
    )
    print_data(csv_text(arms))


@reads_a_table
def correct(
    reading: GivenReading,
    folder: Folder,
    id: Id,
    reason: Reason,
    values: Values = None,
    confirm: Confirm = False,
    operator: Operator = None,
) -> None:
    """Record the right values for someone who is enrolled. The arm stands.

    Example:
        rerandom correct trial 017 --set site=B --reason "entered wrongly"
    """
    from rerandom.enrolment.enrolment import Enrolment
    from rerandom.workflow.enrolling import confirmed

    if not (right := _columns(values)):
        raise InputError("Give the right values, as in --set age=61.")
    enrolment = Enrolment(folder)
    confirmed(
        lambda sure: enrolment.correct(
            id, right, reason=reason, confirm=sure or confirm, operator=operator, **reading()
        ),
        _ask,
    )
    say(f"The record has these values for {id}, whose arm stands.")


def withdraw(folder: Folder, id: Id, reason: Reason, operator: Operator = None) -> None:
    """Record that someone has left, or was enrolled in error. The arm stands.

    Example:
        rerandom withdraw trial 017 --reason ineligible
    """
    from rerandom.enrolment.enrolment import Enrolment

    Enrolment(folder).withdraw(id, reason=reason, operator=operator)
    say(f"{id} is recorded as withdrawn, and keeps the arm in the analysis.")


def log(folder: Folder) -> None:
    """Print every entry of an enrolment's record, as CSV.

    Example:
        rerandom log trial
    """
    from rerandom.enrolment.enrolment import Enrolment
    from rerandom.record.csv_text import csv_text

    print_data(csv_text(Enrolment(folder).log()))


def _columns(entries: Many) -> dict[str, str]:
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
