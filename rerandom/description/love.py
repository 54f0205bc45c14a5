"""What the Love plot shows: Table 1's standardized differences, against what chance would give."""

from collections.abc import Sequence

import numpy as np

from rerandom.description.tables import shown_rows, table_one
from rerandom.drawing.love import Love
from rerandom.methods.reference import reference_list
from rerandom.model.plan import Draw, Plan
from rerandom.model.trial import Trial
from rerandom.runtime.seeds import generator
from rerandom.runtime.tasks import single_threaded_blas

_MOST_ROWS = 45
_MOST_DRAWS, _FEWEST_DRAWS = 2_000, 200
_DRAWN_CELLS = 10_000_000  # draws × rows
_TILE_ROWS = 2_048


def love_of(plan: Plan, draw: Draw | None) -> Love:
    """Of too many rows, those for missingness go first; then an allocation's best, or a design's last."""
    trial, listed = plan.trial, plan.allocations
    labels = [label for each in trial.covariates for label, _, _ in shown_rows(each)]
    differences = None if draw is None else table_one(draw, trial.covariates).iloc[:, -1].to_numpy()
    badness = np.zeros(len(labels)) if differences is None else np.nan_to_num(np.abs(differences))
    of_gaps = np.isin(labels, [f"{each.name} (missing)" for each in trial.covariates])
    kept = np.sort(np.lexsort((-badness, of_gaps))[:_MOST_ROWS])
    every = (values for each in trial.covariates for _, values, _ in shown_rows(each))
    columns = [values for place, values in enumerate(every) if place in kept]
    owners = np.array([each.name for each in trial.covariates for _ in shown_rows(each)])[kept].tolist()
    proportions = np.array([flag for each in trial.covariates for _, _, flag in shown_rows(each)], dtype=bool)

    count = int(np.clip(_DRAWN_CELLS // trial.n_rows, _FEWEST_DRAWS, _MOST_DRAWS))
    reaches = []
    # A rotation only renames the arms, so it adds nothing.
    for source in (reference_list(trial, count * listed.rotations).stored(), listed.stored()):
        positions = generator("0", "love").choice(len(source), count, p=source.probabilities)
        if len(source) == count and np.ptp(source.probabilities) == 0:
            positions = np.arange(count)
        gaps = widest_gaps(trial, source.take(positions), columns, proportions[kept], owners)
        reaches.append(np.quantile(np.nan_to_num(gaps), 0.95, axis=0, method="inverted_cdf"))
    return Love(
        arms=trial.arms,
        stratified=trial.strata is not None,
        labels=tuple(labels[place] for place in kept),
        left_out=len(labels) - len(kept),
        by_chance=reaches[0],
        by_design=reaches[1],
        differences=None if differences is None else differences[kept],
    )


def widest_gaps(
    trial: Trial,
    codes: np.ndarray,
    columns: list[np.ndarray],
    proportions: np.ndarray,
    owners: Sequence[str] = (),
) -> np.ndarray:
    """Allocations × columns: the size of Table 1's standardized difference, for many allocations at once.

    `owners` names each column's covariate, which matters where rows are weighted by a cluster's size.
    """
    if not columns:
        return np.empty((len(codes), 0))
    centres, scales = np.array([_centre_and_scale(values) for values in columns]).T
    people = [trial.row_weights(name) for name in owners] if trial.priorities.cluster_size else []
    totals = np.zeros((len(trial.arms), len(codes), 4 * len(columns)))
    with single_threaded_blas():
        for start in range(0, trial.n_rows, _TILE_ROWS):
            span = slice(start, start + _TILE_ROWS)
            units = trial.unit_of_row[span]
            values = (np.column_stack([each[span] for each in columns]) - centres) / scales
            seen, values, tile = ~np.isnan(values), np.nan_to_num(values), codes.take(units, axis=1)
            powers = np.hstack([seen, values, values**2])
            if people:
                powers *= np.tile(np.column_stack(people)[span], 3)
            for arm, total in enumerate(totals):
                weighted = powers / trial.unit_probabilities[units, arm][:, None]
                total += (tile == arm).astype(float) @ np.hstack([seen, weighted])
    counts, weights, sums, squares = np.split(totals, 4, axis=2)
    with np.errstate(divide="ignore", invalid="ignore"):
        means, known = sums / weights, (counts > 1) | proportions
        variances = (squares / weights - means**2) * np.where(proportions, 1, counts / (counts - 1))
        pooled = np.where(known, variances, 0).sum(axis=0) / known.sum(axis=0)
        return np.ptp(means, axis=0) / np.sqrt(np.where(pooled > 1e-12, pooled, 1))


def _centre_and_scale(values: np.ndarray) -> tuple[float, float]:
    observed = values[~np.isnan(values)]
    if not len(observed) or not np.ptp(observed):
        return (observed[0] if len(observed) else 0.0), 1.0
    return observed.mean(), observed.std(ddof=1)
