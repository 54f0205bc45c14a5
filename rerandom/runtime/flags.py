"""Python's keyword arguments, spelt as the command line's flags or in a report's plain words.

A message is written once, for Python, and a notice is saved that way. A front end respells an argument
that the message gives as ``size=500``, as `size` in backquotes, or as in "size must be" and "Raise size."
It leaves out a sentence that begins "In Python,".
"""

import ast
import re
import shlex
from collections.abc import Callable, Container, Mapping

from rerandom.errors import Argument, Message
from rerandom.options import BY_NAME
from rerandom.options.option import flag_for

_NEEDS_NO_QUOTES = re.compile(r"[\w.,/=-]*[^\W_][\w.,/=-]*|\.+")  # in any shell
_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_ITEM = rf"""{_QUOTED}|[^][{{}}'"]"""
_BRACKETED = rf"[\[{{](?:{_ITEM}|[\[{{](?:{_ITEM})*[\]}}])*[\]}}]"
_VALUE = rf"{_QUOTED}|{_BRACKETED}|-?\d+(?:,\d{{3}})*(?:\.\d+)?(?:e-?\d+)?|True|\.\.\."
_MENTION = re.compile(
    r"(?<![\w./\\-])(?:"
    rf"""(?:\w+=(?:{_VALUE})?|{_BRACKETED}) \((?:in a command, )?(?P<spelt>--(?:"[^"]*"|[^)])*)\)"""
    rf"|(?P<keyword>\w+)=(?P<value>{_VALUE})?(?!\w)"
    r"|`(?P<marked>\w+)`"
    r"|(?:^|(?<=[.,:] ))(?P<subjects>\w+(?: and \w+)?)(?= (?:must|needs?|takes|names|each|both|is for) )"
    r"|(?:(?<=[Rr]aise )|(?<=[Gg]ive )|(?<=eave out )|(?<=it out of ))(?P<objects>\w+(?: or \w+)?)(?=[.,])"
    r"|(?P<joined>[a-z]+_[a-z_]+)(?= is )"
    rf"|{_QUOTED})"  # a user's own label is passed over
)
_FOR_PYTHON = re.compile(r" In Python, .*?\.(?= |$)")
IN_WORDS = {each.flag: each.words for each in BY_NAME.values()}


def flag_of(name: str) -> str:
    return BY_NAME[name].flag if name in BY_NAME else flag_for(name)


def flag_words(name: str, value: object) -> list[str]:
    """The words that give the keyword argument on the command line."""
    if isinstance(value, Mapping):
        value = [f"{key}={each}" for key, each in value.items()]
    if isinstance(value, list | tuple):
        value = ",".join(map(str, value))
    return [flag_of(name)] if value is True else [flag_of(name), str(value)]


def with_flags(message: str, flags: Container[str], spell: Callable[[str], str] = str) -> str:
    """`message`, with each argument that has one of `flags` spelt as that flag, and then by `spell`."""
    parts = Message.of(message).parts
    return "".join(
        _parsed(p, flags, spell)
        if isinstance(p, str)
        else spell(as_flag(p))
        if flag_of(p.name) in flags
        else p.python * bool(p.name)
        for p in parts
    )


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


def _parsed(message: str, flags: Container[str], spell: Callable[[str], str]) -> str:
    def respelt(found: re.Match[str]) -> str:
        if found["spelt"]:
            return spell(found["spelt"])
        if bare := found["subjects"] or found["objects"]:
            words = bare.split()  # names, with "and" or "or" between
            if all(flag_of(name) in flags for name in words[::2]):
                words[::2] = [spell(flag_of(name)) for name in words[::2]]
            return " ".join(words)
        flag = flag_of(found["keyword"] or found["marked"] or found["joined"] or "")
        return spell(_with_value(flag, found["value"])) if flag in flags else found[0]

    return _MENTION.sub(respelt, _FOR_PYTHON.sub("", message))


def in_words(message: str) -> str:
    """`message` for the reader of a report, who may know neither Python nor the command line."""
    return with_flags(message, IN_WORDS, flag_in_words)


def flag_in_words(words: str) -> str:
    flag, values = flag_and_values(words)
    name = IN_WORDS.get(flag, flag.removeprefix("--").replace("-", " "))
    return f"“{', '.join(values).replace('=', ' = ')}” as {name}" if values else name


def flag_and_values(words: str) -> tuple[str, list[str]]:
    """Take apart what `with_flags` gives to `spell`, in which the flag may be repeated."""
    flag = words.partition(" ")[0]
    return flag, [each.strip("\"'") for each in f" {words}".split(f" {flag} ")[1:] if each != "..."]


def _with_value(flag: str, value: str | None) -> str:
    if value is None or value == "...":
        return flag
    if value[0] in "-0123456789":
        return f"{flag} {value.replace(',', '')}"
    try:
        return shlex.join(flag_words(flag.removeprefix("--"), ast.literal_eval(value)))
    except (ValueError, SyntaxError):
        return f"{flag} {value}"
