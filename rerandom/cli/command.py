"""What every command does alike: it refuses a flag that would be lost, and lays out its help."""

import copy
import inspect
import re
from collections.abc import Callable
from typing import Any

import typer
from typer.core import TyperCommand

from rerandom.cli import common
from rerandom.cli.flags import declared
from rerandom.errors import InputError, listing
from rerandom.options.reading import READING


class Command(TyperCommand):
    """In the help, an option's heading holds until the next, and the docstring's example comes last.

    Its flags are made when first needed, since making those of every command would slow each one.
    """

    def __init__(self, name: str, function: Callable[..., None]) -> None:
        help, _, example = (inspect.getdoc(function) or "").partition("\nExample:\n")
        super().__init__(name, help=help, rich_markup_mode=None)
        self.example, self._function = [line.strip() for line in example.splitlines()], function
        del self.params, self.callback

    def __getattr__(self, name: str) -> Any:
        if name not in ("params", "callback"):
            raise AttributeError(name)
        alone = typer.Typer(add_completion=False, rich_markup_mode=None)
        alone.command()(declared(self._function))
        made = typer.main.get_command(alone)
        self.params, self.callback = made.params, made.callback
        return getattr(made, name)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        common.running = ctx
        self._refuse_repeats(ctx, list(args))
        return super().parse_args(ctx, args)

    def _refuse_repeats(self, ctx: Any, args: list[str]) -> None:
        """The parser keeps only the last value of a flag that takes one, so parse once with lists."""
        parameters: list[Any] = [copy.copy(each) for each in self.get_params(ctx)]
        single = [
            each
            for each in parameters
            if each.param_type_name == "option" and not (each.multiple or each.is_flag)
        ]
        for each in single:
            each.multiple = True
        parser = TyperCommand(None, params=parameters, add_help_option=False).make_parser(ctx)
        given = parser.parse_args(args)[0]
        common.typed_options = set(given)
        for each in single:
            if len(values := dict.fromkeys(given.get(each.name, ()))) > 1:
                raise InputError(f"{each.opts[0]} takes one value, but is given {listing(values)}. Keep one.")

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {"Arguments": []}
        heading = "Options"
        for each in self.params:
            heading = getattr(each, "rich_help_panel", None) or heading
            if record := each.get_help_record(ctx):
                flags = re.sub(r", --[\w-]+", "", record[0])  # a former name works, but is not offered
                title = heading if each.param_type_name == "option" else "Arguments"
                groups.setdefault(title, []).append((flags, record[1]))
        for title, records in sorted(groups.items(), key=lambda group: group[0] == READING[0].heading):
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
        with formatter.section("Example"):
            formatter.write("".join(f"  {line}\n" for line in self.example))
