"""The usual picture of a stepped wedge or a crossover: a row for each sequence, a column for each period."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from rerandom.drawing import axes


def draw_schedule(ax: "axes.Axes", rows: Sequence[str], table: np.ndarray, treatments: Sequence[str]) -> None:
    """`table` is rows × periods, of positions in `treatments`. Any other cell stays blank."""
    from matplotlib.collections import PolyCollection
    from matplotlib.ticker import MaxNLocator

    corners = np.array([[0.5, -0.5], [1.5, -0.5], [1.5, 0.5], [0.5, 0.5]])
    inks, cells = cycle([axes.PALE, axes.INK, axes.ACCENT, axes.MID, axes.GREY]), []
    for code, ink in zip(range(len(treatments)), inks, strict=False):
        squares = list(np.argwhere(table == code)[:, None, ::-1] + corners)
        cells.append(PolyCollection(squares, facecolors=ink, edgecolors="white", hatch="//" * (code // 5)))
        ax.add_collection(cells[-1])
    ax.set(xlim=(0.5, table.shape[1] + 0.5), xlabel="Period")
    ax.xaxis.set_major_locator(MaxNLocator(16, integer=True))
    axes.tidy(ax)
    axes.name_rows(ax, rows)
    axes.legend_beside(ax, cells, treatments)
