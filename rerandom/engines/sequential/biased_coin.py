"""One newcomer's arm in every allocation, by a coin that favours the arm with the lowest score."""

import numbers

import numpy as np

from rerandom.engines.sequential.arithmetic import product, total
from rerandom.engines.sequential.arrivals import Setup
from rerandom.engines.sequential.coins import Coins
from rerandom.engines.sequential.rule import Extension
from rerandom.errors import InputError, arg


def coin_options(ratio: tuple[int, ...], max_chance: float = 0.9) -> dict[str, float]:
    if not isinstance(max_chance, numbers.Real) or not 0.5 <= float(max_chance) < 1:
        raise InputError(f"{arg('max_chance')} must be at least 0.5 and below 1, not {max_chance!r}.")
    return {"max_chance": float(max_chance)}


def toss(setup: Setup, scores: np.ndarray, coins: Coins, unit: int) -> Extension:
    """`scores` is stored allocations × arms. An allocation whose scores are all alike has a fair coin.

    With a chance of 2 × `max_chance` − 1 an orbit follows its scores, and otherwise ignores them. So with
    two equal arms the favoured one has a chance of `max_chance`.
    """
    scores, follows = scores.round(6), following(setup, coins, unit)
    heeded = scores * (follows if setup.per_orbit == 1 else np.repeat(follows, setup.per_orbit))[:, None]
    heeded += np.asfortranarray(1e-7 * coins.uniform(f"ties {unit}", *scores.shape))
    codes = _lowest(heeded) if setup.per_orbit == 1 else _shared_out(setup, heeded)
    return Extension.of_one(setup, codes, _lowest(scores - 1e-7 * setup.shares))


def following(setup: Setup, coins: Coins, unit: int) -> np.ndarray:
    """Whether each orbit heeds its past, for this unit or for the wave that it begins."""
    return coins.heads(f"unit {unit}", setup.n_orbits, 2 * setup.options["max_chance"] - 1)


def _lowest(scores: np.ndarray) -> np.ndarray:
    """Each row's `argmin`, which NumPy is slow to find in short rows."""
    arms, least = (scores[:, 1] < scores[:, 0]).view(np.uint8), scores[:, 0]
    for arm in range(2, scores.shape[1]):
        least = np.minimum(least, scores[:, arm - 1])
        arms = np.maximum(arms, (scores[:, arm] < least) * np.uint8(arm))
    return arms


def _shared_out(setup: Setup, scores: np.ndarray) -> np.ndarray:
    """Each arm goes to exactly its share of each orbit: to those that would lose most without it."""
    scores = scores.reshape(setup.n_orbits, setup.per_orbit, setup.n_arms)
    *arms, largest = order = np.argsort(setup.ratio, kind="stable").tolist()
    codes = np.full(scores.shape[:2], largest)
    for turn, arm in enumerate(arms):
        later = order[turn + 1 :]
        instead = product(setup.shares[later], scores.T[later]).T / total(setup.shares[later])
        loss = np.where(codes == largest, scores[:, :, arm] - instead, np.inf)
        np.put_along_axis(codes, np.argsort(loss, axis=1, kind="stable")[:, : setup.ratio[arm]], arm, axis=1)
    return codes.ravel()
