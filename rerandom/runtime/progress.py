"""The progress of long work: told to a watcher, or else shown as a bar in a terminal or a notebook."""

import html
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import ContextVar

Report = Callable[[float], None]
Watcher = Callable[[str, float], None]  # takes the work's label and the share that is done

_QUIET_SECONDS = 0.5
_REFRESH_SECONDS = 0.1
_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


class Cancelled(BaseException):
    """A watcher raises it to stop the work. As with Ctrl-C, no `except Exception` catches it."""


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    """Tell `watcher` of the progress made in this thread or context, and show no bar."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


@contextmanager
def progress(label: str, total: float) -> Iterator[Report]:
    """Yield a function that takes the work just done."""
    with ExitStack() as ending:
        watcher, done = _watcher.get() or _bar_if_slow(ending), 0.0

        def advance(amount: float) -> None:
            nonlocal done
            done += amount
            watcher(label, min(1.0, done / (total or 1)))

        # Work within this work repeats the outer share, so that it too can be cancelled.
        with watching(lambda *_: advance(0)):
            yield advance


def _bar_if_slow(ending: ExitStack) -> Watcher:
    due = time.monotonic() + _QUIET_SECONDS
    show: Report | None = None

    def watcher(label: str, share: float) -> None:
        nonlocal due, show
        if time.monotonic() > due and threading.current_thread() is threading.main_thread():  # not in a task
            due = time.monotonic() + _REFRESH_SECONDS
            show = show or ending.enter_context(_bar(label))
            show(share)

    return watcher


def _bar(label: str) -> AbstractContextManager[Report]:
    if "IPython" in sys.modules:  # or else this is no notebook, and rich is slow to import
        from rich.console import Console

        if Console().is_jupyter:
            return _notebook_bar(label)
    return _terminal_bar(label) if sys.stderr.isatty() else nullcontext(lambda share: None)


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
