"""Factors at two levels: a list for the clusters and one for the rows within them, paired into one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rerandom.engines.balance.measure import smallest_p_value
from rerandom.model.allocation_list import AllocationList, first_rotation, pack
from rerandom.model.factors import arms_by_level, levels_of
from rerandom.model.plan import Plan
from rerandom.model.trial import Trial

LEVELS = ("Between clusters", "Within clusters")


def paired(
    trial: Trial, lists: Sequence[AllocationList], rng: np.random.Generator
) -> tuple[AllocationList, list[np.ndarray]]:
    """The trial's list, and for each level the position in its own list of each allocation's part.

    The shorter list is repeated, and the partners are random, which the tests that hold a level rely on.
    Each pair comes with every rotation of both parts, so that every row has its exact chance of each arm.
    """
    assert trial.split_clusters is not None
    stored, table = [each.stored() for each in lists], arms_by_level(trial.factors)
    count = max(map(len, stored))
    points = (np.arange(count) + 0.5) / count
    picks = [rng.permutation(np.searchsorted(np.cumsum(each.probabilities), points)) for each in stored]
    turned = np.array([np.roll(table, (-one, -other), (0, 1)) for one, other in np.ndindex(table.shape)])
    packed = []
    for part in np.array_split(np.arange(count), min(count, 1 + count * trial.n_rows // 2**20)):
        whole, within = (each.take(own[part]) for each, own in zip(stored, picks, strict=True))
        arms = turned[:, whole[:, trial.split_clusters.codes], within].swapaxes(0, 1)
        packed.append(pack(arms.reshape(-1, trial.n_rows), table.size))
    listed = AllocationList.equally_likely(np.concatenate(packed), trial.n_rows, table.size)
    return listed, [
        np.repeat(own * each.rotations, table.size) for each, own in zip(lists, picks, strict=True)
    ]


def level_plans(plan: Plan) -> list[Plan]:
    """What `paired` joined, as far as the checks of randomness need it."""
    table, found = arms_by_level(plan.trial.factors), []
    firsts = replace(plan.allocations, packed=plan.allocations.packed[:: table.size])
    firsts = AllocationList.equally_likely(firsts.packed, firsts.n_units, firsts.n_arms)
    parts = np.array(np.unravel_index(np.argsort(table, axis=None), table.shape), dtype=np.uint8)
    for trial, part, n_arms in zip(levels_of(plan.trial), parts, table.shape, strict=True):
        rows = np.unique(trial.unit_of_row, return_index=True)[1]
        packed = [pack(first_rotation(part[arms[:, rows]], n_arms), n_arms) for _, arms in firsts.blocks()]
        distinct, counts = np.unique(np.concatenate(packed), axis=0, return_counts=True)
        chances = np.repeat(counts / counts.sum() / n_arms, n_arms)
        listed = AllocationList(distinct, chances, trial.n_units, n_arms, n_arms)
        found.append(
            replace(plan, trial=trial, allocations=listed, smallest_p_value=smallest_p_value(listed))
        )
    return found
