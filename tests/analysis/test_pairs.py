"""Kinds of trial, kinds of outcome and options, crossed in pairs. Each gives the truth, or a clear refusal.

To add a kind of trial or an option, add one entry to `TRIALS` or `OPTIONS`. The kinds of outcome are those
of benchmarks/cases.py. A pair that must be refused has an entry in `REFUSED`. The trials meet the options
in every run, and the other pairs are marked slow.

Every arm is filled with copies of the same sixty simulated people. So an estimate has almost no sampling
error, and must be within a fraction of its standard error of the effect on those people. The effect varies
between them, and the two sites differ, so that a wrong weight or a wrong row shows.
"""

import itertools
import math
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

from benchmarks.cases import CASES, People, mean, registered
from rerandom import Enrolment, Experiment, InputError, estimate
from tests.simulated import normal_table

ESTIMAND_OF = dict(registered())
LATENT = np.random.default_rng(0).normal(np.repeat([-0.6, 0.6], 30), 0.8)  # thirty people for each site
# Each site's people again, as clusters of 5 and 10. The small clusters have those who gain most.
HOUSEHOLDS = [np.split(np.argsort(-site), [5, 10, 20]) for site in LATENT.reshape(2, 30)]


@dataclass(frozen=True)
class Trial:
    """The arguments of `Experiment`, of `design` and of `analyze`."""

    experiment: dict = field(default_factory=dict)
    design: dict = field(default_factory=lambda: {"effort": 0.1})
    analyze: dict = field(default_factory=dict)
    units: int = 360
    doses: tuple = (0, 1)  # of each arm
    enrolled: bool = False  # in waves, by `Enrolment`
    elsewhere: bool = False  # analysed by `estimate`
    table: Callable = lambda table, outcome: table  # changes the table of outcomes


@dataclass(frozen=True)
class Option:
    arguments: dict | Callable = field(default_factory=dict)  # or a function of the arms and of no effect
    table: Callable = lambda table: table  # changes the table of outcomes
    share: Callable = lambda table: table["share"]  # changes how much each row counts in the truth
    rows: int = 1  # how many rows of results each row becomes
    reverses: bool = False  # whether the first contrast is then the first arm against the second
    needs: str = ""  # the kind of trial in which it meets the outcomes and the other options

    def given(self, arms, none):
        return self.arguments(arms, none) if callable(self.arguments) else self.arguments


def two_rounds(table):
    rounds = [table.assign(visit=visit) for visit in (1, 2)]
    return pd.concat(rounds, ignore_index=True)


def with_baseline(table):
    """Its values are of the outcome's own kind, and depend on the person alone."""
    before = np.sort(table["y"].dropna())[table["person"] * table["y"].count() // 60]
    return pd.concat(
        [table.assign(visit=1), table.assign(visit=0, y=before), table.assign(visit=9, y=before)]
    )


def with_dropout(table):
    """The first visit all but gives the second, which is missing for some of those who did badly."""
    y = table["y"]
    first = y if (y.dropna() % 1 == 0).all() else y + 0.05 * np.cos(table["person"]) ** 2
    second = y.mask((table["person"] % 2 == 0) & (y < y.quantile(0.3)))
    return pd.concat([table.assign(visit=1, y=first), table.assign(visit=2, y=second)], ignore_index=True)


def after_a_period_untreated(table, outcome):
    before = observed(table.drop(columns=potential(outcome)[0].columns), outcome, 0)
    return pd.concat([before.assign(period=1), table.assign(period=2)], ignore_index=True)


BY_SITE, BY_CLUSTER = {"strata": "site"}, {"cluster": "unit"}
TRIALS = {
    "default": Trial(BY_SITE),
    "no strata": Trial({"covariates": ["x0", "site"]}),
    "pairs": Trial({"strata": "pair"}),
    "two to one": Trial(BY_SITE | {"arms": {"control": 1, "treatment": 2}}),
    "three arms": Trial(BY_SITE | {"arms": ["control", "low", "high"]}, doses=(0, 1, 2)),
    "factorial": Trial(BY_SITE | {"factors": ["diet", "inert"]}, units=480, doses=(0, 1, 0, 1)),
    "a probability for each unit": Trial({"covariates": ["x0", "site"], "probability": "chance"}),
    "clusters": Trial(BY_SITE, analyze=BY_CLUSTER, units=48),
    "schedule": Trial(
        BY_SITE | {"schedule": {"control": "control/control", "treatment": "control/treatment"}},
        analyze={"time": "period"},
        table=after_a_period_untreated,
    ),
    "rerandomization": Trial(BY_SITE, {"method": "rerandomization"}),
    "complete": Trial(BY_SITE, {"method": "complete"}),
    "enrolment": Trial(BY_SITE, enrolled=True),
    "elsewhere": Trial(BY_SITE, analyze=BY_SITE, elsewhere=True),
    "clusters elsewhere": Trial(BY_SITE, analyze=BY_SITE | BY_CLUSTER, units=48, elsewhere=True),
}
OPTIONS = {
    "no covariates": Option({"covariates": []}),
    "another covariate": Option({"covariates": ["x0", "height"]}),
    "ancova": Option({"estimator": "ancova"}),
    "difference-in-means": Option({"estimator": "difference-in-means"}),
    "hajek": Option({"estimator": "hajek"}),
    "horvitz-thompson": Option({"estimator": "horvitz-thompson"}),
    "subgroups": Option({"subgroups": "site"}, rows=3),
    "moderators": Option({"moderators": "height", "families": {"all": ["y"]}}),
    "rounds": Option({"time": "visit"}, two_rounds, rows=3),
    "baseline and chosen rows": Option({"time": "visit", "baseline": 0, "where": "visit!=9"}, with_baseline),
    "dropout": Option({"time": "visit", "dropout": "mar"}, with_dropout, rows=3),
    "weights": Option({"weights": "weight"}, share=lambda table: table["share"] * table["weight"]),
    "average of clusters": Option(
        {"average": "clusters"},
        share=lambda table: table["share"] / table.groupby("unit")["share"].transform("sum"),
        needs="clusters",
    ),
    "attrition": Option(table=lambda table: table.assign(y=table["y"].where(table["person"] % 5 > 0))),
    "reference": Option(lambda arms, none: {"reference": arms[1]}, reverses=True),
    "own contrast": Option(
        lambda arms, none: {"contrasts": {"own": {arms[0]: 1, arms[1]: -1}}}, reverses=True
    ),
    "one-sided": Option({"alternative": "less", "confidence": 0.975}),
    "margin": Option(lambda arms, none: {"null": none - 0.05}),
}
NOT_WITH_DROPOUT = [
    *("clusters", "clusters elsewhere", "a probability for each unit", "average of clusters"),
    *("hajek", "horvitz-thompson", "subgroups", "moderators", "weights"),
    *(name for name in ESTIMAND_OF if name != "mean difference"),
]
OVER_PERIODS = ["mean difference", "risk difference", "ratio of means", "risk ratio"]
REFUSED = {
    **{
        ("schedule", name): "cannot go with"
        for name in ["hajek", "horvitz-thompson", "moderators", *ESTIMAND_OF]
        if name not in OVER_PERIODS
    },
    **{("schedule", name): "in one period" for name in ("rounds", "baseline and chosen rows", "dropout")},
    **{
        (name, "moderators"): "does not support"
        for name, each in ESTIMAND_OF.items()
        if not (each.difference_in_means or each.supplementary)
    },
    **{
        pair: "does not support"
        for name in NOT_WITH_DROPOUT
        for pair in [(name, "dropout"), ("dropout", name)]
    },
    **{
        (name, "average of clusters"): "is for a cluster trial"
        for name, trial in TRIALS.items()
        if "cluster" not in trial.analyze
    },
}
WRONG = {}  # pairs that are known to be wrong, with the reason
# The copies do not cancel within these strata, so the estimate has its usual sampling error.
NOISY = {("pairs", "stratified hazard ratio")}


@cache
def assigned(name):
    """How to analyse the trial, its arms, and a row for each person with their `person` of the sixty."""
    trial = TRIALS[name]
    place = np.arange(trial.units)
    site = 2 * place // trial.units
    units = normal_table(trial.units, 1, site=site, pair=place // 2, chance=(1 + site) / 3)
    units = units.rename(columns={"id": "unit"})
    described = {"id": "unit", "covariates": ["x0"]} | trial.experiment
    if trial.enrolled:
        with tempfile.TemporaryDirectory() as folder:
            enrolment = Enrolment.start(
                Path(folder, "t"), **described, list_size=200, seed="a long enough secret"
            )
            for wave in range(3):
                enrolment.assign(units[wave::3], confirm=True)
            allocation = enrolment.allocation
    else:
        design = Experiment(units, **described).design(seed=1, list_size=200, **trial.design)
        allocation = design.draw(1)
    arms = list(allocation.design.arms)
    table = units.merge(allocation.to_frame()[["unit", "arm"]]).sample(frac=1, random_state=0)
    turn = table.groupby(["site", "arm"]).cumcount()
    members = [
        HOUSEHOLDS[site][each % 4] if "cluster" in trial.analyze else [each % 30]
        for site, each in zip(table["site"], turn, strict=True)
    ]
    table = table.assign(person=members).explode("person", ignore_index=True)
    person = table["person"].astype(int) + 30 * table["site"]
    table = table.assign(person=person, height=np.sin(person), weight=1 + 3 * (LATENT[person] > 0))
    if not trial.elsewhere:
        return allocation.analyze, arms, table
    named = {"treatment": "arm", "covariates": ["x0"]} | (
        {} if "cluster" in trial.analyze else {"id": "unit"}
    )
    return (lambda table, **options: estimate(table, **named | options)), arms, table


@cache
def potential(outcome):
    """The sixty people's outcomes under each dose."""
    people = People(np.random.default_rng(1), LATENT[None])
    return [
        pd.DataFrame({k: v[0] for k, v in CASES[outcome].columns(people, dose).items()}) for dose in range(3)
    ]


@cache
def truth(outcome, people, arms, stratified):
    """The effect on these of the sixty. For a time, it is what statsmodels finds with each in both arms."""
    sides = [potential(outcome)[arm].iloc[list(people)] for arm in arms]
    options = CASES[outcome].options
    if "hazard ratio" in outcome:
        both = pd.concat(sides)
        strata = np.array(both.index // 30) if stratified and outcome.startswith("stratified") else None
        cox = PHReg(both["y"], np.repeat([0, 1], len(people)), both["event"], strata=strata)
        return np.exp(cox.fit().params[0])
    if "horizon" in options:
        curves = [SurvfuncRight(side["y"], side["event"]) for side in sides]
        ends = [np.append(curve.surv_times, np.inf).clip(max=options["horizon"]) for curve in curves]
        areas = [-np.diff([1, *curve.surv_prob, 0]) @ end for curve, end in zip(curves, ends, strict=True)]
        return areas[1] - areas[0]
    first, second = ({name: side[name].to_numpy()[None] for name in side} for side in sides)
    if "received" in options:
        return (mean(second) - mean(first))[0] / (second["took"] - first["took"]).mean()
    return CASES[outcome].truth(first, second)[0]


def observed(table, outcome, doses):
    everyone = pd.concat(potential(outcome), ignore_index=True)
    return table.join(everyone.iloc[60 * doses + table["person"]].reset_index(drop=True))


def represented(table, options):
    """The people whom the rows stand for, each repeated in proportion to their weight."""
    table = table.dropna(subset="y").assign(share=1.0)
    for option in options:
        table = table.assign(share=option.share)
    shares = table.groupby("person")["share"].first()
    copies = np.rint(4 * shares / shares.min()).astype(int)
    return tuple(shares.index.repeat(copies // np.gcd.reduce(copies.to_numpy())))


def pairs():
    yield from itertools.product(TRIALS, OPTIONS)
    yield from itertools.product(TRIALS, ESTIMAND_OF)
    yield from itertools.product(ESTIMAND_OF, OPTIONS)
    for pair in itertools.combinations(OPTIONS, 2):
        one, other = (set(OPTIONS[name].given("AB", 0)) for name in pair)
        if not one & other and one | other != {"reference", "contrasts"}:  # not two answers to one question
            yield pair


def marked(pair):
    marks = [] if pair[0] in TRIALS and pair[1] in OPTIONS else [pytest.mark.slow]
    if pair in WRONG:
        marks.append(pytest.mark.xfail(reason=WRONG[pair], raises=AssertionError, strict=True))
    return pytest.param(pair, id=" + ".join(pair), marks=marks)


@pytest.mark.parametrize("pair", [marked(pair) for pair in pairs()])
def test_a_pair_gives_the_truth_or_a_refusal(pair):
    options = [OPTIONS[name] for name in pair if name in OPTIONS]
    kind = next(name for name in [*pair, *(each.needs for each in options), "default"] if name in TRIALS)
    outcome = next(name for name in [*pair, "mean difference"] if name in ESTIMAND_OF)
    trial, estimand = TRIALS[kind], ESTIMAND_OF[outcome]
    none = 0.5 if estimand.probability else float(estimand.ratio)

    analyze, arms, table = assigned(kind)
    table = observed(table, outcome, table["arm"].map(dict(zip(arms, trial.doses, strict=True))))
    table = trial.table(table, outcome)
    asked = {"outcome": "y", **trial.analyze, **CASES[outcome].options}
    for option in options:
        table, asked = option.table(table), asked | option.given(arms, none)
    if pair in REFUSED:
        with pytest.raises(InputError, match=REFUSED[pair]):
            analyze(table, **asked)
        return

    frame = analyze(table, **asked).to_frame()
    frame = frame[frame["measure"] == estimand.name]
    frame = frame[frame["contrast"] == frame["contrast"].iloc[0]]
    assert len(frame) == math.prod(option.rows for option in options)
    doses = (1, 0) if any(option.reverses for option in options) else (0, 1)
    tolerance = 2 if pair in NOISY else 0.15 if "cluster" in asked else 0.3  # in standard errors
    for row in frame.itertuples():
        site = getattr(row, "subgroup", "")[-1:]
        people = represented(table[table["site"] == int(site)] if site.isdigit() else table, options)
        true = truth(outcome, people, doses, "strata" in trial.experiment)
        assert row.estimate == pytest.approx(true, abs=tolerance * row.std_error)
        assert row.ci_low < true < row.ci_high
        null = asked.get("null", none)
        if row.p_value <= 1 - asked.get("confidence", 0.95):
            assert not row.ci_low < null < row.ci_high
        else:
            assert row.ci_low <= null <= row.ci_high


@pytest.mark.parametrize("outcome", ESTIMAND_OF)
def test_the_average_of_differing_rounds_is_the_effect_within_them(outcome):
    """The second round is on another level, with the same effect, and one arm has fewer rows in it."""
    analyze, arms, table = assigned("default")
    first, options = observed(table, outcome, table["arm"].eq(arms[1]) * 1), CASES[outcome].options
    later, treated = first.copy(), first["arm"] == arms[1]
    if outcome == "odds ratio":  # nine times the odds in each arm
        later = later.loc[later.index.repeat(1 + 8 * later["y"].astype(int))]
    elif outcome == "rate difference":
        later[["y", "years"]] *= 3
    elif later["y"].max() > 1 and "horizon" not in options:
        later["y"] = 4 * later["y"] if "ratio" in outcome else later["y"] + 10
    later = later.loc[later.index.repeat(np.where(treated[later.index], 1, 2))]
    both = pd.concat([first.assign(visit=1), later.assign(visit=2)], ignore_index=True)
    frame = analyze(both, outcome="y", time="visit", cluster="unit", estimator="hajek", **options).to_frame()
    row = frame[frame["measure"] == ESTIMAND_OF[outcome].name].iloc[0]
    true = truth(outcome, tuple(range(60)), (0, 1), True)
    assert row.estimate == pytest.approx(true, abs=0.05 * row.std_error)
