"""Drops the rows of a table that are not data or are not wanted, and reports them."""

import numpy as np

from defactor.errors import counted, listing
from defactor.ingest.calendar.periods import is_period
from defactor.ingest.columns import (
    Coded,
    are_blank,
    cell_at,
    combine,
    compact,
    encode,
    rows_with,
    take,
)
from defactor.ingest.layout.keys import Keys, by_value_labels
from defactor.ingest.layout.where import RowFilter
from defactor.ingest.table import Log, Settings, Table
from defactor.ingest.values.numbers import MISSING, looks_numeric
from defactor.typedefs import Array

MAX_FOOTER_ROWS = 2000
NO_PERIOD = (*MISSING, "nat")


def keep_data(
    table: Table, keys: Keys, values: list[int], settings: Settings, log: Log
) -> dict[int, Coded]:
    """Drop footers, repeated headers, rows without an id, and rows that `where` leaves out.

    The table is changed in place. Return the coded key columns of the remaining rows, by position.
    """
    where = RowFilter(table, settings, log) if settings.where else None
    coded = {j: encode(table.columns[j]) for j in keys.every}
    keep = np.ones(len(table.rows), dtype=bool)
    if table.typed_by_hand:
        keep[footer_start(table, coded[keys.every[0]], values, by_period=not keys.unit) :] = False
        if footer := _not_empty(table, ~keep):
            log.note(f"skipped {counted(len(footer), 'footer row')}, from row {footer[0]}.")
        repeats = keep.copy()
        for j, (codes, labels) in coded.items():
            name = table.names[j]
            repeats &= codes == labels.index(name) if name in labels else False
        if repeats.any():
            log.note(f"skipped the repeated header in row {listing(table.rows[repeats], 5)}.")
            keep &= ~repeats
    if not keys.unit:
        _skip_to_the_first_period(table, coded[keys.time[0]], keep, log)
    _fill_down(table, keys, coded, list(where.positions.values()) if where else [], keep, log)
    for j in [*keys.unit, *keys.variable, *keys.time]:
        absent = keep & rows_with(coded[j], NO_PERIOD if j in keys.time else ("",))
        if lost := _not_empty(table, absent):
            log.warn(
                "blank_key",
                f"dropped {counted(len(lost), 'row')} with a blank '{table.names[j]}': "
                f"row {listing(lost, 5)}.",
            )
        if absent.sum() > len(lost):
            log.note(f"skipped {counted(absent.sum() - len(lost), 'blank row')}.")
        keep &= ~absent
    if not keep.any():
        raise log.refusal("it has no rows of data. Check the file, `unit` and `header_row`.")
    table.keep(keep)
    if where:
        keep[keep] = wanted = where.wanted()
        table.keep(wanted)
    everything = keep.all()
    for j, (codes, labels) in coded.items():
        coded[j] = compact(codes if everything else codes[keep], labels)
        if relabelled := by_value_labels(table, j, coded[j], j in keys.time):
            coded[j] = relabelled
            log.note(f"'{table.names[j]}' is read by its value labels.")
    return coded


def _not_empty(table: Table, rows: Array) -> list[int]:
    """Return the numbers of the rows in this mask that are not wholly blank."""
    if not rows.any():
        return []
    blank = are_blank(take(table.columns, np.flatnonzero(rows)))
    return list(table.rows[rows][~blank.all(axis=0)])


def footer_start(table: Table, ids: Coded, values: list[int], by_period: bool = False) -> int:
    """Return the position at which the footer starts, or the number of rows if there is none.

    After the last row with a number, a row is still data if its unit has other rows too. With
    `by_period`, for units that run across the columns, it is data if it has a period.
    """
    codes, labels = ids
    end = total = len(codes)
    while end > max(total - MAX_FOOTER_ROWS, 0):
        if any(looks_numeric(cell_at(table.columns[j], end - 1)) for j in values):
            break
        end -= 1
    else:
        return total
    if end == total:
        return total
    if by_period:
        known = np.flatnonzero([is_period(labels[code]) for code in codes[end:]])
    else:
        tail = codes[end:]
        known = np.flatnonzero((np.bincount(codes)[tail] > 1) & (tail != labels.index("")))
    return end + (int(known[-1]) + 1 if len(known) else 0)


def _skip_to_the_first_period(table: Table, time: Coded, keep: Array, log: Log) -> None:
    codes, labels = time
    first = next((row for row, code in enumerate(codes) if is_period(labels[code])), 0)
    above = keep & (np.arange(len(keep)) < first)
    if skipped := _not_empty(table, above):
        names = [labels[code] for code in codes[above] if labels[code]]
        examples = f" ({listing(names, 5)})" if names else ""
        message = (
            f"skipped {counted(len(skipped), 'row')} under the header with no period: "
            f"row {listing(skipped, 5)}{examples}."
        )
        if any(name[0].isdigit() for name in names):
            log.warn("rows_without_period", message)
        else:
            log.note(message)
    keep &= ~above


def filled_from(ids: Coded, keep: Array) -> Array | None:
    """Return the row from which each row would take its id if the ids were filled down.

    Return None unless each id occurs once, with blank rows between them.
    """
    codes, labels = ids
    written = keep & (codes != labels.index(""))
    if (
        not 0 < written.sum() < min(keep.sum(), len(labels))
        or np.bincount(codes[written]).max() > 1
    ):
        return None
    rows = np.arange(len(codes))
    above = np.maximum.accumulate(np.where(written, rows, -1))
    return np.where(keep & (above >= 0), above, rows)


def _fill_down(
    table: Table, keys: Keys, coded: dict[int, Coded], filtered: list[int], keep: Array, log: Log
) -> None:
    """Fill down ids that are written only on a unit's first row, as merged cells leave them."""
    rest = [*keys.time, *keys.variable]
    if not rest or all(filled_from(coded[j], keep) is None for j in keys.unit):
        return
    data = keep & ~np.any([rows_with(coded[j]) for j in rest], axis=0)
    sources = {j: rows for j in keys.unit if (rows := filled_from(coded[j], data)) is not None}
    filled = coded | {j: (coded[j][0][rows], coded[j][1]) for j, rows in sources.items()}
    parts = [*filled.values(), *(encode(table.columns[j]) for j in filtered if j not in filled)]
    if len(combine([(codes[data], labels) for codes, labels in parts])[1]) < data.sum():
        return
    for j, rows in sources.items():
        coded[j] = filled[j]
        (table.columns[j],) = take([table.columns[j]], rows)
        log.warn(
            "filled_down_ids",
            f"each '{table.names[j]}' stands only once, so it was filled down into the "
            f"{counted((rows != np.arange(len(rows))).sum(), 'row')} below that had none. Check "
            "that they belong to it.",
        )
