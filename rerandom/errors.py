"""How the library speaks up: one error for bad input, one warning for what it decided, and their messages.

`InputError`, `Doubt` and `announce` turn text that is marked with `arg` into a `Message`, and a result that
keeps notices must pass them through `messages`. Front ends respell the marked arguments, as in
`runtime/flags.py`, and never touch the rest, which may be the user's. To recognise a message, give it a
`code`, and never parse its words. A design's notices are saved with their marks, but not with their codes.
"""

import difflib
import json
import numbers
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeGuard

_PACKAGE = str(Path(__file__).parent)
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_MARK = "\0\ufdd0"  # no file's name can hold it, and `repr` escapes it in a label


class Argument(NamedTuple):
    """An argument that a message names."""

    python: str  # as Python spells it
    name: str = ""  # none for a sentence that applies only in Python
    value: Any = None
    typed: str = ""  # the value as it is typed after a flag, where that has a syntax of its own

    def marked(self) -> str:
        return f"{_MARK}{json.dumps(self)}{_MARK}"


class Message(str):
    """Clean text, as Python spells it, whose `parts` let another front end spell its arguments."""

    parts: tuple[str | Argument, ...]
    code: str  # by which the library recognises it, where it needs to

    def __new__(cls, text: str, code: str = "") -> Self:
        pieces = enumerate(text.split(_MARK))
        parts = tuple(Argument(*json.loads(each)) if at % 2 else each for at, each in pieces)
        message = super().__new__(cls, "".join(p if isinstance(p, str) else p.python for p in parts))
        message.parts, message.code = text.parts if isinstance(text, Message) else parts, code
        return message

    @staticmethod
    def of(said: object) -> "Message":
        """The message of an error, a warning or a notice."""
        said = said.args[0] if isinstance(said, InputError | RerandomWarning) and said.args else said
        return said if isinstance(said, Message) else Message(str(said))

    def spelt(self, spell: Callable[[Argument], str]) -> str:
        """For a front end other than Python."""
        return "".join(p if isinstance(p, str) else spell(p) if p.name else "" for p in self.parts)


def arg(name: str, value: object = None, typed: str = "") -> str:
    """Mark an argument in an f-string that is to become a `Message`. Python shows `name`, or name=value."""
    value = json.loads(json.dumps(value, default=lambda each: getattr(each, "tolist", each.__str__)()))
    return Argument(f"`{name}`" if value is None else f"{name}={value!r}", name, value, typed).marked()


def in_python(advice: str) -> str:
    """Mark a sentence that the other front ends leave out. It brings its own leading space."""
    return Argument(f" In Python, {advice}").marked()


def marked(said: object) -> str:
    """An error or a notice with its marks, to be quoted in another message."""
    return "".join(p if isinstance(p, str) else p.marked() for p in Message.of(said).parts)


def messages(notices: Iterable[object]) -> tuple[Message, ...]:
    return tuple(map(Message.of, notices))


class InputError(ValueError):
    """Bad input. The message names the column, row or argument, and the remedy."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(Message.of(each) if isinstance(each, str) else each for each in args))


class RerandomWarning(UserWarning):
    """Something the library decided for the user, or that the user should know before relying on it."""


def announce(notices: Iterable[str]) -> None:
    """Issue each notice as a warning that points at the caller's own line."""
    if (collected := _collected.get()) is not None:
        collected.extend(messages(notices))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for notice in messages(notices):
        warnings.warn(notice, RerandomWarning, stacklevel=level)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Keep this thread's notices in a list. Catching them as warnings would mix in other threads'."""
    notices: list[str] = []
    token = _collected.set(notices)
    try:
        yield notices
    finally:
        _collected.reset(token)


def listing(items: Iterable[object], most: int = 10) -> str:
    """Quote the first few items for a message, and count the rest."""
    names = [repr(str(item)) for item in items]
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def suggestion(name: object, choices: Iterable[str]) -> str:
    """A sentence offering the nearest choice to a misspelt name, or else listing the choices."""
    folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    return f"Did you mean {folded[close[0]]!r}?" if close else f"Choose from {listing(folded.values(), 20)}."


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"There is no {name} {value!r}. {suggestion(value, choices)}")


def is_real(value: object) -> TypeGuard[float]:
    """Whether an argument is a number, which may be infinite or NaN. True and False are not numbers."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def whole_number(value: object, name: str, least: int) -> int:
    """Check that the argument called `name` is a whole number of `least` or more."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{arg(name)} must be a whole number of {least} or more, not {value!r}.")
    return int(value)
