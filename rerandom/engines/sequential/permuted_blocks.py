"""Permuted blocks within each stratum."""

import numpy as np

from rerandom.engines.sequential.arrivals import Arrivals
from rerandom.engines.sequential.coins import Coins
from rerandom.engines.sequential.rule import Extension, Rule
from rerandom.engines.sequential.totals import Totals, group
from rerandom.errors import InputError, arg, whole_number

_LARGEST_BLOCK = 200


def block_options(ratio: tuple[int, ...], block_size: int | None = None) -> dict[str, float]:
    size = 2 * sum(ratio) if block_size is None else whole_number(block_size, "block_size", 2)
    if size % sum(ratio) or size > _LARGEST_BLOCK:
        raise InputError(
            f"{arg('block_size')} must be a multiple of {sum(ratio)}, the sum of the arms' ratio, and "
            f"{_LARGEST_BLOCK} at most, not {size}."
        )
    return {"block_size": size}


def note(totals: Totals, arrivals: Arrivals, codes: np.ndarray) -> None:
    """Units that a design assigned are in no block."""
    numbered = enumerate(arrivals.strata, totals.n_units - totals.setup.n_drawn)
    totals.add_counts([[group("blocks", *values)] if unit >= 0 else [] for unit, values in numbered], codes)


def extend(totals: Totals, arrivals: Arrivals, coins: Coins) -> Extension:
    """A block permutes the ratio's slots. The allocations of an orbit read it with the slots rotated."""
    setup, stratum = totals.setup, group("blocks", *arrivals.strata[0])
    size, counts = int(setup.options["block_size"]), totals.count(stratum)
    number, place = divmod(int(counts[0].sum()), size)
    blocks = coins.words(f"block {number} of {stratum}", setup.n_orbits, size).argsort(axis=1, kind="stable")
    codes = setup.slots[(blocks[:, place, None] + np.arange(setup.per_orbit)) % len(setup.slots)].ravel()
    left = (number + 1) * size * setup.shares - counts
    extension = Extension.of_one(setup, codes, left.argmax(axis=1))
    note(totals, arrivals, extension.codes)
    return extension


RULE = Rule("permuted-blocks", block_options, note, extend)
