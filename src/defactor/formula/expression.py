"""Arithmetic on columns as a tree. Nothing that the user writes is ever run as Python."""

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from defactor.errors import DefactorError

MAX_LENGTH = 20_000
MAX_DEPTH = 100
MAX_LEAVES = 2_000
MAX_LAG = 100_000
FUNCTIONS = "log, exp, sqrt, I, lag and diff"
OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}

_WORD = re.compile(
    r"`(?P<quoted>[^`]+)`|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<name>[^\W\d][\w.]*)"
)


@dataclass(frozen=True)
class Column:
    name: str
    lag: int = 0


@dataclass(frozen=True)
class Operation:
    name: str
    operands: tuple["Expression", ...]


# Lags sit on the leaves, so that lag(log(x)) and log(lag(x)) are the same tree.
Expression = Column | Operation | float


def parse_expression(source: str) -> Expression:
    if len(source) > MAX_LENGTH:
        raise DefactorError(f"A term is longer than {MAX_LENGTH:,} characters. Shorten it.")
    names: list[str] = []

    def placeholder(word: re.Match[str]) -> str:
        if word["number"]:
            return word["number"]
        names.append(word["quoted"] or word["name"])
        return f" _{len(names) - 1} "

    code = " ".join(_WORD.sub(placeholder, source).replace("^", "**").split())
    try:
        if "#" in code:
            raise SyntaxError
        tree = ast.parse(code, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise _refusal(source, "it is not well formed, or is nested too deeply") from None
    return _Reader(source, names).read(tree, 0)


def columns(expression: Expression) -> list[Column]:
    if isinstance(expression, Operation):
        return [leaf for operand in expression.operands for leaf in columns(operand)]
    return [expression] if isinstance(expression, Column) else []


def map_columns(expression: Expression, change: Callable[[Column], Column]) -> Expression:
    if isinstance(expression, Operation):
        operands = tuple(map_columns(operand, change) for operand in expression.operands)
        return Operation(expression.name, operands)
    return change(expression) if isinstance(expression, Column) else expression


def lagged(expression: Expression, periods: int) -> Expression:
    return map_columns(expression, lambda leaf: replace(leaf, lag=leaf.lag + periods))


def least_lag(expression: Expression) -> int:
    return min((leaf.lag for leaf in columns(expression)), default=0)


def _refusal(source: str, reason: str) -> DefactorError:
    shown = source if len(source) <= 80 else source[:77] + "..."
    return DefactorError(
        f"Cannot read `{shown}`: {reason}. A term may hold columns, numbers, + - * / ** and the "
        f"functions {FUNCTIONS}. Put backticks round a column with an odd name."
    )


@dataclass
class _Reader:
    source: str
    names: list[str]

    def read(self, node: ast.expr, depth: int) -> Expression:
        if depth > MAX_DEPTH:
            raise _refusal(self.source, f"it is nested more than {MAX_DEPTH} deep")
        match node:
            case ast.Name():
                return Column(self.name(node))
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e308:
                return float(value)
            case ast.UnaryOp(op=ast.USub()):
                return Operation("-", (0.0, self.read(node.operand, depth + 1)))
            case ast.UnaryOp(op=ast.UAdd()):
                return self.read(node.operand, depth + 1)
            case ast.BinOp() if type(node.op) in OPERATORS:
                sides = (self.read(node.left, depth + 1), self.read(node.right, depth + 1))
                return self.bounded(Operation(OPERATORS[type(node.op)], sides))
            case ast.Call(func=ast.Name() as function):
                return self.call(self.name(function), node, depth + 1)
        for call in ast.walk(node):
            if isinstance(call, ast.Call) and isinstance(call.func, ast.Name):
                self.call(self.name(call.func), call, depth + 1)
        raise _refusal(self.source, "it is not arithmetic on columns")

    def name(self, node: ast.Name) -> str:
        return self.names[int(node.id[1:])]

    def call(self, function: str, node: ast.Call, depth: int) -> Expression:
        if function not in ("log", "exp", "sqrt", "I", "lag", "diff"):
            raise _refusal(self.source, f"'{function}' is not a function that a formula may call")
        if node.keywords or not 1 <= len(node.args) <= (2 if function == "lag" else 1):
            usage = "lag(x) or lag(x, 2)" if function == "lag" else f"{function}(x)"
            raise _refusal(self.source, f"write {usage}")
        inner = self.read(node.args[0], depth)
        if function == "I":
            return inner
        if function == "diff":
            return self.bounded(Operation("-", (inner, lagged(inner, 1))))
        if function != "lag":
            return Operation(function, (inner,))
        periods = self.read(node.args[1], depth) if len(node.args) == 2 else 1.0
        if not (isinstance(periods, float) and periods.is_integer() and periods <= MAX_LAG):
            raise _refusal(self.source, f"a lag is a whole number from 0 to {MAX_LAG:,}")
        return lagged(inner, int(periods))

    def bounded(self, expression: Expression) -> Expression:
        # Each nested diff doubles the tree.
        if _size(expression) > MAX_LEAVES:
            raise _refusal(self.source, f"it expands to more than {MAX_LEAVES:,} operands")
        return expression


def _size(expression: Expression) -> int:
    return sum(map(_size, expression.operands)) if isinstance(expression, Operation) else 1
