"""A table's columns: one for each model and quantile, with its numbers by row."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from defactor.model.terms import PARTS
from defactor.report.fitted import Fitted, records_of
from defactor.report.spellings import Spellings
from defactor.report.tables.overview import DERIVED, estimates_of, headings_of
from defactor.report.text.details import quantile_label

Record = dict[str, Any]
Key = tuple[str, str]  # a row's heading and its term


@dataclass(frozen=True)
class Entry:
    """A model as it is to be shown."""

    name: str  # of the model, or of its grid
    heading: str
    model: Fitted
    glance: Callable[[], pd.DataFrame]
    choices: Mapping[str, str] = field(default_factory=dict)  # of a grid's member


@dataclass
class Column:
    entry: Entry
    quantile: float
    number: int

    @property
    def model(self) -> Fitted:
        return self.entry.model

    @property
    def subheading(self) -> str:
        words = [f"{option}={value}" for option, value in self.entry.choices.items()]
        tau = quantile_label(self.quantile)
        return ", ".join([*words, *[f"q = {tau}"] * bool(tau)])

    @cached_property
    def estimates(self) -> dict[str, Record]:
        return {row["term"]: row for row in self._here(estimates_of(self.model))}

    @cached_property
    def tests(self) -> list[Record]:
        return [row for row in self._here(self.model.all_tests()) if not row["variant"]]

    def _here(self, table: pd.DataFrame) -> list[Record]:
        rows = records_of(table)
        return [
            row for row in rows if np.isnan(row["quantile"]) or row["quantile"] == self.quantile
        ]


def columns_of(entries: Sequence[Entry]) -> list[Column]:
    pairs = [(entry, tau) for entry in entries for tau in entry.model.quantiles]
    return [Column(entry, tau, number) for number, (entry, tau) in enumerate(pairs, start=1)]


def rows_of(columns: Sequence[Column], spellings: Spellings) -> dict[Key, dict[int, Record]]:
    """Each row's estimates by column number: the terms, and then the derived rows.

    Beside a long-run model there are headings, since a dynamic model's slope of x is no long-run
    effect. A static model's slopes are, unless a long-run model has them elsewhere.
    """
    first = spellings.first
    parts = {first(term): part for column in columns for term, part in column.model.parts.items()}
    rows: dict[Key, dict[int, Record]] = {}
    written: dict[str, str] = {}  # as the first of these columns has it
    for column in columns:
        own = headings_of(column.model, column.estimates)
        for term, record in column.estimates.items():
            heading = own.get(term) or parts.get(first(term), PARTS["long_run"])
            if heading == DERIVED:
                key = (heading, term)
            else:
                key = (heading if parts else "", written.setdefault(first(term), term))
            rows.setdefault(key, {})[column.number] = record
    order = ["", *PARTS.values(), DERIVED]
    return dict(sorted(rows.items(), key=lambda item: order.index(item[0][0])))
