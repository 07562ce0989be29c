"""Operations on a table's columns.

A column from a text file is an Arrow array of strings, because thousands of those are cheap to
make. Any other column is a pandas Series.
"""

import unicodedata
from collections.abc import Sequence
from datetime import date
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from defactor.typedefs import Array

Column: TypeAlias = pd.Series | pa.ChunkedArray
# A column as integer codes, and the distinct labels to which they point.
Coded = tuple[Array, list[str]]


def tidy_name(cell: object) -> str:
    """Return a header or an id as text, without surrounding spaces or invisible characters."""
    if type(cell) is str and cell.isascii():
        return cell.strip()
    if type(cell) is int:
        return str(cell)
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    elif isinstance(cell, date):
        cell = cell.isoformat().removesuffix("T00:00:00")
    elif isinstance(cell, bytes):
        cell = cell.decode("utf-8", "backslashreplace")
    name = "" if cell is None else str(cell)
    return unicodedata.normalize("NFC", name.replace("\ufeff", "").replace("\u200b", "")).strip()


def encode(column: Column) -> Coded:
    """Return a column's codes and its distinct labels, each cleaned by `tidy_name`.

    The labels always include the empty string, which stands for a missing value.
    """
    if isinstance(column, pa.ChunkedArray):
        coded = column.dictionary_encode().combine_chunks()
        codes, labels = coded.indices.to_numpy(), map(tidy_name, coded.dictionary.to_pylist())
    else:
        if column.dtype == object:  # 1 and True hash alike, and a list does not hash
            column = column.map(tidy_name, na_action="ignore")
        codes, distinct = pd.factorize(column)
        if column.dtype.kind in "iu" and (codes >= 0).all():  # integers need no cleaning
            return codes, [*map(str, distinct.tolist()), ""]
        labels = map(_label, distinct.tolist())
    merged, tidy = pd.factorize(np.array([*labels, ""], dtype=object))
    return merged[codes], tidy.tolist()


def _label(cell: object) -> str:
    if isinstance(cell, pd.Period) and cell.freqstr[0] not in "YAQM":
        cell = cell.end_time.date()
    return tidy_name(cell)


def categories_of(column: Column) -> list[str] | None:
    """Return a Categorical's labels in its own order, or None for any other column."""
    if isinstance(column, pd.Series) and isinstance(column.dtype, pd.CategoricalDtype):
        return list(dict.fromkeys(map(_label, column.cat.categories.tolist())))
    return None


def declared_order(column: Column) -> list[str] | None:
    """Return an ordered Categorical's labels in their order, or None for any other column."""
    labels = categories_of(column)
    return labels if labels is not None and column.cat.ordered else None


def compact(codes: Array, labels: list[str]) -> Coded:
    """Return the codes and labels without the labels that no row uses."""
    used = np.bincount(codes, minlength=len(labels)) > 0
    kept = [label for label, u in zip(labels, used.tolist(), strict=True) if u]
    return (codes if used[: len(kept)].all() else (used.cumsum() - 1)[codes]), kept


def rows_with(coded: Coded, markers: Sequence[str] = ("",)) -> Array:
    """Return a mask of the rows whose label is one of `markers`, in any letter case.

    By default it finds the blank rows.
    """
    codes, labels = coded
    return np.array([label.lower() in markers for label in labels], dtype=bool)[codes]


def combine(parts: Sequence[Coded]) -> tuple[Array, Array]:
    """Return a code for each row's combination of labels, and the first row of each code."""
    codes = np.zeros(len(parts[0][0]), dtype=np.int64)
    for more, labels in parts:
        codes = pd.factorize(codes * len(labels) + more)[0]
    return codes, first_rows(codes, int(codes.max(initial=-1)) + 1)


def first_rows(codes: Array, count: int) -> Array:
    """Return the position of the first row that has each of the `count` codes."""
    first = np.zeros(count, dtype=int)
    first[codes[::-1]] = np.arange(len(codes))[::-1]
    return first


def take(columns: Sequence[Column], rows: Array) -> list[Column]:
    """Return the columns with only the rows at these positions."""
    if len(rows) and (np.diff(rows) == 1).all():
        run = slice(int(rows[0]), int(rows[-1]) + 1)
        return [c.iloc[run] if isinstance(c, pd.Series) else c[run] for c in columns]
    positions = pa.array(rows, pa.int64())
    return [c.iloc[rows] if isinstance(c, pd.Series) else c.take(positions) for c in columns]


def cell_at(column: Column, row: int) -> Any:
    """Return one cell of a column as a Python object."""
    return column.iat[row] if isinstance(column, pd.Series) else column[row].as_py()


def stack(columns: Sequence[Column]) -> Column:
    """Concatenate the columns into one long column."""
    if all(isinstance(column, pa.ChunkedArray) for column in columns):
        chunks = [chunk for column in columns for chunk in column.chunks]
        return pa.chunked_array([pa.concat_arrays(chunks)] if chunks else [], pa.string())
    series = [c if isinstance(c, pd.Series) else c.to_pandas() for c in columns]
    if len({column.dtype for column in series}) > 1:
        series = [column.astype(object) for column in series]
    return pd.concat(series, ignore_index=True)


def are_blank(columns: Sequence[Column], markers: Sequence[str] = ("",)) -> Array:
    """Return a (column, row) mask of the cells that equal a marker, by default the empty ones."""
    return rows_with(encode(stack(columns)), markers).reshape(len(columns), len(columns[0]))
