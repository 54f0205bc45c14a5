"""The flow diagram as a Word document, whose boxes are the cells of tables, and so easy to edit."""

import io
from collections.abc import Sequence
from typing import TYPE_CHECKING

from rerandom.drawing.flow import BLANK, PHASES, Box, Flow, unbroken
from rerandom.report.documents import WORD_WIDTH, WORD_XML, word_document

if TYPE_CHECKING:
    from docx.table import _Cell

_LABEL, _GAP = 62, 16  # points


def word_flow(flow: Flow, title: str, note: str) -> bytes:
    from docx.shared import Pt

    document = word_document()
    document.add_paragraph().add_run(title).bold = True

    def grid(rows: Sequence[tuple[str, Sequence[Box]]], abreast: int, fork: bool) -> None:
        """A string in place of a box is an arrow. With `fork`, a line joins the first row's."""
        table = document.add_table(0, 2 * abreast)
        table.autofit = False
        widths = [_LABEL, *[(WORD_WIDTH - _LABEL + _GAP) / abreast - _GAP, _GAP] * abreast]
        for column, width in zip(table.columns, widths, strict=False):
            column.width = Pt(width)
        for number, (phase, boxes) in enumerate(rows):
            cells = table.add_row().cells
            for cell in cells[1 : 2 * len(boxes)] if fork and not number else ():
                _rule(cell, "top")
            _fill(cells[0], [phase], bold=True)
            for cell, box in zip(cells[1::2], boxes, strict=False):
                _fill(cell, [box] if isinstance(box, str) else box, centred=isinstance(box, str))
                if not isinstance(box, str):
                    _rule(cell, "top", "left", "bottom", "right")
        layout = document.add_paragraph().paragraph_format  # or Word would join the tables
        layout.space_after, layout.line_spacing = Pt(0), Pt(3)

    top = [(PHASES[0], ["", flow.assessed]), ("", ["", "↓ →", flow.excluded]), ("", ["", flow.randomized])]
    grid([*top, ("", ["", "↓"])], 3, False)
    for number, band in enumerate(flow.bands()):
        if number:
            heading = document.add_paragraph("The randomized, continued").paragraph_format
            heading.space_before, heading.keep_with_next = Pt(18), True
        phases = zip(PHASES[1:], zip(*band, strict=True), strict=True)
        grid([row for each in phases for row in (("", ["↓"] * len(band)), each)], len(flow.bands()[0]), True)
    document.add_paragraph().add_run(note).font.size = Pt(8)
    document.save(stream := io.BytesIO())
    return stream.getvalue()


def _fill(cell: "_Cell", lines: Box, bold: bool = False, centred: bool = False) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_COLOR_INDEX
    from docx.shared import Pt

    for number, line in enumerate(lines):
        paragraph = cell.add_paragraph() if number else cell.paragraphs[0]
        layout = paragraph.paragraph_format
        layout.space_before = layout.space_after = Pt(1)
        layout.line_spacing, layout.alignment = 1, WD_ALIGN_PARAGRAPH.CENTER if centred else None
        for part in unbroken(line).partition(BLANK):
            font = paragraph.add_run(part).font
            font.size, font.bold = Pt(8), bold
            font.highlight_color = WD_COLOR_INDEX.YELLOW if part == BLANK else None


def _rule(cell: "_Cell", *sides: str) -> None:
    from docx.oxml import parse_xml

    lines = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in sides)
    cell._tc.get_or_add_tcPr().append(parse_xml(f"<w:tcBorders {WORD_XML}>{lines}</w:tcBorders>"))
