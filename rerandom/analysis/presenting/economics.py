"""Tables as economics journals print them, with the outcomes side by side."""

import textwrap
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from rerandom.analysis.computing.rows import EVERYONE, AnalysisResult, Row
from rerandom.analysis.presenting import tables
from rerandom.analysis.presenting.number_formats import decimals_for, figure_text, p_text
from rerandom.analysis.presenting.paper import estimation_notes
from rerandom.analysis.presenting.participants import recruited_tables
from rerandom.analysis.reading.request import Outcome
from rerandom.description.joint_test import joint_test_text
from rerandom.description.table_one import baseline_tables
from rerandom.report.page import PageTable

_OUTCOMES_IN_A_TABLE = 5
_HEADING_WIDTH = 12  # characters
_MEAN, _SD, _SHARE = "Control mean", "Control SD", "Control n/N (%)"
Columns = dict[tuple[str, bool], list[Row]]  # by an outcome's title, and whether the effect is on compliers


def economics_tables(result: AnalysisResult) -> list[PageTable]:
    """The balance table, a table for each family of outcomes, and attrition."""
    balance = [] if result.draw is None else baseline_tables(result.draw, "Baseline balance")
    if result.draw is not None:
        balance[-1] = replace(balance[-1], notes=[*balance[-1].notes, joint_test_text(result.draw)])
    families: dict[str, Columns] = {}
    for row in result.rows:
        columns = families.setdefault(result.request.families.get(row.outcome.name, ""), {})
        columns.setdefault((row.outcome.title, row.outcome.estimand.supplementary), []).append(row)
    effects = []
    for family, columns in families.items():
        caption, rows = "Treatment effects" + (f": {family}" if family else ""), list(columns.values())
        for part in np.array_split(np.arange(len(rows)), -(-len(rows) // _OUTCOMES_IN_A_TABLE)):
            title = f"{caption} (continued)" if part[0] else caption
            effects.append(_side_by_side(result, [rows[each] for each in part], title, int(part[0]) + 1))
    return [*balance, *recruited_tables(result), *effects, *tables.attrition_tables(result)]


def _side_by_side(result: AnalysisResult, columns: list[list[Row]], caption: str, first: int) -> PageTable:
    request, outcomes = result.request, [rows[0].outcome for rows in columns]
    q_values = dict(zip(result.rows, result.sharpened_q_values, strict=True))
    in_family = outcomes[0].name in request.families
    found = [{_label(row): row for row in rows} for rows in columns]
    lines = []
    for label in dict.fromkeys(label for each in found for label in each):
        cells = [
            list(_cells(each[label], q_values[each[label]])) if label in each else [""] * 4 for each in found
        ]
        labels = [label, "", "", ""][: 4 if in_family else 3]
        lines += [[name, *row] for name, row in zip(labels, zip(*cells, strict=True), strict=False)]
    control = [_control(result, outcome) for outcome in outcomes]
    for name in (name for name in (_MEAN, _SD, _SHARE) if any(name in each for each in control)):
        lines.append([name, *(each.get(name, "") for each in control)])
    lines.append(["Observations", *(f"{each.present.sum():,}" for each in outcomes)])
    if request.roster.clustered:
        groups = request.study.row_groups
        lines.append(["Clusters", *(f"{len(np.unique(groups[each.present])):,}" for each in outcomes)])
    headings = [f"{_heading(result, each)}\n({number})" for number, each in enumerate(outcomes, first)]
    key = "Standard errors are in parentheses, and p-values in brackets."
    if in_family:
        key += " In braces are sharpened q-values over all the tests of this family (Anderson 2008)."
    if any(control):
        weighted = request.weighting.survey_column or request.weighting.equal_clusters
        key += f" The control figures are those observed in {request.arms[request.reference]}"
        key += ", without weights." if weighted else "."
    if any(_SHARE in each for each in control):
        key += " Of N, n had the event or answered yes."
    if request.moderators:
        key += " A slope leaves out any observations that lack its moderator."
    shown = {each.name for each in outcomes}
    inside = [row.outcome.name in shown for row in result.rows]
    own, planning = tuple(compress(result.rows, inside)), tuple(compress(result.planning, inside))
    notes = estimation_notes(replace(result, rows=own, planning=planning), intervals=False)
    return PageTable([["", *headings], *lines], caption, notes=[key, *notes])


def _label(row: Row) -> str:
    against = row.comparison.name or f"{row.arm} vs {row.reference}"
    return against if row.subgroup == EVERYONE else f"{against}: {row.subgroup}"


def _heading(result: AnalysisResult, outcome: Outcome) -> str:
    measure = "" if outcome.estimand.difference_in_means else f", {outcome.estimand.name}"
    return textwrap.fill(result.request.title_of(outcome) + measure, _HEADING_WIDTH, break_long_words=False)


def _cells(row: Row, q_value: float) -> Iterator[str]:
    effect, decimals = row.effect, decimals_for([row.effect.std_error])
    yield figure_text(effect.estimate, decimals)
    yield f"({figure_text(effect.std_error, decimals)})"
    yield f"[{p_text(effect.p_value)}]"
    yield f"{{{p_text(q_value)}}}"


def _control(result: AnalysisResult, outcome: Outcome) -> dict[str, str]:
    """No mean where it says nothing, as of censored times or of counts with unequal exposure."""
    rows, found = outcome.present & (result.row_arms == result.request.reference), {}
    values, events = outcome.observations.values[rows], outcome.events
    if events is not None:
        found[_SHARE] = tables.share_text(events[rows])
    if len(values) > 1 and (outcome.has_means or outcome.estimand.supplementary):
        spread = float(values.std(ddof=1))
        decimals = decimals_for([spread]) if events is None else 3
        found[_MEAN] = figure_text(float(values.mean()), decimals)
        if events is None:
            found[_SD] = figure_text(spread, decimals)
    return found
