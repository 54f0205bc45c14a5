"""The Love plot."""

from dataclasses import dataclass

import numpy as np

from rerandom.drawing import axes


@dataclass(frozen=True, eq=False)
class Love:
    arms: tuple[str, ...]
    stratified: bool
    labels: tuple[str, ...]
    left_out: int
    by_chance: np.ndarray  # the size that 95% of complete randomizations stay within
    by_design: np.ndarray  # the same for the design's allocations
    differences: np.ndarray | None  # of the allocation, if there is one


def draw_love(ax: "axes.Axes", love: Love) -> None:
    if not love.labels:
        axes.say_instead(ax, "This trial has no covariates.")
        return
    rows, signed = np.arange(len(love.labels)), len(love.arms) == 2
    chance = "Complete randomization in strata" if love.stratified else "Complete randomization"
    for reach, thickness, colour, label in (
        (love.by_chance, 0.76, axes.PALE, chance),
        (love.by_design, 0.36, axes.MID, "This design"),
    ):
        ax.barh(rows, reach * (1 + signed), thickness, -reach * signed, color=colour, label=label)
    extents = [love.by_chance, love.by_design]
    if love.differences is not None:
        points = love.differences if signed else np.abs(love.differences)
        ax.plot(points, rows, "o", color=axes.INK, markersize=4.5, label="This allocation", clip_on=False)
        extents.append(np.nan_to_num(np.abs(points)))
    limit = 1.05 * np.max(extents) or 0.1
    ax.set_xlim(-limit * signed, limit)
    ax.axvline(0, color=axes.GREY, linewidth=0.6, zorder=1.5)
    ax.locator_params(axis="x", nbins=6)
    which = (
        " − ".join(axes.shortened(arm, 16) for arm in love.arms[::-1]) if signed else "widest pair of arms"
    )
    label = f"Standardized difference, {which}"
    if love.left_out:
        label += f" ({len(rows)} of {len(rows) + love.left_out:,} rows)"
    crowded = len(label) + min(32, max(map(len, love.labels))) > 70
    ax.set_xlabel(label, loc="right" if crowded else "center", **axes.literal(label))
    axes.tidy(ax)
    axes.name_rows(ax, love.labels)
    axes.legend_above(ax, handlelength=1.2)
