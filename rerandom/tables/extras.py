"""Readers that come with the optional extra, and what to say when a reader fails."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from rerandom.errors import InputError


def optional(module: str, path: Path) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(
            f"Reading {path.name} needs {package}. Install it with `pip install {package}`, or every "
            'optional reader with `pip install ".[formats]"` in the rerandom checkout. Or save it as CSV.'
        ) from None


@contextmanager
def reading_as(kind: str, path: Path) -> Iterator[None]:
    """Around another library's reader, each of which fails on a damaged file in many ways of its own."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and features that hold no data
            yield
    except (InputError, PermissionError):
        raise
    except Exception as error:
        raise InputError(
            f"{path.name} cannot be read as {kind} ({str(error)[:120] or type(error).__name__}). It may be "
            "damaged, cut short or locked with a password. Save it again, or export it as CSV."
        ) from error
