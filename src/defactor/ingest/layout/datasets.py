"""xarray Datasets and netCDF files, which are on a grid already."""

import numpy as np
import pandas as pd
import xarray as xr

from defactor.errors import listing
from defactor.ingest.cells import Batch, Cells
from defactor.ingest.formats.frames import from_frame
from defactor.ingest.layout.rows import encode
from defactor.ingest.layout.shapes import to_cells
from defactor.ingest.limits import check_values
from defactor.ingest.table import Log, Settings, locate


def check_size(dataset: xr.Dataset, log: Log) -> None:
    check_values(sum(variable.size for variable in dataset.variables.values()), log)


def from_dataset(dataset: xr.Dataset, settings: Settings, log: Log) -> Cells:
    names = list(dict.fromkeys([*map(str, dataset.dims), *map(str, dataset.variables)]))
    unit, time = (
        names[locate(name, names, log, option)]
        for name, option in (
            ((*settings.unit, "unit")[0], "unit"),
            (settings.time or "time", "time"),
        )
    )
    on_grid = unit != time and {unit, time} <= set(dataset.dims) and len(settings.unit) <= 1
    if not on_grid or settings.variable or settings.missing:
        check_values(int(np.prod(list(dataset.sizes.values()), dtype=float)) * len(names), log)
        return to_cells(from_frame(dataset.to_dataframe()), settings, log)

    (unit_codes, units), (time_codes, times) = (_axis(dataset, dim, log) for dim in (unit, time))
    rows = np.arange(1, len(times) + 1)
    cells = Cells(log, units, times, rows, [unit], time)
    shape, values = (len(unit_codes), len(time_codes)), {}
    for key, variable in dataset.variables.items():
        name = variable.attrs.get("column", str(key))
        if key in (unit, time) or ("unusable" in dataset.attrs and "column" not in variable.attrs):
            continue
        if extra := set(variable.dims) - {unit, time}:
            fault = f"has the further dimension {listing(sorted(map(str, extra)))}. Select one."
        elif variable.dtype.kind not in "biuf":
            fault = "does not hold numbers. Convert it."
        else:
            grid = variable.set_dims(dict(zip((unit, time), shape, strict=True))).values
            values[name] = grid.astype(float, copy=False)
            if not (infinite := np.isinf(grid)).any():
                continue
            i, t = np.argwhere(infinite)[0]
            fault = (
                f"holds infinite values, first for unit {units[unit_codes[i]]} in period "
                f"{times[time_codes[t]]}. Correct them, or set them to NaN."
            )
        cells.unusable[name] = f"{log.name}: the variable '{name}' {fault}"
    numbers = np.arange(1, shape[0] + 1)[:, None]
    cells.batches.append(Batch(unit_codes[:, None], time_codes[None, :], numbers, values))
    return cells


def _axis(dataset: xr.Dataset, dim: str, log: Log) -> tuple[np.ndarray, list[str]]:
    codes, labels = encode(pd.Series(dataset.get_index(dim).to_flat_index()))
    if not len(codes) or (codes == labels.index("")).any():
        raise log.refusal(
            f"the dimension '{dim}' is empty or has a blank label. Label every entry."
        )
    return codes, labels[:-1]
