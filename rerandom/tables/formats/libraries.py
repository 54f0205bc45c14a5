"""Other libraries' readers: what to say when one is absent, has changed, or fails."""

import importlib
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from rerandom.errors import InputError

_HERE = Path(__file__).parent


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
    except (InputError, PermissionError, MemoryError):
        raise
    except Exception as error:
        in_our_call = Path(traceback.extract_tb(error.__traceback__)[-1].filename).parent == _HERE
        if in_our_call and isinstance(error, AttributeError | ImportError | TypeError):
            raise InputError(
                f"This rerandom does not work with the installed version of the library that reads {kind} "
                f"({error}). That is no fault of {path.name}. Upgrade rerandom, or save the table as CSV."
            ) from error
        raise InputError(
            f"{path.name} cannot be read as {kind} ({str(error)[:120] or type(error).__name__}). It may be "
            "damaged, cut short or locked with a password. Save it again, or export it as CSV."
        ) from error
