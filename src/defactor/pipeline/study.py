"""A config as a graph of steps. Each step has one record, and one artifact or several files."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PureWindowsPath
from typing import Any

from defactor.errors import DefactorError, suggestion
from defactor.formula.terms import parse_formula
from defactor.ingest.formats.archive import require_file
from defactor.options import ModelOptions
from defactor.pipeline import artifacts
from defactor.pipeline.code import Sources
from defactor.pipeline.config import read_config
from defactor.pipeline.files import expanded, folder_of
from defactor.stages.chain import plan_stages
from defactor.stages.stage import STAGES, Stage

REPORT = "report.json"
# Named, not imported: the report lies above this layer, and matplotlib is slow to load.
DRAWING_CODE = "defactor.report.gallery"
REPORT_CODE = "defactor.report.publish"
STORAGE_CODE = "defactor.pipeline.artifacts"


@dataclass(frozen=True)
class Step:
    output: str  # relative to the results folder
    stage: str
    owner: str  # the panel or model
    options: dict[str, Any]
    inputs: dict[str, str]  # role: path
    functions: list[str]
    modules: list[str]
    data: tuple[Path, ...] = ()
    call: Stage | None = None

    @property
    def record(self) -> str:
        return re.sub(r"\.nc$", ".json", self.output)


class Study:
    def __init__(self, path: Path) -> None:
        self.config = read_config(path)
        self.path = path.absolute()
        self.root = self.path.parent
        self.results = self.root / "results"
        self.sources = Sources()
        self.load = artifacts.remembering()
        self.panel_folders = _folders(self.config.panels, "panel")
        self.model_folders = _folders(self.config.models, "model")
        steps = [self._ingest(name) for name in sorted(self.config.panels)]
        for name in self.models:
            try:
                steps += self._model(name, self.config.models[name])
            except DefactorError as error:
                raise DefactorError(f"{path.name}: models.{name}: {error}") from None
        inputs = {step.output: step.output for step in steps}
        steps.append(Step(REPORT, "report", "", {"models": self.models}, inputs, [], [REPORT_CODE]))
        self.steps = {step.output: step for step in steps}  # inputs come before their users

    @cached_property
    def models(self) -> list[str]:
        """By `order`, then by name, so that moving a block in the config changes nothing."""
        first = self.config.order or []
        for name in first:
            if name not in self.config.models:
                hint = suggestion(name, self.config.models)
                raise DefactorError(f"`order` names no model: '{name}'. {hint}")
        return list(dict.fromkeys([*first, *sorted(self.config.models, key=_natural)]))

    @cached_property
    def versions(self) -> dict[str, str]:
        return artifacts.library_versions()

    def require_data(self) -> None:
        for step in self.steps.values():
            for path in step.data:
                try:
                    require_file(path)
                except DefactorError as error:
                    raise DefactorError(f"{self.path.name}: panels.{step.owner}: {error}") from None

    def require_formulas(self, due: Iterable[str]) -> None:
        """Only for steps that are due: the parser is slow to load, and the others passed it."""
        for step in (self.steps[name] for name in due if self.steps[name].stage == "design"):
            try:
                parse_formula(step.options["formula"])
            except DefactorError as error:
                raise DefactorError(f"{self.path.name}: models.{step.owner}: {error}") from None

    def panel_of(self, model: str) -> str:
        panels, name = self.config.panels, self.config.models[model].panel
        if name is None and len(panels) == 1:
            return next(iter(panels))
        if name not in panels:
            fault = "`panel` is missing" if name is None else f"there is no panel '{name}'"
            raise DefactorError(f"{fault}. {suggestion(name or '', panels)}")
        return name

    def artifacts_of(self, model: str) -> dict[str, str]:
        """Each of the model's artifacts, by the name under which stages take it."""
        folder = self.model_folders[model]
        return {
            "panel": f"panels/{self.panel_folders[self.panel_of(model)]}.nc",
            **{role: f"models/{folder}/{file}" for role, file in STAGES.values()},
        }

    def figures_of(self, model: str) -> str:
        return f"figures/{self.model_folders[model]}/figures.json"

    def _ingest(self, name: str) -> Step:
        options = self.config.panels[name].reading()
        data = tuple(self._locate(entry.path) for entry in self.config.panels[name].path)
        # Only the files' names are stored: where they lie does not change a result.
        options["files"] = [path.name for path in data]
        modules = ["defactor.stages.ingest", STORAGE_CODE]
        output = f"panels/{self.panel_folders[name]}.nc"
        return Step(output, "ingest", name, options, {}, ["stages.ingest.ingest"], modules, data)

    def _locate(self, written: str) -> Path:
        path = self.root / expanded(written)
        if "\\" in written and not path.exists():
            return self.root / PureWindowsPath(written).as_posix()
        return path

    def _model(self, name: str, options: ModelOptions) -> list[Step]:
        given = {"seed": self.config.seed, **options.model_dump(mode="json", exclude_none=True)}
        paths, steps = self.artifacts_of(name), []
        for stage in plan_stages(given):
            functions = [call.function for call in stage.calls]
            steps.append(
                Step(
                    paths[STAGES[stage.name][0]],
                    stage.name,
                    name,
                    stage.options,
                    {role: paths[role] for role in stage.inputs},
                    [f"{f.__module__}.{f.__name__}".removeprefix("defactor.") for f in functions],
                    [*stage.modules, STORAGE_CODE],
                    call=stage,
                )
            )
        drawn = {role: paths[role] for role in ("design", "counts", "estimate", "corrected")}
        return [*steps, Step(self.figures_of(name), "figures", name, {}, drawn, [], [DRAWING_CODE])]


def _natural(name: str) -> tuple[list[Any], str]:
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if position % 2 else part for position, part in enumerate(parts)], name


def _folders(names: Iterable[str], kind: str) -> dict[str, str]:
    """Each name as a file name that stays inside the results folder."""
    folders: dict[str, str] = {}
    for name in names:
        unsafe = re.search(r"[/\\]|^[.\s]|[.\s]$|^$", name) or not name.isprintable()
        if unsafe or len(name.encode()) > 120:
            raise DefactorError(
                f"The {kind} name {name[:130]!r} cannot name a file inside results/. Use up to 120 "
                "bytes with no slash, and no dot or space at either end."
            )
        folder = folder_of(name)
        for other, taken in folders.items():
            if taken.casefold() == folder.casefold():
                raise DefactorError(
                    f"The {kind} names '{other}' and '{name}' would share a file on some "
                    "systems. Rename one."
                )
        folders[name] = folder
    return folders
