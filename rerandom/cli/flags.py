"""A command's flags, from the table of options."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from rerandom.cli import common
from rerandom.options import BY_NAME
from rerandom.options.option import Group, Option, flag_for, respelt

Given = dict[str, Any]  # keyword arguments for the library: those that the user set, read from their text


def takes(**groups: Group) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """The parameter of each group's name gets a `Given`, from the keywords that `declared` makes flags."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def with_flags(*arguments: Any, **typed: Any) -> None:
            # A default that was typed is passed on where a protocol may say otherwise.
            kept = common.typed_options if typed.get("protocol") or "planned" in typed else set()
            given = {name: _take(options, typed, kept) for name, options in groups.items()}
            command(*arguments, **typed, **given)

        vars(with_flags)["groups"] = groups
        return with_flags

    return decorate


def declared(command: Callable[..., None]) -> Callable[..., None]:
    """For typer to read: with a flag for each option in place of the parameter of its group's name."""
    groups = vars(command).get("groups", {})
    parameters: list[inspect.Parameter] = []
    for name, own in inspect.signature(inspect.unwrap(command)).parameters.items():
        parameters += map(_parameter, groups[name]) if name in groups else [own]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in parameters}
    return command


def _parameter(option: Option) -> inspect.Parameter:
    kind, flags = option.kind, [option.flag]
    if kind.word is bool and option.default is None:
        flags[0] += f"/--un{option.flag[2:]}"
    if option.formerly:
        flags.append(flag_for(option.formerly))
    flag = typer.Option(
        *flags,
        metavar=kind.metavar or None,
        help=respelt(option.explained(kind.in_command), lambda name: BY_NAME[name].flag),
        show_default=False,
        rich_help_panel=option.heading,
    )
    shape, default = (list[str], None) if kind.parse else (kind.word, option.default)
    annotation = Annotated[shape | None, flag]  # type: ignore[valid-type]
    return inspect.Parameter(
        option.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def _take(options: Group, typed: dict[str, Any], kept: set[str]) -> Given:
    given = {}
    for each in options:
        value = typed.pop(each.name, None)
        if each.kind.parse:
            value = each.kind.parse(value, each.flag) if value else None
        if value is not None and (value != each.default or each.name in kept):
            given[each.name] = value
    return given
