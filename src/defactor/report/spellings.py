"""Recognise the same term in several models: lag(x, 1) is lag(x), and a:b is b:a."""

import json
import unicodedata
from collections.abc import Hashable, Iterable
from dataclasses import replace

from defactor.artifact import values_of
from defactor.errors import DefactorError
from defactor.formula.expression import map_columns
from defactor.formula.linear import linear_form
from defactor.formula.names import columns_in, interacted, is_column, parse_level
from defactor.formula.terms import parse_terms
from defactor.report.fitted import Fitted


class Spellings:
    """The terms of some models, grouped by what they mean."""

    def __init__(self, models: Iterable[Fitted]) -> None:
        models = list(models)
        stored = (json.loads(m.artifacts["design"].attrs.get("cased", "[]")) for m in models)
        self._cased = {name.casefold() for names in stored for name in names}
        self._meanings: dict[str, Hashable] = {}
        self._first: dict[str, str] = {}
        self._by_columns: dict[frozenset[str], list[str]] = {}
        for model in models:
            self._add([model.outcome, *values_of(model.artifacts["corrected"], "term").tolist()])

    def first(self, term: str) -> str:
        """Return the term as the first model that has it spells it."""
        return self._first.get(term, term)

    def reads(self, column: str) -> bool:
        """Return whether any model's outcome or terms use this column."""
        return any(self.column(column) in columns for columns in self._by_columns)

    def column(self, name: str) -> str:
        """Return a column's name in lower case, unless the data have it in several cases."""
        name = unicodedata.normalize("NFC", name).strip("` ")
        return name if name.casefold() in self._cased else name.casefold()

    def meaning(self, term: str) -> Hashable:
        """Return a key that all spellings of this term share."""
        if term not in self._meanings:
            parts = [part.strip() for part in interacted(term)]
            levels = [level for part in parts if (level := parse_level(part))]
            rest = ":".join(part for part in parts if not parse_level(part))
            self._meanings[term] = (
                frozenset((self._form(each.variable), each.level) for each in levels),
                self._form(rest),
            )
        return self._meanings[term]

    def _add(self, terms: list[str]) -> None:
        """Register one model's terms.

        The parser is slow to load, so only terms that use the same columns are compared by meaning.
        """
        own = {self._first[term] for term in terms if term in self._first}
        for term in (term for term in terms if term not in self._first):
            known = self._by_columns.setdefault(frozenset(map(self.column, columns_in(term))), [])
            alike = (k for k in known if k not in own and self.meaning(k) == self.meaning(term))
            first = self._first[term] = next(alike, term)
            if first == term:
                known.append(term)
            own.add(first)

    def _form(self, source: str) -> Hashable:
        """Return an expression's linear form if it parses as one term, or else its name."""
        if is_column(source):
            return self.column(source)
        try:
            terms = parse_terms([source])
        except DefactorError:
            terms = ()
        if len(terms) != 1:
            return self.column(source)
        plain = map_columns(terms[0].expression, lambda c: replace(c, name=self.column(c.name)))
        form = frozenset((part, round(weight, 12)) for part, weight in linear_form(plain).items())
        return form, any(factor.categorical for factor in terms[0].factors)
