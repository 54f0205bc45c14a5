"""Who attended which visits."""

from collections.abc import Sequence

import numpy as np

from rerandom.drawing import axes

_CHARACTERS = 70  # that fit across the plot


def draw_attendance(
    ax: "axes.Axes", visits: Sequence[str], arms: Sequence[str], attended: np.ndarray, counts: np.ndarray
) -> None:
    """A row for each pattern. `attended` is patterns × visits, and `counts` is patterns × arms."""
    for marked, face, name in ((attended, axes.INK, "attended"), (~attended, "white", "missed")):
        rows, places = np.nonzero(marked)
        ax.plot(places, rows, "o", color=axes.INK, markerfacecolor=face, markersize=6, label=name)
    step = max(1.0, len(visits) / 5)
    columns = len(visits) + step * (np.arange(len(arms)) + 0.25)
    for (row, arm), count in np.ndenumerate(counts):
        ax.text(columns[arm], row, f"{count:,}", ha="center", va="center")
    names = [axes.shortened(each, 22) for each in (*visits, *arms)]
    ax.set_xticks([*range(len(visits)), *columns], names, **axes.literal(*names))
    ax.set(xlim=(-0.5, columns[-1] + step / 2), ylim=(len(counts) - 0.4, -0.6), yticks=[])
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    if max(map(len, names)) * (columns[-1] + step) > _CHARACTERS:
        for label in ax.get_xticklabels():
            label.set(rotation=45, ha="left", rotation_mode="anchor")
    ax.spines[:].set_visible(False)
    ax.legend(loc="upper left", bbox_to_anchor=(0, 0), ncols=2, frameon=False, borderaxespad=0)
