"""Enrolment over time: balance against predictability, waves, real trials replayed, and an arrival's time.

    python -m benchmarks.enrolment [singles] [waves] [trials] [speed]

Simulated covariates are independent and normal, with seeds from 0. A distance is the mean over the whole list
at the end of the trial, averaged over the tables. One by one, each table's list has 1,000 allocations; in
waves it has the usual 10,000. `trials` needs RERANDOM_DATA. `speed` enrols the International Stroke Trial's
patients in their order, through the record on disk: singly where it is timed, and in waves in between.
"""

import statistics
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common import data_folder, normal_covariates, print_table, timed
from rerandom import Enrolment, Experiment, RerandomWarning

METHODS = {"sequential": {}, "minimization": {}, "permuted-blocks": {"block_size": 8}}
SINGLES = [(100, 5, 20), (100, 10, 20), (500, 10, 4)]  # N, p, tables
WAVES = [(100, 10, 20, 3), (100, 10, 50, 3), (500, 10, 50, 1), (200, 50, 100, 1)]  # N, p, wave, tables
TRIALS = {
    "cgd": (["sex", "age", "height", "weight", "inherit", "steroids", "propylac"], "hos.cat", 1000),
    "ist": (["RDELAY", "RCONSC", "SEX", "AGE", "RSBP", "STYPE"], "COUNTRY", 200),
}
TIMED_AT = (10, 2000, 19_000)


def measured(experiment: Experiment, method: str, size: int, seed: int) -> tuple[float, float]:
    design = experiment.design(method=method, list_size=size, seed=seed, **METHODS[method])
    return design.imbalance, design._plan.settings.predictability


def cell(distance: float, predictability: float) -> str:
    return f"{distance:.3g} ({predictability:.1%})"


def singles() -> None:
    def row(n: int, p: int, tables: int) -> Iterator[str]:
        yield f"{n} × {p}"
        experiments = [Experiment(normal_covariates(n, p, seed)) for seed in range(tables)]
        for method in METHODS:
            yield cell(*np.mean([measured(each, method, 1000, at) for at, each in enumerate(experiments)], 0))

    print_table(["N × p", *METHODS], (list(row(*shape)) for shape in SINGLES))


def in_waves(n: int, p: int, wave: int, seed: int) -> tuple[float, float, float]:
    table = normal_covariates(n, p, seed)
    with tempfile.TemporaryDirectory() as folder:
        enrolment = Enrolment.start(folder, id="id", covariates=list(table), seed=seed)
        waves = (table.assign(id=table.index)[start : start + wave] for start in range(0, n, wave))
        seconds = [timed(partial(enrolment.assign, each, confirm=True))[1] for each in waves]
        design = enrolment.allocation.design
    return design.imbalance, design.diagnostics().eigenvalue_ratio, seconds[-1]


def waves() -> None:
    def row(n: int, p: int, wave: int, tables: int) -> tuple[object, ...]:
        distances, ratios, seconds = zip(*(in_waves(n, p, wave, seed) for seed in range(tables)), strict=True)
        return f"{n} × {p}", wave, statistics.mean(distances), max(ratios), statistics.median(seconds)

    heading = ["N × p", "wave", "distance", "largest eigenvalue ratio", "seconds for a wave"]
    print_table(heading, (row(*shape) for shape in WAVES))


def trials() -> None:
    def row(name: str, covariates: list[str], strata: str, size: int) -> list[object]:
        path = data_folder() / "trials" / f"{name}.csv"
        experiment = Experiment(path, id="id", covariates=covariates, strata=strata)
        return [name, *(cell(*measured(experiment, method, size, 0)) for method in METHODS)]

    print_table(["trial", *METHODS], (row(name, *details) for name, details in TRIALS.items()))


def speed() -> None:
    covariates = TRIALS["ist"][0]
    table = pd.read_csv(data_folder() / "trials/ist.csv")[["id", "HOSPNUM", *covariates]]

    def command(folder: str, patient: dict[str, object]) -> None:
        values = [f"--set={name}={value}" for name, value in patient.items()]
        line = [sys.executable, "-m", "rerandom", "enrol", folder, "--confirm", *values]
        subprocess.run(line, check=True, capture_output=True)

    def row(folder: str, enrolment: Enrolment, at: int) -> tuple[object, ...]:
        enrolment.assign(table[len(enrolment) : at], confirm=True)
        patients = table[at : at + 14].to_dict("records")
        running = [timed(partial(enrolment.assign, each, confirm=True))[1] for each in patients[:11]]
        commands = [timed(partial(command, folder, each))[1] for each in patients[11:]]
        return at, 1000 * statistics.median(running), statistics.median(commands)

    with tempfile.TemporaryDirectory(dir=".") as folder:  # not /tmp, which may be in memory
        enrolment = Enrolment.start(folder, id="id", covariates=covariates, strata="HOSPNUM", seed=0)
        heading = ["patients so far", "milliseconds in a running process", "seconds as a command"]
        print_table(heading, (row(folder, enrolment, at) for at in TIMED_AT))


def main() -> None:
    warnings.simplefilter("ignore", RerandomWarning)
    parts = {part.__name__: part for part in (singles, waves, trials, speed)}
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
