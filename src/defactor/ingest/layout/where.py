"""Implements the option `where`, which selects rows of a table."""

import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from defactor.errors import DefactorError, counted, suggestion
from defactor.formula.compute import compute
from defactor.formula.expression import (
    Column,
    Expression,
    Operation,
    Text,
    columns,
    compared_texts,
    parse_expression,
)
from defactor.formula.labels import Labels, Order
from defactor.ingest.calendar.parts import in_order_of_time
from defactor.ingest.columns import Coded, categories_of, compact, declared_order, encode, tidy_name
from defactor.ingest.layout.series import labelled_numbers
from defactor.ingest.table import Log, Settings, Table, folded, locate
from defactor.ingest.values.numbers import LOGICAL, Numbers, to_numbers
from defactor.ingest.values.text import are_missing, spelling_of, text_column
from defactor.typedefs import Array


class RowFilter:
    """The option `where`, as a condition or as lists of values, bound to a table's columns."""

    def __init__(self, table: Table, settings: Settings, log: Log) -> None:
        self.table, self.settings, self.log = table, settings, log
        self.rule: Expression | Mapping[str, Sequence[str]]
        if isinstance(settings.where, str):
            try:
                self.rule = parse_expression(unicodedata.normalize("NFC", settings.where))
            except DefactorError as error:
                raise log.refusal(f"`where`: {error}") from None
            if any(leaf.lag for leaf in columns(self.rule)):
                raise log.refusal("`where` picks rows before there is a calendar. Remove its lags.")
            names = [leaf.name for leaf in columns(self.rule)]
        else:
            self.rule = dict(sorted((settings.where or {}).items()))
            names = list(self.rule)
        self.positions = {
            name: locate(table.aliases.get(folded(name), name), table.names, log, "where")
            for name in dict.fromkeys(names)
        }

    def wanted(self) -> Array:
        """Return a mask of the rows to keep, and note how many are dropped."""
        total = len(self.table.rows)
        if isinstance(self.rule, Mapping):
            keep = np.all([self.listed(*item) for item in self.rule.items()], axis=0)
        else:
            keep = self.holds(self.rule)
        if not keep.any():
            raise self.log.refusal(
                f"`where` keeps none of the {total:,} rows. Check its conditions on "
                f"{', '.join(self.positions) or 'the columns'}."
            )
        dropped = counted(total - keep.sum(), "row")
        self.log.note(f"`where` dropped {dropped} of {total:,}, and kept {keep.sum():,}.")
        return np.asarray(keep)

    def spellings(self, name: str) -> tuple[Coded, list[str]]:
        """Return a coded column, and each of its labels with any value label in its place."""
        position = self.positions[name]
        codes, labels = compact(*encode(self.table.columns[position]))
        known = self.table.value_labels.get(self.table.names[position], {})
        words = {tidy_name(code): tidy_name(label) for code, label in known.items()}
        return (codes, labels), [words.get(label, label) for label in labels]

    def listed(self, name: str, values: Sequence[str]) -> Array:
        """Return a mask of the rows in which this column has one of the values."""
        (codes, labels), words = self.spellings(name)
        chosen = np.zeros(len(labels), dtype=bool)
        for value in map(tidy_name, values):
            found = (np.array(labels) == value) | (np.array(words) == value)
            if not found.any():
                found = np.array([_alike(label, value) for label in labels])
            if not found.any():
                raise self.log.refusal(
                    f"`where` asks for '{value}' in '{name}', but no row has it. "
                    f"{suggestion(value, filter(None, words[:5000]))}"
                )
            chosen |= found
        return chosen[codes]

    def holds(self, rule: Expression) -> Array:
        """Return a mask of the rows in which the condition is true. An undecided row is dropped."""
        texts = compared_texts(rule)
        found = {
            name: self.column(name, [text for leaf, text in texts if leaf.name == name])
            for name in self.positions
        }
        try:
            truth = np.broadcast_to(
                compute(rule, lambda leaf: found[leaf.name]), len(self.table.rows)
            )
        except DefactorError as error:
            raise self.log.refusal(f"`where`: {error}") from None
        if (undecided := np.isnan(truth)).any():
            self.log.warn(
                "where_on_missing_value",
                f"`where` dropped {counted(undecided.sum(), 'row')} in which a value that it tests "
                f"is missing (first: row {self.table.rows[undecided.argmax()]}).",
            )
        return np.abs(truth) > 0

    def column(self, name: str, texts: list[str]) -> Array | Labels:
        """Return a column as an operand of the condition.

        That is its numbers or its text, or both if it has numbers and is compared with `texts`.
        """
        table, position, quiet = self.table, self.positions[name], Log(self.log.name)
        (numbers,) = to_numbers([table.columns[position]], table, self.settings, quiet)
        if numbers.ambiguous is not None and numbers.ambiguous.any():
            numbers = to_numbers(table.columns, table, self.settings, quiet)[position]
        problem = numbers.problem(name, slice(None), table.rows)
        source = table.columns[position]
        if not texts:
            if not problem:
                return self._numeric(name, numbers)
            if text_column(source, self.settings.missing) is None:
                raise self.log.refusal(f"`where`: the column {problem}")
        (codes, labels), words = self.spellings(name)
        # In ids NA is Namibia. Elsewhere a marker is missing, as in the panel, unless asked for.
        spared = {*texts, *(["NA"] if self._is_among(name, self.settings.keys) else [])}
        absent = are_missing(words, self.settings.missing) & ~np.isin(words, list(spared))
        is_text = problem or words != labels or any(label.lower() in LOGICAL for label in labels)
        for text in dict.fromkeys(texts):
            if text in words:
                continue
            if not is_text:
                raise self.log.refusal(
                    f"`where` compares the numbers in '{name}' with the text \"{text}\", which no "
                    "row has. Write a number without quotes."
                )
            # A date may be a bound that no row has.
            if not text[:4].isdigit() or _is_sought(text, self.rule):
                hint = suggestion(text, filter(None, words[:5000]))
                self.log.warn(
                    "where_unknown_text",
                    f"`where` names '{text}', which no row has in '{name}'. {hint}",
                )
        kept = [word for word, gone in zip(words, absent, strict=True) if not gone]
        recode = np.where(absent, -1, (~absent).cumsum() - 1)
        if problem:
            return Labels(recode[codes], kept, order=self._order_of_text(name, kept))
        return Labels(recode[codes], kept, numbers.values, self._order_of_numbers(name, numbers))

    def _numeric(self, name: str, numbers: Numbers) -> Array | Labels:
        """Return a numeric column, with its text if that bears on how its numbers compare."""
        table, position = self.table, self.positions[name]
        order = self._order_of_numbers(name, numbers)
        if order and not order.by_number:
            (codes, _), words = self.spellings(name)
            return Labels(
                np.where(np.isnan(numbers.values), -1, codes), words, numbers.values, order
            )
        if (
            self._is_among(name, self.settings.keys)
            and (shown := self._by_labels(name)) is not None
        ):
            return shown
        if spelling := spelling_of(table.columns[position], numbers, table.typed_by_hand):
            return Labels(spelling.codes, spelling.levels, numbers.values)
        return numbers.values

    def _by_labels(self, name: str) -> Array | None:
        """Return the numbers that a key's value labels spell, as after Stata's `encode` of years.

        The panel knows the key by those labels. Return None if they are no numbers, or if the
        condition names only numbers that are codes and no labels.
        """
        (codes, labels), words = self.spellings(name)
        shown, own = (
            pd.to_numeric(each, errors="coerce").astype(float) for each in (words, labels)
        )
        if words == labels or np.isnan(shown).any() or isinstance(self.rule, Mapping):
            return None
        bounds = _bounds_of(name, self.rule)
        means_codes = all(
            b <= own.max() + 1 and not shown.min() <= b <= shown.max() for b in bounds
        )
        return None if bounds and means_codes else shown[codes]

    def _order_of_numbers(self, name: str, numbers: Numbers) -> Order | None:
        position = self.positions[name]
        pairs = labelled_numbers(self.table, position, numbers.values)
        ordered = declared_order(self.table.columns[position]) is not None
        return Order.of_numbers(pairs, ordered=ordered) if pairs else None

    def _order_of_text(self, name: str, levels: list[str]) -> Order | None:
        """Return the order that the panel would give these levels, if not the alphabet's."""
        column = self.table.columns[self.positions[name]]
        if (declared := declared_order(column)) is not None:
            return Order.of_levels(declared, declared=True)
        listed = categories_of(column)
        if self._is_among(name, self.settings.time):
            listed = in_order_of_time(levels) or listed
        return None if listed is None else Order.of_levels(listed, declared=False)

    def _is_among(self, name: str, keys: Sequence[str]) -> bool:
        return folded(self.table.names[self.positions[name]]) in map(folded, keys)


def _bounds_of(name: str, rule: Expression) -> list[float]:
    """Return the numbers with which the rule compares this column itself."""
    if not isinstance(rule, Operation):
        return []
    here = [each for each in rule.operands if isinstance(each, float)]
    inner = [bound for operand in rule.operands for bound in _bounds_of(name, operand)]
    return [*here, *inner] if Column(name) in rule.operands else inner


def _is_sought(text: str, rule: object) -> bool:
    """Return whether the rule tests for equality with this text, and does not use it as a bound."""
    if not isinstance(rule, Operation):
        return False
    here = rule.name in ("==", "!=", "in") and Text(text) in rule.operands
    return here or any(_is_sought(text, operand) for operand in rule.operands)


def _alike(label: str, value: str) -> bool:
    """Return whether two spellings mean the same value.

    For example, 1990.0 matches 1990 and TRUE matches true, but the id 01001 does not match 1001.
    """
    with suppress(ValueError):
        return "." in label + value and float(label) == float(value)
    return label.lower() == value.lower() and label.lower() in LOGICAL
