"""Computes an expression over arrays of any shape, such as a file's rows or a panel's grid.

A condition gives 1 or 0, or NaN if a missing value leaves it undecided. Any number other than 0
counts as true.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from defactor.errors import DefactorError
from defactor.formula.expression import COMPARISONS, Column, Expression, Operation, Text
from defactor.typedefs import Array

_FUNCTIONS: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "log1p": np.log1p,
    "abs": np.abs,
    "asinh": np.arcsinh,
}
_TESTS: dict[str, Any] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
_YEAR_FIRST = re.compile(r"\d{4}(\W*[A-Za-z]?\d+)*")
_YEAR_LAST = re.compile(r".+\D\d{4}|\d\d?[-/.]\d\d?[-/.]\d\d|(\d\d?-?)?[A-Za-z]{3}-\d\d")


@dataclass(frozen=True)
class Labels:
    """A text column, as codes into `levels`, with -1 where it is missing.

    A column with value labels also has `numbers`. It then acts as text when it is compared with
    text, and as a number everywhere else.
    """

    codes: Array
    levels: Sequence[str]
    numbers: Array | None = None


Lookup = Callable[[Column], Array | Labels]


def compute(expression: Expression, lookup: Lookup) -> Array:
    """Return an expression's values, with NaN where an operand is missing or the result undefined.

    `lookup` returns a column's values with its lag applied. They need only broadcast together, and
    an expression without columns gives an array without dimensions.
    """
    with np.errstate(all="ignore"):
        return np.asarray(_number(expression, _value(expression, lookup)))


def _value(expression: Expression, lookup: Lookup) -> Any:
    if isinstance(expression, Column):
        return lookup(expression)
    if isinstance(expression, Text):
        return Labels(np.zeros((), dtype=int), [expression.value])
    if not isinstance(expression, Operation):
        return np.float64(expression)
    name = expression.name
    sides = [(operand, _value(operand, lookup)) for operand in expression.operands]
    if name in COMPARISONS:
        return _compare(name, *sides)
    if name == "in":
        return reduce(_either, (_compare("==", sides[0], item) for item in sides[1:]))
    operands = [_number(*side) for side in sides]
    if name == "not":
        return _negated(operands[0])
    if name == "or":
        return _either(*operands)
    if name == "and":
        return _negated(_either(*map(_negated, operands)))
    result = _FUNCTIONS[name](*operands)
    defined = np.isfinite(result)
    if name == "**":  # NaN ** 0 and 1 ** NaN are 1
        defined = defined & ~np.isnan(operands[0] + operands[1])
    return result if defined.all() else np.where(defined, result, np.nan)


def _negated(value: Array) -> Array:
    return np.where(np.isnan(value), np.nan, value == 0)


def _either(left: Array, right: Array) -> Array:
    """Return the logical `or`, which is NaN only if a missing operand could change the answer."""
    true = (np.abs(left) > 0) | (np.abs(right) > 0)
    return np.where(true, 1.0, np.where(np.isnan(left) | np.isnan(right), np.nan, 0.0))


def _shown(expression: Expression) -> str:
    """Describe an operand for an error message."""
    if isinstance(expression, Column):
        return f"the column '{expression.name}'"
    if isinstance(expression, Text):
        return f'"{expression.value[:40]}"'
    return "a result of arithmetic" if isinstance(expression, Operation) else f"{expression:g}"


def _as_numbers(value: Any) -> Any:
    return value.numbers if isinstance(value, Labels) else value


def _number(expression: Expression, value: Any) -> Any:
    if (numbers := _as_numbers(value)) is None:
        raise DefactorError(
            f"A number or a condition is needed where {_shown(expression)} stands, but that is "
            'text. Text can only be compared, as in region == "South".'
        )
    return numbers


def _compare(name: str, *sides: tuple[Expression, Any]) -> Array:
    (first, left), (second, right) = sides
    a, b = _as_numbers(left), _as_numbers(right)
    if a is None or b is None:
        text, other = (first, second) if a is None else (second, first)
        ordered = name not in ("==", "!=")
        both_labels = isinstance(left, Labels) and isinstance(right, Labels)
        if not both_labels or (ordered and (a is not None or b is not None)):
            raise DefactorError(
                f"Cannot compare text with a number: {_shown(text)} is text, and {_shown(other)} "
                "is numeric. Write text in quotes, and numbers without."
            )
        ranks = _ranks(left.levels, right.levels, ordered, first)
        a = np.append(ranks[: len(left.levels)], np.nan)[left.codes]
        b = np.append(ranks[len(left.levels) :], np.nan)[right.codes]
    a, b = _as_shown(a, b), _as_shown(b, a)
    return np.where(np.isnan(a) | np.isnan(b), np.nan, _TESTS[name](a, b))


def shown(number: float) -> float:
    """Return the short decimal that a single-precision number stands for.

    Stata stores single precision by default, which turns 0.1 into 0.10000000149. This gives 0.1
    back, and leaves any other number as it is.
    """
    if number.is_integer() or not abs(number) < 2**24 or float(np.float32(number)) != number:
        return number
    short = float(str(np.float32(number)))
    return short if float(f"{short:.7g}") == short else number


def _as_shown(values: Any, other: Any) -> Any:
    """Replace the single-precision version of the constant `other` by the constant itself."""
    if np.ndim(other) or shown(single := float(np.float32(other))) != other:
        return values
    return np.where(values == single, other, values)


def _ranks(left: Sequence[str], right: Sequence[str], ordered: bool, subject: Expression) -> Array:
    """Return the sort ranks of the texts in `left` and then `right`.

    Text sorts by code point. Periods that start with their year sort by time, so that 2001m9 comes
    before 2001m10.
    """
    texts = [*left, *right]
    keys: list[Any] = texts
    if ordered and all(map(_YEAR_FIRST.fullmatch, texts)):
        keys = [tuple(map(int, re.findall(r"\d{1,18}", text))) for text in texts]
        # A bound stands for all of its period: 2001-06-30 is not later than 2001-06.
        sides = keys[: len(left)], keys[len(left) :]
        depth = min(max(map(len, side), default=0) for side in sides)
        keys = [key[:depth] for key in keys]
        kinds = {re.sub(r"[\W\dm]", "", text.lower()) for text in texts if len(text) > 4}
        if len(kinds) > 1:
            raise DefactorError(
                f"Cannot tell whether {_shown(subject)} is earlier or later, as the periods are "
                f"of different kinds. Write them all like '{texts[0]}'."
            )
    elif ordered:
        for text in texts:
            if _YEAR_LAST.fullmatch(text) and not _YEAR_FIRST.fullmatch(text):
                raise DefactorError(
                    f"Cannot put {_shown(subject)} in order: as text, dates like '{text}' do not "
                    "sort by time. Use a model's `periods`, or a column of years."
                )
    rank = {key: position for position, key in enumerate(sorted(set(keys)))}
    return np.array([rank[key] for key in keys], dtype=float)
