"""The plot of Kaplan and Meier's curves, with the numbers at risk beneath."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rerandom.drawing import axes

_COLOURS = (axes.INK, axes.ACCENT, "#2e7d5b", "#7a4b94", axes.GREY)
_DASHES = ("-", "--", "-.", ":")
_MOST_MARKS = 300  # more censored times than this would hide the curve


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
