"""The time to grow a list of 10,000 allocations, in one checkout or in several side by side.

    python -m benchmarks.arriving [CHECKOUT ...]

Each figure is the median of five processes, in which the checkouts take turns. It is the processor's time on
one thread, after a small call of the same kind, with simulated normal covariates. A wave is timed through the
record on disk, as the mean of the second to the fourth.
"""

import os
import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks.common import print_table
from benchmarks.waiting import python

SET_UP = """
import tempfile, time, numpy as np, pandas as pd, rerandom
def table(n, p):
    return pd.DataFrame(np.random.default_rng(0).normal(size=(n, p))).add_prefix("x")
def seconds(work, *arguments, **options):
    start = time.process_time(); work(*arguments, **options); return time.process_time() - start
def one_by_one(n, p):
    rerandom.Experiment(table(40, p)).design(method="sequential", size=100, seed=1)
    return seconds(rerandom.Experiment(table(n, p)).design, method="sequential", size=10_000, seed=1)
def wave(n, p):
    people = table(4 * n, p).reset_index(names="id")
    trial = rerandom.Enrolment.start(tempfile.mkdtemp(dir="."), id="id", covariates=list(people)[1:], seed=1)
    times = [seconds(trial.assign, people[at : at + n], confirm=True) for at in range(0, 4 * n, n)]
    return np.mean(times[1:])
"""
CALLS = {
    "100 × 5, one by one": "one_by_one(100, 5)",
    "500 × 10, one by one": "one_by_one(500, 10)",
    "a wave of 30 × 10": "wave(30, 10)",
}


def main() -> None:
    os.environ |= {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    checkouts = [Path(name).resolve() for name in sys.argv[1:] or ["."]]
    with tempfile.TemporaryDirectory() as scratch:
        folders = {checkout: Path(tempfile.mkdtemp(dir=scratch)) for checkout in checkouts}

        def row(name: str, call: str) -> tuple[object, ...]:
            code = f"{SET_UP}print({call})"
            turns = [[float(python(*each, "-c", code)[0]) for each in folders.items()] for _ in range(5)]
            return name, *map(statistics.median, zip(*turns, strict=True))

        print_table(["seconds", *(each.name for each in checkouts)], (row(*each) for each in CALLS.items()))


if __name__ == "__main__":
    main()
