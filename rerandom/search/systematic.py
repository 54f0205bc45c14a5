"""Designs of minimum support: the systematic design, and the splitting procedure. Σπ must be whole.

Probabilities are counted in whole ticks, so that their sums are exact and the sample size cannot slip.
"""

import numpy as np

_ONE = 2**62  # ticks in a probability of 1; it divides 2**64, so overflow leaves fractional parts intact
_ROUNDING = 1e-12 * _ONE  # fractional parts closer than this differ by rounding alone


def systematic_sample(pi: np.ndarray, start: float) -> np.ndarray:
    """The units k with V(k − 1) < start + j ≤ V(k) for a whole j, where V is the cumulative π."""
    return _select(_ticks(pi), np.array([int(start * _ONE)]))[0]


def systematic_support(pi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every systematic sample of the units in this order, and its probability."""
    ticks = _ticks(pi)
    cuts = np.unique(np.append(np.cumsum(ticks) % _ONE, _ONE))
    widths = np.diff(cuts)
    midpoints, real = cuts[1:] - widths // 2, widths > _ROUNDING
    return _select(ticks, midpoints[real]), widths[real] / widths[real].sum()


def shuffled_support(
    pi: np.ndarray, strata: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The systematic design of a random order. Each stratum gets the floor or ceiling of its Σπ."""
    order = _random_order(strata, rng)
    samples, probabilities = systematic_support(pi[order])
    return np.ascontiguousarray(samples[:, np.argsort(order)]), probabilities


def shuffled_samples(pi: np.ndarray, strata: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Independent systematic samples, each of its own random order."""
    ticks = _ticks(pi)
    samples = np.empty((count, len(pi)), dtype=np.uint8)
    for sample, start in zip(samples, rng.integers(_ONE, size=(count, 1)), strict=True):
        order = _random_order(strata, rng)
        sample[order] = _select(ticks[order], start)[0]
    return samples


def splitting_support(pi: np.ndarray, first: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The minimum-support procedure of Deville and Tillé (1998), optionally opening with a given sample.

    Each step gives a sample (the n units with most probability left) all the probability that it can take,
    which settles at least one more unit for good.
    """
    left, mass, n = _ticks(pi), _ONE, round(pi.sum())
    samples, weights = [], []
    while mass > 0:
        chosen = np.zeros(len(pi), dtype=bool)
        chosen[np.argsort(-left, kind="stable")[:n] if first is None else first == 1] = True
        weight = min(left[chosen].min(initial=mass), mass - left[~chosen].max(initial=0))
        if weight > _ROUNDING or first is not None:
            samples.append(chosen)
            weights.append(weight)
        left, mass, first = left - weight * chosen, mass - weight, None
    return np.array(samples, dtype=np.uint8), np.array(weights) / sum(weights)


def _ticks(pi: np.ndarray) -> np.ndarray:
    """π in ticks. What rounding adds to the sum comes off the unit with most room for it."""
    ticks = (pi * _ONE).astype(np.int64)
    surplus = (int(ticks.sum()) + _ONE // 2) % _ONE - _ONE // 2
    ticks[np.abs(pi - 0.5).argmin()] -= surplus
    return ticks


def _select(ticks: np.ndarray, starts: np.ndarray) -> np.ndarray:
    samples, cumulative = np.empty((len(starts), len(ticks)), dtype=np.uint8), np.cumsum(ticks)
    for row, start in enumerate(starts):
        samples[row] = ((cumulative - start) & (_ONE - 1)) < ticks
    return samples


def _random_order(strata: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    order = rng.permutation(len(strata))
    if not strata.any():
        return order
    places = rng.permutation(int(strata.max()) + 1)
    return order[np.argsort(places[strata[order]], kind="stable")]
