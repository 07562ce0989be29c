"""The overview of all models in `table.tex` and in `compare` without options.

Its layout is that of the first release. Its rows and numbers come from `columns`, as do those of
every other table.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np
import pandas as pd

from defactor.errors import listing
from defactor.formatting import figure, percent, probability, stars_of
from defactor.report.fitted import Fitted, records_of
from defactor.report.spellings import Spellings
from defactor.report.tables.columns import (
    CONSTANT,
    MINOR_HEADINGS,
    Column,
    Entry,
    Key,
    Record,
    columns_of,
    rows_of,
)
from defactor.report.tables.footnote import POOLED, differing_definitions
from defactor.report.text.details import allowance_notes, interval_of, quantile_label

LEGEND = (
    "Standard errors in parentheses; p-values, where valid, in brackets. "
    "* p < 0.1, ** p < 0.05, *** p < 0.01. "
    "IV counts factors in the error (u) and in the instruments (x). "
    "In a mean group, p marks a pooled row."
)
FACTS: dict[str, Callable[[Fitted], str]] = {
    "Estimator": lambda model: model.estimator,
    "Units (N)": lambda model: f"{model.number('n_units'):,}",
    "Periods (T)": lambda model: f"{model.number('n_periods'):,}",
    "Observations": lambda model: f"{model.number('n_obs'):,}",
    "Factors": lambda model: model.factors,
}
BLANK = ("", "")

# A row's label, and each column's text and stars.
Line = tuple[str, list[tuple[str, str]]]


@dataclass
class Block:
    """Columns that are printed together as one table."""

    columns: list[Column]
    spellings: Spellings

    @classmethod
    def of(cls, models: Mapping[str, Fitted]) -> "Block":
        """Return one block with a column for each model and quantile."""
        entries = [Entry(name, name, model, model.glance) for name, model in models.items()]
        return cls(columns_of(entries), Spellings(models.values()))

    @cached_property
    def sections(self) -> list[list[Line]]:
        """The lines of the estimates, of the facts about each fit, and of the tests."""
        facts = [
            (label, [(fact(column.model), "") for column in self.columns])
            for label, fact in FACTS.items()
        ]
        return [lines for lines in (self._estimate_lines(), facts, self._test_lines()) if lines]

    @property
    def outcome(self) -> str:
        """The columns' outcomes, separated by commas."""
        return ", ".join(dict.fromkeys(column.model.outcome for column in self.columns))

    @property
    def quantiles(self) -> list[str]:
        """Each column's quantile as text, which is empty for a model of the mean."""
        return [quantile_label(column.quantile) for column in self.columns]

    @property
    def spans(self) -> list[tuple[str, int]]:
        """Each model's name and its number of columns."""
        return list(Counter(column.entry.name for column in self.columns).items())

    @property
    def width(self) -> int:
        """The approximate printed width, in characters."""
        labels = max(len(label) for section in self.sections for label, _ in section)
        each = {c.entry.name: 18 if c.model.allowance else 11 for c in self.columns}
        return labels + sum(max(len(name) + 3, each[name] * count) for name, count in self.spans)

    def to_frame(self) -> pd.DataFrame:
        """Return the table as a data frame of text."""
        lines = [line for section in self.sections for line in section]
        return pd.DataFrame(
            [["".join(cell) for cell in cells] for _, cells in lines],
            index=[label for label, _ in lines],
            columns=[
                f"{column.entry.name} (q = {quantile})" if quantile else column.entry.name
                for column, quantile in zip(self.columns, self.quantiles, strict=True)
            ],
        )

    def _estimate_lines(self) -> list[Line]:
        rows = list(rows_of(self.columns, self.spellings).items())
        has_headings = any(heading not in MINOR_HEADINGS for (heading, _), _ in rows)
        if not has_headings:
            # A derived row then follows the slopes of the first model that has it.
            rows.sort(key=lambda row: (row[0][0] == CONSTANT, min(row[1])))

        def heading_of(row: tuple[Key, dict[int, Record]]) -> str:
            return row[0][0] if has_headings else ""

        lines: list[Line] = []
        for heading, group in groupby(rows, heading_of):
            if heading:
                lines.append((f"{heading}:", [BLANK] * len(self.columns)))
            for (_, term), records in group:
                pairs = [_estimate_cells(c, records.get(c.number)) for c in self.columns]
                lines += [(term, [pair[0] for pair in pairs]), ("", [pair[1] for pair in pairs])]
        return lines

    def _test_lines(self) -> list[Line]:
        """Return a row for each test and lag order. All nulls of the Wald test share one row."""
        found: dict[str, dict[int, Record]] = {}
        for column in self.columns:
            for key, record in column.tests.items():
                if not np.isnan(record["statistic"]):
                    found.setdefault(key.test + key.lag_suffix, {})[column.number] = record
        lines: list[Line] = []
        for label, records in found.items():
            pairs = [_test_cells(records.get(column.number)) for column in self.columns]
            lines.append((label, [(statistic, "") for statistic, _ in pairs]))
            if any(p_value for _, p_value in pairs):
                lines.append(("", [(p_value, "") for _, p_value in pairs]))
        return lines


def legend_of(models: Mapping[str, Fitted]) -> str:
    """Return the overview's footnote, which lists the Wald test's nulls if they differ."""
    nulls: dict[str, dict[str, None]] = {}
    for name, model in models.items():
        for row in records_of(model.all_tests()):
            if row["test"] == "wald" and not np.isnan(row["statistic"]):
                nulls.setdefault(row["null"], {})[name] = None
    sentences = " ".join(f"In {listing(names, 20)}: {null}." for null, names in nulls.items())
    legend = LEGEND + (f" The nulls of wald differ. {sentences}" if len(nulls) > 1 else "")
    if widened := {name: model for name, model in models.items() if model.allowance}:
        levels = " or ".join(map(percent, sorted({m.number("level") for m in widened.values()})))
        legend += f" In brackets below an estimate, its {levels} confidence interval."
    return " ".join([legend, *allowance_notes(models), *differing_definitions(models)])


def blocks_of(models: Mapping[str, Fitted], width: int) -> list[Block]:
    """Return a table for each outcome and each model with several quantiles, cut to `width`."""
    whole = Block.of(models)
    groups: dict[tuple[str, str], list[list[Column]]] = {}
    for column in whole.columns:
        owner = column.entry.name if len(column.model.quantiles) > 1 else ""
        tables = groups.setdefault((column.model.outcome, owner), [[]])
        if len(tables[-1]) > 1 and Block([*tables[-1], column], whole.spellings).width > width:
            tables.append([])
        tables[-1].append(column)
    return [Block(table, whole.spellings) for tables in groups.values() for table in tables]


def _estimate_cells(column: Column, record: Record | None) -> list[tuple[str, str]]:
    """Return the cell of an estimate and that of its standard error, or its widened interval."""
    if record is None:
        return [BLANK, BLANK]
    if math.isnan(record["std_error"]):  # as an intercept's may be
        return [(figure(record["estimate"], 3), ""), BLANK]
    pooled = POOLED if record["term"] in column.model.pooled else ""
    error = f"({figure(record['std_error'], 3)})"
    below = interval_of(record, 3) if column.model.allowance else error
    return [(figure(record["estimate"], 3), stars_of(record["p_value"])), (below + pooled, "")]


def _test_cells(record: Record | None) -> tuple[str, str]:
    """Return the text of a test's statistic and that of its p-value."""
    if record is None:
        return BLANK
    p_value = probability(record["p_value"])
    return f"{record['statistic']:.2f}", f"[{p_value}]" if p_value else ""
