"""The analysis of a trial that was randomized elsewhere."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from rerandom.analysis.computing.comparisons import compute_result
from rerandom.analysis.reading.baseline import TableBaseline
from rerandom.analysis.reading.long_tables import (
    randomized_only,
    repeats_refusal,
    rows_to_analyse,
)
from rerandom.analysis.reading.outcomes import read_outcomes
from rerandom.analysis.reading.periods import refuse_repeated_people
from rerandom.analysis.reading.request import DesignColumns, read_request
from rerandom.analysis.reading.roster import Roster, roster_of_table
from rerandom.analysis.reading.unnamed_clusters import doubt_about_groups
from rerandom.analysis.reading.varying import (
    about_roll_out,
    about_varying,
    at_two_levels,
    study_over_periods,
    varying,
)
from rerandom.analysis.result import Analysis
from rerandom.errors import InputError, announce, arg, listing, suggestion
from rerandom.inference.estimators import estimator_named
from rerandom.inference.options import Keywords, Names, shows_options, split_keywords
from rerandom.inference.study import Study
from rerandom.model import capacity
from rerandom.model.arms import USUAL_REFERENCES
from rerandom.model.factors import NO_YES, arm_names
from rerandom.model.trial import Factor, Grouping
from rerandom.options.analysis import ANALYZE, EXTERNAL
from rerandom.options.option import documents, without
from rerandom.tables import Source, Table, read_table
from rerandom.tables.cells import as_text, fold
from rerandom.tables.options import name_list

_NO_AND_YES = {("no", "yes"), ("n", "y"), ("0", "1"), ("false", "true")}


@documents(EXTERNAL + without(ANALYZE, "id", "cluster"))
@shows_options
def estimate(
    table: Source,
    *,
    treatment: str | Sequence[str],
    id: str | None = None,
    strata: Names = None,
    cluster: Names = None,
    probability: str | None = None,
    categorical: Names = None,
    **keywords: Unpack[Keywords],
) -> Analysis:
    """Analyse a trial that was randomized elsewhere, from one table that holds its arms and outcomes.

    The table does not say which other allocations were possible, so there is no randomization test: p-values
    and intervals are large-sample ones, as in R's estimatr. The design is never guessed. Name the strata and
    clusters that the randomization used; leaving out clusters makes the standard error far too small.
    For a trial designed with rerandom, use `Allocation.analyze`.

    The treatment may vary within clusters. For a stepped wedge or a crossover, name the period with `time`.

    Only the covariates that you name are adjusted for. Unless it is named, the reference arm is the one
    called 0, false, no, control or placebo, or failing that the first, with a notice.

    Args:
        table: A path or a DataFrame, with a row for each individual.
        **reading: Options for a file that is ambiguous, such as ``sheet`` or ``decimal``.

    Returns:
        An `Analysis`, whose p-values and intervals are large-sample ones.

    Example:
        >>> import pandas as pd
        >>> table = pd.DataFrame({"arm": [0] * 4 + [1] * 4, "y": [1, 2, 2, 3, 2, 3, 4, 5]})
        >>> analysis = rerandom.estimate(table, outcome="y", treatment="arm")
        >>> print(analysis.to_frame().loc[0, "estimate"].round(6))
        1.5
    """
    options, reading = split_keywords(keywords)
    if callable(options.statistic):
        raise InputError("A statistic of your own needs a design's allocations. Use allocation.analyze.")
    read = rows_to_analyse(read_table(table, **reading), options, id, cluster, treatment, strata, probability)
    treatments = list(dict.fromkeys(read.resolve(name) for name in name_list(treatment)))
    armless = np.array([read.blank(name) for name in treatments], dtype=bool).reshape(-1, read.n_rows)
    read = randomized_only(read, np.asarray(armless.all(axis=0)), options)
    factors, notices = tuple[Factor, ...](), list[str]()
    if len(treatments) > 1:
        factors, row_arms = _factors(read, treatments)
        arms = arm_names(factors)
    else:
        arms, row_arms, notices = _arms(read.grouping(treatments, "treatment"), options.reference)
        options = replace(options, reference=None)  # it is now the first
    layers = read.grouping(name_list(strata), "strata") if name_list(strata) else None
    clusters = read.grouping(name_list(cluster), "cluster") if name_list(cluster) else None
    chances = None if probability is None else (probability, _chances(read, probability, arms))
    if options.time is not None and clusters is None and id is None:
        raise InputError(
            f"With {arg('time')}, one person's rows are related. Name the column that says whose each is "
            f"with {arg('id')}, or that of the clusters with {arg('cluster')}."
        )
    if id and not (clusters or options.time) and len(np.unique(read.texts(id))) < read.n_rows:
        cause = (
            f"Several rows have the same {read.resolve(id)!r}, and would count as different people. Name the "
            f"column of rounds with {arg('time')}, or keep one row for each person."
        )
        people = np.unique(read.texts(id), return_inverse=True)[1]
        raise repeats_refusal(read, np.arange(read.n_rows), people, cause, options)
    units = clusters or (read.grouping(id, "cluster") if id is not None and options.time else None)
    rows, left_out, periods = np.arange(read.n_rows), list[str](), None
    mixed = units is not None and len(varying(units.codes, row_arms)) > 0
    whole_arms = 0
    if units is not None and mixed:
        doubts = about_varying(units, layers, row_arms, options.time is not None)
        if options.time is None:
            factors, whole_arms, doubts = at_two_levels(factors, row_arms, units, doubts)
        notices += doubts
    as_periods = options.time is not None or estimator_named(options.estimator).needs_varying_treatment
    if units is not None and mixed and as_periods:
        if chances is not None:
            raise InputError(f"{arg('probability')} cannot go with periods or fixed effects. Leave it out.")
        study, periods = study_over_periods(read, options.time, row_arms, units.codes, layers)
        refuse_repeated_people(read, id, units.codes, periods.of_rows.codes, options)
        roster = Roster(rows, units.codes, clusters is not None)
    else:
        if layers is not None and chances is None:
            rows, left_out = _comparable_rows(layers, row_arms)
        whole = "throughout a cluster" if clusters else "in all of a person's rows"
        study = _study(
            rows, (", ".join(treatments), row_arms), layers, None if mixed else units, chances, whole
        )
        if units is not None and mixed:
            # In the rows' order, so that the groups are the units if each is left with one row.
            study = replace(study, groups=pd.factorize(units.codes[rows])[0], whole_arms=whole_arms)
        roster = roster_of_table(read, rows, study.row_groups, clusters is not None, id, options)

    roster = replace(roster, partial=bool(left_out))
    outcomes = read_outcomes(read, roster.rows, options, roster.baseline)
    if clash := [each.name for each in outcomes if each.name in treatments]:
        raise InputError(f"{clash[0]!r} is the treatment, so it cannot be the outcome too.")
    taken = [*treatments, *(name for each in outcomes for name in each.columns)]
    if options.time is not None or not mixed:
        notices += doubt_about_groups(read, row_arms, taken, units, periods)
    baseline = TableBaseline(read, roster, taken, categorical)
    request = read_request(study, 0, arms, factors, outcomes, baseline, options, periods)
    if options.time is None and (mixed or units is None):
        notices += about_roll_out(read, row_arms, taken, clusters)
    named = (() if each is None else each.columns for each in (layers, clusters))
    request = replace(request, design_columns=DesignColumns(tuple(treatments), *named))
    analysis = Analysis(compute_result(request, [*read.notices, *notices, *left_out], None))
    announce(analysis.notices)
    return analysis


def _arms(assigned: Grouping, reference: object) -> tuple[tuple[str, ...], np.ndarray, list[str]]:
    """The arms with the reference first, each row's position among them, and any notice."""
    labels, name, notices = assigned.labels, assigned.columns[0], []
    if len(labels) < 2:
        raise InputError(
            f"The treatment column {name!r} holds only {labels[0]!r}. It needs two arms or more."
        )
    capacity.check_limit(
        len(labels), capacity.MOST_ARMS, f"Arms in {name!r}", "Name the column that holds the arm."
    )
    wanted = USUAL_REFERENCES if reference is None else {fold(as_text(reference))}
    matches = [place for place, label in enumerate(labels) if fold(label) in wanted]
    if reference is not None and not matches:
        raise InputError(
            f"The reference {reference!r} is not an arm in {name!r}. {suggestion(reference, labels)}"
        )
    first = matches[0] if matches else 0
    if len(matches) != 1:
        notices.append(f"The reference arm is {labels[first]!r}. To choose another, give {arg('reference')}.")
    order = [first, *(place for place in range(len(labels)) if place != first)]
    return tuple(labels[place] for place in order), np.argsort(order)[assigned.codes], notices


def _factors(table: Table, columns: list[str]) -> tuple[tuple[Factor, ...], np.ndarray]:
    """The factors, and each row's position among their combinations."""
    factors, row_arms, count = [], np.zeros(table.n_rows, dtype=np.int64), 1
    for column in columns:
        levels, codes, _ = _arms(table.grouping(column, "treatment"), None)
        factors.append(Factor(column, NO_YES if tuple(map(fold, levels)) in _NO_AND_YES else levels))
        row_arms, count = row_arms + count * codes, count * len(levels)
    arms = arm_names(factors)
    if absent := [arms[arm] for arm in np.setdiff1d(np.arange(count), row_arms)]:
        raise InputError(
            f"A factorial trial has every combination of {listing(columns)}, but nobody is in "
            f"{listing(absent)}. Name one column that holds the arm as {arg('treatment')}, and give "
            f"{arg('contrasts')}."
        )
    return tuple(factors), row_arms


def _comparable_rows(layers: Grouping, row_arms: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The rows whose stratum holds every arm, and a notice about the rest.

    To merge the others instead would be to guess that their chances were the same.
    """
    n_arms = row_arms.max() + 1
    whole = np.bincount(np.unique(layers.codes * n_arms + row_arms) // n_arms) == n_arms
    rows = np.flatnonzero(whole[layers.codes])
    if not len(rows):
        raise InputError(
            f"No stratum of {listing(layers.columns)} holds every arm. If its groups were assigned as a"
            " whole, name it as cluster instead."
        )
    if whole.all():
        return rows, []
    return rows, [
        f"{len(row_arms) - len(rows):,} rows are left out, because their strata lack an arm and so allow no"
        f" comparison: {listing(layers.labels[code] for code in np.flatnonzero(~whole))}. To keep them, merge"
        " those strata with others that had the same chances."
    ]


def _study(
    rows: np.ndarray,
    arms: tuple[str, np.ndarray],
    layers: Grouping | None,
    clusters: Grouping | None,
    chances: tuple[str, np.ndarray] | None,
    whole: str,
) -> Study:
    """Of the given rows. The arms and the chances come as a column's name and its value in each row."""
    owner = np.arange(len(arms[1])) if clusters is None else clusters.codes
    _, first, unit_of_row = np.unique(owner[rows], return_index=True, return_inverse=True)

    def for_units(name: str, values: np.ndarray) -> np.ndarray:
        if clusters is not None and len(mixed := varying(owner, values)):
            raise InputError(
                f"{name!r} must be the same {whole}, but varies within "
                f"{listing(clusters.labels[code] for code in mixed)}. Correct the table or, if clusters are "
                f"numbered afresh in each stratum, name both columns in {arg('cluster')}."
            )
        return values[rows[first]]

    strata = np.zeros_like(first) if layers is None else for_units(", ".join(layers.columns), layers.codes)
    second = None if chances is None else for_units(*chances)
    both = None if second is None else np.column_stack([1 - second, second])
    return Study.of_allocation(for_units(*arms), unit_of_row, np.unique(strata, return_inverse=True)[1], both)


def _chances(table: Table, name: str, arms: tuple[str, ...]) -> np.ndarray:
    if len(arms) > 2:
        raise InputError(
            f"{arg('probability')} is for two arms, not {len(arms)}. If chances differ by stratum, name "
            f"{arg('strata')}."
        )
    chances = table.numbers(name)
    if len(wrong := np.flatnonzero(~((chances > 0) & (chances < 1)))):
        raise InputError(
            f"The probability column {name!r} must give every row's chance of {arms[1]!r}, above 0 and"
            f" below 1, but has {chances[wrong[0]]:g} in {table.where(wrong[0])}."
        )
    return chances
