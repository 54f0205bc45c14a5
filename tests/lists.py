"""Designs written out by hand, and the regression done the slow way, for tests to compare against."""

import itertools

import numpy as np
import pandas as pd
import statsmodels.api as sm

from rerandom.allocation import Allocation
from rerandom.model.allocation_list import AllocationList, pack
from rerandom.model.plan import Draw, Plan
from rerandom.model.settings import Settings
from rerandom.model.trial import Covariate, Grouping, Trial


def every_allocation(*strata):
    """Every rearrangement of each stratum's arms: `every_allocation([0, 1], [0, 0, 1])`."""
    each = [sorted(set(itertools.permutations(arms))) for arms in strata]
    return np.array([np.concatenate(parts) for parts in itertools.product(*each)])


def shuffles(count, *strata, seed=0):
    rng = np.random.default_rng(seed)
    return np.array([np.concatenate([rng.permutation(arms) for arms in strata]) for _ in range(count)])


def make_plan(allocations, x=None, *, strata=None, clusters=None, probabilities=None, rotate=False, **fields):
    """A plan over `allocations` (of units). `x`, `strata` and `clusters` have an entry for each row."""
    n_arms, n_units = int(allocations.max()) + 1, allocations.shape[1]
    listed = AllocationList.equally_likely(
        pack(allocations, n_arms), n_units, n_arms, n_arms if rotate else 1
    )
    if probabilities is not None:
        listed = AllocationList(listed.packed, probabilities / probabilities.sum(), n_units, n_arms)
    unit = np.arange(n_units) if clusters is None else np.asarray(clusters)
    x = np.empty((len(unit), 0)) if x is None else x
    chances = listed.marginals()
    ratio = np.rint(chances.mean(axis=0) * n_units * 2).astype(int)
    uneven = probabilities is not None or fields.pop("uneven", False)
    trial = Trial(
        "id",
        np.array([f"u{i:06d}" for i in range(len(unit))], dtype=object),
        np.arange(len(unit)),
        tuple(Covariate(f"x{j}", "numeric", column) for j, column in enumerate(x.T)),
        strata=_grouping("site", strata),
        clusters=_grouping("village", clusters),
        probability=Covariate("chance", "numeric", chances[unit, 1].round(14)) if uneven else None,
        arms=tuple("ABCDEFGH"[:n_arms]),
        ratio=tuple(int(part) for part in ratio // np.gcd.reduce(ratio)),
    )
    defaults = {"method": "complete", "settings": Settings(), "rank": x.shape[1]} | fields
    return Plan(
        trial=trial,
        allocations=listed,
        seed="1",
        imbalances=np.zeros(len(listed)),
        smallest_p_value=2 / len(listed),
        history=np.empty((0, 3)),
        notices=(),
        version="0",
        **defaults,
    )


def analysis(plan, position, y, columns=None, **options):
    """Of the outcome `y`, as if `position` had been drawn."""
    table = pd.DataFrame({"id": plan.trial.ids, "y": y, **(columns or {})})
    return Allocation(None, Draw(plan, position, "1")).analyze(table, **{"outcome": "y"} | options)


def result(*arguments, **options):
    """The first row of `analysis`."""
    return analysis(*arguments, **options).to_frame().iloc[0]


def row_arms(plan):
    """Allocations × rows."""
    return plan.allocations.take(np.arange(len(plan.allocations)))[:, plan.trial.unit_of_row]


def _grouping(name, codes):
    if codes is None:
        return None
    return Grouping((name,), tuple(f"{name}{code}" for code in range(max(codes) + 1)), np.asarray(codes))


def slow_fit(
    y, arms, x, *, strata=None, groups=None, weights=None, interacted=True, shared=False, arm=1, centre=None
):
    """Estimate and standard error from dense dummies: statsmodels' HC2, or CR2 from its definition."""
    dummies = pd.get_dummies(np.zeros(len(y)) if strata is None else strata).to_numpy(float)
    treated = pd.get_dummies(arms).to_numpy(float)[:, 1:]
    varying = [x - (x.mean(axis=0) if centre is None else centre)] * interacted + [
        (dummies - dummies.mean(axis=0))[:, 1:]
    ] * (not shared)
    crossed = [column[:, None] * part for column in treated.T for part in varying]
    design = np.hstack([treated, dummies, x, *crossed])
    weights = np.ones(len(y)) if weights is None else weights
    fit = sm.WLS(y, design, weights).fit()
    if groups is None:
        return fit.params[arm - 1], fit.HC2_se[arm - 1]
    whitened = fit.model.wexog
    inverse = np.linalg.pinv(whitened)
    variance = 0.0
    for group in np.unique(groups):
        rows = groups == group
        values, vectors = np.linalg.eigh(np.eye(rows.sum()) - whitened[rows] @ inverse[:, rows])
        root = (vectors * np.where(values > 1e-9, 1 / np.sqrt(values.clip(1e-9)), 0)) @ vectors.T
        variance += (inverse[arm - 1, rows] @ root @ fit.wresid[rows]) ** 2
    return fit.params[arm - 1], np.sqrt(variance)
