"""What terms are called in a table: by `labels`, else by the data file, else as written."""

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
    def __init__(self, given: Mapping[str, str] | None, models: Iterable[Fitted]) -> None:
        self.given, self._models = given or {}, list(models)
        self.spellings = Spellings(self._models)
        self._by_meaning = {self.spellings.meaning(key): text for key, text in self.given.items()}

    def __call__(self, term: str, models: Iterable[Fitted]) -> str:
        """Of a term that these models have. A file's label counts if no other file disputes it."""
        texts: dict[str, set[str]] = {}
        for stored in {model.artifacts["design"].attrs.get("labels", "{}") for model in models}:
            for name, text in json.loads(stored).items():
                texts.setdefault(self.spellings.column(name), set()).add(text)
        from_files = {name: found.pop() for name, found in texts.items() if len(found) == 1}
        return self._found(term, from_files) or term

    def derived(self, name: str) -> str:
        return self.given.get(name, name)

    def statistic(self, name: str) -> str | None:
        """The label of a column called `delta` is not that of the test."""
        return None if self.spellings.reads(name) else self.given.get(name)

    def misspelt(self) -> list[str]:
        """A warning for each label that names nothing, but comes close to a term that has none."""
        if not self.given:
            return []
        shown = ((m.outcome, *m.tidy()["term"], *m.derived()["term"]) for m in self._models)
        terms = list(dict.fromkeys(term for each in shown for term in each))
        meanings = set(map(self.spellings.meaning, terms))
        bare = [term for term in terms if self._given(term) is None]
        return [
            f"`labels` names '{key}', which is no term. Did you mean '{close[0]}'?"
            for key in self.given
            if not any(key in term for term in terms)
            if self.spellings.meaning(key) not in meanings
            if (close := get_close_matches(key, bare, 1, 0.85))
        ]

    def _given(self, term: str) -> str | None:
        if term in self.given or not self.given:
            return self.given.get(term)
        return self._by_meaning.get(self.spellings.meaning(term))

    def _found(self, term: str, from_files: Mapping[str, str]) -> str | None:
        """A label of its own, or one made from those of its parts."""
        if not (self.given or from_files):
            return None
        if own := self._given(term) or from_files.get(self.spellings.column(term)):
            return own
        if len(parts := interacted(term)) > 1:
            found = [self._found(part, from_files) for part in parts]
            labelled = (label or part for label, part in zip(found, parts, strict=True))
            return " × ".join(labelled) if any(found) else None
        if (level := parse_level(term)) and level.explicit:
            inner = self._found(level.category, from_files)
            return inner and f"{inner}: {level.level}"
        if (variable := category_variable(term)) is not None:
            return self._found(variable, from_files)
        if (shift := parse_shift(term)) and (inner := self._found(shift.inner, from_files)):
            return f"{inner} (t{'+' if shift.is_lead else '−'}{shift.periods})"
        if (call := parse_call(term)) and (inner := self._found(call[1], from_files)):
            return {"diff": f"Δ {inner}", "log": f"log({inner})", "I": inner}[call[0]]
        return None
