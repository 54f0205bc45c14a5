"""The error behind exit status 1. Nothing slow is imported here."""

from rerandom.errors import InputError


class VerificationError(InputError):
    """A trial's folder, or the table it is checked against, does not say what the record says."""
