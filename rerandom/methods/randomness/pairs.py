"""Pairs of units that a design ties together, or keeps apart, more than the trial's structure must.

A pair is *forced* if complete randomization within the strata never parts it, or never joins it, either.
The only two members of a category may be *parted*, like a stratum of two: balance asks for just that.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rerandom.engines.kernels.bit_sums import column_sums
from rerandom.errors import listing
from rerandom.methods.reference import reference_list
from rerandom.model.allocation_list import AllocationList
from rerandom.model.encoding import level_columns
from rerandom.model.stratifying import stratifying_variables
from rerandom.model.trial import Covariate, Trial

MOST_UNITS = 2_000  # whose pairs are all visited
SAMPLED_UNITS = 1_000
MOST_LISTED = 1_000
_REFERENCE_DRAWS = 1_000  # a pair that is not forced is sure to show both ways in these
_ROUNDING = 1e-10
_BLOCK_CELLS = 2**24


@dataclass(frozen=True, eq=False)
class Pairs:
    always: int  # among all pairs
    never: int  # among all pairs, or with over two arms among the visited
    outside: int | None  # of the visited, together outside 25–75%; None but for equal halves
    visited: int  # units
    least: float  # chance of being together, among the visited pairs that are not forced
    most: float
    worst: np.ndarray  # some of the counted pairs × (unit, unit)
    worst_chances: np.ndarray
    parted: tuple[str, ...]  # the rare categories whose members are kept apart, each with their names

    @property
    def passed(self) -> bool:
        return not (self.always or self.never or self.outside)


class Excuses:
    """What may tie a pair without fault. Each is worked out only if it is needed."""

    def __init__(self, trial: Trial) -> None:
        self._trial = trial

    @cached_property
    def reference(self) -> AllocationList:
        return reference_list(self._trial, _REFERENCE_DRAWS * len(self._trial.arms))

    @cached_property
    def rare_categories(self) -> list[tuple[str, np.ndarray]]:
        """Those of two units, or of so few that no arm's share of them is over one: the label, and units."""
        trial = self._trial
        most = max(2, sum(trial.ratio) // max(trial.ratio))
        found = []
        for covariate in (*trial.covariates, *stratifying_variables(trial)):
            for label, rows in _categories(covariate):
                units = np.flatnonzero(np.bincount(trial.unit_of_row[rows]))
                if 2 <= len(units) <= most:
                    found.append((label, units))
        return found


def _categories(covariate: Covariate) -> Iterator[tuple[str, np.ndarray]]:
    """A number that takes only two values is a category too, and so is a gap."""
    values, missing = covariate.values, np.isnan(covariate.values)
    if covariate.kind == "categorical":
        yield from ((label, indicator > 0) for label, indicator in level_columns(covariate))
    elif not missing.all():
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        if not ((low < values) & (values < high)).any():
            yield from ((f"{covariate.name} = {end:g}", values == end) for end in sorted({low, high}))
    yield f"{covariate.name} (missing)", missing


def check_pairs(trial: Trial, listed: AllocationList, excuses: Excuses) -> Pairs:
    n_units, halves = trial.n_units, trial.ratio == (1, 1) and trial.probability is None
    units = np.arange(n_units)
    if n_units > MOST_UNITS:
        units = np.sort(np.random.default_rng(0).choice(n_units, SAMPLED_UNITS, replace=False))
    together = chances_together(listed, units)
    free = np.triu(np.ones(together.shape, dtype=bool), 1)
    parted, named = _parted(trial, listed, excuses, 0.25 - _ROUNDING if halves else _ROUNDING)
    free[tuple(np.searchsorted(units, parted[np.isin(parted, units).all(axis=1)]).T)] = False
    certain = free & _certain(together)
    if len(involved := np.flatnonzero(certain.any(axis=0) | certain.any(axis=1))):
        among = np.ix_(involved, involved)
        free[among] &= ~(certain[among] & _certain(chances_together(excuses.reference, units[involved])))
        certain &= free

    flagged = free & _outside(together, 0.25 - _ROUNDING) if halves else certain
    always = int((certain & (together > 0.5)).sum())
    never = int(certain.sum()) - always
    pairs, chances = units[np.argwhere(flagged)], np.round(together[flagged], 10) + 0.0
    if len(units) < n_units:
        always, apart, twins, twin_chances = _twins(listed, excuses, parted)
        never = apart if listed.n_arms == 2 else never
        pairs, first = np.unique(np.vstack([twins, pairs]), axis=0, return_index=True)
        chances = np.concatenate([twin_chances, chances])[first]
    worst = np.argsort(-np.abs(chances - 0.5), kind="stable")[:MOST_LISTED]
    together = together[free]
    least, most = np.clip([together.min(), together.max()], 0, 1) if len(together) else (np.nan,) * 2
    outside = int(flagged.sum()) if halves else None
    return Pairs(
        always, never, outside, len(units), float(least), float(most), pairs[worst], chances[worst], named
    )


def _parted(
    trial: Trial, listed: AllocationList, excuses: Excuses, least: float
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The pairs within a rare category that are together less often than `least`, and who they are."""
    pairs, named = [np.empty((0, 2), dtype=np.int64)], []
    for label, units in excuses.rare_categories:
        apart = np.triu(chances_together(listed, units) < least, 1)
        if apart.any():
            pairs.append(units[np.argwhere(apart)])
            named.append(f"{label} ({listing(trial.unit_labels[units])})")
    return np.unique(np.concatenate(pairs), axis=0), tuple(named)


def chances_together(listed: AllocationList, units: np.ndarray) -> np.ndarray:
    """For each two of `units`, the chance that they share an arm. No rotation changes that."""
    weights = listed.stored().probabilities
    even = np.ptp(weights) == 0  # then the sums are counts, which single precision holds exactly
    roots = np.ones((len(weights), 1), np.float32) if even else np.sqrt(weights)[:, None]
    sums = np.zeros((len(units), len(units)), roots.dtype)
    shifts = (7 - units % 8).astype(np.uint8)
    step = _BLOCK_CELLS // max(len(units), 64)
    for start in range(0, len(roots), step):
        span = slice(start, start + step)
        planes = np.take(listed.packed[span], units // 8, axis=2) >> shifts & 1
        codes = (planes << np.arange(planes.shape[1], dtype=np.uint8)[:, None]).sum(axis=1, dtype=np.uint8)
        for arm in range(listed.n_arms) if listed.n_arms > 2 else [None]:
            scaled = (2 * codes.view(np.int8) - 1 if arm is None else codes == arm) * roots[span]
            sums += scaled.T @ scaled
    together = sums * (weights[0] if even else np.float64(1))
    if listed.n_arms == 2:
        together += 1
        together /= 2
    return together


def _certain(together: np.ndarray) -> np.ndarray:
    return _outside(together, _ROUNDING)


def _outside(together: np.ndarray, least: float) -> np.ndarray:
    return (together < least) | (together > 1 - least)


def _twins(
    listed: AllocationList, excuses: Excuses, parted: np.ndarray
) -> tuple[int, int, np.ndarray, np.ndarray]:
    """How many pairs are always together and, with two arms, never; and some of them, with that chance."""
    keys, sides = _histories(listed)
    order = np.argsort(keys, kind="stable")
    pairs = np.column_stack([order[:-1], order[1:]])[np.diff(keys[order]) == 0]
    if not len(pairs):
        return 0, 0, pairs, np.empty(0)
    forced_keys, forced_sides = _histories(excuses.reference)
    always, never = np.subtract(_count(keys, sides), _count(forced_keys ^ keys, forced_sides)).tolist()
    one, other = parted.T
    never -= int(((keys[one] == keys[other]) & (forced_keys[one] != forced_keys[other])).sum())
    excused = np.isin(pairs @ [listed.n_units, 1], parted @ [listed.n_units, 1])
    pairs = pairs[(forced_keys[pairs[:, 0]] != forced_keys[pairs[:, 1]]) & ~excused][:MOST_LISTED]
    return always, never, pairs, (sides[pairs[:, 0]] == sides[pairs[:, 1]]).astype(float)


def _histories(listed: AllocationList) -> tuple[np.ndarray, np.ndarray]:
    """A 64-bit hash of each unit's arms down the list. With two arms, opposites differ only in the side."""
    rng, n_stored = np.random.default_rng(0), len(listed.packed)
    keys, total = np.zeros(listed.n_units, dtype=np.uint64), np.zeros(1, dtype=np.uint64)
    for plane in range(listed.packed.shape[1]):
        bits = np.ascontiguousarray(listed.packed[:, plane])
        for _ in range(2):
            weights = rng.integers(2**53 // n_stored, size=n_stored).astype(float)  # so the sums are exact
            spread = rng.integers(2**64, size=1, dtype=np.uint64) | np.uint64(1)
            keys += column_sums(bits, weights)[: listed.n_units].astype(np.uint64) * spread
            total += np.uint64(weights.sum()) * spread
    if listed.n_arms > 2:
        return keys, np.zeros(len(keys), dtype=bool)
    return np.minimum(keys, total - keys), keys > total - keys


def _count(keys: np.ndarray, sides: np.ndarray) -> tuple[int, int]:
    """Pairs with one key: on the same side, and on opposite sides."""
    _, groups, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    on_one_side = np.bincount(groups[sides], minlength=len(sizes))
    opposite = int(on_one_side @ (sizes - on_one_side))
    return int(sizes @ (sizes - 1)) // 2 - opposite, opposite
