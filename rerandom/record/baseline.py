"""Whether a table is the one that a design was made for."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rerandom.errors import InputError, listing, marked
from rerandom.model.trial import Covariate, Trial
from rerandom.record.errors import MOST_NAMED, VerificationError
from rerandom.tables import Reading, Source, read_table, read_trial
from rerandom.tables.agreement import equal

# The recorded options that describe one file. A copy in another format may need others, or none.
_OF_ONE_FILE = ("sheet", "encoding", "delimiter", "decimal", "header_row", "date_order", "redcap_event")


def check_table(trial: Trial, source: Source, reading: Reading) -> None:
    """Row order, format and further columns are free. A table that cannot be opened is an InputError."""
    portable = {name: value for name, value in trial.reading.items() if name not in _OF_ONE_FILE}
    attempts: list[dict[str, Any]] = [{**trial.reading, **reading}, {**portable, **reading}]
    outcomes: list[list[str] | InputError] = []
    for options in attempts[: 1 + (attempts[0] != attempts[1])]:
        try:
            outcomes.append(_differences(trial, source, options))
        except InputError as error:
            outcomes.append(error)
        if outcomes[-1] == []:
            return
    compared = [outcome for outcome in outcomes if isinstance(outcome, list)]
    if not compared:
        read_table(source, **reading)
    found = min(compared, key=lambda each: len(str(each))) if compared else [marked(outcomes[-1])]
    raise VerificationError("\n  ".join(["The table is not the one that the design was made for.", *found]))


def _differences(trial: Trial, source: Source, options: dict[str, Any]) -> list[str]:
    if options.get("id") is None:
        layout = {name: value for name, value in options.items() if name in Reading.__annotations__}
        if read_table(source, **layout).has(trial.id_name):  # an index that was saved as a column
            options = {**options, "id": trial.id_name}
    other = read_trial(source, known_ids=trial.ids, **options)
    if options.get("id") is not None:
        rows = pd.Index(other.ids, dtype=object).get_indexer(pd.Index(trial.ids, dtype=object))
        return list(_compare(trial, other, rows))
    if other.n_rows != trial.n_rows:
        return [f"It has {other.n_rows:,} rows, and the design has {trial.n_rows:,}."]
    found = list(_compare(trial, other, other.table_order[np.argsort(trial.table_order)]))
    return found and [*found, "The design has no id column, so the rows must be in their first order."]


def _compare(trial: Trial, other: Trial, rows: np.ndarray) -> Iterator[str]:
    """`rows` gives each of the trial's rows its position in `other`, or −1."""
    shared = rows >= 0
    if not shared.all():
        yield f"Missing: {listing(trial.ids[~shared], MOST_NAMED)}."
    if len(added := np.delete(other.ids, rows[shared])):
        yield f"Not in the trial: {listing(added, MOST_NAMED)}."
    for designed, found in zip(trial.baseline_columns(), other.baseline_columns(), strict=True):
        if len(changed := np.flatnonzero(shared & ~equal(designed, found, rows))):
            first = changed[0]
            yield (
                f"{designed.name!r} differs for {listing(trial.ids[changed], MOST_NAMED)} "
                f"({trial.ids[first]!r} had {_shown(designed, first)} and has {_shown(found, rows[first])})."
            )


def _shown(covariate: Covariate, row: int) -> str:
    value = covariate.values[row]
    if np.isnan(value):
        return "no value"
    if covariate.kind == "categorical":
        return repr(covariate.levels[int(value)])
    if covariate.kind == "date":
        return str(np.datetime64(round(value * 86_400), "s")).removesuffix("T00:00:00")
    return f"{value:.15g}"
