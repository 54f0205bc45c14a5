"""An analysis's plots: the outcomes by arm, the forest plot and the randomization distribution."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from rerandom.drawing import axes
from rerandom.runtime.words import typeset

MOST_DOTS = 250  # in an arm
_COLOURS = (axes.INK, axes.ACCENT, "#2e7d5b", "#7a4b94", axes.GREY)
_DASHES = ("-", "--", "-.", ":")
_MOST_MARKS = 300  # more censored times than this would hide the curve
_BINS = 60


def draw_shares(ax: "axes.Axes", label: str, arms: Mapping[str, np.ndarray]) -> None:
    shares = [values.mean() if len(values) else 0.0 for values in arms.values()]
    ax.barh(range(len(arms)), shares, height=0.6, color=axes.MID)
    ax.set_xlim(0, min(1.0, 1.15 * max(shares)) or 1.0)
    axes.in_percent(ax.xaxis)
    _finish(ax, label, list(arms), [f"{values.sum():,.0f} of {len(values):,}" for values in arms.values()])


def draw_values(ax: "axes.Axes", label: str, arms: Mapping[str, np.ndarray]) -> None:
    jitter = np.random.default_rng(0)  # so that a report is the same each time
    for place, values in enumerate(arms.values()):
        if not len(values):
            continue
        ranks = np.linspace(0, len(values) - 1, min(len(values), MOST_DOTS)).round().astype(int)
        heights = place + jitter.uniform(-0.24, 0.24, len(ranks))
        ax.plot(np.sort(values)[ranks], heights, "o", markersize=2.6, color=axes.MID, markeredgewidth=0)
        low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
        ax.barh(
            place, high - low, left=low, height=0.64, fill=False, edgecolor=axes.INK, linewidth=0.9, zorder=3
        )
        ax.vlines(median, place - 0.32, place + 0.32, color=axes.INK, linewidth=1.4, zorder=3)
        ax.plot(values.mean(), place, "D", markersize=4.5, color=axes.ACCENT, zorder=4)
    ax.use_sticky_edges = False
    _finish(ax, label, list(arms), [f"n = {len(values):,}" for values in arms.values()])


def _finish(ax: "axes.Axes", label: str, arms: Sequence[str], notes: Sequence[str]) -> None:
    ax.set_xlabel(axes.shortened(label, 70), **axes.literal(label))
    axes.tidy(ax)
    axes.name_rows(ax, arms)
    axes.note_rows(ax, notes)


def draw_rounds(ax: "axes.Axes", label: str, rounds: Mapping[str, Mapping[str, np.ndarray]]) -> None:
    arms = list(next(iter(rounds.values())))
    inks, marks = cycle([axes.GREY, axes.INK, axes.ACCENT, axes.MID]), cycle("os^Dv")
    lines = []
    for arm, ink, mark in zip(arms, inks, marks, strict=False):
        means = [each[arm].mean() if len(each[arm]) else np.nan for each in rounds.values()]
        lines += ax.plot(means, color=ink, marker=mark, markersize=4)
    ax.set_xticks(
        range(len(rounds)),
        [axes.shortened(each, 70 // len(rounds) + 4) for each in rounds],
        **axes.literal(*rounds),
    )
    ax.set_ylabel(axes.shortened(label, 32), **axes.literal(label))
    axes.legend_beside(ax, lines, arms)
    axes.tidy(ax)


class Curve(NamedTuple):
    times: np.ndarray
    survival: np.ndarray  # just after each time
    censored: np.ndarray  # the places among the times at which someone was censored
    follow_up: np.ndarray  # each person's time


def draw_curves(ax: "axes.Axes", name: str, arms: Mapping[str, Curve], horizon: float | None) -> None:
    from matplotlib import rcParams, ticker

    shown = {axes.shortened(arm, 20): curve for arm, curve in arms.items()}
    end = max(curve.follow_up.max() for curve in shown.values()) or 1.0
    ticks = np.asarray(ticker.MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]).tick_values(0, end))
    ticks = ticks[ticks <= end]
    line, curves = 1.35 * rcParams["font.size"], []

    def write(text: str, x: float, row: int, shift: float, **style: Any) -> None:
        offset = (shift, -(4.2 + row) * line)
        ax.annotate(text, (x, 0), offset, textcoords="offset points", **axes.literal(text) | style)

    write("Number at risk", 0, 0, -2 * line, ha="right", weight="bold")
    for place, (arm, (times, survival, censored, follow_up)) in enumerate(shown.items()):
        colour, dashes = _COLOURS[place % len(_COLOURS)], _DASHES[place % len(_DASHES)]
        curves += ax.step([0, *times], [1, *survival], where="post", color=colour, linestyle=dashes, lw=1.4)
        if len(censored) <= _MOST_MARKS:
            ax.plot(times[censored], survival[censored], "|", color=colour, markersize=5, mew=0.8)
        write(arm, 0, place + 1, -2 * line, ha="right", color=colour)
        for tick in ticks:
            write(f"{(follow_up >= tick).sum():,}", tick, place + 1, 0, ha="center", color=colour)
    if horizon is not None:
        ax.axvline(horizon, color=axes.GREY, linewidth=0.8, zorder=1)
    axes.legend_above(ax, handles=curves, labels=list(shown), ncols=min(len(shown), 4))
    for text in ax.get_legend().get_texts():  # type: ignore[union-attr]
        text.set(**axes.literal(text.get_text()))
    ax.set(xlim=(0, 1.02 * end), ylim=(0, 1.03), xticks=ticks, ylabel="Share without the event")
    ax.set_xlabel(axes.shortened(name, 60), **axes.literal(name))
    axes.in_percent(ax.yaxis)
    axes.tidy(ax)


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
