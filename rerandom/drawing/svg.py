"""A plot as SVG to stand inside a page. Its text stays text, which the browser sets in any script."""

import io
import re
import threading
import warnings

from rerandom.drawing.axes import GREY, WIDTH, Drawing

_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "rerandom",  # or else the ids are random
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "text.color": "#1c2430",
}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
# Matplotlib takes these settings only through rcParams. They are put back, one plot at a time.
_ONE_AT_A_TIME = threading.Lock()


def svg_of(draw: Drawing, height: float, name: str) -> str:
    """`name` keeps the ids of one page's plots apart."""
    from matplotlib import style
    from matplotlib.backends.backend_svg import FigureCanvasSVG
    from matplotlib.figure import Figure

    stream = io.StringIO()
    with _ONE_AT_A_TIME, style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(WIDTH, height), layout="constrained")
        draw(figure.add_subplot())
        FigureCanvasSVG(figure).print_svg(stream, metadata=_NO_METADATA)  # savefig would draw it twice
    text = stream.getvalue()
    return re.sub(r"<[^>]*>\s*", lambda tag: _inline(tag[0], name), text[text.index("<svg") :])


def _inline(tag: str, name: str) -> str:
    """Give the ids the plot's name, and drop what a page does not need."""
    tag = re.sub(r' xmlns(:xlink)?="[^"]*"|(?<=<g) id="[^"]*"', "", tag)
    tag = re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{name}-", tag)
    return re.sub(r"\s+", " ", tag)
