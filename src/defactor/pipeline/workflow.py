"""What the Snakefile calls. Snakemake schedules the jobs; the plan says which are due."""

import os
import sys
import traceback
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from defactor.errors import DefactorError, listing
from defactor.pipeline import jobs
from defactor.pipeline.files import partial, remove
from defactor.pipeline.launcher import CALLER, only_run_in, setting
from defactor.pipeline.plan import Plan, make_plan, stored_records
from defactor.pipeline.records import canonical
from defactor.pipeline.study import REPORT, Step, Study
from defactor.pipeline.threads import force_one_thread

REPORT_FILES = ("estimates.csv", "tests.csv", "table.tex", "report.html")
# An extra input of every step that the plan lists. It is always out of date, so they are too.
DUE = ".snakemake/defactor-due"


class Reporter(Protocol):
    """The jobs of the layer above this one: `defactor.report.jobs`."""

    def draw(self, study: Study, step: Step) -> None: ...

    def publish(self, study: Study, failures: dict[str, str]) -> None: ...


@dataclass
class Run:
    study: Study
    plan: Plan
    reporter: Reporter
    on_done: Callable[[Step], None] = lambda step: None
    errors: dict[str, str] = field(default_factory=dict)  # by step
    failures: dict[str, str] = field(default_factory=dict)  # by model
    held: ExitStack = field(default_factory=ExitStack)

    def __post_init__(self) -> None:
        self.study.require_formulas(self.plan.reasons)
        force_one_thread()

    def targets(self) -> list[str]:
        return [f"results/{name}" for name in self.study.steps]

    def inputs(self, pattern: str) -> Callable[[Any], list[Any]]:
        """Snakemake ignores the age of ancient inputs, so only DUE can make it redo a step."""
        from snakemake.io import ancient

        def paths(wildcards: Any) -> list[Any]:
            step = self._step(pattern, wildcards)
            stored = [ancient(f"results/{path}") for path in step.inputs.values()]
            return [*stored, DUE] if step.output in self.plan.reasons else stored

        return paths

    def key(self, pattern: str) -> Callable[[Any], str]:
        """The step's own options and code, for Snakemake's summaries and reports."""

        def describe(wildcards: Any) -> str:
            step = self._step(pattern, wildcards)
            return canonical(
                {"options": step.options, "code": self.study.sources.checksums(step.modules)}
            )

        return describe

    def memory(self, pattern: str) -> Callable[[Any], int]:
        """Megabytes to ask of a cluster: a floor, and a multiple of the data files' size."""

        def megabytes(wildcards: Any) -> int:
            step = self._step(pattern, wildcards)
            while step.inputs:
                step = self.study.steps[next(iter(step.inputs.values()))]
            return 1000 + 20 * sum(path.stat().st_size for path in step.data) // 2**20

        return megabytes

    def _step(self, pattern: str, wildcards: Any) -> Step:
        return self.study.steps[pattern.format(**dict(wildcards.items())).removeprefix("results/")]

    def start(self) -> None:
        """Takes away what would pass for current if this run failed or were killed."""
        try:
            self.held.enter_context(only_run_in(self.study.root))
        except DefactorError as error:
            sys.exit(f"Error: {error}")
        for name, step in self.study.steps.items():
            remove(partial(self.study.results / step.record), self.study.results)
            remove(partial(self.study.results / name), self.study.results)
            if name in self.plan.reasons and not name.endswith(".nc"):
                jobs.discard(self.study, step.record, keep_record=True)
        for name in self.plan.orphans:
            jobs.discard(self.study, name, keep_edited=True)

    def make(self, step: Step) -> None:
        if step.stage == "report":
            self.reporter.publish(self.study, {})
        elif step.stage == "figures":
            self.reporter.draw(self.study, step)
        else:
            jobs.build(self.study, step)

    def build(self, output: object) -> None:
        from snakemake.exceptions import WorkflowError

        step = self.study.steps[str(output).removeprefix("results/")]
        try:
            self.make(step)
        except DefactorError as error:
            self.errors[step.output] = str(error)
        except MemoryError:
            self.errors[step.output] = (
                "Out of memory. Run with `--cores 1`, or use a smaller panel."
            )
        except Exception:
            self.errors[step.output] = f"A fault in defactor itself:\n{traceback.format_exc()}"
        if step.output in self.errors:
            raise WorkflowError(self.errors[step.output]) from None
        self.on_done(step)

    def finish(self) -> None:
        self.held.close()

    def recover(self) -> None:
        """After a failure: clears the failed models' old results, and reports the others."""
        study = self.study
        with self.held:
            stale = make_plan(study).reasons.keys() - {REPORT}
            for name in stale:
                jobs.discard(study, study.steps[name].record)
            for model in study.models:
                chain = [*study.artifacts_of(model).values(), study.figures_of(model)]
                if first := next((name for name in chain if name in stale), None):
                    reason = self.errors.get(first, "It did not finish; see Snakemake's log.")
                    self.failures[model] = reason.replace(f"{study.root}/", "")
            jobs.discard(study, REPORT)
            if stale and len(self.failures) < len(study.models):
                with suppress(DefactorError):  # on a full disk, no report is the safe state
                    self.reporter.publish(study, self.failures)


def open_study(path: Path) -> Study:
    study = Study(path)
    study.require_data()
    foreign = [
        name for name in (*REPORT_FILES, "summary.txt", REPORT) if (study.results / name).exists()
    ]
    if foreign and not stored_records(study.results):
        raise DefactorError(
            f"results/ holds {listing(foreign)}, which defactor has no record of writing and would "
            "replace. Move them, or put the config in another folder."
        )
    return study


def attach(workflow: Any, config: dict[str, Any], reporter: Reporter) -> Run:
    """The run for this Snakefile, with its plan made."""
    try:
        run = CALLER.get() or _prepare(workflow, config, reporter)
        if workflow.config_settings.config.keys() - {"study"}:
            raise DefactorError(
                "Options set with --config could not be audited. Put them in the config file."
            )
    except DefactorError as error:
        sys.exit(f"Error: {error}")
    if not workflow.remote_exec:
        marker = run.study.root / DUE
        marker.parent.mkdir(exist_ok=True)
        marker.touch()
        os.utime(marker, (1, 1))
    return run


def _prepare(workflow: Any, config: dict[str, Any], reporter: Reporter) -> Run:
    given = [Path(file) for file in workflow.config_settings.configfiles]
    if len(given) > 1:
        raise DefactorError("Give one --configfile: a study is one config.")
    path = Path(setting(config["study"])) if "study" in config else (*given, Path("config.yaml"))[0]
    study = open_study(path)
    return Run(study, Plan({}, [], {}) if workflow.remote_exec else make_plan(study), reporter)
