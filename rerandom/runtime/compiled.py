"""How kernels are compiled: cached on disk, free of the GIL, and announced the first time."""

import sys
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile an array-only function. Use as `@kernel`, or with numba's options as `@kernel(...)`."""
    defaults: dict[str, Any] = {
        "cache": True,
        "nogil": True,
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
    }
    compile_function = numba.njit(**(defaults | options))
    return compile_function if function is None else compile_function(function)


def inner_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that only kernels call, and that allocates nothing. It skips counting references."""
    return kernel(function, _nrt=False, no_cpython_wrapper=True, cache=False)


class _CompilationNotice(event.Listener):
    """Explains the first run's wait. A kernel found in the cache raises no event."""

    given = False

    def on_start(self, happening: Any) -> None:
        if not self.given and happening.data["dispatcher"].py_func.__module__.startswith("rerandom."):
            self.given = True
            print("rerandom: compiling for this machine (some seconds, the first time only)", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
