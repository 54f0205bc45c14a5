"""Plots of an analysis: the forest plot and the randomization distribution."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from rerandom.analysis.computing.comparisons import Row
from rerandom.analysis.reading.request import AnalysisRequest
from rerandom.report import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS = 60


def draw_forest(ax: "Axes", rows: Sequence[Row]) -> None:
    """Outcomes that have no unit in common are drawn in standard errors, with their figures beside them."""
    outcomes = {(row.outcome.name, row.outcome.estimand.name): row.outcome for row in rows}.values()
    hypothesis = rows[0].outcome.hypothesis
    measures = sorted({outcome.estimand.name for outcome in outcomes})
    ratio = all(outcome.hypothesis.ratio for outcome in outcomes)
    shared = len(outcomes) == 1 or ratio or (len(measures) == 1 and rows[0].outcome.estimand.unitless)
    shared &= not (hypothesis.probability and any(row.comparison.parts for row in rows))
    spans = np.array([_span(row, in_errors=not shared) for row in rows])
    none, margin = (_linear(each, ratio) * shared for each in (hypothesis.no_effect, hypothesis.null))
    finite = np.append(spans[np.isfinite(spans)], [none, margin])
    room = (0.08 if np.isfinite(spans).all() else 0.2) * np.ptp(finite) or 1.0
    ends = finite.min() - room, finite.max() + room

    def placed(values: Sequence[float] | np.ndarray) -> np.ndarray:
        return np.exp(np.clip(values, *ends).clip(-200, 200)) if ratio else np.clip(values, *ends)

    for place, (row, span) in enumerate(zip(rows, spans, strict=True)):
        estimate, low, high = placed(span)
        ax.plot([low, high], [place, place], color=axes.INK, linewidth=1.4, solid_capstyle="butt")
        for end, at, arrow in ((span[1], low, "<"), (span[2], high, ">")):
            if np.isinf(end):
                ax.plot(at, place, arrow, color=axes.INK, markersize=5, clip_on=False)
        overall = row.subgroup == rows[0].subgroup and row.outcome.in_round is None
        if np.isfinite(span[0]):
            ax.plot(
                estimate, place, "s" if overall else "o", color=axes.INK, mfc=None if overall else "white"
            )
    ax.axvline(hypothesis.no_effect * shared, color=axes.GREY, linewidth=0.8, zorder=1)
    if margin != none:
        ax.axvline(hypothesis.null, color=axes.ACCENT, linestyle="--", label=f"Tested: {hypothesis.null:g}")
        axes.legend_above(ax)
    if ratio:
        axes.log_scale(ax, "x", *placed(ends))
    else:
        ax.set_xlim(ends)
        ax.locator_params(axis="x", nbins=5)
    scale = " or ".join(measures).capitalize() if shared else "Standard errors from no effect"
    ax.set_xlabel(f"{scale} ({100 * hypothesis.confidence:g}% interval)")
    if len(outcomes) == 1:
        _title(ax, [rows[0].outcome.name, *[_contrast(rows[0])] * _by_subgroup_alone(rows)])
    axes.tidy(ax)
    axes.name_rows(ax, _row_names(rows), most=38)
    axes.note_rows(ax, [_figures(row, rows, marked=not shared) for row in rows])


def _linear(value: float, ratio: bool) -> float:
    """A ratio's logarithm, or any other value as it is."""
    return value if not ratio or math.isnan(value) else math.log(value) if value > 0 else -math.inf


def _span(row: Row, in_errors: bool) -> list[float]:
    effect, ratio = row.effect, row.outcome.hypothesis.ratio
    span = [_linear(value, ratio) for value in (effect.estimate, *effect.interval)]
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
        [row.outcome.estimand.name for row in rows] * any(row.outcome.estimand.beside for row in rows),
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
    text = f"{'× ' * (marked and row.outcome.hypothesis.ratio)}{estimate} ({low} to {high})"
    return axes.typeset(text.replace("nan", "none"))


def _title(ax: "Axes", parts: Sequence[str]) -> None:
    text = ", ".join(axes.shortened(part, 72 // max(2, len(parts))) for part in parts)
    ax.set_title(text, loc="left", **axes.literal(text))


def _edges(low: float, high: float, observed: float) -> np.ndarray:
    """Bins that break at ± the observed value, so that the tails begin at an edge."""
    width = (high - low) / _BINS
    if width / 2 < observed < math.inf:
        width = observed / round(observed / width)
    return width * np.arange(math.floor(low / width), math.ceil(high / width) + 1)


def draw_distribution(ax: "Axes", row: Row, request: AnalysisRequest) -> None:
    """An infinite statistic, from an allocation that fits perfectly, is drawn at the edge."""
    from matplotlib import ticker

    distribution = row.effect.distribution
    assert distribution is not None
    values, chances = distribution.values, distribution.probabilities
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    room = 0.06 * (high - low) if high - low > 1e-9 * max(abs(low), abs(high)) else abs(high) or 1.0
    edges = _edges(low - room, high + room, abs(distribution.observed))
    shown = values.clip(edges[:2].mean(), edges[-2:].mean())
    extreme = distribution.p_values <= distribution.p_value
    every, tail = (np.histogram(shown, edges, weights=each)[0] for each in (chances, chances * extreme))
    ax.stairs(every, edges, fill=True, color=axes.PALE)
    ax.stairs(tail, edges, fill=True, color=axes.MID, label=f"As extreme: p = {distribution.p_value:.3g}")
    ax.stairs(every, edges, color=axes.INK, linewidth=0.6)
    observed = axes.typeset(f"Observed: {distribution.observed:z.3g}")
    ax.axvline(shown[distribution.position], color=axes.ACCENT, linestyle="--", label=observed)
    name = "Your statistic" if callable(request.options.statistic) else "Studentized statistic"
    label = f"{name} in the design's {len(values):,} allocations, under the null"
    ax.set(xlabel=label + "; ∞ at the edge" * (len(finite) < len(values)), ylabel="Probability")
    ax.set_ylim(0, min(1.3 * every.max(), 1.1))
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    _title(ax, [row.outcome.title, *[row.subgroup] * bool(request.subgroups), _contrast(row)])
    axes.tidy(ax)
    far_side = "upper left" if shown[distribution.position] > edges.mean() else "upper right"
    ax.legend(loc=far_side, frameon=False)  # type: ignore[call-overload]
