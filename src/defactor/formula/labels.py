"""Columns that have text, and how that text is put in order.

The option `where` and a model's conditions both compare through these classes, so that a condition
means the same in each.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from defactor.errors import DefactorError, suggestion
from defactor.typedefs import Array

_YEAR_FIRST = re.compile(r"\d{4}(\W*[A-Za-z]?\d+)*")
_YEAR_LAST = re.compile(r".+\D\d{4}|\d\d?[-/.]\d\d?[-/.]\d\d|(\d\d?-?)?[A-Za-z]{3}-\d\d")


@dataclass(frozen=True)
class Order:
    """The order that a column's values have in the data, other than that of the alphabet."""

    rank_of: Mapping[str | float, float]  # by label, and by number where the numbers are reordered
    declared: bool = True  # if not, the data only list the values in this order
    by_number: bool = False  # the ranks are the column's own numbers, as with value labels

    @classmethod
    def of_levels(cls, levels: Sequence[str], *, declared: bool) -> "Order":
        """Return the order in which the levels are listed."""
        return cls({level: rank for rank, level in enumerate(levels)}, declared)

    @classmethod
    def of_numbers(cls, pairs: Sequence[tuple[float, str]], *, ordered: bool) -> "Order":
        """Return the order of a numeric column that has (number, label) pairs.

        That is the order of its numbers, unless it is an `ordered` category with another one.
        """
        numbers = [number for number, _ in pairs]
        if ordered and numbers != sorted(numbers):
            return cls({key: rank for rank, pair in enumerate(pairs) for key in pair})
        uses = Counter(label for _, label in pairs)
        return cls({label: n for n, label in pairs if uses[label] == 1}, by_number=True)

    def rank(self, value: str | float, subject: str) -> float:
        """Return a value's rank, or raise an error that names `subject` if it has none."""
        if value not in self.rank_of:
            shown = f'"{value[:40]}"' if isinstance(value, str) else f"{value:g}"
            known = [key for key in self.rank_of if isinstance(key, str)]
            raise DefactorError(
                f"Cannot place {shown} in the order of {subject}, since it is none of its "
                f"categories. {suggestion(value, known)}"
            )
        return self.rank_of[value]


@dataclass(frozen=True)
class Labels:
    """A text column, as codes into `levels`, with -1 where it is missing.

    A numeric column that has value labels, or that the data wrote as text, also has `numbers`. It
    then acts as text when it is compared with text, and as a number everywhere else.
    """

    codes: Array
    levels: Sequence[str]
    numbers: Array | None = None
    order: Order | None = None

    def by_level(self, values: Sequence[float] | Array) -> Array:
        """Spread one value for each level over the rows, with NaN where the text is missing."""
        return np.append(np.asarray(values, dtype=float), np.nan)[self.codes]

    def ranks(self, order: Order, subject: str) -> Array:
        """Return each row's rank in `order`, which may be another column's."""
        if order is self.order and order.by_number and self.numbers is not None:
            return self.numbers
        used = np.isin(np.arange(len(self.levels)), self.codes).tolist()
        pairs = zip(self.levels, used, strict=True)
        return self.by_level([order.rank(level, subject) if u else np.nan for level, u in pairs])

    @cached_property
    def homonyms(self) -> dict[float, list[str]]:
        """The numbers that the column writes in several ways, as it may write 11 and 011."""
        if self.numbers is None:
            return {}
        codes, numbers = np.broadcast_arrays(self.codes, self.numbers)
        number_of = np.full(len(self.levels) + 1, np.nan)
        number_of[codes] = numbers
        spellings: dict[float, list[str]] = {}
        for level, number in zip(self.levels, number_of.tolist(), strict=False):
            spellings.setdefault(number, []).append(level)
        return {n: texts for n, texts in spellings.items() if len(texts) > 1 and not np.isnan(n)}


def are_periods(texts: Sequence[str]) -> bool:
    """Return whether every text is a period that starts with its year."""
    return all(map(_YEAR_FIRST.fullmatch, texts))


def text_ranks(left: Sequence[str], right: Sequence[str], ordered: bool, subject: str) -> Array:
    """Return the sort ranks of the texts in `left` and then `right`.

    Text sorts by code point. Periods that start with their year sort by time, so that 2001m9 comes
    before 2001m10.
    """
    texts = [*left, *right]
    keys: list[Any] = texts
    if ordered and are_periods(texts):
        parts = [tuple(map(int, re.findall(r"\d{1,18}", text))) for text in texts]
        # A bound stands for all of its period: 2001-06-30 is not later than 2001-06.
        sides = parts[: len(left)], parts[len(left) :]
        depth = min(max(map(len, side), default=0) for side in sides)
        keys = [part[:depth] for part in parts]
        kinds = {re.sub(r"[\W\dm]", "", text.lower()) for text in texts if len(text) > 4}
        if len(kinds) > 1:
            raise DefactorError(
                f"Cannot tell whether {subject} is earlier or later, as the periods are "
                f"of different kinds. Write them all like '{texts[0]}'."
            )
    elif ordered:
        for text in texts:
            if _YEAR_LAST.fullmatch(text) and not _YEAR_FIRST.fullmatch(text):
                raise DefactorError(
                    f"Cannot put {subject} in order: as text, dates like '{text}' do not "
                    "sort by time. Use a model's `periods`, or a column of years."
                )
        if any(side and are_periods(side) for side in (left, right)):
            # Periods keep their order in time beside a word such as "never".
            keys = [re.sub(r"(?<=\D)\d+", lambda part: part[0].zfill(18), text) for text in texts]
    rank = {key: position for position, key in enumerate(sorted(set(keys)))}
    return np.array([rank[key] for key in keys], dtype=float)
