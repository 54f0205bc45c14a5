"""How kernels are compiled: cached on disk, free of the GIL, and announced the first time.

All that leans on numba's undocumented options, events and cache is here. pyproject.toml bounds its version.
"""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numba
from numba.core import caching, event
from numba.core.runtime import rtsys

REORDERED = {"reassoc", "contract"}  # as `fastmath`, lets sums vectorize, and leaves NaN alone
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_WITHOUT_CACHE = (
    "rerandom: compiling for this machine. No folder can be written for the compiled code, so every run "
    "will take this long. To keep it, set NUMBA_CACHE_DIR to a folder of your own."
)


class _QuickCache(caching.FunctionCache):
    """numba's own sets up the whole compiler before it loads a kernel, which needs only the runtime."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def kernel(
    function: Callable[..., Any] | None = None, allocates: bool = True, cache: bool = True, **options: Any
) -> Any:
    """Compile an array-only function, with numba's options. Only one that `allocates` counts references."""
    chosen: dict[str, Any] = _OPTIONS | options | {"_nrt": allocates}

    def compile_function(function: Callable[..., Any]) -> Any:
        compiled = numba.njit(**chosen)(function)
        if cache:
            try:
                compiled._cache = _QuickCache(function)
            except RuntimeError:  # numba can write neither beside the package nor in the user's home
                _NOTICE.text = _WITHOUT_CACHE
        return compiled

    return compile_function if function is None else compile_function(function)


def inner_kernel(function: Callable[..., Any] | None = None, allocates: bool = False, **options: Any) -> Any:
    """Compiles sooner, for having no entry from Python. Call it only from kernels: Python would crash."""
    return kernel(function, allocates, no_cpython_wrapper=True, cache=False, **options)


def compilation_timer(report: Callable[[float], None]) -> AbstractContextManager[Any]:
    """On leaving, reports the seconds spent in compiling kernels or loading them from the cache, if any."""
    return event.install_timer("numba:compiler_lock", report)


@contextmanager
def compiling_aside(code: str) -> Iterator[None]:
    """If the block has to compile, run `code` in a second process meanwhile, to fill the cache for later.

    One process compiles one kernel at a time, whatever its threads. If the second fails, only time is lost.
    """
    aside: list[subprocess.Popen[bytes]] = []
    code = f"import gc; gc.disable()\n{code}\ngc.freeze()"  # it is short-lived, and collecting takes a tenth
    command, quiet = [sys.executable, "-P", "-c", code], subprocess.DEVNULL
    _NOTICE.then = lambda: aside.append(subprocess.Popen(command, stdout=quiet, stderr=quiet))
    try:
        yield
        for process in aside:
            process.wait()
    finally:
        _NOTICE.then = None
        for process in aside:
            process.kill()


class _CompilationNotice(event.Listener):
    """Explains the first run's wait. A kernel found in the cache raises no event."""

    given = False
    then: Callable[[], None] | None = None
    text = "rerandom: compiling for this machine (some seconds, the first time only)"

    def on_start(self, happening: Any) -> None:
        if not self.given and happening.data["dispatcher"].py_func.__module__.startswith("rerandom."):
            self.given = True
            print(self.text, file=sys.stderr)
            if self.then is not None:
                self.then()

    def on_end(self, happening: Any) -> None:
        pass


_NOTICE = _CompilationNotice()
event.register("numba:compile", _NOTICE)
