"""Puts the cells of one or more sources on one (unit, time) grid."""

import json
import re

import numpy as np
import xarray as xr

from defactor.errors import counted, listing
from defactor.ingest.calendar.axis import make_calendar, order_units
from defactor.ingest.cells import Batch, Cells
from defactor.ingest.limits import MAX_GRID_CELLS, check_values
from defactor.ingest.table import Log, Settings
from defactor.labelled import assemble, labelled, text
from defactor.vocabulary import Array

# A large grid in which fewer cells than this share have a row is taken for a mistake.
LEAST_CELL_SHARE = 0.01
RESERVED = ("unit", "time", "period", "present")


def to_panel(sources: list[Cells], settings: Settings) -> xr.Dataset:
    log = Log(listing((source.log.name for source in sources), 3))
    units = order_units(sources, log)
    calendar = make_calendar(sources, settings, log)
    grid = _Grid(text(units), calendar.labels, sources[0], log)
    grid.check_size(sources)
    index = {unit: position for position, unit in enumerate(units)}
    for source, periods in zip(sources, calendar.positions, strict=True):
        positions = np.array([index[unit] for unit in source.units])
        grid.unusable |= source.unusable
        for batch in source.batches:
            flat = positions[batch.unit] * len(calendar.labels) + periods[batch.time]
            grid.add(batch, flat.ravel(), source.log, settings)
        if len(sources) > 1 and len(source.units) < len(units):
            absent = sorted(set(units) - set(source.units))
            source.log.warn(f"it lacks {counted(len(absent), 'unit')}: {listing(absent)}.")
    grid.check_overlap()

    columns = {name: values for name, values in grid.columns.items() if name not in grid.unusable}
    columns.setdefault(sources[0].time_column, calendar.numbers)
    if grid.unusable:
        log.note(f"these columns cannot be used as numbers: {listing(grid.unusable)}.")
    for name in sources[0].unit_columns:
        grid.unusable.setdefault(name, f"'{name}' names the units, so it cannot be in a formula.")
    logs = [*(source.log for source in sources), log]
    panel = labelled(
        coords={
            "unit": ("unit", grid.units, f"unit, from {listing(sources[0].unit_columns)}"),
            "time": ("time", calendar.labels, "period"),
            "period": ("time", np.arange(len(calendar.labels)), "position on the calendar"),
        },
        warnings=[message for each in logs for message in each.warnings],
        notes=[message for each in logs for message in each.notes],
        present=("unit time", grid.present.reshape(grid.shape), "whether the source has the cell"),
    )
    variables = {"present": panel.variables["present"]}
    for stored, (name, values) in zip(_storable(list(columns)), columns.items(), strict=True):
        described = {"description": f"the column '{name}'", "column": name}
        if values is calendar.numbers:
            variables[stored] = xr.Variable("time", values, described)
        else:
            variables[stored] = xr.Variable(("unit", "time"), values.reshape(grid.shape), described)
    attrs = {
        "frequency": calendar.frequency,
        "step": calendar.step,
        "unusable": json.dumps(grid.unusable, ensure_ascii=False),
    }
    return assemble(
        variables, {str(k): v for k, v in panel.coords.variables.items()}, panel.attrs | attrs
    )


def _storable(names: list[str]) -> list[str]:
    """Names that netCDF accepts. The `column` attribute keeps the original."""
    stored: dict[str, None] = {}
    for name in names:
        safe = re.sub(r"[^A-Za-z0-9_.]", "_", name)[:200]
        safe = safe if safe[0].isalpha() else f"v{safe}"
        while safe in stored or safe in RESERVED or (safe != name and safe in names):
            safe += "_"
        stored[safe] = None
    return list(stored)


class _Grid:
    def __init__(self, units: Array, times: Array, first: Cells, log: Log) -> None:
        self.units, self.times, self.log = units, times, log
        self.unit_column, self.time_column = listing(first.unit_columns), first.time_column
        self.shape = (len(units), len(times))
        self.size = len(units) * len(times)
        self.columns: dict[str, Array] = {}
        self.unusable: dict[str, str] = {}
        self.present = np.zeros(0, dtype=bool)

    def check_size(self, sources: list[Cells]) -> None:
        batches = [batch for source in sources for batch in source.batches]
        filled = sum(np.broadcast(batch.unit, batch.time).size for batch in batches)
        axes = (
            f"{self.shape[0]:,} units in '{self.unit_column}' by {self.shape[1]:,} periods in "
            f"'{self.time_column}'"
        )
        if self.size > 100_000 and filled < LEAST_CELL_SHARE * self.size:
            raise self.log.refusal(
                f"a grid of {axes} would be almost empty, with {filled:,} cells filled. Check "
                "that `unit` and `time` name the right columns, and neither is a row id."
            )
        if self.size > MAX_GRID_CELLS:
            raise self.log.refusal(
                f"a grid of {axes} is over the limit of {MAX_GRID_CELLS:,} cells. Keep fewer."
            )
        check_values(self.size * len({name for b in batches for name in b.values}), self.log)
        self.present = np.zeros(self.size, dtype=bool)

    def check_overlap(self) -> None:
        present = self.present.reshape(self.shape)
        for axis, column, fault in (
            (0, self.time_column, "no two units share a period"),
            (1, self.unit_column, "no unit has two periods"),
        ):
            if min(self.shape) > 1 and present.sum(axis=axis).max() < 2:
                raise self.log.refusal(
                    f"the grid would be almost empty: {fault}. '{column}' looks like a row id; "
                    "check `unit` and `time`."
                )

    def add(self, batch: Batch, flat: Array, log: Log, settings: Settings) -> None:
        in_order = len(flat) == self.size and bool((flat[1:] > flat[:-1]).all())
        here = np.full(self.size, in_order)
        if not in_order:
            here[flat] = True
            if here.sum() < len(flat):
                self._duplicates(batch, flat, log, settings)
        self.present |= here
        for name, values in batch.values.items():
            if in_order:
                column = values.ravel().view()
                column.flags.writeable = False  # it may be the caller's own memory
            else:
                column = np.full(self.size, np.nan)
                column[flat] = values.ravel()
            self.columns[name] = self._merge(name, column, log)

    def _merge(self, name: str, column: Array, log: Log) -> Array:
        if (earlier := self.columns.get(name)) is None:
            return column
        if (clash := (earlier != column) & ~np.isnan(earlier) & ~np.isnan(column)).any():
            self.unusable[name] = (
                f"{log.name}: '{name}' is in an earlier file too, with conflicting values for "
                f"{listing(map(self._cell, np.flatnonzero(clash)[:3]))}. Rename or remove one."
            )
        return np.where(np.isnan(earlier), column, earlier)

    def _cell(self, flat: int) -> str:
        unit, time = divmod(int(flat), self.shape[1])
        return f"unit {self.units[unit]} in period {self.times[time]}"

    def _duplicates(self, batch: Batch, flat: Array, log: Log, settings: Settings) -> None:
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
            f"{self._cell(flat[first[i]])} (rows {rows[first[i]]} and {rows[second[i]]})"
            for i in shown[:3]
        )
        if differing:
            raise log.refusal(
                f"{counted(len(shown), 'duplicate row')} with conflicting values of "
                f"{listing(differing, 3)}: {where}. Keep one row for each unit and period, add a "
                "column to `unit`, or set `variable` if series are stacked in rows."
            )
        if settings.duplicates != "drop":
            raise log.refusal(
                f"{counted(len(shown), 'duplicate row')}: {where}. The numbers agree, so remove "
                "the copies or set `duplicates: drop`."
            )
        log.warn(f"dropped {counted(len(shown), 'duplicate row')}: {where}.")
