"""The record of one option, and what is done with a group of them."""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from rerandom.errors import InputError, suggestion
from rerandom.options.kinds import CHOICE, Kind, fits

_Documented = TypeVar("_Documented", bound=Callable[..., object])


def flag_for(name: str) -> str:
    return "--" + name.replace("_", "-")


class Option(NamedTuple):
    name: str  # the keyword argument
    kind: Kind
    words: str  # what a report calls it
    meaning: str  # true in every front end, with other options' names in backquotes
    default: Any = None
    choices: Mapping[str, str] = {}  # each in words; "" stands for leaving the option out
    label: str = ""  # in the page, if it is not `words` without the article
    flag_name: str = ""  # if it is not the keyword's
    formerly: str = ""  # an earlier name, which still works
    heading: str = ""

    @property
    def flag(self) -> str:
        return flag_for(self.flag_name or self.name)

    def explained(self, notation: str, quote: str = "{}") -> str:
        """The meaning, a front end's `notation` for the kind, and the choices and the default."""
        sentences = [self.meaning, notation]
        if self.kind is CHOICE:
            listed = [
                quote.format(name) + ("" if words in (name, name.replace("-", " ")) else f" ({words})")
                for name, words in self.choices.items()
                if name
            ]
            sentences.append(f"Choose {' or '.join(filter(None, [', '.join(listed[:-1]), listed[-1]]))}.")
        if self.default:
            sentences.append(f"Default: {quote.format(self.default) if self.choices else self.default}.")
        return " ".join(filter(None, sentences))


Group = tuple[Option, ...]


def group(heading: str, *options: Option) -> Group:
    return tuple(each._replace(heading=heading) for each in options)


def only(options: Group, *names: str) -> Group:
    by_name = {each.name: each for each in options}
    return tuple(by_name[name] for name in names)


def without(options: Group, *names: str) -> Group:
    return tuple(each for each in options if each.name not in names)


def respelt(meaning: str, spell: Callable[[str], str]) -> str:
    """`meaning`, with the other options that it names as a front end spells them."""
    return re.sub(r"`(\w+)`", lambda found: spell(found[1]), meaning)


def either(name: str, value: Any, former_name: str, former_value: Any) -> Any:
    """The value of an option that may be given under its former name."""
    if value is not None and former_value is not None and value != former_value:
        raise InputError(
            f"{former_name} is the former name of {name}, but it is {former_value!r} and {name} is "
            f"{value!r}. Keep one."
        )
    return former_value if value is None else value


def checked(given: Mapping[str, Any], options: Group, where: str) -> dict[str, Any]:
    """Plain values, as TOML gives them, as keyword arguments. Their ranges are for the function to check."""
    known = {name: each for each in options for name in (each.name, each.formerly) if name}
    for key, value in given.items():
        if (option := known.get(key)) is None:
            nearest = suggestion(key, (each.name for each in options))
            raise InputError(f"There is no option {key!r} in {where}. {nearest}")
        if not fits(value, option.kind.shape):
            raise InputError(f"In {where}, {key!r} takes {option.kind.wanted}, not {value!r}.")
        if option.kind is CHOICE and value not in (choices := list(filter(None, option.choices))):
            raise InputError(f"In {where}, {key!r} cannot be {value!r}. {suggestion(value, choices)}")
        either(option.name, given.get(option.name), key, value)
    return {known[key].name: value for key, value in given.items()}


def documents(options: Group) -> Callable[[_Documented], _Documented]:
    """Describe these options in a docstring, after the arguments that it describes itself."""

    def decorate(function: _Documented) -> _Documented:
        text = inspect.cleandoc(function.__doc__ or "")
        before, *after = re.split(r"(?=\n    \*\*|\n\nReturns|\n\nExample)", text, maxsplit=1)
        lines = [before if "\nArgs:" in before else f"{before}\n\nArgs:"]
        for each in options:
            entry = f"{each.name}: " + each.explained(each.kind.in_python, '"{}"')
            lines += textwrap.wrap(
                entry, 100, initial_indent=" " * 4, subsequent_indent=" " * 8, break_on_hyphens=False
            )
            if each.formerly:
                lines.append(f"    {each.formerly}: The former name of `{each.name}`.")
        function.__doc__ = "\n".join(lines) + "".join(after)
        return function

    return decorate
