"""Finds the rows of a data frame in a panel that has been read, and compares their values."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from defactor.artifact import Artifact, values_of
from defactor.errors import DefactorError
from defactor.ingest.calendar.axis import make_calendar
from defactor.ingest.cells import Cells
from defactor.ingest.columns import encode
from defactor.ingest.formats.frames import from_frame
from defactor.ingest.grid import to_panel
from defactor.ingest.layout.shapes import to_cells
from defactor.ingest.layout.where import RowFilter
from defactor.ingest.table import Log, Settings, Table, locate
from defactor.ingest.values.numbers import to_numbers
from defactor.typedefs import Array

ROW, OTHER = "defactor row", "defactor key"
# Wide enough for numbers that were once stored in single precision.
TOLERANCE = 1e-6
NOT_LONG = (
    "`augment` needs a model whose data were a long table, with `unit` and `time` columns. "
    "For other layouts, take the residuals from `dataset`."
)


@dataclass(frozen=True)
class Rows:
    """A data frame's rows, each with the names that the reader gives its unit and its period."""

    table: Table
    units: pd.Categorical
    times: pd.Categorical
    compared: set[str]  # the columns whose values must be those of the panel

    @classmethod
    def of(cls, frame: pd.DataFrame, keys: Mapping[str, Any]) -> "Rows":
        """Read the frame's keys with the reading options of the fit. It may hold any rows."""
        if not keys.get("time") or not keys.get("unit"):
            raise DefactorError(NOT_LONG)
        table, settings = from_frame(frame), Settings.of(keys)
        flat = pd.DataFrame(dict(zip(table.names, table.columns, strict=True)))
        unit, time = (
            [table.names[locate(name, table.names, Log("`augment`"), option)] for name in names]
            for option, names in (("unit", settings.unit), ("time", settings.time))
        )
        wanted = flat[unit + time].notna().all(axis=1).to_numpy()
        if settings.where is not None:
            with suppress(DefactorError):  # the frame may have been filtered already
                wanted = wanted & RowFilter(table, settings, Log("data")).wanted()
        by_unit = Settings(unit=unit, time=[OTHER])
        by_time = replace(settings, unit=[OTHER], time=time, where=None)
        units, times = _labels(flat[unit], wanted, by_unit), _labels(flat[time], wanted, by_time)
        return cls(table, units, times, set(table.names) - {*unit, *time})

    def pick(self, values: Array, like: Artifact, absent: float = np.nan) -> Array:
        """Return each row's entry of a (unit, time) array on the grid of `like`, else `absent`."""
        units, times = (
            np.append(_places(own.categories, values_of(like, axis)), -1)[own.codes]
            for own, axis in ((self.units, "unit"), (self.times, "time"))
        )
        return np.where((units >= 0) & (times >= 0), values[units, times], absent)

    def require_same(self, values: Array, attrs: Mapping[str, Any], like: Artifact) -> None:
        """Refuse a frame whose column differs from the variable of `like` that was made from it.

        Values that the variable lacks are not compared, since they may be codes for missing ones.
        """
        name = attrs.get("column", attrs.get("text_column"))
        if name not in self.compared:
            return
        position = self.table.names.index(name)
        if "levels" in attrs:
            codes, labels = encode(self.table.columns[position])
            fitted = self.pick(values, like, -1)
            own = _places(pd.Index(labels), np.array(json.loads(attrs["levels"])))[codes]
            differs = (fitted >= 0) & (own != fitted)
        else:
            table = self.table.only([position])
            (numbers,) = to_numbers(table.columns, table, Settings(), Log("data"))
            if numbers.problem(name, slice(None), table.rows):
                return  # its text needed the reading options of the file
            fitted = self.pick(values, like)
            differs = ~np.isnan(fitted) & ~np.isclose(numbers.values, fitted, TOLERANCE, 0)
            if "categories" in attrs:  # pandas shows value labels in place of their numbers
                codes, labels = encode(table.columns[0])
                number_of = {label: number for number, label in json.loads(attrs["categories"])}
                unlike = np.array([number_of.get(x, np.nan) for x in labels])[codes] != fitted
                differs = min(differs, unlike & ~np.isnan(fitted), key=np.count_nonzero)
        if differs.any():
            row = int(differs.argmax())
            raise DefactorError(
                f"The frame's column '{name}' differs from the data of the fit in "
                f"{differs.sum():,} of its rows (first: unit {self.units[row]}, period "
                f"{self.times[row]}). `augment` does not predict. Give it the data that were "
                "fitted, or only their unit and time columns."
            )


def _labels(keys: pd.DataFrame, wanted: Array, settings: Settings) -> pd.Categorical:
    """Return the reader's name for each wanted row's unit or period, whichever `keys` holds.

    Each distinct key is read once. Periods each get a unit of their own, because two dates may fall
    in one period, as the ends of fiscal years do.
    """
    codes = keys.groupby(list(keys), sort=False, dropna=False, observed=True).ngroup().to_numpy()
    if not wanted.any():
        return pd.Categorical([None] * len(keys))
    first = np.flatnonzero(wanted)[np.unique(codes[wanted], return_index=True)[1]]
    are_periods = OTHER in settings.unit
    added = {ROW: codes[first] * 1.0, OTHER: np.arange(len(first)) * are_periods}
    cells = to_cells(from_frame(keys.iloc[first].assign(**added)), settings, Log("data"))
    read, names = _periods(cells) if are_periods else _units(cells)
    labels = np.full(codes.max() + 1, None, dtype=object)
    labels[read.astype(int)] = names.astype(str)
    return pd.Categorical(labels).take(np.where(wanted, codes, -1), allow_fill=True)


def _periods(cells: Cells) -> tuple[Array, Array]:
    calendar, batch = make_calendar([cells], cells.log), cells.batches[0]
    return batch.values[ROW], calendar.labels[calendar.positions[0][batch.time]]


def _units(cells: Cells) -> tuple[Array, Array]:
    panel = to_panel([cells])
    read = next(v.values for v in panel.variables.values() if v.attrs.get("column") == ROW)
    return read[:, 0], values_of(panel, "unit")


def _places(labels: pd.Index, known: Array) -> Array:
    """Return each label's position among the known ones, or -1.

    The reader drops the ".0" of ids only if all have it, so here either side may still have one.
    """
    names = known.astype(str).tolist()
    place = {_without_decimal(name): j for j, name in enumerate(names)}
    place |= {name: j for j, name in enumerate(names)}
    return np.array([place.get(x, place.get(_without_decimal(x), -1)) for x in labels], dtype=int)


def _without_decimal(label: str) -> str:
    return re.sub(r"(?<=\d)\.0(?=$| / )", "", label) if ".0" in label else label
