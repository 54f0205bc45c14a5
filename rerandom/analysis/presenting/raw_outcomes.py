"""Which plots show the outcomes themselves, before any adjustment."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from rerandom.analysis.computing.comparisons import AnalysisResult
from rerandom.analysis.reading.request import Outcome
from rerandom.drawing.outcomes import MOST_DOTS, draw_rounds, draw_shares, draw_values
from rerandom.report.page import Block, Figure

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
                partial(draw_rounds, label=label, rounds=means),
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
        draw, caption = draw_shares, "The share of each arm with 1, yes or true."
    else:
        draw = draw_values
        caption = (
            "Each dot is one outcome. The box holds the middle half, with a line at the median and a "
            "diamond at the mean."
        )
        if max(map(len, arms.values())) > MOST_DOTS:
            caption += (
                f" A large arm shows {MOST_DOTS} dots, evenly spaced by rank from its lowest to its highest."
            )
    return Figure(partial(draw, label=label, arms=arms), 0.75 + 0.42 * len(arms), _TITLE, caption)
