"""How often the 95% intervals and 5% tests of contrasts, clusters, subgroups, rounds and attrition are wrong.

    python -m benchmarks.reported [--replications 400] [SCENARIO ...]

All data are simulated. Each scenario builds one genetic design of 200 allocations. Every replication draws an
allocation from it, and fresh skewed outcomes. An interval is judged against the average effect in that
replication's own units, and a test of interaction against subgroups whose effects have the same expectation.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.common import normal_covariates, print_table
from rerandom import Allocation, Experiment, RerandomWarning

Errors = Iterator[tuple[str, bool]]
Rng = np.random.Generator
UNITS, CLUSTERS = 120, 30


class Scenario(NamedTuple):
    units: int
    design: dict[str, Any]
    errors: Callable[
        [Allocation, pd.DataFrame, Rng], Errors
    ]  # the table has the baseline, and `arm` as a code


def noise(rng: Rng, *shape: int) -> np.ndarray:
    return (rng.gamma(4, size=shape) - 4) / 2


def misses(row: Any, truth: float, prefix: str = "") -> bool:
    return not row[f"{prefix}ci_low"] <= truth <= row[f"{prefix}ci_high"]


def potential_outcomes(table: pd.DataFrame, rng: Rng, effects: list[float]) -> np.ndarray:
    """Units × arms. Each later arm has a steeper slope and a wider spread."""
    arms = np.arange(len(effects))
    spread = noise(rng, len(table))[:, None] * (1 + arms / 2)
    return table[["x0"]].to_numpy() * (1 + arms / 2) + table[["x1"]].to_numpy() + spread + effects


def seen(table: pd.DataFrame, outcomes: np.ndarray) -> pd.DataFrame:
    return table[["id"]].assign(y=outcomes[np.arange(len(table)), table["arm"]])


def doses(allocation: Allocation, table: pd.DataFrame, rng: Rng) -> Errors:
    outcomes, weights = potential_outcomes(table, rng, [0, 1, 4]), {"none": -1, "low": 0.5, "high": 0.5}
    analysis = allocation.analyze(seen(table, outcomes), contrasts={"any dose": weights})
    truth = outcomes.mean(axis=0)
    yield "any dose against none, at 2:1:1", misses(analysis.to_frame().iloc[0], truth @ [-1, 0.5, 0.5])
    yield "the last arm's adjusted mean", misses(analysis.by_arm().iloc[2], truth[2], "adjusted_")


def factorial(allocation: Allocation, table: pd.DataFrame, rng: Rng) -> Errors:
    outcomes = potential_outcomes(table, rng, [0, 0, 5, 5])
    frame, truth = allocation.analyze(seen(table, outcomes)).to_frame(), outcomes.mean(axis=0)
    yield "a main effect, beside a large one", misses(frame.iloc[0], truth @ [-0.5, 0.5, -0.5, 0.5])
    yield "the factors' interaction", misses(frame.iloc[2], truth @ [1, -1, -1, 1])


def factorial_hazards(allocation: Allocation, table: pd.DataFrame, rng: Rng) -> Errors:
    times = rng.exponential(np.array([1, 1, 2, 2])[table["arm"]])
    found = table[["id"]].assign(days=times.clip(0, 3), died=times < 3)
    frame = allocation.analyze(found, outcome="days", event="died").to_frame()
    yield "a main effect on the hazard, beside a ratio of 0.5", misses(frame.iloc[0], 1)
    yield "the factors' interaction on the hazard", misses(frame.iloc[2], 1)


def people_in(table: pd.DataFrame, rng: Rng) -> tuple[pd.DataFrame, np.ndarray]:
    """From 5 to 60 in a cluster, with their outcomes in the control arm."""
    cluster = np.repeat(np.arange(len(table)), rng.integers(5, 61, len(table)))
    people = table.iloc[cluster].reset_index(drop=True)
    return people, (table["x0"].to_numpy() + noise(rng, len(table)))[cluster] / 2 + noise(rng, len(people))


def clusters(allocation: Allocation, table: pd.DataFrame, rng: Rng) -> Errors:
    people, control = people_in(table, rng)
    sizes, survey = people.groupby("id")["id"].transform("size"), rng.lognormal(0, 0.7, len(people))
    effects = sizes / 40 + np.log(survey) / 2
    found = people[["id"]].assign(y=control + effects * people["arm"], w=survey)
    for name, options, weights in (
        ("individuals", {}, None),
        ("clusters", {"average": "clusters"}, 1 / sizes),
        ("survey weights", {"weights": "w"}, survey),
    ):
        row = allocation.analyze(found, outcome="y", cluster="id", **options).to_frame().iloc[0]
        yield (
            f"effects that grow with a cluster's size: {name}",
            misses(row, np.average(effects, weights=weights)),
        )


def rejects(allocation: Allocation, found: pd.DataFrame, name: str, **options: Any) -> Errors:
    row = allocation.analyze(found, outcome="y", subgroups="group", **options).to_frame().iloc[1]
    yield name, row["interaction_p_value"] <= 0.05
    if row["interaction_p_value"] != row["asymptotic_interaction_p_value"]:
        yield f"{name}, by the large-sample test", row["asymptotic_interaction_p_value"] <= 0.05


def subgroups(allocation: Allocation, table: pd.DataFrame, rng: Rng) -> Errors:
    group = rng.choice(3, len(table), p=[0.5, 0.3, 0.2])
    y = table["x0"] + group + 3 * table["arm"] + noise(rng, len(table)) * (1 + group * table["arm"] / 2)
    name = "interaction with three subgroups" + ", in pairs" * ("pair" in table)
    yield from rejects(allocation, table[["id"]].assign(y=y, group=group), name)


def subgroups_in_clusters(allocation: Allocation, table: pd.DataFrame, rng: Rng) -> Errors:
    people, control = people_in(table, rng)
    group = rng.random(len(people)) < 0.3
    found = people[["id"]].assign(y=control + group + 3 * people["arm"], group=group)
    yield from rejects(allocation, found, "interaction within clusters", cluster="id")


def subgroup_ratios(allocation: Allocation, table: pd.DataFrame, rng: Rng) -> Errors:
    group = rng.random(len(table)) < 0.4
    found = table[["id"]].assign(y=rng.poisson((2 + 2 * group) * (1 + table["arm"])), group=group)
    yield from rejects(allocation, found, "interaction on a ratio of means", scale="ratio")


def rounds(allocation: Allocation, table: pd.DataFrame, rng: Rng) -> Errors:
    lasting = table["x0"] + noise(rng, len(table))
    long = pd.concat(
        table[["id"]]
        .assign(wave=wave, y=lasting + wave * (2 + table["arm"]) + noise(rng, len(table)))
        .sample(frac=1.1 - 0.15 * wave, random_state=rng)
        for wave in (1, 2, 3)
    )
    row = allocation.analyze(long.reset_index(drop=True), time="wave").to_frame().iloc[0]
    yield "the average of three rounds, with up to 35% missing", misses(row, 2)


def attrition(allocation: Allocation, table: pd.DataFrame, rng: Rng) -> Errors:
    """The worst case for the lower bound: treatment keeps just the highest outcomes from being lost."""
    control = table["x0"] + noise(rng, len(table))
    stays = (rng.random(len(table)) < 0.9) & ((table["arm"] == 1) | (control < 1.3))
    found = table[["id"]].assign(y=(control + table["arm"]).where(stays))
    yield (
        "Lee's interval, with the effect at a bound",
        misses(allocation.analyze(found).attrition().iloc[0], 1, "lee_"),
    )


SCENARIOS = {
    "doses": Scenario(UNITS, {"arms": {"none": 2, "low": 1, "high": 1}}, doses),
    "factorial": Scenario(UNITS, {"factors": ["a", "b"]}, factorial),
    "factorial-hazards": Scenario(UNITS, {"factors": ["a", "b"]}, factorial_hazards),
    "clusters": Scenario(CLUSTERS, {}, clusters),
    "subgroups": Scenario(UNITS, {}, subgroups),
    "subgroups-in-pairs": Scenario(UNITS, {"strata": "pair"}, subgroups),
    "subgroups-in-clusters": Scenario(CLUSTERS, {}, subgroups_in_clusters),
    "subgroup-ratios": Scenario(UNITS, {}, subgroup_ratios),
    "rounds": Scenario(UNITS, {}, rounds),
    "attrition": Scenario(UNITS, {}, attrition),
}


def error_rates(scenario: Scenario, replications: int) -> Iterator[tuple[str, str]]:
    table = normal_covariates(scenario.units, 2).assign(id=np.arange(scenario.units))
    if "strata" in scenario.design:
        table["pair"] = table["x0"].rank().sub(1) // 2
    design = Experiment(table, id="id", covariates=["x0", "x1"], **scenario.design).design(
        seed=1, list_size=200
    )
    rng, records = np.random.default_rng(1), []
    for replication in range(replications):
        allocation = design.draw(seed=replication)
        arms = pd.Index(design.arms).get_indexer(allocation.to_frame()["arm"])
        records += scenario.errors(allocation, table.assign(arm=arms), rng)
    for name, wrong in pd.DataFrame(records).groupby(0, sort=False)[1]:
        yield name, f"{100 * wrong.mean():.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=list(SCENARIOS))
    parser.add_argument("--replications", type=int, default=400)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", RerandomWarning)
    rows = (
        row for name in arguments.scenarios for row in error_rates(SCENARIOS[name], arguments.replications)
    )
    print_table(["interval or test", "wrong, %"], rows)


if __name__ == "__main__":
    main()
