"""What to doubt, worst first, by fixed rules. Each is told once, for models and grids alike."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from defactor.report.fitted import Fitted
from defactor.report.grids import MOST_MESSAGES, GridResults
from defactor.report.text.advice import concerns_of
from defactor.report.text.messages import Message, gathered
from defactor.stages.stage import MODEL_ROLES

# A warning that says that the estimate itself may be wrong, and one that only offers another way.
GRAVE = re.compile(r"bias|spurious|mean nothing|misses the truth|no true minimum|unreliable|weak")
SUGGESTION = re.compile(r"Consider `")
ALARM, BIAS, TEST, DATA, OTHER, ADVICE = range(6)

Ranked = list[tuple[int, Message]]


@dataclass(frozen=True)
class Concerns:
    models: Mapping[str, Fitted]  # those that stand alone
    grids: Sequence[GridResults]

    def warnings(self) -> list[Message]:
        return self._told(self._warnings())

    def all(self, of_data: Iterable[str]) -> list[Message]:
        """With the tests that speak against a model, and the warnings on the data."""
        tests = [(TEST, message) for message in self._gathered(concerns_of)]
        data = [(DATA, Message(text, [])) for text in of_data]
        return self._told([*self._warnings(), *tests, *data])

    def _warnings(self) -> Ranked:
        roles = tuple(role for role in MODEL_ROLES if role != "calibration")
        # Each alarm has an interval to report, so none stands for another.
        alarms = self._gathered(lambda m: m.messages("warnings", ("calibration",)), alike=False)
        others = self._gathered(lambda model: model.messages("cautions", roles))
        return [*((ALARM, each) for each in alarms), *((_gravity(each), each) for each in others)]

    def _gathered(self, say: Callable[[Fitted], list[str]], *, alike: bool = True) -> list[Message]:
        members = (pair for grid in self.grids for pair in grid.members.items())
        said = {name: say(model) for name, model in (*self.models.items(), *members)}
        return gathered(said, alike=alike)

    def _told(self, ranked: Ranked) -> list[Message]:
        """A grid may have thousands, so only the worst of those that concern members alone."""
        told, of_members = [], 0
        for _, message in sorted(ranked, key=lambda pair: pair[0]):
            names = [name for name in message.models if name in self.models]
            theirs = bool(message.models) and not names
            of_members += theirs
            if theirs and of_members > MOST_MESSAGES:
                continue
            for grid in self.grids:
                if members := [name for name in message.models if name in grid.members]:
                    names.append(grid.whom(members, named=True))
            told.append(replace(message, models=names))
        if (more := of_members - MOST_MESSAGES) > 0:
            text = f"Members of grids have {more:,} more. See the grids' sections of the report."
            told.append(Message(text, []))
        return told


def _gravity(message: Message) -> int:
    text = message.text
    return ADVICE if SUGGESTION.search(text) else BIAS if GRAVE.search(text) else OTHER
