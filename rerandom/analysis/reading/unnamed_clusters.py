"""Whether a trial randomized elsewhere assigned larger groups than those that were named."""

import numpy as np
import scipy.sparse

from rerandom.analysis.reading.periods import Periods
from rerandom.analysis.reading.varying import varying
from rerandom.errors import arg
from rerandom.model.trial import Grouping
from rerandom.tables import Table
from rerandom.tables.doubts import Doubt
from rerandom.tables.headings import names_a_unit

_LEAST_REPEATS = 15  # chance alone gives so many repeats the same arm once in 30,000 columns


def doubt_about_groups(
    table: Table, row_arms: np.ndarray, known: list[str], units: Grouping | None, periods: Periods | None
) -> list[Doubt]:
    """A column whose entries repeat, always in one arm or at one factor's level, names people or clusters.

    Where `units` were named, each of them counts once. Over `periods`, its arm is that in one period.
    """
    owner, n_arms = np.arange(table.n_rows) if units is None else units.codes, int(row_arms.max()) + 1
    turns = np.zeros_like(owner) if periods is None else periods.of_rows.codes
    largest = np.max([np.bincount(turns, row_arms == arm) for arm in range(n_arms)], axis=0)
    in_turn = turns == (np.bincount(turns) - largest).argmax()  # the period that is most divided
    arms = np.full(owner.max() + 1, -1)
    arms[owner[in_turn]], suspects = row_arms[in_turn], []
    for name in (each for each in table.columns if each not in known and table.is_sound(each)):
        codes, missing = table.distinct(name)
        rows = np.flatnonzero(~missing[codes] & (arms[owner] >= 0))
        if len(rows) <= (~missing).sum() or len(varying(owner[rows], codes[rows])):
            continue
        rows = rows[np.unique(owner[rows], return_index=True)[1]]
        entries, own, headed = codes[rows], arms[owner[rows]], units is None and names_a_unit(name)
        repeats = len(rows) - (count := len(np.unique(entries)))
        # So few entries may well be the arms, or the sequences, under other names.
        if count <= max(2 * n_arms, turns.max() + 1) or repeats < (1 if headed else _LEAST_REPEATS):
            continue
        even = np.bincount(entries).max() <= len(rows) / 4  # unlike a dose, which is 0 in one arm
        met, one = np.zeros((n_arms, n_arms), dtype=bool), np.zeros(len(missing), dtype=np.int64)
        one[entries] = own
        met[one[entries], own] = True  # arms that share an entry
        n_sets, sets = scipy.sparse.csgraph.connected_components(met, directed=False)
        together = ((np.bincount(sets[own]) / len(rows)) ** 2).sum()  # by chance, for two rows
        if even and (n_sets == n_arms or repeats * -np.log2(together) >= _LEAST_REPEATS):
            suspects.append((headed, count, name, n_sets == n_arms))
    if not suspects:
        return []
    _, count, name, one_arm = max(suspects)
    where = "in one arm" if one_arm else "in the same few arms"
    found = (
        f"{name!r} has {count:,} different entries, each always {where}{' at a time' if periods else ''}. If "
        "rows that share it are related, the standard error is wrong. Give"
    )
    remedy = f"{arg('cluster', name)} if it names groups that were assigned as a whole."
    if units is not None:
        text = f"Each {' and '.join(map(repr, units.columns))} counts as assigned alone, but {found} {remedy}"
        return [Doubt(text, f"Were the rows with the same {name!r} assigned together?")]
    text = (
        f"The {table.n_rows:,} rows count as different people, but {found} {arg('id', name)} and "
        f"{arg('time')} if it names people, or {remedy}"
    )
    return [Doubt(text, f"Are the rows with the same {name!r} one person's, or one cluster's?")]
