"""One study within one start of Snakemake: what happens before, in and after its jobs."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from defactor.errors import DefactorError
from defactor.pipeline import ownership as owner
from defactor.pipeline.audit import releases
from defactor.pipeline.cache.plan import Plan, make_plan
from defactor.pipeline.cache.records import REPORT
from defactor.pipeline.files import expanded
from defactor.pipeline.jobs import Runner, unshown
from defactor.pipeline.locks import only_run_in
from defactor.pipeline.snakemake import interrupts
from defactor.pipeline.snakemake.keys import KeyFiles, date_back
from defactor.pipeline.snakemake.launcher import WorkflowExit
from defactor.pipeline.step import Step


class Session:
    def __init__(
        self,
        workflow: Any,
        runner: Runner,
        *,
        alone: bool,
        plan: Plan | None = None,
        jobs_stay_here: bool = False,
    ) -> None:
        """`alone` if no other workflow holds ours. A `plan` comes from `defactor run`."""
        self.workflow, self.runner, self.study = workflow, runner, runner.study
        self.alone, self.jobs_stay_here, self._given = alone, jobs_stay_here, plan
        self._held, self._prepared = ExitStack(), False

    @cached_property
    def workdir(self) -> Path:
        return Path.cwd()  # asked for after the Snakefile's `workdir`

    @cached_property
    def keys(self) -> KeyFiles:
        return KeyFiles(self.study, self.workdir)

    @cached_property
    def plan(self) -> Plan:
        return self._given or make_plan(self.study)

    @cached_property
    def _results(self) -> Path:
        # Never with "..": Snakemake would put its backups of the outputs outside its own folder.
        path = self._relative(self.study.results)
        return self.study.results if ".." in path.parts else path

    def result_path(self, name: str) -> str:
        return (self._results / name).as_posix()

    def data_path(self, path: Path) -> str:
        """As a rule that makes the file would name it: in full only if the config does."""
        written = (
            entry.path for panel in self.study.config.panels.values() for entry in panel.path
        )
        return (path if path in map(expanded, written) else self._relative(path)).as_posix()

    def _relative(self, path: Path) -> Path:
        for spelling in (path, path.parent.resolve() / path.name):
            with suppress(ValueError):  # on another drive
                relative = Path(os.path.relpath(spelling, self.workdir))
                if (self.workdir / relative).resolve() == path.resolve():
                    return relative
        return path

    def prepare(self) -> None:
        """Refuses what cannot run, and tells Snakemake which steps are due."""
        if self._prepared:
            return
        self._prepared = True
        workflow, study = self.workflow, self.study
        if workflow.subprocess_exec:
            self._held.enter_context(interrupts.on_interrupt(lambda: os._exit(interrupts.STATUS)))
        if not workflow.is_main_process:
            return
        if self._executes:
            self._held.enter_context(only_run_in(study.root))
            self._handle_interrupts()
        if self._executes and self.alone and workflow.local_exec:
            # The limit is for clusters. Its timers multiply, and each wakes the scheduler.
            workflow.scheduling_settings.max_jobs_per_timespan = None
        study.require(self.plan.reasons, self._will_be_made)
        owner.require_own(study)
        if self._executes:
            owner.require_closed(study, self.plan.reasons)
            owner.claim(study)
        if self.plan.releases and not self._given:
            self.runner.say(releases.notice(study, self.plan.releases))
        # Alone, nothing makes the data, so a file of a later date can be left out of the inputs.
        date_back(path for step in study.steps.values() for path in step.data if not self.alone)
        date_back(study.results / name for step in study.jobs.values() for name in step.outputs)
        forced = self._forced()
        for name, step in study.jobs.items():
            reasons = self.plan.reasons.get(name, [])
            if name == REPORT and self.plan.orphans:
                reasons = [*reasons, "a model or panel has left the config"]
            self.keys.update(step, reasons, forced=[n for n in (name, *step.held) if n in forced])
        if self._executes and not (workflow.local_exec and workflow.execution_settings.use_threads):
            self._back_up(forced)

    def _back_up(self, forced: set[str]) -> None:
        """Snakemake deletes the outputs of a job whose process dies before it backs them up."""
        leaving = self.plan.superseded if self.alone else ()
        for due in ({*self.plan.reasons, *forced} - {*leaving}) & self.study.jobs.keys():
            for name in self.study.jobs[due].outputs:
                if (self.study.results / name).is_file():
                    self.workflow.persistence.backup_output(Path(self.result_path(name)))

    def start(self) -> None:
        """Takes away what would pass for current if this run failed or were killed."""
        if self._executes and self._prepared:
            archiver = self.runner.archiver
            with self.refusing():
                archiver.withdraw(self.study.steps[name] for name in self.plan.superseded)
                archiver.withdraw_orphans()
                archiver.tidy()

    @contextmanager
    def refusing(self) -> Iterator[None]:
        """Ends Snakemake. After an exception it might take existing results for source files."""
        try:
            yield
        except (DefactorError, OSError) as error:
            self.close()
            raise WorkflowExit(error) from None

    def run(self, step: Step) -> None:
        from snakemake.exceptions import WorkflowError

        steps = self.study.steps
        if skipped := [n for n in step.needs if self.keys.was_skipped(steps[n])]:
            self.runner.fail(
                step,
                f"{skipped[0]} is out of date, and Snakemake did not remake it. Check that its "
                "own inputs exist, and that its rule is not left out.",
            )
        elif self.runner.run(step, forced=self.keys.forced(step)):
            if step.output == REPORT and not self._given:
                self._close_with_news()
            return
        # Snakemake would put the failed job's old outputs back, where they would look current.
        for name in step.outputs:
            if not (self.study.results / name).exists():
                self.workflow.persistence.cleanup_backup(Path(self.result_path(name)))
        raise WorkflowError(self.runner.errors[step.output])

    def recover(self) -> None:
        with self._held:
            if self._executes and self._prepared:
                self.runner.recover()

    def close(self) -> None:
        self._held.close()

    @property
    def _executes(self) -> bool:
        """False for --dag, --summary, --report and their like, too."""
        workflow = self.workflow
        return workflow.execution_settings is not None and not (workflow.dryrun or workflow.touch)

    def _handle_interrupts(self) -> None:
        settings, local = self.workflow.execution_settings, self.workflow.local_exec
        if self.jobs_stay_here and not (local and settings.use_threads):
            raise DefactorError("To run jobs elsewhere, name the --profile or --executor in full.")
        if not local:
            self._held.enter_context(interrupts.on_interrupt(interrupts.unwind))
        elif self.alone and not settings.lock:
            self._held.enter_context(interrupts.on_interrupt(interrupts.end_process))

    def _will_be_made(self, path: Path) -> bool:
        return any(rule.is_producer(self.data_path(path)) for rule in self.workflow.rules)

    def _forced(self) -> set[str]:
        """The steps that the command line forces, and all that follow them."""
        workflow, study, settings = self.workflow, self.study, self.workflow.dag_settings
        if settings.forceall:
            return set(study.steps)
        named = {*settings.forcerun, *(settings.targets if settings.forcetargets else ())}
        rules = [workflow.get_rule(name) for name in named if workflow.is_rule(name)]
        files = {os.path.realpath(name) for name in named if not workflow.is_rule(name)}
        forced = {
            name
            for name, step in (study.steps.items() if named else ())
            if any(self._stands_for(rule, step) for rule in rules)
            or any(os.path.realpath(study.results / output) in files for output in step.outputs)
        }
        return forced | {step.output for step in study.downstream(forced)}

    def _stands_for(self, rule: Any, step: Step) -> bool:
        """A stage's rule stands for the steps that have rules of their own, too."""
        start = self.result_path(step.output.partition("/")[0]) + "/{"
        of_stage = rule.name.endswith(step.stage) and any(o.startswith(start) for o in rule.output)
        return of_stage or bool(rule.is_producer(self.result_path(step.output)))

    def _close_with_news(self) -> None:
        """What `defactor run` would print below its table."""
        for text in (unshown(self.study), releases.what_moved(self.study, complete=True)):
            if text:
                self.runner.say(text)
