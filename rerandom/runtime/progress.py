"""A progress bar for long work: shown in a terminal or a notebook, silent in a pipe."""

import html
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext

Report = Callable[[float], None]

_QUIET_SECONDS = 0.5
_REFRESH_SECONDS = 0.1
_one_bar = threading.Lock()


@contextmanager
def progress(label: str, total: float) -> Iterator[Report]:
    """Yield a function that takes the work just done. Only the outermost bar shows, and only if slow."""
    if not _one_bar.acquire(blocking=False):
        yield _ignore
        return
    with ExitStack() as ending:
        ending.callback(_one_bar.release)
        due, done = time.monotonic() + _QUIET_SECONDS, 0.0
        show: Report | None = None

        def advance(amount: float) -> None:
            nonlocal due, done, show
            done += amount
            if time.monotonic() > due:
                due = time.monotonic() + _REFRESH_SECONDS
                show = show or ending.enter_context(_bar(label))
                show(min(1.0, done / total))

        yield advance


def _ignore(amount: float) -> None:
    pass


def _bar(label: str) -> AbstractContextManager[Report]:
    from rich.console import Console

    if Console().is_jupyter:
        return _notebook_bar(label)
    return _terminal_bar(label) if sys.stderr.isatty() else nullcontext(_ignore)


@contextmanager
def _terminal_bar(label: str) -> Iterator[Report]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, redirect_stdout=False, redirect_stderr=False) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda share: bar.update(task, completed=share)


@contextmanager
def _notebook_bar(label: str) -> Iterator[Report]:
    """Plain HTML, because rich's bar shows nothing in a notebook without ipywidgets."""
    display = sys.modules["IPython.display"]  # a notebook has loaded it

    def bar(share: float) -> object:
        return display.HTML(f'{html.escape(label)} <progress value="{share:.3f}"></progress> {share:.0%}')

    handle = display.display(bar(0), display_id=True)
    try:
        yield lambda share: handle.update(bar(share))
    finally:
        handle.update(display.HTML(""))
