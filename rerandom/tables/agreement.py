"""Whether a table's columns hold the values that a trial was designed with."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rerandom.errors import InputError
from rerandom.model.trial import Covariate, Trial
from rerandom.tables.cells import fold
from rerandom.tables.table import Table

_FIFTEEN_DIGITS = 1e-14  # all that spreadsheets and R keep of a number
_MILLISECOND = 1 / 86_400_000


def shared_columns(trial: Trial, table: Table) -> Iterator[tuple[Covariate, Covariate]]:
    """Each of the trial's baseline columns that the table has too, and the table's version of it."""
    table = table.without_notices()
    for grouping in filter(None, (trial.strata, trial.clusters)):
        if all(map(table.has, grouping.columns)):
            with suppress(InputError):
                yield grouping.as_covariate(), table.grouping(grouping.columns, "strata").as_covariate()
    for designed in filter(None, (trial.probability, *trial.covariates)):
        if found := version_in(table, designed):
            yield designed, found


def version_in(table: Table, designed: Covariate) -> Covariate | None:
    """None if the table has no such column, or one that cannot be read. That alone is no fault."""
    if table.has(designed.name):
        with suppress(InputError):
            return table.without_notices().covariate(designed.name, designed.kind == "categorical")
    return None


def equal(designed: Covariate, found: Covariate, rows: np.ndarray) -> np.ndarray:
    """For each of the trial's rows, whether `found` has the same value in the row that `rows` gives."""
    if designed.kind != found.kind:
        return np.isnan(designed.values) & np.isnan(found.values[rows])
    slack = _MILLISECOND if designed.kind == "date" else 0.0
    values = _recoded(designed, found).values[rows]
    return np.isclose(values, designed.values, rtol=_FIFTEEN_DIGITS, atol=slack, equal_nan=True)


def is_drawn_from(designed: Covariate, found: Covariate) -> bool:
    """Whether `found` holds some or all of the designed values, in whatever order."""
    if designed.kind != found.kind:
        return False
    both = np.concatenate([designed.values, _recoded(designed, found).values])
    with np.errstate(over="ignore"):
        values, codes = np.unique(both.astype(np.float32), return_inverse=True)  # forgives lost digits
    had, has = (np.bincount(each, minlength=len(values)) for each in np.split(codes, [len(designed.values)]))
    return bool((has <= had).all())


def _recoded(designed: Covariate, found: Covariate) -> Covariate:
    if designed.kind != "categorical":
        return found
    codes = np.nan_to_num(found.values, nan=-1).astype(int)
    return replace(found, values=_positions(found.levels, designed.levels)[codes], levels=designed.levels)


def _positions(levels: Sequence[str], known: Sequence[str]) -> np.ndarray:
    """Each level's position in `known`, or −1; and last, NaN for a missing value."""
    exact = {level: position for position, level in enumerate(known)}
    loose = {fold(level): position for level, position in exact.items()}
    return np.array([*(exact.get(level, loose.get(fold(level), -1)) for level in levels), np.nan])
