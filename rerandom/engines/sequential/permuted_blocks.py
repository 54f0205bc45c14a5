"""Permuted blocks within each stratum, of one size or of random sizes."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rerandom.engines.sequential.arrivals import Arrivals
from rerandom.engines.sequential.coins import Coins
from rerandom.engines.sequential.rule import Extension, Rule
from rerandom.engines.sequential.totals import Group, Totals, group
from rerandom.errors import InputError, arg, whole_number

_LARGEST_BLOCK = 200


def block_options(ratio: tuple[int, ...], block_size: int | Iterable[int] | None = None) -> dict[str, Any]:
    """One size is kept as a number, and several as a tuple."""
    given: Any = 2 * sum(ratio) if block_size is None else block_size
    several = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    sizes = sorted(whole_number(each, "block_size", 2) for each in several or [given])
    for size in sizes:
        if size % sum(ratio) or size > _LARGEST_BLOCK:
            raise InputError(
                f"{arg('block_size')} must be a multiple of {sum(ratio)}, the sum of the arms' ratio, and "
                f"{_LARGEST_BLOCK} at most, not {size}."
            )
        if sizes.count(size) > 1:
            raise InputError(f"{arg('block_size')} has {size} twice. Give each size once.")
    return {"block_size": sizes[0] if len(sizes) == 1 else tuple(sizes)}


def note(totals: Totals, arrivals: Arrivals, codes: np.ndarray) -> None:
    """Units that a design assigned are in no block."""
    numbered = enumerate(arrivals.strata, totals.n_units - totals.setup.n_drawn)
    totals.add_counts([[group("blocks", *values)] if unit >= 0 else [] for unit, values in numbered], codes)


def extend(totals: Totals, arrivals: Arrivals, coins: Coins) -> Extension:
    """A block permutes the ratio's slots. The allocations of an orbit read it with the slots rotated."""
    setup, stratum = totals.setup, group("blocks", *arrivals.strata[0])
    size, counts = setup.options["block_size"], totals.count(stratum)
    place = int(counts[0].sum())
    if isinstance(size, int):
        number, within = divmod(place, size)
        blocks = coins.words(f"block {number} of {stratum}", setup.n_orbits, size)
        slots, end = blocks.argsort(axis=1, kind="stable")[:, within], float((number + 1) * size)
    else:
        slots, end = _in_random_blocks(totals, coins, stratum, place)
    codes = setup.slots[(slots[:, None] + np.arange(setup.per_orbit)) % len(setup.slots)].ravel()
    left = end * setup.shares - counts
    extension = Extension.of_one(setup, codes, left.argmax(axis=1))
    note(totals, arrivals, extension.codes)
    return extension


def _in_random_blocks(totals: Totals, coins: Coins, stratum: Group, place: int) -> tuple[np.ndarray, float]:
    """Each orbit's slot for this place in the stratum, and where the blocks end on average.

    Every orbit has blocks of its own. Their bounds follow from the coins alone, so those that are kept among
    the counts may be missing or behind: they are only a place from which to go on.
    """
    setup, name = totals.setup, group("bounds", stratum)
    sizes, bounds = np.array(setup.options["block_size"]), totals.count(name).copy()
    starts, ends = bounds[:: setup.per_orbit, 0], bounds[:: setup.per_orbit, 1]
    while (first := int(ends.min())) <= place:
        chosen = (coins.uniform(f"size at {first} of {stratum}", setup.n_orbits) * len(sizes)).astype(int)
        done = ends == first
        starts[done], ends[done] = first, first + sizes[chosen[done]]
    totals.counts[name] = bounds
    places = np.arange(starts.min(), ends.max())
    keys = np.array([coins.words(f"place {each} of {stratum}", setup.n_orbits) for each in places])
    inside = (starts <= places[:, None]) & (places[:, None] < ends)
    return (inside & (keys < keys[place - places[0]])).sum(axis=0), int(ends.sum()) / len(ends)


RULE = Rule("permuted-blocks", block_options, note, extend)
