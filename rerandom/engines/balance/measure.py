"""Measures of whole batches of allocations: arms' totals, imbalance, and identity."""

import itertools

import numpy as np

from rerandom.model.allocation_list import AllocationList

_TILE_CELLS = 2**17  # keeps the indicator matrix in the cache
_TILE_UNITS = 4096


def arm_totals(codes: np.ndarray, columns: np.ndarray, n_arms: int) -> np.ndarray:
    """(..., units) arm positions → (..., arms, columns) totals of each column in each arm."""
    flat = codes.reshape(-1, codes.shape[-1])
    totals, everyone = np.empty((len(flat), n_arms, columns.shape[1])), np.zeros(columns.shape[1])
    step = _TILE_CELLS // min(len(columns), _TILE_UNITS)
    for first in range(0, len(columns), _TILE_UNITS):
        units = slice(first, first + _TILE_UNITS)
        everyone += np.ones(len(columns[units])) @ columns[units]
        for start, arm in itertools.product(range(0, len(flat), step), range(1, n_arms)):
            members, own = flat[start : start + step, units] == arm, totals[start : start + step, arm]
            if first:
                own += members.astype(float) @ columns[units]
            else:
                np.matmul(members.astype(float), columns[units], out=own)
    for arm in range(1, n_arms):
        np.subtract(everyone if arm == 1 else totals[:, 0], totals[:, arm], out=totals[:, 0])
    return totals.reshape(*codes.shape[:-1], *totals.shape[1:])


def arm_sizes(codes: np.ndarray, n_arms: int) -> np.ndarray:
    """(..., units) arm positions → (..., arms) numbers of units."""
    sizes = np.empty((*codes.shape[:-1], n_arms), dtype=np.int64)
    for arm in range(1, n_arms):
        sizes[..., arm] = (codes == arm).sum(axis=-1, dtype=np.int32)
    sizes[..., 0] = codes.shape[-1] - sizes[..., 1:].sum(axis=-1)
    return sizes


def distances(totals: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The Mahalanobis distance between two arms' means, averaged over all pairs of arms.

    The totals are of centred orthonormal columns. Complete randomization averages their number.
    """
    means = totals / sizes[..., None]
    pairs = list(itertools.combinations(range(sizes.shape[-1]), 2))
    summed = np.zeros(sizes.shape[:-1])
    for one, other in pairs:
        gap = means[..., one, :] - means[..., other, :]
        summed += np.einsum("...j,...j->...", gap, gap) / (1 / sizes[..., one] + 1 / sizes[..., other])
    return summed * (sizes.sum(axis=-1) - 1) / len(pairs)


def imbalances(codes: np.ndarray, basis: np.ndarray, n_arms: int, pi: np.ndarray | None = None) -> np.ndarray:
    """Each allocation's distance. `pi` holds the second arm's chances, where they differ between units."""
    if pi is None:
        flat, step = codes.reshape(-1, len(basis)), max(256, _TILE_CELLS // len(basis))
        tiles = np.split(flat, range(step, len(flat), step))
        found = [distances(arm_totals(each, basis, n_arms), arm_sizes(each, n_arms)) for each in tiles]
        return np.concatenate(found).reshape(codes.shape[:-1])
    return (((codes - pi) @ basis) ** 2).sum(axis=-1) * (1 - 1 / len(basis))


def identities(codes: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each allocation. A collision can only make the search pass one over."""
    bytes_ = np.zeros((*codes.shape[:-1], -(-codes.shape[-1] // 8) * 8), dtype=np.uint8)
    bytes_[..., : codes.shape[-1]] = codes
    words = bytes_.view("<u8")
    words += np.arange(1, words.shape[-1] + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, multiplier in ((29, 0xBF58476D1CE4E5B9), (32, 0x94D049BB133111EB), (29, 0xD6E8FEB86659FD93)):
        words ^= words >> np.uint64(shift)
        words *= np.uint64(multiplier)
    return words.sum(axis=-1, dtype=np.uint64)


def smallest_p_value(listed: AllocationList) -> float:
    """The least chance of any one split of the units, whichever arm each group is given.

    A two-sided test of all arms cannot tell such relabellings apart, so its p-value is never smaller.
    With two unequal arms the test doubles the smaller tail, so the least is twice an allocation's chance.
    """
    splits, unequal = [], listed.n_arms == 2 and not np.allclose(listed.marginals(), 0.5)
    for _, codes in listed.stored().blocks():
        groups = [identities(codes == arm) for arm in range(listed.n_arms)]
        splits.append(groups[0][:, None] if unequal else np.sort(np.column_stack(groups), axis=1))
    _, split = np.unique(identities(np.concatenate(splits).view(np.uint8)), return_inverse=True)
    chances = np.bincount(split, weights=listed.stored().probabilities)
    return float(min(1.0, round(chances.min() * (1 + unequal), 15)))
