"""Parses arithmetic and conditions on columns into a tree.

Nothing that the user writes is run as Python.

The operators, from the lowest precedence to the highest, are: or, and, not, comparisons and in, +
and -, * and /, a sign, and **.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

from defactor.errors import DefactorError
from defactor.suggestions import FUNCTION_HINTS

MAX_LENGTH = 20_000
MAX_DEPTH = 100
MAX_LEAVES = 2_000
MAX_LAG = 100_000
# Trees are walked by recursion, so their height must stay well within Python's limit.
MAX_HEIGHT = 150
FUNCTIONS = "log, log1p, exp, sqrt, abs, asinh, I, lag, lead and diff"
PLAIN_FUNCTIONS = ("log", "log1p", "exp", "sqrt", "abs", "asinh")
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")

_TOKEN = re.compile(
    r"`(?P<quoted>[^`]+)`|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<name>[^\W\d][\w.]*)"
    r"""|(?P<text>"[^"]*"|'[^']*')|(?P<sign>\*\*|[=!<>]=|\S)"""
)
_OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SIGN, _POWER = range(1, 9)
_BINDING = {
    **{"or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT},
    **{"**": _POWER, "^": _POWER},
    **dict.fromkeys((*COMPARISONS, "in", "not"), _COMPARE),
}
_INSTEAD = {"=": "==", "&": "and", "|": "or", "!": "not, or !=", "~": "not, or !="}


@dataclass(frozen=True)
class Column:
    """A column of the data, lagged by `lag` periods. A negative lag is a lead."""

    name: str
    lag: int = 0


@dataclass(frozen=True)
class Text:
    """A text constant, which the user wrote in quotes."""

    value: str


@dataclass(frozen=True)
class Operation:
    """An operator or a function, applied to its operands.

    A binary operator has two operands, and `not` and the functions have one. `in` has its subject
    and then the items of its list. `a < b < c` is stored as `a < b and b < c`, and `a not in [...]`
    as `not (a in [...])`.
    """

    name: str
    operands: tuple["Expression", ...]


# Lags sit on the leaves, so that lag(log(x)) and log(lag(x)) are the same tree.
Expression = Column | Operation | Text | float


def parse_expression(source: str) -> Expression:
    """Parse one expression, or raise an error that says what is wrong with it."""
    if len(source) > MAX_LENGTH:
        raise DefactorError(f"A term is longer than {MAX_LENGTH:,} characters. Shorten it.")
    parser = _Parser(source)
    tree = parser.read(_OR, 0)
    parser.expect("")
    return tree.expression


def columns(expression: Expression) -> list[Column]:
    """Return every column in the expression, once for each time that it occurs."""
    if isinstance(expression, Operation):
        return [leaf for operand in expression.operands for leaf in columns(operand)]
    return [expression] if isinstance(expression, Column) else []


def as_numbers(expression: Expression) -> list[Column]:
    """Return the columns that enter by their values, and not only through a comparison."""
    if not isinstance(expression, Operation):
        return columns(expression)
    if expression.name in (*COMPARISONS, "in"):
        return []
    return [leaf for operand in expression.operands for leaf in as_numbers(operand)]


def constants(expression: Expression) -> list[float]:
    """Return the numbers in an expression, apart from those inside a comparison."""
    if not isinstance(expression, Operation):
        return [expression] if isinstance(expression, float) else []
    if expression.name in (*COMPARISONS, "in"):
        return []
    return [number for operand in expression.operands for number in constants(operand)]


def quoted(name: str) -> str:
    """Return a column's name as a formula must write it, in backticks if necessary."""
    return name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`"


def map_columns(expression: Expression, change: Callable[[Column], Expression]) -> Expression:
    """Return the expression with `change` applied to each of its columns."""
    if isinstance(expression, Operation):
        operands = tuple(map_columns(operand, change) for operand in expression.operands)
        return Operation(expression.name, operands)
    return change(expression) if isinstance(expression, Column) else expression


def lagged(expression: Expression, periods: int) -> Expression:
    """Return the expression with every column lagged by a further `periods`."""
    return map_columns(expression, lambda leaf: replace(leaf, lag=leaf.lag + periods))


def least_lag(expression: Expression) -> int:
    """Return the smallest lag of any column in the expression, or 0 if it has no column."""
    return min((leaf.lag for leaf in columns(expression)), default=0)


def compared_columns(expression: Expression) -> list[Column]:
    """Return the columns that are themselves one side of a comparison."""
    if not isinstance(expression, Operation):
        return []
    operands = expression.operands
    found = [leaf for operand in operands for leaf in compared_columns(operand)]
    if expression.name in (*COMPARISONS, "in"):
        found += [operand for operand in operands if isinstance(operand, Column)]
    return found


def compared_texts(expression: Expression) -> list[tuple[Column, str]]:
    """Return a (column, text) pair for each comparison of a column with a text in quotes."""
    if not isinstance(expression, Operation):
        return []
    operands = expression.operands
    here = [
        (column, text.value)
        for column in operands
        if isinstance(column, Column)
        for text in operands
        if isinstance(text, Text)
    ]
    return here + [pair for operand in operands for pair in compared_texts(operand)]


class _Token(NamedTuple):
    kind: str
    text: str


class _Tree(NamedTuple):
    """A parsed expression, with the height and the number of leaves on which limits are checked."""

    expression: Expression
    height: int = 0
    leaves: int = 1


class _Parser:
    """A precedence-climbing parser.

    The words `and`, `or`, `in` and `not` are read as column names wherever only a column fits.
    """

    def __init__(self, source: str) -> None:
        self.source, self.position = source, 0
        found = ((str(match.lastgroup), match) for match in _TOKEN.finditer(source))
        self.tokens = [*(_Token(kind, match[kind]) for kind, match in found), _Token("sign", "")]

    def refusal(self, reason: str) -> DefactorError:
        """Return the error for an expression that cannot be read."""
        shown = self.source if len(self.source) <= 80 else self.source[:77] + "..."
        return DefactorError(
            f"Cannot read `{shown}`: {reason}. It may hold columns, numbers, text in quotes, "
            f"+ - * / **, comparisons, in [...], and, or, not, and the functions {FUNCTIONS}. "
            "Put backticks round a column with an odd name."
        )

    @property
    def ahead(self) -> str | None:
        """The next token if it may be an operator or a bracket, else None. It is "" at the end."""
        kind, text = self.tokens[self.position]
        return text if kind in ("sign", "name") else None

    def accept(self, word: str) -> bool:
        """Consume the next token if it is `word`, and return whether it was."""
        found = self.ahead == word
        self.position += found
        return found

    def expect(self, word: str) -> None:
        """Consume the next token, which must be `word`."""
        if not self.accept(word):
            raise self.unexpected()

    def unexpected(self) -> DefactorError:
        """Return the error for a next token that does not fit."""
        text = self.tokens[self.position].text
        if not text:
            return self.refusal("it is not well formed, as it ends too soon")
        if self.ahead in _INSTEAD:
            return self.refusal(f"for {text} write {_INSTEAD[text]}")
        if self.ahead in ("'", '"', "`"):
            return self.refusal(f"a {text} is not closed")
        return self.refusal(f"it is not arithmetic on columns, or not well formed, at {text[:30]}")

    def read(self, loosest: int, depth: int) -> _Tree:
        """Parse an expression whose operators bind at least as tightly as `loosest`."""
        if depth > MAX_DEPTH:
            raise self.refusal(f"it is nested more than {MAX_DEPTH} deep")
        tree = self.operand(depth + 1)
        while (binding := _BINDING.get(self.ahead or "", 0)) >= loosest:
            if binding == _POWER:
                self.position += 1
                tree = self.apply("**", tree, self.read(_SIGN, depth + 1))
            elif binding == _COMPARE:
                tree = self.comparison(tree, depth + 1)
            else:
                rest = []
                while _BINDING.get(operator := self.ahead or "") == binding:
                    self.position += 1
                    rest.append((operator, self.read(binding + 1, depth + 1)))
                tree = self.chain(tree, rest)
        return tree

    def operand(self, depth: int) -> _Tree:
        """Parse a constant, a column, a call, a bracket, or a sign or `not` with its operand."""
        if self.accept("-"):
            return self.apply("-", _Tree(0.0), self.read(_SIGN, depth))
        if self.accept("+"):
            return self.read(_SIGN, depth)
        if self.accept("("):
            inner = self.read(_OR, depth)
            self.expect(")")
            return inner
        kind, text = self.tokens[self.position]
        if kind == "sign":
            raise self.unexpected()
        self.position += 1
        if kind == "number":
            if not float(text) < 1e308:
                raise self.refusal(f"the number {text[:30]} is too large")
            return _Tree(float(text))
        if kind == "text":
            return _Tree(Text(text[1:-1]))
        if (kind, text) == ("name", "not") and self.negates():
            return self.apply("not", self.read(_NOT, depth))
        return self.call(text, depth) if self.accept("(") else _Tree(Column(text))

    def negates(self) -> bool:
        """Return whether the `not` just read is the operator.

        In arithmetic, as in `not - x`, it is the name of a column.
        """
        if self.ahead in ("-", "+"):
            after_logic = self.tokens[self.position - 2].text in ("and", "or")
            return after_logic or any(token.text in COMPARISONS for token in self.tokens)
        return self.ahead == "(" or self.tokens[self.position].kind != "sign"

    def items(self, closing: str, depth: int) -> list[_Tree]:
        """Parse a comma-separated list, up to and including the closing bracket."""
        items = []
        while not self.accept(closing):
            items.append(self.read(_OR, depth))
            if self.ahead != closing:
                self.expect(",")
        return items

    def comparison(self, first: _Tree, depth: int) -> _Tree:
        """Parse a chain of comparisons, or a test with `in`, whose left side is `first`."""
        if self.ahead in COMPARISONS:
            sides, operators = [first], []
            while (operator := self.ahead or "") in COMPARISONS:
                self.position += 1
                operators.append(operator)
                sides.append(self.read(_SUM, depth))
            pairs = zip(operators, pairwise(sides), strict=True)
            tree = self.balanced("and", [self.apply(name, *pair) for name, pair in pairs])
        else:
            negated = self.accept("not")
            self.expect("in")
            closing = "]" if self.accept("[") else ")" if self.accept("(") else None
            if not (closing and (items := self.items(closing, depth))):
                raise self.refusal('`in` needs a list, as in x in [1, 2] or x in ["a", "b"]')
            tree = self.apply("in", first, *items)
            tree = self.apply("not", tree) if negated else tree
        if _BINDING.get(self.ahead or "", 0) >= _COMPARE:
            raise self.refusal("put brackets round a test with `in` before going on from it")
        return tree

    def call(self, function: str, depth: int) -> _Tree:
        """Parse a function's arguments and apply it. Lags and differences move onto the columns."""
        shifts = function in ("lag", "lead")
        if not (shifts or function in (*PLAIN_FUNCTIONS, "I", "diff")):
            reason = f"'{function}' is not a function that a formula may call"
            instead = FUNCTION_HINTS.get(function.rpartition(".")[2])
            raise self.refusal(f"{reason}; write {instead}" if instead else reason)
        arguments = self.items(")", depth)
        if not 1 <= len(arguments) <= (2 if shifts else 1):
            with_periods = f" or {function}(x, 2)" if shifts else ""
            raise self.refusal(f"write {function}(x){with_periods}")
        inner = arguments[0]
        if function == "I":
            return inner
        if function == "diff":
            return self.apply("-", inner, inner._replace(expression=lagged(inner.expression, 1)))
        if not shifts:
            return self.apply(function, inner)
        periods = arguments[1].expression if len(arguments) == 2 else 1.0
        if not (isinstance(periods, float) and periods.is_integer() and periods <= MAX_LAG):
            raise self.refusal(
                f"a {function} is a whole number from 0 to {MAX_LAG:,}, and `lead` looks ahead"
            )
        sign = 1 if function == "lag" else -1
        return inner._replace(expression=lagged(inner.expression, sign * int(periods)))

    def chain(self, first: _Tree, rest: list[tuple[str, _Tree]]) -> _Tree:
        """Join operands of equal precedence, such as a + b - c, from the left.

        A very long chain is regrouped as (a + b + ...) - (c + ...), to keep the tree shallow.
        """
        height = reduce(lambda most, link: max(most, link[1].height) + 1, rest, first.height)
        if height <= MAX_DEPTH:
            return reduce(lambda tree, link: self.apply(link[0], tree, link[1]), rest, first)
        join = {"-": "+", "/": "*"}.get(rest[0][0], rest[0][0])
        tree = self.balanced(join, [first, *(item for name, item in rest if name == join)])
        if inverse := [item for name, item in rest if name != join]:
            return self.apply("-" if join == "+" else "/", tree, self.balanced(join, inverse))
        return tree

    def balanced(self, name: str, items: list[_Tree]) -> _Tree:
        """Join the items with an associative operator, in a tree of the least height."""
        if len(items) == 1:
            return items[0]
        half = (len(items) + 1) // 2
        return self.apply(
            name, self.balanced(name, items[:half]), self.balanced(name, items[half:])
        )

    def apply(self, name: str, *operands: _Tree) -> _Tree:
        """Build one operation, and refuse a tree that has grown too large or too deep."""
        tree = _Tree(
            Operation(name, tuple(operand.expression for operand in operands)),
            1 + max(operand.height for operand in operands),
            sum(operand.leaves for operand in operands),
        )
        if tree.leaves > MAX_LEAVES:  # each nested diff doubles the tree
            raise self.refusal(f"it expands to more than {MAX_LEAVES:,} operands")
        if tree.height > MAX_HEIGHT:
            raise self.refusal(f"it is nested more than {MAX_DEPTH} deep")
        return tree
