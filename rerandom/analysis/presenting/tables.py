"""An analysis's results as printed tables, the same in a terminal, a report and a paper."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from rerandom.analysis.computing.rows import EVERYONE, AnalysisResult, Row
from rerandom.analysis.presenting import frames
from rerandom.analysis.presenting.number_formats import decimals_for, figure_text, p_text, span_text
from rerandom.analysis.reading.request import Outcome
from rerandom.report.page import PageTable
from rerandom.runtime.words import joined, typeset

_HEADINGS = {
    "observed": "N",
    "sd": "SD",
    "rmst": "RMST",
    "rmst_std_error": "Std.\nerror",
    "take_up": "Take-up",
}
_SHARE, _IN_THE_SHARE = "n/N (%)", ("observed", "mean", "sd", "events")
Line = tuple[Sequence[str], int]  # a row's cells, and how far it is indented
Column = tuple[str, Callable[[Row], str]]  # a heading, and each row's cell under it


class Columns(NamedTuple):
    n: Column
    estimate: Column
    std_error: Column
    interval: Column
    p: Column
    adjusted: list[Column]  # none for a single row
    large_sample_interval: Column
    large_sample_p: Column


def columns_of(result: AnalysisResult) -> Columns:
    decimals, level = effect_decimals(result), level_text(result)
    adjusted, q_values = (
        dict(zip(result.rows, each, strict=True)) for each in (result.adjusted_p_values, result.q_values)
    )
    several = [("Adj.\np", lambda row: p_text(adjusted[row])), ("q", lambda row: p_text(q_values[row]))]
    if result.request.families:
        within = dict(zip(result.rows, result.sharpened_q_values, strict=True))
        several[1] = ("Sharpened\nq", lambda row: p_text(within[row]))
    return Columns(
        ("N", lambda row: f"{row.n:,}"),
        ("Estimate", lambda row: figure_text(row.effect.estimate, decimals[row.outcome])),
        ("Std.\nerror", lambda row: figure_text(row.effect.std_error, decimals[row.outcome])),
        (f"{level} interval", lambda row: span_text(row.effect.interval, decimals[row.outcome])),
        ("p", lambda row: p_text(row.effect.p_value)),
        several if len(result.rows) > 1 else [],
        (
            "Large-sample\ninterval",
            lambda row: span_text(row.effect.large_sample_interval, decimals[row.outcome]),
        ),
        ("Large-sample\np", lambda row: p_text(row.effect.large_sample_p_value)),
    )


def level_text(result: AnalysisResult) -> str:
    return f"{100 * result.request.options.confidence:g}%"


def effect_decimals(result: AnalysisResult) -> dict[Outcome, int | None]:
    """The same for every row, unless the outcomes' scales are far apart; then the same for each measure."""
    errors: dict[tuple[str, str], list[float]] = {}
    for row in result.rows:
        if row.subgroup == EVERYONE or row.moderator:
            errors.setdefault(_measure(row.outcome), []).append(row.effect.std_error)
    own = {measure: decimals_for(each) for measure, each in errors.items()}
    known = [each for each in own.values() if each is not None]
    if len(known) == len(own) and max(known) - min(known) <= 2:
        own = dict.fromkeys(own, max(max(known) - 1, min(known)))  # two digits of any error, at least
    return {row.outcome: own[_measure(row.outcome)] for row in result.rows}


def _measure(outcome: Outcome) -> tuple[str, str]:
    return outcome.name, outcome.estimand.name


def effects_table(
    result: AnalysisResult, columns: Sequence[Column], caption: str = "", notes: Sequence[str] = ()
) -> PageTable:
    """Under each outcome its contrasts, and under each contrast its subgroups."""
    request, lines = result.request, list[Line]()
    places = {
        f"{groups.columns[0]} = {level}": (groups.columns[0], level)
        for groups in request.subgroups
        for level in groups.labels
    }

    def line(label: str, row: Row, indent: int) -> Line:
        return [label, *(cell(row) for _, cell in columns)], indent

    for outcome, grouped in groupby(result.rows, lambda row: row.outcome):
        rows = list(grouped)
        lines.append(([f"{request.title_of(outcome)}: {outcome.estimand.name}"], 0))
        for overall in (row for row in rows if row.subgroup == EVERYONE or row.moderator):
            lines.append(line(overall.contrast, overall, 1))
            parts = [row for row in rows if row.comparison is overall.comparison and row is not overall]
            for name, its_rows in groupby(parts, lambda row: places[row.subgroup][0]):
                subgroups = list(its_rows)
                found = next((row.interaction for row in subgroups if row.interaction), None)
                test = f" (interaction {p_text(found.p_value, 'p')})" if found else ""
                lines.append(([f"by {request.label_of(name)}{test}"], 2))
                lines += [line(places[row.subgroup][1], row, 3) for row in subgroups]
    return _table(["", *(heading for heading, _ in columns)], lines, caption, notes)


def _table(heading: Sequence[str], lines: Sequence[Line], caption: str, notes: Sequence[str]) -> PageTable:
    rows, indents = [cells for cells, _ in lines], [indent for _, indent in lines]
    return PageTable([heading, *rows], caption, indents=indents, notes=notes)


def arms_tables(result: AnalysisResult) -> Iterator[PageTable]:
    """Outcomes that are summed up by the same figures share a table."""
    request, alike = result.request, dict[tuple[str, ...], list[Outcome]]()
    firsts = {each.title: each for each in reversed(request.outcomes)}
    blocks = {firsts[each.title]: dict[str, list[str]]() for each in request.outcomes}
    for each in request.outcomes:  # an outcome's second estimand may add a column
        known = blocks[firsts[each.title]]
        known |= {name: cells for name, cells in _arm_columns(result, each).items() if name not in known}
    for outcome, columns in blocks.items():
        alike.setdefault(tuple(columns), []).append(outcome)
    for heading, outcomes in alike.items():
        lines: list[Line] = []
        notes = ["N counts those who have the outcome."]
        if "SD" in heading:
            notes.append("A mean or a standard deviation (SD) is as observed.")
        if _SHARE in heading:
            notes.append("Of them, n had the event, or answered yes.")
        for outcome in outcomes:
            lines.append(([request.title_of(outcome) + _icc_text(result, outcome)], 0))
            lines += [(cells, 1) for cells in zip(request.arms, *blocks[outcome].values(), strict=True)]
            notes += [each.estimand.by_arm_note for each in request.outcomes if each.title == outcome.title]
        if request.periods is not None:
            notes.append(
                "The treatments were given in different periods, so any trend is in these figures too."
            )
        elif any(outcome.has_means for outcome in outcomes):
            notes.append("An adjusted figure is the one expected had everyone been in the arm.")
        if any(_icc_text(result, outcome) for outcome in outcomes):
            notes.append(
                "The intracluster correlation (ICC) is by analysis of variance. Its interval can end too "
                "low if a few clusters lie far from the rest, since a trial may happen to have none of them."
            )
        names = joined(list(dict.fromkeys(request.label_of(each.name) for each in outcomes)))
        caption = "Outcomes by arm" + (f": {names}" if len(alike) > 1 else "")
        yield _table(["", *heading], lines, caption, list(filter(None, dict.fromkeys(notes))))


def _icc_text(result: AnalysisResult, outcome: Outcome) -> str:
    rows = (row for row in result.rows if row.outcome is outcome and not np.isnan(row.icc.estimate))
    found = next((row for row in rows if row.subgroup == EVERYONE), None)
    return "" if found is None else f" (ICC {typeset(icc_figures(result, found))})"


def icc_figures(result: AnalysisResult, row: Row) -> str:
    estimate, *ends = row.icc
    return f"{estimate:z.3f}, approximate {level_text(result)} interval {span_text(ends, 3)}"


def share_text(flags: np.ndarray) -> str:
    return f"{flags.sum():,.0f}/{len(flags):,} ({100 * flags.mean():.1f})" if len(flags) else "0/0"


def _arm_columns(result: AnalysisResult, outcome: Outcome) -> dict[str, list[str]]:
    records = list(frames.arm_records(result, outcome))
    names = dict.fromkeys(name for record in records for name in record)
    figures = {
        name: np.array([record.get(name, np.nan) for record in records], dtype=float)
        for name in names
        if name not in ("outcome", "round", "arm", "assigned")
    }
    adjusted = {name: figures.pop(name) for name in list(figures) if name.startswith("adjusted_")}
    limits = [figures.pop(name) for name in ("median_ci_low", "median_ci_high") if name in figures]
    spread = figures["sd"] if np.isfinite(figures["sd"]).any() else figures["mean"]
    columns, events = {}, outcome.events
    binary, arms = events is not None, [outcome.present & (result.row_arms == a) for a in range(len(records))]
    if events is not None:
        columns[_SHARE] = [share_text(events[rows]) for rows in arms]
        figures = {name: each for name, each in figures.items() if name not in _IN_THE_SHARE}
    for name, values in figures.items():
        if name == "take_up":
            received = outcome.observations.auxiliary["received"]
            columns[f"Take-up,\n{_SHARE}"] = [share_text(received[rows]) for rows in arms]
        elif not np.isnan(values).all():
            is_count = name not in ("mean", "sd") and bool((np.nan_to_num(values) % 1 == 0).all())
            decimals = 0 if is_count else decimals_for(spread if name in ("mean", "sd") else values)
            heading = _HEADINGS.get(name, name.replace("_", " ").capitalize())
            columns[heading] = [figure_text(value, decimals) for value in values]
        if name == "median" and not np.isnan(limits).all():
            columns[f"Median's\n{level_text(result)} interval"] = [
                span_text(span, decimals_for(np.ravel(limits))) for span in zip(*limits, strict=True)
            ]
    adjusted = {name: each * (100 if binary else 1) for name, each in adjusted.items()}
    if not np.isnan(means := adjusted["adjusted_mean"]).all():
        decimals = 1 if binary else decimals_for(spread)
        ends = zip(adjusted["adjusted_ci_low"], adjusted["adjusted_ci_high"], strict=True)
        cells = [
            f"{figure_text(mean, decimals)} ({span_text(span, decimals)})"
            for mean, span in zip(means, ends, strict=True)
        ]
        columns[f"Adjusted {'%' if binary else 'mean'}\n({level_text(result)} interval)"] = cells
    return columns


def attrition_tables(result: AnalysisResult) -> Iterator[PageTable]:
    """None if nothing is missing."""
    request, lines = result.request, list[Line]()
    if request.complete:
        return
    for each in (each for each in result.attrition if each.shares.any()):
        lines.append(([request.title_of(each.outcome)], 0))
        decimals = decimals_for([row.bounds.ci_high - row.bounds.ci_low for row in each.rows])
        for row in each.rows:
            weights, bounds = row.contrast.weights, row.bounds
            shares = [f"{each.shares[arm]:.1%}" for arm in (weights.argmax(), weights.argmin())]
            spans = [
                span_text(span, decimals)
                for span in ((bounds.low, bounds.high), (bounds.ci_low, bounds.ci_high))
            ]
            lines.append(([row.contrast.label(), *shares, p_text(row.p_value), *spans], 1))
    heading = [
        "",
        "Missing\nin arm",
        "Missing in\nreference",
        "p",
        "Lee's bounds",
        f"Their {level_text(result)}\ninterval",
    ]
    note = (
        "The p-value tests whether the arms lost the same share. Lee's bounds are on the unadjusted "
        "difference in means among those who would have been measured in either arm."
    )
    yield _table(heading, lines, "Attrition", [note])
