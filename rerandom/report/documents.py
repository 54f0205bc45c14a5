"""Tables as Markdown, a Word document or an Excel workbook, each ruled as journals rule them."""

import io
import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from rerandom.report.page import PageTable

if TYPE_CHECKING:
    from docx.document import Document

_MARKUP = re.compile(r"[\\`*_\[\]<>|~#$&@^]")
_NUMBER = re.compile(r"−?[0-9][0-9,]*(?:\.([0-9]+))?")
WORD_XML = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'
WORD_WIDTH, _WORD_LANDSCAPE = 486, 666  # points between the margins
_WORD_SIZES = (9, 8.5, 8, 7.5, 7, 6.5, 6)
_PADDING = 3  # points on each side of a cell
_LABEL_EMS = 13  # up to which the labels keep to one line if they can
_PORTRAIT_CHARACTERS = 100  # of a sheet


def markdown(tables: Sequence[PageTable]) -> str:
    def escaped(text: str) -> str:
        return _MARKUP.sub(r"\\\g<0>", " ".join(text.split()))

    parts = []
    for table in tables:
        heading = table.rows[0]
        rows = [[*map(escaped, heading)], [":--", *["--:"] * (len(heading) - 1)]]
        for (label, *cells), indent in table.body():
            rows.append(["&emsp;" * indent + escaped(label), *map(escaped, cells or [""] * len(heading[1:]))])
        parts += [f"**{escaped(table.caption)}**", "\n".join(f"| {' | '.join(row)} |" for row in rows)]
        if table.notes:
            parts.append(escaped(" ".join(table.notes)))
    return "\n\n".join(parts) + "\n"


def _ems(text: str, bold: bool) -> float:
    """At least its width in DejaVu Serif, a very wide font that is often put in place of a missing one."""
    usual = "0123456789abcdeghknopqrsuvxyz_"
    width = sum(0.42 if mark in " .,()/-ijlft" else 0.65 if mark in usual else 1.05 for mark in text)
    return width * (1.12 if bold else 1)


def _word_layout(table: PageTable, room: float) -> tuple[float, np.ndarray]:
    """The size of type, and columns that hold their longest word. What room is left goes to whole lines."""

    def widest(separator: str | None) -> np.ndarray:
        rows = [(table.rows[0], 0), *(line for line in table.body() if line[0][1:])]
        ems = [
            [max((_ems(part, not number) for part in cell.split(separator)), default=0) for cell in row]
            for number, (row, _) in enumerate(rows)
        ]
        return np.max(ems + np.outer([indent for _, indent in rows], np.eye(len(ems[0]))[0]), axis=0)

    words, lines = widest(None), widest("\n")
    lines[0] = max(words[0], min(lines[0], _LABEL_EMS))
    room -= 2 * _PADDING * len(words)
    size = next((each for each in _WORD_SIZES if each * words.sum() <= room), _WORD_SIZES[-1])
    spare, wanted = room / size - words.sum(), lines - words
    ems = words + wanted * np.clip(spare / (wanted.sum() or 1), 0, 1)
    ems[0] = max(room / size - ems[1:].sum(), min(words[0], _LABEL_EMS))  # only an endless word is cut
    return size, size * ems + 2 * _PADDING


def word_document(landscape: bool = False) -> "Document":
    import docx
    from docx.enum.section import WD_ORIENT
    from docx.shared import Pt

    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    font = document.styles["Normal"].font
    font.name, font.size = "Times New Roman", Pt(9)
    section = document.sections[0]
    section.left_margin = section.right_margin = Pt((612 - WORD_WIDTH) / 2)
    if landscape:
        section.orientation, section.page_width, section.page_height = WD_ORIENT.LANDSCAPE, Pt(792), Pt(612)
    return document


def word(tables: Sequence[PageTable]) -> bytes:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import parse_xml
    from docx.shared import Pt

    landscape = any(_word_layout(table, WORD_WIDTH)[0] < 8 for table in tables)
    document = word_document(landscape)
    sides = "".join(f'<w:{side} w:w="{20 * _PADDING}" w:type="dxa"/>' for side in ("left", "right"))
    for table in tables:
        caption = document.add_paragraph()
        caption.add_run(table.caption).bold = True
        caption.paragraph_format.keep_with_next = True
        size, widths = _word_layout(table, _WORD_LANDSCAPE if landscape else WORD_WIDTH)
        grid = document.add_table(0, len(table.rows[0]))
        grid.autofit = False
        grid._tbl.tblPr.insert_element_before(
            parse_xml(f"<w:tblCellMar {WORD_XML}>{sides}</w:tblCellMar>"), "w:tblLook"
        )
        for column, width in zip(grid.columns, widths.tolist(), strict=True):
            column.width = Pt(width)
        for number, (texts, indent) in enumerate([(table.rows[0], 0), *table.body()]):
            cells = grid.add_row().cells
            if len(texts) == 1:
                cells[0].merge(cells[-1])
            for position, (cell, text) in enumerate(zip(cells, texts, strict=False)):
                paragraph = cell.paragraphs[0]
                run, layout = paragraph.add_run(text), paragraph.paragraph_format
                run.font.size, run.bold = Pt(size), number == 0
                layout.space_before = layout.space_after = Pt(1.5)
                layout.line_spacing, layout.keep_with_next = 1, len(texts) == 1 or len(table.rows) < 25
                if position:
                    layout.alignment = WD_ALIGN_PARAGRAPH.RIGHT
                else:
                    layout.left_indent = Pt(size * indent)
        document.add_paragraph().add_run(" ".join(table.notes)).font.size = Pt(8)
    # python-docx has no calls for rules, or for a heading that repeats on every page.
    top, bottom = (f'<w:{side} w:val="single" w:sz="6"/>' for side in ("top", "bottom"))
    for path, xml in (
        ("w:tr[1]/w:tc/w:tcPr", f"<w:tcBorders {WORD_XML}>{top}{bottom}</w:tcBorders>"),
        ("w:tr[last()]/w:tc/w:tcPr", f"<w:tcBorders {WORD_XML}>{bottom}</w:tcBorders>"),
    ):
        for properties in document.element.xpath(f"//w:tbl/{path}"):
            properties.append(parse_xml(xml))
    for first_row in document.element.xpath("//w:tbl/w:tr[1]"):
        first_row.insert(0, parse_xml(f"<w:trPr {WORD_XML}><w:tblHeader/></w:trPr>"))
    document.save(stream := io.BytesIO())
    return stream.getvalue()


def excel(tables: Sequence[PageTable]) -> bytes:
    """A sheet for each table. A lone figure is a number, and no text is ever a formula."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Border, Font, Side
    from openpyxl.utils import get_column_letter
    from openpyxl.worksheet.properties import PageSetupProperties

    book, rule = Workbook(), Side("thin")
    book.remove(book.worksheets[0])
    for count, table in enumerate(sorted(tables, key=lambda table: bool(table.sheet)), 1):
        sheet = book.create_sheet(table.sheet or f"Table {count}")
        body, last = table.body(), len(table.rows) + 1
        rows = [([table.caption], 0), (table.rows[0], 0), *body, *(([note], 0) for note in table.notes)]
        for number, (texts, indent) in enumerate(rows, 1):
            for position, text in enumerate(texts, 1):
                cell = sheet.cell(number, position)
                if position > 1 and number > 2 and (figure := _NUMBER.fullmatch(text)):
                    cell.value = float(text.replace(",", "").replace("−", "-"))
                    cell.number_format = "#,##0" + (f".{'0' * len(figure[1])}" if figure[1] else "")
                elif text:
                    cell.value, cell.data_type = text, "s"
                side = "right" if position > 1 else "left"
                cell.alignment = Alignment(
                    side, "bottom", wrap_text=number == 2 or position == 1, indent=indent * (position == 1)
                )
                cell.font = Font(name="Calibri", size=11, bold=number <= 2)
        widths = [min(1.2 * width + 3, 70) for width in table.widths()]
        widths[0] += 2 * max(table.indents, default=0)
        for number, (texts, _) in enumerate(rows, 1):
            if len(texts) == 1:  # it wraps across the table, or else it would print beyond it
                sheet.merge_cells(f"A{number}:{get_column_letter(len(widths))}{number}")
                lines = math.ceil((1.25 * len(texts[0]) + 10) / sum(widths))
                sheet.row_dimensions[number].height = 15 * lines
        sheet.row_dimensions[2].height = 15 * max(text.count("\n") + 1 for text in table.rows[0])
        sheet.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
        sheet.page_setup.fitToWidth, sheet.page_setup.fitToHeight, sheet.print_title_rows = 1, 0, "2:2"
        sheet.page_setup.orientation = "landscape" if sum(widths) > _PORTRAIT_CHARACTERS else "portrait"
        for position, width in enumerate(widths, 1):
            sheet.column_dimensions[get_column_letter(position)].width = width
            sheet.cell(2, position).border = Border(top=rule, bottom=rule)
            sheet.cell(last, position).border = Border(bottom=rule)
    book.save(stream := io.BytesIO())
    return stream.getvalue()
