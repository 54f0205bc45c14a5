"""The library's messages in the page's terms, and each step as the command that repeats it."""

import traceback
from collections.abc import Mapping
from typing import Any

from rerandom.errors import Argument, InputError, Message
from rerandom.runtime.flags import as_words, command_line, entries_of, flag_of, flag_words
from rerandom.tables.options import name_list
from rerandom.web import fields
from rerandom.workflow import OUT_OF_MEMORY

_FIELDS = {
    flag_of(each.name): each
    for each in (
        *fields.READING,
        *fields.DESIGN,
        *fields.SCHEDULE,
        *fields.FACTORS,
        *fields.ENROLMENT,
        *fields.ANALYSIS,
    )
}
_ROLES = {flag_of(name): label for name, label in fields.ROLES.items() if name}
_NO_COMMAS = (
    "families",
    "missing",
    "set",
    "export",
    "where",
    "event_value",
    "baseline",
)  # their entries may hold commas, so the flag is repeated


def explained(error: Exception) -> str:
    if isinstance(error, InputError):
        return Message.of(error)
    if isinstance(error, OSError) and error.filename:
        return f"{error.strerror}: {error.filename}"
    if isinstance(error, MemoryError):
        return OUT_OF_MEMORY
    traceback.print_exception(error)
    return f"rerandom could not finish: {error!r}. The window in which it was started shows the details."


def for_the_page(message: object) -> str:
    """`message`, naming the page's fields where it named Python's arguments."""
    return Message.of(message).spelt(_as_field)


def _as_field(argument: Argument) -> str:
    flag, value = flag_of(argument.name), "” and “".join(entries_of(argument))
    if label := _ROLES.get(flag):
        return f"“{value}” as “{label}”" if value else f"“{label}”"
    if field := _FIELDS.get(flag):
        return f"“{field.choices.get(value, value)}” under “{field.label}”" if value else f"“{field.label}”"
    return as_words(argument)


def command(*words: str, **options: Any) -> str:
    """The command line with these words, and with a flag for each option that is set."""
    line: list[str] = []
    for name, value in options.items():
        if value is not None and value is not False:
            if (
                isinstance(value, list | Mapping)
                and name not in _NO_COMMAS
                and any("," in str(each) for each in value)
            ):
                return f"# No command repeats this step: {flag_of(name)} cannot take a name with a comma."
            if isinstance(value, Mapping):
                value = [
                    f"{key}={','.join(each) if name == 'families' else each}" for key, each in value.items()
                ]
            for each in name_list(value) if name in _NO_COMMAS else [value]:
                line += flag_words(name, each)
    return command_line(words, line)
