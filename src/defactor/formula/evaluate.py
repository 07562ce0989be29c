"""Evaluates terms on a panel, whose time axis is a regular calendar."""

import json
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from defactor.artifact import Artifact, values_of
from defactor.errors import DefactorError, suggestion
from defactor.formula.compute import compute, shown
from defactor.formula.definitions import Definitions
from defactor.formula.expression import (
    Column,
    Expression,
    Operation,
    Text,
    as_numbers,
    columns,
    compared_columns,
    compared_texts,
    map_columns,
    parse_expression,
    quoted,
)
from defactor.formula.labels import Labels, Order
from defactor.formula.periods import AS_WRITTEN, CalendarColumn, Periods
from defactor.formula.terms import Term
from defactor.messages import Rank, WarningMessage
from defactor.suggestions import from_stata
from defactor.typedefs import Array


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

    def __init__(self, panel: Artifact, define: Mapping[str, str] | None = None) -> None:
        self.shape = (panel.sizes["unit"], panel.sizes["time"])
        self.columns: dict[str, Array] = {}
        self.texts: dict[str, Labels] = {}
        self.categories: dict[str, dict[float, str]] = {}  # the labels of numbers that have them
        self._orders: dict[str, Order] = {}  # of those numbers
        self._spellings: dict[str, Labels] = {}  # numeric columns as the data wrote them
        self._mostly_numbers: set[str] = set()  # text columns that are categories only if asked
        for variable in panel.variables.values():
            self._add(variable.values, variable.attrs)
        self.unit_columns: list[str] = json.loads(panel.attrs["unit_columns"])
        self.time_column: str = panel.attrs["time_column"]
        self.time_parts: list[str] = json.loads(panel.attrs.get("time_parts", "[]"))
        self._add_keys(panel)
        self._trimmed: list[str] = json.loads(panel.attrs.get("trimmed_ids", "[]"))
        self.unusable: dict[str, str] = json.loads(panel.attrs["unusable"])
        self.renamed: dict[str, str] = {}
        self.read_columns: dict[str, None] = {}  # every column that has been asked for, in order
        self._missing: dict[str, Array] = {}  # by column, which many lags may share
        self.definitions = Definitions(define)
        for name in self.definitions.expressions:
            if name in (*self.columns, *self.texts, *self.unusable):
                raise DefactorError(
                    f"`define` has the name '{name}', which is a column of the data. Choose "
                    "another name."
                )

    def _add(self, values: Array, attrs: Mapping[str, Any]) -> None:
        """Record one variable of the panel, by what its attributes say that it is."""
        if "column" in attrs:
            self.columns[attrs["column"]] = values
        if "categories" in attrs:
            pairs = [(number, label) for number, label in json.loads(attrs["categories"])]
            self.categories[attrs["column"]] = dict(pairs)
            self._orders[attrs["column"]] = Order.of_numbers(pairs, ordered="ordered" in attrs)
        if "levels" not in attrs:
            return
        levels = json.loads(attrs["levels"])
        order = Order.of_levels(
            json.loads(attrs.get("order", "0")) or levels, declared="order" in attrs
        )
        if "spelling_of" in attrs:
            self._spellings[attrs["spelling_of"]] = Labels(values, levels, order=order)
            return
        self.texts[attrs["text_column"]] = Labels(values, levels, order=order)
        if "mostly_numbers" in attrs:
            self._mostly_numbers.add(attrs["text_column"])

    def _add_keys(self, panel: Artifact) -> None:
        """Make the unit and the time available as columns, and tie spellings to their numbers."""
        times, units = (
            list(map(str, values_of(panel, axis).tolist())) for axis in ("time", "unit")
        )
        self.periods: dict[float, str] = {}  # what the time column's numbers stand for
        if (numbers := self.columns.get(self.time_column)) is None:
            self.texts[self.time_column] = Labels(np.arange(len(times)), times)
        elif numbers.ndim == 1:
            self.periods = dict(zip(numbers.tolist(), times, strict=True))
        calendar = {}
        for name in (name for name, values in self.columns.items() if values.ndim == 1):
            written = self._spellings.pop(name, None)
            labels = self.periods if name == self.time_column else {}
            calendar[name] = CalendarColumn(
                self.columns[name], labels, written and _with_numbers(written)
            )
        self.calendar = Periods(calendar, self.columns.get)
        for name, spelling in self._spellings.items():
            self._spellings[name] = replace(spelling, numbers=self.columns[name])
        if len(self.unit_columns) == 1 and (name := self.unit_columns[0]) not in self.columns:
            order = self.texts[name].order if name in self.texts else None
            # Ids can be compared as numbers, though never computed with.
            ids = Labels(np.arange(len(units))[:, None], units, order=order)
            self.texts[name] = _with_numbers(ids)

    def resolve(self, term: Term) -> Term:
        """Return the term with its columns spelt as in the panel, and its text made categorical."""
        factors = []
        for factor in term.factors:
            expression = self._in_columns(factor.expression)
            is_text = self.is_text(expression)
            if (
                is_text
                and not factor.categorical
                and columns(expression)[0].name in self._mostly_numbers
            ):
                raise DefactorError(self._not_a_number(columns(expression)[0].name))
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
        return self._in_columns(Column(source) if named else parse_expression(source))

    def is_key(self, expression: Expression) -> bool:
        """Return whether the expression is the unit column or the time column."""
        keys = [self.time_column, *(self.unit_columns if len(self.unit_columns) == 1 else [])]
        return expression in [Column(key) for key in keys]

    def evaluate(self, expression: Expression) -> Array:
        """Return the (unit, time) values, with NaN where they are missing or undefined."""
        expression = self.calendar.rewritten(self._with_trimmed_ids(expression))
        in_comparison = set(compared_columns(expression))
        values = compute(expression, lambda leaf: self._values(leaf, leaf in in_comparison))
        return np.broadcast_to(values, self.shape)

    def codes(self, expression: Expression) -> Array:
        """Return what `evaluate` does, or each value's position among any `named_levels`."""
        if not isinstance(expression, Column) or (text := self.named_levels(expression)) is None:
            return self.evaluate(expression)
        codes = shift(np.broadcast_to(text.codes, self.shape), expression.lag, -1)
        return np.where(codes < 0, np.nan, codes)

    def is_text(self, expression: Expression) -> bool:
        """Return whether the expression is just a text column."""
        return isinstance(expression, Column) and expression.name in self.texts

    def named_levels(self, expression: Expression) -> Labels | None:
        """Return the text that tells the expression's categories apart, or None if numbers do.

        Numbers do not in a column that has both 11 and 011.
        """
        name = expression.name if isinstance(expression, Column) else ""
        spelling = self._spellings.get(name)
        return self.texts.get(name) or (spelling if spelling and spelling.homonyms else None)

    def label(self, expression: Expression, code: float) -> str:
        """Return the name of one value of `codes`: its text, its value label, or the number."""
        if text := self.named_levels(expression):
            return text.levels[int(code)]
        column = expression.name if isinstance(expression, Column) else ""
        labels = self.periods if column == self.time_column else self.categories.get(column, {})
        number = f"{shown(code + 0.0):.15g}"
        return labels.get(code, number) if len(set(labels.values())) == len(labels) else number

    def unit_name(self, written: str) -> str:
        """Return the panel's name for a unit whose id may be spelt with ".0", as in the data."""
        parts = written.split(" / ", len(self.unit_columns) - 1)
        pairs = zip(self.unit_columns, parts, strict=False)
        return " / ".join(x.removesuffix(".0") if name in self._trimmed else x for name, x in pairs)

    def standard_name(self, column: str, written: str) -> str:
        """Return the panel's name for a value of a key column that is spelt as in the data."""
        if column in self._trimmed:
            return written.removesuffix(".0")
        dated = self.calendar.columns.get(column)
        if dated is None or dated.written is None or written not in dated.written.levels:
            return written
        has_it = np.atleast_2d(dated.written.codes == dated.written.levels.index(written))
        if not has_it.any() or written in dated.labels.values():
            return written
        number = float(dated.numbers[has_it.any(axis=0).argmax()])
        return dated.labels.get(number, f"{number:g}")

    def unknown_texts(self, expression: Expression) -> list[WarningMessage]:
        """Return a warning for each text that is compared with a column which never holds it."""
        warnings = []
        for leaf, text in dict.fromkeys(compared_texts(self._with_trimmed_ids(expression))):
            column = self._values(Column(leaf.name), compared=True)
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

    def _with_trimmed_ids(self, expression: Expression) -> Expression:
        """Respell an id such as "1.0" that is compared with a column whose ids lost their ".0"."""
        if not (self._trimmed and isinstance(expression, Operation)):
            return expression
        operands = expression.operands
        if any(isinstance(each, Column) and each.name in self._trimmed for each in operands):
            operands = tuple(
                Text(each.value.removesuffix(".0")) if isinstance(each, Text) else each
                for each in operands
            )
        return Operation(expression.name, tuple(map(self._with_trimmed_ids, operands)))

    def _in_columns(self, expression: Expression) -> Expression:
        """Return the expression in the panel's own columns, with defined names written out."""
        return map_columns(self.definitions.expand(expression), self._resolve)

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
        self.read_columns[name] = None
        return Column(name, leaf.lag)

    def _hint(self, name: str, known: list[str]) -> str:
        if ours := from_stata(name):
            return f"For Stata's {name} write {ours}."
        if name.casefold() in ("true", "false"):
            return "For true and false write 1 and 0."
        for column, text in self.texts.items():
            if name in text.levels:
                return f"""It is a value of '{column}'; write text in quotes: "{name}"."""
        return suggestion(name, [*known, *self.definitions.expressions])

    def require_numbers(self, expression: Expression) -> None:
        """Raise an error if the expression does arithmetic on a column that is not numeric."""
        for leaf in as_numbers(expression):
            if leaf.name not in self.columns:
                raise DefactorError(self._not_a_number(leaf.name))

    def _not_a_number(self, name: str) -> str:
        category = f"C({quoted(name)})"
        if name in self._mostly_numbers:
            return f"{self.unusable[name]} If its values are codes of categories, write {category}."
        return self.unusable.get(name, f"'{name}' is text. Compare it, or write {category}.")

    def _values(self, leaf: Column, compared: bool) -> Array | Labels:
        """Return a column with its lag applied. If it is `compared`, it keeps any text it has."""
        name = leaf.name
        if name.startswith(AS_WRITTEN):
            text = self.calendar.columns[name.removeprefix(AS_WRITTEN)].as_written()
        elif name not in self.columns:
            text = self.texts[name]
        elif compared and name in self.categories:
            text = self._labelled(name)
        elif compared and name in self._spellings:
            text = self._spellings[name]
        else:
            return shift(self.columns[name], leaf.lag)
        if not leaf.lag:
            return text
        codes = shift(np.broadcast_to(text.codes, self.shape), leaf.lag, -1)
        if text.numbers is None:
            return replace(text, codes=codes)
        numbers = shift(np.broadcast_to(text.numbers, self.shape), leaf.lag)
        return replace(text, codes=codes, numbers=numbers)

    def _labelled(self, name: str) -> Labels:
        """Return a numeric column with its value labels or its categories as its text."""
        numbers, named = self.columns[name], self.categories[name]
        if (spelling := self._spellings.get(name)) and spelling.homonyms:
            return spelling
        # A number without a label is a level too, which equals no text.
        codes = np.where(np.isnan(numbers), -1, len(named))
        for position, number in enumerate(named):
            codes[numbers == number] = position
        return Labels(codes, [*named.values(), "\0"], numbers, self._orders[name])


def _with_numbers(text: Labels) -> Labels:
    """Give a text column numbers too, if every level is one."""
    numbers = pd.to_numeric(list(text.levels), errors="coerce").astype(float)
    return text if np.isnan(numbers).any() else replace(text, numbers=text.by_level(numbers))
