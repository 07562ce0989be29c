"""Converts data frames to tables, and reads Stata and Parquet files by way of pandas."""

import io

import numpy as np
import pandas as pd
import pyarrow as pa

from defactor.ingest.columns import tidy_name
from defactor.ingest.limits import check_unpacked, check_values
from defactor.ingest.table import Log, Table


def from_frame(frame: pd.DataFrame) -> Table:
    """Return a table of the frame's columns and named index levels. The frame is not changed."""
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


def read_stata(content: bytes) -> Table:
    """Read a Stata file, with its variable labels and value labels."""
    with pd.read_stata(io.BytesIO(content), convert_categoricals=False, iterator=True) as file:
        frame, labels, labelled = file.read(), file.variable_labels(), file.value_labels()
    table = from_frame(frame)
    table.labels = {tidy_name(name): label for name, label in labels.items() if label}
    numeric = [name for name in frame.columns if frame[name].dtype.kind in "iuf"]
    for name, column in _stata_categories(content, numeric if labelled else []).items():
        codes, first = np.unique(column.cat.codes, return_index=True)
        pairs = zip(
            frame[name].iloc[first[codes >= 0]], column.iloc[first[codes >= 0]], strict=True
        )
        table.value_labels[tidy_name(name)] = {
            n: text for n, text in pairs if isinstance(text, str)
        }
    return table


def _stata_categories(content: bytes, names: list[str]) -> dict[str, pd.Series]:
    """Return the columns that have value labels, as Categoricals.

    pandas reveals a column's labels only by applying them, and fails if any label repeats. After a
    failure, the columns are therefore tried again in halves.
    """
    if not names:
        return {}
    try:
        frame = pd.read_stata(io.BytesIO(content), columns=names)
    except ValueError:
        halves = (names[::2], names[1::2]) if len(names) > 1 else ()
        return {k: v for half in halves for k, v in _stata_categories(content, half).items()}
    return {n: c for n, c in frame.items() if isinstance(c.dtype, pd.CategoricalDtype)}


def read_parquet(content: bytes, log: Log) -> Table:
    """Read a Parquet file, after checking the size that it declares."""
    from pyarrow import parquet

    file = parquet.ParquetFile(pa.BufferReader(content))
    facts = file.metadata
    check_values(facts.num_rows * facts.num_columns, log)
    stored = sum(facts.row_group(group).total_byte_size for group in range(facts.num_row_groups))
    check_unpacked(max(stored, facts.num_rows * facts.num_columns), len(content), log)
    return from_frame(file.read().to_pandas())


def shortest_decimals(table: Table) -> Table:
    """Widen float32 columns in place to their shortest decimals: 0.1, not 0.10000000149."""
    for position, column in enumerate(table.columns):
        if column.dtype == np.float32:
            decimal = pa.array(column.to_numpy()).cast(pa.string()).cast(pa.float64())
            table.columns[position] = pd.Series(decimal.to_numpy())
    return table
