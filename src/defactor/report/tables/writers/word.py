"""Write a table as a Word document, with horizontal rules as in a journal."""

import io
import re
import zipfile
from typing import Any

from docx import Document
from docx.enum.section import WD_ORIENT
from docx.enum.table import WD_TABLE_ALIGNMENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Pt

from defactor.report.tables.layout import Table
from defactor.report.tables.writers.excel import CREATED

POINTS, FEWEST_POINTS = 10, 6
CHARACTER, PADDING = 0.5, 12  # in ems, and in points


def to_word(table: Table) -> bytes:
    """Return the content of a .docx file that holds the table."""
    document = Document()
    properties, page = document.core_properties, document.sections[0]
    properties.author = properties.comments = ""
    properties.created = properties.modified = CREATED
    page.left_margin = page.right_margin = Cm(2)
    characters, padding = table.widths(), PADDING * (table.n_columns + 1)

    def fitting() -> float:
        room = (page.page_width or 0) - 2 * Cm(2)
        return float((room / Pt(1) - padding) / (CHARACTER * sum(characters)))

    if fitting() < POINTS - 1.5:
        page.orientation = WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    style: Any = document.styles["Normal"]
    style.font.name = "Times New Roman"
    style.font.size = Pt(max(min(int(2 * fitting()) / 2, POINTS), FEWEST_POINTS))
    style.paragraph_format.space_after, style.paragraph_format.line_spacing = Pt(0), 1.0
    if table.title:
        caption = document.add_paragraph()
        caption.add_run(table.title).bold = True
        caption.alignment, caption.paragraph_format.space_after = WD_ALIGN_PARAGRAPH.CENTER, Pt(6)
    em = CHARACTER * max(min(fitting(), POINTS), 1)
    _add_grid(document, table, [Pt(em * count + PADDING) for count in characters])
    if table.notes:
        notes = document.add_paragraph()
        notes.add_run("Notes: ").italic = True
        notes.add_run(table.notes)
        notes.paragraph_format.space_before = Pt(6)
    buffer = io.BytesIO()
    document.save(buffer)
    return _undated(buffer)


def _add_grid(document: Any, table: Table, widths: list[Pt]) -> None:
    grid = document.add_table(0, len(widths))
    grid.alignment, grid.autofit = WD_TABLE_ALIGNMENT.CENTER, False
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = width
    for number, spans in enumerate(table.header):
        row = grid.add_row()
        row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))  # repeated on each page
        cells, first = row.cells, 1
        for span in spans:
            cell = cells[first]
            _write(cell.merge(cells[first + span.width - 1]) if span.width > 1 else cell, span.text)
            first += span.width
        if not number:
            _rule(row, "top", 8)
    for section in table.sections:
        for number, line in enumerate(section):
            row = grid.add_row()
            label, *cells = row.cells
            label.paragraphs[0].add_run(line.label).italic = not line.cells or None
            for cell, content in zip(cells, line.cells, strict=False):
                signed = re.sub(r"(?<!e)-", "−", content.text) if content.numbers else content.text
                _write(cell, signed, content.stars)
            if not number:
                _rule(row, "top", 4)
    _rule(row, "bottom", 8)


def _write(cell: Any, text: str, stars: str = "") -> None:
    paragraph = cell.paragraphs[0]
    paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
    paragraph.add_run(text)
    if stars:
        paragraph.add_run(stars).font.superscript = True


def _rule(row: Any, side: str, eighths: int) -> None:
    """Draw a border along one side of a row. python-docx allows that only through the XML."""
    for cell in row._tr.tc_lst:
        properties = cell.get_or_add_tcPr()
        if (borders := properties.find(qn("w:tcBorders"))) is None:
            properties.append(borders := OxmlElement("w:tcBorders"))
        borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): str(eighths)}))


def _undated(saved: io.BytesIO) -> bytes:
    """Return the zip file without its dates and system names, so that a rebuild is identical."""
    result = io.BytesIO()
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(result, "w") as new:
        for name in old.namelist():
            part = zipfile.ZipInfo(name)
            part.create_system = 0
            new.writestr(part, old.read(name), zipfile.ZIP_DEFLATED)
    return result.getvalue()
