"""Who took part in what was analysed, by the arm or sequence that they were given, and their Table 1."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rerandom.analysis.computing.rows import AnalysisResult
from rerandom.description.table_one import BASELINE, Members, baseline_tables, characteristics
from rerandom.report.page import PageTable


class Participants(NamedTuple):
    """The arrays have an entry for each row of the analysis."""

    arms: tuple[str, ...]  # or sequences
    row_arms: np.ndarray
    people: np.ndarray  # whose row it is
    clusters: np.ndarray | None
    noun: str  # "measurement" if the table does not say which rows are one person's
    over_periods: bool

    @classmethod
    def of(cls, result: AnalysisResult) -> "Participants":
        request, draw, roster = result.request, result.draw, result.request.roster
        arms, row_arms, groups = request.arms, request.row_arms, request.study.row_groups
        over_periods = request.periods is not None and bool(request.periods.of_rows.columns)
        if over_periods and draw is not None:
            arms, row_arms = draw.plan.trial.arms, draw.plan.allocations.one(draw.position)[groups]
        elif over_periods:
            arms, row_arms = ("the sequences",), np.zeros_like(groups)
        known = (roster.people, roster.trial_rows, None if roster.clustered else groups)
        people = next((each for each in known if each is not None), None)
        noun = draw.plan.trial.row_noun if draw and roster.trial_rows is not None else "participant"
        if people is None:
            people = np.arange(len(groups))
            noun = "measurement" if over_periods or roster.rounds is not None else noun
        return cls(arms, row_arms, people, groups if roster.clustered else None, noun, over_periods)


def table_ones(result: AnalysisResult) -> list[PageTable]:
    """Of those whom the design listed, and then of any others."""
    listed = [] if result.draw is None else baseline_tables(result.draw)
    return [replace(each, sheet="Baseline") for each in (*listed, *recruited_tables(result))]


def recruited_tables(result: AnalysisResult) -> list[PageTable]:
    """None if the design lists everyone. Only a column that was named is known to be from the baseline."""
    request, who = result.request, Participants.of(result)
    if request.roster.trial_rows is not None:
        return []
    named = {each.name: each for each in request.covariates if not each.name.endswith(" (cluster mean)")}
    named |= {each.baseline.name: each.baseline for each in request.outcomes if each.baseline}
    named = {each.columns[0]: each.as_covariate() for each in request.subgroups} | named
    if not named and who.clusters is None:
        return []
    first = np.unique(who.people, return_index=True)[1]
    clusters = None if who.clusters is None else who.clusters[first]
    members = Members(who.arms, who.row_arms[first], clusters, lambda _: np.ones(len(first)))
    columns = [replace(each, values=each.values[first]) for each in named.values()]
    title = BASELINE if result.draw is None else f"Characteristics of the {who.noun}s in the clusters"
    note = f"N counts the {who.noun}s in the table of outcomes, including any whose outcome is missing."
    return characteristics(members, columns, request.variable_labels, title, [note])
