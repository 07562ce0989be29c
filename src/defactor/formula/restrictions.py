"""Turns equations such as `log(p) + log(y) = 1` into the system C b = c."""

import re
from collections.abc import Sequence

import numpy as np

from defactor.errors import DefactorError, suggestion
from defactor.formula.expression import MAX_LENGTH, Column, Expression, Operation, parse_expression
from defactor.formula.names import match_term
from defactor.typedefs import Array

_START = re.compile(r"`[^`]+`|(?<![\w.])[^\W\d][\w.]*")


def parse_restrictions(equations: Sequence[str], terms: Sequence[str]) -> tuple[Array, Array]:
    """Return the matrix C and the vector c of the equations, with a column for each term.

    The equations must be linear and independent.
    """
    rows = np.array([_Equation(equation, terms).row() for equation in equations])
    matrix, values = rows[:, :-1], -rows[:, -1]
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    if not lengths.all() or np.linalg.matrix_rank(matrix / lengths) < len(matrix):
        raise DefactorError(
            "The `restrictions` repeat or contradict one another, or one involves no term. "
            "Keep only independent equations."
        )
    return matrix, values


class _Equation:
    """Parses one restriction.

    Each side becomes a vector that has a weight for each term and then a constant.
    """

    def __init__(self, source: str, terms: Sequence[str]) -> None:
        self.source, self.terms = source, list(terms)

    def row(self) -> Array:
        """Return the vector of the left side minus the right side."""
        if len(self.source) > MAX_LENGTH:
            raise self.refusal(f"it is longer than {MAX_LENGTH:,} characters")
        # Longest first, so that log(x) is not found inside lag(log(x)).
        order = sorted(range(len(self.terms)), key=lambda index: -len(self.terms[index]))
        spellings = "|".join(f"(?P<t{index}>{_spelling(self.terms[index])})" for index in order)
        pattern = rf"(?<![\w.`])(?:{spellings})(?![\w.`(])"
        marked = re.sub(pattern, lambda found: f"`\0{str(found.lastgroup)[1:]}`", self.source)
        sides = re.split("==?", self.by_meaning(marked))
        if len(sides) != 2:
            raise self.refusal("it needs exactly one =")
        try:
            left, right = (parse_expression(side) for side in sides)
        except DefactorError:
            raise self.refusal("it is not an equation in the model's terms") from None
        with np.errstate(all="ignore"):
            row = self.form(left) - self.form(right)
        if not np.isfinite(row).all():
            raise self.refusal("it divides by zero")
        return row

    def by_meaning(self, source: str) -> str:
        """Put placeholders for the terms that are spelt differently than in the formula."""
        pieces, position = [], 0
        while found := _START.search(source, position):
            end = _term_end(source, found.start())
            written = source[found.start() : end]
            # A term inside this one has been marked already, as y is in lag(y, 1).
            plain = re.sub(r"`\0(\d+)`", lambda mark: _quoted(self.terms[int(mark[1])]), written)
            index = match_term(plain, self.terms)
            pieces += [
                source[position : found.start()],
                written if index is None else f"`\0{index}`",
            ]
            position = end
        return "".join([*pieces, source[position:]])

    def form(self, expression: Expression) -> Array:
        """Return the vector of an expression, which must be linear in the terms."""
        basis = np.eye(len(self.terms) + 1)
        match expression:
            case float():
                return expression * basis[-1]
            case Column(name, 0) if name.startswith("\0"):
                return basis[int(name[1:])]
            case Column(name, 0):
                raise self.refusal(f"'{name}' is not a term. {suggestion(name, self.terms)[:-1]}")
            case Operation("+" | "-" | "*" | "/" as operator, operands):
                left, right = map(self.form, operands)
                if operator in "+-":
                    return left + right if operator == "+" else left - right
                if not right[:-1].any():
                    return left * right[-1] if operator == "*" else left / right[-1]
                if operator == "*" and not left[:-1].any():
                    return right * left[-1]
        raise self.refusal("it is not linear in the model's terms")

    def refusal(self, reason: str) -> DefactorError:
        """Return the error for a restriction that cannot be read."""
        return DefactorError(
            f"Cannot read the restriction `{self.source[:80]}`: {reason}. Write it like "
            f"`{self.terms[0]} = 0`, with these terms: {', '.join(self.terms)}."
        )


def _term_end(source: str, position: int) -> int:
    """Return where the term that starts here ends, after its brackets and any further factors."""
    while found := _START.match(source, position):
        position, depth = found.end(), 0
        while position < len(source) and (depth or source[position] in "(["):
            depth += (source[position] in "([") - (source[position] in ")]")
            position += 1
        if not (joined := re.compile(r"\s*:\s*").match(source, position)):
            break
        position = joined.end()
    return position


def _quoted(term: str) -> str:
    return term if re.search(r"[(:]", term) else f"`{term}`"


def _spelling(term: str) -> str:
    """Return a pattern that matches the term with any spacing, with or without backticks."""
    words = re.findall(r"[\w.]+|[^\w\s`]", term)
    return "`?" + r"[\s`]*".join(map(re.escape, words)) + "`?"
