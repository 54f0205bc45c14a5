"""What every Plan and Draw satisfies. Compiled code trusts these, so a file must prove them."""

import math

import numpy as np

from rerandom.model import capacity
from rerandom.model.allocation_list import AllocationList
from rerandom.model.factors import arm_names
from rerandom.model.plan import Draw, Plan
from rerandom.model.trial import LEFT_OUT, Covariate, Grouping, Trial
from rerandom.record.archive import require

_BLOCK_BYTES = 2**22


def check_counts(
    n_rows: int, n_units: int, n_arms: int, size: int, rotations: int, n_covariates: int
) -> None:
    """The sizes that a file declares, before any array is read."""
    require(n_rows >= n_units >= 1 and n_arms >= 2 and size >= 1, "its sizes are impossible")
    require(rotations in (1, n_arms) and size % rotations == 0, "its rotations do not fit its arms")
    for amount, most, what in (
        (n_rows, capacity.MOST_ROWS, "Rows"),
        (n_arms, capacity.MOST_SEQUENCES, "Arms"),
        (size, capacity.MOST_ALLOCATIONS, "Allocations"),
        (size * n_units, capacity.MOST_DESIGN_CELLS, "Allocations × units"),
        (n_covariates, capacity.MOST_ENCODED_COLUMNS, "Covariates"),
    ):
        capacity.check_limit(amount, most, f"{what} in the file", "It cannot be opened.")


def check_plan(plan: Plan) -> None:
    _check_trial(plan.trial)
    _check_allocations(plan.allocations)
    require(plan.allocations.n_units == plan.trial.n_units, "its allocations are not of its units")
    require(np.isfinite(plan.imbalances).all(), "an imbalance is not a number")
    require(plan.rank >= 0 and 0 <= plan.smallest_p_value <= 1 + 1e-9, "its rank or p-value is impossible")
    require(0 <= (plan.settings.marginal_error or 0) <= 1, "its marginal error is impossible")
    if plan.enrolment:
        waves = plan.settings.waves or [0]
        require(min(waves) > 0 and sum(waves) == plan.trial.n_units, "its waves do not hold its units")
    levels = {each.within for each in plan.trial.factors}
    fits = levels == {True, False} if plan.trial.split_clusters else True not in levels
    require(fits, "its factors do not fit its clusters")
    if (matches := plan.settings.matches) is not None:
        units = range(plan.trial.n_units)
        whole = all(each in units for each in matches)
        require(whole and len(matches) == len(units), "its matches are not of its units")


def check_draw(draw: Draw) -> None:
    require(0 <= draw.position < len(draw.plan.allocations), "its drawn position is not in the design")
    require(draw.plan.enrolment or not draw.by_secret, "it was drawn by a secret, but is no enrolment")
    if draw.seed is not None:
        try:
            position = draw.plan.draw(draw.seed).position
        except UnicodeError:
            position = None
        require(position == draw.position, "its seed does not give its allocation")


def _check_trial(trial: Trial) -> None:
    ids = set(trial.ids.tolist())
    require(len(ids) == trial.n_rows and "" not in ids, "an id is empty or repeated")
    require(_uses_all(trial.table_order, trial.n_rows), "its table order is not an order of the rows")
    require(len(set(trial.arms)) == len(trial.arms) and all(trial.arms), "an arm's name is empty or repeated")
    require(
        len(trial.ratio) == len(trial.arms)
        and min(trial.ratio) >= 1
        and sum(trial.ratio) <= capacity.MOST_RATIO_SUM
        and math.gcd(*trial.ratio) == 1,
        "its ratio does not fit its arms",
    )
    combinations = math.prod(len(each.levels) for each in trial.factors)
    require(
        not trial.factors or (combinations == len(trial.arms) and arm_names(trial.factors) == trial.arms),
        "its factors do not fit its arms",
    )
    if (schedule := trial.schedule) is not None:
        given, count = set().union(*schedule.table) - {LEFT_OUT}, len(schedule.treatments)
        require(
            len(schedule.table) == len(trial.arms)
            and {len(row) for row in schedule.table} == {schedule.n_periods}
            and schedule.n_periods <= capacity.MOST_PERIODS
            and 2 <= len(set(schedule.treatments)) == count <= capacity.MOST_ARMS
            and given == set(range(count)),
            "its schedule does not fit its arms",
        )
    for covariate in trial.covariates:
        _check_covariate(covariate)
    _check_grouping(trial.any_clusters, "clusters")
    _check_grouping(trial.strata, "strata")
    if trial.strata is not None:
        require((trial.unit_strata[trial.unit_of_row] == trial.strata.codes).all(), "a cluster spans strata")
    if trial.probability is not None:
        _check_covariate(trial.probability)
        chances = trial.probability.values
        require(
            len(trial.arms) == 2
            and ((chances >= 0) & (chances <= 1)).all()
            and np.allclose(trial.unit_probabilities[trial.unit_of_row, 1], chances, rtol=0, atol=1e-9),
            "its units' probabilities are impossible",
        )
    _check_priorities(trial)


def _check_priorities(trial: Trial) -> None:
    names, wanted = {each.name for each in trial.covariates}, trial.priorities
    require(len(names) == len(trial.covariates), "a covariate's name is repeated")
    named = {*wanted.weights, *wanted.limits, *wanted.squares}.union(*wanted.interactions)
    require(
        named <= names
        and all(len(pair) == 2 for pair in wanted.interactions)
        and all(0 <= amount < math.inf for amount in (*wanted.weights.values(), *wanted.limits.values())),
        "its weights, limits, squares or interactions do not fit its covariates",
    )
    require(
        wanted.cluster_size in (None, *names) and (trial.row_weights() > 0).all(),
        "its clusters' sizes are impossible",
    )


def _check_covariate(covariate: Covariate) -> None:
    values, levels = covariate.values, covariate.levels
    if covariate.kind == "categorical":
        known = (values >= 0) & (values < len(levels)) & (values == np.floor(values))
        fits = (known | np.isnan(values)).all() and len(set(levels)) == len(levels)
    else:
        fits = covariate.kind in ("numeric", "date") and not levels and not np.isinf(values).any()
    require(fits, f"its covariate {covariate.name!r} has impossible values")


def _check_grouping(grouping: Grouping | None, what: str) -> None:
    if grouping is not None:
        require(_uses_all(grouping.codes, len(grouping.labels)), f"its {what} do not match their labels")


def _uses_all(codes: np.ndarray, count: int) -> bool:
    return bool(codes.min() == 0 and codes.max() == count - 1 and np.bincount(codes).all())


def _check_allocations(listed: AllocationList) -> None:
    chances = listed.probabilities
    require(
        ((chances >= 0) & (chances <= 1)).all() and abs(chances.sum() - 1) <= 1e-9,
        "its probabilities do not add up to 1",
    )
    by_stored = chances.reshape(-1, listed.rotations)
    require((by_stored == by_stored[:, :1]).all(), "an allocation's rotations differ in probability")
    spare_bits = (1 << (-listed.n_units % 8)) - 1
    require(not (listed.packed[:, :, -1] & spare_bits).any(), "an allocation has more units than the trial")
    if listed.n_arms < 2 ** listed.packed.shape[1]:
        step = max(1, _BLOCK_BYTES // listed.packed[0].size)
        for start in range(0, len(listed.packed), step):
            block = listed.packed[start : start + step]
            require(not _at_least(block, listed.n_arms).any(), "an allocation uses an arm that is not there")


def _at_least(packed: np.ndarray, bound: int) -> np.ndarray:
    """One bit for each unit whose arm position is `bound` or more, without unpacking."""
    reached = np.full_like(packed[:, 0], 0xFF)
    for bit in range(packed.shape[1]):
        reached = reached & packed[:, bit] if bound >> bit & 1 else reached | packed[:, bit]
    return reached
