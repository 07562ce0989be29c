"""Splits a formula into terms that keep the spelling and the order in which they were written."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from typing import Any

from defactor.errors import DefactorError
from defactor.formula.expression import (
    FUNCTIONS,
    MAX_LENGTH,
    Column,
    Expression,
    Operation,
    parse_expression,
)
from defactor.suggestions import formula_hint

MAX_TERMS = 500
MAX_INTERACTION = 20
MAX_BRACKETS = 20

_CATEGORY = re.compile(r"""C\((.+?)(?:,\s*ref\s*=\s*("[^"]*"|'[^']*'|[^"']+?)\s*)?\)""", re.DOTALL)
_RANGE = re.compile(r"(lag|lead)\((.+),\s*(\d{1,9})\s*:\s*(\d{1,9})\s*\)", re.DOTALL)


@dataclass(frozen=True)
class Factor:
    """One side of an interaction. For C(x), the name and the expression are those of x."""

    name: str
    expression: Expression
    categorical: bool = False
    reference: str | None = None


@dataclass(frozen=True)
class Term:
    """The outcome or one regressor of a formula, which is the product of its factors."""

    name: str
    expression: Expression
    factors: tuple[Factor, ...] = ()  # as written; `levels.expand` turns categories into dummies
    is_level: bool = False
    implied: bool = False  # whether a*b supplied it as a main effect of a:b

    @classmethod
    def of(cls, factors: Sequence[Factor], *, is_level: bool = False) -> "Term":
        """Return the term that is the product of these factors. `is_level` marks a dummy."""
        name = ":".join(f"C({f.name})" if f.categorical else f.name for f in factors)
        parts = (factor.expression for factor in factors)
        expression = reduce(lambda left, right: Operation("*", (left, right)), parts)
        return cls(name, expression, tuple(factors), is_level)


def parse_formula(formula: str) -> tuple[Term, tuple[Term, ...]]:
    """Return a formula's outcome and its regressors. `y ~ 1` has no regressors."""
    sides = _split(_tokens(formula), "~")
    if len(sides) != 2 or not all(sides):
        raise DefactorError(f"Write the formula as `outcome ~ term + term`, not `{formula[:80]}`.")
    outcomes = _terms(sides[0], formula)
    if len(outcomes) != 1 or any(factor.categorical for factor in outcomes[0].factors):
        raise DefactorError(
            "A formula has one outcome, which is a number. For a sum or a product, write "
            "I(a + b) or I(a * b) before the ~."
        )
    return outcomes[0], () if sides[1] == [("VALUE", "1")] else _terms(sides[1], formula)


def parse_terms(sources: list[str] | None) -> tuple[Term, ...]:
    """Return the terms that are listed in an option such as `observed_factors`."""
    return tuple(term for source in sources or [] for term in _terms(_tokens(source), source))


# The kind that formulaic gives a token, and its text.
Token = tuple[str, str]
Product = tuple[Factor, ...]
_OPEN, _CLOSE = ("CONTEXT", "("), ("CONTEXT", ")")


def _tokens(source: str) -> list[Token]:
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos import tokenize

    if len(source) > MAX_LENGTH:
        raise DefactorError(f"The formula is longer than {MAX_LENGTH:,} characters. Shorten it.")
    if translation := formula_hint(source):
        raise DefactorError(f"Cannot read `{source[:80]}`. {translation}")
    composed = unicodedata.normalize("NFC", source)  # as the reader does with column names
    try:
        return [
            (token.kind.name if token.kind else "", token.token) for token in tokenize(composed)
        ]
    except FormulaicError:
        raise DefactorError(
            f"Cannot read `{source[:80]}`: close every bracket and backtick that it opens."
        ) from None


def _split(tokens: list[Token], operator: str) -> list[list[Token]]:
    """Split the tokens at each occurrence of the operator outside brackets."""
    pieces: list[list[Token]] = [[]]
    depth = 0
    for token in tokens:
        depth += (token == _OPEN) - (token == _CLOSE)
        if depth > MAX_BRACKETS:
            raise DefactorError(f"The formula's brackets are nested more than {MAX_BRACKETS} deep.")
        if token == ("OPERATOR", operator) and not depth:
            pieces.append([])
        else:
            pieces[-1].append(token)
    return pieces


def _terms(tokens: list[Token], source: str) -> tuple[Term, ...]:
    products = _sum(tokens, source)
    written = [
        each
        for piece in _split(tokens, "+")
        if len(_split(piece, "*")) == 1
        for each in _crossed(piece, source)
    ]
    return tuple(
        replace(
            Term.of(factors),
            implied=factors not in written and any(set(factors) < set(other) for other in products),
        )
        for factors in products
    )


def _sum(tokens: list[Token], source: str) -> list[Product]:
    """Parse terms that are joined by +.

    A term that a*b or a range of lags supplies a second time is left out. One that the user wrote
    twice is kept, and is refused later.
    """
    pieces = [_crossed(piece, source) for piece in _bounded(_split(tokens, "+"))]
    seen: dict[frozenset[tuple[Factor, int]], bool] = {}
    products = []
    for piece in pieces:
        for factors in piece:
            key, implied = frozenset(Counter(factors).items()), len(piece) > 1
            if key not in seen or not (implied or seen[key]):
                products.append(factors)
            seen.setdefault(key, implied)
    return _bounded(products)


def _crossed(tokens: list[Token], source: str) -> list[Product]:
    """Parse terms that are joined by *, where a*b means a + b + a:b."""
    products, *others = (_joined(part, source) for part in _split(tokens, "*"))
    for other in others:
        products = sorted([*products, *other, *_interactions(products, other)], key=len)
    return products


def _joined(tokens: list[Token], source: str) -> list[Product]:
    """Parse terms that are joined by a colon into their interactions."""
    return reduce(_interactions, (_operand(part, source) for part in _split(tokens, ":")))


def _interactions(left: list[Product], right: list[Product]) -> list[Product]:
    products = _bounded([a + b for a, b in product(_bounded(left), _bounded(right))])
    if max(map(len, products)) > MAX_INTERACTION:
        raise DefactorError(f"An interaction may join at most {MAX_INTERACTION} terms.")
    return products


def _bounded(items: list[Any]) -> list[Any]:
    """Return the items, or raise an error if there are more than a formula may have."""
    if len(items) > MAX_TERMS:
        raise DefactorError(f"The formula has more than {MAX_TERMS} terms. Use fewer.")
    return items


def _operand(tokens: list[Token], source: str) -> list[Product]:
    """Parse a name, a function call or a sum in brackets."""
    match tokens:
        case [("NAME", name)]:
            return [(Factor(name, Column(name)),)]
        case [("PYTHON", code)]:
            factors = _factors(code)
            if f"{{{code}}}" not in source:  # formulaic's shorthand for running any Python
                return [(factor,) for factor in factors]
        case [("CONTEXT", "("), *inner, ("CONTEXT", ")")] if inner:
            return _sum(inner, source)
        case [("VALUE", "0" | "1")] | [*_, ("OPERATOR", "-"), ("VALUE", "1")]:
            raise DefactorError(
                f"Remove the intercept term from `{source[:80]}`. A formula has no intercept to "
                "add or remove: constants are set by the option `effects`."
            )
    for kind, code in tokens:
        if kind == "PYTHON":
            _factors(code)
    written = " ".join(code for _, code in tokens)[:60]
    problem = f"`{written}` is not a term" if written else "a term is missing"
    raise DefactorError(
        f"Cannot read `{source[:80]}`: {problem}. Join terms with + and interactions with a:b or "
        f"a*b, put arithmetic inside I(...) and backticks round odd names. The functions are C, "
        f"{FUNCTIONS}, with no space before the bracket."
    )


def _factors(code: str) -> list[Factor]:
    """Parse a function call into one factor, or one for each lag of a range such as lag(x, 1:4)."""
    if found := _CATEGORY.fullmatch(code):
        reference = found[2] and re.sub(r"""^["'](.*)["']$""", r"\1", found[2])
        inner = " ".join(found[1].split())
        return [Factor(inner, parse_expression(found[1]), True, reference)]
    if not (found := _RANGE.fullmatch(code)):
        return [Factor(" ".join(code.split()), parse_expression(code))]
    function, inner, first, last = (
        found[1],
        " ".join(found[2].split()),
        *map(int, found.group(3, 4)),
    )
    if not 0 <= last - first < MAX_TERMS:
        raise DefactorError(
            f"Cannot read `{code[:80]}`: a range runs upwards, as in {function}(x, 1:4), over at "
            f"most {MAX_TERMS} periods."
        )
    current = inner.strip("`") if re.fullmatch(r"`[^`]+`|[\w.]+(\(.*\))?", inner) else f"I({inner})"
    names = {0: current, 1: f"{function}({inner})"}
    return [
        Factor(
            names.get(count, f"{function}({inner},{count})"),
            parse_expression(f"{function}({found[2]}, {count})"),
        )
        for count in range(first, last + 1)
    ]
