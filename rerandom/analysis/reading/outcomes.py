"""Each outcome, read from its columns, with its estimand and hypothesis."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rerandom.analysis.reading.indexes import add_indexes
from rerandom.analysis.reading.meanings import as_told, event_values, reading_of
from rerandom.analysis.reading.request import Outcome
from rerandom.analysis.reading.roster import in_rows
from rerandom.analysis.reading.rounds import BaselineRound
from rerandom.errors import InputError, arg, listing
from rerandom.inference.effect import Hypothesis, Observations
from rerandom.inference.estimands.estimand import OutcomeColumn
from rerandom.inference.estimands.registry import column_options, estimand_for
from rerandom.inference.estimands.time_to_event import FLAGS
from rerandom.inference.estimators import estimator_named
from rerandom.inference.options import Options, PerOutcome
from rerandom.model.trial import Covariate
from rerandom.runtime.words import counted
from rerandom.tables import Table
from rerandom.tables.options import name_list


def read_outcomes(
    table: Table, rows: np.ndarray, options: Options, baseline: BaselineRound | None = None
) -> tuple[Outcome, ...]:
    indexes = add_indexes(table, rows, options)
    names = list(dict.fromkeys(table.resolve(name) for name in [*name_list(options.outcome), *indexes]))
    if not names:
        raise InputError(
            f"Name the outcome with {arg('outcome')}. The columns are {listing(table.columns, 20)}."
        )
    auxiliary: dict[str, dict[str, str]] = {name: {} for name in names}
    for key in column_options():
        for name, column in _by_outcome(table, names, key, getattr(options, key)).items():
            auxiliary[name][key] = column
    added = [
        {key: table.resolve(column)}
        for key in column_options(supplementary=True)
        if (column := getattr(options, key))
    ]
    columns = (
        OutcomeColumn(table, name, options, auxiliary[name] | each) for name in names for each in [{}, *added]
    )
    values = event_values(table, options, names, [name for name in names if auxiliary[name].keys() & FLAGS])
    starts = _by_outcome(table, names, "start", options.start)
    found = (
        _read_outcome(each, values[each.name], starts.get(each.name), rows, baseline) for each in columns
    )
    return tuple(_with_components(each, indexes.get(each.name, {})) for each in found)


def _with_components(outcome: Outcome, signs: Mapping[str, int]) -> Outcome:
    return replace(outcome, components=signs, columns=(*outcome.columns, *signs))


def _by_outcome(table: Table, names: list[str], key: str, given: PerOutcome) -> dict[str, str]:
    """The column that the option `key` names for each outcome that has one."""
    if given is not None and not isinstance(given, Mapping):
        if len(names) > 1:
            raise InputError(
                f"With several outcomes, say which one each {arg(key)} column belongs to: "
                f"{arg(key, {'OUTCOME': given})}."
            )
        given = {names[0]: given}
    columns = {table.resolve(name): table.resolve(column) for name, column in (given or {}).items()}
    if stray := [name for name in columns if name not in names]:
        raise InputError(f"{arg(key)} names {listing(stray)}, which is not among the outcomes. Add it there.")
    return columns


def _read_outcome(
    entered: OutcomeColumn,
    events: list[str],
    start: str | None,
    rows: np.ndarray,
    baseline: BaselineRound | None,
) -> Outcome:
    column = as_told(entered, events, start)
    estimand, options = estimand_for(column), column.options
    hypothesis = Hypothesis(
        0.0, estimand.ratio, options.alternative, float(options.confidence), estimand.probability
    )
    hypothesis = replace(
        hypothesis, null=hypothesis.no_effect if options.null is None else float(options.null)
    )
    if estimand.ratio and hypothesis.null <= 0:
        raise InputError(
            f"For a ratio, {arg('null')} must be above 0 (1 is no effect), not {options.null!r}."
        )
    read = estimand.read(column)
    auxiliary = {name: in_rows(each, rows) for name, each in read.auxiliary.items()}
    values = in_rows(read.values, rows)
    values[np.isnan([values, *auxiliary.values()]).any(axis=0)] = np.nan
    columns = (column.name, *column.auxiliary.values())
    blank = _blank_columns(column, start, rows[np.isnan(values)]) or (column.name,)
    if np.isnan(values).all():
        what = "The outcome" if blank == (column.name,) else "The column"
        raise InputError(
            f"{what} {' or '.join(map(repr, blank))} is missing in every row of {column.table.title}."
        )
    seen = Observations(values, auxiliary, read.levels)
    reading = reading_of(entered, column, start, seen, rows)
    outcome = Outcome(column.name, seen, estimand, hypothesis, columns, reading=reading, blank=blank)
    return outcome if baseline is None else _with_baseline(outcome, baseline, read.values, column)


def _blank_columns(column: OutcomeColumn, start: str | None, lacking: np.ndarray) -> tuple[str, ...]:
    """Those to blame in the table's rows that are `lacking`. The outcome's own gaps come first."""
    table, found = column.table, []
    for name in filter(None, (column.name, start, *column.auxiliary.values())):
        if len(lacking):
            gaps = np.isnan(table.numbers(name)) if name in column.auxiliary.values() else table.blank(name)
            blamed = np.append(gaps, True)[lacking]
            found += [name] if blamed.any() else []
            lacking = lacking[~blamed]
    return tuple(found)


def _with_baseline(
    outcome: Outcome, baseline: BaselineRound, column: np.ndarray, source: OutcomeColumn
) -> Outcome:
    table, values, name = source.table, baseline.values(column), f"{outcome.name} at {baseline.label}"
    known = ~np.isnan(values) & outcome.present
    reading = outcome.reading + (f", at {baseline.sole_follow_up}" if baseline.sole_follow_up else "")
    constant = len(np.unique(values[known])) < 2
    adjusts = estimator_named(source.options.estimator).adjusts
    if adjusts and constant and not source.options.covariates:
        table.note(
            f"{name!r} is empty or the same for everyone, so it is not adjusted for. If another column holds "
            f"the baseline values, as ADaM's BASE does, list it in {arg('covariates')}."
        )
    if constant or not adjusts:
        return replace(outcome, reading=f"{reading}; {baseline.label} is left out")
    if gaps := int((outcome.present & ~known).sum()):
        table.note(f"{name!r} is missing for {counted(gaps, 'outcome')}, which are analysed all the same.")
    what = "its value" if baseline.personal else "each cluster's mean"
    reading += f"; {what} at {baseline.label} ({(~np.isnan(column[baseline.rows])).sum():,}) is a covariate"
    return replace(outcome, baseline=Covariate(name, "numeric", values), reading=reading)
