"""Reads the four shapes of table: long, stacked series, periods across and units across."""

import re
from collections import Counter
from collections.abc import Container
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from defactor.errors import counted, listing
from defactor.ingest.calendar.parts import KINDS, join_parts, kind_named, part_number
from defactor.ingest.calendar.periods import read_period
from defactor.ingest.cells import Cells
from defactor.ingest.columns import (
    Coded,
    are_blank,
    categories_of,
    combine,
    declared_order,
    first_rows,
    stack,
)
from defactor.ingest.layout.keys import Keys, find_keys, join
from defactor.ingest.layout.rows import keep_data
from defactor.ingest.layout.series import add_columns, add_descriptors, add_stacked
from defactor.ingest.table import Log, Settings, Table, folded, locate
from defactor.ingest.units import is_total, respellings, without_decimals
from defactor.ingest.values.numbers import MISSING, to_numbers
from defactor.ingest.values.text import with_levels
from defactor.typedefs import Array

Across = dict[int, tuple[str, str]]
_STUB = re.compile(r"(.*?[^\d_. ])[_. ]?([12]\d{3})")


def to_cells(table: Table, settings: Settings, log: Log) -> Cells:
    """Return a table's values by unit and period. Its shape follows from the keys that are set."""
    keys = find_keys(table, settings, log)
    if not (keys.unit or keys.time):
        raise log.refusal(_ask_for_unit(table))
    others = [j for j in range(len(table.names)) if j not in keys.every]
    across = {} if keys.time else period_columns(table.names, others)
    if not keys.time and len(across) < 2:
        raise log.refusal(
            "no periods run across its columns, so set `time` to the column of periods: "
            f"{listing(table.names[j] for j in others)}."
        )
    coded = keep_data(table, keys, list(across) or others, settings, log)
    cells = Cells(log, settings, [], [], np.empty(0), ["unit"], "time")
    series = join([coded[j] for j in keys.variable]) if keys.variable else None
    if not keys.unit:
        _units_across(cells, table, read_periods(cells, table, keys, coded), series, others)
        return cells
    unit = _units(cells, table, keys, coded)
    if across:
        spare = [j for j in others if j not in across]
        _periods_across(cells, table, unit, series, across)
        if skipped := [table.names[j] for j in spare]:
            message = f"periods run across the columns; skipped the columns {listing(skipped)}."
            # A header such as 2020p may be a period that was not understood.
            if any(name[0].isdigit() for name in skipped):
                log.warn("unread_period_columns", message)
            else:
                log.note(message)
    elif parts := _parts_across(table, keys, coded, others, settings):
        spare = [j for j in others if j not in parts]
        _add_parts_across(cells, table, unit, series, keys.time[0], coded, parts)
        if spare:
            skipped = [table.names[j] for j in spare]
            log.note(f"parts of the year run across; skipped the columns {listing(skipped)}.")
    elif series:
        value = _value_column(table, others, settings, log)
        spare = [j for j in others if j != value]
        at = (unit, read_periods(cells, table, keys, coded), table.rows)
        add_stacked(cells, table, table.columns[value], at, series)
    else:
        add_columns(cells, table, unit, read_periods(cells, table, keys, coded), others)
        _name_the_one_series(cells, table)
        texts = [name for name, text in cells.batches[0].texts.items() if text.role == "text"]
        cells.spare = table.only([j for j in others if _may_be_a_key(table.names[j], texts)])
        return cells
    add_descriptors(cells, table, unit, spare)
    cells.spare = table.only(spare)
    return cells


def _may_be_a_key(name: str, texts: Container[str]) -> bool:
    return name in texts or kind_named(name) is not None


def _ask_for_unit(table: Table) -> str:
    return f"set `unit` to the column that names the units: {listing(table.names)}."


def period_columns(names: list[str], positions: list[int]) -> Across:
    """Return the series and the period of each column whose name is a period, by position.

    The name 1990 gives ("", "1990"), and gdp1990 gives ("gdp", "1990").
    """
    kinds = {j: written.kind for j in positions if (written := read_period(names[j]))}
    # Beside single years, 1990-2000 is a summary of them.
    single = [j for j, kind in kinds.items() if kind != "range"]
    plain = {j: ("", names[j]) for j in (single if len(single) >= 2 else kinds)}
    matches = {j: _STUB.fullmatch(names[j]) for j in positions if names[j][-4:].isdigit()}
    stubs = {j: (m[1], m[2]) for j, m in matches.items() if m and kinds.get(j) != "range"}
    # X1990 is how R writes a year, unless y1990 stands beside it.
    rivals = all(kinds[j] == "annual" and j in stubs for j in plain) and (
        len({stub for stub, _ in stubs.values()}) > 1
    )
    return plain if len(plain) >= 2 and not rivals else stubs


def _units(cells: Cells, table: Table, keys: Keys, coded: dict[int, Coded]) -> Array:
    """Record the unit labels in `cells`, and return each row's unit code."""
    for j in keys.unit:
        if trimmed := without_decimals(coded[j][1]):
            coded[j] = coded[j][0], trimmed
            cells.trimmed_ids.append(table.names[j])
            cells.log.note(f"every id in '{table.names[j]}' ends in .0, which was dropped.")
    unit, cells.units = join([coded[j] for j in keys.unit])
    cells.unit_columns = [table.names[j] for j in keys.unit]
    for j in keys.unit:
        (codes, labels), order = coded[j], categories_of(table.columns[j])
        if len(keys.unit) == 1 and order is None:
            break  # the grid's own units will do
        respelt = respellings(labels)
        part = codes[first_rows(unit, len(cells.units))], [respelt.get(x, x) for x in labels]
        cells.by_unit[table.names[j]] = replace(
            with_levels(part, order), declared=declared_order(table.columns[j])
        )
        totals = [label for label in labels if is_total(label)]
        if totals and len(keys.unit) > 1 and len(labels) > len(totals):
            cells.log.warn(
                "total_among_units",
                f"'{table.names[j]}' is part of `unit` and has the total '{totals[0]}', which "
                "counts as a unit beside its own parts. Keep the one or the others with `where`.",
            )
    return unit


def read_periods(cells: Cells, table: Table, keys: Keys, coded: dict[int, Coded]) -> Array:
    """Record the period labels in `cells`, and return each row's period code."""
    names, parts = [table.names[j] for j in keys.time], [coded[j] for j in keys.time]
    if len(parts) == 1:
        (time, cells.times), cells.time_column = parts[0], names[0]
    else:
        joint = join_parts(names, parts, table.rows, cells.settings, cells.log)
        time, cells.times, cells.positions = joint.codes, joint.labels, joint.positions
        cells.by_time, cells.written_parts = joint.numbers, joint.written
        cells.time_column = " / ".join(names) if "time" in table.names else "time"
    cells.time_rows = table.rows[first_rows(time, len(cells.times))]
    return time


def is_value_name(name: str) -> bool:
    """Return whether a name means "value", including SDMX's `OBS_VALUE:Observation Value`."""
    return folded(name.partition(":")[0]) in ("value", "obs_value", "values")


def _value_column(table: Table, others: list[int], settings: Settings, log: Log) -> int:
    """Return the position of the column that holds the values of stacked series."""
    if settings.value:
        return locate(settings.value, table.names, log, "value")
    found = [j for j in others if is_value_name(table.names[j])]
    if len(found) != 1:
        found = found or others
        parsed = to_numbers([table.columns[j] for j in found], table, settings, Log(log.name))
        found = [j for j, n in zip(found, parsed, strict=True) if not np.isnan(n.values).all()]
    if len(found) != 1:
        names = listing(table.names[j] for j in others)
        raise log.refusal(f"set `value` to the column that holds the series' values: {names}.")
    log.note(f"the values are in the column '{table.names[found[0]]}' (option `value`).")
    return found[0]


def _name_the_one_series(cells: Cells, table: Table) -> None:
    """Rename a file's only series as its own option `value` asks.

    Long files that all call their one column `value` could not be merged otherwise.
    """
    values, name = cells.batches[0].values, cells.settings.value
    if cells.settings.own_value and name and name not in table.names:
        if len(values) != 1:
            raise cells.log.refusal(
                f"`value` names a file's one series, but it has {listing(values) or 'none'}. "
                "Remove `value`."
            )
        (old,) = values
        values[name], cells.attrs[name] = values.pop(old), cells.attrs.pop(old, {})
        cells.batches[0].texts.pop(old, None)


def _default_series(cells: Cells) -> str:
    """Return the name for a series that the table does not name: `value`, or the file's name."""
    name = cells.settings.value or PurePath(cells.log.name).name.partition(".")[0] or "value"
    if not cells.settings.value:
        cells.log.note(f"its one series is called '{name}' (option `value`).")
    return name


def _periods_across(
    cells: Cells, table: Table, unit: Array, series: Coded | None, across: Across
) -> None:
    if cells.settings.where:
        across = _of_one_kind(cells, table, across)
    stubs, headers = np.array(list(across.values()), dtype=object).T
    time, labels = pd.factorize(headers)
    cells.times = labels.tolist()
    cells.time_rows = np.full(len(labels), table.rows[0] - 1)
    height, width = len(unit), len(across)
    if series is not None:
        series = np.tile(series[0], width), series[1]
    else:
        codes, names = pd.factorize(stubs)
        series = np.repeat(codes, height), [name or _default_series(cells) for name in names]
    at = (np.tile(unit, width), time.repeat(height), np.tile(table.rows, width))
    add_stacked(cells, table, stack([table.columns[j] for j in across]), at, series)


def parts_of_the_year(names: list[str], positions: list[int], frequency: str) -> dict[int, int]:
    """Return, by position, the month or quarter that each column's name is, if several are one."""
    found = {j: number for j in positions if (number := part_number(names[j], frequency))}
    return found if len(set(found.values())) == len(found) > 1 else {}


def _parts_across(
    table: Table, keys: Keys, coded: dict[int, Coded], others: list[int], settings: Settings
) -> dict[int, int]:
    """Return the columns that are parts of the year, if `time` is a year and `frequency` finer."""
    if len(keys.time) != 1 or settings.frequency not in KINDS:
        return {}
    if not all(re.fullmatch(r"[12]\d{3}(\.0)?", label) for label in coded[keys.time[0]][1]):
        return {}
    return parts_of_the_year(table.names, others, str(settings.frequency))


def _add_parts_across(
    cells: Cells,
    table: Table,
    unit: Array,
    series: Coded | None,
    year: int,
    coded: dict[int, Coded],
    parts: dict[int, int],
) -> None:
    """Add the values of a table with a row for each year and a column for each part of it."""
    height, width = len(unit), len(parts)
    numbers = list(parts.values())
    if (turn := numbers.index(min(numbers))) and numbers[turn:] + numbers[:turn] == sorted(numbers):
        first, earliest = (table.names[list(parts)[k]] for k in (0, turn))
        cells.log.warn(
            "fiscal_parts_across",
            f"the columns start with '{first}', as a fiscal year may, but each row is read as one "
            f"calendar year, in which '{earliest}' comes first. If the rows are fiscal years, lags "
            "will be wrong: give each period a row with its own date.",
        )
    names = [table.names[year], str(cells.settings.frequency).removesuffix("ly")]
    years = np.tile(coded[year][0], width), coded[year][1]
    within = np.arange(width).repeat(height), list(map(str, parts.values()))
    rows = np.tile(table.rows, width)
    joint = join_parts(names, [years, within], rows, cells.settings, cells.log)
    cells.times, cells.by_time = joint.labels, joint.numbers
    cells.time_rows = rows[first_rows(joint.codes, len(joint.labels))]
    codes, labels = series or (np.zeros(height, dtype=int), [_default_series(cells)])
    values = stack([table.columns[j] for j in parts])
    at = (np.tile(unit, width), joint.codes, rows)
    add_stacked(cells, table, values, at, (np.tile(codes, width), labels))


def _of_one_kind(cells: Cells, table: Table, across: Across) -> Across:
    """Keep the period columns of one frequency, if `where` has left only those filled.

    A header may have years, quarters and months side by side.
    """
    kinds = {j: written.kind for j in across if (written := read_period(across[j][1]))}
    if len(set(kinds.values())) < 2:
        return across
    blank = are_blank([table.columns[j] for j in kinds], MISSING)
    filled = {kind for kind, cells in zip(kinds.values(), blank, strict=True) if not cells.all()}
    if len(filled) != 1:
        return across
    kept = {j: across[j] for j, kind in kinds.items() if kind in filled}
    cells.log.note(
        f"skipped {counted(len(across) - len(kept), 'empty column')} of another frequency."
    )
    return kept


def _units_across(
    cells: Cells, table: Table, time: Array, series: Coded | None, others: list[int]
) -> None:
    height = len(time)
    _, distinct = combine([(time, cells.times), *([series] if series else [])])
    if len(distinct) < height or len(others) < 2:
        reason = "its periods repeat, so " if len(distinct) < height else ""
        raise cells.log.refusal(reason + _ask_for_unit(table))
    whole = stack([table.columns[j] for j in others])
    (numbers,) = to_numbers([whole], table, cells.settings, Log(cells.log.name))
    if numbers.stray is not None:
        has_text = numbers.stray.reshape(-1, height).any(axis=1)
        is_text = has_text & np.isnan(numbers.values).reshape(-1, height).all(axis=1)
        if is_text.any() and (~is_text).sum() >= 2:
            skipped = [table.names[others[k]] for k in np.flatnonzero(is_text)]
            cells.log.warn(
                "skipped_text_columns", f"skipped {listing(skipped)}: a column of text is no unit."
            )
            others = [others[k] for k in np.flatnonzero(~is_text)]
            whole = stack([table.columns[j] for j in others])
    cells.units, width = [table.names[j] for j in others], len(others)
    if twice := [name for name, count in Counter(cells.units).items() if count > 1]:
        raise cells.log.refusal(f"two columns are called '{twice[0]}'. Rename or remove one.")
    cells.log.note(
        f"units run across the columns, since `unit` is left out: {listing(cells.units, 4)}."
    )
    codes, names = series or (np.zeros(height, dtype=int), [_default_series(cells)])
    at = (np.arange(width).repeat(height), np.tile(time, width), np.tile(table.rows, width))
    add_stacked(cells, table, whole, at, (np.tile(codes, width), names))
