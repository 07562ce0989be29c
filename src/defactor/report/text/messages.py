"""Each message once, with the models that it concerns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

_NESTED = r"\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)"
# A number within an option or a term, as in `factors: 2` or lag(x,2), is no mere figure.
_NUMBER = re.compile(
    rf"(`[^`]*`|\w{_NESTED}(?:\[[^\]]*\])?)|(?<![\w.])-?\d[\d,]*(?:\.\d+)?(?:e[+-]?\d+)?(?![\w\]])"
)
MOST_NAMES = 12

Said = Mapping[str, list[str]]  # messages, by model


@dataclass(frozen=True)
class Message:
    text: str
    models: list[str]
    whose: str = ""  # the model whose numbers it has, if the others have their own

    @property
    def full(self) -> str:
        return self.text + (f" (The figures are those of {self.whose}.)" if self.whose else "")

    @property
    def whom(self) -> str:
        """A member's name has commas of its own."""
        shown, more = self.models[:MOST_NAMES], len(self.models) - MOST_NAMES
        mark = "; " if any("," in name for name in shown) else ", "
        return mark.join(shown) + (f" and {more:,} more" if more > 0 else "")

    def __str__(self) -> str:
        return f"{self.whom}: {self.full}" if self.models else self.full


def gathered(said: Said, *, ignore_numbers: bool = True) -> list[Message]:
    """If `alike`, one stands for those that differ only in their numbers."""
    groups: dict[tuple[str, int], dict[str, str]] = {}
    for name, messages in said.items():
        kinds = [
            _NUMBER.sub(lambda m: m[1] or "0", text) if ignore_numbers else text
            for text in messages
        ]
        for j, message in enumerate(messages):  # two of one model never merge
            groups.setdefault((kinds[j], kinds[:j].count(kinds[j])), {})[name] = message
    found = []
    for group in groups.values():
        first, text = next(iter(group.items()))
        differ = len(set(group.values())) > 1
        found.append(Message(text, list(group), first if differ else ""))
    return found
