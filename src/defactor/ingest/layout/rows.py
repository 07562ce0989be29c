"""Sets aside the rows and columns of a table that are not data, and says so."""

import numpy as np
import pandas as pd

from defactor.errors import counted, listing
from defactor.ingest.formats.header import packed_names
from defactor.ingest.table import Log, Table, tidy_name
from defactor.ingest.values.numbers import MISSING, looks_numeric
from defactor.vocabulary import Array

MAX_FOOTER_ROWS = 2000


def encode(column: pd.Series) -> tuple[Array, list[str]]:
    """Codes into the column's distinct labels, as tidy text; a missing label is empty."""
    if column.dtype == object:  # 1 and True hash alike, and a list does not hash
        column = column.map(tidy_name, na_action="ignore")
    codes, distinct = pd.factorize(column)
    merged, labels = pd.factorize(np.array([*map(_label, distinct.tolist()), ""], dtype=object))
    return merged[codes], labels.tolist()


def _label(cell: object) -> str:
    if isinstance(cell, pd.Period) and cell.freqstr[0] not in "YAQM":
        cell = cell.end_time.date()
    return tidy_name(cell)


def blank(column: pd.Series, markers: tuple[str, ...] = ("",)) -> Array:
    codes, labels = encode(column)
    return np.array([label.lower() in markers for label in labels])[codes]


def unpack_ids(table: Table, log: Log) -> None:
    """Eurostat packs its id columns, with commas, into the first."""
    if not table.names or not (names := packed_names(table.names[0])):
        return
    table.eurostat = True
    if table.columns and len(names) > 1:
        codes, labels = encode(table.columns[0])
        parts = [[*label.split(","), *[""] * len(names)][: len(names)] for label in labels]
        table.columns[:1] = [pd.Series(column[codes]) for column in np.array(parts, dtype=object).T]
        log.note(f"unpacked the ids {listing(names)} from the first column.")
    table.names[:1] = names


def drop_unnamed(table: Table, log: Log) -> None:
    unnamed = [j for j, name in enumerate(table.names) if not name]
    if held := [j + 1 for j in unnamed if not blank(table.columns[j]).all()]:
        # A first column without a name is the row number that pandas and R write.
        say = log.note if held == [1] else log.warn
        say(f"skipped column {listing(held)}, which has values but no name.")
    table.columns = [
        column for column, name in zip(table.columns, table.names, strict=True) if name
    ]
    table.names = [name for name in table.names if name]


def drop_non_data(
    table: Table, ids: list[int], time: int | None, values: list[int], log: Log
) -> dict[int, tuple[Array, list[str]]]:
    """Drops footers, blank rows, repeated headers and rows without an id; returns the ids."""
    keys = {j: encode(table.columns[j]) for j in [*ids, *([] if time is None else [time])]}
    keep = np.ones(len(table.rows), dtype=bool)
    if table.typed_by_hand:
        end = _footer_start(table, keys[ids[0]], values)
        keep[end:] = False
        if footer := _not_empty(table, ~keep):
            log.note(f"skipped {counted(len(footer), 'footer row')}, from row {footer[0]}.")
        repeats = keep.copy()
        for j, (codes, labels) in keys.items():
            repeats &= np.array([label == table.names[j] for label in labels])[codes]
        if repeats.any():
            log.note(f"skipped the repeated header in row {listing(table.rows[repeats], 5)}.")
            keep &= ~repeats
    for j, (codes, labels) in keys.items():
        markers = [*MISSING, "nat"] if j == time else [""]
        absent = keep & np.array([label.lower() in markers for label in labels])[codes]
        if lost := _not_empty(table, absent):
            log.warn(
                f"dropped {counted(len(lost), 'row')} with a blank '{table.names[j]}': "
                f"row {listing(lost, 5)}."
            )
        if absent.sum() > len(lost):
            log.note(f"skipped {counted(absent.sum() - len(lost), 'blank row')}.")
        keep &= ~absent
    if not keep.any():
        raise log.refusal("it has no rows of data. Check the file, `unit` and `header_row`.")
    table.keep(keep)
    return {j: _compact(codes[keep], labels) for j, (codes, labels) in keys.items()}


def _compact(codes: Array, labels: list[str]) -> tuple[Array, list[str]]:
    used = np.bincount(codes, minlength=len(labels)) > 0
    return (used.cumsum() - 1)[codes], [label for label, u in zip(labels, used, strict=True) if u]


def _not_empty(table: Table, rows: Array) -> list[int]:
    if not rows.any():
        return []
    empty = np.all([blank(column[rows]) for column in table.columns], axis=0)
    return list(table.rows[rows][~empty])


def _footer_start(table: Table, ids: tuple[Array, list[str]], values: list[int]) -> int:
    """Past the last row with a number, rows are data only while their unit has other rows too."""
    tail = [table.columns[j].iloc[-MAX_FOOTER_ROWS:].tolist() for j in values]
    units, no_id = ids[0], ids[1].index("")
    end = total = len(units)
    while end > max(total - MAX_FOOTER_ROWS, 0):
        if any(looks_numeric(column[end - total - 1]) for column in tail):
            break
        end -= 1
    else:
        return total
    known = np.flatnonzero((np.bincount(units)[units[end:]] > 1) & (units[end:] != no_id))
    return end + (int(known[-1]) + 1 if len(known) else 0)
