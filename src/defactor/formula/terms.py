"""Splits a formula into terms that keep the spelling and the order in which they were written."""

import unicodedata
from dataclasses import dataclass

from defactor.errors import DefactorError
from defactor.formula.expression import (
    FUNCTIONS,
    MAX_LENGTH,
    Column,
    Expression,
    Operation,
    parse_expression,
)

MAX_TERMS = 500
MAX_INTERACTION = 20


@dataclass(frozen=True)
class Term:
    name: str
    expression: Expression


def parse_formula(formula: str) -> tuple[Term, tuple[Term, ...]]:
    """The outcome and the regressors."""
    sides = _split(_tokens(formula), "~")
    if len(sides) != 2 or not all(sides):
        raise DefactorError(f"Write the formula as `outcome ~ term + term`, not `{formula[:80]}`.")
    outcomes, regressors = (_terms(side, formula) for side in sides)
    if len(outcomes) != 1:
        raise DefactorError("A formula has one outcome. For a sum, write I(a + b) before the ~.")
    return outcomes[0], regressors


def parse_terms(sources: list[str] | None) -> tuple[Term, ...]:
    """The terms of an option such as `observed_factors`."""
    return tuple(term for source in sources or [] for term in _terms(_tokens(source), source))


# The kind that formulaic gives a token, and its text.
Token = tuple[str, str]


def _tokens(source: str) -> list[Token]:
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos.tokenize import tokenize

    if len(source) > MAX_LENGTH:
        raise DefactorError(f"The formula is longer than {MAX_LENGTH:,} characters. Shorten it.")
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
    pieces: list[list[Token]] = [[]]
    for token in tokens:
        if token == ("OPERATOR", operator):
            pieces.append([])
        else:
            pieces[-1].append(token)
    return pieces


def _terms(tokens: list[Token], source: str) -> tuple[Term, ...]:
    pieces = _split(tokens, "+")
    if len(pieces) > MAX_TERMS:
        raise DefactorError(f"The formula has more than {MAX_TERMS} terms. Use fewer.")
    terms = []
    for piece in pieces:
        first, *others = (_factor(part, source) for part in _split(piece, ":"))
        if len(others) >= MAX_INTERACTION:
            raise DefactorError(f"An interaction may join at most {MAX_INTERACTION} terms.")
        for other in others:
            product = Operation("*", (first.expression, other.expression))
            first = Term(f"{first.name}:{other.name}", product)
        terms.append(first)
    return tuple(terms)


def _factor(tokens: list[Token], source: str) -> Term:
    match tokens:
        case [("NAME", name)]:
            return Term(name, Column(name))
        case [("PYTHON", code)]:
            expression = parse_expression(code)
            if f"{{{code}}}" not in source:  # formulaic's shorthand for running any Python
                return Term(" ".join(code.split()), expression)
        case [("VALUE", "0" | "1")] | [*_, ("OPERATOR", "-"), ("VALUE", "1")]:
            raise DefactorError(
                f"Remove the intercept term from `{source[:80]}`. A formula has no intercept to "
                "add or remove: constants are set by the option `effects`."
            )
    for kind, code in tokens:
        if kind == "PYTHON":
            parse_expression(code)
    written = " ".join(code for _, code in tokens)[:60]
    fault = f"`{written}` is not a term" if written else "a term is missing"
    raise DefactorError(
        f"Cannot read `{source[:80]}`: {fault}. Join terms with + and interactions with a:b, put "
        f"arithmetic inside I(...) and backticks round odd names. The functions are {FUNCTIONS}, "
        "with no space before the bracket."
    )
