"""The default analysis over 10,000 allocations: the join, Lin's estimate, the test and its interval.

Covariates and outcomes are simulated and normal. Times are warm, the median of three.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.common import normal_covariates, print_table, timed
from rerandom import Experiment

TARGETS = [(500, 10, 1), (2_000, 20, 10)]


def rows() -> Iterator[tuple[object, ...]]:
    for n, p, target in TARGETS:
        allocation = Experiment(normal_covariates(n, p)).design(seed=1).draw(seed=1)
        outcomes = allocation.to_frame().assign(y=np.random.default_rng(0).normal(size=n))
        analysis = partial(allocation.analyze, outcomes, outcome="y")
        analysis()
        yield f"{n:,} × {p}", timed(analysis, repeats=3)[1], target


def main() -> None:
    print_table(["N × p", "seconds", "target"], rows())


if __name__ == "__main__":
    main()
