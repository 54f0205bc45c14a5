"""How well waves hide what comes next, over the sizes of wave, the strata, the arms and `max_chance`.

    python -m benchmarks.concealment

Each simulated trial has two normal covariates unless it says otherwise, sites drawn at random, and 1,000
allocations. Its last wave is assigned again under 24 other secrets, so each allocation's past has 24 futures.
A guesser learns each newcomer's commonest arm from 23 of them, and is tried on the other. The surest guesses
are those on which 12 futures all agree, tried on the other 12.
"""

from copy import deepcopy

import numpy as np

from benchmarks.common import normal_covariates, print_table
from rerandom import Experiment
from rerandom.engines.sequential.arrivals import Arrivals, Setup, equal_chances
from rerandom.engines.sequential.coins import Coins
from rerandom.engines.sequential.growth import DEFAULT_RULE, grow
from rerandom.engines.sequential.totals import Totals
from rerandom.methods.in_order import built_from
from rerandom.methods.randomness.checks import Checks
from rerandom.model.settings import Settings

PEOPLE, FUTURES, FEWEST_SURE = 120, 24, 30
CASES = [{"wave": wave, "sites": sites} for wave in (3, 4, 6, 10, 20, 40) for sites in (1, 10, 40)] + [
    {"wave": 4, "sites": 10, "covariates": 0},
    {"wave": 8, "sites": 3, "covariates": 10},
    {"wave": 20, "sites": 1, "covariates": 30},
    {"wave": 4, "sites": 10, "cluster": 3},
    {"wave": 4, "sites": 10, "max_chance": 0.7},
    {"wave": 4, "sites": 10, "max_chance": 0.99},
    {"wave": 6, "sites": 10, "ratio": (1, 1, 1)},
    {"wave": 6, "sites": 10, "ratio": (1, 2)},
    {"wave": 6, "sites": 10, "ratio": (2, 1, 1)},
]


def measured(wave, sites, covariates=2, cluster=1, ratio=(1, 1), max_chance=0.9):
    table, rng = normal_covariates(PEOPLE * cluster, covariates, 0), np.random.default_rng(0)
    table["site"] = np.repeat(rng.integers(sites, size=PEOPLE), cluster).astype(str)
    table["ward"] = np.arange(len(table)) // cluster
    trial = Experiment(
        table,
        covariates=list(table.columns[:covariates]),
        strata="site" if sites > 1 else None,
        cluster="ward" if cluster > 1 else None,
        arms={f"arm {number}": share for number, share in enumerate(ratio)},
    )._trial
    setup = Setup(
        ratio, equal_chances(1000, ratio)[1], trial.priorities, cluster > 1, {"max_chance": max_chance}
    )
    (arrivals, order), totals = Arrivals.of_trial(trial), Totals(setup)
    nobody, waves = np.empty((0, setup.n_stored), np.uint8), []
    for first in range(0, PEOPLE, wave):
        before, newcomers = deepcopy(totals), arrivals.between(first, first + wave)
        totals, grown = grow(DEFAULT_RULE, totals, newcomers, nobody, Coins("the trial"))
        waves.append(grown)
    again = (
        grow(DEFAULT_RULE, deepcopy(before), newcomers, nobody, Coins(str(each))) for each in range(FUTURES)
    )
    futures = np.array([grown.codes for _, grown in again])[..., None] == np.arange(len(ratio))
    others = futures.sum(axis=0) - futures + rng.random(futures.shape)
    guessed = np.mean(others.argmax(axis=-1) == futures.argmax(axis=-1))
    sure = futures[FUTURES // 2 :, futures[: FUTURES // 2].all(axis=0)]
    codes = np.vstack([each.codes for each in waves])[np.argsort(order)]
    return (
        f"{guessed:.1%}",
        f"{waves[-1].predictability.mean():.1%}",
        f"{np.mean([each.predictability for each in waves]):.1%}",
        f"{sure.mean():.1%}" if sure.shape[1] >= FEWEST_SURE else "",
        Checks(trial).eigenvalue_ratio(built_from(setup, codes, [], Settings(), []).allocations),
    )


def main() -> None:
    heading = ["case", "guessed", "reported", "reported, all waves", "surest guesses", "eigenvalue ratio"]
    print_table(
        heading, ((", ".join(f"{k} {v}" for k, v in case.items()), *measured(**case)) for case in CASES)
    )


if __name__ == "__main__":
    main()
