"""Independent tasks, run through joblib: on local threads unless the caller configures otherwise."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")


def run_tasks(function: Callable[..., Result], arguments: Iterable[tuple[Any, ...]]) -> Iterator[Result]:
    """Yield `function(*each)` in order.

    Tasks must be module-level functions that return their result and change no argument, so that a
    cluster can take them. Keep each under a second or so: Ctrl-C waits for the running ones.
    """
    _, workers = joblib.parallel.get_active_backend()
    if workers is None:
        workers = int(os.environ.get("NUMBA_NUM_THREADS", -1))
    parallel = joblib.Parallel(n_jobs=workers, prefer="threads", return_as="generator")
    return parallel(joblib.delayed(function)(*each) for each in arguments)


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, found only once loaded)

    return ThreadpoolController()


def single_threaded_blas() -> AbstractContextManager[Any]:
    """Linear algebra whose rounding does not depend on the number of cores, and that leaves them free."""
    return _thread_pools().limit(limits=1, user_api="blas")
