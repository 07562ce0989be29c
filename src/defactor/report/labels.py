"""Choose the label under which a table or a figure shows each term."""

import json
from collections.abc import Iterable, Mapping
from difflib import get_close_matches

from defactor.formula.names import (
    category_variable,
    interacted,
    parse_call,
    parse_level,
    parse_shift,
)
from defactor.report.fitted import Fitted
from defactor.report.spellings import Spellings


class Labels:
    """The labels of some models' terms: the user's, else the data file's, else the term itself."""

    def __init__(self, given: Mapping[str, str] | None, models: Iterable[Fitted]) -> None:
        self.given, self._models = given or {}, list(models)
        self.spellings = Spellings(self._models)
        self._by_meaning = {self.spellings.meaning(key): text for key, text in self.given.items()}

    def __call__(self, term: str, models: Iterable[Fitted]) -> str:
        """Return the label of a term of these models.

        A label from a data file is used only if no other model's file gives a different one.
        """
        texts: dict[str, set[str]] = {}
        for stored in {model.artifacts["design"].attrs.get("labels", "{}") for model in models}:
            for name, text in json.loads(stored).items():
                texts.setdefault(self.spellings.column(name), set()).add(text)
        from_files = {name: found.pop() for name, found in texts.items() if len(found) == 1}
        return self._composed(term, from_files) or term

    def derived(self, name: str) -> str:
        """Return the label of a derived quantity."""
        return self.given.get(name, name)

    def statistic(self, name: str) -> str | None:
        """Return the user's label for a row of `stats`, if there is one.

        If the models use a column of that name, such as `delta`, the label belongs to the column
        and not to the test.
        """
        return None if self.spellings.reads(name) else self.given.get(name)

    def misspelt(self) -> list[str]:
        """Return a warning for each label that names no term but resembles an unlabelled one."""
        if not self.given:
            return []
        shown = ((m.outcome, *m.tidy()["term"], *m.derived()["term"]) for m in self._models)
        terms = list(dict.fromkeys(term for each in shown for term in each))
        meanings = set(map(self.spellings.meaning, terms))
        unlabelled = [term for term in terms if self._given(term) is None]
        return [
            f"`labels` names '{key}', which is no term. Did you mean '{close[0]}'?"
            for key in self.given
            if not any(key in term for term in terms)
            if self.spellings.meaning(key) not in meanings
            if (close := get_close_matches(key, unlabelled, 1, 0.85))
        ]

    def _given(self, term: str) -> str | None:
        if term in self.given or not self.given:
            return self.given.get(term)
        return self._by_meaning.get(self.spellings.meaning(term))

    def _composed(self, term: str, from_files: Mapping[str, str]) -> str | None:
        """Return the term's own label, or one composed from its parts' labels, or None."""
        if not (self.given or from_files):
            return None
        if own := self._given(term) or from_files.get(self.spellings.column(term)):
            return own
        if len(parts := interacted(term)) > 1:
            found = [self._composed(part, from_files) for part in parts]
            labelled = (label or part for label, part in zip(found, parts, strict=True))
            return " × ".join(labelled) if any(found) else None
        if (level := parse_level(term)) and level.explicit:
            inner = self._composed(level.category, from_files)
            return inner and f"{inner}: {level.level}"
        if (variable := category_variable(term)) is not None:
            return self._composed(variable, from_files)
        if (shift := parse_shift(term)) and (inner := self._composed(shift.inner, from_files)):
            return f"{inner} (t{'+' if shift.is_lead else '−'}{shift.periods})"
        if (call := parse_call(term)) and (inner := self._composed(call[1], from_files)):
            return {"diff": f"Δ {inner}", "log": f"log({inner})", "I": inner}[call[0]]
        return None
