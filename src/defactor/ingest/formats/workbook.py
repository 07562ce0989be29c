"""Sheets of an xlsx workbook."""

import io
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from defactor.errors import listing, suggestion
from defactor.ingest.formats.header import SEARCHED_ROWS, filled_cells, find_header, named_header
from defactor.ingest.limits import MAX_SHEET_CELLS, check_values
from defactor.ingest.table import Log, Settings, Table, folded, tidy_name


def read_workbook(content: bytes, settings: Settings, log: Log) -> Table:
    import openpyxl

    # openpyxl warns of styles and extensions that it skips; none of them holds a value.
    warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    try:
        sheet = _choose({sheet.title: sheet for sheet in book.worksheets}, settings, log)
        rows = list(_rows(sheet, log))
    finally:
        book.close()
    header = find_header(rows[: max(SEARCHED_ROWS, settings.header_row or 0)], settings, log)
    width = max(map(len, rows))
    check_values(width * len(rows), log, MAX_SHEET_CELLS)
    cells = np.full((len(rows), width), None, dtype=object)
    for target, row in zip(cells, rows, strict=True):
        target[: len(row)] = row
    return Table(
        [tidy_name(cell) for cell in cells[header]],
        [pd.Series(column, dtype=object) for column in cells[header + 1 :].T],
        np.arange(header + 2, len(rows) + 1),
        typed_by_hand=True,
    )


def _rows(sheet: Any, log: Log) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs record a wrong extent, which would cut rows off
    seen = 0
    for row in sheet.iter_rows(values_only=True):
        seen += max(len(row), 1)
        check_values(seen, log, MAX_SHEET_CELLS)
        end = len(row)
        while end and row[end - 1] is None:
            end -= 1
        yield tuple(row[:end])


def _choose(sheets: dict[str, Any], settings: Settings, log: Log) -> Any:
    if wanted := settings.sheet:
        numbered = {str(number): name for number, name in enumerate(sheets, start=1)}
        name = {**numbered, **{folded(name): name for name in sheets}}.get(folded(wanted))
        if name is None:
            raise log.refusal(f"the workbook has no sheet '{wanted}'. {suggestion(wanted, sheets)}")
        return sheets[name]
    heads = {name: list(islice(_rows(sheet, log), SEARCHED_ROWS)) for name, sheet in sheets.items()}
    fitting = [name for name, head in heads.items() if named_header(head, settings) is not None]
    if len(fitting) > 1:
        raise log.refusal(f"the sheets {listing(fitting)} could each be the panel. Set `sheet`.")
    name = (fitting or [max(heads, key=lambda name: sum(map(filled_cells, heads[name])))])[0]
    if len(sheets) > 1:
        log.note(f"read the sheet '{name}' (option `sheet`).")
    return sheets[name]
