"""Simulated stepped wedges: how often intervals miss, what balance buys, and how long an analysis takes.

    python -m benchmarks.stepped_wedge [coverage] [balance] [speed]

The simulations draw cells' means, of 20 people on average with a variance of 1, under a curved trend.
"""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import normal_covariates, print_table, timed
from rerandom import Experiment, RerandomWarning
from rerandom.inference.effect import Distribution, Hypothesis
from rerandom.inference.periods.effects import PeriodSample, large_sample_effects, randomized
from rerandom.inference.periods.regression import Rows
from rerandom.inference.randomization.p_values import BOTH
from rerandom.inference.study import Study
from rerandom.model.plan import Plan

TRIALS, EFFECT, ONE = 400, 0.18, np.ones((1, 1))
STEPS = {6: 3, 11: 5, 24: 4}  # for each number of clusters


@dataclass(frozen=True)
class Scenario:
    icc: float = 0.05
    decay: float = 1.0  # of the clusters' correlation, from one period to the next
    size_cv: float = 0.0
    effect_sd: float = 0.0  # between clusters
    growth: float = 0.0  # for each period since the switch
    by_duration: bool = False
    transition: bool = False  # the first treated period is left out
    paired: bool = False  # a sequence gets the same errors under any list, so that lists compare closely
    levels: bool = False  # the covariates explain half of the clusters' variance
    trends: bool = False  # and the same sum of them sets the clusters' slopes


SCENARIOS = {
    "A trend": Scenario(),
    "An ICC of 0.1 that decays by 0.7 in each period": Scenario(icc=0.1, decay=0.7),
    "Clusters' sizes with a CV of 0.8": Scenario(size_cv=0.8),
    "Effects with an SD of 0.3 between clusters": Scenario(effect_sd=0.3),
    "Those sizes and effects together": Scenario(size_cv=0.8, effect_sd=0.3),
    "The first treated period left out": Scenario(transition=True),
    "An effect that grows by 0.15 in each period, by duration": Scenario(growth=0.15, by_duration=True),
    "The same, as a single effect": Scenario(growth=0.15),
}


@cache
def designed(clusters: int, method: str) -> Plan:
    experiment = Experiment(normal_covariates(clusters, 3), steps=STEPS[clusters])
    return experiment.design(seed=1, list_size=1000, method=method)._plan


def samples(
    clusters: int, scenario: Scenario, trials: int, method: str = "genetic", adjusted: bool = False
) -> Iterator[tuple[PeriodSample, float]]:
    """Each simulated trial, and its effect averaged over its people and the periods since the switch."""
    rng, steps, x = np.random.default_rng(clusters), STEPS[clusters], normal_covariates(clusters, 3)
    plan = designed(clusters, method)
    x = x.to_numpy()[np.argsort(plan.trial.table_order)]
    time, cells = np.arange(steps + 1), np.arange(clusters * (steps + 1))
    group, period = np.divmod(cells, steps + 1)
    since, study = (time - np.arange(steps)[:, None]).clip(0), Study.of_plan(plan)
    durations = study.scheduled(since).allocations
    analysed = study.scheduled(1 * (since > scenario.transition)).allocations
    correlation, score = scenario.decay ** np.abs(time - time[:, None]), x.sum(axis=1) / x.sum(axis=1).std()
    nuisance = np.hstack([np.eye(steps + 1)[period], x[group, : 3 * adjusted]])
    for _ in range(trials):
        position = int(rng.choice(len(durations), p=durations.probabilities))
        duration, shape = durations.one(position).astype(int), max(scenario.size_cv, 1e-3) ** -2
        sizes = np.ceil(rng.gamma(shape, 20 / shape, clusters) - 0.5).clip(1)
        order = np.argsort(np.argsort(plan.allocations.one(position))) if scenario.paired else slice(None)
        shared = rng.multivariate_normal(0 * time, correlation, clusters)[order].ravel()
        shared = (shared + score[group]) / 2**0.5 if scenario.levels else shared
        effects = EFFECT + scenario.effect_sd * rng.normal(size=clusters)
        y = np.sqrt(period) + scenario.icc**0.5 * shared + 0.08 * scenario.trends * score[group] * period
        y += rng.normal(size=(clusters, len(time)))[order].ravel() * np.sqrt(
            (1 - scenario.icc) / sizes[group]
        )
        y += (duration > 0) * (effects[group] + scenario.growth * (duration - 1))
        root = np.sqrt(sizes[group, None])
        columns = (root[:, 0], group, cells, root * nuisance, root * np.column_stack([y, duration > 0]))
        rows = Rows(*(each[(duration != 1) | (not scenario.transition)] for each in columns))
        listed = durations if scenario.by_duration else analysed
        truth = np.average(effects, weights=sizes) + scenario.growth * (steps - 1) / 2
        yield PeriodSample(rows, listed, position, None, Hypothesis(0.0)), float(truth)


def rejects(sample: PeriodSample, effect: float) -> bool:
    statistics = sample.paths(-effect, ONE).statistic()[:, 0]
    return Distribution.of(statistics, sample.listed.probabilities, sample.position, BOTH).p_value <= 0.05


def misses(clusters: int, scenario: Scenario) -> str:
    missed = []
    for sample, truth in samples(clusters, scenario, TRIALS):
        width = sample.listed.n_arms - 1
        average = np.full((1, width), 1 / width)
        [effect] = large_sample_effects(sample, sample.fit(average))
        low, high = effect.large_sample_interval
        if scenario.by_duration:  # among several effects, as in an analysis
            least, most = randomized(sample, np.vstack([average] * 2), [effect] * 2)[0].interval
            missed.append([not least <= truth <= most, not low <= truth <= high])
        else:
            missed.append([rejects(sample, truth), not low <= truth <= high])
    return " / ".join(f"{100 * each:.1f}" for each in np.mean(missed, axis=0))


def coverage() -> None:
    rows = ([name, *(misses(clusters, each) for clusters in STEPS)] for name, each in SCENARIOS.items())
    print_table(["Scenario", *(f"{clusters} clusters" for clusters in STEPS)], rows)


def precision(scenario: Scenario, method: str, adjusted: bool) -> str:
    """The estimate's SD is over the whole list, for the outcomes of the first hundred trials."""
    variances, rejected = [], []
    for sample, truth in samples(24, replace(scenario, paired=True), TRIALS, method, adjusted):
        if len(variances) < 100:
            variances.append(sample.listed.probabilities @ sample.paths(-truth, ONE).estimate()[:, 0] ** 2)
        rejected.append(rejects(sample, 0.0))
    return f"{np.mean(variances) ** 0.5:.3f}, {np.mean(rejected):.0%}"


def balance() -> None:
    scenarios = {"nothing": Scenario(), "the clusters' levels": Scenario(levels=True)}
    scenarios["their levels and trends"] = Scenario(levels=True, trends=True)
    ways = [(method, adjusted) for adjusted in (False, True) for method in ("complete", "genetic")]
    heading = [f"{method}, {'adjusted' if adjusted else 'unadjusted'}" for method, adjusted in ways]
    rows = ([name, *(precision(each, *way) for way in ways)] for name, each in scenarios.items())
    print_table(["The covariates predict", *heading], rows)


def speed() -> None:
    """Of 100,000 people in 30 clusters and 8 periods, over about 10,000 allocations. The median of three."""
    rng, size = np.random.default_rng(0), 100_000
    clinics = normal_covariates(30, 3).assign(clinic=range(30))
    allocation = Experiment(clinics, id="clinic", steps=7).design(seed=1).draw(seed=1)
    people = pd.DataFrame({"clinic": rng.integers(0, 30, size), "period": rng.integers(1, 9, size)})
    people["age"], people["cured"] = rng.integers(18, 90, size), rng.integers(0, 2, size)
    people["y"] = rng.normal(size=30)[people["clinic"]] / 4 + people["period"] / 10 + rng.normal(size=size)
    cases: dict[str, dict[str, Any]] = {
        "the default": {},
        "a yes or no": {"outcome": "cured"},
        "with a covariate of each person": {"covariates": ["x0", "x1", "x2", "age"]},
        "fixed effects": {"estimator": "fixed-effects"},
        "by duration": {"by_duration": True},
    }

    def seconds(options: dict[str, Any]) -> float:
        asked: dict[str, Any] = {"outcome": "y", "cluster": "clinic", "time": "period"} | options
        return timed(lambda: str(allocation.analyze(people, **asked)), repeats=3)[1]

    print_table(["Analysis", "Seconds"], ([name, seconds(each)] for name, each in cases.items()))


if __name__ == "__main__":
    warnings.simplefilter("ignore", RerandomWarning)
    for part in (coverage, balance, speed):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
