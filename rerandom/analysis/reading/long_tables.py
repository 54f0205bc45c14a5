"""Tables with several rows for each person, as REDCap and CDISC's ADaM lay them out."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from rerandom.analysis.reading.rounds import baseline_rows, read_rounds
from rerandom.errors import InputError, arg, listing
from rerandom.inference.options import Names, Options
from rerandom.runtime.words import counted
from rerandom.tables import Table
from rerandom.tables.doubts import Answer, Doubt
from rerandom.tables.formats import redcap
from rerandom.tables.options import name_list
from rerandom.tables.selecting import Condition, conditions, entries_in, holding, meeting, narrowing
from rerandom.tables.values.identifiers import places

_ANALYSIS_FLAG = re.compile(r"ANL[0-9]{2}FL", re.IGNORECASE)
_BASELINE_FLAG = "ABLFL"
_MOST_ANSWERS = 30


def rows_to_analyse(
    table: Table, options: Options, id: str | None, cluster: Names, *constant: Names
) -> Table:
    """With the baseline's rows, without REDCap's idle forms, and with what stands in one row for a person.

    `constant` names more columns that describe a person rather than a round.
    """
    whole, keep = table.whole, np.zeros(table.whole.n_rows, dtype=bool)
    keep[table.positions] = True
    if (baseline := baseline_rows(whole, options)).any() and not keep.all():
        spared = (
            baseline & meeting(whole, _for_baseline(whole, baseline, whole.resolve(options.time))) & ~keep
        )
        if whole.has(_BASELINE_FLAG):
            spared &= holding(whole, _BASELINE_FLAG, "yes")
        if spared.any():
            table.note(f"The baseline adds {counted(spared.sum(), 'row')} to those that were chosen.")
        keep |= spared
    form = next(filter(whole.has, redcap.REPEATING_FORM), None)
    if form and (idle := keep & (whole.texts(form) != "") & ~_has_outcome(whole, options)).any():
        table.note(f"{counted(idle.sum(), 'row')} of repeating forms, which hold no outcome, are not read.")
        keep &= ~idle
    if any(map(whole.has, redcap.EVENT)) and not (id and whole.has(id)):
        id = whole.columns[0]
    start = options.start.values() if isinstance(options.start, dict) else options.start
    at_baseline = (options.covariates, options.subgroups, options.moderators)
    named = (cluster, *constant, *at_baseline, options.weights, start)
    donors = {}
    if id and whole.has(id) and (options.time is not None or not keep.all()):
        people = whole.texts(id)
        for name in filter(whole.has, name_list(cluster)):  # ids may be numbered afresh in each
            people = people if whole.blank(name).any() else people + "/" + whole.texts(name)
        donors = _donors(whole, people, (name for each in named for name in name_list(each)))
    for name in map(whole.resolve, filter(whole.has, name_list(options.covariates))):
        if name in donors and baseline.any() and (blank := whole.blank(name))[baseline].all():
            rounds = set(whole.texts(str(options.time))[~blank])
            if len(rounds) == 1:
                table.note(
                    f"The covariate {name!r} stands only in {rounds.pop()!r}, which is not the baseline. If "
                    "treatment could have changed it, these results are wrong."
                )
    rows = np.flatnonzero(keep)
    if not donors and np.array_equal(rows, table.positions):
        return table
    return table.with_rows(rows, donors)


def _for_baseline(table: Table, baseline: np.ndarray, time: str) -> list[Condition]:
    """The conditions that bind the baseline's rows, and do not just choose among those of follow-up."""
    asked = []
    for each in conditions(table):
        name, blank = each.column, table.blank(each.column)
        if blank[~baseline].all() and each.entry and not any(map(table.has, redcap.EVENT)):
            raise InputError(
                f"{name!r} is filled in only at baseline, so {arg('where')} cannot choose later rows by it."
                " Repeat it in each of a person's rows."
            )
        of_rounds = time in (name, f"{name}N", name.removesuffix("N"))
        if not (of_rounds or blank[baseline].all() or _ANALYSIS_FLAG.fullmatch(name)):
            asked.append(each)
    return asked


def _donors(table: Table, people: np.ndarray, names: Iterable[str]) -> dict[str, np.ndarray]:
    """For each column with gaps in which nobody has two values, the row that fills each row's cell."""
    found, rows = {}, pd.Series(np.arange(table.n_rows))
    for name in map(table.resolve, filter(table.has, names)):
        known = ~table.blank(name) & (people != "")
        entries = pd.Series(table.distinct(name)[0]).where(known).groupby(people)
        if not known.all() and entries.nunique().max() == 1:
            found[name] = rows.where(known).groupby(people).transform("first").fillna(rows).to_numpy(int)
    return found


def excluded_ids(
    table: Table, id: str, columns: Iterable[str], options: Options
) -> tuple[np.ndarray, np.ndarray]:
    """Who is left out by a condition on people rather than on rounds, and which of them have `columns`."""
    whole = table.whole.without_notices()
    ids, asked = whole.texts(id), conditions(whole)

    def is_personal(column: str) -> bool:
        entries = pd.Series(whole.distinct(column)[0]).mask(whole.blank(column))
        return bool(entries.groupby(ids).nunique().max() < 2)

    personal = [each for each in asked if is_personal(each.column)]
    measured = ~np.all([whole.blank(name) for name in columns], axis=0) & ~baseline_rows(whole, options)
    measured &= meeting(whole, [each for each in asked if each not in personal])
    chosen, told = ids[meeting(whole, personal)], measured.copy()
    for column in {each.column for each in personal}:
        # A flag on some of a person's rows, such as ANL01FL, is also blank for those who were lost.
        blank = whole.blank(column)
        partly_blank = not set(ids[blank]).isdisjoint(ids[~blank])
        failing = ~meeting(whole, [each for each in personal if each.column == column])
        told |= failing & ~(blank & partly_blank)
    return np.setdiff1d(ids[told], chosen), np.setdiff1d(ids[measured], chosen)


def _has_outcome(table: Table, options: Options) -> np.ndarray:
    indexes = options.index.values() if isinstance(options.index, dict) else ()
    names = [*name_list(options.outcome), *(str(e).lstrip("-") for each in indexes for e in name_list(each))]
    blank = [table.blank(name) for name in names if table.has(name)]
    return ~np.all(blank, axis=0) if blank else np.ones(table.n_rows, dtype=bool)


def randomized_only(table: Table, armless: np.ndarray, options: Options) -> Table:
    """Those with no arm and no outcome were never randomized. An outcome without an arm is a fault."""
    if not armless.any() or armless.all():
        return table
    measured = _has_outcome(table, options)
    if options.time is not None and measured.any():
        measured[measured] = read_rounds(table.without_notices(), options, np.flatnonzero(measured)).after
    if (armless & measured).any():
        records = np.unique(table.texts(table.columns[0]), return_inverse=True)[1]
        if options.time is None and any(map(table.has, redcap.EVENT)) and np.bincount(records).max() > 1:
            cause = "This is a longitudinal REDCap export, with several rows for each record."
            raise repeats_refusal(table, np.arange(table.n_rows), records, cause, options)
        return table
    table.note(
        "These rows have no arm and no outcome, and are left out as never randomized: "
        f"{places(np.flatnonzero(armless), table.where, 5)}."
    )
    return table.with_rows(table.positions[~armless])


def repeats_refusal(
    table: Table, rows: np.ndarray, cells: np.ndarray, cause: str, options: Options
) -> InputError:
    """For `rows` that share one of the `cells`. It names the column that best tells them apart."""
    most, ranked = np.bincount(cells).max(), []
    for name in filter(table.is_sound, table.columns):
        texts, codes = np.unique(table.texts(name)[rows], return_inverse=True)
        if 1 < len(texts) <= min(2 * most, _MOST_ANSWERS) and name not in name_list(options.outcome):
            gained = len(np.unique(cells * len(texts) + codes)) - len(np.unique(cells))
            # A column of rounds or parameters is filled in, and its entries are names.
            ranked.append((-gained, "" in texts, not any(map(str.isalpha, "".join(texts))), len(name), name))
    if not ranked or min(ranked)[0] == 0:
        return InputError(cause)
    groups = entries_in(table, name := min(ranked)[-1])
    wanted = [Condition(name, label) for label in groups.labels]
    answers = [narrowing(table, f"Only {each.entry!r}", each) for each in wanted]
    text = f"{cause} They differ in {name!r}, which holds {listing(groups.labels)}. Choose rows as with "
    text += arg("where", {name: groups.labels[0]})
    if options.time is None:
        answers.append(Answer("All: they are rounds of measurement", {"time": name}))
        text += f", or give {arg('time', name)} if those are rounds"
    return InputError(Doubt(f"{text}.", f"The rows differ in {name!r}. Which should be analysed?", answers))
