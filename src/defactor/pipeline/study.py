"""A config as a graph of steps. Each step has one record, and one artifact or several files."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

from defactor.artifact import Artifact
from defactor.pipeline.cache import artifacts
from defactor.pipeline.cache.code import Sources
from defactor.pipeline.cache.records import own_record
from defactor.pipeline.config.batches import equivalence_classes
from defactor.pipeline.config.builder import StudyBuilder
from defactor.pipeline.step import Step


class Study(StudyBuilder):
    """A config's steps as a graph, and the results that they have stored."""

    def __init__(self, path: Path, *, needs_data: bool = False) -> None:
        super().__init__(path, needs_data=needs_data)
        self.sources = Sources()
        self.memory = artifacts.Memory()
        self.load = self.memory.load

    @cached_property
    def versions(self) -> dict[str, str]:
        """The versions of defactor and of the libraries that it computes with."""
        return artifacts.library_versions()

    def refusals(self, grid: str) -> dict[str, str]:
        """Return why each refused member of a grid has no result, once its members have run."""
        own = self.grids[grid]
        found = {
            name: own.config_refusals.get(name) or self.refusal_of(name) for name in own.choices
        }
        return {name: reason for name, reason in found.items() if reason}

    def refusal_of(self, member: str) -> str:
        """Return the reason that a stage gave for refusing a member, or an empty string."""
        lost = (path for path in self._artifacts[member].values() if not self.exists(path))
        records = (own_record(self.results, self.steps[path].record) for path in lost)
        return next((record.refusal for record in records if record and record.refusal), "")

    def exists(self, name: str) -> bool:
        """Return whether this path exists within the results folder."""
        return (self.results / name).exists()

    def stored(self, model: str, *, grids: bool = False) -> dict[str, Artifact]:
        """Load the model's own artifacts. With `grids`, their unit-by-time arrays are included."""
        paths = {role: path for role, path in self._artifacts[model].items() if role != "panel"}
        return {role: self.load(self.results / path, grids=grids) for role, path in paths.items()}

    @cached_property
    def jobs(self) -> dict[str, Step]:
        """The steps that are Snakemake jobs. The steps of a grid's members run within these."""
        return {name: step for name, step in self.steps.items() if not step.grid}

    def twins(self, step: Step) -> list[Step]:
        """Return the steps of all models that give the same result as this one, including it."""
        return self._twins.get(step.output, [])

    @cached_property
    def _twins(self) -> dict[str, list[Step]]:
        kinds, alike = equivalence_classes(self.steps.values()), dict[int, list[Step]]()
        for name, kind in kinds.items():
            alike.setdefault(kind, []).append(self.steps[name])
        return {name: alike[kind] for name, kind in kinds.items()}

    @cached_property
    def order(self) -> dict[str, int]:
        """Each step's position in an order in which inputs come before the steps that use them."""
        return {name: number for number, name in enumerate(self.steps)}

    def downstream(self, names: Iterable[str]) -> list[Step]:
        """Return the steps that depend on any of these, directly or indirectly."""
        found, waiting = set[str](), list(names)
        while waiting:
            fresh = self._users.get(waiting.pop(), set()) - found
            found |= fresh
            waiting += fresh
        return [self.steps[name] for name in sorted(found, key=self.order.__getitem__)]

    @cached_property
    def _users(self) -> dict[str, set[str]]:
        users: dict[str, set[str]] = {}
        for name, step in self.steps.items():
            for path in step.inputs.values():
                users.setdefault(path, set()).add(name)
        return users
