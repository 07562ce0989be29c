"""What terms are called in a table: by `labels`, else by the data file, else as written."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches

from defactor.formula.names import match_term
from defactor.report.fitted import Fitted

_SHIFT = re.compile(r"(lag|lead)\((.+?)(?:,\s*(\d+))?\)")
_CALL = re.compile(r"(diff|log|I)\((.+)\)")
_LEVEL = re.compile(r"C\((.+?)\)\[(.*)\]")


@dataclass(frozen=True)
class Labels:
    given: Mapping[str, str]
    from_files: Mapping[str, str]

    @classmethod
    def of(cls, given: Mapping[str, str] | None, models: Iterable[Fitted]) -> "Labels":
        stored = (
            json.loads(model.artifacts["design"].attrs.get("labels", "{}")) for model in models
        )
        return cls(given or {}, {name: text for each in stored for name, text in each.items()})

    def __call__(self, term: str) -> str:
        return self._found(term) or term

    def misspelt(self, models: Iterable[Fitted]) -> list[str]:
        """A warning for each label that names nothing, but comes close to a term that has none."""
        if not self.given:
            return []
        shown = ((m.outcome, *m.tidy()["term"], *m.derived()["term"]) for m in models)
        terms = list(dict.fromkeys(term for each in shown for term in each))
        bare = [term for term in terms if self._given(term) is None]
        return [
            f"`labels` names '{key}', which is no term. Did you mean '{close[0]}'?"
            for key in self.given
            if not any(key in term for term in terms) and match_term(key, terms) is None
            if (close := get_close_matches(key, bare, 1, 0.85))
        ]

    def _given(self, term: str) -> str | None:
        if term in self.given or not self.given:
            return self.given.get(term)
        keys = list(self.given)
        return None if (found := match_term(term, keys)) is None else self.given[keys[found]]

    def _found(self, term: str) -> str | None:
        """A label of its own, or one made from those of its parts."""
        if not (self.given or self.from_files):
            return None
        folded = {name.casefold(): text for name, text in self.from_files.items()}
        name = term.strip("`")
        if own := self._given(term) or self.from_files.get(name) or folded.get(name.casefold()):
            return own
        if len(parts := interacted(term)) > 1:
            found = [self._found(part) for part in parts]
            labelled = (label or part for label, part in zip(found, parts, strict=True))
            return " × ".join(labelled) if any(found) else None
        if (match := _LEVEL.fullmatch(term)) and (inner := self._column(match[1])):
            return f"{inner}: {match[2]}"
        if (match := _SHIFT.fullmatch(term)) and (inner := self._found(match[2])):
            return f"{inner} (t{'−' if match[1] == 'lag' else '+'}{match[3] or 1})"
        if (match := _CALL.fullmatch(term)) and (inner := self._found(match[2])):
            return {"diff": f"Δ {inner}", "log": f"log({inner})", "I": inner}[match[1]]
        return None

    def _column(self, name: str) -> str | None:
        return self.given.get(f"C({name})") or self._found(name)


def interacted(term: str) -> list[str]:
    """The sides of its colons, outside brackets and backticks."""
    parts, depth, quoted = [""], 0, False
    for character in term:
        quoted ^= character == "`"
        depth += 0 if quoted else (character in "([") - (character in ")]")
        if character == ":" and not (depth or quoted):
            parts.append("")
        else:
            parts[-1] += character
    return parts
