"""How long each rival method takes, and compare, diagnostics and power.

The covariates are simulated, independent and normal; the arms are equal halves; every option has its
default. Times are wall times on all cores, after a small run of the same call has compiled the kernels.
The plain NumPy rejection sampler shuffles 20,000 allocations at a time and measures them by one matrix
product; its time is scaled up to the 5,000 acceptances that 10,000 allocations need with mirror images.
"""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.common import normal_covariates, print_table, timed
from rerandom import Experiment, RerandomWarning

RIVALS = ("complete", "rerandomization", "cube", "gram-schmidt", "matched-pairs")
_NUMPY_BATCH = 20_000


def numpy_tries(basis: np.ndarray, threshold: float) -> int:
    n = len(basis)
    signs = np.random.default_rng(0).permuted(np.tile(np.resize([-1.0, 1.0], n), (_NUMPY_BATCH, 1)), axis=1)
    return int((((signs @ basis) ** 2).sum(axis=1) * (n - 1) / n <= threshold).sum())


def rival_rows() -> Iterator[tuple[object, ...]]:
    for n, p in ((100, 10), (300, 10), (2000, 20)):
        table = normal_covariates(n, p)
        experiment = Experiment(table)
        for method in RIVALS:
            experiment.design(method=method, size=20, seed=0)
            design, seconds = timed(partial(experiment.design, method=method, seed=1))
            yield f"{n:,} × {p}", method, design.imbalance, seconds
            if method == "rerandomization":
                basis = np.linalg.qr(table - table.mean())[0]
                _, seconds = timed(partial(numpy_tries, basis, design._plan.settings["threshold"]), 3)
                yield f"{n:,} × {p}", "rerandomization in plain NumPy", "", seconds * 5_000_000 / _NUMPY_BATCH


def planning_rows() -> Iterator[tuple[object, ...]]:
    experiment = Experiment(normal_covariates(300, 10))
    experiment.compare(seed=0, size=100, r2=0.5)
    yield "compare", "300 × 10", timed(partial(experiment.compare, seed=1))[1], "15"
    yield "compare, with an R²", "300 × 10", timed(partial(experiment.compare, seed=1, r2=0.5))[1], "15"
    design = experiment.design(seed=1)
    design.power(r2=0.5, simulations=20, seed=0)
    yield "power, 1,000 simulations", "300 × 10", timed(partial(design.power, r2=0.5, seed=1))[1], ""
    for n, p, target in ((500, 10, "1"), (100_000, 20, "a few"), (1_000_000, 2, "12 × the last")):
        design = Experiment(normal_covariates(n, p)).design(
            seed=1, method="genetic" if n < 1000 else "complete"
        )
        yield "diagnostics", f"{n:,} × {p}", timed(design.diagnostics)[1], target


def main() -> None:
    warnings.simplefilter("ignore", RerandomWarning)
    print_table(("N × p", "method", "mean imbalance", "seconds for 10,000 allocations"), rival_rows())
    print_table(("call", "N × p", "seconds", "target"), planning_rows())


if __name__ == "__main__":
    main()
