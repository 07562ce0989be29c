"""Implements the option `where`, which selects rows of a table."""

import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from defactor.errors import DefactorError, counted, suggestion
from defactor.formula.compute import Labels, compute
from defactor.formula.expression import (
    Expression,
    Operation,
    Text,
    columns,
    compared_texts,
    parse_expression,
)
from defactor.ingest.columns import Coded, compact, encode, tidy_name
from defactor.ingest.table import Log, Settings, Table, folded, locate
from defactor.ingest.values.numbers import LOGICAL, MISSING, to_numbers
from defactor.ingest.values.text import text_column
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
        if not texts:
            if not problem:
                return numbers.values
            if text_column(table.columns[position], self.settings.missing) is None:
                raise self.log.refusal(f"`where`: the column {problem}")
        (codes, labels), words = self.spellings(name)
        # As in ids, NA is Namibia. Any other marker is missing, unless it is asked for.
        markers = {*MISSING, *(code.lower() for code in self.settings.missing)}
        absent = np.array([w.lower() in markers and w not in ("NA", *texts) for w in words])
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
        return Labels(recode[codes], kept, None if problem else numbers.values)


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
