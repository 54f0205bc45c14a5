"""The randomization distribution of a statistic that the user supplies."""

import numbers

import numpy as np

from rerandom.errors import InputError, arg
from rerandom.inference.effect import Distribution
from rerandom.inference.means import without_effect
from rerandom.inference.options import OwnStatistic
from rerandom.inference.randomization.p_values import every_p_value, tails_of
from rerandom.inference.sample import Sample
from rerandom.runtime.progress import progress


def own_distribution(statistic: OwnStatistic, sample: Sample, table_order: np.ndarray) -> Distribution:
    """Two-sided p-values double the smaller tail, since the statistic need not be centred on 0."""
    study, rows = sample.adjustment.study, sample.adjustment.rows
    order = np.argsort(np.argsort(table_order)[rows])  # the function may use the user's own columns
    listed, outcomes, units = study.allocations, without_effect(sample)[order], study.unit_of_row[rows[order]]
    values = np.zeros(len(listed))  # and 0 it stays where an arm is empty
    with progress("Testing", len(listed)) as advance:
        for span, allocations in listed.blocks():
            for number, allocation in enumerate(allocations, span.start):
                sides = sample.contrast[allocation[units]]
                compared = sides != 0
                treated = sides[compared] > 0
                if treated.any() and not treated.all():
                    values[number] = _checked(statistic(outcomes[compared], treated), number)
                advance(1)
    sizes = np.abs(values[np.isfinite(values)])
    scaled = values / ((np.quantile(sizes, 0.9) or sizes.max() or 1.0) if len(sizes) else 1.0)
    tails = tails_of(sample.hypothesis.alternative, symmetric=False)
    found = every_p_value(scaled, listed.probabilities, tails)
    return Distribution(values, listed.probabilities, sample.position, found)


def _checked(value: object, number: int) -> float:
    if not isinstance(value, numbers.Real | np.bool_) or np.isnan(float(value)):
        raise InputError(
            f"{arg('statistic')} returned {value!r} for allocation {number} of the design. It must return "
            "one number, and never NaN, for every allocation."
        )
    return float(value)
