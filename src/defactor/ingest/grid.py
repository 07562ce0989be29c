"""Places the values of one or more sources on a common (unit, time) grid."""

import json
import re
from collections.abc import Collection, Container
from dataclasses import replace
from itertools import product

import numpy as np
import xarray as xr

from defactor.artifact import Artifact, make_artifact, text
from defactor.errors import counted, listing
from defactor.ingest.calendar.axis import Calendar, make_calendar
from defactor.ingest.cells import Batch, Cells, TextColumn
from defactor.ingest.duplicates import check_duplicates
from defactor.ingest.limits import MAX_GRID_CELLS, MAX_VALUES, check_values
from defactor.ingest.spellings import number_spellings, period_spellings, text_variable
from defactor.ingest.table import Log
from defactor.ingest.units import aggregates, place_units, without_decimals
from defactor.ingest.values.codes import undeclared_codes
from defactor.ingest.values.text import joined
from defactor.typedefs import Array

# A large grid in which fewer cells than this share have a row is taken for a mistake.
LEAST_CELL_SHARE = 0.01
RESERVED = ("unit", "time", "period", "present")


def to_panel(sources: list[Cells]) -> Artifact:
    """Merge the sources into one panel, with the reader's warnings and notes attached."""
    first, log = sources[0], Log(listing(dict.fromkeys(s.log.name for s in sources), 3))
    _trim_ids_alike(sources)
    units, index = place_units([unit for source in sources for unit in source.units], log)
    calendar = make_calendar(sources, log)
    grid = _Grid(text(units), calendar.labels, first, log)
    grid.check_size(sources)
    placements = [np.fromiter(map(index.__getitem__, source.units), int) for source in sources]
    for source, positions, periods in zip(sources, placements, calendar.positions, strict=True):
        grid.add(source, positions, periods)
        if len(absent := np.delete(grid.units, positions)):
            source.log.warn(
                "units_missing_from_file",
                f"it lacks {counted(len(absent), 'unit')}: {listing(sorted(absent))}.",
            )
    grid.check_overlap()
    log.note(size_note(*grid.shape))
    if grid.unusable:
        log.note(f"these columns cannot be used as numbers: {listing(grid.unusable)}.")
    numbers = grid.numbers(calendar)
    _warn_of_codes(numbers, log)
    texts = grid.text_columns(sources, units, numbers)
    spellings = number_spellings(grid.texts, numbers, log)
    spellings |= period_spellings(sources, placements, calendar, numbers, grid.shape)
    logs = [*(source.log for source in sources), log]
    panel = make_artifact(
        coords={
            "unit": ("unit", grid.units, f"unit, from {listing(first.unit_columns)}"),
            "time": ("time", calendar.labels, "period"),
            "period": ("time", np.arange(len(calendar.labels)), "position on the calendar"),
        },
        warnings=dict.fromkeys(message for each in logs for message in each.warnings),
        notes=dict.fromkeys(message for each in logs for message in each.notes),
        present=("unit time", grid.present.reshape(grid.shape), "whether the source has the cell"),
    )
    variables = {"present": panel.variables["present"]}
    for stored, (name, values) in zip(_storable(numbers, ()), numbers.items(), strict=True):
        described = {"description": f"the column '{name}'", "column": name}
        dims = ("unit", "time")[-values.ndim :]
        variables[stored] = xr.Variable(dims, values, described | grid.attrs.get(name, {}))
    for stored, (name, column) in zip(_storable(texts, variables), texts.items(), strict=True):
        variables[stored] = text_variable(name, column, grid.shape, grid.attrs.get(name, {}))
    named = _storable([f"{name}_as_written" for name in spellings], variables)
    for stored, (name, column) in zip(named, spellings.items(), strict=True):
        variables[stored] = text_variable(name, column, grid.shape, {})
    attrs = {
        "frequency": calendar.frequency,
        "step": calendar.step,
        "unusable": json.dumps(grid.unusable, ensure_ascii=False),
        "unit_columns": json.dumps(first.unit_columns, ensure_ascii=False),
        "time_column": first.time_column,
        "aggregates": json.dumps(
            aggregates(units, len(first.unit_columns) > 1), ensure_ascii=False
        ),
    }
    lists = {
        "time_parts": list(first.by_time),
        "trimmed_ids": list(dict.fromkeys(name for each in sources for name in each.trimmed_ids)),
    }
    attrs |= {key: json.dumps(names, ensure_ascii=False) for key, names in lists.items() if names}
    if first.by_time and len(first.settings.time) == 1:
        attrs["parts_across"] = "true"
    return Artifact(variables, panel.coords, panel.attrs | attrs)


def _trim_ids_alike(sources: list[Cells]) -> None:
    """Drop the ".0" of ids in every source if one has dropped it, so that they still match."""
    trimmed = {each.unit_columns.index(name) for each in sources for name in each.trimmed_ids}
    for source, j in product(sources, sorted(trimmed)):
        if j >= len(source.unit_columns) or source.unit_columns[j] in source.trimmed_ids:
            continue
        parts = [unit.split(" / ", len(source.unit_columns) - 1) for unit in source.units]
        ids = {each[j] for each in parts}
        short = {x: new[0] for x in ids if (new := without_decimals([x])) and new[0] not in ids}
        source.units = [" / ".join([*x[:j], short.get(x[j], x[j]), *x[j + 1 :]]) for x in parts]
        if column := source.by_unit.get(source.unit_columns[j]):
            column.levels = [short.get(level, level) for level in column.levels]


def size_note(n_units: int, n_periods: int) -> str:
    """Return the note that gives a panel's size, without the source's name in front."""
    return f"the panel has {counted(n_units, 'unit')} and {counted(n_periods, 'period')}."


def _warn_of_codes(numbers: dict[str, Array], log: Log) -> None:
    """Warn of values such as -999 that look like undeclared codes for a missing value."""
    holders: dict[float, list[str]] = {}
    for name, values in numbers.items():
        for code in undeclared_codes(values) if values.ndim == 2 else ():
            holders.setdefault(code, []).append(f"'{name}'")
    for code, names in holders.items():
        log.warn(
            "undeclared_missing_code",
            f"{code:g} lies far outside the other values of {listing(names)}, and is used as a "
            f"number. If it marks a missing value, set `missing: [{code:g}]`.",
        )


def _storable(names: Collection[str], taken: Container[str]) -> list[str]:
    """Return a distinct variable name that netCDF accepts for each column name.

    The variable's `column` attribute keeps the original.
    """
    stored: dict[str, None] = {}
    for name in names:
        safe = re.sub(r"[^A-Za-z0-9_.]", "_", name)[:200]
        safe = safe if safe[0].isalpha() else f"v{safe}"
        while (
            safe in stored or safe in RESERVED or safe in taken or (safe != name and safe in names)
        ):
            safe += "_"
        stored[safe] = None
    return list(stored)


class _Grid:
    """The panel's columns while the sources are being added one by one."""

    def __init__(self, units: Array, times: Array, first: Cells, log: Log) -> None:
        self.units, self.times, self.log = units, times, log
        self.unit_column, self.time_column = (
            listing(first.unit_columns),
            listing(first.by_time) or first.time_column,
        )
        self.time_name = first.time_column
        self.shape = (len(units), len(times))
        self.size = len(units) * len(times)
        self.columns: dict[str, Array] = {}
        self.texts: dict[str, TextColumn | None] = {}  # None where its sources disagree
        self.parts: dict[str, Array] = {}
        self.attrs: dict[str, dict[str, str]] = {}
        self.unusable: dict[str, str] = {}
        self.present = np.zeros(0, dtype=bool)

    def check_size(self, sources: list[Cells]) -> None:
        """Refuse a grid that would be too large or almost empty, before allocating it."""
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
        """Refuse a grid in which no two units share a period, or no unit has two periods."""
        present = self.present.reshape(self.shape)
        for axis, column, problem in (
            (0, self.time_column, "no two units share a period"),
            (1, self.unit_column, "no unit has two periods"),
        ):
            if min(self.shape) > 1 and present.sum(axis=axis).max() < 2:
                raise self.log.refusal(
                    f"the grid would be almost empty: {problem}. '{column}' looks like a row id; "
                    "check `unit` and `time`."
                )

    def add(self, source: Cells, units: Array, periods: Array) -> None:
        """Add one source.

        `units` and `periods` give the grid positions of its own units and periods.
        """
        self.unusable |= source.unusable
        for name, attrs in source.attrs.items():
            self.attrs[name] = attrs | self.attrs.get(name, {})
        for batch in source.batches:
            flat = units[batch.unit] * self.shape[1] + periods[batch.time]
            self._add_batch(batch, flat.ravel(), source)
        for name, column in source.by_unit.items():
            codes = np.full((self.shape[0], 1), -1, dtype=np.int32)
            codes[units, 0] = column.codes
            self._merge_text(name, replace(column, codes=codes), source.log)
        for name, values in source.by_time.items():
            self.parts.setdefault(name, np.full(self.shape[1], np.nan))[periods] = values

    def numbers(self, calendar: Calendar) -> dict[str, Array]:
        """Return the numeric columns that a formula can use.

        Those that come from the calendar have no unit dimension.
        """
        usable = {
            k: v.reshape(self.shape) for k, v in self.columns.items() if k not in self.unusable
        }
        for name, values in {self.time_name: calendar.numbers, **self.parts}.items():
            usable.setdefault(name, values)
        return usable

    def text_columns(
        self, sources: list[Cells], units: list[str], numeric: Container[str]
    ) -> dict[str, TextColumn]:
        """Return the text columns, including the one that names the units.

        A name that holds numbers in any source is left out, because it is a numeric column.
        """
        own = TextColumn(np.arange(self.shape[0], dtype=np.int32)[:, None], units)
        for source in sources:
            for name in source.unit_columns:
                self.unusable.setdefault(
                    name, f"'{name}' names the units, so it cannot be in a formula."
                )
                known = self.texts.get(name)
                whole = known and known.own_order and (known.codes >= 0).all()
                if len(source.unit_columns) == 1 and not whole:
                    self.texts[name] = own
        texts = {
            name: column
            for name, column in self.texts.items()
            if column
            and column.role != "spelling"
            and name not in numeric
            and name not in self.columns
        }
        for name in texts:
            self.unusable.setdefault(name, f"'{name}' holds text, not numbers.")
        # Text columns only fill the room that is left under the size limit, so they never cause a
        # panel to be refused. Their codes take half the space of numbers.
        room = MAX_VALUES // self.size - len(self.columns)
        return dict(list(texts.items())[: max(2 * room, 0)])

    def _add_batch(self, batch: Batch, flat: Array, source: Cells) -> None:
        in_order = len(flat) == self.size and bool((flat[1:] > flat[:-1]).all())
        here, log = np.full(self.size, in_order), source.log
        if not in_order:
            here[flat] = True
        repeated = not in_order and here.sum() < len(flat)
        if repeated:
            check_duplicates(batch, flat, source, self._cell)
        self.present |= here
        for name, words in batch.texts.items():
            codes = words.codes
            if not in_order:
                codes = np.full(self.size, -1, dtype=np.int32)
                codes[flat] = words.codes
            if repeated and (codes[flat] != words.codes).any():
                self.texts[name] = None
                self.unusable[name] = (
                    f"{log.name}: duplicate rows differ in '{name}'. Keep one of each."
                )
            else:
                self._merge_text(name, replace(words, codes=codes.reshape(self.shape)), log)
        for name, values in batch.values.items():
            if in_order:
                column = values.ravel().view()
                column.flags.writeable = False  # it may be the caller's own memory
            else:
                column = np.full(self.size, np.nan)
                column[flat] = values.ravel()
            self.columns[name] = self._merge(name, column, log)

    def _merge_text(self, name: str, column: TextColumn, log: Log) -> None:
        if name not in self.texts:
            self.texts[name] = column
        elif earlier := self.texts[name]:
            self.texts[name] = joined(earlier, column)
            if self.texts[name] is None and name in self.unusable:
                self.unusable[name] = (
                    f"{log.name}: '{name}' is in an earlier file too, with other text. Rename or "
                    "remove one."
                )

    def _merge(self, name: str, column: Array, log: Log) -> Array:
        """Fill the gaps of an earlier file's column. Conflicting values make it unusable."""
        if (earlier := self.columns.get(name)) is None:
            return column
        if (clash := (earlier != column) & ~np.isnan(earlier) & ~np.isnan(column)).any():
            self.unusable[name] = (
                f"{log.name}: '{name}' is in an earlier file too, with conflicting values for "
                f"{listing(map(self._cell, np.flatnonzero(clash)[:3]))}. Rename or remove one, "
                "or give each file its own `value`."
            )
        return np.where(np.isnan(earlier), column, earlier)

    def _cell(self, flat: int) -> str:
        unit, time = divmod(int(flat), self.shape[1])
        return f"unit {self.units[unit]} in period {self.times[time]}"
