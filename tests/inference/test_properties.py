"""What must hold for every estimand in the registry, on simulated trials of several shapes."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import rerandom
from benchmarks.cases import CASES, People, registered
from rerandom.allocation import Allocation
from rerandom.inference.estimands.registry import ESTIMANDS
from rerandom.model.plan import Draw
from tests.lists import make_plan, shuffles

pytestmark = pytest.mark.filterwarnings("ignore::rerandom.RerandomWarning")
ESTIMAND_OF = dict(registered())
every_estimand = pytest.mark.parametrize("case", ESTIMAND_OF)
NUMBERS = ["estimate", "std_error", "ci_low", "ci_high", "p_value", "asymptotic_ci_low", "asymptotic_p_value"]
SHAPES = {
    "two to one": ([0, 0, 1] * 10, 2, 1),  # a stratum's arms, the strata, and the rows in a unit
    "three arms in blocks": ([0, 1, 2], 20, 1),
    "clusters": ([0, 1] * 14, 1, 3),
}


@cache
def trial(name, shape):
    """A plan, and its table. One arm lacks a level of `group`, and skewed `x` predicts the outcome."""
    rng = np.random.default_rng([len(name), len(shape)])
    block, n_strata, size = SHAPES[shape]
    unit = np.repeat(np.arange(len(block) * n_strata), size)
    plan = make_plan(shuffles(48, *[block] * n_strata), strata=unit // len(block), clusters=unit)
    arms, signal = plan.allocations.one(0)[unit], rng.normal(size=len(unit))
    trouble = CASES[name].troubles[-1].replace("rare events", "")
    people = People(rng, (0.6 * signal + 0.8 * rng.normal(size=len(unit)))[None], trouble)
    columns = {column: values[0] for column, values in CASES[name].observe(people, arms[None])[0].items()}
    group = np.where((arms == 1) & (signal > 0.5), "a", rng.choice(["b", "c"], len(unit)))
    baseline = {"x": np.exp(signal), "group": group, "site": unit // len(block), "unit": unit}
    return plan, pd.DataFrame(
        {"id": plan.trial.ids, "given": np.array(list("ABC"))[arms], **baseline, **columns}
    )


def first(analysis, case):
    frame = analysis.to_frame()
    return frame[frame["measure"] == ESTIMAND_OF[case].name].iloc[0]


def analysed(case, plan, table, **options):
    asked = {"outcome": "y", "covariates": ["x", "group"], **CASES[case].options, **options}
    return first(Allocation(None, Draw(plan, 0, "1")).analyze(table, **asked), case)


@cache
def usual(case, shape):
    return analysed(case, *trial(case, shape))


def disguised(table):
    """The same trial in another order of rows and levels, with a covariate in other units."""
    groups = table["group"].map({"a": "z", "b": "y", "c": "x"})
    return table.assign(x=40 - 1e4 * table["x"], group=groups).sample(frac=1, random_state=0)


def assert_same(one, other, columns=NUMBERS):
    expected = pytest.approx(np.array(other[columns], float), rel=1e-5, abs=1e-7, nan_ok=True)
    assert np.array(one[columns], float) == expected


@pytest.mark.parametrize("shape", SHAPES)
@every_estimand
def test_no_result_depends_on_order_units_or_names(case, shape):
    plan, table = trial(case, shape)
    renamed = replace(plan, trial=replace(plan.trial, arms=tuple("ZYX"[: len(plan.trial.arms)])))
    found = analysed(case, renamed, disguised(table), covariates=["group", "x"])
    assert np.isfinite(found.estimate)
    assert_same(found, usual(case, shape))


@every_estimand
def test_nor_does_it_without_a_design(case):
    table = trial(case, "two to one")[1]
    options = {"outcome": "y", "treatment": "given", "strata": "site", **CASES[case].options}
    other = disguised(table).replace({"given": {"A": "second", "B": "first"}, "site": {0: 2}})
    assert_same(
        first(rerandom.estimate(other, covariates=["group", "x"], reference="second", **options), case),
        first(rerandom.estimate(table, covariates=["x", "group"], reference="A", **options), case),
    )


@pytest.mark.parametrize("shape", ["two to one", "three arms in blocks"])
@every_estimand
def test_swapping_two_arms_reverses_the_effect(case, shape):
    row, swapped = usual(case, shape), analysed(case, *trial(case, shape), reference="B")
    estimand = ESTIMAND_OF[case]
    values = np.array(swapped[["estimate", "ci_high", "ci_low"]], float)
    if "received" in estimand.columns:  # the effect of what was taken, whichever arm is called the reference
        values = values[[0, 2, 1]]
    else:
        with np.errstate(divide="ignore"):
            values = 1 / values if estimand.ratio else estimand.probability - values
    # With a third arm the interval's hypotheses differ, since that arm is taken to be like the reference.
    compared = 3 if shape == "two to one" else 1
    assert values[:compared] == pytest.approx([row.estimate, row.ci_low, row.ci_high][:compared], rel=1e-3)
    assert swapped.p_value == pytest.approx(row.p_value)


@every_estimand
def test_the_p_value_and_the_interval_agree(case):
    """At a confidence just short of 1 − p the interval excludes no effect, and just past it includes it."""
    row, estimand = usual(case, "two to one"), ESTIMAND_OF[case]
    none = 0.5 if estimand.probability else float(estimand.ratio)
    assert row.ci_low <= row.estimate <= row.ci_high
    for alpha in np.clip([0.9 * row.p_value, 1.1 * row.p_value], 0.001, 0.49):
        found = analysed(case, *trial(case, "two to one"), confidence=1 - alpha)
        if found.p_value > alpha:
            assert found.ci_low <= none <= found.ci_high
        else:
            assert not found.ci_low < none < found.ci_high or "gaps" in found.note


def test_every_estimand_has_a_case():
    assert {each.name for each in ESTIMANDS} == {each.name for each in ESTIMAND_OF.values()}
