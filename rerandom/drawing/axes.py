"""What the plots share: inks that stay apart in grey, plain ticks, labels that stay text, and SVG."""

import io
import re
import threading
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, Literal

from rerandom.errors import InputError, arg

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

Drawing = Callable[["Axes"], None]

INK = "#12406b"
ACCENT = "#b8500f"
MID = "#7fa3c4"
PALE = "#dde2e8"
GREY = "#555555"
WIDTH = 6.2  # inches
HEIGHT = 3.2
_LAST_RESORT = "Last Resort High-Efficiency"  # Matplotlib's own, from 3.11: a box that names the script
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "rerandom",  # or else the ids are random
    "pdf.fonttype": 42,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # or else each axis is measured again to place it
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "text.color": "#1c2430",
}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
# Matplotlib takes these settings only through rcParams. They are put back, one plot at a time.
_ONE_AT_A_TIME = threading.Lock()
undocumented = False  # a command sets it, since nobody can ask for Matplotlib's help there


def height_for(rows: int, each: float = 0.2) -> float:
    return 1.25 + each * max(rows, 2)


def given_or_new(ax: "Axes | None", size: tuple[float, float] | None = None) -> "Axes":
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"{arg('ax')} must be one Matplotlib Axes, not {type(ax).__name__}.")
    return ax


def in_percent(axis: "Axis") -> None:
    from matplotlib import ticker

    axis.set_major_formatter(ticker.PercentFormatter(1))


def tidy(ax: "Axes") -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)


def say_instead(ax: "Axes", text: str) -> None:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center")
    ax.set_axis_off()


def legend_above(ax: "Axes", **options: Any) -> None:
    """From the right, so that it may reach over long labels on the left."""
    options = {"ncols": 3, "borderaxespad": 0.2, "columnspacing": 1.2, "handletextpad": 0.5} | options
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, **options)


def legend_beside(ax: "Axes", marks: Sequence[Any], labels: Sequence[str]) -> None:
    legend = ax.legend(
        marks, ["arm"] * len(labels), loc="center left", bbox_to_anchor=(1, 0.5), frameon=False
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=shortened(label, 22), **literal(label))


def log_scale(ax: "Axes", which: Literal["x", "y"], low: float, high: float) -> None:
    """With ticks as plain numbers, however narrow or wide the range."""
    from matplotlib import ticker

    ax.set(**{f"{which}scale": "log", f"{which}lim": (low, high)})
    axis = ax.xaxis if which == "x" else ax.yaxis
    if high / low < 8:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,), numticks=8))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
    axis.set_minor_locator(ticker.NullLocator())


def name_rows(ax: "Axes", labels: Sequence[str], most: int = 32) -> None:
    """Row 0 is at the top."""
    shown = [shortened(label, most) for label in labels]
    ax.set_yticks(range(len(shown)), shown, **literal(*shown))
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0, pad=6)
    ax.spines["left"].set_visible(False)


def note_rows(ax: "Axes", notes: Sequence[str]) -> None:
    """A column of figures to the right of the rows."""
    place = ax.get_yaxis_transform()
    for row, note in enumerate(notes):
        ax.annotate(note, (1, row), (9, 0), xycoords=place, textcoords="offset points", va="center")


def shortened(label: str, most: int) -> str:
    """On one line, and cut in the middle: long labels tend to differ at their ends."""
    text = "".join(" " if unicodedata.category(each) in ("Cc", "Cs", "Zl", "Zp") else each for each in label)
    width = sum(map(_width, text))
    if width <= most:
        return text
    kept = int((most - 1) * len(text) / width)
    return f"{text[: kept - kept // 2]}…{text[len(text) - kept // 2 :]}"


def _width(character: str) -> float:
    if unicodedata.east_asian_width(character) in "WF":
        return 2
    return 1.25 if character.isupper() else 1


def literal(*labels: str) -> dict[str, Any]:
    """Text properties under which a user's labels are not mathematics, and find fonts for their scripts."""
    from matplotlib import font_manager, rcParams

    usual = font_manager.findfont(font_manager.FontProperties())
    lacking = frozenset(map(ord, "".join(labels))) - _characters(usual)
    return {"parse_math": False, "usetex": False, "family": [*rcParams["font.family"], *_fonts_for(lacking)]}


@cache
def _fonts_for(lacking: frozenset[int]) -> tuple[str, ...]:
    from matplotlib import font_manager

    upright = (
        font for font in font_manager.fontManager.ttflist if (font.style, font.weight) == ("normal", 400)
    )
    families = []
    for font in sorted(upright, key=lambda font: (font.name == _LAST_RESORT, font.name)):
        if lacking and (found := lacking if font.name == _LAST_RESORT else lacking & _characters(font.fname)):
            families.append(font.name)
            lacking -= found
    return tuple(families)


@cache
def _characters(path: str) -> frozenset[int]:
    from matplotlib import font_manager

    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):  # listed in Matplotlib's cache, but since removed or unreadable
        return frozenset()


def picture_of(draw: Drawing, height: float, kind: str) -> bytes:
    """As an svg, pdf or png file. In the first two, text stays text."""
    from matplotlib import artist, style

    if undocumented:  # much of the time to import the rest goes on tables for its docstrings
        artist.kwdoc = lambda artist: ""
    from matplotlib.backends.backend_svg import FigureCanvasSVG
    from matplotlib.figure import Figure

    stream = io.BytesIO()
    with _ONE_AT_A_TIME, style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(WIDTH, height), layout="constrained")
        draw(figure.add_subplot())
        if kind == "svg":
            FigureCanvasSVG(figure).print_svg(stream, metadata=_NO_METADATA)  # savefig would draw it twice
        else:
            figure.savefig(stream, format=kind, dpi=300)
    return stream.getvalue()


def svg_of(draw: Drawing, height: float, name: str) -> str:
    """A plot to stand inside a page. Its text stays text, which the browser sets in any script.

    `name` keeps the ids of one page's plots apart.
    """
    text = picture_of(draw, height, "svg").decode()
    return re.sub(r"<[^>]*>\s*", lambda tag: _inline(tag[0], name), text[text.index("<svg") :])


def _inline(tag: str, name: str) -> str:
    """Give the ids the plot's name, and drop what a page does not need."""
    tag = re.sub(r' xmlns(:xlink)?="[^"]*"|(?<=<g) id="[^"]*"', "", tag)
    tag = re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{name}-", tag)
    return re.sub(r"\s+", " ", tag)
