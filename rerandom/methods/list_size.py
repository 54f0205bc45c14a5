"""How many allocations a design lists."""

import math
from collections import Counter
from collections.abc import Iterable

from rerandom.engines.balance.quotas import Quotas
from rerandom.errors import arg
from rerandom.model import capacity
from rerandom.model.trial import Trial

_USUAL = 10_000
_FEWEST_WHEN_LARGE = 2_000
_USUAL_CELLS = 200_000_000  # allocations × units
_SPLITS_FOR_SIGNIFICANCE = 21  # the fewest equally likely splits that allow p < 0.05


def usual_size(n_units: int) -> int:
    return min(_USUAL, max(_FEWEST_WHEN_LARGE, _USUAL_CELLS // n_units))


def selective_share(count: int, relabellings: int) -> int:
    """How many of `count` allocations to keep: the best tenth, but enough for a test to reject."""
    return min(count, max(_SPLITS_FOR_SIGNIFICANCE * max(2, relabellings), count // 10))


def selective_size(quotas: Quotas) -> int:
    """The default for a search."""
    share = selective_share(quotas.count, _relabellings(quotas.ratio.tolist()))
    return min(usual_size(quotas.n_units), share - share % quotas.rotations)


def least_passing_size(trial: Trial) -> int:
    """Enough for a test to reject, and for chance alone to tie no pair (Hoeffding's bound, for halves)."""
    for_a_test = _SPLITS_FOR_SIGNIFICANCE * max(2, _relabellings(trial.ratio))
    return min(_USUAL, max(for_a_test, 2 * math.ceil(8 * math.log(trial.n_units))))


def _relabellings(ratio: Iterable[int]) -> int:
    return math.prod(map(math.factorial, Counter(ratio).values()))


def check_size(size: int, n_units: int) -> None:
    remedy = f"Lower {arg('list_size')}."
    capacity.check_limit(size, capacity.MOST_ALLOCATIONS, "Allocations in the design", remedy)
    capacity.check_limit(size * n_units, capacity.MOST_DESIGN_CELLS, "Allocations × units", remedy)


def changed_size_notice(size: int, asked: int, why: str) -> str:
    return f"The number of allocations is {size:,}, not {asked:,}: {why}."


def rounded_up_notice(size: int, asked: int, multiple: int) -> str:
    return changed_size_notice(
        size, asked, f"to keep the chances of each arm exact, it must be a multiple of {multiple:,}"
    )
