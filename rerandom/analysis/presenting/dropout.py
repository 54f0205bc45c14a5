"""Drop-out in the summary and the report: who left, what was assumed of them, and the tipping points."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from rerandom.analysis.computing.dropout import TippingPoint
from rerandom.analysis.computing.rows import AnalysisResult, Row
from rerandom.analysis.presenting.number_formats import decimals_for, figure_text
from rerandom.analysis.reading.dropout import panels
from rerandom.drawing.dropout import draw_attendance
from rerandom.drawing.outcomes import draw_rounds
from rerandom.errors import InputError, arg
from rerandom.report.page import Figure, PageTable
from rerandom.runtime.words import joined

_MOST_PLOTS, _MOST_PATTERNS = 6, 16


def assumption(result: AnalysisResult) -> str:
    model, request = next(iter(result.models.values())), result.request
    words = model.fitted.visits.assumption.description.format(reference=request.arms[request.reference])
    if model.imputes:
        words += "; a visit missed before a person's last was taken to be missing at random"
    return words


def visit_orders(result: AnalysisResult) -> Iterator[str]:
    for name, model in result.models.items():
        yield f"{name}, in this order: {', '.join(each.round for each in model.panel.rounds)}"


def last_tipping_points(result: AnalysisResult) -> Iterator[str]:
    """At each outcome's last visit."""
    for row, points in _tipping_points(result):
        if row.outcome is result.models[row.outcome.name].panel.rounds[-1] and points:
            decimals = decimals_for([row.effect.std_error])
            ways = [
                f"{figure_text(abs(each.shift), decimals)} {'higher' if each.shift > 0 else 'lower'} "
                f"in {each.arm}"
                for each in points
                if np.isfinite(each.shift)
            ]
            words = "no shift in the missing outcomes of one arm would change the conclusion"
            if ways:
                words = f"the conclusion would change if the missing outcomes were {' or '.join(ways)}"
            yield f"{row.outcome.title}, {row.contrast}: {words}"


def _tipping_points(result: AnalysisResult) -> Iterator[tuple[Row, list[TippingPoint]]]:
    """For the arms that have missing outcomes."""
    for row in result.rows if result.models else ():
        points = result.models[row.outcome.name].tipping_points(row.outcome, row.comparison)
        yield row, [each for each in points if each.n_missing]


def _significant(row: Row) -> bool:
    return row.effect.p_value <= row.outcome.hypothesis.alpha


def tipping_frame(result: AnalysisResult) -> pd.DataFrame:
    if not result.models:
        raise InputError(
            "A tipping point shifts the outcomes that a model expects of those who left. Analyse again with "
            f"{arg('time')} and {arg('dropout', 'mar')}."
        )
    records = [
        (row.outcome.name, row.outcome.round, row.contrast, _significant(row), *each)
        for row, points in _tipping_points(result)
        for each in points
    ]
    return pd.DataFrame(
        records, columns=["outcome", "round", "contrast", "significant", *TippingPoint._fields]
    )


def tipping_tables(result: AnalysisResult) -> Iterator[PageTable]:
    lines: list[list[str]] = []
    for row, points in _tipping_points(result):
        decimals = decimals_for([row.effect.std_error])
        verdict = "significant" if _significant(row) else "not significant"
        if points:
            lines.append([f"{result.request.title_of(row.outcome)}: {row.contrast}, {verdict}"])
        for each in points:
            figures = (figure_text(value, decimals) for value in (each.shift, each.estimate))
            lines.append([each.arm, f"{each.n_missing:,}", *figures])
    note = (
        "The shift is the least that, added to each of that arm's missing outcomes, would make a significant "
        "result not significant, or the reverse."
    )
    if lines:
        heading, indents = ["", "Missing", "Shift", "Estimate\nthen"], [int(len(line) > 1) for line in lines]
        yield PageTable([heading, *lines], "Tipping points", indents=indents, notes=[note])


def dropout_figures(result: AnalysisResult) -> Iterator[Figure]:
    request = result.request
    for panel in panels(request)[:_MOST_PLOTS]:
        label = request.label_of(panel.name)
        if model := result.models.get(panel.name):
            means = {
                each.round: {
                    arm: np.array([model.mean(each, place).mean]) for place, arm in enumerate(request.arms)
                }
                for each in panel.rounds
            }
            caption = "Each arm's adjusted mean at each visit, counting those who left."
            yield Figure(
                partial(draw_rounds, label=label, rounds=means), 2.6, "The means by the model", caption
            )
        due = panel.due.all(axis=1)
        if panel.seen[due].all():
            continue
        attended, pattern = np.unique(panel.seen[due], axis=0, return_inverse=True)
        counts = np.zeros((len(attended), len(request.arms)), dtype=int)
        np.add.at(counts, (pattern.ravel(), request.row_arms[panel.rows[due]]), 1)
        shown = np.sort(np.argsort(-counts.sum(axis=1), kind="stable")[:_MOST_PATTERNS])[::-1]
        caption = (
            f"Each row is a pattern of visits with and without {label}, and how many in each arm had it."
        )
        if not due.all():
            caption += " Those with a visit that is not yet due are left out."
        if (rest := np.delete(counts, shown, axis=0).sum(axis=0)).any():
            others = joined([f"{count:,} in {arm}" for count, arm in zip(rest, request.arms, strict=True)])
            caption += f" Rarer patterns are left out: {others}."
        visits = [
            f"{request.options.time} {each.round}"
            if len(panel.rounds) < 7 and each.round.isdigit()
            else each.round
            for each in panel.rounds
        ]
        draw = partial(
            draw_attendance, visits=visits, arms=request.arms, attended=attended[shown], counts=counts[shown]
        )
        yield Figure(draw, 1.3 + 0.2 * len(shown), "The pattern of drop-out", caption)
