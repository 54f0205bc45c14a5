"""Python's keyword arguments, spelt as the command line's flags or in a report's plain words."""

import os
import re
import shlex
from collections.abc import Mapping, Sequence

from rerandom.errors import Argument, Message
from rerandom.options import BY_NAME
from rerandom.options.option import flag_for

_NEEDS_NO_QUOTES = re.compile(r"[\w.,/=-]*[^\W_][\w.,/=-]*|\.")
_PLAIN_IN_WINDOWS = re.compile(r"(?!-\w*[.:])[\w./\\:=-]+")
_LIVE_IN_WINDOWS_QUOTES = re.compile(r'["“”„$`\n]|%.+%|\\$')  # in the Command Prompt, or in PowerShell


def command_line(words: Sequence[object], flags: Sequence[str] = (), windows: bool = os.name == "nt") -> str:
    """A command, its arguments and its flags, quoted for this system's shell."""
    name, *given = map(str, words)
    dashed = any(each.startswith("-") for each in given)  # it would be taken for a flag
    line = ["rerandom", name, *([*flags, "--", *given] if dashed else [*given, *flags])]
    if not windows:
        return shlex.join(line)
    if not any(map(_LIVE_IN_WINDOWS_QUOTES.search, line)):
        return " ".join(each if _PLAIN_IN_WINDOWS.fullmatch(each) else f'"{each}"' for each in line)
    quoted = ("'" + re.sub("(['‘’‚‛])", r"\1\1", each) + "'" for each in line[2:])
    return f"rerandom {name} {' '.join(quoted)} # in PowerShell 7"


def flag_of(name: str) -> str:
    return BY_NAME[name].flag if name in BY_NAME else flag_for(name)


def flag_words(name: str, value: object) -> list[str]:
    """The words that give the keyword argument on the command line."""
    if isinstance(value, Mapping):
        value = [f"{key}={each}" for key, each in value.items()]
    if isinstance(value, list | tuple):
        value = ",".join(map(str, value))
    return [flag_of(name)] if value is True else [flag_of(name), str(value)]


def entries_of(argument: Argument) -> list[str]:
    """Its value as it is typed: one entry for each time that the flag is given."""
    name, value = argument.name, argument.typed or argument.value
    if name == "missing" and isinstance(value, dict):
        return [f"{column}={each}" for column, entries in value.items() for each in entries]
    return [] if value is None else flag_words(name, value)[1:]


def as_flag(argument: Argument) -> str:
    flag = flag_of(argument.name)
    quoted = (each if _NEEDS_NO_QUOTES.fullmatch(each) else f'"{each}"' for each in entries_of(argument))
    return " ".join(f"{flag} {each}" for each in quoted) or flag


def as_words(argument: Argument) -> str:
    words = BY_NAME[argument.name].words if argument.name in BY_NAME else argument.name.replace("_", " ")
    return f"“{', '.join(entries)}” as {words}" if (entries := entries_of(argument)) else words


def in_words(message: str) -> str:
    """`message` for the reader of a report, who may know neither Python nor the command line."""
    return Message.of(message).spelt(as_words)
