"""What the commands share. Nothing slow is imported here: `--help` must answer at once."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from rerandom.errors import Argument, Message
from rerandom.runtime.display import Summarized, printable, summary_of
from rerandom.runtime.flags import as_flag, flag_of

TrialFolder = Annotated[Path, typer.Argument(help="The folder that assign, design or start wrote.")]

_STYLES: dict[str, Any] = {"heading": {"bold": True}, "label": {"fg": "cyan"}, "notice": {"fg": "yellow"}}

shown_notices: set[str] = set()  # so that `main` need not print them again
typed_options: set[str] = set()  # those that stand in the running command's line
running: Any = None  # the command's context


def flags_of(command: Any) -> set[str]:
    return {flag for each in command.params for flag in each.opts if flag.startswith("--")}


def for_the_command_line(message: str) -> str:
    return Message.of(message).spelt(_with_its_command)


def _with_its_command(argument: Argument) -> str:
    """A notice may give advice on another step, as when `draw` repeats the design's."""
    words, flag = as_flag(argument), flag_of(argument.name)
    if running and flag in flags_of(running.command):
        return words
    commands = running.find_root().command.commands if running else {}
    takers = [name for name, command in commands.items() if flag in flags_of(command)]
    return f"{words} (in rerandom {' or '.join(takers[:2])})" if takers else argument.python


def say(text: str, *, err: bool = False, bold: bool = False) -> None:
    """Print a line, with Python's arguments spelt as flags, and no label's control characters."""
    text = printable(for_the_command_line(text))
    typer.echo(typer.style(text, bold=True) if bold else text, err=err)  # noqa: TID251


def can_ask() -> bool:
    return all(stream and stream.isatty() for stream in (sys.stdin, sys.stderr))


def agrees(question: str) -> bool:
    try:
        return typer.confirm(question, default=False, err=True)
    except typer.Abort:
        return False


def print_data(text: str) -> None:
    """Print CSV or JSON, which reaches a pipe or a file unchanged."""
    typer.echo((printable(text) if sys.stdout.isatty() else text).encode("utf-8"), nl=False)  # noqa: TID251


def show(result: Summarized) -> None:
    """Print a result's summary: styled in a terminal, plain in a pipe."""
    summary = summary_of(result)
    shown_notices.update(summary.notices)
    summary = summary.reworded(lambda text: printable(for_the_command_line(text)))
    for role, lead, rest in summary.lines():
        plain = role not in _STYLES or "NO_COLOR" in os.environ
        typer.echo((lead if plain else typer.style(lead, **_STYLES[role])) + rest)  # noqa: TID251
