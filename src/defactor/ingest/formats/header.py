"""Finds the header among the first rows of a text file or a sheet."""

from collections.abc import Sequence

from defactor.errors import counted
from defactor.ingest.table import Log, Settings, folded, tidy_name

SEARCHED_ROWS = 500
Rows = Sequence[Sequence[object]]


def packed_names(cell: str) -> list[str]:
    """The ids in Eurostat's first header cell, such as `freq,unit,geo\\TIME_PERIOD`."""
    ids, slash, across = cell.rpartition("\\")
    is_packed = slash and across.strip().casefold() in ("time", "time_period")
    return [tidy_name(name) for name in ids.split(",")] if is_packed else []


def named_header(rows: Rows, settings: Settings) -> int | None:
    """The first row that has every column that the options name, and more."""
    wanted = {folded(tidy_name(key)) for key in settings.keys}
    for index, row in enumerate(rows if wanted else []):
        if settings.header_row not in (None, index + 1):
            continue
        names = [tidy_name(cell) for cell in row]
        found = {
            folded(name) for name in [*names, *packed_names(names[0] if names else "")] if name
        }
        if wanted < found:
            return index
    return None


def filled_cells(row: Sequence[object]) -> int:
    return sum(bool(tidy_name(cell)) for cell in row)


def find_header(rows: Rows, settings: Settings, log: Log) -> int:
    widths = [filled_cells(row) for row in rows]
    if not any(widths):
        raise log.refusal("it is empty. Supply a table with a header row and data.")
    if settings.header_row:
        if settings.header_row > len(rows) or not widths[settings.header_row - 1]:
            raise log.refusal(f"`header_row` is {settings.header_row}, but that row is empty.")
        return settings.header_row - 1
    index = named_header(rows, settings)
    if index is None:
        usual = sorted(filter(None, widths))[sum(map(bool, widths)) * 3 // 4]
        least = min(usual, max(3, 0.7 * usual))
        index = next(index for index, width in enumerate(widths) if width >= least)
    if skipped := sum(map(bool, widths[:index])):
        log.note(f"skipped {counted(skipped, 'title row')} above row {index + 1} (`header_row`).")
    return index
