"""Evaluates terms on a panel, whose time axis is a regular calendar."""

import json
import unicodedata
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from defactor.artifact import Artifact, values_of
from defactor.errors import DefactorError, suggestion
from defactor.formula.compute import Labels, compute, shown
from defactor.formula.expression import (
    COMPARISONS,
    Column,
    Expression,
    Operation,
    Text,
    as_numbers,
    columns,
    compared_texts,
    map_columns,
    parse_expression,
    quoted,
)
from defactor.formula.terms import Term
from defactor.messages import Rank, WarningMessage
from defactor.suggestions import from_stata
from defactor.typedefs import Array

YEARS = range(1500, 2200)


def shift(values: Array, periods: int, absent: Any = np.nan) -> Array:
    """Lag the values by `periods` along the last axis, or lead them if it is negative."""
    if periods == 0:
        return values
    moved = np.full(values.shape, absent)
    if periods > 0:
        moved[..., periods:] = values[..., :-periods]
    else:
        moved[..., :periods] = values[..., -periods:]
    return moved


class Evaluator:
    """Evaluates expressions on a panel, whose columns go by their names in the data file."""

    def __init__(self, panel: Artifact) -> None:
        self.shape = (panel.sizes["unit"], panel.sizes["time"])
        self.columns: dict[str, Array] = {}
        self.texts: dict[str, Labels] = {}
        self.categories: dict[str, dict[float, str]] = {}  # the labels of numbers that have them
        for variable in panel.variables.values():
            attrs = variable.attrs
            if "column" in attrs:
                self.columns[attrs["column"]] = variable.values
            if "categories" in attrs:
                self.categories[attrs["column"]] = dict(json.loads(attrs["categories"]))
            if "text_column" in attrs:
                self.texts[attrs["text_column"]] = Labels(
                    variable.values, json.loads(attrs["levels"])
                )
        self.unit_columns: list[str] = json.loads(panel.attrs["unit_columns"])
        self.time_column: str = panel.attrs["time_column"]
        times, units = (
            list(map(str, values_of(panel, axis).tolist())) for axis in ("time", "unit")
        )
        self.periods: dict[float, str] = {}  # what the time column's numbers stand for
        if (calendar := self.columns.get(self.time_column)) is None:
            self.texts[self.time_column] = Labels(np.arange(len(times)), times)
        elif calendar.ndim == 1:
            self.periods = dict(zip(calendar.tolist(), times, strict=True))
        if len(self.unit_columns) == 1 and self.unit_columns[0] not in self.columns:
            numbers = pd.to_numeric(units, errors="coerce").astype(float)[:, None]
            codes = np.arange(len(units))[:, None]
            # Ids can be compared as numbers, though never computed with.
            ids = Labels(codes, units, None if np.isnan(numbers).any() else numbers)
            self.texts[self.unit_columns[0]] = ids
        self.unusable: dict[str, str] = json.loads(panel.attrs["unusable"])
        self.renamed: dict[str, str] = {}
        self._missing: dict[str, Array] = {}  # by column, which many lags may share

    def resolve(self, term: Term) -> Term:
        """Return the term with its columns spelt as in the panel, and its text made categorical."""
        factors = []
        for factor in term.factors:
            expression = map_columns(factor.expression, self._resolve)
            is_text = self.is_text(expression)
            if not (is_text and (factor.categorical or not self.is_key(expression))):
                self.require_numbers(expression)
            factors.append(
                replace(factor, expression=expression, categorical=factor.categorical or is_text)
            )
        return replace(Term.of(factors), name=term.name, implied=term.implied)

    def read(self, source: str) -> Expression:
        """Parse an option's value as one expression, or as a column's name however odd it is."""
        source = unicodedata.normalize("NFC", source)
        named = source in (*self.columns, *self.texts, *self.unusable)
        return map_columns(Column(source) if named else parse_expression(source), self._resolve)

    def is_key(self, expression: Expression) -> bool:
        """Return whether the expression is the unit column or the time column."""
        keys = [self.time_column, *(self.unit_columns if len(self.unit_columns) == 1 else [])]
        return expression in [Column(key) for key in keys]

    def evaluate(self, expression: Expression) -> Array:
        """Return the (unit, time) values, with NaN where they are missing or undefined."""
        expression = self._dated(expression)
        compared = {leaf.name for leaf, _ in compared_texts(expression)}
        values = compute(expression, lambda leaf: self._values(leaf, leaf.name in compared))
        return np.broadcast_to(values, self.shape)

    def codes(self, expression: Expression) -> Array:
        """Return what `evaluate` does, or for a text column the positions of its levels."""
        if not (isinstance(expression, Column) and expression.name in self.texts):
            return self.evaluate(expression)
        codes = shift(
            np.broadcast_to(self.texts[expression.name].codes, self.shape), expression.lag, -1
        )
        return np.where(codes < 0, np.nan, codes)

    def is_text(self, expression: Expression) -> bool:
        """Return whether the expression is just a text column."""
        return isinstance(expression, Column) and expression.name in self.texts

    def label(self, expression: Expression, code: float) -> str:
        """Return the name of one value of `codes`: its text, its value label, or the number."""
        column = expression.name if isinstance(expression, Column) else ""
        if column in self.texts:
            return self.texts[column].levels[int(code)]
        labels = self.periods if column == self.time_column else self.categories.get(column, {})
        number = f"{shown(code + 0.0):.15g}"
        return labels.get(code, number) if len(set(labels.values())) == len(labels) else number

    def unknown_texts(self, expression: Expression) -> list[WarningMessage]:
        """Return a warning for each text that is compared with a column which never holds it."""
        warnings = []
        for leaf, text in dict.fromkeys(compared_texts(expression)):
            column = self._values(Column(leaf.name), labels=True)
            levels = column.levels if isinstance(column, Labels) else [text]
            if text not in levels and not text[:4].isdigit():  # a date may be a mere bound
                hint = suggestion(text, levels[:5000])
                message = f"No cell has \"{text}\" in '{leaf.name}'. {hint}"
                warnings.append(WarningMessage("unknown_text", Rank.OTHER, message))
        return warnings

    def lacking(self, expression: Expression, *, lags: bool) -> Array:
        """Return a mask of the observations for which an operand is missing.

        With `lags` only the lagged and led operands count, and without it only the current ones.
        """
        absent = np.zeros(self.shape, dtype=bool)
        for leaf in set(columns(expression)):
            if bool(leaf.lag) == lags:
                if leaf.name not in self._missing:
                    self._missing[leaf.name] = np.isnan(self.codes(Column(leaf.name)))
                absent |= shift(self._missing[leaf.name], leaf.lag, True)
        return absent

    def _dated(self, expression: Expression) -> Expression:
        """Replace each period label that is compared with the time column by its number."""
        if not (self.periods and isinstance(expression, Operation)):
            return expression
        operands = expression.operands
        on_time = expression.name in (*COMPARISONS, "in") and any(
            isinstance(each, Column) and each.name == self.time_column for each in operands
        )
        change = self._period if on_time else self._dated
        return Operation(expression.name, tuple(map(change, operands)))

    def _period(self, bound: Expression) -> Expression:
        """Return the time column's number for a period that the user wrote as a bound."""
        first, last = self.periods[min(self.periods)], self.periods[max(self.periods)]
        if isinstance(bound, Text):
            for number, label in self.periods.items():
                if label.casefold() == bound.value.strip().casefold():
                    return number
        # Quarters, months and days count from 1, so a year would be taken for such a count.
        elif not (isinstance(bound, float) and bound in YEARS) or first.lstrip("-").isdigit():
            return bound
        written = f'"{bound.value[:40]}"' if isinstance(bound, Text) else f"{bound:g}"
        raise DefactorError(
            f"'{self.time_column}' is compared with {written}, but its periods run from '{first}' "
            f"to '{last}'. Name one of them in that form, in quotes."
        )

    def _resolve(self, leaf: Column) -> Column:
        """Return the column under the panel's spelling, or raise an error if it cannot be used."""
        known = list(dict.fromkeys([*self.columns, *self.texts, *self.unusable]))
        name = leaf.name
        if name not in known:
            alike = [column for column in known if column.casefold() == name.strip().casefold()]
            if len(alike) != 1:
                raise DefactorError(f"The panel has no column '{name}'. {self._hint(name, known)}")
            name = self.renamed[leaf.name] = alike[0]
        if name not in self.columns and name not in self.texts:
            raise DefactorError(self.unusable[name])
        return Column(name, leaf.lag)

    def _hint(self, name: str, known: list[str]) -> str:
        if ours := from_stata(name):
            return f"For Stata's {name} write {ours}."
        if name.casefold() in ("true", "false"):
            return "For true and false write 1 and 0."
        for column, text in self.texts.items():
            if name in text.levels:
                return f"""It is a value of '{column}'; write text in quotes: "{name}"."""
        return suggestion(name, known)

    def require_numbers(self, expression: Expression) -> None:
        """Raise an error if the expression does arithmetic on a column that is not numeric."""
        for leaf in as_numbers(expression):
            if leaf.name not in self.columns:
                text = f"'{leaf.name}' is text. Compare it, or write C({quoted(leaf.name)})."
                raise DefactorError(self.unusable.get(leaf.name, text))

    def _values(self, leaf: Column, labels: bool) -> Array | Labels:
        if leaf.name not in self.columns:
            text = self.texts[leaf.name]
            if not leaf.lag:
                return text
            return Labels(shift(np.broadcast_to(text.codes, self.shape), leaf.lag, -1), text.levels)
        numbers = shift(self.columns[leaf.name], leaf.lag)
        if not (labels and leaf.name in self.categories):
            return numbers
        named = self.categories[leaf.name]
        # A number without a label is a level too, which equals no text.
        codes = np.where(np.isnan(numbers), -1, len(named))
        for position, number in enumerate(named):
            codes[numbers == number] = position
        return Labels(codes, [*named.values(), "\0"], numbers)
