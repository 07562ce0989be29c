"""Does a study's work before, during and after the jobs of one Snakemake invocation."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from defactor.errors import DefactorError
from defactor.pipeline import ownership
from defactor.pipeline.audit import releases
from defactor.pipeline.cache.plan import Plan, make_plan
from defactor.pipeline.cache.records import REPORT
from defactor.pipeline.files import expanded
from defactor.pipeline.jobs import Runner, render_error_notice
from defactor.pipeline.locks import only_run_in
from defactor.pipeline.snakemake import interrupts
from defactor.pipeline.snakemake.internals import Invocation
from defactor.pipeline.snakemake.keys import KeyFiles, date_back
from defactor.pipeline.snakemake.launcher import WorkflowExit
from defactor.pipeline.step import Step


class Session:
    """One study within one invocation of Snakemake.

    `alone` says that our Snakefile is the main one, and not part of a larger workflow. `plan` is
    given if `defactor run` has made one already.
    """

    def __init__(
        self,
        invocation: Invocation,
        runner: Runner,
        *,
        alone: bool,
        plan: Plan | None = None,
        jobs_stay_here: bool = False,
    ) -> None:
        self.invocation, self.runner, self.study = invocation, runner, runner.study
        self.alone, self.jobs_stay_here, self._given = alone, jobs_stay_here, plan
        self._cleanup, self._prepared = ExitStack(), False

    @cached_property
    def workdir(self) -> Path:
        """Snakemake's working directory."""
        return Path.cwd()  # first read after the Snakefile's `workdir` directive

    @cached_property
    def keys(self) -> KeyFiles:
        """The study's key files."""
        return KeyFiles(self.study, self.workdir)

    @cached_property
    def plan(self) -> Plan:
        """The steps that were out of date when the invocation began."""
        return self._given or make_plan(self.study)

    @cached_property
    def _results(self) -> Path:
        # Never with "..": Snakemake would put its backups of the outputs outside its own folder.
        path = self._relative(self.study.results)
        return self.study.results if ".." in path.parts else path

    def result_path(self, name: str) -> str:
        """Return the path that Snakemake uses for a file in the results folder."""
        return (self._results / name).as_posix()

    def data_path(self, path: Path) -> str:
        """Return a data file's path as a rule that makes it would spell it.

        The path is absolute only if the config gives it so.
        """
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
        """Refuse a study that cannot run, and tell Snakemake which steps are due.

        Runs only once.
        """
        if self._prepared:
            return
        self._prepared = True
        invocation, study = self.invocation, self.study
        if invocation.is_job_process:
            self._cleanup.enter_context(
                interrupts.on_interrupt(lambda: os._exit(interrupts.STATUS))
            )
        if not invocation.is_main_process:
            return
        if self.invocation.executes:
            self._cleanup.enter_context(only_run_in(study.root))
            self._handle_interrupts()
        if self.invocation.executes and self.alone and invocation.is_local:
            # The limit is for clusters. Its timers multiply, and each wakes the scheduler.
            invocation.lift_job_limit()
        study.require(self.plan.reasons, self._will_be_made)
        ownership.require_own_folder(study)
        if self.invocation.executes:
            ownership.require_writable(study, self.plan.reasons)
            ownership.claim(study)
        if self.plan.releases and not self._given:
            self.runner.say(releases.notice(study, self.plan.releases))
        # In a larger workflow a rule may make the data, so the files must stay among the inputs.
        # Otherwise a file that is dated in the future is just left out of them.
        date_back(path for step in study.steps.values() for path in step.data if not self.alone)
        date_back(study.results / name for step in study.jobs.values() for name in step.outputs)
        forced = self._forced()
        for name, step in study.jobs.items():
            reasons = self.plan.reasons.get(name, [])
            if name == REPORT and (self.plan.orphans or self.plan.strays.ours):
                reasons = [*reasons, "a model or panel has left the config"]
            self.keys.update(
                step, reasons, forced=[n for n in (name, *step.member_steps) if n in forced]
            )
        if self.invocation.executes and not invocation.uses_threads:
            self._back_up(forced)

    def _back_up(self, forced: set[str]) -> None:
        """Back up the outputs of the jobs that are due.

        Snakemake deletes the outputs of a job whose process dies before it has backed them up
        itself.
        """
        leaving = self.plan.superseded if self.alone else ()
        for due in ({*self.plan.reasons, *forced} - {*leaving}) & self.study.jobs.keys():
            for name in self.study.jobs[due].outputs:
                if (self.study.results / name).is_file():
                    self.invocation.back_up(self.result_path(name))

    def start(self) -> None:
        """Set aside the results that would look current if this run failed or were killed."""
        if self.invocation.executes and self._prepared:
            archiver = self.runner.archiver
            with self.refusing():
                # Orphans first: where file names ignore case, `a` lies where `A` is to be written.
                archiver.set_aside_orphans()
                archiver.set_aside(self.study.steps[name] for name in self.plan.superseded)
                archiver.tidy()

    @contextmanager
    def refusing(self) -> Iterator[None]:
        """Exit Snakemake if the block raises an error.

        After an ordinary exception, Snakemake might treat existing results as source files.
        """
        try:
            yield
        except (DefactorError, OSError) as error:
            self.close()
            raise WorkflowExit(error) from None

    def run(self, step: Step) -> None:
        """Run one job, and raise Snakemake's `WorkflowError` if it fails."""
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
                self._print_notices()
            return
        # Snakemake would put the failed job's old outputs back, where they would look current.
        for name in step.outputs:
            if not (self.study.results / name).exists():
                self.invocation.drop_backup(self.result_path(name))
        raise WorkflowError(self.runner.errors[step.output])

    def recover(self) -> None:
        """After a failed run, report the models that finished and release the lock."""
        with self._cleanup:
            if self.invocation.executes and self._prepared:
                self.runner.recover()

    def close(self) -> None:
        """Release the folder's lock and restore the handling of Ctrl-C."""
        self._cleanup.close()

    def _handle_interrupts(self) -> None:
        if self.jobs_stay_here and not self.invocation.uses_threads:
            raise DefactorError("To run jobs elsewhere, name the --profile or --executor in full.")
        if not self.invocation.is_local:
            self._cleanup.enter_context(interrupts.on_interrupt(interrupts.unwind))
        elif self.alone and not self.invocation.takes_lock:
            self._cleanup.enter_context(interrupts.on_interrupt(interrupts.end_process))

    def _will_be_made(self, path: Path) -> bool:
        """Return whether a rule of the workflow makes this data file."""
        return self.invocation.makes(self.data_path(path))

    def _forced(self) -> set[str]:
        """Return the steps that the command line forces, and everything downstream of them."""
        study = self.study
        if self.invocation.forces_all:
            return set(study.steps)
        rules, named = self.invocation.forced()
        files = set(map(os.path.realpath, named))
        forced = {
            name
            for name, step in (study.steps.items() if rules or files else ())
            if any(self._covers(rule, step) for rule in rules)
            or any(os.path.realpath(study.results / output) in files for output in step.outputs)
        }
        return forced | {step.output for step in study.downstream(forced)}

    def _covers(self, rule: Any, step: Step) -> bool:
        """Return whether forcing this rule forces the step.

        A stage's rule also covers the steps of that stage that have rules of their own.
        """
        start = self.result_path(step.output.partition("/")[0]) + "/{"
        of_stage = rule.name.endswith(step.stage) and any(o.startswith(start) for o in rule.output)
        return of_stage or self.invocation.makes(self.result_path(step.output), rule)

    def _print_notices(self) -> None:
        """Print the notices that `defactor run` would print below its table."""
        for text in (
            render_error_notice(self.study),
            releases.what_moved(self.study, complete=True),
        ):
            if text:
                self.runner.say(text)
