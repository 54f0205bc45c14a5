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
    """Put a flag for each option in place of the parameter of its group's name, which then gets a `Given`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        parameters: list[inspect.Parameter] = []
        for name, own in inspect.signature(command).parameters.items():
            parameters += map(_parameter, groups[name]) if name in groups else [own]
        signature = inspect.Signature(parameters)

        @functools.wraps(command)
        def with_flags(*arguments: Any, **keywords: Any) -> None:
            typed = signature.bind(*arguments, **keywords).arguments
            # A default that was typed is passed on where a protocol may say otherwise.
            kept = common.typed_options if typed.get("protocol") or "planned" in typed else set()
            given = {name: _take(options, typed, kept) for name, options in groups.items()}
            command(**typed, **given)

        with_flags.__signature__ = signature  # type: ignore[attr-defined]
        with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
        return with_flags

    return decorate


def _parameter(option: Option) -> inspect.Parameter:
    kind, flags = option.kind, [option.flag]
    if kind.word is bool and option.default is None:
        flags[0] += f"/--un{option.flag[2:]}"
    if option.formerly:
        flags.append(flag_for(option.formerly))
    declared = typer.Option(
        *flags,
        metavar=kind.metavar or None,
        help=respelt(option.explained(kind.in_command), lambda name: BY_NAME[name].flag),
        show_default=False,
        rich_help_panel=option.heading,
    )
    shape, default = (list[str], None) if kind.parse else (kind.word, option.default)
    annotation = Annotated[shape | None, declared]  # type: ignore[valid-type]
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
