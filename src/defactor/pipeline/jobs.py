"""Brings one step up to date by keeping its result, copying a cached one, or computing it."""

import hashlib
import sys
import threading
import traceback
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from itertools import chain
from typing import Protocol, cast

from defactor.artifact import Artifact
from defactor.errors import DefactorError, MachineError, listing
from defactor.pipeline import ownership
from defactor.pipeline.cache import artifacts
from defactor.pipeline.cache.archiver import ResultArchiver
from defactor.pipeline.cache.plan import current_recipe, damage, make_plan, record_for
from defactor.pipeline.cache.records import (
    GRID,
    RENDER_ERRORS,
    REPORT,
    Recipe,
    Record,
    write_record,
)
from defactor.pipeline.files import DISK_FULL, is_full, stamps, without_folder, write_bytes
from defactor.pipeline.step import Step
from defactor.pipeline.study import Study
from defactor.pipeline.threads import force_one_thread
from defactor.progress import CLEAR_LINE, Progress, on_stderr

ATTEMPTS = 3
OUT_OF_MEMORY = "Out of memory. Run with `--cores 1`, or use a smaller panel."
UNFINISHED = "It did not finish; see Snakemake's log."

# An artifact, files by name, or the reason for a refusal.
Outcome = Artifact | Mapping[str, bytes] | str


class Reporter(Protocol):
    """The functions of `defactor.report.jobs`, which this lower layer cannot import.

    Each returns the contents of its files by name.
    """

    def draw(self, study: Study, step: Step) -> Mapping[str, bytes]:
        """Return one model's figures."""

    def tabulate(self, study: Study, step: Step) -> Mapping[str, bytes]:
        """Return one grid's tables and figures."""

    def publish(
        self, study: Study, checksums: Mapping[str, str], failures: Mapping[str, str]
    ) -> Mapping[str, bytes]:
        """Return the study's tables and its report."""


class RefusalError(DefactorError):
    """A stage refused its inputs or options, and would do so again for the same cache key."""


class IncompleteReportError(DefactorError):
    """A table in the config cannot be made. The rest of the report is written without it."""


def compute(study: Study, step: Step, progress: Progress | None = None) -> Artifact:
    """Compute a step's artifact from the data files or from its stored inputs."""
    if step.call is not None:
        paths = {role: study.results / step.inputs[role] for role in sorted(step.call.reads)}
        inputs = {role: study.load(path) for role, path in paths.items()}
        try:
            return step.call.run(inputs, (progress or on_stderr()).about(step.owner))
        except MachineError:
            raise
        except DefactorError as error:
            raise RefusalError(str(error)) from error
    from defactor.stages.ingest import ingest

    return ingest(step.data, {k: v for k, v in step.options.items() if k != "files"})


def render_error_notice(study: Study) -> str:
    """Return a message about what the report could not draw or show, or "" if there is none."""
    if not (path := study.results / RENDER_ERRORS).is_file():
        return ""
    reasons = path.read_text(encoding="utf-8", errors="replace").rstrip()
    return f"Not everything could be shown; the stored estimates are whole.\n{reasons}"


class Runner:
    """Runs a study's steps, and records which were computed, restored, copied or failed."""

    def __init__(self, study: Study, reporter: Reporter) -> None:
        self.study, self.reporter = study, reporter
        self._stream = sys.stderr  # saved now, because `defactor run` redirects stderr later
        self.archiver = ResultArchiver(study, self.say)
        self.on_done: Callable[[Step], None] = lambda step: None
        self.draw: Callable[[str], None] | None = None  # shows a stage's own bar on a terminal
        self.made: list[str] = []
        self.restored: list[str] = []
        self.shared: list[str] = []
        self.errors: dict[str, str] = {}  # by step
        self.failures: dict[str, str] = {}  # by model
        self.lacks_a_table = False  # in which case the report's error is the list of reasons
        self._started = False
        self._done: dict[str, Step] = {}  # the steps that this run has finished, by cache key
        self._locks: dict[str, threading.Lock] = {}

    def say(self, line: str) -> None:
        """Print a line for the user, even while Snakemake's own output is captured."""
        start = CLEAR_LINE if self._stream.isatty() else ""  # over a progress bar
        print(f"{start}{line}", file=self._stream, flush=True)

    def run(self, step: Step, *, forced: Collection[str] = ()) -> bool:
        """Bring a step up to date, and return whether that succeeded.

        If it did not, `errors` says why. The steps that `forced` names are recomputed even if they
        are current.
        """
        self.errors.pop(step.output, None)
        try:
            self._run_members(step, forced)
            self._run(step, step.output in forced)
        except DefactorError as error:
            self.lacks_a_table |= isinstance(error, IncompleteReportError)
            self.fail(step, str(error))
        except MemoryError:
            self.fail(step, OUT_OF_MEMORY)
        except OSError as error:
            remedy = "Check that file's permissions and the disk, and run again."
            self.fail(step, DISK_FULL if is_full(self.study.results) else f"{error}. {remedy}")
        except Exception:
            self.fail(step, f"A fault in defactor itself:\n{traceback.format_exc()}")
        return step.output not in self.errors

    def fail(self, step: Step, reason: str) -> None:
        """Record a step's failure, and set aside its old result and everything downstream."""
        self.errors[step.output] = reason
        try:
            self.archiver.set_aside([step, *self.study.downstream([step.output])])
        except DefactorError as error:
            if str(error) != reason:
                self.say(str(error))

    def recover(self) -> None:
        """After a failed run, set the failed models' old results aside and report the others."""
        study, report = self.study, self.study.steps[REPORT]
        stale = [study.steps[name] for name in make_plan(study).reasons]
        unfinished = {step.output for step in stale}
        unexplained = set[str]()  # models that stopped without an error of ours
        for model in study.models:
            for name in study.artifacts_of(model).values():
                if name in unfinished and model not in self.failures:
                    if name not in self.errors:
                        unexplained.add(model)
                    reason = self.errors.get(name, UNFINISHED)
                    self.failures[model] = without_folder(reason, study.root)
        for grid in study.grids:
            if (name := study.record_of_grid(grid)) in unfinished:
                self._fail_grid(grid, unexplained, self.errors.get(name, UNFINISHED))
        try:
            self.archiver.set_aside_orphans()
            self.archiver.set_aside(stale)
            is_partial = unfinished - {REPORT} or self.lacks_a_table
            if is_partial and not self.failures.keys() >= {*study.entries}:
                # A report that names failures is never current, so the next run tries them again.
                recipe = current_recipe(study, report)
                recipe = replace(recipe, options=recipe.options | {"failed": sorted(self.failures)})
                self._write(report, recipe, self._files(report, recipe))
        except (DefactorError, MemoryError, OSError) as error:  # no report is the safe state
            self.errors.setdefault(REPORT, str(error) or OUT_OF_MEMORY)
        self.archiver.tidy()
        ownership.release_if_empty(study)

    def _fail_grid(self, grid: str, unexplained: set[str], otherwise: str) -> None:
        """Replace the failures of a grid's members by one failure of the grid.

        A grid is shown whole or not at all.
        """
        members = self.study.grids[grid].members
        reasons = {name: self.failures.pop(name) for name in members if name in self.failures}
        named = (f"{name}: {reason}" for name, reason in reasons.items() if name not in unexplained)
        self.failures[grid] = next(named, otherwise)

    def _run_members(self, job: Step, forced: Collection[str]) -> None:
        """Run the members' steps in a batch.

        A refusal or failure stops only the steps downstream.
        """
        study, refused, failed = self.study, set[str](), set[str]()
        for step in (study.steps[name] for name in job.member_steps):
            if not failed.isdisjoint(step.inputs.values()):
                failed.add(step.output)
            elif any(path in refused or self._is_halted(path) for path in step.inputs.values()):
                refused.add(step.output)
                self.archiver.set_aside([step])
                self.on_done(step)
            elif not self.run(step, forced=forced):
                failed.add(step.output)
        if first := next((name for name in job.member_steps if name in failed), None):
            raise DefactorError(f"{study.steps[first].owner}: {self.errors[first]}")

    def _is_halted(self, name: str) -> bool:
        """Return whether a member's step was refused, or depends on one that was."""
        step = self.study.steps[name]
        if not step.grid or self.study.exists(name):
            return False
        record = record_for(self.study, step)
        return bool(record and record.refusal) or any(map(self._is_halted, step.inputs.values()))

    def _run(self, step: Step, forced: bool) -> None:
        if not self._started:
            force_one_thread()
            self.archiver.set_aside_orphans()  # a renamed model finds its results in the store
            self._started = True
        if not any(self._attempt(step, forced) for _ in range(ATTEMPTS)):
            names = [path.name for path in step.data] or step.inputs.values()
            raise DefactorError(f"{listing(names)} kept changing while being read. Run again.")
        if step.output == REPORT:
            self.archiver.tidy()
            self.archiver.trim()
        self.on_done(step)

    def _attempt(self, step: Step, forced: bool) -> bool:
        """Try once to bring a step up to date.

        Return False if an input changed meanwhile, since the result would then match no checksum.
        """
        study = self.study
        inputs = [*step.data, *(study.results / name for name in step.inputs.values())]
        before = stamps(inputs)
        recipe, record = current_recipe(study, step), record_for(study, step)
        same_key = record is not None and record.recipe.key == recipe.key
        if record and same_key and not (forced or self._is_damaged(step, record)):
            return True
        # An artifact stores its key, so a new key also supersedes everything downstream.
        self.archiver.set_aside([step, *([] if same_key else study.downstream([step.output]))])
        # A step with the same key waits here, and then copies the result.
        with self._locks.setdefault(recipe.key, threading.Lock()):
            if not self._fetch(step, recipe, forced):
                result = self._result(step, recipe)
                # File times reveal an edit that was undone. Checksums reveal one that was made
                # within a tick of the file system's clock.
                touched = stamps(inputs) != before
                if (touched and step.data) or (
                    (touched or step.data) and current_recipe(study, step) != recipe
                ):
                    return False
                self._store(step, recipe, result)
            self._done.setdefault(recipe.key, step)
        return True

    def _is_damaged(self, step: Step, record: Record) -> bool:
        if record.refusal:
            return self.study.exists(step.output)
        return bool(damage(self.study.results, step.output, record))

    def _fetch(self, step: Step, recipe: Recipe, forced: bool) -> bool:
        """Copy the result from another model or from the store, and return whether there was one.

        A `forced` step accepts only a result that this run has made.
        """
        fresh = [self._done[recipe.key]] if step.call and recipe.key in self._done else []
        twins = chain(fresh, [] if forced else self.study.twins(step))
        if any(twin is not step and self.archiver.share(step, recipe, twin) for twin in twins):
            self.shared.append(step.output)
        elif not (forced or step.member_steps) and self.archiver.restore(step, recipe):
            self.restored.append(step.output)
        else:
            return False
        return True

    def _result(self, step: Step, recipe: Recipe) -> Outcome:
        """Compute a step's outcome.

        For a grid's member, a refusal is an outcome and not an error.
        """
        if not step.is_artifact:
            files = self._files(step, recipe)
            if step.output == REPORT and not files.keys() >= {*step.further}:
                raise IncompleteReportError(files[RENDER_ERRORS].decode().rstrip())
            return files
        try:
            return compute(self.study, step, Progress(self.say, self.draw))
        except RefusalError as error:
            if not step.grid:
                raise
            return " ".join(str(error).split())

    def _store(self, step: Step, recipe: Recipe, result: Outcome) -> None:
        study = self.study
        if isinstance(result, str):
            self.archiver.set_aside([step, *study.downstream([step.output])])
            write_record(study.results / step.record, Record(recipe, refusal=result))
        elif step.is_artifact:
            self.archiver.make_room(step.outputs)
            dataset = cast(Artifact, result)
            artifacts.save(
                dataset, study.results, step.output, recipe, study.versions, study.memory
            )
        else:
            self._write(step, recipe, cast(Mapping[str, bytes], result))
        self.made.append(step.output)

    def _files(self, step: Step, recipe: Recipe) -> Mapping[str, bytes]:
        if step.output == REPORT:
            return self.reporter.publish(self.study, recipe.inputs, self.failures)
        if step.stage == GRID:
            return self.reporter.tabulate(self.study, step)
        return {} if step.member_steps else self.reporter.draw(self.study, step)

    def _write(self, step: Step, recipe: Recipe, files: Mapping[str, bytes]) -> None:
        """Write a step's files, after their record so that a crash leaves no unknown file."""
        self.archiver.make_room([*files, step.record])
        sums = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
        write_record(self.study.results / step.record, Record(recipe, sums))
        for name, content in files.items():
            write_bytes(self.study.results / name, content)
