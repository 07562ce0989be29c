"""Gather the numbers of any comparison table, in a column for each model and quantile."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from defactor.artifact import values_of
from defactor.inference.intercept import INTERCEPT, has_intercept
from defactor.model.row_keys import RowKey
from defactor.model.terms import PARTS
from defactor.report.fitted import Fitted, records_of
from defactor.report.spellings import Spellings
from defactor.report.text.details import quantile_label

DERIVED = "Derived"
CONSTANT = "Constant"  # the heading of the intercept's row
# These headings are shown only in a table that has others.
MINOR_HEADINGS = ("", CONSTANT, DERIVED)

Record = dict[str, Any]
Key = tuple[str, str]  # a row's heading and its term


@dataclass(frozen=True)
class Entry:
    """A fitted model with the name and heading under which a table shows it."""

    name: str  # of the model, or of its grid
    heading: str
    model: Fitted
    glance: Callable[[], pd.DataFrame]
    choices: Mapping[str, str] = field(default_factory=dict)  # of a grid's member


@dataclass
class Column:
    """One model at one quantile. Columns are numbered from 1."""

    entry: Entry
    quantile: float
    number: int

    @property
    def model(self) -> Fitted:
        """The fitted model."""
        return self.entry.model

    @property
    def subheading(self) -> str:
        """What tells this column from others of its grid or model: its choices and quantile."""
        words = [f"{option}={value}" for option, value in self.entry.choices.items()]
        tau = quantile_label(self.quantile)
        return ", ".join([*words, f"q = {tau}"] if tau else words)

    @cached_property
    def estimates(self) -> dict[str, Record]:
        """The column's estimates and derived quantities, by term."""
        rows = records_of(estimates_of(self.model))
        return {row["term"]: row for row in rows if self._shows(row)}

    @cached_property
    def tests(self) -> dict[RowKey, Record]:
        """The column's tests, by a key that includes the lag order."""
        return {key: row for key, row in self.model.main_tests.items() if self._shows(row)}

    def _shows(self, row: Record) -> bool:
        return bool(np.isnan(row["quantile"]) or row["quantile"] == self.quantile)


def columns_of(entries: Sequence[Entry]) -> list[Column]:
    """Return a column for each entry and each of its quantiles."""
    pairs = [(entry, tau) for entry in entries for tau in entry.model.quantiles]
    return [Column(entry, tau, number) for number, (entry, tau) in enumerate(pairs, start=1)]


def rows_of(columns: Sequence[Column], spellings: Spellings) -> dict[Key, dict[int, Record]]:
    """Return each row's estimates by column number, the terms first and the derived rows last.

    If there is a long-run model, the rows have headings, since a dynamic model's slope of x is not
    a long-run effect. A static model's slopes count as long-run effects, unless a long-run model
    has them under another heading. A row that is not a slope has no heading.
    """
    first = spellings.first
    parts = {first(term): part for column in columns for term, part in column.model.parts.items()}
    rows: dict[Key, dict[int, Record]] = {}
    written: dict[str, str] = {}  # as the first of these columns has it
    for column in columns:
        own = headings_of(column.model, column.estimates)
        for term, record in column.estimates.items():
            heading = own.get(term) or parts.get(first(term), PARTS["long_run"])
            if heading in (CONSTANT, DERIVED):
                key = (heading, term)
            else:
                heading = heading if parts and column.model.is_slope(term) else ""
                key = (heading, written.setdefault(first(term), term))
            rows.setdefault(key, {})[column.number] = record
    order = ["", *PARTS.values(), CONSTANT, DERIVED]
    return dict(sorted(rows.items(), key=lambda item: order.index(item[0][0])))


def estimates_of(model: Fitted) -> pd.DataFrame:
    """Return the reported rows and then the derived ones, renamed if a term has the same name."""
    tidy, derived = (
        model.tidy().dropna(subset="estimate"),
        model.derived().dropna(subset="std_error"),
    )
    if derived.empty:
        return tidy
    names = [f"{name} (derived)" if name in set(tidy["term"]) else name for name in derived["term"]]
    return pd.concat([tidy, derived.assign(term=names)])


def headings_of(model: Fitted, rows: Iterable[str]) -> dict[str, str]:
    """Return the heading of each row for which the model itself settles one."""
    terms = values_of(model.artifacts["corrected"], "term").tolist()
    own = model.parts or dict.fromkeys(terms if model.short_run else [], PARTS["short_run"])
    constant = {INTERCEPT: CONSTANT} if has_intercept(model.artifacts["corrected"]) else {}
    return own | {row: DERIVED for row in rows if row not in terms} | constant
