"""Where a numeric covariate's values lie, as far as they have arrived."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from rerandom.model.far_out import far_out

_KEPT = 100  # recent values, against which a newcomer's is judged
_IMPLAUSIBLE = 10  # spreads from the median


@dataclass(frozen=True)
class Scale:
    origin: float = 0.0  # subtracted from every value, to keep the sums' precision
    tertiles: Sequence[float] = ()  # fixed, like the origin, by the first values that are seen together
    count: int = 0
    mean: float = 0.0
    recent: Sequence[float] = ()

    def with_values(self, values: np.ndarray) -> tuple["Scale", np.ndarray]:
        """The scale once these have arrived, and the values as they are balanced.

        Chance unbalances n values by √n spreads, so to offset a value beyond that would do more harm. It
        counts as the furthest of the others.
        """
        if not (seen := [each for each in values.tolist() if not math.isnan(each)]):
            return self, values
        count, both = self.count + len(seen), [*self.recent, *seen]
        least = max(_IMPLAUSIBLE, math.sqrt(count))
        if not _is_compact(both, least) and (far := far_out(np.array(both), least)) is not None:
            values = np.clip(values, far.median - far.edge, far.median + far.edge)
            seen = values[~np.isnan(values)].tolist()
        scale = self if self.count else Scale(math.fsum(seen) / len(seen), _tertiles(seen))
        mean = scale.mean + math.fsum([each - scale.mean for each in seen]) / count
        return Scale(scale.origin, scale.tertiles, count, mean, both[-_KEPT:]), values


def _is_compact(values: list[float], least: float) -> bool:
    """A quick proof that `far_out` would find nothing.

    Half the values lie beyond the nearer quartile, so the nearest four fifths have a spread of at least
    √(3/8) times its distance.
    """
    ranked, n = sorted(values), len(values)
    median = (ranked[n // 2] + ranked[(n - 1) // 2]) / 2
    quartile = min(median - ranked[n // 4], ranked[-1 - n // 4] - median)
    return max(median - ranked[0], ranked[-1] - median) <= 0.6 * quartile * least


def _tertiles(values: list[float]) -> list[float]:
    """Cuts between distinct values, so that a yes or no is never left in one category."""
    counts = Counter(sorted(values))
    if len(distinct := list(counts)) == 1:
        return [distinct[0], math.nextafter(distinct[0], math.inf)]
    below = np.array([*accumulate(counts.values())][:-1]) / len(values)
    gaps = sorted({int(abs(below - share).argmin()) for share in (1 / 3, 2 / 3)})
    return [(distinct[gap] + distinct[gap + 1]) / 2 for gap in gaps]
