"""Brings one step up to date: leaves it, fetches it from the store, or calls its stage."""

import hashlib
import sys
import traceback
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Protocol

import xarray as xr

from defactor.errors import DefactorError, listing
from defactor.pipeline import artifacts, owner
from defactor.pipeline.files import stamps, write_bytes
from defactor.pipeline.keeper import Keeper
from defactor.pipeline.plan import current_recipe, damage, make_plan
from defactor.pipeline.records import FAULTS, REPORT, Recipe, Record, own_record, write_record
from defactor.pipeline.study import Step, Study
from defactor.pipeline.threads import force_one_thread
from defactor.stages.stage import to_stderr

ATTEMPTS = 3
UNFINISHED = "It did not finish; see Snakemake's log."


class Reporter(Protocol):
    """The jobs of the layer above this one, `defactor.report.jobs`. Each gives files by name."""

    def draw(self, study: Study, step: Step) -> Mapping[str, bytes]: ...

    def publish(
        self, study: Study, checksums: Mapping[str, str], failures: Mapping[str, str]
    ) -> Mapping[str, bytes]: ...


def compute(study: Study, step: Step, say: Callable[[str], None] = to_stderr) -> xr.Dataset:
    """The step's Dataset, from the data files or the stored inputs."""
    if step.call is not None:
        paths = {role: study.results / step.inputs[role] for role in step.call.reads}
        inputs = {role: study.load(path) for role, path in paths.items()}
        return step.call.run(inputs, lambda line: say(f"{step.owner}: {line}"))
    from defactor.stages.ingest import ingest

    return ingest(step.data, {k: v for k, v in step.options.items() if k != "files"})


def unshown(study: Study) -> str:
    """What the report could not draw or show, if anything."""
    if not (path := study.results / FAULTS).is_file():
        return ""
    reasons = path.read_text(encoding="utf-8", errors="replace").rstrip()
    return f"Not everything could be shown; the stored estimates are whole.\n{reasons}"


class Runner:
    """Runs steps, and remembers what became of them."""

    def __init__(self, study: Study, reporter: Reporter) -> None:
        self.study, self.reporter = study, reporter
        self._stream = sys.stderr  # as it is now: `defactor run` silences Snakemake later
        self.keeper = Keeper(study, self.say)
        self.on_done: Callable[[Step], None] = lambda step: None
        self.made: list[str] = []
        self.restored: list[str] = []
        self.errors: dict[str, str] = {}  # by step
        self.failures: dict[str, str] = {}  # by model
        self._started = False

    def say(self, line: str) -> None:
        start = "\r\x1b[K" if self._stream.isatty() else ""  # over a progress bar
        print(f"{start}{line}", file=self._stream, flush=True)

    def run(self, step: Step, *, forced: bool = False) -> bool:
        """Whether it succeeded. If not, `errors` says why."""
        self.errors.pop(step.output, None)
        try:
            self._run(step, forced)
        except DefactorError as error:
            self.fail(step, str(error))
        except MemoryError:
            self.fail(step, "Out of memory. Run with `--cores 1`, or use a smaller panel.")
        except Exception:
            self.fail(step, f"A fault in defactor itself:\n{traceback.format_exc()}")
        return step.output not in self.errors

    def fail(self, step: Step, reason: str) -> None:
        """Nothing that rests on a failed step may pass for current."""
        self.errors[step.output] = reason
        try:
            self.keeper.withdraw([step, *self.study.followers([step.output])])
        except DefactorError as error:
            if str(error) != reason:
                self.say(str(error))

    def recover(self) -> None:
        """After a failure: sets the failed models' old results aside, and reports the others."""
        study, report = self.study, self.study.steps[REPORT]
        stale = [study.steps[name] for name in make_plan(study).reasons]
        unfinished = {step.output for step in stale}
        for model in study.models:
            for name in study.artifacts_of(model).values():
                if name in unfinished and model not in self.failures:
                    reason = self.errors.get(name, UNFINISHED)
                    self.failures[model] = reason.replace(f"{study.root}/", "")
        try:
            self.keeper.withdraw(stale)
            self.keeper.withdraw_orphans()
            if unfinished - {REPORT} and len(self.failures) < len(study.models):
                # A report that names failures is never current, so the next run tries them again.
                recipe = current_recipe(study, report)
                recipe = replace(recipe, options=recipe.options | {"failed": sorted(self.failures)})
                self._write(report, recipe, self._files(report, recipe))
        except DefactorError as error:  # on a full disk, no report is the safe state
            self.errors.setdefault(REPORT, str(error))
        self.keeper.tidy()
        owner.give_up_if_empty(study)

    def _run(self, step: Step, forced: bool) -> None:
        if not self._started:
            force_one_thread()
            self.keeper.withdraw_orphans()  # a renamed model finds its results in the store
            self._started = True
        if not any(self._attempt(step, forced) for _ in range(ATTEMPTS)):
            names = [path.name for path in step.data] or step.inputs.values()
            raise DefactorError(f"{listing(names)} kept changing while being read. Run again.")
        if step.output == REPORT:
            self.keeper.tidy()
            self.keeper.trim()
        self.on_done(step)

    def _attempt(self, step: Step, forced: bool) -> bool:
        """False if an input changed meanwhile, so that the result fits no checksum."""
        study = self.study
        inputs = [*step.data, *(study.results / name for name in step.inputs.values())]
        before = stamps(inputs)
        recipe, record = current_recipe(study, step), own_record(study.results, step.record)
        stands = record is not None and record.recipe.key == recipe.key
        if record and stands and not (forced or damage(study.results, step.output, record)):
            return True
        # An artifact holds its key, so with a new one all that follows is superseded too.
        self.keeper.withdraw([step, *([] if stands else study.followers([step.output]))])
        if not forced and self.keeper.restore(step, recipe):
            self.restored.append(step.output)
            return True
        result = compute(study, step, self.say) if step.is_artifact else self._files(step, recipe)
        # Times show an edit of the data that was undone, and checksums one within a clock's tick.
        touched = stamps(inputs) != before
        if (touched and step.data) or (
            (touched or step.data) and current_recipe(study, step) != recipe
        ):
            return False
        if isinstance(result, xr.Dataset):
            self.keeper.make_room(step.outputs)
            artifacts.save(result, study.results, step.output, recipe, study.versions)
        else:
            self._write(step, recipe, result)
        self.made.append(step.output)
        return True

    def _files(self, step: Step, recipe: Recipe) -> Mapping[str, bytes]:
        if step.output == REPORT:
            return self.reporter.publish(self.study, recipe.inputs, self.failures)
        return self.reporter.draw(self.study, step)

    def _write(self, step: Step, recipe: Recipe, files: Mapping[str, bytes]) -> None:
        """The record goes first, as for artifacts."""
        self.keeper.make_room([*files, step.record])
        sums = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
        write_record(self.study.results / step.record, Record(recipe, sums))
        for name, content in files.items():
            write_bytes(self.study.results / name, content)
