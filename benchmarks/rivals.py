"""How long each method takes, and compare and power.

The covariates are simulated, independent and normal; the arms are equal halves; every option has its
default. Times are wall times on all cores, after a small run of the same call has compiled the kernels.
"""

import warnings
from collections.abc import Iterator
from functools import partial

from benchmarks.common import normal_covariates, print_table, timed
from rerandom import Experiment, RerandomWarning

METHODS = ("genetic", "complete", "rerandomization", "cube", "gram-schmidt", "matched-pairs")


def rival_rows() -> Iterator[tuple[object, ...]]:
    for n, p in ((300, 10), (2000, 20)):
        table = normal_covariates(n, p)
        experiment = Experiment(table)
        for method in METHODS:
            experiment.design(method=method, list_size=20, seed=0)
            design, seconds = timed(partial(experiment.design, method=method, seed=1))
            yield f"{n:,} × {p}", method, design.imbalance, seconds


def planning_rows() -> Iterator[tuple[object, ...]]:
    experiment = Experiment(normal_covariates(300, 10))
    experiment.compare(seed=0, list_size=100, r2=0.5)
    yield "compare", "300 × 10", timed(partial(experiment.compare, seed=1))[1]
    yield "compare, with an R²", "300 × 10", timed(partial(experiment.compare, seed=1, r2=0.5))[1]
    design = experiment.design(seed=1)
    design.power(r2=0.5, simulations=20, seed=0)
    yield "power, 1,000 simulations", "300 × 10", timed(partial(design.power, r2=0.5, seed=1))[1]


def main() -> None:
    warnings.simplefilter("ignore", RerandomWarning)
    print_table(("N × p", "method", "mean imbalance", "seconds for 10,000 allocations"), rival_rows())
    print_table(("call", "N × p", "seconds"), planning_rows())


if __name__ == "__main__":
    main()
