"""How each column of a table was read, and the roles that its headings suggest."""

import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from rerandom.errors import InputError, Message
from rerandom.model.trial import Covariate
from rerandom.tables import Table
from rerandom.tables.headings import likely_id, words_of
from rerandom.tables.trials import reason_to_leave_out

_SITE = re.compile(r"((study|trial) )?(site|cent(er|re)) ?(id|code|name|no|number)?|strat(um|a)")
_LEAST_IN_A_STRATUM = 4
_LEAST_TAGS = 6
_EXAMPLES = 3


class ColumnSummary(NamedTuple):
    name: str
    reading: str  # in words
    missing: int
    usable: bool  # as a covariate, if the user names none
    fault: str = ""


def as_read(table: Table, categorical: Collection[str] = ()) -> list[ColumnSummary]:
    columns = []
    for name in table.columns:
        try:
            found = table.without_notices().covariate(name, name in categorical, declarable=True)
        except InputError as error:
            columns.append(ColumnSummary(name, "", 0, False, Message.of(error)))
        else:
            gaps = int(np.isnan(found.values).sum())
            columns.append(ColumnSummary(name, _in_words(found), gaps, reason_to_leave_out(found) is None))
    return columns


def _in_words(column: Covariate) -> str:
    present, levels = column.values[~np.isnan(column.values)], column.levels
    if not len(present):
        return "Empty"
    if column.kind == "categorical":
        shown = ", ".join(level[:30] for level in levels[: _EXAMPLES + (len(levels) == _EXAMPLES + 1)])
        what = "different entries" if len(levels) == len(present) else "categories"
        return f"{len(levels):,} {what}: {shown}{', …' if len(levels) > _EXAMPLES + 1 else ''}"
    ends = present.min(), present.max()
    if column.kind == "date":
        return "Dates from {} to {}".format(*(np.datetime64(int(np.floor(day)), "D") for day in ends))
    return "Numbers from {:.8g} to {:.8g}".format(*ends)


def _numbers_the_rows(table: Table, name: str) -> bool:
    """Distinct whole numbers, as on ear tags. Measurements have a unit, or ties, or wider gaps."""
    texts = table.texts(name).tolist() if table.is_sound(name) and not re.search(r"[(\[]", name) else []
    if len(set(texts)) < max(table.n_rows, _LEAST_TAGS) or not all(map(str.isdecimal, texts)):
        return False
    tags = list(map(int, texts))
    leading = name == table.columns[0] and (len(set(map(len, texts))) == 1 or tags == sorted(tags))
    return leading or max(tags) - min(tags) < 1.5 * len(tags)


def proposed_roles(table: Table) -> dict[str, Any]:
    """The likely id, and the site as the stratum, as is usual in a trial of several sites."""
    id = likely_id(table) or next((name for name in table.columns if _numbers_the_rows(table, name)), None)
    sites = [name for name in table.columns if name != id and _SITE.fullmatch(words_of(name))]
    sites = list(filter(table.is_sound, sites))
    counts = {name: np.unique(table.texts(name), return_counts=True)[1] for name in sites}
    fit = [name for name in sites if len(counts[name]) > 1 and counts[name].min() >= _LEAST_IN_A_STRATUM]
    return {"id": id, "strata": fit[:1] or None}
