"""Error rates and speed of `dropout`, in simulated trials of four visits in which the arm affects who leaves.

python -m benchmarks.dropout errors [HOW MANY TIMES AS MANY TRIALS]
python -m benchmarks.dropout speed
"""

import sys
import warnings
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.common import normal_covariates, print_table, timed
from rerandom import Design, Experiment, InputError, RerandomWarning

VISITS = 4
LAGS = np.abs(np.subtract.outer(range(VISITS + 1), range(VISITS + 1)))  # the baseline comes first


class Scenario(NamedTuple):
    """The pairs are for control and treatment. The log odds of leaving depend on the previous outcome."""

    effects: tuple[float, ...]
    log_odds: tuple[float, float]
    slopes: tuple[float, float]
    spreads: tuple[float, float] = (1, 1)
    lasting: tuple[float, float] = (0.35, 0.35)  # the part of the correlation that does not fade
    fading: tuple[float, float] = (0.75, 0.75)
    missed: float = 0  # the chance of missing a visit by accident


NONE = (0, 0, 0, 0)
SCENARIOS = {
    "effect": Scenario((0.2, 0.32, 0.4, 0.4), (-2.5, -2.6), (-1.3, -1.3)),
    "no effect": Scenario(NONE, (-2.15, -2.65), (0, -1.5)),
    "fading effect": Scenario((1, 1, 0.5, 0), (-2.5, -1.5), (0.75, -1.5), spreads=(2, 1), missed=0.1),
    "unequal correlations": Scenario(NONE, (-2.15, -2.65), (0, -1.5), lasting=(0, 0.35), fading=(0.4, 0.75)),
}


class Case(NamedTuple):
    scenario: str
    n: int
    ratio: int
    dropout: str | None = "mar"
    estimator: str = "lin"
    method: str | None = None
    trials: int = 400


SIZES = [(40, 1), (40, 2), (300, 1), (300, 2)]
CASES = [
    *(Case("no effect", *size, trials=1000) for size in SIZES),
    Case("no effect", 300, 1, method="sequential"),
    Case("no effect", 300, 1, None),
    *(Case("effect", *size) for size in SIZES),
    Case("no effect", 40, 2, "jump-to-reference"),
    Case("no effect", 40, 1, "copy-increments"),
    Case("no effect", 300, 2, "copy-reference"),
    Case("fading effect", 300, 2, trials=1200),
    Case("fading effect", 300, 2, estimator="ancova", trials=1200),
    Case("unequal correlations", 300, 1),
]


def visits_table(
    rng: np.random.Generator, scenario: Scenario, baseline: np.ndarray, arms: np.ndarray
) -> pd.DataFrame:
    y = np.empty((len(arms), VISITS))
    for arm, (spread, lasting, fading) in enumerate(
        zip(scenario.spreads, scenario.lasting, scenario.fading, strict=True)
    ):
        root = np.linalg.cholesky(lasting + (1 - lasting) * fading**LAGS)
        shocks = np.column_stack([baseline, rng.normal(size=y.shape)])
        y[arms == arm] = (spread * shocks @ root[1:].T + arm * np.array(scenario.effects))[arms == arm]
    y[rng.random(y.shape) < scenario.missed] = np.nan
    for visit in range(1, VISITS):
        log_odds = np.take(scenario.log_odds, arms) + np.take(scenario.slopes, arms) * y[:, visit - 1]
        y[rng.random(len(y)) < expit(log_odds), visit:] = np.nan  # nobody leaves just after a missed visit
    people, visits = np.indices(y.shape).reshape(2, -1)
    return pd.DataFrame({"id": people, "visit": visits + 1, "y": y.ravel()})


def designed(
    n: int, ratio: int, list_size: int, method: str | None = None, covariates: int = 1
) -> tuple[Design, np.ndarray]:
    table = normal_covariates(n, covariates)
    table -= table.mean()
    experiment = Experiment(
        table.assign(id=range(n)), id="id", covariates=list(table), arms={"control": 1, "treatment": ratio}
    )
    design = experiment.design(list_size=list_size, seed=1, **({"method": method} if method else {}))
    return design, table["x0"].to_numpy()


def error_rates(multiple: int) -> Iterator[list[object]]:
    for number, (name, n, ratio, dropout, estimator, method, trials) in enumerate(CASES):
        rng, scenario, rows = np.random.default_rng(number), SCENARIOS[name], []
        design, baseline = designed(n, ratio, 120, method)
        for position in rng.choice(len(design), multiple * trials, p=design.probabilities):
            table = visits_table(rng, scenario, baseline, design.assignments[position].astype(int))
            options = {"time": "visit", "dropout": dropout, "estimator": estimator} if dropout else {}
            try:
                analysis = design[int(position)].analyze(
                    table if dropout else table[table["visit"] == VISITS], outcome="y", **options
                )
            except InputError:  # an arm with fewer than two people left
                continue
            rows.append(analysis.to_frame().iloc[-1])
        found, truth = pd.DataFrame(rows), scenario.effects[-1]
        rates = (
            " / ".join(
                f"{100 * wrong.mean():.1f}"
                for wrong in (found[f"{kind}ci_high"] < truth, found[f"{kind}ci_low"] > truth)
            )
            for kind in ("", "asymptotic_")
        )
        bias, rejects = found["estimate"].mean() - truth, (found["p_value"] <= 0.05).mean()
        how = [dropout or "those who stayed", estimator if estimator != "lin" else None, method]
        yield [
            name,
            n,
            f"{ratio}:1",
            ", ".join(filter(None, how)),
            len(found),
            f"{bias:z.3f}",
            f"{100 * rejects:.1f}",
            *rates,
        ]


def speeds() -> Iterator[list[object]]:
    for dropout, missed, covariates in (
        ("mar", 0, 1),
        ("mar", 0.05, 1),
        ("mar", 0.05, 5),
        ("copy-reference", 0.05, 1),
    ):
        seconds = []
        for n in (300, 3000):
            design, baseline = designed(n, 1, 10_000, "complete", covariates)
            scenario = SCENARIOS["effect"]._replace(missed=missed)
            table = visits_table(
                np.random.default_rng(0), scenario, baseline, design.assignments[0].astype(int)
            )
            analyze = partial(design[0].analyze, table, outcome="y", time="visit", dropout=dropout)
            seconds.append(timed(lambda analyze=analyze: str(analyze()))[1])
        yield [dropout, f"{missed:.0%}", covariates, *seconds]


if __name__ == "__main__":
    warnings.simplefilter("ignore", RerandomWarning)
    if sys.argv[1:2] == ["speed"]:
        print_table(["dropout", "missed visits", "covariates", "300 people, s", "3,000 people, s"], speeds())
    else:
        heading = [
            "scenario",
            "N",
            "arms",
            "analysis",
            "trials",
            "bias",
            "rejects, %",
            "interval",
            "large-sample",
        ]
        print_table(heading, error_rates(int(sys.argv[2]) if len(sys.argv) > 2 else 1))
