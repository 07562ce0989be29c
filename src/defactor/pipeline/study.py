"""A config as a graph of steps. Each step has one record, and one artifact or several files."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from defactor.errors import DefactorError, suggestion
from defactor.formula.terms import parse_formula
from defactor.ingest.formats.archive import require_file
from defactor.pipeline import artifacts
from defactor.pipeline.code import Sources
from defactor.pipeline.config import read_draft, refusal
from defactor.pipeline.files import expanded, folder_of
from defactor.pipeline.records import FIGURES, REPORT
from defactor.stages.chain import plan_stages
from defactor.stages.stage import STAGES, Stage

# What the report step always writes, beside its record.
REPORT_FILES = (
    "estimates.csv",
    "derived.csv",
    "glance.csv",
    "tests.csv",
    "pretests.csv",
    "calibration.csv",
    "table.tex",
    "summary.txt",
    "report.html",
    "coefficients.pdf",
    "coefficients.svg",
)
# Named, not imported: the report lies above this layer, and matplotlib is slow to load.
DRAWING_CODE = "defactor.report.gallery"
REPORT_CODE = "defactor.report.publish"
STORAGE_CODE = "defactor.pipeline.artifacts"
DRAWN_FROM = ("design", "counts", "estimate", "corrected", "calibration")
# If one of these keys is at fault, nothing can be said of the model's other options.
DECISIVE = ("estimator", "tests", "pretests", "panel")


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
    further: tuple[str, ...] = ()  # other files that it always writes

    @property
    def is_artifact(self) -> bool:
        return self.output.endswith(".nc")

    @property
    def record(self) -> str:
        return re.sub(r"\.nc$", ".json", self.output)

    @property
    def outputs(self) -> list[str]:
        return list(dict.fromkeys([self.output, self.record, *self.further]))

    def label(self, path: str) -> str:
        """An input's name in the recipe."""
        own = self.stage != "report" and path.startswith("models/")
        return PurePosixPath(path).name if own else path


class Study:
    def __init__(self, path: Path, *, needs_data: bool = False) -> None:
        """Refuses a config with all its faults, and if it `needs_data`, the missing files too."""
        draft = read_draft(path)
        self.config, self._faults, self._dropped = draft.config, draft.faults, draft.dropped
        self.path = path.absolute()
        self.root = self.path.parent
        self.results = results_of(self.path, self.config.results)
        self.sources = Sources()
        self.load = artifacts.remembering()
        self._check_results()
        self.panel_folders = self._folders(self.config.panels, "panel")
        self.model_folders = self._folders(self.config.models, "model")
        self.models = self._ordered_models()
        self._artifacts: dict[str, dict[str, str]] = {}
        steps = [self._ingest(name) for name in sorted(self.config.panels)]
        for name in self.models:
            steps += self._model(name)
        steps.append(self._report(steps))
        self.steps = {step.output: step for step in steps}  # inputs come before their users
        if needs_data:
            self._check_data(lambda path: False)
        if self._faults:
            self.require(self.steps, lambda path: True)

    @cached_property
    def versions(self) -> dict[str, str]:
        return artifacts.library_versions()

    def require(self, due: Iterable[str], will_be_made: Callable[[Path], bool]) -> None:
        """The data, and the formulas that are due: the parser is slow to load."""
        self._check_data(will_be_made)
        designs = {self.steps[name].owner for name in due if self.steps[name].stage == "design"}
        for name in self.models:
            if name in designs or self._faults:
                with self._noting(f"models.{name}"):
                    parse_formula(self.config.models[name].formula)
        if self._faults:
            raise refusal(self.path, self._faults)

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
        return self._artifacts[model]

    def figures_of(self, model: str) -> str:
        return f"figures/{self.model_folders[model]}/{FIGURES}"

    def followers(self, names: Iterable[str]) -> list[Step]:
        """The steps that rest on any of these, directly or not."""
        found, waiting = set[str](), list(names)
        while waiting:
            fresh = self._users.get(waiting.pop(), set()) - found
            found |= fresh
            waiting += fresh
        return [step for name, step in self.steps.items() if name in found]

    @cached_property
    def _users(self) -> dict[str, set[str]]:
        users: dict[str, set[str]] = {}
        for name, step in self.steps.items():
            for path in step.inputs.values():
                users.setdefault(path, set()).add(name)
        return users

    @contextmanager
    def _noting(self, place: str) -> Iterator[None]:
        try:
            yield
        except DefactorError as error:
            self._faults.append(f"{place}: {error}")

    def _check_results(self) -> None:
        if re.search("[{}<>]", self.config.results) or not self.config.results.isprintable():
            self._faults.append("results: Snakemake cannot use {}<> in a path. Rename the folder.")
        elif any(path.is_file() for path in (self.results, *self.results.parents)):
            self._faults.append(f"results: '{self.config.results}' is a file. Name a folder.")

    def _check_data(self, will_be_made: Callable[[Path], bool]) -> None:
        for step in self.steps.values():
            sound = "path" not in self._dropped.get(("panels", step.owner), ())
            for path in step.data if sound else ():
                with self._noting(f"panels.{step.owner}"):
                    if path.is_relative_to(self.results) and self._writes(path):
                        raise DefactorError(f"a run would replace '{path}'. Move the data file.")
                    if not (path.is_file() or will_be_made(path)):
                        require_file(path)

    def _writes(self, path: Path) -> bool:
        name = path.relative_to(self.results).as_posix()
        return any(name in step.outputs for step in self.steps.values())

    def _ordered_models(self) -> list[str]:
        """By `order`, then by name, so that moving a block in the config changes nothing."""
        first, known = self.config.order or [], self.config.models
        self._faults += [
            f"`order` names no model: '{name}'. {suggestion(name, known)}"
            for name in first
            if name not in known
        ]
        names = dict.fromkeys([*first, *sorted(known, key=_natural)])
        return [name for name in names if name in known]

    def _folders(self, names: Iterable[str], kind: str) -> dict[str, str]:
        """Each name as a file name that stays inside the results folder."""
        folders, taken = {name: folder_of(name) for name in names}, dict[str, str]()
        for name, folder in folders.items():
            unsafe = re.search(r"[/\\]|^[.\s]|[.\s]$|^$", name) or not name.isprintable()
            if unsafe or len(name.encode()) > 120 or len(folder.encode()) > 240:
                self._faults.append(
                    f"The {kind} name {name[:130]!r} cannot name a file among the results. Use up "
                    "to 120 bytes with no slash, and no dot or space at either end."
                )
            elif (other := taken.setdefault(folder.casefold(), name)) != name:
                self._faults.append(
                    f"The {kind} names '{other}' and '{name}' would share a file on some "
                    "systems. Rename one."
                )
        return folders

    def _ingest(self, name: str) -> Step:
        options = self.config.panels[name].reading()
        data = tuple(_locate(self.root, entry.path) for entry in self.config.panels[name].path)
        # Only the files' names are stored: where they lie does not change a result.
        options["files"] = [path.name for path in data]
        modules = ["defactor.stages.ingest", STORAGE_CODE]
        output = f"panels/{self.panel_folders[name]}.nc"
        return Step(output, "ingest", name, options, {}, ["stages.ingest.ingest"], modules, data)

    def _model(self, name: str) -> list[Step]:
        dropped = self._dropped.get(("models", name), ())
        if any(get_close_matches(key, DECISIVE) for key in dropped):
            return []
        panel, stages = None, self._stages(name)
        with self._noting(f"models.{name}"):
            panel = self.panel_folders[self.panel_of(name)]
        if panel is None or not stages:
            return []
        paths = self._artifacts[name] = {"panel": f"panels/{panel}.nc"}
        steps = []
        for stage in stages:
            role, file = STAGES[stage.name]
            paths[role] = f"models/{self.model_folders[name]}/{file}"
            functions = [call.function for call in stage.calls]
            steps.append(
                Step(
                    paths[role],
                    stage.name,
                    name,
                    stage.options,
                    {role: paths[role] for role in stage.inputs},
                    [f"{f.__module__}.{f.__name__}".removeprefix("defactor.") for f in functions],
                    [*stage.modules, STORAGE_CODE],
                    call=stage,
                )
            )
        drawn = {role: paths[role] for role in DRAWN_FROM if role in paths}
        return [*steps, Step(self.figures_of(name), "figures", name, {}, drawn, [], [DRAWING_CODE])]

    def _stages(self, name: str) -> list[Stage]:
        """After a fault that names an option, tries again without it, to find the next."""
        options = self.config.models[name].model_dump(mode="json", exclude_none=True)
        given = {"seed": self.config.seed, **options}
        while True:
            with self._noting(f"models.{name}"):
                return plan_stages(given)
            named = re.search(r"`(\w+)[:`]", self._faults[-1].removeprefix(f"models.{name}"))
            if not named or named[1] not in given.keys() - {*DECISIVE, "formula", "level", "seed"}:
                return []
            del given[named[1]]

    def _report(self, steps: list[Step]) -> Step:
        inputs = {step.output: step.output for step in steps}
        options = {"models": self.models}
        return Step(REPORT, "report", "", options, inputs, [], [REPORT_CODE], further=REPORT_FILES)


def results_of(config: Path, written: str) -> Path:
    """The results folder, as this config has written it."""
    path = _locate(config.parent, written)
    plain = Path(os.path.normpath(path))
    return plain if plain.resolve() == path.resolve() else path


def _locate(root: Path, written: str) -> Path:
    path = root / expanded(written)
    if "\\" in written and not path.exists():
        return root / PureWindowsPath(written).as_posix()
    return path


def _natural(name: str) -> tuple[list[Any], str]:
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if position % 2 else part for position, part in enumerate(parts)], name
