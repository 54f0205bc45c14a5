"""Who did something, when and why, as the log keeps them."""

import getpass
from datetime import UTC, datetime

from rerandom.errors import InputError, arg


def operator_name(given: str | None) -> str:
    if given is None:
        try:
            given = getpass.getuser()
        except (OSError, KeyError, ImportError):  # an account without a name
            return "unknown"
    return _text(given, f"{arg('operator')} must be a name")


def time_now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def reason_text(given: str) -> str:
    return _text(given, f"{arg('reason')} must say why, in a few words")


def _text(given: object, demand: str) -> str:
    if not isinstance(given, str) or not given.strip():
        raise InputError(f"{demand}, not {given!r}.")
    return given.strip().encode("utf-8", "backslashreplace").decode()
