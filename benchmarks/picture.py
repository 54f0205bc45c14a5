"""The README's picture: each method's imbalance on 100 simulated units with 10 normal covariates."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.common import normal_covariates
from rerandom import Experiment, plots


def main() -> None:
    figure = Figure(figsize=(7.5, 3.4), layout="constrained")
    plots.imbalance(Experiment(normal_covariates(100, 10)).compare(seed=1), figure.subplots())
    figure.savefig(Path(__file__).parents[1] / "docs" / "imbalance.png", dpi=120)


if __name__ == "__main__":
    main()
