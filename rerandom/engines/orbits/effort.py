"""How much searching an effort buys. It is counted in work done, never in time."""

import math

from rerandom.engines.balance.quotas import Quotas
from rerandom.engines.kernels.lanes import WIDTH
from rerandom.engines.orbits.swaps import Work

GENERATIONS = 4  # at effort 1
_WINDOWS_PER_ALLOCATION = 8  # in each generation
_MUTATIONS_PER_ALLOCATION = 2
_TASK_OPERATIONS = 2**29  # some tens of milliseconds
_TASK_CELLS = 2**25


def generations(effort: float) -> int:
    return max(1, math.ceil(GENERATIONS * effort))


def usual_work(quotas: Quotas, effort: float) -> Work:
    """One search's budget. Its patience is about enough windows to see every swap once."""
    windows = _WINDOWS_PER_ALLOCATION * quotas.orbit_size * GENERATIONS * (effort / generations(effort))
    kinds = math.comb(quotas.n_arms, 2) * max(1, math.comb(quotas.n_members, 2))
    patience = kinds * math.ceil(quotas.n_units / quotas.n_arms / WIDTH) ** 2
    if kinds > 1 or len(quotas.sizes) > 1:  # windows then differ in kind, and are drawn at random
        patience = max(patience, 3)
    return Work(_MUTATIONS_PER_ALLOCATION * quotas.orbit_size, math.ceil(windows), patience)


def orbits_per_task(quotas: Quotas, n_features: int, work: Work) -> int:
    """Depends on the problem alone, never on the machine, because the seeds are drawn task by task."""
    cells = quotas.n_members * quotas.n_units
    windows = min(work.windows, 4 * work.patience)
    # A window scores WIDTH² pairs on each feature, and picking the best costs about 16 features more. Totals
    # are matrix products, some four times as quick. A search mostly ends within four times its patience.
    operations = (n_features + 16) * (windows * WIDTH**2 + cells // 4)
    return max(1, min(_TASK_OPERATIONS // operations, _TASK_CELLS // cells))
