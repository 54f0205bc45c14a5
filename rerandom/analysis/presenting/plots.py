"""What an analysis's plots show: the forest plot, the randomization distribution and the outcomes by arm."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from rerandom.analysis.computing.rows import AnalysisResult, Row
from rerandom.analysis.presenting.periods import period_figure
from rerandom.analysis.reading.request import AnalysisRequest, Outcome
from rerandom.drawing import axes
from rerandom.drawing.outcomes import (
    MOST_DOTS,
    Forest,
    draw_distribution,
    draw_forest,
    draw_rounds,
    draw_shares,
    draw_values,
    linear,
)
from rerandom.report.page import Block, Figure
from rerandom.runtime.words import typeset

_MOST_PLOTS = 6
_TITLE = "The outcomes as observed"


def forest_plot(rows: Sequence[Row]) -> axes.Drawing:
    """Outcomes that have no unit in common are drawn in standard errors, with their figures beside them."""
    outcomes = {(row.outcome.name, row.outcome.estimand.name): row.outcome for row in rows}.values()
    hypothesis = rows[0].outcome.hypothesis
    measures = sorted({outcome.estimand.name for outcome in outcomes})
    ratio = all(outcome.hypothesis.ratio for outcome in outcomes)
    shared = len(outcomes) == 1 or ratio or (len(measures) == 1 and rows[0].outcome.estimand.unitless)
    shared &= not (hypothesis.probability and any(row.comparison.parts for row in rows))
    scale = " or ".join(measures).capitalize() if shared else "Standard errors from no effect"
    title = [rows[0].outcome.name, _contrast(rows[0])] if _by_subgroup_alone(rows) else [rows[0].outcome.name]
    forest = Forest(
        spans=np.array([_span(row, in_errors=not shared) for row in rows]),
        overall=[row.subgroup == rows[0].subgroup and row.outcome.in_round is None for row in rows],
        names=_row_names(rows),
        figures=[_figures(row, rows, marked=not shared) for row in rows],
        ratio=ratio,
        no_effect=hypothesis.no_effect if shared else 0.0,
        tested=hypothesis.null if shared else 0.0,
        label=f"{scale} ({100 * hypothesis.confidence:g}% interval)",
        title=title if len(outcomes) == 1 else [],
    )
    return partial(draw_forest, forest=forest)


def _span(row: Row, in_errors: bool) -> list[float]:
    effect, ratio = row.effect, row.outcome.hypothesis.ratio
    span = [linear(value, ratio) for value in (effect.estimate, *effect.interval)]
    if not in_errors:
        return span
    error = effect.std_error / effect.estimate if ratio and effect.estimate else effect.std_error
    none = 0.5 * (row.outcome.hypothesis.probability and not row.comparison.parts)
    return [(value - none) / error if 0 < error < math.inf else math.nan for value in span]


def _contrast(row: Row) -> str:
    if row.comparison.name:
        return axes.shortened(row.comparison.name, 36)
    sign = row.outcome.estimand.sign.replace("-", "−")
    return f"{axes.shortened(row.arm, 22)} {sign} {axes.shortened(row.reference, 13)}"


def _by_subgroup_alone(rows: Sequence[Row]) -> bool:
    return (
        len({row.comparison for row in rows}) == 1
        and len({(row.subgroup, row.outcome.round) for row in rows}) > 1
    )


def _row_names(rows: Sequence[Row]) -> list[str]:
    """Each row by what sets it apart."""
    parts = [
        [row.outcome.name for row in rows],
        [row.outcome.estimand.name for row in rows]
        if any(row.outcome.estimand.supplementary for row in rows)
        else [],
        [row.outcome.round for row in rows],
        [row.subgroup for row in rows],
        [_contrast(row) for row in rows] if len({row.comparison for row in rows}) > 1 else [],
    ]
    varying = [part for part in parts if len(set(part)) > 1] or [[_contrast(row) for row in rows]]
    return [", ".join(names) for names in zip(*varying, strict=True)]


def _figures(row: Row, rows: Sequence[Row], marked: bool) -> str:
    """To the second digit of the outcome's smallest standard error."""
    effect = row.effect
    if math.isnan(effect.estimate):
        return "no estimate"
    errors = (each.effect.std_error for each in rows if each.outcome.name == row.outcome.name)
    scale = min((error for error in errors if error > 0), default=0)
    style = f"z,.{max(0, 1 - math.floor(math.log10(scale)))}f" if 1e-4 < scale < 1e7 else ".3g"
    estimate, low, high = (f"{each:{style}}" for each in (effect.estimate, *effect.interval))
    text = f"{'× ' if marked and row.outcome.hypothesis.ratio else ''}{estimate} ({low} to {high})"
    return typeset(text.replace("nan", "none"))


def distribution_plot(row: Row, request: AnalysisRequest) -> axes.Drawing:
    found = row.effect.distribution
    assert found is not None
    return partial(
        draw_distribution,
        values=found.values,
        chances=found.probabilities,
        p_values=found.p_values,
        position=found.position,
        name="Your statistic" if callable(request.options.statistic) else "Studentized statistic",
        title=[row.outcome.title, *([row.subgroup] if request.subgroups else []), _contrast(row)],
    )


def outcome_exhibits(result: AnalysisResult) -> Iterator[Block]:
    """An estimand may have its own, such as survival curves. Otherwise, the values in each arm."""
    by_name: dict[str, list[Outcome]] = {}
    for outcome in result.request.outcomes:
        by_name.setdefault(outcome.name, []).append(outcome)
    for number, (name, outcomes) in enumerate(by_name.items()):
        first, label = outcomes[0], result.request.label_of(name)
        rounds = list({each.round: each for each in outcomes if each.in_round is not None}.values())
        own = [
            block
            for each in rounds or [first]
            for block in each.estimand.exhibits(result.request.title_of(each), result.by_arm(each))
        ]
        yield from own
        if number >= _MOST_PLOTS or any(isinstance(block, Figure) for block in own):
            continue
        if (periods := result.request.periods) is not None and periods.of_rows.columns:
            yield period_figure(result.request, first, _TITLE)
        elif rounds:
            means = {each.round: _values(result, each) for each in rounds}
            yield Figure(
                partial(draw_rounds, label=label, rounds=means),
                2.6,
                _TITLE,
                "Each arm's mean in each round.",
            )
        else:
            yield _by_arm(label, _values(result, first))


def _values(result: AnalysisResult, outcome: Outcome) -> dict[str, np.ndarray]:
    return {arm: seen.values for arm, seen in result.by_arm(outcome).items()}


def _by_arm(label: str, arms: Mapping[str, np.ndarray]) -> Figure:
    if all(np.isin(values, (0, 1)).all() for values in arms.values()):
        draw, caption = draw_shares, "The percentage of each arm with the outcome."
    else:
        draw = draw_values
        caption = (
            "Each dot is one outcome. The box holds the middle half, with a line at the median and a "
            "diamond at the mean."
        )
        if max(map(len, arms.values())) > MOST_DOTS:
            caption += (
                f" A large arm shows {MOST_DOTS} dots, evenly spaced by rank from its lowest to its highest."
            )
    return Figure(partial(draw, label=label, arms=arms), 0.75 + 0.42 * len(arms), _TITLE, caption)
