"""Provides the file names, input functions and job bodies that the Snakemake rules use."""

import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

from defactor.errors import DefactorError
from defactor.pipeline.cache.records import GRID, MEMBERS, REPORT
from defactor.pipeline.snakemake.keys import is_in_future
from defactor.pipeline.snakemake.launcher import WorkflowExit
from defactor.pipeline.snakemake.session import Session
from defactor.pipeline.step import Step
from defactor.stages.stage import STAGES

# Snakemake hands wildcards to other processes on a command line. It cuts them at commas, and leaves
# other marks to the shell.
MINUTES = {
    "ingest": 15,
    "design": 15,
    "demean": 15,
    "calibrate": 240,
    "figures": 15,
    "members": 240,
}
PLAIN_NAME = re.compile(r"[\w.=+%/-]+")

PerJob = Callable[[Any], Any]


class Graph:
    """A study as the rules see it. The Snakefile calls this object `_study`."""

    def __init__(self, session: Session, target: str) -> None:
        self.session, self.study = session, session.study
        self.alone, self.target = session.alone, target
        self._order = self.study.order
        self._steps = {(s.stage, self._folder(s)): s for s in self.study.jobs.values()}

    # Names of files

    def file(self, name: str) -> str:
        """Return the path that Snakemake uses for a file in the results folder."""
        return self.session.result_path(name)

    def files(self, *names: str) -> list[str]:
        """Return the paths that Snakemake uses for several files in the results folder."""
        return [self.file(name) for name in names]

    def targets(self) -> list[str]:
        """Return the outputs of every job, which the default rule asks for."""
        return self.files(*(name for step in self.study.jobs.values() for name in step.outputs))

    def report_files(self) -> list[str]:
        """Return the files that the report rule always writes, apart from its record."""
        return self.files(*self.study.steps[REPORT].further)

    def names(self, stage: str) -> str:
        """Return a wildcard pattern that matches only the panels or models that have this stage."""
        apart = {step.output for step in self.steps_with_own_rule}
        steps = {f: s for (its, f), s in self._steps.items() if its == stage}
        return _any_of([folder for folder, step in steps.items() if step.output not in apart])

    def drawn_files(self) -> str:
        """Return a wildcard pattern for the figures, whose names are known only once drawn."""
        models, grids = (
            _any_of([folder for its, folder in self._steps if its == stage])
            for stage in ("figures", GRID)
        )
        return rf"(?:figures/(?:{models})/\w+|grids/(?:{grids})/\w+|coefficients_\d+)\.(?:pdf|svg)"

    def member_files(self) -> str:
        """Return a wildcard pattern for the files of grid members. A refused member has none."""
        members = self.study.expand(self.study.grids)
        folders = _any_of([self.study.model_folders[name] for name in members])
        files = _any_of([file.removesuffix(".nc") for _, file in STAGES.values()])
        return rf"(?:{folders})/(?:{files})\.(?:nc|json)"

    @cached_property
    def steps_with_own_rule(self) -> list[Step]:
        """The steps that need a rule of their own, since their names cannot be wildcards."""
        if self.session.jobs_stay_here:
            return []
        steps = self._steps.items()
        return [step for (_, folder), step in steps if folder and not PLAIN_NAME.fullmatch(folder)]

    def rule_name(self, step: Step) -> str:
        """Return a unique name for the rule of a step that has its own."""
        return f"{step.stage}_{self._order[step.output]}"

    def group(self, step: Step) -> str | None:
        """Return the job group of a step's own rule, as the Slurm profile does for the others."""
        of_model = step.stage not in ("ingest", "pretests", MEMBERS, GRID)
        return "model" if self.alone and of_model else None

    # Functions of a job's wildcards

    def data(self, wildcards: Any) -> list[str]:
        """Return a panel's data files."""
        return self._data(self._step("ingest", wildcards))

    def panel(self, wildcards: Any) -> str:
        """Return the artifact of a model's panel."""
        return self.file(self._step("design", wildcards).inputs["panel"])

    def artifacts(self, wildcards: Any) -> list[str]:
        """Return the inputs of the report."""
        return self.files(*self.study.steps[REPORT].inputs.values())

    def drawn_by(self, wildcards: Any) -> str:
        """Return the record of the job that draws the requested figure."""
        kind, _, folder = wildcards.figure.rpartition("/")[0].partition("/")
        stage = "figures" if kind == "figures" else GRID
        return self.file(self._steps[stage, folder].output if folder else REPORT)

    def fitted_by(self, wildcards: Any) -> list[str]:
        """Return the record of the batch that makes a member's file, or exit if it was refused."""
        name = f"models/{wildcards.member.rpartition('.')[0]}.nc"
        jobs = [job.output for job in self.study.jobs.values() if name in job.member_steps]
        self._prepare()
        settled = jobs and jobs[0] not in self.session.plan.reasons
        if settled and not self.study.exists(f"models/{wildcards.member}"):
            member = self.study.steps[name].owner
            with self.session.refusing():
                raise DefactorError(f"'{member}' was refused: {self.study.refusal_of(member)}")
        return self.files(*jobs)

    def needs(self, stage: str) -> PerJob:
        """Return an input function for the files that other jobs must make first."""
        return lambda wildcards: self.files(*self._step(stage, wildcards).needs)

    def earlier(self, stage: str) -> PerJob:
        """Return an input function for the artifacts that a stage reads, except the latest.

        The rule names the latest itself. The others depend on the model's estimator and tests.
        """

        def paths(wildcards: Any) -> list[str]:
            inputs = self._step(stage, wildcards).inputs.values()
            return self.files(*sorted(inputs, key=self._order.__getitem__)[:-1])

        return paths

    def all_of(self, stage: str) -> PerJob:
        """Return an input function for every artifact that a stage reads."""
        return lambda wildcards: self.files(*self._step(stage, wildcards).inputs.values())

    def key(self, stage: str) -> PerJob:
        """Return an input function for the step's key file."""
        return lambda wildcards: self._key(self._step(stage, wildcards))

    def inputs_of(self, step: Step) -> PerJob:
        """Return an input function for all the inputs of a step that has its own rule."""
        return lambda _: [*self._data(step), *self.files(*step.needs), self._key(step)]

    def options(self, stage: str) -> PerJob:
        """Return a function that gives the step's options, for the rule's `params`."""
        return lambda wildcards: self._step(stage, wildcards).options

    def memory(self, wildcards: Any) -> int:
        """Return the megabytes to ask of a cluster, which grow with the largest panel's files."""
        panels = (step.data for step in self.study.steps.values() if step.data)
        size = max(sum(path.stat().st_size for path in data if path.exists()) for data in panels)
        return 1000 + 20 * size // 2**20

    def minutes(self, stage: str) -> int:
        """Return the minutes to ask of a cluster for one job of a stage."""
        return MINUTES.get(stage, 60)

    def category(self, wildcards: Any) -> str:
        """Return the category for `snakemake --report`, or exit if the results are out of date.

        Only that command calls this, and it would otherwise bundle stale tables without notice.
        """
        if self.session.plan.reasons:
            raise WorkflowExit(f"the results of {self.study.path.name} are out of date. Run first.")
        return f"defactor: {self.study.path.stem}"

    # Jobs

    def run(self, stage: str, wildcards: Any) -> None:
        """Run the job of this stage that the wildcards select."""
        self.session.run(self._step(stage, wildcards))

    def run_for(self, output: str) -> None:
        """Run the step that has its own rule and this output."""
        self.session.run(next(s for s in self.steps_with_own_rule if self.file(s.output) == output))

    def _folder(self, step: Step) -> str:
        if step.stage == MEMBERS:
            return step.output.removeprefix("grids/").removesuffix(".json")
        folders = self.study.panel_folders if step.stage == "ingest" else self.study.model_folders
        return folders.get(step.owner, "")

    def _step(self, stage: str, wildcards: Any) -> Step:
        return self._steps[stage, next(iter(wildcards), "")]

    def _prepare(self) -> None:
        # Not while the Snakefile is read: only now is it known what Snakemake was asked to do.
        with self.session.refusing():
            self.session.prepare()

    def _key(self, step: Step) -> str:
        self._prepare()
        return self.session.keys.path(step).relative_to(self.session.workdir).as_posix()

    def _data(self, step: Step) -> list[str]:
        """Return a step's data files, except those with a future date or wildcard characters.

        Snakemake cannot handle those, and the key file covers them.
        """
        self._prepare()
        usable = (path for path in step.data if not is_in_future(path))
        paths = dict.fromkeys(self.session.data_path(path) for path in usable)
        return [path for path in paths if not re.search("[{}<>]", path)]


def _any_of(names: list[str]) -> str:
    return "|".join(map(re.escape, names)) or "(?!)"
