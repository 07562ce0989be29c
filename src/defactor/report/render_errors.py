"""Keeps a fault in showing one model from costing the others their tables and their page."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TypeVar

from defactor.errors import DefactorError

Model = TypeVar("Model")
Shown = TypeVar("Shown")


class RenderErrors:
    def __init__(self) -> None:
        self.found: dict[str, list[str]] = {}  # by model

    def add(self, model: str, line: str) -> None:
        if line not in self.found.setdefault(model, []):
            self.found[model].append(line)

    @contextmanager
    def noting(self, model: str, what: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            kind = "" if isinstance(error, DefactorError) else f"{type(error).__name__}: "
            self.add(model, f"Could not make {what} ({kind}{' '.join(str(error).split())}).")

    def of_the_sound(
        self, what: str, show: Callable[[Mapping[str, Model]], Shown], models: Mapping[str, Model]
    ) -> Shown | None:
        """What `show` makes of all the models, or else of those that it can show alone."""
        with suppress(Exception):
            return show(models)
        sound = {}
        for name, model in models.items():
            with self.noting(name, f"its part of {what}"):
                show({name: model})
                sound[name] = model
        if sound:
            with self.noting("", what):
                return show(sound)
        return None

    def text(self) -> str:
        return "".join(
            f"{model}: {line}\n" if model else f"{line}\n"
            for model, lines in self.found.items()
            for line in lines
        )
