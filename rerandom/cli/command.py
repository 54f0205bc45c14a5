"""What every command does alike: it refuses a flag that would be lost, and lays out its help."""

import copy
import inspect
import re
from typing import Any

from typer.core import TyperCommand

from rerandom.cli import common
from rerandom.errors import InputError, listing
from rerandom.options.reading import READING


def flags_of(command: Any) -> set[str]:
    return {flag for each in command.params for flag in each.opts if flag.startswith("--")}


class Command(TyperCommand):
    """In the help, an option's heading holds until the next, and the docstring's example comes last."""

    def __init__(self, *arguments: Any, help: str, **keywords: Any) -> None:
        help, _, example = inspect.cleandoc(help).partition("\nExample:\n")
        self.example = [line.strip() for line in example.splitlines()]
        super().__init__(*arguments, help=help, **keywords)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        root: Any = ctx.find_root().command
        takers = {name: flags_of(command) for name, command in root.commands.items()}
        own = flags_of(self)
        for flag in set().union(*takers.values()):
            common.other_commands[flag] = (
                [] if flag in own else [name for name in takers if flag in takers[name]]
            )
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
