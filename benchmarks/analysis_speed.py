"""Time and memory of the default analysis: the join, Lin's estimate, the test and its interval.

Covariates and outcomes are simulated and normal. Each design is built and saved first, with little effort,
since balance does not affect the analysis's cost. A fresh process then loads it, warms the compiled code on
a small trial, and times `allocation.analyze` (the median of three runs, or one run from 100,000 units up).
Memory is that process's peak, with the interpreter, the libraries and the design in it.
Give `--million` to add a million units.
"""

import multiprocessing
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import normal_covariates, print_table, timed
from rerandom import Allocation, Experiment, RerandomWarning, load

# units, covariates, allocations, target
CASES = [
    (500, 10, 10_000, "1 s"),
    (2_000, 20, 10_000, "10 s"),
    (10_000, 20, 2_000, ""),
    (100_000, 20, 2_000, "60 s, 1,000 MB, and 12 times the row above"),
]
MILLION = (1_000_000, 20, 2_000, "completes, in 12 times the row above")


def drawn(n: int, p: int, size: int) -> Allocation:
    return Experiment(normal_covariates(n, p)).design(seed=1, size=size, effort=0.01).draw(seed=1)


def outcomes_for(allocation: Allocation) -> pd.DataFrame:
    frame = allocation.to_frame()
    return frame.assign(y=np.random.default_rng(0).normal(size=len(frame)) + 0.1 * (frame.arm == "treatment"))


def measure(small: Path, large: Path) -> tuple[float, float]:
    """Seconds, and peak megabytes."""
    for path in (small, large):
        allocation = load(path)
        assert isinstance(allocation, Allocation)
        outcomes = outcomes_for(allocation)
        repeats = 3 if len(outcomes) < 100_000 else 1
        _, seconds = timed(lambda a=allocation, o=outcomes: a.analyze(o, outcome="y"), repeats)
    # Linux's own figure: getrusage would inherit the peak of the process that built the design.
    status = Path("/proc/self/status")
    peak = status.read_text().split("VmHWM:")[1].split()[0] if status.exists() else "nan"
    return seconds, float(peak) * 1024 / 1e6


def rows(folder: Path) -> Iterator[tuple[object, ...]]:
    small, large = folder / "small.rerandom", folder / "large.rerandom"
    drawn(40, 2, 100).save(small)
    for n, p, size, target in CASES + [MILLION] * ("--million" in sys.argv):
        drawn(n, p, size).save(large, overwrite=True)
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            yield f"{n:,} × {p}", size, *pool.apply(measure, (small, large)), target


def main() -> None:
    warnings.simplefilter("ignore", RerandomWarning)
    with tempfile.TemporaryDirectory() as folder:
        print_table(["units × covariates", "allocations", "seconds", "peak MB", "target"], rows(Path(folder)))


if __name__ == "__main__":
    main()
