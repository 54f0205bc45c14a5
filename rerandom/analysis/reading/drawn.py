"""The request for an analysis of an allocation that was drawn from one of our designs."""

from dataclasses import replace

import numpy as np

from rerandom.analysis.reading.baseline import DesignBaseline
from rerandom.analysis.reading.due import is_open, with_not_due
from rerandom.analysis.reading.long_tables import excluded_ids, randomized_only, rows_to_analyse
from rerandom.analysis.reading.outcomes import read_outcomes
from rerandom.analysis.reading.periods import join_periods
from rerandom.analysis.reading.request import AnalysisRequest, DesignColumns, read_request
from rerandom.analysis.reading.roster import in_rows, join_on_cluster, join_on_id
from rerandom.errors import InputError, arg, listing
from rerandom.inference.options import Options
from rerandom.inference.study import Study
from rerandom.model.plan import Draw
from rerandom.tables import Table
from rerandom.tables.cells import as_text, fold
from rerandom.tables.joining import positions_among
from rerandom.tables.values.identifiers import heading_parts


def read_for_draw(
    draw: Draw,
    table: Table,
    options: Options,
    id: str | None,
    cluster: str | None,
    still_open: bool | None = None,
) -> tuple[AnalysisRequest, list[str]]:
    """What was asked, and the notices so far. It is quick, and shows no result."""
    trial, study = draw.plan.trial, Study.of_plan(draw.plan)
    if (split := trial.split_clusters) is not None and cluster is not None:
        if table.resolve(cluster) not in split.columns:
            raise InputError(
                f"This trial's clusters are those of {listing(split.columns)}. Leave out {arg('cluster')}."
            )
        cluster = None  # the design knows them, and a row's arm depends on its id
    if id is not None:
        id = table.join_id(id)
    elif cluster is None:
        table.join_id(trial.id_name)
    table = rows_to_analyse(table, options, id or (None if cluster else trial.id_name), cluster)
    arms, periods = trial.arms, None
    if trial.schedule is not None:
        study, roster, periods = join_periods(trial, study, table, id, cluster, options, draw.position)
        arms = trial.schedule.treatments
    elif cluster is None:
        if table.has(key := id or trial.id_name):
            strangers = positions_among(trial.ids, table.texts(key, trial.ids.tolist())) < 0
            table = randomized_only(table, strangers, options)
        roster = join_on_id(trial, table, id, options)
    else:
        roster = join_on_cluster(trial, table, cluster, id, options)
    if options.outcome is None and options.index is None:
        keys = {fold(as_text(name)) for name in (id or trial.id_name, cluster, options.time, options.weights)}
        keys |= set(map(fold, heading_parts(id or trial.id_name)))
        others = [name for name in table.columns if fold(name) not in keys]
        options = replace(options, outcome=others if len(others) == 1 else None)
    outcomes = read_outcomes(table, roster.rows, options, roster.baseline)
    if roster.trial_rows is not None and table.reading.get("where") and table.has(id or trial.id_name):
        first = outcomes[0]
        found = excluded_ids(table, id or trial.id_name, first.components or [first.name], options)
        left_out, excluded = [np.isin(roster.trial_rows, positions_among(trial.ids, ids)) for ids in found]
        roster = replace(roster, excluded=excluded)
        outcomes = tuple(replace(each, left_out=left_out & (roster.rows < 0)) for each in outcomes)
    baseline = DesignBaseline(trial, table, roster, [name for each in outcomes for name in each.columns])
    if study.balance is not None:
        balance = replace(study.balance, covariates=baseline.carried_names(study.balance.covariates))
        study = replace(study, balance=balance)
    request = read_request(study, draw.position, arms, trial.factors, outcomes, baseline, options, periods)
    strata, clusters = (() if each is None else each.columns for each in (trial.strata, trial.any_clusters))
    named = DesignColumns(strata=strata, cluster=clusters if cluster is None else (table.resolve(cluster),))
    request = replace(request, design_columns=named)
    notices = [*_other_arms(draw, table, request), *table.notices, *baseline.notices(), *_left_out(request)]
    notices += draw.plan.enrolment.get("notes", ())
    if is_open(draw) if still_open is None else still_open:
        request, waiting = with_not_due(request, draw)
        notices += waiting
    return request, notices


def _left_out(request: AnalysisRequest) -> list[str]:
    left_out, people = request.outcomes[0].left_out, request.roster.trial_rows
    if left_out is None or people is None or not left_out.any():
        return []
    counts = ", ".join(
        f"{len(np.unique(people[left_out & (request.row_arms == place)])):,} in {arm}"
        for place, arm in enumerate(request.arms)
    )
    return [
        f"{arg('where')} leaves out {counts}, who do not count as missing. The results are for the rest, and "
        "hold only if the arm has no effect on who is chosen, which is doubtful with a per-protocol flag."
    ]


def _other_arms(draw: Draw, table: Table, request: AnalysisRequest) -> list[str]:
    """A table that records the arms lets us notice the wrong allocation, or units that crossed over."""
    if "arm" not in table.columns or not table.is_sound("arm"):
        return []
    trial, roster = draw.plan.trial, request.roster
    places = {fold(arm): place for place, arm in enumerate(trial.arms)}
    texts, codes = np.unique(table.texts("arm"), return_inverse=True)
    recorded = in_rows(np.array([places.get(fold(text), np.nan) for text in texts])[codes], roster.rows)
    units = roster.unit_of_row if trial.split_clusters is None else roster.trial_rows
    wrong = ~np.isnan(recorded) & (recorded != draw.plan.allocations.one(draw.position)[units])
    if not wrong.any():
        return []
    if roster.trial_rows is None:
        what, differing = "clusters", trial.unit_labels[np.unique(roster.unit_of_row[wrong])]
    else:
        what, differing = "ids", trial.ids[np.unique(roster.trial_rows[wrong])]
    return [
        f"The column 'arm' in {table.title} differs from this allocation for {len(differing):,} {what}:"
        f" {listing(differing, 5)}. Everyone is analysed as randomized. Is this the right allocation?"
    ]
