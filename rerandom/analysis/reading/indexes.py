"""An index, which makes one outcome of several."""

from collections.abc import Mapping

import numpy as np

from rerandom.errors import InputError, arg, listing
from rerandom.inference.estimands.estimand import OutcomeColumn
from rerandom.inference.options import Options
from rerandom.runtime.words import counted
from rerandom.tables import Table
from rerandom.tables.cells import as_text, tidy
from rerandom.tables.options import name_list

_EXAMPLE = arg("index", {"wellbeing": ["income", "health", "-stress"]}, "wellbeing=income,health,-stress")


def add_indexes(table: Table, rows: np.ndarray, options: Options) -> dict[str, dict[str, int]]:
    """Add each index to the table, and return its columns and their signs.

    An index is the mean of its outcomes' standard scores (Kling, Liebman and Katz 2007). The scores use the
    mean and standard deviation of all arms together. The control arm's, which that paper uses, would differ
    from one allocation to the next, and the randomization test would not be exact.
    """
    if options.index is None:
        return {}
    if not isinstance(options.index, Mapping):
        raise InputError(
            f"{arg('index')} must give a name and its columns, as in {_EXAMPLE}, not {options.index!r}."
        )
    if options.scale != "difference":
        raise InputError(
            f"An index is compared by its difference in means. Leave out {arg('scale')}, or {arg('index')}."
        )
    found = {}
    for key, entries in options.index.items():
        name, signed = tidy(as_text(key)), [_signed(table, as_text(each)) for each in name_list(entries)]
        if not name or table.has(name):
            raise InputError(f"The index {name!r} needs a name that no column of {table.title} has.")
        if len(dict(signed)) < max(2, len(signed)):
            raise InputError(
                f"The index {name!r} needs two columns or more, each named once, as in {_EXAMPLE}."
            )
        found[name] = dict(signed)
        table.add_numbers(name, _values(table, name, found[name], rows, options))
    return found


def _signed(table: Table, entry: str) -> tuple[str, int]:
    if entry.startswith("-") and not table.has(entry):
        return table.resolve(entry[1:]), -1
    return table.resolve(entry), 1


def _values(
    table: Table, name: str, signs: Mapping[str, int], rows: np.ndarray, options: Options
) -> np.ndarray:
    """For each row of the table, the mean of the scores that it has. Those in `rows` set the standard."""
    analysed = rows[rows >= 0]
    scores = []
    for column, sign in signs.items():
        values = OutcomeColumn(table, column, options).values
        seen = values[analysed][~np.isnan(values[analysed])]
        if not len(seen) or np.ptp(seen) == 0:
            raise InputError(
                f"{column!r} does not vary, so it has no standard score. Take it out of the index {name!r}."
            )
        scores.append(sign * (values - seen.mean()) / seen.std(ddof=1))
    known = ~np.isnan(scores)
    counts = known.sum(axis=0)
    if len(partial := analysed[(counts[analysed] > 0) & (counts[analysed] < len(signs))]):
        lacking = [column for column, has in zip(signs, known, strict=True) if not has[partial].all()]
        table.note(
            f"In {counted(len(partial), 'row')}, the index {name!r} lacks some of"
            f" {listing(lacking)}, and is the mean of the other standard scores."
        )
    return np.divide(np.nansum(scores, axis=0), counts, out=np.full(len(counts), np.nan), where=counts > 0)
