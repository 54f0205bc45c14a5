"""Values far from the rest of their column, such as an age of 999.

To offset such a value, a search must put the units from the other end of the column in its arm. That ties
them together, and leaves them unbalanced among themselves.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rerandom.model.trial import Covariate, Trial

# Distances are from the median, in root mean squares of the nearer values' distances.
_FAR = 6
_LEAST_GAP = 3  # to the next value inwards: a long tail without a break is only skewed
_IMPLAUSIBLE = 10
_FAR_IN_LOGS = 5  # standard deviations
_MOST_FAR_SHARE = 0.2
_FEWEST_OTHERS = 6
_MOST_NAMED = 5


class FarOut(NamedTuple):
    rows: np.ndarray  # a mask
    median: float
    spread: float  # of the other values
    edge: float  # the distance of the furthest of those


def far_out(values: np.ndarray, least: float = _FAR) -> FarOut | None:
    """The values beyond the first break in the column that lies at least `least` spreads out, if any."""
    observed = np.sort(values[~np.isnan(values)])
    if (n := len(observed)) <= _FEWEST_OTHERS:
        return None
    median = float(observed[n // 2] if n % 2 else (observed[n // 2 - 1] + observed[n // 2]) / 2)
    distances = np.sort(np.abs(observed - median))
    if not distances[int(0.6 * n)]:  # mostly one value, which gives no scale
        return None
    relative = distances / distances[-1]  # so that the squares cannot overflow
    spreads = distances[-1] * np.sqrt((relative**2).cumsum() / np.arange(1, n + 1))[:-1]
    breaks = (distances[1:] > least * spreads) & (distances[1:] - distances[:-1] > _LEAST_GAP * spreads)
    breaks[: max(_FEWEST_OTHERS, math.ceil((1 - _MOST_FAR_SHARE) * n)) - 1] = False
    if not breaks.any():
        return None
    last = breaks.argmax()
    return FarOut(np.abs(values - median) > distances[last], median, spreads[last], distances[last])


def pulled_in(trial: Trial) -> Trial:
    """The trial as a bounded design balances it. It is `trial` itself if no value needs to move."""
    covariates = tuple(_pulled_in(trial, covariate) for covariate in trial.covariates)
    return trial if covariates == trial.covariates else replace(trial, covariates=covariates)


def _pulled_in(trial: Trial, covariate: Covariate) -> Covariate:
    """Chance alone unbalances n values by √n spreads, so offsetting a value beyond that does worse.

    It is moved to √(n/3) spreads, where its leverage is a quarter.
    """
    values, n = covariate.values, trial.n_rows
    if covariate.kind == "categorical":
        return covariate
    if trial.clusters is not None:
        of_cluster = np.empty(trial.n_units)
        of_cluster[trial.unit_of_row] = values
        n = trial.n_units if np.array_equal(of_cluster[trial.unit_of_row], values, equal_nan=True) else n
    if (far := far_out(values, max(_IMPLAUSIBLE, n**0.5))) is None:
        return covariate
    if _only_skewed(values, far):
        return covariate
    reach = max(far.edge, far.spread * (n / 3) ** 0.5)
    return replace(covariate, values=np.clip(values, far.median - reach, far.median + reach))


def _only_skewed(values: np.ndarray, far: FarOut) -> bool:
    """Whether the far-out values are ordinary on a logarithmic scale, as large incomes or counts are."""
    if np.nanmin(values) < 0 or values[far.rows].min() <= far.median:
        return False
    others = np.log(values[(values > 0) & ~far.rows])
    reach = _FAR_IN_LOGS * others.std() * (1 + 5 / len(others))  # a few values understate their spread
    return bool(np.log(values[far.rows].max()) < others.mean() + reach)


def far_out_notices(trial: Trial) -> Iterator[str]:
    for covariate in trial.covariates:
        if covariate.kind == "categorical" or (far := far_out(covariate.values)) is None:
            continue
        values = covariate.values
        # A long tail is worth a word only where one value outweighs all the rest.
        if _only_skewed(values, far) and (far := far_out(values, max(_FAR, len(values) ** 0.5))) is None:
            continue
        rows = np.flatnonzero(far.rows)
        rows = rows[np.argsort(-np.abs(values[rows] - far.median), kind="stable")]
        named = ", ".join(
            f"{_shown(covariate, values[row])} for id {trial.ids[row]!r}" for row in rows[:_MOST_NAMED]
        )
        if len(rows) > _MOST_NAMED:
            named += f" and {len(rows) - _MOST_NAMED:,} more"
        others = values[~far.rows]
        span = f"{_shown(covariate, np.nanmin(others))} to {_shown(covariate, np.nanmax(others))}"
        done = "The column is balanced as it stands."
        if (moved := _pulled_in(trial, covariate)) is not covariate:
            done = (
                "The default design balances the column as if it ended at "
                f"{_shown(covariate, moved.values[rows[0]], digits=3)}, since making up for a more extreme "
                "value would unbalance the rest. The data themselves are not changed."
            )
        found = "a far-out value" if len(rows) == 1 else "far-out values"
        yield (
            f"Column {covariate.name!r} has {found}: {named}, where the others run from {span}. Check for a "
            f"typing error or a code for a missing value. {done}"
        )


def _shown(covariate: Covariate, value: float, digits: int = 7) -> str:
    if covariate.kind == "date":
        return str(np.datetime64(round(value), "D"))
    return f"{float(f'{value:.{digits}g}'):.10g}"
