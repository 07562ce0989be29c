"""Defines a step, the unit of work that is cached."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from defactor.pipeline.cache.records import MEMBERS
from defactor.stages.stage import Stage


@dataclass(frozen=True)
class Step:
    """One piece of work, which writes one record and either one artifact or several files.

    A step is named by its `output`. Its options, functions, modules, data and inputs decide its
    cache key. `call` is the stage to run, if the step is a stage of a model.
    """

    output: str  # relative to the results folder
    stage: str
    owner: str  # the panel, model or grid
    options: dict[str, Any]
    inputs: dict[str, str]  # each input's path, by the name under which the stage takes it
    functions: list[str]
    modules: list[str]
    data: tuple[Path, ...] = ()
    call: Stage | None = None
    further: tuple[str, ...] = ()  # other files that it always writes
    # The grid to which this step's model belongs, if any. Such a step may be refused, and runs
    # within one of the grid's batches.
    grid: str = ""
    member_steps: tuple[str, ...] = ()  # for a batch, the members' steps that its job runs

    @property
    def is_artifact(self) -> bool:
        """Whether the step's output is a netCDF artifact."""
        return self.output.endswith(".nc")

    @cached_property
    def record(self) -> str:
        """The path of the step's record, relative to the results folder."""
        return _record_of(self.output)

    @cached_property
    def outputs(self) -> list[str]:
        """Every file that the step always writes, including its record."""
        return list(dict.fromkeys([self.output, self.record, *self.further]))

    @property
    def needs(self) -> list[str]:
        """The inputs that other jobs must make before this one starts."""
        member_steps = set(self.member_steps)
        return [path for path in self.inputs.values() if path not in member_steps]

    def label(self, path: str) -> str:
        """Return the name that an input has in the step's recipe.

        A model's own artifacts go by their file names. A batch lists its members' records instead,
        because a refused step has a record but no artifact.
        """
        if not path.startswith("models/") or self.stage == "report":
            return path
        return _record_of(path) if self.stage == MEMBERS else path.rpartition("/")[2]


def _record_of(output: str) -> str:
    return f"{output.removesuffix('.nc')}.json" if output.endswith(".nc") else output
