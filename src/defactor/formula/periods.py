"""Decides what the time column means in a comparison: the file's own values, or the calendar's.

In arithmetic the time column is a number on the calendar: the year, or for shorter periods a count
from 1. The file may write it otherwise, as 200109 or "2001-09-30". A comparison uses the file's
values, as `where` does, unless what it is compared with can only be a number on the calendar.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from defactor.errors import DefactorError
from defactor.formula.expression import (
    COMPARISONS,
    Column,
    Expression,
    Operation,
    Text,
    as_numbers,
    constants,
)
from defactor.formula.labels import Labels
from defactor.typedefs import Array

YEARS = range(1500, 2200)
# A number this large is a date that is packed into digits, and neither a year nor a count.
PACKED = 10_000
# Put before a column's name, it stands for the column as the file writes it.
AS_WRITTEN = "\0"


@dataclass(frozen=True)
class CalendarColumn:
    """The time column, or one of the columns that make it up."""

    numbers: Array  # by period
    labels: Mapping[float, str]  # the standard name of each number; empty for a part of the time
    written: Labels | None  # as the file has it, where that differs

    @property
    def is_count(self) -> bool:
        """Whether its numbers count the periods from 1."""
        return bool(self.labels) and not self.labels[min(self.labels)].lstrip("-").isdigit()

    def as_written(self) -> Labels:
        """Return the column as the file has it."""
        return self.written or Labels(np.arange(len(self.labels)), list(self.labels.values()))


@dataclass(frozen=True)
class Periods:
    """Rewrites the comparisons of an expression that involve the calendar's columns."""

    columns: Mapping[str, CalendarColumn]
    # From another column's name to its numbers, or to None if it is text.
    numbers_of: Callable[[str], Array | None]

    def rewritten(self, expression: Expression) -> Expression:
        """Return the expression with each such comparison settled, or raise an error."""
        if not (self.columns and isinstance(expression, Operation)):
            return expression
        operands = expression.operands
        if expression.name in (*COMPARISONS, "in"):
            named = (leaf.name for operand in operands for leaf in as_numbers(operand))
            for name in dict.fromkeys(name for name in named if name in self.columns):
                operands = self._compared(name, operands, expression.name)
        elif expression.name == "-":
            self._require_one_scale(operands)
        return Operation(expression.name, tuple(map(self.rewritten, operands)))

    def _compared(
        self, name: str, operands: tuple[Expression, ...], operator: str
    ) -> tuple[Expression, ...]:
        column = self.columns[name]
        texts = [each.value for each in operands if isinstance(each, Text)]
        if texts:
            number_of = {label.casefold(): number for number, label in column.labels.items()}
            if all(text.strip().casefold() in number_of for text in texts):
                return tuple(
                    number_of[each.value.strip().casefold()] if isinstance(each, Text) else each
                    for each in operands
                )
            self._require_written(name, texts, is_bound=operator not in ("==", "!=", "in"))
        elif not self._means_the_file(name, operands):
            return operands
        return tuple(_as_written(each, name) for each in operands)

    def _require_written(self, name: str, texts: list[str], *, is_bound: bool) -> None:
        """Refuse a text that is neither a period as the file writes it, nor a bound among them."""
        column = self.columns[name]
        known = column.written.levels if column.written else []
        takes_bounds = is_bound and column.written and column.written.numbers is None
        for text in texts:
            if column.labels and not (text in known or (takes_bounds and text[:4].isdigit())):
                raise self._refusal(name, f'"{text[:40]}"')

    def _means_the_file(self, name: str, operands: tuple[Expression, ...]) -> bool:
        """Return whether what the column is compared with is on the scale of the file's values."""
        column = self.columns[name]
        leaves = (leaf.name for each in operands for leaf in as_numbers(each))
        others = {other: self.numbers_of(other) for other in leaves if other not in self.columns}
        if any(values is None for values in others.values()):
            return column.is_count or column.written is not None
        bounds = [number for each in operands for number in constants(each)]
        sizes = {f"{bound:.15g}": abs(bound) for bound in bounds}
        sizes |= {f"'{other}'": _size(values) for other, values in others.items()}
        direct = not any(isinstance(each, Operation) for each in operands)
        shown, largest = max(sizes.items(), key=lambda pair: pair[1], default=("", 0.0))
        beyond = largest > np.nanmax(column.numbers) + 1
        if column.written and column.written.numbers is not None:
            least = float(np.nanmin(column.written.numbers))
            if np.nanmax(column.written.numbers) < 100 <= np.nanmin(column.numbers):
                # Two-digit years. In arithmetic, a small number is more likely a span of years.
                return bool(sizes) and largest < 1000 and (direct or largest >= 50)
            if beyond and largest >= min(PACKED, least / 2):
                return True
        elif beyond and largest >= PACKED and column.labels and (column.is_count or column.written):
            raise self._refusal(name, shown)
        # A year would be taken for a count of quarters, months or days.
        is_year = beyond and int(largest) in YEARS
        if column.is_count and (is_year or (direct and any(each in YEARS for each in bounds))):
            raise self._refusal(name, shown)
        return False

    def _require_one_scale(self, operands: tuple[Expression, ...]) -> None:
        """Refuse the difference between a count of periods and a column of dates or years."""
        names = [each.name for each in operands if isinstance(each, Column)]
        dated = [name for name in names if name in self.columns and self.columns[name].is_count]
        others = [name for name in names if name not in self.columns]
        if not (dated and others) or (values := self.numbers_of(others[0])) is None:
            return
        column, size = self.columns[dated[0]], _size(values)
        packed = column.written and column.written.numbers is not None and size >= YEARS[0]
        if packed and size > np.nanmax(column.numbers) + 1:
            raise DefactorError(
                f"In arithmetic '{dated[0]}' counts the periods from 1, so it cannot be subtracted "
                f"from the dates in '{others[0]}'. Compare the two, as in {dated[0]} >= "
                f"{others[0]}, or add the number of periods between them to the data."
            )

    def _refusal(self, name: str, other: str) -> DefactorError:
        labels = self.columns[name].labels
        return DefactorError(
            f"'{name}' is compared with {other}, but its periods run from '{labels[min(labels)]}' "
            f"to '{labels[max(labels)]}'. Name one of them in that form, in quotes."
        )


def _as_written(expression: Expression, name: str) -> Expression:
    """Mark the column wherever it enters by its values, but not inside a further comparison."""
    if isinstance(expression, Column) and expression.name == name:
        return Column(AS_WRITTEN + name, expression.lag)
    if not isinstance(expression, Operation) or expression.name in (*COMPARISONS, "in"):
        return expression
    return Operation(expression.name, tuple(_as_written(x, name) for x in expression.operands))


def _size(values: Array | None) -> float:
    """Return a column's typical size, leaving aside the zeros that often stand for "never"."""
    sizes = np.abs(np.asarray(values, dtype=float))
    return float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else 0.0
