"""Questions about a table, put to whoever is at the terminal."""

from collections.abc import Callable
from typing import Any

import typer

from rerandom.cli.common import say
from rerandom.errors import InputError, marked
from rerandom.tables.doubts import Doubt, doubts_in


def settled(options: dict[str, Any], notices_with: Callable[..., list[str]]) -> dict[str, Any]:
    """The options, with the answers to the doubts that they leave. An empty answer skips one."""
    asked: set[str] = set()
    while True:
        try:
            doubts = doubts_in(notices_with(**options))
        except InputError as error:
            doubts = doubts_in(error.args)
        if (doubt := next((each for each in doubts if each.answers and each not in asked), None)) is None:
            return options
        asked.add(doubt)
        options = _answered(doubt, options)


def _answered(doubt: Doubt, options: dict[str, Any]) -> dict[str, Any]:
    say(marked(doubt), err=True)
    say(doubt.question, err=True, bold=True)
    answers = {str(number): each for number, each in enumerate(doubt.answers, 1)}
    for number, answer in answers.items():
        say(f"  {number}) {answer.label}", err=True)
    typed = None
    while typed not in ("", *answers):
        typed = typer.prompt(
            "Type the answer's number, or Enter to skip", "", show_default=False, err=True
        ).strip()
    return answers[typed].applied_to(options) if typed else options
