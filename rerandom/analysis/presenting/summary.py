"""What an analysis found, in one sentence and in the summary that a terminal or a notebook shows."""

import math
from collections.abc import Callable, Iterable

from rerandom.analysis.computing.rows import EVERYONE, AnalysisResult, Row
from rerandom.analysis.presenting import tables, wording
from rerandom.analysis.presenting.number_formats import decimals_for, figure_text, p_text, span_text
from rerandom.runtime.display import Summary
from rerandom.runtime.words import joined
from rerandom.tables.doubts import doubts_in

_MOST_CONTRASTS = 3  # beyond which the sentence gives only their range


def summary(result: AnalysisResult) -> Summary:
    """The result first, in a table narrow enough for a terminal."""
    columns = tables.columns_of(result)
    single = len(result.rows) == 1
    shown = [columns.estimate, columns.std_error] if single else [columns.estimate]
    shown += [columns.interval, columns.p, *columns.adjusted]
    if result.draw is not None and (single or any(row.sharp_only for row in result.rows)):
        shown.append(columns.large_sample_interval)
    table = tables.effects_table(result, shown)
    rows = (table.rows[0], *((" " * indent + label, *cells) for (label, *cells), indent in table.body()))
    findings = (finding(result), *wording.planning_notes(result), *doubt_warnings(result.notices))
    return Summary("Analysis", wording.facts(result), tuple(map(tuple, rows)), result.notices, findings)


def doubt_warnings(notices: Iterable[str]) -> list[str]:
    return [f"Check the data first. {doubt.question} See the notices." for doubt in doubts_in(notices)]


def _own_null(row: Row) -> bool:
    """An interaction of factors that is made of separate effects is tested against their being equal."""
    return bool(row.comparison.parts) and not row.outcome.estimand.difference_in_means


def finding(result: AnalysisResult, typeset: Callable[[str], str] = str) -> str:
    """It is about the outcome that was named first, whatever the results, so that it picks no winner."""
    request, outcome = result.request, result.rows[0].outcome
    rows = [row for row in result.rows if row.outcome is outcome and row.subgroup == EVERYONE]
    rows = rows[:1] if request.options.by_duration else rows  # their average
    n_outcomes = len({each.name for each in request.outcomes})
    decimals = decimals_for(row.effect.std_error for row in rows)
    among = f", the first of {n_outcomes} outcomes" if n_outcomes > 1 else ""
    subject = f"For {request.title_of(outcome)}{among}, the {outcome.estimand.name}"
    known = [row for row in rows if not math.isnan(row.effect.estimate)]
    if not known:
        return f"{subject} could not be estimated, for the reason in the notices."
    shared = (
        len({row.comparison.name or row.reference for row in known}) == 1 and not known[0].comparison.name
    )
    if shared and len(known) > 1:
        subject += f" against {known[0].reference}"

    def estimate(row: Row) -> str:
        against = "" if shared and len(known) > 1 else f" against {row.reference}"
        figure = typeset(figure_text(row.effect.estimate, decimals))
        return f"{figure} for {row.comparison.name or row.arm + against}"

    if len(known) > _MOST_CONTRASTS:
        low, *_, high = sorted(known, key=lambda row: row.effect.estimate)
        joint = next((row.effect.joint_p_value for row in rows if row.effect.joint_p_value), None)
        test = f" ({p_text(joint, 'p')} for all arms at once)" if joint else ""
        return f"{subject} ranged over {len(known)} contrasts from {estimate(low)} to {estimate(high)}{test}."
    null, alternative = request.options.null, request.options.alternative
    name = "one-sided p" if alternative != "two-sided" else "p"
    parts = [
        f"{estimate(row)} ({f'{tables.level_text(result)} interval ' if row is known[0] else ''}"
        f"{typeset(span_text(row.effect.interval, decimals))}; {p_text(row.effect.p_value, name)}"
        f"{'' if null is None or _own_null(row) else f' against {null:g}'})"
        for row in known
    ]
    return f"{subject} was {joined(parts)}."
