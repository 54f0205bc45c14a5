"""Every stage of a simulated trial, from its CSV file to the analysis: 20 covariates, 2,000 allocations.

Each size runs in a fresh process, after a small trial has warmed the compiled code. Times are the median of
three, or one run for a million units. Memory is that process's peak so far (Linux only), with the
interpreter and the libraries in it. Give `--million` to add a million units.
"""

import multiprocessing
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import normal_covariates, print_table, timed
from rerandom import Experiment, RerandomWarning, load


def write_trial(folder: Path, n: int) -> Path:
    folder = folder / str(n)
    folder.mkdir()
    table = normal_covariates(n, 20).round(4).rename_axis("id")
    table.to_csv(folder / "baseline.csv")
    (table["x0"] + np.random.default_rng(1).normal(size=n)).rename("y").to_csv(folder / "outcomes.csv")
    return folder


def peak_megabytes() -> float:
    status = Path("/proc/self/status")  # getrusage would inherit the parent's peak
    return float(status.read_text().split("VmHWM:")[1].split()[0]) / 1024 if status.exists() else np.nan


def stages(folder: Path) -> dict[str, float]:
    found: dict[str, float] = {}

    def stage(name: str, work: Callable[[], Any]) -> Any:
        result, found[f"{name}, s"] = timed(work)
        return result

    experiment = stage("reading", lambda: Experiment(folder / "baseline.csv", id="id"))
    design = stage("design", partial(experiment.design, seed=1, list_size=2000))
    design_peak = peak_megabytes()
    stage("diagnostics", design.diagnostics)
    stage("drawing and saving", lambda: design.draw(1).save(folder / "saved.rerandom", overwrite=True))
    allocation = stage("loading", lambda: load(folder / "saved.rerandom"))
    stage("report", lambda: allocation.report(folder / "report.html"))
    stage("analysis", lambda: allocation.analyze(folder / "outcomes.csv", outcome="y"))
    peaks = {"peak MB, to the design": design_peak, "peak MB, in all": peak_megabytes()}
    return found | peaks | {"mean distance": design.imbalance}


def warm_stages(small: Path, large: Path, repeats: int) -> dict[str, float]:
    warnings.simplefilter("ignore", RerandomWarning)
    stages(small)
    runs = [stages(large) for _ in range(repeats)]  # each from the start, since a design keeps its measures
    return {name: float(np.median([run[name] for run in runs])) for name in runs[0]} | {
        name: value for name, value in runs[0].items() if name.startswith("peak")
    }


def main() -> None:
    sizes = [10_000, 100_000] + [1_000_000] * ("--million" in sys.argv)
    with tempfile.TemporaryDirectory() as folder:
        small, columns = write_trial(Path(folder), 3000), []
        for n in sizes:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                columns.append(
                    pool.apply(warm_stages, (small, write_trial(Path(folder), n), 3 if n < 10**6 else 1))
                )
    rows = []
    for name in columns[0]:
        values = [column[name] for column in columns]
        growth = max(np.divide(values[1:], values[:-1])) if name.endswith(", s") else ""
        rows.append([name, *values, growth])
    print_table(["units", *(f"{n:,}" for n in sizes), "steepest growth"], rows)


if __name__ == "__main__":
    main()
