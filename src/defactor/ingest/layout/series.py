"""Parses a table's numeric series and text columns, and adds them to the source's `Cells`."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from defactor.errors import listing
from defactor.ingest.cells import Batch, Cells, TextColumn
from defactor.ingest.columns import Coded, Column, categories_of, declared_order, encode
from defactor.ingest.table import Table
from defactor.ingest.values.numbers import Numbers, to_numbers
from defactor.ingest.values.text import any_text, may_be_codes, spelling_of
from defactor.typedefs import Array

_CODE_AS_TEXT = re.compile(r"0\d+|\d+-\d+")


def add_columns(cells: Cells, table: Table, unit: Array, time: Array, others: list[int]) -> None:
    """Add the series of a table that has one in each of the columns `others`."""
    batch, spelt = Batch(unit, time, table.rows, {}), {}
    parsed = to_numbers([table.columns[j] for j in others], table, cells.settings, cells.log)
    for j, numbers in zip(others, parsed, strict=True):
        name, column = table.names[j], table.columns[j]
        earlier = batch.values.get(name)
        if problem := numbers.problem(name, slice(None), table.rows):
            cells.unusable[name] = f"{cells.log.name}: the column {problem}"
            if table.names.count(name) == 1 and (text := _text_of(column, numbers, cells)):
                batch.texts[name] = text
        elif earlier is not None and not np.array_equal(earlier, numbers.values, equal_nan=True):
            cells.unusable[name] = f"{cells.log.name}: two columns are called '{name}'. Rename one."
        else:
            batch.values[name], spelt[name] = numbers.values, (numbers, slice(None))
            if pairs := labelled_numbers(table, j, numbers.values):
                cells.attrs[name] = {"categories": json.dumps(pairs, ensure_ascii=False)}
                cells.attrs[name] |= {"ordered": "true"} if declared_order(column) else {}
            if spelling := spelling_of(column, numbers, table.typed_by_hand):
                batch.texts[name] = spelling
    for name, label in table.labels.items():
        cells.attrs.setdefault(name, {})["label"] = label
    _note_spellings(cells, spelt)
    cells.batches.append(batch)


def _text_of(column: Column, numbers: Numbers, cells: Cells) -> TextColumn | None:
    """Return a column that is not all numbers as text, unless it is a measurement with errors."""
    if numbers.stray is None or not numbers.stray.any():
        return None
    mostly_text = numbers.stray.sum() > (~np.isnan(numbers.values)).sum()
    if not (mostly_text or may_be_codes(numbers.values)):
        return None
    text = any_text(column, cells.settings.missing)
    if not mostly_text:
        text = replace(text, role="codes")
    return text if text.levels else None


def labelled_numbers(table: Table, position: int, values: Array) -> list[tuple[float, str]]:
    """Return a numeric column's (value, label) pairs, from its categories or value labels."""
    column = table.columns[position]
    if order := categories_of(column):
        codes, labels = encode(column)
        number = np.full(len(labels), np.nan)
        number[codes] = values
        known = dict(zip(labels, number.tolist(), strict=True))
        pairs = [(known.get(label, np.nan), label) for label in order]
    else:
        labelled = table.value_labels.get(table.names[position], {}).items()
        pairs = sorted((float(n), str(label)) for n, label in labelled if not isinstance(n, str))
    return [(int(n) if n.is_integer() else n, label) for n, label in pairs if np.isfinite(n)]


def add_stacked(
    cells: Cells, table: Table, column: Column, at: tuple[Array, Array, Array], series: Coded
) -> None:
    """Add series that are stacked in one column.

    `at` has each value's unit, period and row, and `series` says to which series it belongs.
    """
    (numbers,) = to_numbers([column], table, cells.settings, cells.log)
    (unit, time, rows), (codes, names), spelt = at, series, {}
    groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    for name, own in zip(names, groups, strict=True):
        if problem := numbers.problem(name, own, rows):
            cells.unusable[name] = f"{cells.log.name}: the series {problem}"
        else:
            spelt[name] = (numbers, own)
        cells.batches.append(Batch(unit[own], time[own], rows[own], {name: numbers.values[own]}))
    _note_spellings(cells, spelt)


def _note_spellings(cells: Cells, spelt: Mapping[str, tuple[Numbers, Array | slice]]) -> None:
    """Note how percentages and numbers in brackets were read."""
    for kind, template in (
        ("percent", "percentages in {} are read as written: 5% is 5."),
        ("bracketed", "numbers in brackets in {} are negative: (0.3) is -0.3."),
    ):
        marks = ((name, getattr(numbers, kind), own) for name, (numbers, own) in spelt.items())
        if names := [
            f"'{name}'" for name, mark, own in marks if mark is not None and mark[own].any()
        ]:
            cells.log.note(template.format(listing(names)))


def add_descriptors(cells: Cells, table: Table, unit: Array, spare: list[int]) -> None:
    """Add the other text columns that are constant within each unit, such as a region."""
    for j in spare:
        column, name = table.columns[j], table.names[j]
        if isinstance(column, pd.Series) and column.dtype.kind in "biuf":
            continue
        text = any_text(column, cells.settings.missing)
        # Codes such as 011 and 31-33 are text, though they look like numbers.
        is_text = text.role == "text" or any(map(_CODE_AS_TEXT.fullmatch, text.levels))
        if table.names.count(name) == 1 and text.levels and is_text:
            given = text.codes >= 0
            of_unit = np.full(len(cells.units), -1, dtype=np.int32)
            of_unit[unit[given]] = text.codes[given]
            if (of_unit[unit] == text.codes)[given].all():
                cells.by_unit[name] = replace(text, codes=of_unit)
