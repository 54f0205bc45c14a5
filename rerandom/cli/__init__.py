"""The `rerandom` command: arguments, output and exit codes. No statistics live here."""

import atexit
import gc
import sys
import traceback
import warnings
from typing import Any

import typer
from typer.core import TyperGroup

from rerandom.cli import common
from rerandom.cli.analyze import analyze
from rerandom.cli.assign import assign, design, draw
from rerandom.cli.backups import backup, restore
from rerandom.cli.command import Command
from rerandom.cli.compare import compare
from rerandom.cli.demo import demo
from rerandom.cli.enrolment import correct, enrol, log, start, withdraw
from rerandom.cli.export import export
from rerandom.cli.interim import interim
from rerandom.cli.kits import kits, unblind
from rerandom.cli.page import open_page
from rerandom.cli.power import power
from rerandom.cli.protocol import amend, close, screen, spirit
from rerandom.cli.sample import sample
from rerandom.cli.sample_size import sample_size
from rerandom.cli.serve import serve, user
from rerandom.cli.verify import verify
from rerandom.drawing import axes
from rerandom.errors import InputError, RerandomWarning, marked, messages
from rerandom.record.errors import VerificationError
from rerandom.runtime.version import __version__
from rerandom.workflow import OUT_OF_MEMORY

_COMMANDS = (
    *(demo, sample_size, assign, design, draw),
    *(start, enrol, correct, withdraw, screen, kits, unblind, amend, close, spirit, log),
    *(serve, user, backup, restore),
    *(interim, analyze, compare, power, verify, export, sample),
)


class _Commands(TyperGroup):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.add_command(Command("app", open_page))
        for function in _COMMANDS:
            self.add_command(Command(function.__name__.replace("_", "-"), function))


app = typer.Typer(
    cls=_Commands,
    help="Build a highly balanced trial design, draw the allocation, and analyse the outcomes.",
    epilog="To see the whole job on a simulated trial, run: rerandom demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # importing rich would double the wait for --help
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


@app.callback(invoke_without_command=True)
def _options(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    if version:
        common.say(f"rerandom {__version__}")
        raise typer.Exit


def main() -> None:
    """Exit with 0, with 1 for a failed verification, 2 for bad input, or 3 if the work could not be done."""
    _collect_seldom()
    axes.undocumented = True
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy code page must not crash on a label
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", RerandomWarning)
        try:
            app(prog_name="rerandom", windows_expand_args=False)  # a value with * or % is no pattern
        except VerificationError as error:
            _fail(marked(error), 1)
        except InputError as error:
            _fail(marked(error), 2)
        except OSError as error:
            _fail(f"{error.strerror}: {error.filename}" if error.filename else str(error), 2)
        except MemoryError:
            _fail(OUT_OF_MEMORY, 3)
        except Exception:  # Python's own status would be 1, which says that a record is false
            _fail(f"rerandom could not finish. These details show where:\n{traceback.format_exc()}", 3)
        finally:
            for notice in dict.fromkeys(messages(warning.message for warning in raised)):
                if notice not in common.shown_notices:
                    common.say(f"Notice: {marked(notice)}", err=True)


# CPython keeps frames in small chunks, and maps and frees one at every call that crosses into it. That slows
# deep imports and compilation (python/cpython#142183). A large frame gets a chunk with room for all others.
main.__code__ = main.__code__.replace(co_stacksize=2**16)


def _collect_seldom() -> None:
    """The libraries' many objects all stay in use, and searching them for garbage slows every command."""
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)


def _fail(message: str, status: int) -> None:
    common.say(f"Error: {message}", err=True)
    sys.exit(status)
