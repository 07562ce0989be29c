"""Turns categories into dummies: one term for each level, or each combination of levels."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from defactor.errors import DefactorError, listing, suggestion
from defactor.formula.evaluate import Evaluator
from defactor.formula.expression import Column, Operation, Text
from defactor.formula.terms import MAX_TERMS, Factor, Term
from defactor.typedefs import Array


@dataclass(frozen=True)
class Level:
    """One level of a category: its name, and the value that the column has for it."""

    label: str
    value: float | Text


@dataclass
class Expansion:
    """Expands the categorical terms of one model into dummies.

    Only the levels that occur where the mask `sample` is true get a term. Messages about the levels
    that were left out are added to `notes` and `losses`.
    """

    evaluator: Evaluator
    sample: Array
    notes: list[str]
    losses: list[str]
    categories: dict[str, Any]  # filled with each category's levels and its reference level

    def expand(self, terms: Sequence[Term]) -> list[Term]:
        """Return the terms, with each categorical one replaced by its dummies."""
        present = {_key(term.factors) for term in terms}
        expanded = [each for term in terms for each in self._term(term, present)]
        if len(expanded) > MAX_TERMS:
            raise DefactorError(
                f"The categories make more than {MAX_TERMS} terms. Use fewer levels."
            )
        return expanded

    def _term(self, term: Term, present: set[frozenset[Any]]) -> list[Term]:
        if not any(factor.categorical for factor in term.factors):
            return [term]
        if len(term.factors) == 1 and not term.implied and self.evaluator.is_key(term.expression):
            raise DefactorError(
                f"{term.name} would be the unit or the time effects. Remove it, and set `effects` "
                "to unit, time or twoway."
            )
        choices = []
        for factor in term.factors:
            # As in R, C(g):x without x has a slope for every level, since none is the reference.
            rest = _key([other for other in term.factors if other is not factor])
            contrasts = not rest or rest in present or factor.reference is not None
            choices.append(self._dummies(factor, contrasts) if factor.categorical else [factor])
        if np.prod([len(each) for each in choices], dtype=float) > MAX_TERMS:
            raise DefactorError(f"{term.name} makes more than {MAX_TERMS} terms. Use fewer levels.")
        return [Term.of(factors, is_level=True) for factors in product(*choices)]

    def _dummies(self, factor: Factor, contrasts: bool) -> list[Factor]:
        """Return a dummy for each level. With `contrasts`, the reference level is left out."""
        name, levels = f"C({factor.name})", self._levels(factor)
        if len(levels) < 2:
            raise DefactorError(f"{name} has only one level in the sample. Remove it.")
        known = self.categories.setdefault(name, {"levels": [level.label for level in levels]})
        if contrasts:
            reference = levels.pop(self._reference(factor, levels))
            known.setdefault("reference", reference.label)
            self._say(self.notes, f"The reference level of {name} is {reference.label}.")
        return [
            Factor(f"{name}[{level.label}]", Operation("==", (factor.expression, level.value)))
            for level in levels
        ]

    def _levels(self, factor: Factor) -> list[Level]:
        """Return the levels that occur in the sample, and report those that do not."""
        codes = self.evaluator.codes(factor.expression)
        every, used = np.unique(codes[~np.isnan(codes)]), np.unique(codes[self.sample])
        used = used[~np.isnan(used)]
        if len(used) > MAX_TERMS:
            raise DefactorError(
                f"{factor.name} has {len(used):,} values, and a category may have at most "
                f"{MAX_TERMS}. Group them, or use it as a number."
            )
        if len(empty := np.setdiff1d(every, used)):
            names = listing(self._level(factor, code).label for code in empty.tolist())
            self._say(self.losses, f"C({factor.name}) has no cell left for, and drops: {names}.")
        return [self._level(factor, code) for code in used.tolist()]

    def _level(self, factor: Factor, code: float) -> Level:
        label = self.evaluator.label(factor.expression, code)
        return Level(label, Text(label) if self.evaluator.named_levels(factor.expression) else code)

    def _reference(self, factor: Factor, levels: list[Level]) -> int:
        """Return the position of the reference level, which by default is the first."""
        if (wanted := factor.reference) is None:
            return 0
        labels = [level.label for level in levels]
        if wanted not in labels and isinstance(factor.expression, Column):
            wanted = self.evaluator.standard_name(factor.expression.name, wanted)
        if wanted in labels:
            return labels.index(wanted)
        with suppress(ValueError):
            return [level.value for level in levels].index(float(wanted.replace(" ", "")))
        raise DefactorError(
            f"C({factor.name}) has no level '{wanted}' in the sample. {suggestion(wanted, labels)}"
        )

    @staticmethod
    def _say(channel: list[str], message: str) -> None:
        if message not in channel:
            channel.append(message)


def _key(factors: Sequence[Factor]) -> frozenset[Any]:
    return frozenset((factor.expression, factor.categorical) for factor in factors)
