"""Simulated trials with a factor for villages and one for households: how often the 95% intervals miss.

    python -m benchmarks.two_levels [TRIALS]

Villages have 2 to 18 households and an ICC of 0.2. Each main effect is 2 SD and there is no interaction, so
the interaction's misses are also the size of its test. The household factor's effect has an SD of 0.5 between
villages, and a tenth of the outcomes are missing.
"""

import sys
import warnings

import numpy as np
import pandas as pd

from rerandom import Experiment, RerandomWarning

TRUTH, DESIGNS = np.array([2.0, 2.0, 0.0]), 10


def misses(n_villages: int, trials: int) -> pd.DataFrame:
    rng, found = np.random.default_rng(n_villages), []
    for seed in range(DESIGNS):
        village = np.repeat(range(n_villages), rng.integers(2, 19, n_villages))
        table = pd.DataFrame(
            {"id": range(len(village)), "village": village, "x": rng.normal(size=len(village))}
        )
        experiment = Experiment(
            table, id="id", cluster="village", factors=["market", "grant"], within="grant"
        )
        design = experiment.design(seed=seed, list_size=400)
        for trial in range(trials // DESIGNS):
            allocation = design.draw(seed=trial)
            market, grant = (allocation.to_frame()[["market", "grant"]] == "yes").to_numpy().T
            level, slope = rng.normal(size=(2, n_villages))[:, village]
            y = 0.2**0.5 * level + 0.4 * table.x + rng.normal(0, 0.8, len(table))
            y += TRUTH[0] * market + (TRUTH[1] + 0.5 * slope) * (grant - 0.5)
            rows = allocation.analyze(
                table.assign(y=y.mask(rng.random(len(y)) < 0.1)), outcome="y"
            ).to_frame()
            found.append(
                {
                    "contrast": rows.contrast,
                    "randomization": (rows.ci_low > TRUTH) | (rows.ci_high < TRUTH),
                    "width": (rows.ci_high - rows.ci_low)
                    / (rows.asymptotic_ci_high - rows.asymptotic_ci_low),
                    "large-sample": (rows.asymptotic_ci_low > TRUTH) | (rows.asymptotic_ci_high < TRUTH),
                }
            )
    by_contrast = pd.concat(map(pd.DataFrame, found)).groupby("contrast", sort=False)
    return (100 * by_contrast.mean()).assign(width=by_contrast.width.median())


if __name__ == "__main__":
    warnings.simplefilter("ignore", RerandomWarning)
    for count in (6, 11, 24):
        print(
            f"{count} villages\n{misses(count, int(sys.argv[1]) if sys.argv[1:] else 200).round(2)}",
            flush=True,
        )
