"""The time to build the designs that take longest, in one checkout or in several side by side.

    python -m benchmarks.arriving [CHECKOUT ...]

Each figure is the processor's time on one thread, after another call of the same kind, with simulated normal
covariates. It is the median of three processes, in which the checkouts take turns, but the design with a
probability for each unit is built once. A wave is timed through the record on disk, as the mean of the second
to the fourth. The mean distances show whether time was saved at the cost of balance. Each checkout keeps its
own compiled code, so the first run is longer.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import print_table

SET_UP = """
import tempfile, time, warnings, numpy as np, pandas as pd, rerandom
warnings.simplefilter("ignore", rerandom.RerandomWarning)
def table(n, p):
    return pd.DataFrame(np.random.default_rng(0).normal(size=(n, p))).add_prefix("x")
def seconds(work, *arguments, **options):
    start = time.process_time(); work(*arguments, **options); return time.process_time() - start
def built(small, whole, trial={}, **options):
    rerandom.Experiment(small, **trial).design(seed=2, **options)
    start = time.process_time()
    design = rerandom.Experiment(whole, **trial).design(seed=1, **options)
    return time.process_time() - start, design.imbalance
def one_by_one(n, p):
    rerandom.Experiment(table(40, p)).design(method="sequential", size=100, seed=1)
    experiment, start = rerandom.Experiment(table(n, p)), time.process_time()
    design = experiment.design(method="sequential", size=10_000, seed=1)
    return time.process_time() - start, design.imbalance
def quick(n, p):
    return built(table(n, p), table(n, p), effort=1 / 32)
def per_unit(n, p):
    people = table(n, p).assign(chance=np.random.default_rng(1).uniform(0.2, 0.8, n))
    return built(people.head(30), people, {"probability": "chance"})
def wave(n, p):
    people = table(4 * n, p).reset_index(names="id")
    trial = rerandom.Enrolment.start(tempfile.mkdtemp(dir="."), id="id", covariates=list(people)[1:], seed=1)
    times = [seconds(trial.assign, people[at : at + n], confirm=True) for at in range(0, 4 * n, n)]
    return np.mean(times[1:]), np.nan
"""
CALLS = {
    "100 × 5, one by one": "one_by_one(100, 5)",
    "500 × 10, one by one": "one_by_one(500, 10)",
    "a wave of 30 × 10": "wave(30, 10)",
    "100 × 50 at effort 1/32": "quick(100, 50)",
    "500 × 250 at effort 1/32": "quick(500, 250)",
}
ONCE = {"300 × 10, a probability for each unit": "per_unit(300, 10)"}


def measured(checkout: Path, calls: dict[str, str]) -> np.ndarray:
    """Calls × (seconds, mean distance), from one new process."""
    own = {"PYTHONPATH": str(checkout), "NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", SET_UP + "".join(f"print(*{call})\n" for call in calls.values())]
    with tempfile.TemporaryDirectory() as folder:
        printed = subprocess.check_output(command, cwd=folder, env=os.environ | own, text=True)
    return np.loadtxt(printed.splitlines(), ndmin=2)


def main() -> None:
    checkouts = [Path(name).resolve() for name in sys.argv[1:] or ["."]]
    rows = []
    for calls, turns in ((CALLS, 3), (ONCE, 1)):
        medians = np.median([[measured(each, calls) for each in checkouts] for _ in range(turns)], axis=0)
        for name, (seconds, distances) in zip(calls, medians.transpose(1, 2, 0), strict=True):
            rows.append((name, *seconds, *("" if np.isnan(each) else each for each in distances)))
    heading = [f"{what}, {each.name}" for what in ("seconds", "mean distance") for each in checkouts]
    print_table(["design", *heading], rows)


if __name__ == "__main__":
    main()
