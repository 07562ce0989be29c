"""List the warnings and adverse test results of a whole study, each once and the worst first."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from defactor.messages import Rank
from defactor.report.fitted import Fitted
from defactor.report.grids import MOST_MESSAGES, GridResults
from defactor.report.text.advice import concerns_of
from defactor.report.text.messages import Message, gathered
from defactor.stages.stage import MODEL_ROLES

Ranked = list[tuple[Rank, Message]]


@dataclass(frozen=True)
class Concerns:
    """A study's warnings and adverse test results. `models` are those that belong to no grid."""

    models: Mapping[str, Fitted]
    grids: Sequence[GridResults]

    def warnings(self) -> list[Message]:
        """Return the models' warnings in the order of their stored ranks."""
        return self._worst_first(self._ranked_warnings())

    def all(self, data_warnings: Iterable[str]) -> list[Message]:
        """Return the warnings, the tests that speak against a model, and the data's warnings."""
        verdicts = {name: concerns_of(model) for name, model in self._every_model().items()}
        tests = [(Rank.TEST, message) for message in gathered(verdicts)]
        data = [(Rank.DATA, Message(text, [])) for text in data_warnings]
        return self._worst_first([*self._ranked_warnings(), *tests, *data])

    def _every_model(self) -> dict[str, Fitted]:
        members = {name: model for grid in self.grids for name, model in grid.members.items()}
        return {**self.models, **members}

    def _ranked_warnings(self) -> Ranked:
        stored = {name: model.warnings(MODEL_ROLES) for name, model in self._every_model().items()}
        ranked: Ranked = []
        for rank in (rank for rank in Rank if rank != Rank.LOSS):
            texts = {
                name: [warning.text for warning in warnings if warning.rank == rank]
                for name, warnings in stored.items()
            }
            # Each calibration alarm gives an interval to report, so none can stand for another.
            messages = gathered(texts, ignore_numbers=rank != Rank.CALIBRATION)
            ranked += [(rank, message) for message in messages]
        return ranked

    def _worst_first(self, ranked: Ranked) -> list[Message]:
        """Sort the messages by rank, and describe the members of each grid as a group.

        A grid may have thousands of messages, so of those that concern only members of grids,
        only the worst few are kept.
        """
        listed, n_of_members = [], 0
        for _, message in sorted(ranked, key=lambda pair: pair[0]):
            names = [name for name in message.models if name in self.models]
            if message.models and not names:
                n_of_members += 1
                if n_of_members > MOST_MESSAGES:
                    continue
            for grid in self.grids:
                if members := [name for name in message.models if name in grid.members]:
                    names.append(grid.describe_members(members, with_grid_name=True))
            listed.append(replace(message, models=names))
        if (more := n_of_members - MOST_MESSAGES) > 0:
            text = f"Members of grids have {more:,} more. See the grids' sections of the report."
            listed.append(Message(text, []))
        return listed
