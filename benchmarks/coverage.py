"""How often the 95% interval lies wholly below the true effect, and wholly above it, in simulated trials.

Each should be 2.5% at most. There are three tables; name some to print only those:
`python -m benchmarks.coverage [estimands] [sizes] [risks]`. Nothing here depends on timing.

- estimands: every estimand in the registry, with the outcomes of `cases.py`, in awkward trials.
- sizes: the mean difference in trials of 20 to 200 units, with the interval's width.
- risks: a yes or no, summed over the binomial tables rather than simulated.
"""

import itertools
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import scipy.special
import scipy.stats

from benchmarks.cases import CASES, People, registered
from benchmarks.common import normal_covariates, print_table
from rerandom import Experiment, RerandomWarning
from rerandom.analysis.reading.outcomes import read_outcomes
from rerandom.inference.effect import Effect, Hypothesis, Observations
from rerandom.inference.estimands.estimand import Estimand
from rerandom.inference.few_events import risk_effect
from rerandom.inference.means import mean_effect
from rerandom.inference.options import Options
from rerandom.inference.sample import Sample
from rerandom.inference.simulation import default_adjustment, simulated_p_values
from rerandom.inference.study import Study, pair
from rerandom.model.plan import Plan
from rerandom.tables import read_table

REPLICATIONS, SLOW_REPLICATIONS = 300, 100  # for a cell of the first table; ranks take ten times as long
TESTS, WIDTHS, DESIGNS = 1000, 8, 2  # for a cell of the second: the replications for each of the designs


@dataclass(frozen=True)
class Shape:
    """Of a trial."""

    ratio: tuple[int, ...] = (1, 1)
    clusters: bool = False  # each unit is a cluster of 1 to 7 rows
    pairs: bool = False


@cache
def build(shape: Shape, n: int, p: int, size: int, seed: int) -> tuple[Plan, np.ndarray]:
    """A default design on p normal covariates, and those."""
    unit = np.repeat(
        np.arange(n), np.random.default_rng([n, seed]).integers(1, 8, n) if shape.clusters else 1
    )
    table = normal_covariates(len(unit), p, seed)
    experiment = Experiment(
        table.assign(id=[f"{row:05d}" for row in range(len(unit))], unit=unit, pair=unit // 2),
        id="id",
        covariates=list(table),
        strata="pair" if shape.pairs else None,
        cluster="unit" if shape.clusters else None,
        arms=dict(zip("ABC", shape.ratio, strict=False)),
    )
    return experiment.design(seed=seed, list_size=size)._plan, table.to_numpy()


def drawn(plan: Plan, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Positions, and replications × rows of arms."""
    positions = rng.choice(len(plan.allocations), count, p=plan.allocations.probabilities)
    return positions, plan.allocations.take(positions)[:, plan.trial.unit_of_row]


def misses(effect: Effect, truth: float) -> tuple[bool, bool]:
    slack = 1e-9 * abs(truth)
    return effect.interval[1] < truth - slack, effect.interval[0] > truth + slack


def tails(missed: np.ndarray) -> str:
    """From replications × 2. In bold if a tail is over 2.5% by more than twice its Monte Carlo error."""
    below, above = missed.mean(axis=0)
    text = f"{100 * below:.1f} / {100 * above:.1f}"
    return f"**{text}**" if max(below, above) > 0.025 + 2 * np.sqrt(0.025 * 0.975 / len(missed)) else text


# The first table.

TRIALS = {  # the shape, the units, and the trouble
    "equal arms": (Shape(), 80, ""),
    "3:1": (Shape((3, 1)), 120, ""),
    "third arm": (Shape((1, 1, 1)), 120, ""),
    "clusters": (Shape(clusters=True), 30, ""),
    "rare events": (Shape(), 200, "rare events"),
    "unequal censoring": (Shape((1, 1, 1)), 120, "unequal censoring"),
    "outliers": (Shape(), 80, "outliers"),
}


def estimand_cell(label: str, estimand: Estimand, shape: Shape, n: int, trouble: str) -> str:
    """A dagger marks a shortfall in which most of the misses came with a warning."""
    case, (plan, x) = CASES[label], build(shape, n, 2, 120, 0)
    if trouble and trouble not in case.troubles:
        return ""
    options, rng = (
        Options(outcome="y", **case.options),
        np.random.default_rng([n, *f"{label} {trouble}".encode()]),
    )
    count, unit = SLOW_REPLICATIONS if options.statistic == "rank" else REPLICATIONS, plan.trial.unit_of_row
    positions, arms = drawn(plan, count, rng)
    # The covariates explain half. Their part is made exactly normal, as a hazard ratio's truth presumes.
    signal = scipy.special.ndtri((scipy.stats.rankdata(x.sum(axis=1)) - 0.5) / len(x))
    own, shared = rng.normal(size=(2, count, len(x)))
    columns, truths = case.observe(
        People(rng, signal / np.sqrt(2) + (own + shared[:, unit]) / 2, trouble), arms
    )
    table = read_table(pd.DataFrame({name: values.ravel() for name, values in columns.items()}))
    outcome = next(
        each
        for each in read_outcomes(table, np.arange(arms.size), options)
        if each.estimand.name == estimand.name
    )
    rows, asked = np.arange(arms.size).reshape(arms.shape), (outcome.hypothesis, options)
    everyone, contrast = np.ones(len(x), dtype=bool), pair(len(shape.ratio), 1)
    seen = outcome.observations.take(rows[0])
    sample = Sample.of(Study.of_plan(plan), 0, seen, plan.trial.covariates, everyone, contrast, *asked)
    found = []
    for position, own_rows, truth in zip(positions.tolist(), rows, truths, strict=True):
        if np.isfinite(truth):
            effect = outcome.estimand.effect(
                replace(sample, position=position, observations=outcome.observations.take(own_rows))
            )
            found.append([*misses(effect, truth), any("too narrow" in note for note in effect.notes)])
    missed, warned = np.array(found)[:, :2], np.array(found)[:, 2]
    cell = tails(missed)
    return cell + " †" * bool("*" in cell and warned[missed.any(axis=1)].mean() > 0.5)


def estimands() -> None:
    rows = ([each[0], *(estimand_cell(*each, *trial) for trial in TRIALS.values())] for each in registered())
    print_table(["estimand", *TRIALS], rows)


# The second table.


@dataclass(frozen=True)
class Noise:
    """Replications × rows, of variance 0.2."""

    rng: np.random.Generator
    unit: np.ndarray

    def normal(self) -> np.ndarray:
        return self.rng.normal(0, np.sqrt(0.2), (TESTS, len(self.unit)))

    def skewed(self) -> np.ndarray:
        """Lognormal, with a skewness of 6."""
        values = self.rng.lognormal(size=(TESTS, len(self.unit)))
        return (values - np.exp(0.5)) * np.sqrt(0.2 / (np.e * (np.e - 1)))

    def shared(self) -> np.ndarray:
        """The same throughout a cluster."""
        return self.normal()[:, self.unit]


Parts = tuple[np.ndarray, np.ndarray | float]  # what the covariates leave of the control outcome; the effects


def uneven(noise: Noise, x: np.ndarray) -> Parts:
    return noise.normal(), 0.5 + 0.5 * x[:, 0] + noise.normal()


def skewed_effects(noise: Noise, x: np.ndarray) -> Parts:
    return noise.skewed(), 0.5 + 3 * noise.skewed()


def clustered(noise: Noise, x: np.ndarray) -> Parts:
    """Half the noise is the cluster's, and larger clusters gain more."""
    gains = 0.3 * np.log(np.bincount(noise.unit))[noise.unit] + noise.shared()
    return (noise.normal() + noise.shared()) / np.sqrt(2), gains


def by_totals(noise: Noise, x: np.ndarray) -> Parts:
    """Treatment takes away a part that follows the cluster's total of a covariate."""
    totals = np.bincount(noise.unit, x[:, 0])[noise.unit] / 2
    return noise.normal() + totals, 0.5 - totals


@dataclass(frozen=True)
class Scenario:
    name: str
    parts: Callable[[Noise, np.ndarray], Parts]
    shape: Shape = Shape()
    attrition: bool = False  # about a fifth, more where the first covariate is high, whatever the arm


SCENARIOS = (
    Scenario("constant effect", lambda noise, x: (noise.normal(), 0.5)),
    Scenario("skewed outcome", lambda noise, x: (noise.skewed(), 0.5)),
    Scenario("skewed outcome, 2:1", lambda noise, x: (noise.skewed(), 0.5), Shape((2, 1))),
    Scenario("uneven effects", uneven),
    Scenario("uneven effects, 20% attrition", uneven, attrition=True),
    Scenario("uneven effects, pairs", uneven, Shape(pairs=True)),
    Scenario("uneven effects, a third arm far off", uneven, Shape((1, 1, 1))),
    Scenario("clusters", clustered, Shape(clusters=True)),
    Scenario("paired clusters", clustered, Shape(clusters=True, pairs=True)),
    Scenario("clusters at 4:1, effects that follow their totals", by_totals, Shape((4, 1), clusters=True)),
    Scenario("skewed effects", skewed_effects),
    Scenario("skewed effects, 2:1", skewed_effects, Shape((2, 1))),
)


def replicate(scenario: Scenario, n: int, seed: int) -> tuple[np.ndarray, list[float], list[bool]]:
    """For one design: each tail's rejections of the truth, the ratios of widths, and the warnings."""
    (plan, x), rng = build(scenario.shape, n, 5, 360, seed), np.random.default_rng([n, seed, 1])
    study = Study.of_plan(plan)
    observed = rng.random(len(x)) >= scenario.attrition * np.where(x[:, 0] > 0, 0.3, 0.1)
    rest, effects = scenario.parts(Noise(rng, study.unit_of_row), x)
    control = x.sum(axis=1) * np.sqrt(0.8 / 5) + rest
    truths = np.broadcast_to(effects, rest.shape)[:, observed].mean(axis=1)
    positions, arms = drawn(plan, TESTS, rng)
    outcomes = np.choose(arms, [control, control + effects, control + 5])
    adjustment, tested = default_adjustment(plan, observed, "lin"), outcomes - truths[:, None] * (arms == 1)
    rejected = [
        simulated_p_values(adjustment, positions, tested, None, side)[:, 0] <= 0.025
        for side in ("less", "greater")
    ]

    def sample(trial: int, within: Study, position: int, estimator: str) -> Sample:
        seen, contrast = Observations(np.where(observed, outcomes[trial], np.nan)), pair(within.n_arms, 1)
        asked = (contrast, Hypothesis(0.0), Options(estimator=estimator))
        return Sample.of(within, position, seen, plan.trial.covariates, observed, *asked)

    widths, warned = [], []
    for trial, position in enumerate(positions[:WIDTHS].tolist()):
        alone = Study.of_allocation(
            plan.allocations.one(position), study.unit_of_row, study.strata, study.chances
        )
        default = sample(trial, study, position, "lin")
        effect = mean_effect(default)
        widths.append(
            np.ptp(effect.interval) / np.ptp(mean_effect(sample(trial, alone, 0, "hajek")).interval)
        )
        warned.append(default.sharp_only or any("too narrow" in note for note in effect.notes))
    return np.column_stack(rejected), widths, warned


def sizes() -> None:
    def cell(scenario: Scenario, n: int) -> str:
        parts = zip(*(replicate(scenario, n, seed) for seed in range(DESIGNS)), strict=True)
        missed, widths, warned = (np.concatenate(each) for each in parts)
        text = tails(missed)
        return f"{text}{' †' * bool('*' in text and warned.mean() > 0.5)}, {np.median(widths):.2f}"

    counts = (20, 50, 200)
    rows = ([each.name, *(cell(each, n) for n in counts)] for each in SCENARIOS)
    print_table(["scenario", *(f"N = {n}" for n in counts)], rows)


# The third table.

RISKS = (0.005, 0.02, 0.05, 0.1, 0.2, 0.5)


def risk_cell(counts: tuple[int, int], ratio: bool) -> str:
    """The greatest tail and the least coverage, over equal and neighbouring `RISKS`."""
    arms = np.repeat([0, 1], counts)
    place, hypothesis = np.concatenate([np.arange(each) for each in counts]), Hypothesis(float(ratio), ratio)
    study = Study.of_allocation(arms, np.arange(len(arms)), np.zeros_like(arms), None)
    sample = Sample.of(study, 0, Observations(arms * 1.0), (), arms >= 0, pair(2, 1), hypothesis, Options())

    @cache
    def effect(*events: int) -> Effect:
        return risk_effect(replace(sample, observations=Observations((place < np.array(events)[arms]) * 1.0)))

    def errors(risks: tuple[float, float]) -> np.ndarray:
        truth = risks[1] / risks[0] if ratio else risks[1] - risks[0]
        chances = np.outer(
            *(scipy.stats.binom.pmf(np.arange(n + 1), n, p) for n, p in zip(counts, risks, strict=True))
        )
        likely = np.sort(chances, axis=None)[np.searchsorted(np.cumsum(np.sort(chances, axis=None)), 2e-4)]
        tables = np.argwhere(chances >= likely).tolist()  # all but 0.02% of the probability
        return np.array([chances[*each] * np.array(misses(effect(*each), truth)) for each in tables]).sum(
            axis=0
        )

    near = [
        each for each in itertools.product(RISKS, RISKS) if abs(np.ptp([RISKS.index(p) for p in each])) < 2
    ]
    found = 100 * np.array([errors(risks) for risks in near])
    return f"{found.max():.1f}, {100 - found.sum(axis=1).max():.1f}"


def risks() -> None:
    def rows() -> Iterator[list[str]]:
        for counts in [(10, 10), (33, 17), (50, 50), (133, 67), (250, 250)]:
            yield [f"{counts[0]} and {counts[1]}", risk_cell(counts, False), risk_cell(counts, True)]

    print_table(["arms", "risk difference", "risk ratio"], rows())


def main() -> None:
    warnings.simplefilter("ignore", RerandomWarning)
    for table in (estimands, sizes, risks):
        if table.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            table()


if __name__ == "__main__":
    main()
