"""Collect errors in showing a model, so that the other models still get their tables and page."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TypeVar

from defactor.errors import DefactorError, MachineError

Model = TypeVar("Model")
Shown = TypeVar("Shown")
OF_THE_MACHINE = (MemoryError, OSError, MachineError)


class RenderErrors:
    """A sentence for each part of the report that could not be made."""

    def __init__(self) -> None:
        self.found: dict[str, list[str]] = {}  # by model

    def add(self, model: str, line: str) -> None:
        """Record a sentence once. An empty `model` stands for the whole study."""
        if line not in self.found.setdefault(model, []):
            self.found[model].append(line)

    @contextmanager
    def recording(self, model: str, what: str, *, of_config: bool = False) -> Iterator[None]:
        """Catch an error in the block, and record that `what` could not be made.

        A failure of the machine passes through, because the record would be cached. With
        `of_config`, a refusal names a mistake in the config, and is recorded as it is.
        """
        try:
            yield
        except OF_THE_MACHINE:
            raise
        except Exception as error:
            kind = "" if isinstance(error, DefactorError) else f"{type(error).__name__}: "
            reason = " ".join(str(error).split())
            self.add(
                model,
                reason if of_config and not kind else f"Could not make {what} ({kind}{reason}).",
            )

    def skipping_failures(
        self, what: str, show: Callable[[Mapping[str, Model]], Shown], models: Mapping[str, Model]
    ) -> Shown | None:
        """Return `show(models)`. If that fails, leave out the models that fail on their own."""
        with RenderErrors().recording("", what):  # the cause is recorded below, by model
            return show(models)
        working = {}
        for name, model in models.items():
            with self.recording(name, f"its part of {what}"):
                show({name: model})
                working[name] = model
        if working:
            with self.recording("", what):
                return show(working)
        return None

    def text(self) -> str:
        """Return the sentences as lines, each after its model's name."""
        return "".join(
            f"{model}: {line}\n" if model else f"{line}\n"
            for model, lines in self.found.items()
            for line in lines
        )
