"""The sample size against the effect."""

from collections.abc import Mapping, Sequence

from rerandom.drawing import axes


def draw_sizes(
    ax: "axes.Axes",
    effects: Sequence[float],
    curves: Mapping[str, Sequence[float]],
    own: str,
    planned: tuple[float, int],
    measure: str,
    target: float,
) -> None:
    """`own` names the curve of the assumptions that were given."""
    dashes = iter(["--", ":"])
    for label, sizes in curves.items():
        ax.plot(effects, sizes, color=axes.INK, linestyle="-" if label == own else next(dashes), label=label)
    ax.plot(*planned, "D", color=axes.ACCENT, label=f"Planned: {planned[1]:,}")
    ax.set(xlabel=measure, ylabel=f"Participants for {100 * target:g}% power", ylim=(0, None))
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.grid(axis="y", color=axes.PALE)
    axes.tidy(ax)
    axes.legend_above(ax, ncols=4)
