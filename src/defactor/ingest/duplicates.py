"""Handles rows that repeat a unit and period."""

from collections.abc import Callable

import numpy as np

from defactor.errors import counted, listing
from defactor.ingest.calendar.parts import kind_named
from defactor.ingest.calendar.periods import read_period
from defactor.ingest.cells import Batch, Cells
from defactor.ingest.columns import encode, take
from defactor.ingest.units import is_total
from defactor.typedefs import Array


def check_duplicates(batch: Batch, flat: Array, source: Cells, cell: Callable[[int], str]) -> None:
    """Raise an error for duplicate rows, or warn if they agree and the user lets them be dropped.

    `flat` is each value's position on the flattened grid, and `cell` describes such a position.
    """
    log, settings = source.log, source.settings
    order = np.argsort(flat, kind="stable")
    repeated = flat[order[1:]] == flat[order[:-1]]
    first, second = order[:-1][repeated], order[1:][repeated]
    conflict, differing = np.zeros(len(first), dtype=bool), []
    for name, values in batch.values.items():
        a, b = values.ravel()[first], values.ravel()[second]
        if (differs := (a != b) & ~(np.isnan(a) & np.isnan(b))).any():
            conflict |= differs
            differing.append(name)
    rows = np.broadcast_to(batch.rows, np.broadcast(batch.unit, batch.time).shape).ravel()
    shown = np.flatnonzero(conflict if differing else ~conflict)
    where = "; ".join(
        f"{cell(flat[first[i]])} (rows {rows[first[i]]} and {rows[second[i]]})" for i in shown[:3]
    )
    if differing or settings.duplicates != "drop":
        _refuse_finer_periods(batch, first, second, source)
    if differing:
        pairs = (rows[first[shown[:1000]]], rows[second[shown[:1000]]])
        raise log.refusal(
            f"{counted(len(shown), 'duplicate row')} with conflicting values of "
            f"{listing(differing, 3)}: {where}. {_remedy(source, *pairs)}"
        )
    if settings.duplicates != "drop":
        raise log.refusal(
            f"{counted(len(shown), 'duplicate row')}: {where}. The numbers agree, so remove "
            "the copies or set `duplicates: drop`."
        )
    log.warn("duplicate_rows", f"dropped {counted(len(shown), 'duplicate row')}: {where}.")


def _refuse_finer_periods(batch: Batch, first: Array, second: Array, source: Cells) -> None:
    """Explain repeated rows whose time stamps differ within one day."""
    times = np.broadcast_to(batch.time, np.broadcast(batch.unit, batch.time).shape).ravel()
    pairs = [
        (source.times[a], source.times[b])
        for a, b in zip(times[first[:1000]].tolist(), times[second[:1000]].tolist(), strict=True)
    ]
    within_a_day = [
        (a, b) for a, b in pairs if a != b and ":" in a + b and read_period(a) == read_period(b)
    ]
    if 2 * len(within_a_day) > len(pairs):
        earlier, later = within_a_day[0]
        raise source.log.refusal(
            f"rows of one unit and day differ in the time of day, as '{earlier}' and '{later}' do "
            f"in '{source.time_column}'. Periods shorter than a day must be whole numbers: add a "
            "column that counts them, such as the hours since the start, and give it as `time`."
        )


def _remedy(source: Cells, first: Array, second: Array) -> str:
    """Return advice that names the columns in which these pairs of rows differ."""
    table, differing = source.spare, []
    if table is not None:
        positions = np.searchsorted(table.rows, np.concatenate([first, second]))
        for name, column in zip(table.names, take(table.columns, positions), strict=True):
            codes, labels = encode(column)
            if (share := np.not_equal(*codes.reshape(2, -1)).mean()) > 0:
                differing.append((-share, len(labels), name, [label for label in labels if label]))
    if not differing:
        return (
            "Keep one row for each unit and period, add a column to `unit`, or set `variable` if "
            "series are stacked in rows."
        )
    differing.sort(key=lambda found: found[:2])
    _, _, name, labels = differing[0]
    if kind_named(name) and len(source.settings.time) == 1:
        both = f"[{source.time_column}, {name}]"
        return f"They differ in '{name}'. If that is part of the period, set `time: {both}`."
    example = next((label for label in labels if is_total(label)), labels[0])
    return (
        f"They differ in {listing((repr(found[2]) for found in differing), 4)}. Keep one value, as "
        f"with `where: {{{name}: {example[:40]}}}`, or add the column to `variable` or to `unit`."
    )
