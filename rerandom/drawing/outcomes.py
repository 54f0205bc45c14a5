"""Plots of the outcomes themselves, by arm."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np

from rerandom.drawing import axes

MOST_DOTS = 250  # in an arm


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
    legend = ax.legend(lines, ["arm"] * len(arms), loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    for text, arm in zip(legend.get_texts(), arms, strict=True):
        text.set(text=axes.shortened(arm, 22), **axes.literal(arm))
    axes.tidy(ax)
