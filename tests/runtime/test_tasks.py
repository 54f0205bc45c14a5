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


def test_results_keep_their_order_and_few_tasks_are_taken_ahead():
    taken = []
    with joblib.parallel_config(n_jobs=3):
        results = run_tasks(abs, ((taken.append(each) or -each,) for each in range(500)))
        assert next(results) == 0 and len(taken) < 50
        assert list(results) == list(range(1, 500))


def test_a_failed_task_raises_and_leaves_no_thread_behind():
    before, done = threading.active_count(), []
    with joblib.parallel_config(n_jobs=3), pytest.raises(ZeroDivisionError):
        list(run_tasks(lambda each: done.append(1 / each), [(each,) for each in range(500)]))
    assert len(done) < 50 and threading.active_count() <= before
