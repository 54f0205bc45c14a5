"""Extend every allocation in the list, each against its own past.

The result depends on the arrivals, the list so far and the coins, and on nothing else. So whichever
allocation is the real trial, it is still a draw from the list, and a test over the list is exact.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rerandom.engines.sequential import mahalanobis, minimization, permuted_blocks
from rerandom.engines.sequential.arrivals import Arrivals
from rerandom.engines.sequential.coins import Coins
from rerandom.engines.sequential.rule import Extension, Rule
from rerandom.engines.sequential.totals import Totals
from rerandom.errors import InputError, arg, suggestion
from rerandom.model.arms import ratio_text

DEFAULT_RULE = mahalanobis.RULE
RULES = {rule.name: rule for rule in (DEFAULT_RULE, minimization.RULE, permuted_blocks.RULE)}
# Up to this many units the totals are made afresh each time, so that an odd first value fixes no scale.
SETTLING = 32
_MOST_RATIO_SUM = 100


def rule_named(name: object) -> Rule:
    if not isinstance(name, str) or name not in RULES:
        raise InputError(f"There is no method {name!r} for enrolment. {suggestion(name, RULES)}")
    return RULES[name]


def checked_options(
    rule: Rule, ratio: tuple[int, ...], clustered: bool, options: Mapping[str, Any]
) -> dict[str, Any]:
    """Refuse at the start whatever the rule cannot serve. None stands for an option that was not given."""
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        if name not in rule.options:
            raise InputError(f"{arg(name)} is not an option of method {rule.name!r}. Leave it out.")
    if sum(ratio) > _MOST_RATIO_SUM:
        raise InputError(
            f"For units that arrive over time, the arms' ratio may sum to {_MOST_RATIO_SUM} at most, but it "
            f"is {ratio_text(ratio)}. Give a ratio of smaller whole numbers."
        )
    if clustered and not rule.takes_clusters:
        raise InputError(
            f"Method {rule.name!r} needs one value of each covariate for each cluster. Give one row for each "
            f"cluster and leave out {arg('cluster')}, or use method {DEFAULT_RULE.name!r}."
        )
    return rule.checked(ratio, **given)


def grow(
    rule: Rule,
    totals: Totals,
    arrivals: Arrivals,
    known: np.ndarray,
    coins: Coins,
    together: bool = True,
    advance: Callable[[int], None] = lambda units: None,
) -> tuple[Totals, Extension]:
    """The totals after one wave, and its codes. Unless `together`, its units are taken one by one.

    `arrivals` has every unit that the totals lack. Empty totals lack the earlier units too: those come
    first, and `known` has their codes.
    """
    n_known, afresh = len(known), not totals.n_units
    codes = np.vstack([known, np.empty((len(arrivals) - n_known, totals.setup.n_stored), np.uint8)])
    predictability = np.full(len(arrivals), np.nan)

    def totals_of(n_units: int) -> Totals:
        made = Totals(totals.setup)
        if n_units:
            rule.note(made, arrivals.between(0, n_units), codes[:n_units])
        return made

    step = len(arrivals) - n_known if together and len(arrivals) - n_known >= rule.smallest_wave else 1
    for first in range(n_known, len(arrivals), step):
        if afresh and first <= max(n_known, SETTLING):
            totals = totals_of(first)
        units = slice(first, first + step)
        codes[units], predictability[units] = rule.extend(totals, arrivals.between(first, units.stop), coins)
        advance(step)
    if afresh and 0 < n_known < SETTLING < step + n_known - 1:
        totals = totals_of(len(arrivals))  # a wave must not inherit its scales from a few before it
    return totals, Extension(codes[n_known:], predictability[n_known:])
