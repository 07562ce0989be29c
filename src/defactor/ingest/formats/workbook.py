"""Reads Excel workbooks: xlsx with openpyxl, and binary xls with calamine."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from defactor.errors import listing, suggestion
from defactor.ingest.formats.header import SEARCHED_ROWS, filled_cells, find_header, named_header
from defactor.ingest.formats.native import (
    EncryptedError,
    NativeError,
    TooLargeError,
    read_in_subprocess,
)
from defactor.ingest.formats.stacked import choose_table
from defactor.ingest.limits import MAX_SHEET_CELLS, check_values
from defactor.ingest.table import Log, Settings, Table, folded
from defactor.ingest.values.numbers import looks_numeric

Row = Sequence[Any]
# A row that has a number and formats, but no value.
_EMPTY_ROW = re.compile(rb'<row r="[^>]*+(?:(?<=/)>|>(?:<c [^>]*+(?:(?<=/)>|></c>))*+</row>)')


class Workbook:
    """An Excel workbook. Each sheet is parsed once, however many tables are taken from it."""

    def __init__(self, content: bytes, log: Log) -> None:
        self.log = log
        self.sheets = _xlsx(content) if content.startswith(b"PK") else _xls(content, log)
        self.parsed: dict[str, list[Row]] = {}

    def table(self, settings: Settings, log: Log) -> Table:
        """Return the table that the settings select."""
        name = self.choose(settings, log)
        if name not in self.parsed:
            self.parsed[name] = list(self.rows(name))
        rows = self.parsed[name]
        searched = max(SEARCHED_ROWS, settings.header_row or 0)
        found = find_header(rows[:searched], settings, Log(log.name) if settings.table else log)
        width = max(map(len, rows))
        check_values(width * len(rows), log, MAX_SHEET_CELLS)
        # One blank row stands for a run of them.
        kept = [i for i, row in enumerate(rows) if row or i < searched or rows[i - 1]]
        header, numbers = choose_table(
            [rows[i] for i in kept], found, settings, log, np.array(kept) + 1
        )
        cells = np.full((len(numbers), width), None, dtype=object)
        for target, number in zip(cells, numbers.tolist(), strict=True):
            target[: len(rows[number - 1])] = rows[number - 1]
        # One stray cell far to the right leaves thousands of empty columns, which share a Series.
        empty, used = pd.Series([None] * len(cells), dtype=object), pd.notna(cells).any(axis=0)
        return Table(
            header.names + [""] * (width - len(header.names)),
            [pd.Series(cells[:, j], dtype=object) if used[j] else empty for j in range(width)],
            numbers,
            typed_by_hand=True,
            aliases=header.aliases,
        )

    def rows(self, name: str) -> Iterator[Row]:
        """Yield a sheet's rows, without their trailing empty cells."""
        seen = 0
        for row in self.sheets[name]():
            end = len(row)
            seen += end or 1
            if seen > MAX_SHEET_CELLS:
                check_values(seen, self.log, MAX_SHEET_CELLS)
            while end and row[end - 1] is None:
                end -= 1
            yield tuple(row[:end])

    def choose(self, settings: Settings, log: Log) -> str:
        """Return the name of the sheet to read.

        It is the one that the user names, or else the one that has the key columns, or else the
        fullest.
        """
        if wanted := settings.sheet:
            numbered = {str(number): name for number, name in enumerate(self.sheets, start=1)}
            name = {**numbered, **{folded(name): name for name in self.sheets}}.get(folded(wanted))
            if name is None:
                hint = suggestion(wanted, self.sheets)
                raise log.refusal(f"the workbook has no sheet '{wanted}'. {hint}")
            return name
        if len(self.sheets) == 1:
            return next(iter(self.sheets))
        heads = self.heads()
        fitting = _fitting(heads, settings)
        if len(fitting) > 1:
            raise log.refusal(
                f"the sheets {listing(fitting)} could each be the panel. Set `sheet`."
            )
        name = (fitting or [max(heads, key=lambda name: sum(map(filled_cells, heads[name])))])[0]
        log.note(f"read the sheet '{name}' (option `sheet`).")
        return name

    def heads(self) -> dict[str, list[Row]]:
        """Return the first rows of every sheet."""
        return {
            name: list(islice(self.parsed.get(name) or self.rows(name), SEARCHED_ROWS))
            for name in self.sheets
        }

    def only_sheet_with(self, settings: Settings) -> str | None:
        """Return the sheet that has the key columns, or None unless exactly one has them."""
        fitting = _fitting(self.heads(), settings)
        return fitting[0] if len(fitting) == 1 else None

    def count_numbers(self, name: str) -> int:
        """Estimate how many numbers a sheet has, if it has been parsed.

        Text that looks like a number counts, because some programs store every number as text.
        """
        rows = self.parsed.get(name, [])
        step = len(rows) // SEARCHED_ROWS + 1
        return step * sum(looks_numeric(cell) for row in rows[::step] for cell in row)


def _fitting(heads: dict[str, list[Row]], settings: Settings) -> list[str]:
    return [name for name, head in heads.items() if named_header(head, settings) is not None]


def _xlsx(content: bytes) -> dict[str, Callable[[], Iterable[Row]]]:
    import openpyxl

    # openpyxl warns of styles and extensions that it skips; none of them holds a value.
    warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
    book = openpyxl.load_workbook(_without_empty_rows(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record a wrong extent, which would cut rows off
    return {sheet.title: partial(sheet.iter_rows, values_only=True) for sheet in book.worksheets}


def _without_empty_rows(content: bytes) -> io.BytesIO:
    """Return the workbook without the rows that have formats but no values.

    Formatting whole columns can leave a million such rows, and openpyxl would parse each one.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        trimmed = {}
        for member in archive.infolist():
            if member.file_size > 2**20 and member.filename.startswith("xl/worksheets/"):
                sheet = archive.read(member)
                if len(shorter := _trim(sheet)) < 0.9 * len(sheet):
                    trimmed[member.filename] = shorter
        if not trimmed:
            return io.BytesIO(content)
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as copy:
            for name in dict.fromkeys(archive.namelist()):
                copy.writestr(name, trimmed.get(name) or archive.read(name))
    return buffer


def _trim(sheet: bytes) -> bytes:
    """Remove the rows without values from one sheet's XML."""
    if not (root := re.search(rb"<(\w+:|)sheetData>", sheet)):
        return sheet
    value, text, row, data = (
        b"</%s%s>" % (root[1], tag) for tag in (b"v", b"is", b"row", b"sheetData")
    )
    end, last = sheet.rfind(data), sheet.rfind(value)
    last = max(last, sheet.rfind(text, max(last, 0)))
    cut = sheet.find(row, last) + len(row) if last > 0 else root.end()
    if not root.end() <= cut <= end:
        return sheet
    return _EMPTY_ROW.sub(b"", sheet[:cut]) + sheet[end:]


def _xls(content: bytes, log: Log) -> dict[str, Callable[[], Iterable[Row]]]:
    locked = log.refusal("it is an encrypted Excel file. Save it without a password.")
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise locked
    try:
        sheets = read_in_subprocess("xls", content, MAX_SHEET_CELLS)
    except TooLargeError as error:
        check_values(error.args[0], log, MAX_SHEET_CELLS)
        raise
    except EncryptedError:
        raise locked from None
    except NativeError as error:
        raise log.refusal(
            f"it is damaged or cut short ({str(error)[:120]}), or a very old or encrypted Excel "
            "file. Save it again, as xlsx or CSV."
        ) from None

    def rows(name: str) -> Iterator[Row]:
        for row in sheets[name]:
            yield [None if cell == "" else cell for cell in row]

    return {name: partial(rows, name) for name in sheets}
