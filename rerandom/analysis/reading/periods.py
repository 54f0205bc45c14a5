"""A trial whose treatments change over periods: each row's period, and its treatment under any allocation."""

import re
from dataclasses import dataclass, fields, replace

import numpy as np

from rerandom.analysis.reading.roster import Roster, join_on_cluster, positions_in, refuse_repeats
from rerandom.errors import InputError, arg, listing
from rerandom.inference.estimands.estimand import Estimand
from rerandom.inference.estimators import OVER_PERIODS, estimator_named
from rerandom.inference.options import Options
from rerandom.inference.periods.cells import carried_forward, period_strata
from rerandom.inference.study import Study
from rerandom.model import capacity
from rerandom.model.allocation_list import AllocationList
from rerandom.model.trial import LEFT_OUT, Grouping, Trial
from rerandom.runtime.words import counted
from rerandom.tables import Table
from rerandom.tables.values.identifiers import places
from rerandom.tables.values.missing import MISSING_LABEL

_NUMBERED = re.compile(r"([^0-9]*)([0-9]{1,9})")  # as "week 3" is
_WHAT_CAN = "Analyse a number, or a yes or no, by its difference or ratio."
_TAKEN = {
    *("outcome", "index", "time", "covariates", "subgroups", "reference", "contrasts", "average", "weights"),
    *("estimator", "scale", "alternative", "null", "confidence", "by_duration", "event_value"),
}


@dataclass(frozen=True, eq=False)
class Periods:
    """The `Study`'s units are then cells, and its groups are what was given a sequence."""

    of_rows: Grouping  # it has no column if there is just one period
    strata: np.ndarray  # each row's; every stratum has period effects of its own
    durations: AllocationList | None  # of cells to periods since the switch, if nothing switches back
    left_out: bool = False  # which cells have outcomes depends on the allocation
    doubts: tuple[str, ...] = ()  # about the durations


def join_periods(
    trial: Trial,
    study: Study,
    table: Table,
    id: str | None,
    cluster: str | None,
    options: Options,
    drawn: int,
) -> tuple[Study, Roster, Periods]:
    """Of a design that has a schedule."""
    schedule = trial.schedule
    assert schedule is not None
    if (time := options.time) is None:
        raise InputError(
            f"This trial's treatments change over {schedule.n_periods} periods. Give a row for each "
            f"measurement, and name the column of periods with {arg('time')}."
        )
    periods, name = _numbered(table, time, schedule.n_periods), table.resolve(time)
    if cluster is not None:
        roster = join_on_cluster(trial, table, cluster, None, Options())
        refuse_repeated_people(table, id, roster.unit_of_row, periods, options)
    else:
        people = positions_in(table, id or trial.id_name, trial.ids, "ids")
        cells, rows = periods * trial.n_rows + people, np.full(schedule.n_periods * trial.n_rows, -1)
        whose = f"one {trial.id_name!r} in one period (if they are its members, give {arg('cluster')})"
        refuse_repeats(table, np.arange(table.n_rows), cells, whose, options)
        rows[cells] = np.arange(table.n_rows)
        periods, people = np.divmod(np.arange(len(rows)), trial.n_rows)
        roster = Roster(rows, trial.unit_of_row[people], trial.clusters is not None, people)
    cells, arms = np.array(schedule.table), study.allocations.one(drawn)
    kept = cells[arms[roster.unit_of_row], periods] != LEFT_OUT
    if dropped := int((roster.rows[~kept] >= 0).sum()):
        table.note(
            f"As the schedule says, the analysis leaves out {counted(dropped, 'row')} of {table.title}."
        )
    listed = None if roster.trial_rows is None else roster.trial_rows[kept]
    roster = Roster(roster.rows[kept], roster.unit_of_row[kept], roster.clustered, listed)
    periods = periods[kept]
    seen = np.zeros((trial.n_units, schedule.n_periods), dtype=bool)
    seen[roster.unit_of_row, periods] = True
    _note_empty_cells(table, ~seen & (cells[arms] != LEFT_OUT), trial.unit_labels)

    by_unit, durations = replace(study, unit_of_row=roster.unit_of_row, balance=None), None
    if schedule.is_stepped:
        since = np.maximum.accumulate((cells == 1).cumsum(axis=1), axis=1)
        durations = by_unit.scheduled(since, periods).allocations
    study = by_unit.scheduled(carried_forward(cells), periods)
    labels = tuple(str(period + 1) for period in range(schedule.n_periods))
    strata = period_strata(by_unit.strata, len(cells))[roster.unit_of_row]
    found = Periods(Grouping((name,), labels, periods), strata, durations, bool((cells == LEFT_OUT).any()))
    return replace(study, known_chances=False), roster, found


def read_periods(table: Table, time: str) -> tuple[Grouping, np.ndarray | None]:
    """With each period's number or date, if it has one, in which case they are in order."""
    periods = table.without_notices().grouping(time, "subgroup")
    if MISSING_LABEL in periods.labels:
        gaps = np.flatnonzero(periods.codes == periods.labels.index(MISSING_LABEL))
        raise InputError(f"The period, {periods.columns[0]!r}, is missing in {places(gaps, table.where)}.")
    remedy = f"{arg('time')} names the period of each row, and not its own date."
    capacity.check_limit(len(periods.labels), capacity.MOST_PERIODS, f"Periods in {time!r}", remedy)
    try:
        column = table.without_notices().covariate(time)
    except InputError:
        return periods, None
    values = column.values[np.unique(periods.codes, return_index=True)[1]]
    if column.kind != "categorical":
        return periods, values
    found = [match for label in periods.labels if (match := _NUMBERED.fullmatch(label))]
    alike = len({each[1] for each in found}) == 1 and len({int(each[2]) for each in found}) == len(values)
    return periods, np.array([int(each[2]) for each in found]) if alike else None


def _numbered(table: Table, time: str, count: int) -> np.ndarray:
    """Each row's period of the schedule, from 0."""
    periods, values = read_periods(table, time)
    name = periods.columns[0]
    numbered = values is not None and np.isin(values, np.arange(1, count + 1)).all()
    if values is None or not (numbered or (len(values) == count and _plainly_in_order(values))):
        raise InputError(
            f"The schedule's periods are 1 to {count}, but {name!r} has {listing(periods.labels)}. Number "
            "them as the schedule does."
        )
    ranks = values.astype(np.int64) - 1 if numbered else np.argsort(np.argsort(values))
    if len(ranks) == count and periods.labels != tuple(str(rank + 1) for rank in ranks):
        order = listing(periods.labels[place] for place in np.argsort(ranks))
        table.note(f"In {name!r}, the schedule's periods 1 to {count} are taken to be {order}.")
    return np.asarray(ranks[periods.codes])


def _plainly_in_order(values: np.ndarray) -> bool:
    """Not so the months 11, 12, 1, 2, which start again, or 2024.9 and 2024.10, which are no decimals."""
    gaps = np.diff(np.sort(values))
    start_again = values.min() == 1 and (gaps != 1).sum() == 1
    return not start_again and bool(np.allclose(gaps, gaps[0]) or not (values % 1).any())


def refuse_repeated_people(
    table: Table, id: str | None, clusters: np.ndarray, periods: np.ndarray, options: Options
) -> None:
    if id is not None:
        keys = np.column_stack([np.unique(table.texts(id), return_inverse=True)[1], clusters, periods])
        codes = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        refuse_repeats(
            table, np.arange(table.n_rows), codes, f"one {table.resolve(id)!r} in one period", options
        )


def _note_empty_cells(table: Table, empty: np.ndarray, labels: np.ndarray) -> None:
    if len(unseen := np.flatnonzero(empty.all(axis=0))):
        table.note(
            f"There are no rows for period {listing((unseen + 1).tolist())}. Check that the periods are "
            "numbered from 1, as the schedule's are."
        )
    if len(cells := np.argwhere(empty & ~empty.all(axis=0) & ~empty.all(axis=1, keepdims=True))):
        table.note(
            f"There are no rows for {listing(f'{labels[unit]} in period {n + 1}' for unit, n in cells)}. The "
            "test is exact only if the sequence has no effect on which are missing."
        )


def _unfit(options: Options, estimands: list[Estimand], taken: set[str]) -> list[str]:
    others = (each for each in fields(options) if each.name not in taken)
    given = [arg(each.name) for each in others if getattr(options, each.name) != each.default]
    return given or [f"The {each.name}" for each in estimands if not each.over_periods]


def check_options(study: Study, periods: Periods | None, options: Options, estimands: list[Estimand]) -> None:
    if periods is None:
        if study.whole_arms and (unfit := _unfit(options, estimands, _TAKEN - {"time"})):
            raise InputError(f"{unfit[0]} cannot go with factors at two levels. {_WHAT_CAN}")
        if options.by_duration or estimator_named(options.estimator).needs_varying_treatment:
            asked = arg("by_duration") if options.by_duration else arg("estimator", options.estimator)
            raise InputError(
                f"{asked} is for a treatment that changes within clusters or people. Leave it out."
            )
        for each in estimands:
            if study.mixed and not each.mixed_groups:
                raise InputError(
                    f"The {each.name} needs one treatment in each cluster. Leave out {arg('scale')}."
                )
        return
    unfit = _unfit(options, estimands, _TAKEN)
    if options.estimator not in OVER_PERIODS:
        unfit.append(arg("estimator", options.estimator))
    if unfit:
        raise InputError(f"{unfit[0]} cannot go with a treatment that changes over periods. {_WHAT_CAN}")
    if options.by_duration and (periods.durations is None or options.contrasts is not None):
        raise InputError(
            f"{arg('by_duration')} needs periods that are numbers or dates, and clusters that switch from "
            f"the reference to one other treatment and stay there. It takes no {arg('contrasts')}."
        )
