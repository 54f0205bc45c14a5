"""A monitored trial's statistic against its boundaries."""

from collections.abc import Sequence

import numpy as np

from rerandom.drawing import axes


def draw_boundaries(
    ax: "axes.Axes",
    fractions: Sequence[float],
    statistics: Sequence[float],
    boundaries: np.ndarray,
    ahead: tuple[Sequence[float], np.ndarray],
    label: str,
) -> None:
    """`boundaries` is looks × sides. `ahead` has the fractions and boundaries of the looks still planned."""
    ax.axhline(0, color=axes.PALE, linewidth=1)
    marks = ax.plot(fractions, boundaries, "s-", color=axes.ACCENT, markersize=5)
    marks[0].set_label("boundary")
    if len(ahead[0]):
        path = [fractions[-1], *ahead[0]], np.vstack([boundaries[-1], ahead[1]])
        ax.plot(*path, ":", color=axes.ACCENT)
        marks = ax.plot(*ahead, "s", color=axes.ACCENT, markerfacecolor="white", markersize=5)
        marks[0].set_label("expected boundary")
    ax.plot(fractions, statistics, "o-", color=axes.INK, label="statistic")
    ax.set(xlim=(0, 1.05 * max(1, *fractions)), xlabel="Share of the planned information", ylabel=label)
    axes.in_percent(ax.xaxis)
    axes.tidy(ax)
    axes.legend_above(ax)
