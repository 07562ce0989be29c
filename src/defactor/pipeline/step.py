"""One piece of work: one record, and one artifact or several files."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from defactor.pipeline.cache.records import MEMBERS
from defactor.stages.stage import Stage


@dataclass(frozen=True)
class Step:
    output: str  # relative to the results folder
    stage: str
    owner: str  # the panel, model or grid
    options: dict[str, Any]
    inputs: dict[str, str]  # role: path
    functions: list[str]
    modules: list[str]
    data: tuple[Path, ...] = ()
    call: Stage | None = None
    further: tuple[str, ...] = ()  # other files that it always writes
    # Set for a member's step, which may be refused, and which runs within a job of its grid.
    grid: str = ""
    held: tuple[str, ...] = ()  # the members' steps that its job runs first

    @property
    def is_artifact(self) -> bool:
        return self.output.endswith(".nc")

    @cached_property
    def record(self) -> str:
        return _record_of(self.output)

    @cached_property
    def outputs(self) -> list[str]:
        return list(dict.fromkeys([self.output, self.record, *self.further]))

    @property
    def needs(self) -> list[str]:
        """The inputs that other jobs make."""
        held = set(self.held)
        return [path for path in self.inputs.values() if path not in held]

    def label(self, path: str) -> str:
        """An input's name in the recipe. A job of members lists records: a refusal has one too."""
        if not path.startswith("models/") or self.stage == "report":
            return path
        return _record_of(path) if self.stage == MEMBERS else path.rpartition("/")[2]


def _record_of(output: str) -> str:
    return f"{output.removesuffix('.nc')}.json" if output.endswith(".nc") else output
