"""Whether the default design and analysis reach the power that `sample_size` states, at the size it states.

The outcomes are simulated here, and go through `analyze`. Run it as `python -m benchmarks.sample_size`.
"""

import argparse
import math
import subprocess
import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.special import ndtr

import rerandom
from benchmarks.common import normal_covariates, print_table, timed

CLUSTERS = {"effect": 0.3, "cluster_size": 20, "icc": 0.05}
CROSSOVER = {"AB": ["control", "drug"], "BA": ["drug", "control"]}
CASES = {
    "A mean": {"effect": 0.5},
    "A mean, with covariates, attrition and take-up": {
        "effect": 0.5,
        "r2": 0.5,
        "attrition": 0.15,
        "take_up": 0.8,
    },
    "Non-inferiority of a mean": {"null": -0.4, "alternative": "greater", "alpha": 0.025, "target": 0.9},
    "A risk": {"risk": 0.3, "effect": -0.15},
    "Non-inferiority of a risk": {"risk": 0.8, "null": -0.15, "alternative": "greater", "alpha": 0.025},
    "A time to an event, at 2:1": {"hazard_ratio": 0.6, "risk": 0.6, "arms": {"control": 1, "drug": 2}},
    "Unequal clusters, half of the ICC explained": {**CLUSTERS, "cluster_size_cv": 0.6, "icc_explained": 0.5},
    "Clusters with a baseline period": {**CLUSTERS, "baseline_period": True, "cluster_autocorrelation": 0.8},
    "A stepped wedge": {**CLUSTERS, "steps": 4, "cluster_autocorrelation": 0.8},
    "Few events in one arm": {"hazard_ratio": 0.5, "risk": 0.2, "arms": {"control": 3, "drug": 1}},
    "Few events, a rare risk at 3:1": {"risk": 0.02, "effect": 0.1, "arms": {"control": 3, "drug": 1}},
    "Few clusters, in a crossover": {
        **CLUSTERS,
        "effect": 0.235,
        "cluster_size_cv": 0.7,
        "schedule": CROSSOVER,
    },
}
_UNSET = dict.fromkeys(["effect", "r2", "icc", "icc_explained", "cluster_size_cv", "attrition"], 0.0)
_UNSET |= dict.fromkeys(
    ["risk", "hazard_ratio", "null", "steps", "schedule", "baseline_period", "cluster_size"]
)
_USUAL = {"take_up": 1, "cluster_autocorrelation": 1, "alpha": 0.05, "alternative": "two-sided"}
_TRIALS_FOR_A_DESIGN = 100


def rejection_rate(assumed: dict, trials: int, list_size: int, seed: int = 1) -> float:
    plan, given = rerandom.sample_size(**assumed), SimpleNamespace(**_UNSET | _USUAL | assumed)
    rng, rejected = np.random.default_rng(seed), 0
    layout = {"steps": given.steps} if given.steps else {"arms": assumed.get("arms", ["control", "drug"])}
    if given.baseline_period:
        layout = {"schedule": {"never": ["control", "control"], "later": ["control", "drug"]}}
    table = np.array([[0, 0], [0, 1]] if given.baseline_period else [[0], [1]])
    if given.schedule:
        layout, table = {"schedule": CROSSOVER}, np.array([[0, 1], [1, 0]])
    table = np.triu(np.ones((given.steps, given.steps + 1)), 1) if given.steps else table
    for trial in range(trials):
        if trial % _TRIALS_FOR_A_DESIGN == 0:
            units = (
                normal_covariates(plan.clusters or plan.total, 2, seed + trial)
                .rename_axis("id")
                .reset_index()
            )
            design = rerandom.Experiment(units, id="id", **layout).design(list_size=list_size, seed=trial)
        position = int(rng.integers(len(design)))
        outcomes = _outcomes(given, units.x0.to_numpy(), table[design.assignments[position]], rng)
        options = {"event": "event"} if given.hazard_ratio else {}
        options |= {"cluster": "id"} if given.cluster_size else {}
        options |= {"time": "period"} if table.shape[1] > 1 else {}
        test = {"null": given.null, "alternative": given.alternative, "confidence": 1 - given.alpha}
        analysis = design[position].analyze(outcomes, outcome="y", **options, **test)
        rejected += analysis.to_frame().p_value.iloc[0] <= given.alpha
    return rejected / trials


def _outcomes(
    given: SimpleNamespace, x: np.ndarray, treated: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """`treated` is units × periods."""
    sizes, (n_units, n_periods) = np.full(len(x), given.cluster_size or 1), treated.shape
    if given.cluster_size_cv:
        shape = given.cluster_size_cv**-2
        sizes = np.maximum(1, rng.gamma(shape, sizes / shape).round()).astype(int)
    cell = np.repeat(np.arange(treated.size), sizes.repeat(n_periods))
    unit, period = np.divmod(cell, n_periods)

    def mixed(share: float, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return math.sqrt(share) * one + math.sqrt(1 - share) * other

    own = rng.normal(size=n_units)[unit], rng.normal(size=treated.size)[cell]
    between = mixed(given.icc_explained, x[unit], mixed(given.cluster_autocorrelation, *own))
    score = mixed(given.icc, between, mixed(given.r2, x[unit], rng.normal(size=len(cell))))
    taken = treated.ravel()[cell] * (rng.random(len(cell)) < given.take_up)
    frame = pd.DataFrame({"id": unit, "period": period + 1, "y": score + given.effect * taken + 0.2 * period})
    if given.hazard_ratio:
        times, end = -np.log(ndtr(score)) / given.hazard_ratio**taken, -math.log(1 - given.risk)
        frame = frame.assign(y=np.minimum(times, end), event=1 * (times < end))
    elif given.risk:
        frame["y"] = 1 * (ndtr(score) < given.risk + given.effect * taken)
    return frame[rng.random(len(frame)) >= given.attrition]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--list-size", type=int, default=1000)
    parser.add_argument("--only", default="", help="part of a case's name")
    asked = parser.parse_args()
    warnings.simplefilter("ignore", rerandom.RerandomWarning)

    def row(name: str) -> list[object]:
        plan, rate = (
            rerandom.sample_size(**CASES[name]),
            rejection_rate(CASES[name], asked.trials, asked.list_size),
        )
        error = math.sqrt(rate * (1 - rate) / asked.trials)
        return [name, plan.total, plan.clusters or "", f"{plan.power:.1%}", f"{rate:.1%} ± {100 * error:.1f}"]

    heading = ["Trial", "People", "Clusters", "Stated power", "Simulated power"]
    print_table(heading, (row(name) for name in CASES if asked.only in name))
    line = [sys.executable, "-m", "rerandom", "sample-size", "--effect", "0.5", "--looks", "0.5"]
    seconds = timed(lambda: subprocess.run(line, check=True, capture_output=True), 3)[1]
    print(f"The command takes {seconds:.2f} s.")


if __name__ == "__main__":
    main()
