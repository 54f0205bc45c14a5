"""Every estimand, and the choice among them."""

from dataclasses import replace

from rerandom.errors import InputError, arg, check_choice
from rerandom.inference.estimands.compliers import COMPLIER_EFFECT, COMPLIER_RISK_DIFFERENCE
from rerandom.inference.estimands.estimand import Estimand, OutcomeColumn
from rerandom.inference.estimands.hazard_ratio import HAZARD_RATIO, STRATIFIED_HAZARD_RATIO
from rerandom.inference.estimands.means import MEAN_DIFFERENCE, RATIO_OF_MEANS
from rerandom.inference.estimands.odds_ratio import ODDS_RATIO
from rerandom.inference.estimands.ordered import ORDERED_CATEGORIES, PROBABILITY
from rerandom.inference.estimands.ranks import SHIFT
from rerandom.inference.estimands.rates import RATE_DIFFERENCE, RATE_RATIO
from rerandom.inference.estimands.restricted_mean import RESTRICTED_MEAN
from rerandom.inference.estimands.risks import RISK_DIFFERENCE, RISK_RATIO

# The particular come before the general.
ESTIMANDS = [
    HAZARD_RATIO,
    STRATIFIED_HAZARD_RATIO,
    RESTRICTED_MEAN,
    RATE_DIFFERENCE,
    RATE_RATIO,
    ORDERED_CATEGORIES,
    PROBABILITY,
    COMPLIER_RISK_DIFFERENCE,
    COMPLIER_EFFECT,
    SHIFT,
    RISK_DIFFERENCE,
    RISK_RATIO,
    ODDS_RATIO,
    MEAN_DIFFERENCE,
    RATIO_OF_MEANS,
]


def column_options(supplementary: bool = False) -> list[str]:
    """The options that name an outcome's auxiliary columns, for its main or its supplementary estimands."""
    chosen = (each for each in ESTIMANDS if each.supplementary == supplementary)
    return list(dict.fromkeys(name for each in chosen for name in each.columns))


def estimand_for(column: OutcomeColumn) -> Estimand:
    scale = column.options.scale
    check_choice("scale", scale, tuple(dict.fromkeys(name for each in ESTIMANDS for name in each.scales)))
    on_scale = [each for each in ESTIMANDS if scale in each.scales]
    for each in on_scale:
        if set(column.auxiliary) <= set(each.columns) and each.applies(column):
            _check_settings(each, column)
            settings = {name: getattr(column.options, name) for name in each.settings}
            return replace(each, description=each.description.format(**settings)) if settings else each
    if not any(each.applies(column) for each in on_scale):
        raise InputError(f"{arg('scale', scale)} is for {on_scale[0].needs}, which {column.name!r} is not.")
    given = " and ".join(arg(option) for option in column.auxiliary)
    raise InputError(
        f"{column.name!r} cannot be analysed with {given} on the scale {scale!r}. Choose another scale, or "
        f"leave out {arg(list(column.auxiliary)[-1])}."
    )


def _check_settings(chosen: Estimand, column: OutcomeColumn) -> None:
    for other in ESTIMANDS:
        for name in set(other.settings) - set(chosen.settings):
            if getattr(column.options, name) is not None:
                raise InputError(
                    f"{arg(name)} is for {arg('scale', other.scales[0])}. Give that too, or leave it out."
                )
