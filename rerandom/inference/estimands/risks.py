"""The difference and the ratio of the arms' risks, for a yes or no."""

from dataclasses import replace

from rerandom.inference.estimands.estimand import Estimand
from rerandom.inference.few_events import risk_effect

RISK_DIFFERENCE = Estimand(
    name="risk difference",
    description="the effect of assignment on the proportion with the outcome, as a risk difference",
    effect=risk_effect,
    scales=("difference",),
    applies=lambda column: column.binary,
    unitless=True,
    average=True,
    difference_in_means=True,
    sharp_margin=False,
    over_periods=True,
    outcome_kind="a yes/no outcome",
)

RISK_RATIO = replace(
    RISK_DIFFERENCE,
    name="risk ratio",
    description="the effect of assignment on the proportion with the outcome, as a risk ratio",
    scales=("ratio",),
    ratio=True,
    difference_in_means=False,
)
