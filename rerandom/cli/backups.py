"""`rerandom backup` and `rerandom restore`, for an enrolment's record."""

from pathlib import Path
from typing import Annotated

import typer

from rerandom.cli.common import say, show


def backup(
    folder: Annotated[Path, typer.Argument(help="The enrolment's folder.")],
    file: Annotated[Path, typer.Argument(help="The backup to write, best on another disk.")],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")] = False,
) -> None:
    """Check an enrolment's record, and copy it to one file.

    Example:
        rerandom backup trial copy.sqlite
    """
    from rerandom.enrolment.enrolment import Enrolment

    Enrolment(folder).backup(file, overwrite=overwrite)
    say(f"Wrote {file}. It holds the secret and every arm, so guard it as you do the folder.")


def restore(
    file: Annotated[Path, typer.Argument(help="The file that backup wrote.")],
    folder: Annotated[Path, typer.Argument(help="A new folder, or the one whose record is damaged or lost.")],
) -> None:
    """Put an enrolment's backup in a folder. Nothing that is there is discarded.

    Example:
        rerandom restore copy.sqlite trial
    """
    from rerandom.enrolment.enrolment import Enrolment

    show(Enrolment.restore(file, folder))
