"""Plots for choosing and checking a design: the methods, size, search and power, and the Love plot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rerandom.drawing import axes
from rerandom.model.plan import Plan

IMBALANCE = "Imbalance (Mahalanobis distance)"
_PERFECT = 1e-18  # only rounding is left
_BINS = 120


def draw_imbalances(ax: "axes.Axes", plans: Sequence[Plan]) -> None:
    """A histogram for each method, each scaled to its own peak, on one logarithmic axis."""
    every = np.concatenate([plan.imbalances for plan in plans])
    positive = every[every > _PERFECT]
    if not len(positive):
        axes.say_instead(ax, "Every allocation of every method is perfectly balanced.")
        return
    perfect = len(positive) < len(every)
    means = np.array([plan.imbalance for plan in plans])
    least = min(positive.min(), means[means > _PERFECT].min(initial=np.inf))
    low, high = least / (10 if perfect else 1.3), positive.max() * 1.3
    edges = np.geomspace(low, high, _BINS + 1)
    for row, plan in enumerate(plans):
        shares = np.histogram(plan.imbalances.clip(low), edges, weights=plan.allocations.probabilities)[0]
        base = row + 0.3
        ax.axhline(base, color=axes.PALE, linewidth=0.6, zorder=0.5)
        ax.stairs(base - 0.75 * shares / shares.max(), edges, baseline=base, fill=True, color=axes.MID)
    marks = np.arange(len(plans)) + 0.3
    ax.plot(means.clip(edges[:2].mean()), marks, "D", color=axes.INK, markersize=4.5, label="Mean")
    axes.log_scale(ax, "x", low / 1.1, high)
    ax.set_xlabel(f"{IMBALANCE}, log scale" + ("; 0 is at the left edge" if perfect else ""))
    axes.tidy(ax)
    axes.name_rows(ax, [plan.method for plan in plans])
    axes.note_rows(ax, [f"{mean if mean > _PERFECT else 0:.3g}" for mean in means])
    axes.legend_above(ax)


def draw_tradeoff(ax: "axes.Axes", plans: Sequence[Plan], own: Plan) -> None:
    """`plans` are one trial's designs in order of size, with `own` among them."""
    sizes = np.array([len(plan.allocations) for plan in plans])
    means = np.array([plan.imbalance for plan in plans])
    weak = np.array([plan.smallest_p_value >= 0.05 for plan in plans])
    ax.plot(sizes, means, color=axes.INK, linewidth=1.2)
    for chosen, face, label in (
        (~weak, axes.INK, "Can give p < 0.05"),
        (weak, "white", "Cannot give p < 0.05"),
    ):
        if chosen.any():
            ax.plot(sizes[chosen], means[chosen], "o", color=axes.INK, markerfacecolor=face, label=label)
    ring = {"color": axes.ACCENT, "markersize": 12, "markerfacecolor": "none"}
    ax.plot(len(own.allocations), own.imbalance, "s", label="This design", **ring)  # type: ignore[arg-type]
    if own.rank:
        ax.axhline(own.rank, color=axes.GREY, linestyle="--", linewidth=1)
        ax.annotate(
            "Complete randomization" + ("" if own.trial.strata is None else ", without strata"),
            (0.01, own.rank),
            (0, 4),
            xycoords=ax.get_yaxis_transform(),
            textcoords="offset points",
        )
    axes.log_scale(ax, "x", sizes.min() / 1.6, sizes.max() * 1.6)
    if means.min() > _PERFECT:
        top = max(own.rank, means.max())
        margin = max(1.3, (top / means.min()) ** 0.12)
        axes.log_scale(ax, "y", means.min() / margin, top * margin)
    ax.set(xlabel="Randomness: allocations that could be drawn (size)", ylabel="Mean imbalance")
    axes.tidy(ax)
    axes.legend_above(ax)


def draw_history(ax: "axes.Axes", history: np.ndarray, step: str, measure: str) -> None:
    """`history` is steps × (least, mean, greatest)."""
    from matplotlib import ticker

    least, mean, greatest = history.T
    steps = np.arange(len(mean))
    ax.fill_between(steps, least, greatest, color=axes.PALE, alpha=0.6, linewidth=0)
    for values, colour, width, dashes, marker, label in (
        (greatest, axes.GREY, 1, "--", "v", "Greatest"),
        (mean, axes.INK, 2, "-", "o", "Mean"),
        (least, axes.GREY, 1, ":", "^", "Least"),
    ):
        style = marker + dashes if len(steps) <= 20 else dashes
        ax.plot(steps, values, style, color=colour, linewidth=width, markersize=4, label=label)
    if mean.min() > _PERFECT:  # the least may be 0 all the same
        axes.log_scale(ax, "y", max(least.min(), mean.min() / 1000) / 1.3, greatest.max() * 1.3)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel=step, ylabel=measure)
    axes.tidy(ax)
    axes.legend_above(ax)


def draw_convergence(ax: "axes.Axes", plan: Plan) -> None:
    if len(plan.history):
        measure = "Weighted imbalance" if plan.trial.priorities.weights else "Imbalance"
        draw_history(ax, plan.history, "Generation", measure)
    elif plan.settings.enumerated:
        axes.say_instead(ax, "There was no search: every allocation was enumerated.")
    else:
        axes.say_instead(ax, "This design was built without a search.")


def draw_power(
    ax: "axes.Axes",
    curve: np.ndarray,
    asked: np.ndarray,
    detectable: float,
    target: float,
    alpha: float,
    arms: tuple[str, str],
    timed: bool = False,
) -> None:
    """The rows of `curve` are effects, powers and their errors, and those of `asked` effects and powers.

    If `timed`, the effects are the logarithms of hazard ratios.
    """
    # The rest of the curve is flat.
    last = max(int(np.argmax(curve[1] >= curve[1].max() - 0.005)) + 1, 5)
    last = max(last, int(np.searchsorted(np.abs(curve[0]), np.abs(asked[0]).max(initial=0))))
    effects, powers, errors = curve[:, : last + 1]
    reached, errors = math.isfinite(detectable), 2 * errors
    if timed:
        effects, asked, detectable = (
            np.exp(effects),
            np.array([np.exp(asked[0]), asked[1]]),
            math.exp(detectable),
        )
        axes.log_scale(ax, "x", effects.min() / 1.03, effects.max() * 1.03)
    band = "± 2 Monte Carlo errors"
    ax.fill_between(effects, powers - errors, powers + errors, color=axes.PALE, linewidth=0, label=band)
    ax.plot(effects, powers, "o-", color=axes.INK, markersize=3, label="Simulated power")
    ax.axhline(target, color=axes.GREY, linestyle="--", linewidth=0.8)
    if asked.size:
        ax.plot(*asked, "s", color=axes.INK, markerfacecolor="white", label="As asked")
    if reached:
        ax.vlines(detectable, 0, target, color=axes.ACCENT, linestyle=":")
        label = f"{target:.0%} power at {detectable:.3g}"
        ax.plot(detectable, target, "D", color=axes.ACCENT, label=label)
    reference, arm = (axes.shortened(each, 24) for each in arms)
    label = f"Hazard ratio, {arm} / {reference}" if timed else f"Effect, {arm} − {reference}"
    ax.set_xlabel(label, **axes.literal(label))
    ax.set(ylabel=f"Power at α = {alpha:g}", ylim=(0, 1.03))
    axes.in_percent(ax.yaxis)
    axes.tidy(ax)
    axes.legend_above(ax, ncols=2 if asked.size else 3)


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
