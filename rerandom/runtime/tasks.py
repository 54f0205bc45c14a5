"""Independent tasks: on local threads, unless the caller has given joblib another backend."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from itertools import chain, islice
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")
_AHEAD = 4  # tasks for each thread: enough to keep it busy, and few enough to hold in memory


def run_tasks(
    function: Callable[..., Result], arguments: Iterable[tuple[Any, ...]], *, local: bool = False
) -> Iterator[Result]:
    """Yield `function(*each)` in order. `local` is for tasks too short to be worth sending to a cluster.

    Tasks must be module-level functions that return their result and change no argument, so that a
    cluster can take them. Keep each under a second or so: Ctrl-C waits for a few of them.
    """
    backend, _ = joblib.parallel.get_active_backend(prefer="threads")
    _, workers = joblib.parallel.get_active_backend()  # with `prefer`, it would always say 1
    if workers is None:
        workers = int(os.environ.get("NUMBA_NUM_THREADS", -1))
    if getattr(backend, "uses_threads", False):
        return _on_threads(function, iter(arguments), backend.effective_n_jobs(workers))
    if local:
        return (function(*each) for each in arguments)
    parallel = joblib.Parallel(n_jobs=workers, return_as="generator")
    return parallel(joblib.delayed(function)(*each) for each in arguments)


def _on_threads(
    function: Callable[..., Result], arguments: Iterator[tuple[Any, ...]], workers: int
) -> Iterator[Result]:
    """joblib's own threads are polled for their results, which adds 10 ms or more to every call."""
    first = list(islice(arguments, 2))
    if workers == 1 or len(first) == 1:
        yield from (function(*each) for each in chain(first, arguments))
        return
    pool = ThreadPoolExecutor(workers)
    try:
        pending: deque[Future[Result]] = deque()
        for each in chain(first, arguments):
            pending.append(pool.submit(function, *each))
            if len(pending) > _AHEAD * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, found only once loaded)

    return ThreadpoolController()


def single_threaded_blas() -> AbstractContextManager[Any]:
    """Linear algebra whose rounding does not depend on the number of cores, and that leaves them free."""
    return _thread_pools().limit(limits=1, user_api="blas")
