"""Turn a config into its steps, and report every error that can be found before anything runs."""

import hashlib
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path, PureWindowsPath
from typing import Any

from defactor.errors import DefactorError, suggestion
from defactor.formula.terms import parse_formula
from defactor.ingest.formats.archive import require_file
from defactor.model.figure import COMMON_READS, require_distinct_names
from defactor.options import ModelOptions, validate
from defactor.pipeline.cache.records import FIGURES, GRID, REFUSED, REPORT, canonical
from defactor.pipeline.config.batches import batches
from defactor.pipeline.config.grids import (
    HORIZON,
    NOT_VARIED,
    Grid,
    all_refused,
    grid_of,
    projection_grid,
)
from defactor.pipeline.config.names import grid_name_errors, name_clash_errors, unsafe_name_errors
from defactor.pipeline.config.reader import NO_MODEL, read_partial_config, refusal
from defactor.pipeline.config.tables import table_errors
from defactor.pipeline.files import expanded, folder_of
from defactor.pipeline.step import Step
from defactor.stages.call import Request
from defactor.stages.chain import option_errors, plan_projection, plan_stages
from defactor.stages.stage import STAGES, Stage
from defactor.typedefs import TABLE_FORMATS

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
# These modules are named and not imported, since the report is a higher layer and matplotlib is
# slow to load.
DRAWING_CODE = "defactor.report.figures.gallery"
GRID_CODE = "defactor.report.grid_files"
REPORT_CODE = "defactor.report.publish"
STORAGE_CODE = "defactor.pipeline.cache.artifacts"
# If one of these keys is invalid, the model's other options cannot be checked.
DECISIVE = ("estimator", "tests", "pretests", "panel", "vary", "horizons")


class StudyBuilder:
    """A checked config, with the steps and the paths of its panels, models and report."""

    def __init__(self, path: Path, *, needs_data: bool = False) -> None:
        """Read the config and raise all its errors at once, and missing files if `needs_data`."""
        draft = read_partial_config(path)
        self.config, self._errors, self._dropped = draft.config, draft.errors, draft.dropped
        self.warning = draft.warning
        self.path = path.absolute()
        self.root = self.path.parent
        self.results = results_of(self.path, self.config.results)
        self._check_results()
        self.panel_folders = self._folders(self.config.panels, "panel")
        self.model_folders = self._folders(self.config.models, "model")
        self.grids = self._grids()
        self.entries = self._ordered_entries()  # the config's models and grids, as they are shown
        self._options: dict[str, ModelOptions] = {}
        self._artifacts: dict[str, dict[str, str]] = {}
        steps = [self._ingest(name) for name in sorted(self.config.panels)]
        for name in self.entries:
            steps += self._grid(self.grids[name]) if name in self.grids else self._model(name)
        self.models = self.expand(self.entries)  # every model with steps, grids' members included
        steps.append(self._report(steps))
        self.steps = {step.output: step for step in steps}  # inputs come before their users
        if needs_data:
            self._check_data(lambda path: False)
        if self._errors:
            self.require(self.steps, lambda path: True)

    def require(self, due: Iterable[str], will_be_made: Callable[[Path], bool]) -> None:
        """Raise an error if a data file is missing, or if a formula that is `due` is invalid.

        The other formulas are not parsed, since the parser is slow to load.
        """
        self._check_data(will_be_made)
        designs = {self.steps[name].owner for name in due if self.steps[name].stage == "design"}
        for name in self.entries:
            models = [model for model in self.expand([name]) if model in self._options]
            if self._errors or not designs.isdisjoint(models):
                with self._recording(f"models.{name}"):
                    _require_a_formula([self._options[model].formula for model in models])
        if self._errors:
            raise refusal(self.path, self._errors)

    def expand(self, names: Iterable[str]) -> list[str]:
        """Return the names with each grid replaced by those of its members that are valid."""
        return [m for n in names for m in (self.grids[n].members if n in self.grids else [n])]

    def options_of(self, model: str) -> ModelOptions:
        """Return the options of a model or of a grid's member, as the config gives them."""
        return self._options[model]

    def common_options(self, grid: str) -> dict[str, Any]:
        """Return the options that the config gives to every member of a grid."""
        varied = {"vary", *self.grids[grid].values}
        return self.config.models[grid].model_dump(mode="json", exclude_none=True, exclude=varied)

    def panel_of(self, model: str) -> str:
        """Return the name of the model's panel."""
        panels, name = self.config.panels, self._options[model].panel
        if name is None and len(panels) == 1:
            return next(iter(panels))
        if name not in panels:
            problem = "`panel` is missing" if name is None else f"there is no panel '{name}'"
            raise DefactorError(f"{problem}. {suggestion(name or '', panels)}")
        return name

    def artifacts_of(self, model: str) -> dict[str, str]:
        """Return the path of each of the model's artifacts, by the name that stages use for it."""
        return self._artifacts[model]

    def figures_of(self, model: str) -> str:
        """Return the path of the record of the model's figures."""
        return f"figures/{self.model_folders[model]}/{FIGURES}"

    def table_file(self, table: str, extension: str) -> str:
        """Return the path of a table's file in one format."""
        return f"tables/{folder_of(table)}.{extension}"

    def record_of_grid(self, grid: str) -> str:
        """Return the path of the record of a grid's files."""
        return f"grids/{self.model_folders[grid]}.json"

    @contextmanager
    def _recording(self, place: str) -> Iterator[None]:
        try:
            yield
        except DefactorError as error:
            self._errors.append(f"{place}: {error}")

    def _check_results(self) -> None:
        if re.search("[{}<>]", self.config.results) or not self.config.results.isprintable():
            self._errors.append("results: Snakemake cannot use {}<> in a path. Rename the folder.")
        elif any(path.is_file() for path in (self.results, *self.results.parents)):
            self._errors.append(f"results: '{self.config.results}' is a file. Name a folder.")

    def _check_data(self, will_be_made: Callable[[Path], bool]) -> None:
        for step in self.steps.values():
            has_path = "path" not in self._dropped.get(("panels", step.owner), ())
            for path in step.data if has_path else ():
                with self._recording(f"panels.{step.owner}"):
                    if path.is_relative_to(self.results) and self._writes(path):
                        raise DefactorError(f"a run would replace '{path}'. Move the data file.")
                    if not (path.is_file() or will_be_made(path)):
                        require_file(path)

    def _writes(self, path: Path) -> bool:
        name = path.relative_to(self.results).as_posix()
        return any(name in step.outputs for step in self.steps.values())

    def _grids(self) -> dict[str, Grid]:
        grids: dict[str, Grid] = {}
        for name, model in self.config.models.items():
            if model.horizons is not None:
                with self._recording(f"models.{name}"):
                    grids[name] = projection_grid(name, model)
            elif model.vary:
                with self._recording(f"models.{name}.vary"):
                    grids[name] = grid_of(name, model.vary)
        members = [member for grid in grids.values() for member in grid.choices]
        self.model_folders |= {member: folder_of(member) for member in members}
        self._errors += [
            *grid_name_errors(grids),
            *name_clash_errors([*self.config.models, *members], "model"),
        ]
        return grids

    def _ordered_entries(self) -> list[str]:
        """Sort by `order` and then by name, so that reordering the config changes nothing."""
        known = self.config.models
        within = {member: name for name, grid in self.grids.items() for member in grid.choices}
        first = [within.get(name, name) for name in self.config.order or []]
        self._errors += [
            f"`order` names no model: '{name}'. {suggestion(name, known)}"
            for name in first
            if name not in known
        ]
        names = dict.fromkeys([*first, *sorted(known, key=_natural)])
        return [name for name in names if name in known]

    def _folders(self, names: Collection[str], kind: str) -> dict[str, str]:
        """Return a file name for each name, and record those that are unsafe or that clash."""
        self._errors += [*unsafe_name_errors(names, kind), *name_clash_errors(names, kind)]
        return {name: folder_of(name) for name in names}

    def _ingest(self, name: str) -> Step:
        options = self.config.panels[name].read_options()
        data = tuple(_locate(self.root, entry.path) for entry in self.config.panels[name].path)
        # Only the files' names are stored: where they lie does not change a result.
        options["files"] = [path.name for path in data]
        modules = ["defactor.stages.ingest", STORAGE_CODE]
        output = f"panels/{self.panel_folders[name]}.nc"
        return Step(output, "ingest", name, options, {}, ["stages.ingest.ingest"], modules, data)

    def _model(self, name: str) -> list[Step]:
        if self.config.models[name].vary:  # a grid whose `vary` was refused
            return []
        self._options[name] = self.config.models[name]
        if self._is_undecided(name):
            return []
        panel, stages = None, self._stages(name)
        with self._recording(f"models.{name}"):
            panel = self.panel_of(name)
        if panel is None or not stages:
            return []
        steps = self._chain(name, stages)
        return [*steps, self._figures(name, stages[0].request)]

    def _figures(self, name: str, request: Request) -> Step:
        """Return the step that draws the common figures and those of the model's estimator."""
        own = request.estimator.figures
        with self._recording(f"models.{name}"):
            require_distinct_names(own)
        reads = {*COMMON_READS, *(role for figure in own for role in figure.reads)}
        inputs = {role: path for role, path in self._artifacts[name].items() if role in reads}
        modules = [DRAWING_CODE, f"defactor.estimators.{request.name}"]
        return Step(self.figures_of(name), "figures", name, {}, inputs, [], modules)

    def _is_undecided(self, name: str) -> bool:
        """Return whether a key on which the model's other options depend was invalid."""
        dropped = self._dropped.get(("models", name), ())
        return any(get_close_matches(key, DECISIVE) for key in dropped)

    def _grid(self, grid: Grid) -> list[Step]:
        """Return the members' steps, the jobs that run them, and the step that tabulates them."""
        if self._is_undecided(grid.name):
            return []
        chains = []
        for name, given in grid.options(self.config.models[grid.name]):
            try:
                self._options[name] = validate(ModelOptions, given)
                if grid.projects:
                    stages = plan_projection(self._given(name), int(grid.choices[name][HORIZON]))
                else:
                    stages = plan_stages(self._given(name))
                steps = self._chain(name, stages)
                chains.append([replace(step, grid=grid.name) for step in steps])
            except DefactorError as error:
                grid.config_refusals[name] = " ".join(str(error).split())
        if not chains:
            self._errors.append(f"models.{grid.name}: {all_refused(grid.config_refusals)}")
            return []
        record = self.record_of_grid(grid.name)
        stem = record.removesuffix(".json")
        jobs = batches(grid.name, stem, chains, self.config.members_per_job)
        options = {
            "vary": [[option, *values] for option, values in grid.values.items()],
            "refused": hashlib.sha256(canonical(grid.config_refusals).encode()).hexdigest()[:8],
            **({"labels": self.config.labels} if self.config.labels else {}),
        }
        inputs = {job.output: job.output for job in jobs}
        files = (f"{stem}.csv", f"{stem}.pdf", f"{stem}.svg", f"{stem}/{REFUSED}")
        table = Step(record, GRID, grid.name, options, inputs, [], [GRID_CODE], further=files)
        steps = [*(step for steps in chains for step in steps), *jobs, table]
        if grid.projects:
            output, drawn_from = self.figures_of(grid.name), {record: record}
            steps.append(Step(output, "figures", grid.name, {}, drawn_from, [], [GRID_CODE]))
        return steps

    def _given(self, name: str) -> dict[str, Any]:
        model = self._options[name]
        options = model.model_dump(mode="json", exclude_none=True, exclude=set(NOT_VARIED))
        options["define"] = (self.config.define or {}) | (model.define or {})
        return {"seed": self.config.seed, "defaults": self.config.defaults, **options}

    def _chain(self, name: str, stages: list[Stage]) -> list[Step]:
        panel = self.panel_folders[self.panel_of(name)]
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
        return steps

    def _stages(self, name: str) -> list[Stage]:
        """Return the model's stages, or record every error in its options and return none."""
        given = self._given(name)
        try:
            return plan_stages(given)
        except DefactorError:
            self._errors += [f"models.{name}: {error}" for error in option_errors(given)]
            return []

    def _report(self, steps: list[Step]) -> Step:
        inputs = {step.output: step.output for step in steps if not step.grid}
        options: dict[str, Any] = {"models": self.entries}
        given = self.config.model_dump(mode="json", include={"labels", "tables"}, exclude_none=True)
        # They are stored as lists to keep their order, since a cache key sorts a mapping's names.
        options |= {key: [list(pair) for pair in named.items()] for key, named in given.items()}
        if headings := {n: m.label for n, m in self.config.models.items() if m.label}:
            options["headings"] = headings
        if self.grids:  # the page prints their options as written, even those that change nothing
            options["grids"] = {name: self.common_options(name) for name in self.grids}
        self._check_tables(steps)
        tables = (
            self.table_file(n, kind) for n in self.config.tables or {} for kind in TABLE_FORMATS
        )
        further = (*REPORT_FILES, *tables)
        return Step(REPORT, "report", "", options, inputs, [], [REPORT_CODE], further=further)

    def _check_tables(self, steps: list[Step]) -> None:
        tables = self.config.tables or {}
        self._folders(tables, "table")
        known = [*self.config.models, *(m for grid in self.grids.values() for m in grid.choices)]
        for name, table in tables.items():
            unknown = [model for model in table.models if model not in known]
            errors = [
                f"`models` names no model: '{model}'. {suggestion(model, known)}"
                for model in unknown
                if model != NO_MODEL
            ]
            shown = self.expand(table.models)
            models = {model: self._options[model] for model in shown if model in self._artifacts}
            own = [step for step in steps if step.owner in models]
            tests = [test for step in own for test in step.options.get("tests", [])]
            if any(step.stage == "calibrate" for step in own):
                tests.append("factor_stability")
            whole = shown and len(models) == len(set(shown))
            tests_known = whole and not any(self._dropped.get(("models", m)) for m in table.models)
            errors += table_errors(table, models, tests if tests_known else None)
            self._errors += [f"tables.{name}: {error}" for error in errors]


def results_of(config: Path, written: str) -> Path:
    """Return the results folder that the config at this path names as `written`."""
    path = _locate(config.parent, written)
    plain = Path(os.path.normpath(path))
    return plain if plain.resolve() == path.resolve() else path


def _require_a_formula(formulas: list[str]) -> None:
    """Raise an error unless one of the formulas parses. The design stage refuses the others."""
    errors = []
    for formula in dict.fromkeys(formulas):
        try:
            parse_formula(formula)
        except DefactorError as error:
            errors.append(error)
        else:
            return
    if errors:
        raise errors[0]


def _locate(root: Path, written: str) -> Path:
    path = root / expanded(written)
    if "\\" in written and not path.exists():
        return root / PureWindowsPath(written).as_posix()
    return path


def _natural(name: str) -> tuple[list[Any], str]:
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if position % 2 else part for position, part in enumerate(parts)], name
