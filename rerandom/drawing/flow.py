"""The flow diagram: boxes of text, joined by arrows. One unit is a line of text."""

import math
import re
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from rerandom.drawing.axes import GREY, INK, WIDTH, literal, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Box = Sequence[str]
BLANK = "[?]"
PHASES = ("Enrolment", "Allocation", "Follow-up", "Analysis")
_MOST_ABREAST, _MARGIN_INCHES = 3, 1 / 24
_CHARACTERS, _LINE_INCHES, _GAP = 108, 0.14, 2  # across the diagram; a line's height; lines between boxes


class Flow(NamedTuple):
    assessed: Box
    excluded: Box
    randomized: Box
    arms: Sequence[Sequence[Box]]  # for each, a box for every phase after the first

    def bands(self) -> list[Sequence[Sequence[Box]]]:
        """The arms that stand side by side."""
        abreast = math.ceil(len(self.arms) / math.ceil(len(self.arms) / _MOST_ABREAST))
        return [self.arms[start : start + abreast] for start in range(0, len(self.arms), abreast)]


def unbroken(line: str) -> str:
    """A count stays with what it counts."""
    return re.sub(r"(?<=\(n) (?==)|(?<=\(n =) |(?<=[0-9]) (?=[a-z])", "\xa0", line)


class FlowLayout:
    """Call it to draw. `height` is in inches."""

    def __init__(self, flow: Flow) -> None:
        self._boxes: list[tuple[float, float, float, float, list[tuple[str, bool]]]] = []
        self._paths: list[list[tuple[float, float]]] = []  # each ends in an arrow
        self._phases: list[tuple[str, float]] = []
        bands, middle = flow.bands(), 0.525
        first = self._row([flow.assessed], [middle], 0.6, 0)
        second = self._row([flow.excluded], [0.785], 0.42, first + 1)
        fork = self._row([flow.randomized], [middle], 0.6, second + 1) + 1
        self._phases.append((PHASES[0], fork / 2))
        beside = (first + second + 1) / 2
        self._paths += [[(middle, first), (middle, second + 1)], [(middle, beside), (0.575, beside)]]
        trunk, width, bottom = [(middle, fork - 1), (middle, fork)], 0.95 / len(bands[0]), fork
        for number, band in enumerate(bands):
            centres = [0.05 + width * (place + 0.5) for place in range(len(band))]
            if number:  # down the right side
                trunk, bottom = [*trunk[:2], (1, fork), (1, bottom + _GAP)], bottom + _GAP
            for phase, boxes in zip(PHASES[1:], zip(*band, strict=True), strict=True):
                lead, top = trunk if phase == PHASES[1] else [], bottom + _GAP - 0.5
                self._paths += [[*lead, (x, bottom), (x, top)] for x in centres]
                bottom = self._row(boxes, centres, width - 0.025, top)
                self._phases.append((phase, (top + bottom) / 2))
        self._bottom, self.height = bottom, 0.15 + _LINE_INCHES * bottom

    def _row(self, boxes: Sequence[Box], centres: Sequence[float], width: float, top: float) -> float:
        """Place boxes of one height, and return where they end."""

        def wrapped(line: str) -> list[tuple[str, bool]]:
            whole = shortened(unbroken(line), 300)
            parts = textwrap.wrap(whole, int(width * _CHARACTERS) - 3, subsequent_indent="   ")
            return [(part.replace("\xa0", " "), BLANK in part) for part in parts]

        texts = [[part for line in box for part in wrapped(line)] for box in boxes]
        height = max(map(len, texts)) + 1
        self._boxes += [(x - width / 2, top, width, height, t) for x, t in zip(centres, texts, strict=True)]
        return top + height

    def __call__(self, ax: "Axes") -> None:
        from matplotlib.lines import Line2D
        from matplotlib.patches import Rectangle

        ax.figure.set_layout_engine("none")  # type: ignore[union-attr]  # all is in place already
        side, end = _MARGIN_INCHES / WIDTH, _MARGIN_INCHES / self.height
        ax.set_position((side, end, 1 - 2 * side, 1 - 2 * end))
        ax.set(xlim=(-0.005, 1.005), ylim=(self._bottom + 0.2, -0.2))
        ax.set_axis_off()
        mark = {"facecolor": "#fdf0c9", "linewidth": 0, "pad": 0.5}
        for left, top, width, height, lines in self._boxes:
            ax.add_artist(Rectangle((left, top), width, height, fill=False, edgecolor=INK, linewidth=0.7))
            for y, (line, blank) in enumerate(lines, 1):
                ax.text(
                    left + 0.01, top + y + 0.25, line, size=7, bbox=mark if blank else None, **literal(line)
                )
        for path in self._paths:
            marker, dx, dy = (">", -0.005, 0.0) if path[-1][1] == path[-2][1] else ("v", 0.0, -0.2)
            xs, ys = zip(*path, strict=True)
            ax.add_artist(Line2D(xs, ys, color=GREY, linewidth=0.7))
            ax.add_artist(Line2D([xs[-1] + dx], [ys[-1] + dy], marker=marker, color=GREY, markersize=3))
        for phase, level in self._phases:
            ax.text(
                0.025, level, phase, rotation=90, ha="center", va="center", size=7, color=INK, weight="bold"
            )
