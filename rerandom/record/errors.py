"""The error behind exit status 1. Nothing slow is imported here."""

from collections.abc import Iterator
from contextlib import contextmanager

from rerandom.errors import InputError, marked

MOST_NAMED = 100  # units in one message


class VerificationError(InputError):
    """A trial's folder, or the table it is checked against, does not say what the record says."""


class NewerFormat(InputError):
    """A later release wrote the file. It cannot be checked here, which is not to say that it is wrong."""


@contextmanager
def as_failed_check() -> Iterator[None]:
    """A design that should be there and cannot be opened is a failed verification."""
    try:
        yield
    except (VerificationError, NewerFormat):
        raise
    except InputError as error:
        raise VerificationError(marked(error)) from error
