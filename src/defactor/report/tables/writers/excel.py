"""Write a table as a workbook. Numbers keep their full precision and are styled by formats."""

import io
import math
import re
from datetime import datetime
from functools import cache
from typing import Any

import xlsxwriter

from defactor.report.tables.layout import Cell, Row, Table, fixed

CREATED = datetime(2000, 1, 1)  # any fixed date, so that a rebuild gives the same bytes
LONGEST_TEXT = 32_767


def to_excel(table: Table) -> bytes:
    """Return the content of an .xlsx file that holds the table."""
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        book.set_properties({"created": CREATED})
        name = re.sub(r"[\[\]:*?/\\']", "_", table.name)
        name = name.encode("utf-16-le")[:62].decode("utf-16-le", "ignore")  # 31 of Excel's units
        if name.casefold() == "history":
            name += "_"  # Excel keeps that name for itself
        sheet, last = book.add_worksheet(name), table.n_columns
        look = cache(lambda **properties: book.add_format(properties))

        def put(line: int, first: int, width: int, value: str | float, **properties: Any) -> None:
            if width > 1:
                sheet.merge_range(line, first, line, first + width - 1, "", look(**properties))
            if isinstance(value, str) and value.startswith("<r>") and value.endswith("</r>"):
                # XlsxWriter would take it for its own XML.
                sheet.write_rich_string(line, first, "<", "r", value[2:], look(**properties))
                return
            # Never `write`, which would take text for a formula or a link.
            write = sheet.write_string if isinstance(value, str) else sheet.write_number
            (sheet.write_blank if value == "" else write)(line, first, value, look(**properties))

        line = 0
        if table.title:
            put(line, 0, 1, table.title, bold=True)
            line += 1
        for number, spans in enumerate(table.header):
            first, top = 1, int(not number)
            put(line, 0, 1, "", top=top)
            for span in spans:
                put(line, first, span.width, span.text, align="center", top=top)
                first += span.width
            line += 1
        sheet.freeze_panes(line, 1)
        for section in table.sections:
            for number, row in enumerate(each for whole in section for each in _split(whole)):
                top = int(not number)
                put(line, 0, 1, row.label, italic=not row.cells, top=top)
                for j, cell in enumerate(row.cells or [Cell()] * last, start=1):
                    finite = cell.numbers and math.isfinite(cell.numbers[0])
                    value, shape = (cell.numbers[0], _shape(cell)) if finite else (cell.text, "@")
                    put(line, j, 1, value, align="center", num_format=shape, top=top)
                line += 1
        widths = [min(width, 60) + 3 for width in table.widths()]
        notes = f"Notes: {table.notes}"[:LONGEST_TEXT] if table.notes else ""
        put(line, 0, last + 1, notes, text_wrap=True, valign="top", top=1, font_size=9)
        sheet.set_row(line, min(13 * (len(notes) // sum(widths) + 1), 400))
        for j, width in enumerate(widths):
            sheet.set_column(j, j, width)
        sheet.hide_gridlines(2)
        sheet.fit_to_pages(1, 0)
    return buffer.getvalue()


def _split(row: Row) -> list[Row]:
    """Split a row of intervals into two rows, since a spreadsheet's cell holds one number."""
    if all(len(cell.numbers) < 2 for cell in row.cells):
        return [row]
    lows, highs = [], []
    for cell in row.cells:
        if len(cell.numbers) < 2:
            low, high = cell, Cell()
        else:
            low = Cell(cell.text, cell.numbers[:1], cell.digits, (cell.marks[0], ","))
            high = Cell(cell.text, cell.numbers[1:], cell.digits, ("", cell.marks[1]))
        lows.append(low)
        highs.append(high)
    return [Row(row.label, tuple(lows)), Row("", tuple(highs))]


def _shape(cell: Cell) -> str:
    """Return the number format that shows the cell as the other file formats do."""
    if cell.is_bound:
        return f'"{cell.text}"'
    if isinstance(cell.numbers[0], int):
        return "#,##0"
    mantissa, exponent, _ = fixed(cell.numbers[0], cell.digits).partition("e")
    decimals = len(mantissa.partition(".")[2])
    digits = ("0." + "0" * decimals if decimals else "0") + ("E+00" if exponent else "")
    before, after = (
        f'"{mark}"' if mark else "" for mark in (cell.marks[0], cell.marks[1] + cell.stars)
    )
    return f"{before}{digits}{after};{before}-{digits}{after}"
