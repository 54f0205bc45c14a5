"""Our search beside other ways to get balanced allocations, in one run, each on one core.

Times are for one independent allocation: a mirror image, which is free, is not counted. "Passes" is the
share under rerandomization's χ² threshold at acceptance 0.001. The quick search is the least effort, in
steps of two, at which every allocation passes. stochatreat stratifies on median splits of as many
covariates as leave about four units to a stratum. R's cube (package sampling) runs where it is installed.
"""

import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from scipy import stats
from stochatreat import stochatreat
from threadpoolctl import threadpool_limits

from benchmarks.baselines import mahalanobis, numpy_rejection, whitened
from benchmarks.common import normal_covariates, print_table, timed
from rerandom import Experiment, RerandomWarning

ACCEPTANCE = 0.001
SHAPES = [(100, 10), (100, 50), (500, 10), (500, 250)]
R_CUBE = """
library(sampling)
files <- commandArgs(TRUE); x <- as.matrix(read.csv(files[1])); pik <- rep(0.5, nrow(x))
draws <- if (ncol(x) > 100) 2 else 20
seconds <- system.time(s <- replicate(draws, samplecube(cbind(pik, x), pik, comment = FALSE, method = 2)))
write.table(round(t(s)), files[2], row.names = FALSE, col.names = FALSE); cat(seconds[["elapsed"]])
"""
Timed = tuple[np.ndarray, float]


def ours(table: pd.DataFrame, **options: object) -> Timed:
    design, seconds = timed(lambda: Experiment(table).design(seed=1, **options))
    return design.assignments[::2], seconds


def stratified(table: pd.DataFrame, count: int = 20) -> np.ndarray:
    columns = list(table.columns[: int(np.log2(len(table) / 4))])
    halves = (table[columns] > table[columns].median()).astype(int).reset_index()
    draws = (
        stochatreat(halves, columns, treats=2, idx_col="index", random_state=seed, misfit_strategy="global")
        for seed in range(count)
    )
    return np.array([each.sort_values("index")["treat"].to_numpy(int) for each in draws])


def r_cube(table: pd.DataFrame) -> Timed | None:
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        script, given, drawn = (Path(folder, name) for name in ("cube.R", "x.csv", "s.txt"))
        script.write_text(R_CUBE)
        table.to_csv(given, index=False)
        run = subprocess.run(["Rscript", script, given, drawn], capture_output=True, text=True)
        return None if run.returncode else (np.loadtxt(drawn), float(run.stdout))


def rows() -> Iterator[tuple[object, ...]]:
    for n, p in SHAPES:
        table = normal_covariates(n, p)
        basis, threshold = whitened(table.to_numpy()), stats.chi2.ppf(ACCEPTANCE, p)
        for effort in (2.0**-power for power in range(6, -1, -1)):
            quick = ours(table, effort=effort)
            if mahalanobis(quick[0], basis).max() <= threshold:
                break
        wanted = 5000 // p  # χ² is stricter than it claims where p is large, so few get through
        results = {
            "genetic search": ours(table),
            f"quick search (effort {effort:.3g})": quick,
            "our rejection sampler": ours(
                table, method="rerandomization", threshold=threshold, list_size=2 * wanted
            ),
            "NumPy rejection sampler": timed(partial(numpy_rejection, table.to_numpy(), wanted, ACCEPTANCE)),
            "stochatreat": timed(partial(stratified, table)),
            "R's cube": r_cube(table),
        }
        for name, result in results.items():
            if result is not None:
                distances, each = mahalanobis(result[0], basis), 1000 * result[1] / len(result[0])
                passes = np.mean(distances <= threshold)
                yield f"{n} × {p}", name, distances.mean(), f"{passes:.0%}", each


def main() -> None:
    warnings.simplefilter("ignore", RerandomWarning)
    for method in ("genetic", "rerandomization"):
        ours(normal_covariates(60, 3), method=method, list_size=100)
    with joblib.parallel_config(n_jobs=1), threadpool_limits(1):
        print_table(["N × p", "method", "mean distance", "passes", "ms each"], rows())


if __name__ == "__main__":
    main()
