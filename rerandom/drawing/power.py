"""The plot of a power curve."""

import math

import numpy as np

from rerandom.drawing import axes


def draw_power(
    ax: "axes.Axes",
    curve: np.ndarray,
    asked: np.ndarray,
    detectable: float,
    target: float,
    alpha: float,
    arms: tuple[str, str],
) -> None:
    """The rows of `curve` are effects, powers and their errors, and those of `asked` effects and powers."""
    # The rest of the curve is flat.
    last = max(int(np.argmax(curve[1] >= curve[1].max() - 0.005)) + 1, 5)
    last = max(last, int(np.searchsorted(np.abs(curve[0]), np.abs(asked[0]).max(initial=0))))
    effects, powers, errors = curve[:, : last + 1]
    errors = 2 * errors
    band = "± 2 Monte Carlo errors"
    ax.fill_between(effects, powers - errors, powers + errors, color=axes.PALE, linewidth=0, label=band)
    ax.plot(effects, powers, "o-", color=axes.INK, markersize=3, label="Simulated power")
    ax.axhline(target, color=axes.GREY, linestyle="--", linewidth=0.8)
    if asked.size:
        ax.plot(*asked, "s", color=axes.INK, markerfacecolor="white", label="As asked")
    if math.isfinite(detectable):
        ax.vlines(detectable, 0, target, color=axes.ACCENT, linestyle=":")
        label = f"{target:.0%} power at {detectable:.3g}"
        ax.plot(detectable, target, "D", color=axes.ACCENT, label=label)
    label = f"Effect, {axes.shortened(arms[1], 24)} − {axes.shortened(arms[0], 24)}"
    ax.set_xlabel(label, **axes.literal(label))
    ax.set(ylabel=f"Power at α = {alpha:g}", ylim=(0, 1.03))
    axes.in_percent(ax.yaxis)
    axes.tidy(ax)
    axes.legend_above(ax, ncols=2 if asked.size else 3)
