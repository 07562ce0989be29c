"""Arithmetic and conditions on columns as a tree. Nothing that the user writes is run as Python.

From the loosest to the tightest: or, and, not, comparisons and in, + -, * /, a sign, **.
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
    name: str
    lag: int = 0


@dataclass(frozen=True)
class Text:
    value: str


@dataclass(frozen=True)
class Operation:
    """An operator has two operands, `not` and a function one, `in` its subject and then its list.

    `a < b < c` is `a < b and b < c`, and `a not in [...]` is `not (a in [...])`.
    """

    name: str
    operands: tuple["Expression", ...]


# Lags sit on the leaves, so that lag(log(x)) and log(lag(x)) are the same tree.
Expression = Column | Operation | Text | float


def parse_expression(source: str) -> Expression:
    if len(source) > MAX_LENGTH:
        raise DefactorError(f"A term is longer than {MAX_LENGTH:,} characters. Shorten it.")
    parser = _Parser(source)
    tree = parser.read(_OR, 0)
    parser.expect("")
    return tree.expression


def columns(expression: Expression) -> list[Column]:
    if isinstance(expression, Operation):
        return [leaf for operand in expression.operands for leaf in columns(operand)]
    return [expression] if isinstance(expression, Column) else []


def as_numbers(expression: Expression) -> list[Column]:
    """The columns that enter by their values, and not only through a comparison."""
    if not isinstance(expression, Operation):
        return columns(expression)
    if expression.name in (*COMPARISONS, "in"):
        return []
    return [leaf for operand in expression.operands for leaf in as_numbers(operand)]


def quoted(name: str) -> str:
    """A column's name as a formula must write it."""
    return name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`"


def map_columns(expression: Expression, change: Callable[[Column], Column]) -> Expression:
    if isinstance(expression, Operation):
        operands = tuple(map_columns(operand, change) for operand in expression.operands)
        return Operation(expression.name, operands)
    return change(expression) if isinstance(expression, Column) else expression


def lagged(expression: Expression, periods: int) -> Expression:
    return map_columns(expression, lambda leaf: replace(leaf, lag=leaf.lag + periods))


def least_lag(expression: Expression) -> int:
    return min((leaf.lag for leaf in columns(expression)), default=0)


def compared_texts(expression: Expression) -> list[tuple[Column, str]]:
    """Each column that is compared with a text in quotes, and that text."""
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
    expression: Expression
    height: int = 0
    leaves: int = 1


class _Parser:
    """Precedence climbing. `and`, `or`, `in` and `not` are columns wherever only a column fits."""

    def __init__(self, source: str) -> None:
        self.source, self.position = source, 0
        found = ((str(match.lastgroup), match) for match in _TOKEN.finditer(source))
        self.tokens = [*(_Token(kind, match[kind]) for kind, match in found), _Token("sign", "")]

    def refusal(self, reason: str) -> DefactorError:
        shown = self.source if len(self.source) <= 80 else self.source[:77] + "..."
        return DefactorError(
            f"Cannot read `{shown}`: {reason}. It may hold columns, numbers, text in quotes, "
            f"+ - * / **, comparisons, in [...], and, or, not, and the functions {FUNCTIONS}. "
            "Put backticks round a column with an odd name."
        )

    @property
    def ahead(self) -> str | None:
        """The next token if it may be an operator or a bracket; empty at the end."""
        kind, text = self.tokens[self.position]
        return text if kind in ("sign", "name") else None

    def accept(self, word: str) -> bool:
        found = self.ahead == word
        self.position += found
        return found

    def expect(self, word: str) -> None:
        if not self.accept(word):
            raise self.unexpected()

    def unexpected(self) -> DefactorError:
        text = self.tokens[self.position].text
        if not text:
            return self.refusal("it is not well formed, as it ends too soon")
        if self.ahead in _INSTEAD:
            return self.refusal(f"for {text} write {_INSTEAD[text]}")
        if self.ahead in ("'", '"', "`"):
            return self.refusal(f"a {text} is not closed")
        return self.refusal(f"it is not arithmetic on columns, or not well formed, at {text[:30]}")

    def read(self, loosest: int, depth: int) -> _Tree:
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
        """Whether the `not` just read is the operator. In arithmetic, `not - x` has a column."""
        if self.ahead in ("-", "+"):
            after_logic = self.tokens[self.position - 2].text in ("and", "or")
            return after_logic or any(token.text in COMPARISONS for token in self.tokens)
        return self.ahead == "(" or self.tokens[self.position].kind != "sign"

    def items(self, closing: str, depth: int) -> list[_Tree]:
        items = []
        while not self.accept(closing):
            items.append(self.read(_OR, depth))
            if self.ahead != closing:
                self.expect(",")
        return items

    def comparison(self, first: _Tree, depth: int) -> _Tree:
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
        shifts = function in ("lag", "lead")
        if not (shifts or function in (*PLAIN_FUNCTIONS, "I", "diff")):
            reason = f"'{function}' is not a function that a formula may call"
            instead = FUNCTION_HINTS.get(function.rpartition(".")[2])
            raise self.refusal(f"{reason}; write {instead}" if instead else reason)
        arguments = self.items(")", depth)
        if not 1 <= len(arguments) <= (2 if shifts else 1):
            raise self.refusal(f"write {function}(x)" + f" or {function}(x, 2)" * shifts)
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
        """a + b - c from the left, or regrouped as (a + b + ...) - (c + ...) if it is very long."""
        height = reduce(lambda most, link: max(most, link[1].height) + 1, rest, first.height)
        if height <= MAX_DEPTH:
            return reduce(lambda tree, link: self.apply(link[0], tree, link[1]), rest, first)
        join = {"-": "+", "/": "*"}.get(rest[0][0], rest[0][0])
        tree = self.balanced(join, [first, *(item for name, item in rest if name == join)])
        if inverse := [item for name, item in rest if name != join]:
            return self.apply("-" if join == "+" else "/", tree, self.balanced(join, inverse))
        return tree

    def balanced(self, name: str, items: list[_Tree]) -> _Tree:
        if len(items) == 1:
            return items[0]
        half = (len(items) + 1) // 2
        return self.apply(
            name, self.balanced(name, items[:half]), self.balanced(name, items[half:])
        )

    def apply(self, name: str, *operands: _Tree) -> _Tree:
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
