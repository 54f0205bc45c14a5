"""Each trial structure against the plain design, and the real trials.

The simulated trial has 500 units and 10 normal covariates. Times are warm, the median of three, with the
default size.
"""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.common import data_folder, normal_covariates, print_table, timed
from rerandom import Design, Experiment, RerandomWarning

UNITS = 500
SEVENTHS = {"a": 1, "b": 3, "c": 3}
STRUCTURES: dict[str, dict[str, Any]] = {
    "plain": {},
    "4 strata": {"strata": "site"},
    "strata of 5": {"strata": "five"},
    "matched pairs": {"strata": "pair"},
    "strata of 1": {"strata": "unit"},
    "500 clusters of 5": {"cluster": "unit"},
    "3 arms": {"arms": list("abc")},
    "8 arms": {"arms": list("abcdefgh")},
    "2:1": {"arms": {"a": 2, "b": 1}},
    "1:3:3": {"arms": SEVENTHS},
    "37:63": {"arms": {"a": 37, "b": 63}},
    "weights": {"weights": {"x0": 10}},
    "squares": {"squares": True},
    "squares and all interactions": {"squares": True, "interactions": True},
    "a hard limit": {"limits": {"x0": 0.002}},
    "1:3:3, strata of 5": {"arms": SEVENTHS, "strata": "five"},
    "1:3:3, 4 strata, clusters, weights": {
        "arms": SEVENTHS,
        "strata": "site",
        "cluster": "unit",
        "weights": {"x0": 10},
    },
}
COUNTY = "inciis uptodateonimmunizations hispanic incomecat"
OPT = "Age BMI Hisp Education Use.Tob BL.GE BL..BOP BL.PD.avg BL.CAL.avg"
TRIALS: list[tuple[str, str, str, dict[str, Any]]] = [
    ("dickinson_counties.csv", "size 1,000", f"location {COUNTY}", {"id": "county", "list_size": 1000}),
    ("dickinson_counties.csv", "by location", COUNTY, {"id": "county", "strata": "location"}),
    ("polyps.csv", "plain", "sex age baseline", {"id": "participant_id"}),
    ("nsw_dw.dta", "plain", "age educ black hisp marr nodegree re74 re75", {}),
    ("opt.csv", "by clinic", OPT, {"id": "PID", "strata": "Clinic"}),
    (
        "indo_rct.dta",
        "2:1 by site",
        "age gender risk sod pep recpanc",
        {"id": "id", "strata": "site", "arms": {"a": 1, "b": 2}},
    ),
    (
        "actg175.txt",
        "4 arms by strat",
        "age wtkg karnof cd40 cd80 zprior str2",
        {"id": "pidnum", "strata": "strat", "arms": list("abcd")},
    ),
    (
        "colombia_vendors.csv",
        "clusters in pairs",
        "b_dayscorab miss_b_dayscorab",
        {"cluster": "b_block", "strata": "b_pair"},
    ),
]


def design_for(table: Any, list_size: int | None = None, method: str = "genetic", **options: Any) -> Design:
    return Experiment(table, **options).design(seed=1, list_size=list_size, method=method)


def structures() -> Iterator[tuple[object, ...]]:
    plain = None
    for name, options in STRUCTURES.items():
        unit = np.repeat(np.arange(UNITS), 5 if "cluster" in options else 1)
        covariates = normal_covariates(len(unit), 10)
        table = covariates.assign(unit=unit, site=unit * 4 // (UNITS + 9), five=unit // 5, pair=unit // 2)
        design, took = timed(partial(design_for, table, covariates=list(covariates), **options), repeats=3)
        plain = plain or took
        yield name, design.imbalance, took, took / plain


def per_unit() -> Iterator[tuple[object, ...]]:
    chances = np.random.default_rng(1).uniform(0.2, 0.8, 300)
    table = normal_covariates(300, 10).assign(chance=chances)
    design_for(table.head(40), list_size=50, probability="chance")
    design, took = timed(partial(design_for, table, probability="chance"))
    error = np.abs(design.probabilities @ design.assignments - chances).max()
    yield "300 × 10", len(design), design.imbalance, error, took


def real_trials() -> Iterator[tuple[object, ...]]:
    for file, structure, covariates, options in TRIALS:
        build = partial(design_for, data_folder() / "trials" / file, covariates=covariates.split(), **options)
        design, took = timed(build, repeats=3)
        complete = build(method="complete", list_size=None).imbalance
        name = file.partition(".")[0]
        yield name, structure, len(design.ids), len(design), f"{design.imbalance:.7g}", complete, took


def main() -> None:
    warnings.simplefilter("ignore", RerandomWarning)
    print_table(["structure", "mean distance", "seconds", "× plain"], structures())
    print_table(
        ["a probability per unit", "allocations", "mean distance", "marginal error", "seconds"], per_unit()
    )
    print_table(["trial", "structure", "rows", "size", "mean distance", "complete", "seconds"], real_trials())


if __name__ == "__main__":
    main()
