"""Tables as Markdown, a Word document or an Excel workbook, each ruled as journals rule them."""

import io
import re
from collections.abc import Sequence

from rerandom.report.page import PageTable

_MARKUP = re.compile(r"[\\`*_\[\]<>|~#$&@^]")
_NUMBER = re.compile(r"−?[0-9][0-9,]*(?:\.([0-9]+))?")
_WORD_XML = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'
_WORD_WIDTH = 450  # points between the margins
_WORD_CHARACTER = 4.9  # points, at a size of 9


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


def word(tables: Sequence[PageTable]) -> bytes:
    import docx
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import parse_xml
    from docx.shared import Pt

    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    section = document.sections[0]
    section.left_margin = section.right_margin = Pt((612 - _WORD_WIDTH) / 2)
    for table in tables:
        caption = document.add_paragraph()
        caption.add_run(table.caption).bold = True
        caption.paragraph_format.keep_with_next = True
        widths = [12 + _WORD_CHARACTER * width for width in table.widths()[1:]]
        grid = document.add_table(0, len(table.rows[0]))
        grid.autofit = False
        for column, width in zip(grid.columns, [max(_WORD_WIDTH - sum(widths), 80), *widths], strict=True):
            column.width = Pt(width)
        for number, (texts, indent) in enumerate([(table.rows[0], 0), *table.body()]):
            cells = grid.add_row().cells
            if len(texts) == 1:
                cells[0].merge(cells[-1])
            for position, (cell, text) in enumerate(zip(cells, texts, strict=False)):
                paragraph = cell.paragraphs[0]
                run, layout = paragraph.add_run(text), paragraph.paragraph_format
                run.font.size, run.bold = Pt(9), number == 0
                layout.space_before = layout.space_after = Pt(1.5)
                if position:
                    layout.alignment = WD_ALIGN_PARAGRAPH.RIGHT
                else:
                    layout.left_indent = Pt(9 * indent)
        document.add_paragraph().add_run(" ".join(table.notes)).font.size = Pt(8)
    # python-docx has no calls for rules, or for a heading that repeats on every page.
    top, bottom = (f'<w:{side} w:val="single" w:sz="6"/>' for side in ("top", "bottom"))
    for path, xml in (
        ("w:tr[1]/w:tc/w:tcPr", f"<w:tcBorders {_WORD_XML}>{top}{bottom}</w:tcBorders>"),
        ("w:tr[last()]/w:tc/w:tcPr", f"<w:tcBorders {_WORD_XML}>{bottom}</w:tcBorders>"),
    ):
        for properties in document.element.xpath(f"//w:tbl/{path}"):
            properties.append(parse_xml(xml))
    for first_row in document.element.xpath("//w:tbl/w:tr[1]"):
        first_row.insert(0, parse_xml(f"<w:trPr {_WORD_XML}><w:tblHeader/></w:trPr>"))
    document.save(stream := io.BytesIO())
    return stream.getvalue()


def excel(tables: Sequence[PageTable]) -> bytes:
    """A sheet for each table. A lone figure is a number, and no text is ever a formula."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Border, Font, Side
    from openpyxl.utils import get_column_letter

    book, rule = Workbook(), Side("thin")
    book.remove(book.worksheets[0])
    for count, table in enumerate(tables, 1):
        sheet = book.create_sheet(f"Table {count}")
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
                    side, "bottom", wrap_text=number == 2, indent=indent * (position == 1)
                )
                cell.font = Font(name="Calibri", size=11, bold=number <= 2)
        for position, width in enumerate(table.widths(), 1):
            sheet.column_dimensions[get_column_letter(position)].width = min(width + 5, 70)
            sheet.cell(2, position).border = Border(top=rule, bottom=rule)
            sheet.cell(last, position).border = Border(bottom=rule)
    book.save(stream := io.BytesIO())
    return stream.getvalue()
