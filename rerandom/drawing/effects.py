"""The forest plot and the randomization distribution."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rerandom.drawing import axes
from rerandom.runtime.words import typeset

_BINS = 60


@dataclass(frozen=True, eq=False)
class Forest:
    spans: np.ndarray  # rows × (estimate, low, high), as `linear` gives them
    overall: Sequence[bool]  # not of one subgroup or round
    names: Sequence[str]
    figures: Sequence[str]
    ratio: bool
    no_effect: float
    tested: float
    label: str
    title: Sequence[str]


def linear(value: float, ratio: bool) -> float:
    """A ratio's logarithm, or any other value as it is."""
    return value if not ratio or math.isnan(value) else math.log(value) if value > 0 else -math.inf


def draw_forest(ax: "axes.Axes", forest: Forest) -> None:
    spans, ratio = forest.spans, forest.ratio
    none, margin = linear(forest.no_effect, ratio), linear(forest.tested, ratio)
    finite = np.append(spans[np.isfinite(spans)], [none, margin])
    room = (0.08 if np.isfinite(spans).all() else 0.2) * np.ptp(finite) or 1.0
    ends = finite.min() - room, finite.max() + room

    def placed(values: Sequence[float] | np.ndarray) -> np.ndarray:
        return np.exp(np.clip(values, *ends).clip(-200, 200)) if ratio else np.clip(values, *ends)

    for place, (overall, span) in enumerate(zip(forest.overall, spans, strict=True)):
        estimate, low, high = placed(span)
        ax.plot([low, high], [place, place], color=axes.INK, linewidth=1.4, solid_capstyle="butt")
        for end, at, arrow in ((span[1], low, "<"), (span[2], high, ">")):
            if np.isinf(end):
                ax.plot(at, place, arrow, color=axes.INK, markersize=5, clip_on=False)
        if np.isfinite(span[0]):
            ax.plot(
                estimate, place, "s" if overall else "o", color=axes.INK, mfc=None if overall else "white"
            )
    ax.axvline(forest.no_effect, color=axes.GREY, linewidth=0.8, zorder=1)
    if margin != none:
        ax.axvline(forest.tested, color=axes.ACCENT, linestyle="--", label=f"Tested: {forest.tested:g}")
        axes.legend_above(ax)
    if ratio:
        axes.log_scale(ax, "x", *placed(ends))
    else:
        ax.set_xlim(ends)
        ax.locator_params(axis="x", nbins=5)
    ax.set_xlabel(forest.label)
    if forest.title:
        _title(ax, forest.title)
    axes.tidy(ax)
    axes.name_rows(ax, forest.names, most=38)
    axes.note_rows(ax, forest.figures)


def _title(ax: "axes.Axes", parts: Sequence[str]) -> None:
    text = ", ".join(axes.shortened(part, 72 // max(2, len(parts))) for part in parts)
    ax.set_title(text, loc="left", **axes.literal(text))


def _edges(low: float, high: float, observed: float) -> np.ndarray:
    """Bins that break at ± the observed value, so that the tails begin at an edge."""
    width = (high - low) / _BINS
    if width / 2 < observed < math.inf:
        width = observed / round(observed / width)
    return width * np.arange(math.floor(low / width), math.ceil(high / width) + 1)


def draw_distribution(
    ax: "axes.Axes",
    values: np.ndarray,
    chances: np.ndarray,
    p_values: np.ndarray,
    position: int,
    name: str,
    title: Sequence[str],
) -> None:
    """An infinite statistic, from an allocation that fits perfectly, is drawn at the edge."""
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    room = 0.06 * (high - low) if high - low > 1e-9 * max(abs(low), abs(high)) else abs(high) or 1.0
    edges = _edges(low - room, high + room, abs(values[position]))
    shown = values.clip(edges[:2].mean(), edges[-2:].mean())
    extreme = p_values <= p_values[position]
    every, tail = (np.histogram(shown, edges, weights=each)[0] for each in (chances, chances * extreme))
    ax.stairs(every, edges, fill=True, color=axes.PALE)
    ax.stairs(tail, edges, fill=True, color=axes.MID, label=f"As extreme: p = {p_values[position]:.3g}")
    ax.stairs(every, edges, color=axes.INK, linewidth=0.6)
    observed = typeset(f"Observed: {values[position]:z.3g}")
    ax.axvline(shown[position], color=axes.ACCENT, linestyle="--", label=observed)
    label = f"{name} in the design's {len(values):,} allocations, under the null"
    ax.set(xlabel=label + ("; ∞ at the edge" if len(finite) < len(values) else ""), ylabel="Probability")
    ax.set_ylim(0, min(1.3 * every.max(), 1.1))
    axes.in_percent(ax.yaxis)
    _title(ax, title)
    axes.tidy(ax)
    far_side = "upper left" if shown[position] > edges.mean() else "upper right"
    ax.legend(loc=far_side, frameon=False)  # type: ignore[call-overload]
