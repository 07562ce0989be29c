"""Data frames, and the typed formats that load as one: Stata and Parquet."""

import io
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa

from defactor.ingest.calendar.periods import is_period
from defactor.ingest.limits import check_unpacked, check_values
from defactor.ingest.table import Log, Settings, Table, folded, tidy_name


def from_frame(frame: pd.DataFrame) -> Table:
    """The columns and the named index levels. The frame itself is never changed."""
    names = [
        "_".join(filter(None, map(tidy_name, name))) if isinstance(name, tuple) else tidy_name(name)
        for name in frame.columns
    ]
    columns = [frame.iloc[:, j].reset_index(drop=True) for j in range(len(names))]
    for level, name in enumerate(frame.index.names):
        if name is not None and tidy_name(name) not in names:
            names.append(tidy_name(name))
            columns.append(pd.Series(frame.index.get_level_values(level)))
    return Table(names, columns, np.arange(1, len(frame) + 1))


def read_stata(content: bytes, settings: Settings, log: Log) -> Table:
    frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    keys = {folded(key) for key in settings.keys}
    for name in [name for name in frame.columns if folded(name) in keys]:
        # pandas refuses labels that repeat; the codes then identify the rows.
        with suppress(ValueError):
            labels = pd.read_stata(io.BytesIO(content), columns=[name])[name]
            if not isinstance(labels.dtype, pd.CategoricalDtype):
                continue
            is_time = folded(name) == folded(settings.time or "")
            if not is_time or _labels_are_periods(frame[name], labels):
                frame[name] = labels
                log.note(f"'{name}' is read by its value labels.")
    return _widen(from_frame(frame))


def read_parquet(content: bytes, log: Log) -> Table:
    from pyarrow import parquet

    file = parquet.ParquetFile(pa.BufferReader(content))
    facts = file.metadata
    check_values(facts.num_rows * facts.num_columns, log)
    stored = sum(facts.row_group(group).total_byte_size for group in range(facts.num_row_groups))
    check_unpacked(max(stored, facts.num_rows * facts.num_columns), len(content), log)
    return _widen(from_frame(file.read().to_pandas()))


def _labels_are_periods(codes: pd.Series, labels: pd.Series) -> bool:
    """As after Stata's `encode`, where the codes 1, 2, ... hide any gap between years."""
    return bool(codes.max() < 1000) and all(is_period(tidy_name(v)) for v in labels.cat.categories)


def _widen(table: Table) -> Table:
    """Single precision to the shortest decimal that it stands for: 0.1, not 0.10000000149."""
    for position, column in enumerate(table.columns):
        if column.dtype == np.float32:
            decimal = pa.array(column.to_numpy()).cast(pa.string()).cast(pa.float64())
            table.columns[position] = pd.Series(decimal.to_numpy())
    return table
