"""Tables as a Word document, with rules only above and below, as journals print them."""

import io
from collections.abc import Sequence
from typing import Any

import docx
from docx.enum.section import WD_ORIENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.shared import Inches, Pt

from cre_bayes.io.markup import one_line
from cre_bayes.report.printed import Printed

SIZE = 9  # of the font, in points
LETTER = Pt(0.55 * SIZE)  # a generous width of one
PADDING = Pt(13)  # in each cell
MARGIN = Inches(0.9)
LONGEST = 34  # letters, beyond which a cell wraps
INDENT = Pt(9)


def as_word(tables: Sequence[Printed]) -> bytes:
    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    normal = document.styles["Normal"]
    normal.font.name = "Times New Roman"
    normal.font.size = Pt(SIZE)
    normal.paragraph_format.line_spacing = 1
    normal.paragraph_format.space_before = normal.paragraph_format.space_after = Pt(1.5)
    room = _set_page(document.sections[0], max(sum(_widths(each)) for each in tables))
    for table in tables:
        if table.caption:
            caption = document.add_paragraph()
            caption.add_run(one_line(table.caption)).bold = True
            caption.paragraph_format.keep_with_next = True
        _add_table(document, table, room)
        document.add_paragraph(one_line(table.notes)).paragraph_format.space_after = Pt(12)
    buffer = io.BytesIO()
    document.save(buffer)
    return buffer.getvalue()


def _set_page(page: Any, needed: int) -> int:
    """Turn the page on its side if a table needs that, and return the width of the text."""
    page.left_margin = page.right_margin = MARGIN
    if needed > page.page_width - 2 * MARGIN:
        page.orientation = WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    return page.page_width - 2 * MARGIN


def _widths(table: Printed) -> list[int]:
    """Give each column room for its cells, and for each word of its heading."""
    columns = zip(*(line.cells for line in table.lines), strict=True)
    cells = list(columns) or [()] * len(table.headings)
    return [
        PADDING + LETTER * min(max(map(len, ["", *" ".join(heading).split(), *own])), LONGEST)
        for heading, own in zip(table.headings, cells, strict=True)
    ]


def _add_table(document: Any, table: Printed, room: int) -> None:
    grid = document.add_table(1, len(table.headings))
    grid.autofit = False
    widths = _widths(table)
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = column.cells[0].width = int(width * room / sum(widths))
    head = grid.rows[0]
    head._tr.get_or_add_trPr().append(parse_xml(f"<w:tblHeader {nsdecls('w')}/>"))  # on each page
    headings = ["\n".join(map(one_line, lines)) for lines in table.headings]
    _fill(head, headings, table.labels, bold=True)
    _rule(head, "top", "bottom")
    for line in table.lines:
        row = grid.add_row()
        _fill(row, [one_line(cell) for cell in line.cells], table.labels)
        if line.is_indented:
            row.cells[0].paragraphs[0].paragraph_format.left_indent = INDENT
    if table.lines:
        _rule(grid.rows[-1], "bottom")


def _fill(row: Any, texts: Sequence[str], labels: int, bold: bool | None = None) -> None:
    for position, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
        paragraph = cell.paragraphs[0]
        paragraph.add_run(text).bold = bold
        if position >= labels:
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT


def _rule(row: Any, *sides: str) -> None:
    """Draw lines along a row. python-docx has no call for that."""
    lines = "".join(f'<w:{side} w:val="single" w:sz="6" w:color="000000"/>' for side in sides)
    for cell in row.cells:
        borders = parse_xml(f"<w:tcBorders {nsdecls('w')}>{lines}</w:tcBorders>")
        cell._tc.get_or_add_tcPr().append(borders)
