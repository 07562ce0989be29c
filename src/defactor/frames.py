"""Handle data frames of any library that narwhals knows, and locate their rows in a panel."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from defactor.artifact import Artifact, values_of
from defactor.errors import DefactorError
from defactor.ingest.formats.frames import from_frame
from defactor.ingest.layout.where import RowFilter
from defactor.ingest.reader import read_panel
from defactor.ingest.table import Log, Settings, locate
from defactor.typedefs import Array

ROW = "defactor row"


def to_pandas(frame: Any) -> pd.DataFrame | None:
    """Return the data frame as a pandas one, or None if it is not a data frame."""
    if isinstance(frame, pd.DataFrame):
        return frame
    import narwhals

    wrapped = narwhals.from_native(frame, pass_through=True)
    if isinstance(wrapped, narwhals.LazyFrame):
        wrapped = wrapped.collect()
    return wrapped.to_pandas() if isinstance(wrapped, narwhals.DataFrame) else None


def with_columns(frame: Any, columns: Mapping[str, Array]) -> Any:
    """Return a new data frame of the same library, with these columns added."""
    if isinstance(frame, pd.DataFrame):
        return frame.assign(**columns)
    import narwhals

    wrapped = narwhals.from_native(frame)
    lazy = isinstance(wrapped, narwhals.LazyFrame)
    eager = wrapped.collect() if lazy else wrapped
    series = (narwhals.new_series(n, v, backend=eager.implementation) for n, v in columns.items())
    result = eager.with_columns(s.fill_nan(None) if s.dtype.is_float() else s for s in series)
    return (result.lazy() if lazy else result).to_native()


def grid_positions(frame: pd.DataFrame, keys: Mapping[str, Any], like: Artifact) -> Array:
    """Return each row's position in the flattened unit-by-time grid of `like`, or else -1.

    The panel reader interprets the units and periods, so that they match as they did in the fit.
    """
    if not keys.get("time") or not keys.get("unit"):
        raise DefactorError(
            "`augment` needs a model whose data were a long table, with `unit` and `time` columns. "
            "For other layouts, take the residuals from `dataset`."
        )
    table = from_frame(frame)
    flat = pd.DataFrame(dict(zip(table.names, table.columns, strict=True)))
    sides = [
        [_column(flat, name, side) for name in np.atleast_1d(keys[side])]
        for side in ("unit", "time")
    ]
    read_options = {name: value for name, value in keys.items() if name != "where"}
    units = _positions(flat, sides[0], sides[1], read_options, like, "unit")
    times = _positions(flat, sides[1], sides[0], read_options, like, "time")
    found = (units >= 0) & (times >= 0)
    if "where" in keys:
        with suppress(DefactorError):  # the frame may have been filtered already
            found &= RowFilter(table, Settings.of(keys, {}), Log("data")).wanted()
    return np.where(found, units * like.sizes["time"] + times, -1)


def _column(frame: pd.DataFrame, name: str, option: str) -> str:
    return str(frame.columns[locate(name, list(frame.columns), Log("`augment`"), option)])


def _positions(
    frame: pd.DataFrame,
    own: list[str],
    other: list[str],
    read_options: Mapping[str, Any],
    like: Artifact,
    axis: str,
) -> Array:
    """Return each row's position along one axis of `like`, or -1.

    Each distinct key is read once, beside a single key of the other axis, so that the frame may
    hold any rows, even repeated ones.
    """
    complete = frame[own + other].notna().all(axis=1).to_numpy()
    codes = frame.groupby(own, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    if not complete.any():
        return np.full(len(frame), -1)
    first = np.flatnonzero(complete)[np.unique(codes[complete], return_index=True)[1]]
    distinct = frame.iloc[first][own].assign(
        **{name: frame[name].iloc[np.full(len(first), first[0])].array for name in other}
    )
    panel = read_panel([distinct.assign(**{ROW: codes[first] * 1.0})], read_options)
    numbers = next(v.values for v in panel.variables.values() if v.attrs.get("column") == ROW)
    numbers = np.fmax.reduce(numbers, axis=int(axis == "unit"))
    places = pd.Index(values_of(like, axis).astype(str)).get_indexer(
        values_of(panel, axis).astype(str)
    )
    by_code = np.full(codes.max() + 1, -1)
    by_code[numbers[~np.isnan(numbers)].astype(int)] = places[~np.isnan(numbers)]
    return np.where(complete, by_code[codes], -1)
