"""Which regression to run. The choice sees the design, the covariates and who has an outcome: no more.

That is what keeps the test exact, for under a sharp null none of these depends on the allocation drawn.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from rerandom.errors import InputError
from rerandom.inference.estimators import ESTIMATORS, Estimator
from rerandom.inference.regression.covariates import Components, components, sums
from rerandom.inference.regression.regressors import Regressors
from rerandom.inference.study import Study, pair

_FEW = 5  # clusters to an arm in a stratum


@dataclass(frozen=True, eq=False)
class Adjustment:
    study: Study
    contrast: np.ndarray
    fitted: np.ndarray  # the arms in the regression: those of the contrast, and perhaps others
    rows: np.ndarray  # the rows analysed; responses come in this order
    row_weights: np.ndarray  # of mean 1
    strata: np.ndarray  # each of those rows', after any merging
    estimator: Estimator  # after any step down
    columns: np.ndarray  # those rows' covariates, centred and uncorrelated; zeros if it does not adjust
    n_columns: int  # independent covariate columns on offer, whether or not there was room for them
    pooled_units: int  # in strata that were merged because an arm can be absent from them
    few_clusters: bool  # in the typical stratum, and of unequal sizes
    by_size: bool  # the clusters' sizes are among the columns
    by_balance: bool  # so are the squares, products and clusters' totals that the design balanced
    covers_balance: bool  # nothing in the study's `balance` is left out
    regressors: Regressors
    arrange: scipy.sparse.csr_array  # takes responses to the regressors' rows

    @property
    def adjusted(self) -> bool:
        return self.estimator.adjusts

    @property
    def grouped(self) -> bool:
        """Whether the variance is CR2 rather than HC2."""
        return int(self.regressors.group[-1]) + 1 < len(self.rows)

    @property
    def weighted(self) -> bool:
        return bool(np.ptp(self.regressors.weights) > 1e-9)

    @property
    def symmetric(self) -> bool:
        """Whether the two sides of the contrast could change places, so that its statistic is symmetric."""
        weights, chances = np.sort(self.contrast), self.study.chances[:, self.contrast != 0]
        return bool(np.allclose(weights, -weights[::-1]) and np.ptp(chances, axis=1).max() < 1e-9)

    def treatments(self, positions: int | np.ndarray) -> np.ndarray:
        return self.study.treatments(positions)[..., self.rows]


def choose_adjustment(
    study: Study,
    covariates: np.ndarray,
    observed: np.ndarray,
    name: str,
    contrast: np.ndarray | None = None,
    to_balance: bool = False,
    to_size: bool = True,
) -> Adjustment:
    """The regression for the rows marked `observed`: the estimator named, or the nearest that fits.

    The contrast is by default the second arm against the first. `to_balance` says that the covariates include
    the design's, so that the rest of what it balanced is worth adding. `to_size` allows the clusters' sizes,
    which are those at follow-up, to be added.
    """
    contrast = pair(study.n_arms, 1) if contrast is None else contrast
    asked = estimator = ESTIMATORS[name]
    if not asked.stratified:
        study = study.without_strata()
    rows, compared = np.flatnonzero(observed), np.flatnonzero(contrast)
    row_weights = np.ones(len(rows)) if study.row_weights is None else study.row_weights[rows]
    row_weights = row_weights / row_weights.mean()
    units, unit = np.unique(study.unit_of_row[rows], return_inverse=True)
    strata, fewest, pooled_units = _usable_strata(study, units, compared)
    shared = len(fewest) > 1 and bool(fewest.min() < 2)
    chances = study.chances[units]
    expected, every_arm = sums(strata, chances), np.flatnonzero(chances.any(axis=0))
    groups = study.groups[units]
    mixed = bool(np.bincount(groups).max() > 1)  # a group may hold several treatments
    if mixed and asked.totals:
        raise InputError(f"{asked.description} need one treatment in each cluster. Choose another estimator.")
    nested = not mixed or len(np.unique(groups * len(fewest) + strata)) == len(np.unique(groups))
    # Where a factor went to whole groups, it is they that strata and slopes can run short of.
    assigned, room = unit, expected
    if study.whole_arms:
        _, first, group_of = np.unique(groups * len(fewest) + strata, return_index=True, return_inverse=True)
        assigned, room = (
            group_of[unit],
            np.outer(np.bincount(strata[first]), chances.any(axis=0)) / study.whole_arms,
        )
    small = (shared and nested) & (fewest < 2) & (room[:, compared].min(axis=1) < 2 - 1e-9)

    # Comparing a few clusters within each stratum gives a large cluster less than its share. That matters
    # if effects vary with size, and Lin's interactions with size make up for it.
    sizes = np.bincount(unit, row_weights)
    few_clusters = bool(np.ptp(np.bincount(unit)) and np.ptp(sizes) > 1e-9 and len(fewest) > 1)
    few_clusters &= not mixed and len(units) < _FEW * len(fewest) * len(every_arm)
    by_size = to_size and few_clusters and study.designed and asked.own_slopes and covariates.shape[1] > 0

    # An arm outside the contrast must not move it, unless slopes common to all arms are what was asked for.
    fitted = every_arm if asked.adjusts and not (asked.own_slopes or shared) else compared
    found, by_balance, covers_balance = Components(np.empty((len(rows), 0)), np.empty(0)), False, False
    if asked.adjusts:
        room = room[:, fitted][:, : study.whole_arms or None]
        offered = np.column_stack([covariates[rows], sizes[unit]]) if by_size else covariates[rows]
        found = components(offered, strata[unit])
        estimator = _step_down(asked, found.columns, assigned, room, shared)
        covers_balance = to_balance and (estimator.adjusts or not len(found.lengths))
        if covers_balance and study.balance is not None and study.balance.derived.size:
            wider = components(np.hstack([offered, study.balance.derived[units[unit]]]), strata[unit])
            if len(wider.lengths) > len(found.lengths):
                # These add little precision, so they are taken only with room for twice as many columns.
                with_twice = _step_down(asked, np.tile(wider.columns, 2), assigned, room, shared)
                covers_balance = by_balance = with_twice is asked
                found, estimator = (wider, asked) if by_balance else (found, estimator)
    n_columns = len(found.lengths)
    if not estimator.adjusts:
        found = Components(np.zeros((len(rows), 1)), np.ones(1))
    interacted = estimator.own_slopes or not (shared or estimator.adjusts)
    apart = interacted and not (shared or mixed)
    if apart:  # one fit serves an allocation's rotations
        fitted = every_arm

    columns = found.columns - row_weights @ found.columns / len(rows)
    arrange, row_unit = _arrangement(
        columns, unit, strata * nested * len(study.groups) + groups, np.sqrt(row_weights)
    )
    stratum = strata[row_unit]
    starts = np.diff(np.where(small[stratum], -1 - stratum, groups[row_unit])) != 0
    group = np.concatenate([[0], np.cumsum(starts)])
    weights = (expected / np.bincount(strata)[:, None])[strata][:, fitted] / chances[:, fitted]
    slopes = np.tile(found.lengths**-2.0, len(fitted) if interacted and not apart else 1)
    regressors = Regressors(
        columns=np.ascontiguousarray(arrange @ columns),
        penalties=np.append(np.zeros(len(fitted) - 1), slopes) if shared else slopes,
        ones=arrange @ np.ones(len(rows)),
        unit=units[row_unit],
        stratum=stratum,
        group=group,
        weights=np.ascontiguousarray(weights[row_unit]),
        sizes=np.bincount(strata[unit], row_weights),
        small=small,
        largest_group=int(np.bincount(group).max()),
        shared=shared,
        interacted=interacted,
        apart=apart,
    )
    return Adjustment(
        study=study,
        contrast=contrast,
        fitted=fitted,
        rows=rows,
        row_weights=row_weights,
        strata=strata[unit],
        estimator=estimator,
        columns=columns,
        n_columns=n_columns,
        pooled_units=pooled_units,
        few_clusters=few_clusters,
        by_size=by_size,
        by_balance=by_balance,
        covers_balance=covers_balance,
        regressors=regressors,
        arrange=arrange,
    )


def _step_down(
    estimator: Estimator, columns: np.ndarray, unit: np.ndarray, expected: np.ndarray, shared: bool
) -> Estimator:
    """An arm's own slopes may take up half of its degrees of freedom, and common slopes two thirds of all.

    `expected` is the number of units in each stratum and each of the arms that are fitted.
    """
    n_rows, n_columns = columns.shape
    (n_strata, n_arms), units, sizes = expected.shape, expected.sum(axis=0), np.bincount(unit)
    intercepts = (n_strata + n_arms - 1) * units / units.sum() if shared else n_strata
    # Among clusters, a slope costs only the share of its column's variance that lies between them.
    between = float((sums(unit, columns) ** 2).sum(axis=1) @ (1 / sizes)) / n_rows
    budgets = [(units - intercepts, between), (units * sizes.mean() - intercepts, n_columns)]
    room_for_own = all(free.min() - cost + 1e-6 >= max(cost, 3) for free, cost in budgets)
    room_for_common = all(free.sum() - cost + 1e-6 >= max(cost / 2, 4) for free, cost in budgets)
    while estimator.fallback and not (
        n_columns and (room_for_own if estimator.own_slopes else room_for_common)
    ):
        estimator = estimator.fallback
    return estimator


def _usable_strata(study: Study, units: np.ndarray, arms: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Strata that hold these arms under every allocation, the fewest units one has in each, and a count.

    Strata that can lack an arm are merged, so that their units still take part; the count is of those units.
    """
    strata = np.unique(study.strata[units], return_inverse=True)[1]
    pooled = np.zeros(len(units), dtype=bool)
    while strata.max() > 0:
        fewest = _fewest(study, units, strata, arms)
        lacking = fewest == 0
        if not lacking.any():
            return strata, fewest, int(pooled.sum())
        pooled |= lacking[strata]
        if lacking.sum() == 1:
            lacking[np.argmin(np.where(lacking, np.inf, np.bincount(strata)))] = True
        strata = np.unique(np.where(lacking[strata], -1, strata), return_inverse=True)[1]
    return strata, np.array([len(units)]), int(pooled.sum())


def _fewest(study: Study, units: np.ndarray, strata: np.ndarray, arms: np.ndarray) -> np.ndarray:
    """In each stratum, the fewest of the `units` that any allocation gives to one of the `arms`."""
    fewest, listed = np.bincount(strata), study.allocations
    order, starts = units[np.argsort(strata)], np.cumsum(fewest) - fewest
    if study.whole_arms:  # it is groups that are counted
        keys = strata * len(study.groups) + study.groups[units]
        order, groups = units[np.argsort(keys)], np.unique(np.sort(keys), return_index=True)[1]
        starts = np.searchsorted(groups, starts)
    for _, allocations in listed.stored().blocks():
        ordered = allocations.take(order, axis=1)
        for arm in range(study.n_arms) if listed.rotations > 1 else arms.tolist():
            inside = ordered == arm
            inside = np.logical_or.reduceat(inside, groups, axis=1) if study.whole_arms else inside
            counts = np.add.reduceat(inside, starts, axis=1, dtype=np.int32)
            fewest = np.minimum(fewest, counts.min(axis=0))
    return fewest


def _arrangement(
    columns: np.ndarray, unit: np.ndarray, keys: np.ndarray, roots: np.ndarray
) -> tuple[scipy.sparse.csr_array, np.ndarray]:
    """A matrix to scale rows by `roots` and sort them by their units' `keys`, and each new row's unit.

    It also condenses each cluster to the span of its own regressors, which changes no estimate and no CR2
    variance, and makes the cost of a fit independent of the clusters' sizes.
    """
    sizes = np.bincount(unit)
    by_unit, starts = np.argsort(unit, kind="stable"), np.cumsum(sizes) - sizes
    blocks, owners = [], []
    for size in np.unique(sizes):
        members = np.flatnonzero(sizes == size)
        rows = by_unit[starts[members, None] + np.arange(size)]
        if size == 1:
            which, entries = np.arange(len(members)), np.ones((len(members), 1))
        else:
            own = np.concatenate([np.ones((*rows.shape, 1)), columns[rows]], axis=2)
            vectors, lengths, _ = np.linalg.svd(own * roots[rows, None], full_matrices=False)
            which, direction = np.nonzero(lengths > 1e-11 * lengths[:, :1])
            entries = vectors[which, :, direction]
        parts = (
            (entries * roots[rows[which]]).ravel(),
            rows[which].ravel(),
            np.arange(len(which) + 1) * size,
        )
        blocks.append(scipy.sparse.csr_array(parts, shape=(len(which), len(unit))))
        owners.append(members[which])
    owner = np.concatenate(owners)
    order = np.lexsort((owner, keys[owner]))
    return scipy.sparse.vstack(blocks, format="csr")[order], owner[order]
