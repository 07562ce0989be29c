"""Group the models' messages, so that each is shown once with the models that it concerns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

_NESTED = r"\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)"
# Matches a number in a message, unless it is part of an option or a term: `factors: 2`, lag(x,2).
_NUMBER = re.compile(
    rf"(`[^`]*`|\w{_NESTED}(?:\[[^\]]*\])?)|(?<![\w.])-?\d[\d,]*(?:\.\d+)?(?:e[+-]?\d+)?(?![\w\]])"
)
MOST_NAMES = 12

TextsByModel = Mapping[str, list[str]]


@dataclass(frozen=True)
class Message:
    """A message and the names of the models that it concerns."""

    text: str
    models: list[str]
    numbers_from: str = ""  # the model whose numbers it shows, if the others have different ones

    @property
    def full(self) -> str:
        """The text, with a remark if its numbers are those of only one of the models."""
        return self.text + (
            f" (The figures are those of {self.numbers_from}.)" if self.numbers_from else ""
        )

    @property
    def model_list(self) -> str:
        """The models' names, separated by semicolons if one has commas, as a grid's member does."""
        shown, more = self.models[:MOST_NAMES], len(self.models) - MOST_NAMES
        mark = "; " if any("," in name for name in shown) else ", "
        return mark.join(shown) + (f" and {more:,} more" if more > 0 else "")

    def __str__(self) -> str:
        return f"{self.model_list}: {self.full}" if self.models else self.full


def gathered(texts: TextsByModel, *, ignore_numbers: bool = True) -> list[Message]:
    """Return each distinct message once, with the models that have it.

    With `ignore_numbers`, messages that differ only in their numbers count as the same.
    """
    groups: dict[tuple[str, int], dict[str, str]] = {}
    for name, messages in texts.items():
        kinds = [
            _NUMBER.sub(lambda m: m[1] or "0", text) if ignore_numbers else text
            for text in messages
        ]
        for j, message in enumerate(messages):  # two messages of one model are never merged
            groups.setdefault((kinds[j], kinds[:j].count(kinds[j])), {})[name] = message
    found = []
    for group in groups.values():
        first, text = next(iter(group.items()))
        differ = len(set(group.values())) > 1
        found.append(Message(text, list(group), first if differ else ""))
    return found
