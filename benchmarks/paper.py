"""Balanced sampling beside Hasler, Eustache and Tillé, "In Search of the Most Balanced Sampling Design".

The parts, all run by default in about a quarter of an hour on two cores:

tables   The paper's two tables. On each of the eight populations, Algorithms 1 and 2 (R = 8, D = N, the
         flight phase) run until their default tolerance stops them, and the guided search gets a time limit.
         Costs are percentages of the cube's mean cost, estimated from 10,000 draws of our own cube method.
         The paper's populations and machine were its own. The guided search's costs then follow in full.
cube     The time of one draw on one thread.
small    The guided search on 18 simulated units, made to search rather than enumerate, against the optimum.
large    The default guided search on 2,000 simulated units with 10 variables.

Needs RERANDOM_DATA. Compilation is done before anything is timed.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import cache

import joblib
import numpy as np
import pandas as pd

from benchmarks.common import data_folder, print_table, timed
from rerandom import RerandomWarning, sampling
from rerandom.engines.columns import guided
from rerandom.engines.columns.stopping import Rules
from rerandom.sampling._inputs import SamplingFrame

# For Algorithms 1 and 2: the least, mean and greatest cost in % of the cube's, and the seconds taken.
PUBLISHED = {
    "normal_200x10": ((13.81, 16.38, 21.75, 7.08), (16.24, 16.26, 16.28, 7.44)),
    "normal_200x15": ((14.84, 15.16, 15.34, 331.96), (14.36, 14.45, 14.48, 411.44)),
    "normal_500x10": ((3.61, 3.78, 4.05, 36.49), (3.59, 3.79, 4.27, 55.25)),
    "normal_500x15": ((16.18, 16.77, 17.16, 1546.91), (16.22, 16.32, 16.40, 1053.22)),
    "mu284_n10": ((24.28, 26.57, 27.40, 638.40), (29.69, 29.86, 30.03, 731.69)),
    "mu284_n20": ((24.64, 25.15, 25.72, 703.75), (33.53, 33.78, 33.94, 1181.99)),
    "mu284_n50": ((55.06, 55.50, 56.11, 1094.86), (30.59, 30.71, 30.82, 1824.43)),
    "mu284_n100": ((4.42, 4.81, 5.17, 1067.56), (4.14, 4.20, 4.29, 2549.64)),
}


def population(name: str) -> tuple[np.ndarray, np.ndarray]:
    table = pd.read_csv(data_folder() / "populations" / f"{name}.csv")
    return table.drop(columns="pi").to_numpy(), table["pi"].to_numpy()


def simulated(n_units: int, p: int, n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """As the paper describes: mean 50, correlation 0.4, and π proportional to the first variable."""
    rng = np.random.default_rng(seed)
    X = 50 + 10 * (0.6**0.5 * rng.normal(size=(n_units, p)) + 0.4**0.5 * rng.normal(size=(n_units, 1)))
    return X, sampling.inclusion_probabilities(X[:, 0], n)


def cube_cost(X: np.ndarray, pi: np.ndarray, draws: int = 10_000) -> float:
    return float(sampling.sample_cost(X, pi, sampling.cube_samples(X, pi, count=draws, seed=0)).mean())


def tables(options: argparse.Namespace) -> None:
    @cache
    def baseline(name: str) -> float:
        return cube_cost(*population(name))

    @cache
    def run(name: str, algorithm: int | str) -> tuple[sampling.SamplingDesign, float]:
        X, pi = population(name)
        limit = options.guided_seconds if algorithm == "guided" else options.published_seconds
        return timed(
            lambda: sampling.balanced_design(X, pi, algorithm=algorithm, time_limit=limit, seed=options.seed)
        )

    def rows(names: list[str]) -> Iterator[tuple[object, ...]]:
        for name in names:
            for algorithm, (*percents, their_seconds) in enumerate(PUBLISHED[name], 1):
                design, seconds = run(name, algorithm)
                ours = " / ".join(f"{100 * cost / baseline(name):.1f}" for cost in design.history[-1])
                theirs = " / ".join(f"{percent:.1f}" for percent in percents)
                yield name, algorithm, ours, seconds, len(design.history) - 1, theirs, their_seconds
            design, seconds = run(name, "guided")
            yield name, "guided", 100 * design.cost / baseline(name), seconds, len(design.history) - 1, "", ""

    heading = ["population", "algorithm", "% of cube: least / mean / greatest", "s", "iterations"]
    for prefix, title in ("normal", "Simulated populations"), ("mu284", "MU284"):
        if names := [name for name in options.populations if name.startswith(prefix)]:
            print(f"{title}\n")
            print_table([*heading, "published %", "published s"], rows(names))
    print(f"The guided search in {options.guided_seconds:g} s\n")
    print_table(
        ["population", "cube's cost", "guided cost"],
        [(name, baseline(name), run(name, "guided")[0].cost) for name in options.populations],
    )


def cube_speed(options: argparse.Namespace) -> None:
    def row(name: str) -> tuple[object, ...]:
        X, pi = population(name)
        with joblib.parallel_config(backend="sequential"):
            many = timed(lambda: sampling.cube_samples(X, pi, count=1000, seed=options.seed), 5)[1]
            one = 1000 * timed(lambda: sampling.cube_samples(X, pi, seed=options.seed), 101)[1]
        return name, many, one

    heading = ["population", "ms a draw, of 1,000", "ms for a call of one draw"]
    print_table(heading, map(row, ("normal_200x10", "normal_500x15")))


def small(options: argparse.Namespace) -> None:
    def row(p: int, n: int) -> tuple[object, ...]:
        X, pi = simulated(18, p, n, options.seed)
        best = sampling.balanced_design(X, pi, algorithm="exact").cost
        search = guided.Search(
            SamplingFrame.of(X, pi).problem(), np.random.default_rng(options.seed), Rules(), 1
        )
        excess = 100 * (search.run().design.cost / best - 1)
        return f"{n} of 18, p = {p}", best, f"{excess:z.2f}"

    print_table(["population", "optimum", "search, % above it"], [row(3, 9), row(5, 6), row(8, 4)])


def large(options: argparse.Namespace) -> None:
    X, pi = simulated(2000, 10, 500, options.seed)
    design, seconds = timed(lambda: sampling.balanced_design(X, pi, seed=options.seed))
    baseline = cube_cost(X, pi, 2000)
    gain = baseline / design.cost
    print_table(
        ["population", "cube's cost", "guided cost", "times lower", "s"],
        [("2,000 × 10", baseline, design.cost, gain, seconds)],
    )


PARTS = {"tables": tables, "cube": cube_speed, "small": small, "large": large}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--populations", nargs="+", choices=PUBLISHED, default=list(PUBLISHED))
    parser.add_argument("--published-seconds", type=float, help="a limit for each run of Algorithm 1 or 2")
    parser.add_argument("--guided-seconds", type=float, default=10, help="for each run of the guided search")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    warnings.simplefilter("ignore", RerandomWarning)
    guided.compile_kernels()
    sampling.cube_samples(*simulated(10, 2, 5, 0))
    for part in options.parts:
        PARTS[part](options)


if __name__ == "__main__":
    main()
