"""Finds the header among the first rows of a text file or a sheet."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from defactor.errors import counted
from defactor.ingest.columns import tidy_name
from defactor.ingest.table import Log, Settings, folded
from defactor.ingest.values.numbers import looks_numeric

SEARCHED_ROWS = 500
Rows = Sequence[Sequence[object]]


@dataclass
class Header:
    """A table's column names, the number of rows that they take up, and any second names."""

    names: list[str]
    height: int = 1
    aliases: dict[str, str] = field(default_factory=dict)


def read_header(rows: Rows, index: int) -> Header:
    """Return the header that starts at this row."""
    return eurostat_header(rows, index) or Header([tidy_name(cell) for cell in rows[index]])


def eurostat_header(rows: Rows, index: int) -> Header | None:
    """Return the header at this row if it has Eurostat's form, and otherwise None.

    Eurostat's sheets have `TIME` above `GEO (Labels)` in the first column, or the reverse.
    """
    firsts = [tidy_name(row[0]) if len(row) else "" for row in rows[index : index + 3]]
    kinds = "".join(
        "t" if cell.upper() == "TIME" else "g" if re.search(r" \((Labels|Codes)\)$", cell) else "-"
        for cell in firsts
    )
    if not (found := re.match("tg|gg?t", kinds)):
        return None
    names = [tidy_name(cell) for cell in rows[index]]
    below = [tidy_name(cell) for cell in rows[index + found.end() - 1]]
    if any(map(looks_numeric, below)):
        return None
    for position, name in enumerate(below[: len(names)]):
        names[position] = name or names[position]
    return Header(names, found.end(), {folded(c): names[0] for c in firsts[: found.end() - 1]})


def packed_names(cell: str) -> list[str]:
    """Return the ids in Eurostat's first header cell, such as `freq,unit,geo\\TIME_PERIOD`."""
    ids, slash, across = cell.rpartition("\\")
    is_packed = slash and across.strip().casefold() in ("time", "time_period")
    return [tidy_name(name) for name in ids.split(",")] if is_packed else []


def named_header(rows: Rows, settings: Settings) -> int | None:
    """Return the position of the first row that has every key column and at least one more."""
    wanted = {folded(tidy_name(key)) for key in settings.keys if not key.isdigit()}
    for index, row in enumerate(rows if wanted else []):
        if settings.header_row not in (None, index + 1):
            continue
        header = read_header(rows, index)
        packed = packed_names(header.names[0]) if len(row) else []
        found = {folded(name) for name in [*header.names, *packed, *header.aliases] if name}
        if wanted < found:
            return index
    return None


def filled_cells(row: Sequence[Any]) -> int:
    """Count the cells of a row that are not blank."""
    if set(map(type, row)) == {str} and "".join(row).isascii():
        return len(row) - list(map(str.strip, row)).count("")
    return sum(bool(tidy_name(cell)) for cell in row if cell is not None)


def find_header(rows: Rows, settings: Settings, log: Log) -> int:
    """Return the header's position among the rows.

    It is the row that `header_row` gives, or else the first that names the key columns, or else
    Eurostat's header, or else the first row that is about as wide as the table.
    """
    widths = [filled_cells(row) for row in rows]
    if not any(widths):
        raise log.refusal("it is empty. Supply a table with a header row and data.")
    if settings.header_row:
        if settings.header_row > len(rows) or not widths[settings.header_row - 1]:
            raise log.refusal(f"`header_row` is {settings.header_row}, but that row is empty.")
        return settings.header_row - 1
    index = named_header(rows, settings)
    if index is None:
        index = next((i for i in range(len(rows)) if eurostat_header(rows, i)), None)
    if index is None:
        usual = sorted(filter(None, widths))[sum(map(bool, widths)) * 3 // 4]
        least = min(usual, max(3, 0.7 * usual))
        index = next(index for index, width in enumerate(widths) if width >= least)
        # In a narrow table, a first column without a name is enough to miss the header.
        above = rows[index - 1] if index and widths[index - 1] >= max(least - 1, 2) else ()
        if above and not tidy_name(above[0]) and not any(map(looks_numeric, above)):
            index -= any(map(looks_numeric, rows[index][1:]))
    if skipped := sum(map(bool, widths[:index])):
        log.note(f"skipped {counted(skipped, 'title row')} above row {index + 1} (`header_row`).")
    return index
