"""Plots of the outcomes themselves, before any adjustment."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from rerandom.analysis.computing.comparisons import AnalysisResult
from rerandom.analysis.reading.request import Outcome
from rerandom.report import axes
from rerandom.report.page import Block, Figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS = 250  # in an arm
_MOST_PLOTS = 6
_TITLE = "The outcomes as observed"


def outcome_exhibits(result: AnalysisResult) -> Iterator[Block]:
    """An estimand may have its own, such as survival curves. Otherwise, the values in each arm."""
    by_name: dict[str, list[Outcome]] = {}
    for outcome in result.request.outcomes:
        by_name.setdefault(outcome.name, []).append(outcome)
    for number, (name, outcomes) in enumerate(by_name.items()):
        first, label = outcomes[0], result.request.label_of(name)
        rounds = list({each.round: each for each in outcomes if each.in_round is not None}.values())
        own = [
            block
            for each in rounds or [first]
            for block in each.estimand.exhibits(result.request.title_of(each), result.by_arm(each))
        ]
        yield from own
        if number >= _MOST_PLOTS or any(isinstance(block, Figure) for block in own):
            continue
        if rounds:
            means = {each.round: _values(result, each) for each in rounds}
            yield Figure(
                partial(_draw_rounds, label=label, rounds=means),
                2.6,
                _TITLE,
                "Each arm's mean in each round.",
            )
        else:
            yield _by_arm(label, _values(result, first))


def _values(result: AnalysisResult, outcome: Outcome) -> dict[str, np.ndarray]:
    return {arm: seen.values for arm, seen in result.by_arm(outcome).items()}


def _by_arm(label: str, arms: Mapping[str, np.ndarray]) -> Figure:
    if all(np.isin(values, (0, 1)).all() for values in arms.values()):
        draw, caption = _draw_shares, "The share of each arm with 1, yes or true."
    else:
        draw = _draw_values
        caption = (
            "Each dot is one outcome. The box holds the middle half, with a line at the median and a "
            "diamond at the mean."
        )
        if max(map(len, arms.values())) > _MOST_DOTS:
            caption += (
                f" A large arm shows {_MOST_DOTS} dots, evenly spaced by rank from its lowest to its highest."
            )
    return Figure(partial(draw, label=label, arms=arms), 0.75 + 0.42 * len(arms), _TITLE, caption)


def _draw_shares(ax: "Axes", label: str, arms: Mapping[str, np.ndarray]) -> None:
    from matplotlib import ticker

    shares = [values.mean() if len(values) else 0.0 for values in arms.values()]
    ax.barh(range(len(arms)), shares, height=0.6, color=axes.MID)
    ax.set_xlim(0, min(1.0, 1.15 * max(shares)) or 1.0)
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    _finish(ax, label, list(arms), [f"{values.sum():,.0f} of {len(values):,}" for values in arms.values()])


def _draw_values(ax: "Axes", label: str, arms: Mapping[str, np.ndarray]) -> None:
    jitter = np.random.default_rng(0)  # so that a report is the same each time
    for place, values in enumerate(arms.values()):
        if not len(values):
            continue
        ranks = np.linspace(0, len(values) - 1, min(len(values), _MOST_DOTS)).round().astype(int)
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


def _finish(ax: "Axes", label: str, arms: Sequence[str], notes: Sequence[str]) -> None:
    ax.set_xlabel(axes.shortened(label, 70), **axes.literal(label))
    axes.tidy(ax)
    axes.name_rows(ax, arms)
    axes.note_rows(ax, notes)


def _draw_rounds(ax: "Axes", label: str, rounds: Mapping[str, Mapping[str, np.ndarray]]) -> None:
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
