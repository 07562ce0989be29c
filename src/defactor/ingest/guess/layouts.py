"""Guesses which columns of a file name the units and the periods."""

import re
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from defactor.ingest.calendar.periods import is_period
from defactor.ingest.columns import encode
from defactor.ingest.formats.files import DataFile
from defactor.ingest.formats.frames import from_frame
from defactor.ingest.layout.keys import find_keys
from defactor.ingest.layout.shapes import period_columns
from defactor.ingest.table import Log, Settings

_TIME = re.compile(
    r"year|yr|time|date|period|quarter|qtr|month|week|wave|day|jahr|ann[eé]e|a[nñ]o$|^t$",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"code|iso|geo|(^|[ _])id|id$|unit|country|state|firm|bank|region|entity|^i$", re.IGNORECASE
)
_SERIES = re.compile(r"series|indicator|variable|item|measure|indic", re.IGNORECASE)
MOST_CANDIDATES = 8


def guess_layouts(path: Path) -> Iterator[dict[str, Any]]:
    """Reading options under which no cell would repeat, the likeliest first."""
    log = Log(path.name)
    table = DataFile(path).read(Settings(), log)
    if isinstance(table, xr.Dataset):
        table = from_frame(table.to_dataframe())
    find_keys(table, Settings(), log)
    coded = dict(zip(table.names, map(encode, table.columns), strict=True))
    across = {table.names[j] for j in period_columns(table.names, list(range(len(table.names))))}
    wide = len(across) >= 3
    ids = {
        name: (codes, labels)
        for name, (codes, labels) in coded.items()
        if len(labels) > (1 if wide and _SERIES.search(name) else 2)
        and not (wide and name in across)
    }
    codes = pd.DataFrame({name: c[0] for name, c in ids.items()})

    def share(name: str, test: Any) -> float:
        labels = [label for label in ids[name][1][:2000] if label]
        return sum(bool(test(label)) for label in labels) / len(labels)

    def identifies(*names: str) -> bool:
        filled = pd.concat([codes[n] != ids[n][1].index("") for n in names], axis=1).all(axis=1)
        return bool(
            filled.mean() > 0.5 and codes.loc[filled, list(names)].duplicated().mean() < 0.01
        )

    labels = [name for name in ids if share(name, re.compile(r"-?\d+[.,]\d+").match) < 0.2]
    times = [
        name
        for name in ids
        if share(name, is_period) > 0.8 and (name in labels or _TIME.search(name))
    ]
    times.sort(key=lambda name: (not _TIME.search(name), len(ids[name][1])))
    labels.sort(key=lambda name: (not _UNIT.search(name), "code" not in name.lower()))
    for time in [*[None] * wide, *times[:MOST_CANDIDATES]]:
        when = {"time": time} if time else {}
        others = [name for name in labels if name != time][:MOST_CANDIDATES]
        series = [name for name in others if _SERIES.search(name)]
        units = [name for name in others if name not in series]
        for unit in units:
            if identifies(unit, *when.values()) and (not series or time):
                yield {"unit": unit, **when}
            for variable in series:
                if identifies(unit, variable, *when.values()):
                    yield {"unit": unit, **when, "variable": variable}
            if series and not time and identifies(unit):
                yield {"unit": unit}
        for pair in combinations(units, 2):
            if identifies(*pair, *when.values()):
                yield (
                    {"unit": list(pair), **when} if time else {"unit": pair[0], "variable": pair[1]}
                )
