"""Computes an expression over arrays of any shape, such as a file's rows or a panel's grid.

A condition gives 1 or 0, or NaN if a missing value leaves it undecided. Any number other than 0
counts as true.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from defactor.errors import DefactorError
from defactor.formula.expression import COMPARISONS, Column, Expression, Operation, Text
from defactor.formula.labels import Labels, are_periods, text_ranks
from defactor.formula.periods import AS_WRITTEN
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
        return f"the column '{expression.name.removeprefix(AS_WRITTEN)}'"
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
    ordered = name not in ("==", "!=")
    if ordered and (ranks := _declared_ranks(*sides)):
        return _tested(name, *ranks)
    if ordered and (ranks := _declared_ranks(*sides[::-1])):
        return _tested(name, *ranks[::-1])
    a, b = _as_numbers(left), _as_numbers(right)
    if a is not None and b is not None:
        for one, other in () if ordered else (sides, sides[::-1]):
            _require_one_spelling(*one, other[0])
        return _tested(name, _as_shown(a, b), _as_shown(b, a))
    text, other_side = (first, second) if a is None else (second, first)
    both_labels = isinstance(left, Labels) and isinstance(right, Labels)
    if not both_labels or (ordered and (a is not None or b is not None)):
        raise DefactorError(
            f"Cannot compare text with a number: {_shown(text)} is text, and {_shown(other_side)} "
            "is numeric. Write text in quotes, and numbers without."
        )
    by_text = text_ranks(left.levels, right.levels, ordered, _shown(first))
    count = len(left.levels)
    result = _tested(name, left.by_level(by_text[:count]), right.by_level(by_text[count:]))
    if ordered and not are_periods([*left.levels, *right.levels]):
        _require_one_order(name, result, *sides)
    return result


def _tested(name: str, left: Array, right: Array) -> Array:
    return np.where(np.isnan(left) | np.isnan(right), np.nan, _TESTS[name](left, right))


def _declared_ranks(*sides: tuple[Expression, Any]) -> tuple[Array, Array] | None:
    """Return both sides' ranks in the order that the first declares, or None if that has none."""
    (first, left), (second, right) = sides
    if not (isinstance(left, Labels) and left.order and left.order.declared):
        return None
    order, subject = left.order, _shown(first)
    if order.by_number and _as_numbers(right) is not None:
        return None
    if isinstance(right, Labels):
        if right.order and right.order.declared and right.order != order:
            raise DefactorError(
                f"Cannot compare {subject} with {_shown(second)}, since their categories have "
                "different orders. Give both the same categories."
            )
        return left.ranks(order, subject), right.ranks(order, subject)
    if left.numbers is None:
        return None
    if np.ndim(right):
        raise DefactorError(
            f"Cannot compare {subject} with {_shown(second)}, since its categories have an order "
            "of their own. Compare it with one of them."
        )
    return left.ranks(order, subject), np.asarray(order.rank(float(right), subject), dtype=float)


def _require_one_order(name: str, by_alphabet: Array, *sides: tuple[Expression, Any]) -> None:
    """Refuse a comparison that the alphabet and the order of the data's own list decide apart."""
    (_, left), (_, right) = sides
    for expression, side in sides:
        if not (side.order and {*left.levels, *right.levels} <= side.order.rank_of.keys()):
            continue
        listed = _tested(name, left.ranks(side.order, ""), right.ranks(side.order, ""))
        if not np.array_equal(listed, by_alphabet, equal_nan=True):
            raise DefactorError(
                f"Cannot put {_shown(expression)} in order: the data list its values in one order "
                "and the alphabet in another. Name the values that you mean with `in [...]`, or "
                "make it an ordered category or a number."
            )


def _require_one_spelling(expression: Expression, column: Any, bound: Expression) -> None:
    """Refuse to match a number that stands for several codes, as 11 does for "11" and "011"."""
    if isinstance(column, Labels) and isinstance(bound, float) and bound in column.homonyms:
        codes = " and ".join(f'"{text}"' for text in column.homonyms[bound][:4])
        raise DefactorError(
            f"In {_shown(expression)}, {codes} are different codes for the number {bound:g}. "
            "Write the one that you mean in quotes."
        )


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
