"""What a page is made of, and how it becomes one HTML file."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from importlib import resources
from typing import TYPE_CHECKING

from rerandom.drawing.axes import Drawing, svg_of
from rerandom.runtime.version import __version__
from rerandom.runtime.words import typeset

if TYPE_CHECKING:
    from jinja2 import Template


@dataclass(frozen=True)
class Text:
    text: str
    style: str = ""  # a class in the template's CSS


@dataclass(frozen=True)
class Blank:
    """What only the trial's team can say."""

    prompt: str


@dataclass(frozen=True)
class Paragraph:
    """A paragraph for the user to complete."""

    parts: Sequence[str | Blank]


@dataclass(frozen=True)
class Facts:
    rows: Sequence[tuple[str, str]]
    style: str = ""


@dataclass(frozen=True)
class PageTable:
    rows: Sequence[Sequence[str]]  # the first is the heading
    caption: str = ""
    labels: int = 1  # how many of the columns are not figures
    indents: Sequence[int] = ()  # of the rows under the heading. A row of one cell heads those that follow.
    notes: Sequence[str] = ()
    sheet: str = ""  # in a workbook, a name in place of its number, and a place after the numbered sheets

    def body(self) -> list[tuple[Sequence[str], int]]:
        return list(zip(self.rows[1:], self.indents or [0] * len(self.rows), strict=False))

    def widths(self) -> list[int]:
        """The longest line of each column, in characters."""
        columns = zip(*(row for row in self.rows if len(row) == len(self.rows[0])), strict=True)
        return [max(len(line) for cell in column for line in cell.split("\n")) for column in columns]


@dataclass(frozen=True)
class Figure:
    draw: Drawing
    height: float  # inches
    title: str
    caption: str


@dataclass(frozen=True)
class Notices:
    items: Sequence[str]


Block = Text | Paragraph | Facts | PageTable | Figure | Notices
Section = tuple[str, Sequence[Block]]


def render(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    """A section with nothing in it is left out."""
    return _template().render(
        title=title,
        subtitle=subtitle,
        sections=[(heading, blocks) for heading, blocks in sections if blocks],
        style=style(),
        version=__version__,
        date=datetime.now(UTC).date().isoformat(),
    )


def body_of(page: str) -> str:
    """The sections of a rendered page, to stand inside another that has the same style."""
    return page[page.index("<main>") + len("<main>") : page.rindex("</main>")]


def style() -> str:
    return resources.files(__package__).joinpath("style.css").read_text("utf-8")


@cache
def _template() -> "Template":
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["typeset"] = typeset
    environment.filters["svg"] = lambda figure, name: svg_of(figure.draw, figure.height, name)
    return environment.from_string(resources.files(__package__).joinpath("page.html.j2").read_text("utf-8"))
