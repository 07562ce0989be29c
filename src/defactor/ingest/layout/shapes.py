"""Long, wide and stacked tables to cells."""

import re
from pathlib import PurePath

import numpy as np
import pandas as pd

from defactor.errors import listing
from defactor.ingest.calendar.periods import is_period
from defactor.ingest.cells import Batch, Cells
from defactor.ingest.layout.rows import drop_non_data, drop_unnamed, unpack_ids
from defactor.ingest.table import Log, Settings, Table, folded, locate
from defactor.ingest.values.numbers import to_numbers
from defactor.vocabulary import Array

Coded = tuple[Array, list[str]]


def to_cells(table: Table, settings: Settings, log: Log) -> Cells:
    unpack_ids(table, log)
    drop_unnamed(table, log)
    if not settings.unit:
        raise log.refusal(f"set `unit` to the column that names the units: {listing(table.names)}.")
    units = [locate(name, table.names, log, "unit") for name in settings.unit]
    time, variable = (
        locate(name, table.names, log, option) if name else None
        for name, option in ((settings.time, "time"), (settings.variable, "variable"))
    )
    keys = [j for j in (*units, time, variable) if j is not None]
    if len(set(keys)) < len(keys):
        raise log.refusal("`unit`, `time` and `variable` must name different columns.")
    others = [j for j in range(len(table.names)) if j not in keys]
    across = period_columns(table.names, others) if time is None else {}
    if time is None and len(across) < 2:
        raise log.refusal(
            "no periods run across its columns, so set `time` to the column of periods: "
            f"{listing(table.names[j] for j in others)}."
        )
    ids = [j for j in keys if j != time]
    coded = drop_non_data(table, ids, time, list(across) or others, log)
    unit = _join([coded[j] for j in units])
    series = None if variable is None else coded[variable]
    unit_columns = [table.names[j] for j in units]
    if time is None:
        cells = Cells(log, unit[1], [], np.empty(0), unit_columns, "time")
        _wide(cells, table, unit[0], series, across, settings)
        if skipped := [table.names[j] for j in others if j not in across]:
            # A header such as 2020p may be a period that was not understood.
            say = log.warn if any(name[0].isdigit() for name in skipped) else log.note
            say(f"periods run across the columns; skipped the columns {listing(skipped)}.")
        return cells
    codes, labels = coded[time]
    first = np.empty(len(labels), dtype=int)
    first[codes[::-1]] = table.rows[::-1]
    cells = Cells(log, unit[1], labels, first, unit_columns, table.names[time])
    if series is None:
        _long(cells, table, unit[0], codes, others, settings)
    else:
        column = table.columns[_value_column(table, others, settings, log)]
        _stacked(cells, table, column, unit[0], codes, table.rows, series, settings)
    return cells


def period_columns(names: list[str], positions: list[int]) -> dict[int, tuple[str, str]]:
    """The columns that are periods, each with its series: '' for 1990, 'gdp' for gdp1990."""
    plain = {j: ("", names[j]) for j in positions if is_period(names[j])}
    matches = {j: re.fullmatch(r"(.*?[^\d_. ])[_. ]?([12]\d{3})", names[j]) for j in positions}
    stubs = {j: (found[1], found[2]) for j, found in matches.items() if found}
    # X1990 is how R writes a year, unless y1990 stands beside it.
    rivals = plain.keys() <= stubs.keys() and len({stub for stub, _ in stubs.values()}) > 1
    return plain if len(plain) >= 2 and not rivals else stubs


def _join(parts: list[Coded]) -> Coded:
    codes, labels = parts[0]
    for more, names in parts[1:]:
        codes, pairs = pd.factorize(codes * len(names) + more)
        halves = [(labels[pair // len(names)], names[pair % len(names)]) for pair in pairs]
        labels = [f"{left} / {right}" for left, right in halves]
        if len(set(labels)) < len(labels):
            labels = [f"{left!r} / {right!r}" for left, right in halves]
    return codes, labels


def _long(
    cells: Cells, table: Table, unit: Array, time: Array, others: list[int], settings: Settings
) -> None:
    values: dict[str, Array] = {}
    parsed = to_numbers([table.columns[j] for j in others], table, settings, cells.log)
    for j, numbers in zip(others, parsed, strict=True):
        name = table.names[j]
        if fault := numbers.fault(name, slice(None), table.rows):
            cells.unusable[name] = f"{cells.log.name}: the column {fault}"
        elif name in values and not np.array_equal(values[name], numbers.values, equal_nan=True):
            cells.unusable[name] = f"{cells.log.name}: two columns are called '{name}'. Rename one."
        else:
            values[name] = numbers.values
    cells.batches.append(Batch(unit, time, table.rows, values))


def _value_column(table: Table, others: list[int], settings: Settings, log: Log) -> int:
    if settings.value:
        return locate(settings.value, table.names, log, "value")
    found = [j for j in others if folded(table.names[j]) in ("value", "obs_value", "values")]
    if not found:
        parsed = to_numbers([table.columns[j] for j in others], table, settings, Log(log.name))
        found = [j for j, n in zip(others, parsed, strict=True) if not np.isnan(n.values).all()]
    if len(found) != 1:
        names = listing(table.names[j] for j in others)
        raise log.refusal(f"set `value` to the column that holds the series' values: {names}.")
    log.note(f"the values are in the column '{table.names[found[0]]}' (option `value`).")
    return found[0]


def _wide(
    cells: Cells,
    table: Table,
    unit: Array,
    series: Coded | None,
    across: dict[int, tuple[str, str]],
    settings: Settings,
) -> None:
    stubs, headers = np.array(list(across.values()), dtype=object).T
    time, labels = pd.factorize(headers)
    cells.times = labels.tolist()
    cells.time_rows = np.full(len(labels), table.rows[0] - 1)
    height, width = len(unit), len(across)
    if series is not None:
        series = np.tile(series[0], width), series[1]
    else:
        codes, names = pd.factorize(stubs)
        fallback = settings.value or PurePath(cells.log.name).name.partition(".")[0]
        if "" in names and not settings.value:
            cells.log.note(f"its one series is called '{fallback}' (option `value`).")
        series = np.repeat(codes, height), [name or fallback for name in names]
    columns = [table.columns[j] for j in across]
    if len({column.dtype for column in columns}) > 1:
        columns = [column.astype(object) for column in columns]
    stack = pd.concat(columns, ignore_index=True)
    rows = np.tile(table.rows, width)
    _stacked(cells, table, stack, np.tile(unit, width), time.repeat(height), rows, series, settings)


def _stacked(
    cells: Cells,
    table: Table,
    column: pd.Series,
    unit: Array,
    time: Array,
    rows: Array,
    series: Coded,
    settings: Settings,
) -> None:
    (numbers,) = to_numbers([column], table, settings, cells.log)
    codes, names = series
    groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    for name, at in zip(names, groups, strict=True):
        if fault := numbers.fault(name, at, rows):
            cells.unusable[name] = f"{cells.log.name}: the series {fault}"
        cells.batches.append(Batch(unit[at], time[at], rows[at], {name: numbers.values[at]}))
