"""A progress bar for long work: shown in a terminal or a notebook, silent in a pipe."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_QUIET_SECONDS = 0.5
_one_bar = threading.Lock()


def _start_bar(label: str, total: float) -> Any:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    if not (console.is_jupyter or sys.stderr.isatty()):
        return None
    bar = Progress(console=console, transient=True, redirect_stdout=False, redirect_stderr=False)
    bar.add_task(label, total=total)
    bar.start()
    return bar


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the work just done. Only the outermost bar shows, and only if slow."""
    if not _one_bar.acquire(blocking=False):
        yield lambda amount: None
        return
    due, done, bar = time.monotonic() + _QUIET_SECONDS, 0.0, None

    def advance(amount: float) -> None:
        nonlocal due, done, bar
        done += amount
        if time.monotonic() > due:
            due, bar = float("inf"), _start_bar(label, total)
        if bar is not None:
            bar.update(bar.task_ids[0], completed=done)

    try:
        yield advance
    finally:
        _one_bar.release()
        if bar is not None:
            bar.stop()
