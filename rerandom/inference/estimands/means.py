"""The average effect on a number, as a difference of means or, if it cannot be negative, as a ratio."""

from rerandom.inference.effect import Observations
from rerandom.inference.estimands.estimand import Estimand, OutcomeColumn
from rerandom.inference.means import mean_effect

MEAN_DIFFERENCE = Estimand(
    name="mean difference",
    description="the average effect of assignment on the mean",
    effect=mean_effect,
    scales=("difference", "mean"),
    average=True,
    difference_in_means=True,
    over_periods=True,
    with_dropout=True,
    exact_interval="an effect that is the same for everyone",
)


def _read(column: OutcomeColumn) -> Observations:
    column.refuse(column.name, column.values < 0, "cannot be negative for a ratio", "Analyse the difference.")
    return Observations(column.values)


RATIO_OF_MEANS = Estimand(
    name="ratio of means",
    description="the effect of assignment, as a ratio of means",
    effect=mean_effect,
    scales=("ratio",),
    read=_read,
    ratio=True,
    average=True,
    over_periods=True,
    exact_interval="a ratio that is the same for everyone",
)
