"""Reads xarray Datasets and netCDF files, whose values are on a grid already."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from defactor.errors import listing
from defactor.ingest.cells import Batch, Cells, TextColumn
from defactor.ingest.columns import encode
from defactor.ingest.formats.frames import from_frame, shortest_decimals
from defactor.ingest.layout.shapes import to_cells
from defactor.ingest.limits import check_values
from defactor.ingest.table import Log, Settings, Table, locate
from defactor.ingest.units import without_decimals
from defactor.ingest.values.text import text_column


def from_dataset(dataset: xr.Dataset, settings: Settings, log: Log) -> Cells:
    """Return a Dataset's values by unit and period.

    If the options need more than its own two dimensions, it is read as a long table.
    """
    names = list(dict.fromkeys([*map(str, dataset.dims), *map(str, dataset.variables)]))
    unit, time = (
        names[locate(name, names, log, option)]
        for name, option in (
            ((*settings.unit, "unit")[0], "unit"),
            ((*settings.time, "time")[0], "time"),
        )
    )
    on_grid = unit != time and {unit, time} <= set(dataset.dims)
    on_grid = on_grid and len(settings.unit) <= 1 and len(settings.time) <= 1
    shortest = settings.floats == "shortest"
    if not on_grid or settings.variable or settings.missing or settings.where or shortest:
        check_values(int(np.prod(list(dataset.sizes.values()), dtype=float)) * len(names), log)
        keyed = replace(settings, unit=settings.unit or [unit], time=settings.time or [time])
        table = to_table(dataset)
        return to_cells(shortest_decimals(table) if shortest else table, keyed, log)

    (unit_codes, units), (time_codes, times) = (_axis(dataset, dim, log) for dim in (unit, time))
    rows = np.arange(1, len(times) + 1)
    cells = Cells(log, settings, units, times, rows, [unit], time)
    if trimmed := without_decimals(units):
        cells.units, cells.trimmed_ids = trimmed, [unit]
    shape = (len(unit_codes), len(time_codes))
    sizes = dict(zip((unit, time), shape, strict=True))
    batch = Batch(unit_codes[:, None], time_codes[None, :], np.arange(1, shape[0] + 1)[:, None], {})
    for key, variable in dataset.variables.items():
        attrs = variable.attrs
        name = attrs.get("column", attrs.get("text_column", str(key)))
        ours = "column" in attrs or "text_column" in attrs
        if "spelling_of" in attrs and set(variable.dims) == {unit, time}:
            batch.texts[attrs["spelling_of"]] = _stored_text(variable.set_dims(sizes))
        if key in (unit, time) or ("unusable" in dataset.attrs and not ours):
            continue
        carried = ("label", "categories", "ordered") if ours else ("label",)
        cells.attrs[name] = {k: str(attrs[k]) for k in carried if k in attrs}
        if extra := set(variable.dims) - {unit, time}:
            problem = f"has the further dimension {listing(sorted(map(str, extra)))}. Select one."
        elif "text_column" in attrs or variable.dtype.kind not in "biuf":
            problem = "does not hold numbers. Convert it."
            entries = variable.set_dims(sizes).values.ravel()
            if "text_column" in attrs:
                batch.texts[name] = _stored_text(variable.set_dims(sizes))
            elif text := text_column(pd.Series(entries), ()):
                batch.texts[name] = text
        else:
            grid = variable.set_dims(sizes).values
            batch.values[name] = grid.astype(float, copy=False)
            if not (infinite := np.isinf(grid)).any():
                continue
            i, t = np.argwhere(infinite)[0]
            problem = (
                f"holds infinite values, first for unit {units[unit_codes[i]]} in period "
                f"{times[time_codes[t]]}. Correct them, or set them to NaN."
            )
        cells.unusable[name] = f"{log.name}: the variable '{name}' {problem}"
    cells.batches.append(batch)
    return cells


def _stored_text(variable: xr.Variable) -> TextColumn:
    """Return a text column of a panel that defactor stored."""
    attrs, codes = variable.attrs, np.nan_to_num(variable.values.ravel(), nan=-1).astype(np.int32)
    text = TextColumn(
        codes, json.loads(attrs["levels"]), True, json.loads(attrs.get("order", "null"))
    )
    if "spelling_of" in attrs:
        return replace(text, role="spelling")
    return replace(text, role="codes") if "mostly_numbers" in attrs else text


def to_table(dataset: xr.Dataset) -> Table:
    """Flatten a Dataset to a long table."""
    frame = dataset.to_dataframe()
    for name, variable in dataset.data_vars.items():
        if "text_column" in variable.attrs:  # a stored panel's codes are not numbers
            codes = frame[name].fillna(-1).astype(int)
            text = pd.Categorical.from_codes(codes, json.loads(variable.attrs["levels"]))
            order = json.loads(variable.attrs.get("order", "null"))
            frame[name] = text.set_categories(order, ordered=True) if order else text
        elif "spelling_of" in variable.attrs:
            del frame[name]
    return from_frame(frame)


def _axis(dataset: xr.Dataset, dim: str, log: Log) -> tuple[np.ndarray, list[str]]:
    """Return the codes and the distinct labels along one dimension."""
    index = dataset.get_index(dim).to_flat_index()
    if index.dtype == np.int64 and index.is_unique and len(index):
        return np.arange(len(index)), list(map(str, index.tolist()))
    codes, labels = encode(pd.Series(index))
    if not len(codes) or (codes == labels.index("")).any():
        raise log.refusal(
            f"the dimension '{dim}' is empty or has a blank label. Label every entry."
        )
    return codes, labels[:-1]
