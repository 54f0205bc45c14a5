"""One summary, printed as text in a terminal and as HTML in a notebook."""

import html
import re
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

_WIDTH = 100
_NARROWEST = 24  # columns for a table's labels, or for wrapped text
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Spell out the control characters, with which a user's label could command a terminal."""
    return _CONTROL.sub(lambda found: f"\\x{ord(found[0]):02x}", text)


class Line(NamedTuple):
    role: str  # of its lead, which a terminal may style: "heading", "label", "notice" or none
    lead: str
    rest: str = ""


_BLANK = Line("", "")


@dataclass(frozen=True)
class Summary:
    """A title, labelled facts, an optional table (its first row is the heading), and notices.

    A row of one cell heads those that follow. `findings` come first, and bring the table before the facts.
    """

    title: str
    facts: tuple[tuple[str, str], ...] = ()
    table: tuple[tuple[str, ...], ...] = ()
    notices: tuple[str, ...] = ()
    findings: tuple[str, ...] = ()

    def reworded(self, change: Callable[[str], str]) -> "Summary":
        facts = tuple((change(label), change(value)) for label, value in self.facts)
        table = tuple(tuple(map(change, row)) for row in self.table)
        notices, findings = (tuple(map(change, each)) for each in (self.notices, self.findings))
        return Summary(change(self.title), facts, table, notices, findings)

    def lines(self) -> list[Line]:
        """Fitted to the terminal. In a pipe or a file, a table is as wide as it needs."""
        screen = shutil.get_terminal_size((0, 0)).columns
        width = min(screen or _WIDTH, _WIDTH)
        margin = max((len(label) for label, _ in self.facts), default=0)
        facts = [
            line
            for label, value in self.facts
            for line in _wrap("label", f"  {label:<{margin}}  ", value, width)
        ]
        table = _table_lines(self.table, screen or sys.maxsize)
        findings = [line for finding in self.findings for line in _wrap("", "  ", finding, width)]
        body = [*findings, _BLANK, *table, _BLANK, *facts] if findings else [*facts, *table]
        notices = [line for notice in self.notices for line in _wrap("notice", "  Notice: ", notice, width)]
        return [Line("heading", self.title), *body, *notices]

    def text(self) -> str:
        return "\n".join(line.lead + line.rest for line in self.lines())

    def html(self) -> str:
        facts = "".join(f"<tr>{_cell('th', label)}{_cell('td', value)}</tr>" for label, value in self.facts)
        rows = "".join(
            "<tr>" + "".join(_cell("td" if number else "th", cell) for cell in row) + "</tr>"
            for number, row in enumerate(self.table)
        )
        findings = "".join(f"<p>{html.escape(finding)}</p>" for finding in self.findings)
        bodies = (rows, facts) if findings else (facts, rows)
        tables = "".join(f"<table>{body}</table>" for body in bodies if body)
        notices = "".join(f"<p><em>Notice:</em> {html.escape(notice)}</p>" for notice in self.notices)
        # The classes keep a notebook from reading a label's dollar signs as mathematics.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        return f"{opening}<p><strong>{html.escape(self.title)}</strong></p>{findings}{tables}{notices}</div>"


class Summarized:
    """Gives a result its `repr` and its notebook form from one `_summary`."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._summary().reworded(printable).text()

    def _repr_html_(self) -> str:
        return self._summary().html()


def summary_of(result: Summarized) -> Summary:
    """For a front end that lays the summary out itself."""
    return result._summary()


def _wrap(role: str, lead: str, text: str, width: int) -> list[Line]:
    room = max(width - len(lead), _NARROWEST)
    first, *rest = textwrap.wrap(text, room, break_long_words=False, break_on_hyphens=False) or [""]
    return [Line(role, lead, first), *(Line("", " " * len(lead), line) for line in rest)]


def _table_lines(table: Sequence[Sequence[str]], screen: int) -> list[Line]:
    """No figure or word is broken. Long labels wrap, and columns that do not fit go in a further panel."""
    if not table:
        return []
    full = [row for row in table if len(row) == len(table[0])]
    labels, *widths = (
        max(_width(line) for cell in column for line in cell.split("\n")) + 2
        for column in zip(*full, strict=True)
    )
    labels = min(labels, max(screen - sum(widths), _NARROWEST))
    panels: list[list[int]] = [[]]
    for column, width in enumerate(widths):
        if panels[-1] and labels + sum(widths[each] for each in panels[-1]) + width > screen:
            panels.append([])
        panels[-1].append(column)

    def row_text(label: str, cells: Sequence[str], panel: list[int]) -> str:
        figures = "".join(" " * (widths[each] - _width(cells[each])) + cells[each] for each in panel if cells)
        return f"  {label}{' ' * (labels - 2 - _width(label))}{figures}".rstrip()

    heading = [cell.split("\n") for cell in table[0]]
    depth = max(map(len, heading))
    lines: list[Line] = []
    for panel in panels:
        if lines:
            lines.append(_BLANK)
        for label, *cells in zip(*([""] * (depth - len(cell)) + cell for cell in heading), strict=True):
            lines += [Line("heading", text) for text in [row_text(label, cells, panel)] if text]
        for label, *cells in table[1:]:
            indent = " " * (len(label) - len(label.lstrip()) + 1)
            room = (labels if cells else screen) - 2
            wrapped = textwrap.wrap(label, room, subsequent_indent=indent, break_long_words=False)
            *above, last = wrapped or [""]
            lines += [Line("", f"  {text}") for text in above]
            lines.append(Line("", row_text(last, cells, panel)))
    return lines


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(character) in "WF") for character in text)


def _cell(tag: str, text: str) -> str:
    return f'<{tag} style="text-align:left;white-space:pre-wrap">{html.escape(text)}</{tag}>'
