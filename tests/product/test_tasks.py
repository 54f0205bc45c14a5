import os
import threading

import joblib
import pytest

from rerandom.runtime.tasks import run_tasks


def meet(barrier):
    barrier.wait(timeout=30)  # passes only if that many tasks run at once
    return threading.get_ident()


def threads_used(expected):
    return len(set(run_tasks(meet, [(threading.Barrier(expected),)] * expected)))


@pytest.mark.skipif("NUMBA_NUM_THREADS" in os.environ, reason="the number of threads is set by hand")
def test_tasks_use_every_core_by_default():
    assert threads_used(joblib.cpu_count()) == joblib.cpu_count()


def test_the_number_of_threads_can_be_set(monkeypatch):
    with joblib.parallel_config(n_jobs=5):
        assert threads_used(5) == 5
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    assert threads_used(3) == 3
