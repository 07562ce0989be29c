"""The option `define`, which gives names to expressions."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from defactor.errors import DefactorError
from defactor.formula.expression import (
    MAX_HEIGHT,
    MAX_LEAVES,
    Column,
    Expression,
    Operation,
    columns,
    lagged,
    map_columns,
    parse_expression,
)
from defactor.formula.terms import Term

# The options in which a defined name may stand.
READERS = (
    "formula",
    "sample",
    "predetermined",
    "observed_factors",
    "weights",
    "average_weights",
    "cluster",
    "instruments",
    "endogenous",
    "averages",
    "short_run",
    "treatment",
    "adoption",
)
_NAME = re.compile(r"(?!(and|or|not|in)$)[^\W\d]\w*")
# A name, unless it is text in quotes, a part of a longer name, or a function.
_WORD = re.compile(r"""`([^`]+)`|"[^"]*"|'[^']*'|(?<![\w.])([^\W\d][\w.]*)(?![\w.(])""")


class Definitions:
    """The defined names, each with its expression in the data's own columns."""

    def __init__(self, define: Mapping[str, str] | None) -> None:
        written = {_composed(name): _parse(name, text) for name, text in (define or {}).items()}
        self._uses = {
            name: {leaf.name for leaf in columns(tree)} & written.keys()
            for name, tree in written.items()
        }
        try:
            order = list(TopologicalSorter(self._uses).static_order())
        except CycleError as error:
            circle = " uses ".join(f"'{name}'" for name in error.args[1][::-1])
            raise DefactorError(
                f"`define` goes round in a circle: {circle}. A name cannot replace a column, so "
                "choose one that the data do not have.",
                option="define",
            ) from None
        self.expressions: dict[str, Expression] = {}
        for name in order:
            tree = self.expressions[name] = self.expand(written[name])
            leaves, height = _size(tree)
            if leaves > MAX_LEAVES or height > MAX_HEIGHT:
                raise DefactorError(
                    f"`define.{name}` is too large once its names are written out. Simplify it.",
                    option="define",
                )

    def expand(self, expression: Expression) -> Expression:
        """Return the expression with each defined name written out."""

        def meaning(leaf: Column) -> Expression:
            own = self.expressions.get(leaf.name)
            return leaf if own is None else lagged(own, leaf.lag)

        return map_columns(expression, meaning) if self.expressions else expression

    def expand_term(self, term: Term) -> Term:
        """Return the term under its own name, with the names in its expression written out."""
        return replace(term, expression=self.expand(term.expression))

    def needed_by(self, names: set[str]) -> set[str]:
        """Return those of the names that are defined, and every name that they use in turn."""
        found, waiting = set[str](), names & self._uses.keys()
        while waiting:
            found |= waiting
            waiting = set().union(*(self._uses[name] for name in waiting)) - found
        return found


def with_used_names(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return a model's options with only those definitions that it uses, after checking them all.

    So a change to another model's names does not reach this model's cache keys.
    """
    others = {option: value for option, value in given.items() if option != "define"}
    if not given.get("define"):
        return others
    texts = (text for option in READERS for text in _texts(given.get(option)))
    words = {word for text in texts for pair in _WORD.findall(_composed(text)) for word in pair}
    used = Definitions(given["define"]).needed_by(words)
    kept = {name: text for name, text in sorted(given["define"].items()) if _composed(name) in used}
    return others | ({"define": kept} if kept else {})


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | dict):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _texts(part)


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text)  # as the reader does with column names


def _parse(name: str, text: str) -> Expression:
    if not _NAME.fullmatch(_composed(name)):
        raise DefactorError(
            f"`define` has the name '{name[:60]}'. A name is a letter and then letters, digits or "
            "underscores. For other headings in a table, use `labels`.",
            option="define",
        )
    try:
        return parse_expression(_composed(text))
    except DefactorError as error:
        raise DefactorError(f"`define.{name}`: {error}", option="define") from None


def _size(expression: Expression) -> tuple[int, int]:
    """Return an expression's number of operands, and its height."""
    if not isinstance(expression, Operation):
        return 1, 0
    leaves, heights = zip(*map(_size, expression.operands), strict=True)
    return sum(leaves), 1 + max(heights)
