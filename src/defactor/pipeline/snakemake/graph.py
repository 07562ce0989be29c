"""What the rules call: a study's files as Snakemake spells them, and the jobs."""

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
PLAIN_NAME = re.compile(r"[\w.=+%/-]+")

PerJob = Callable[[Any], Any]


class Graph:
    def __init__(self, session: Session, target: str) -> None:
        self.session, self.study = session, session.study
        self.alone, self.target = session.alone, target
        self._order = self.study.order
        self._steps = {(s.stage, self._folder(s)): s for s in self.study.jobs.values()}

    # Names of files

    def file(self, name: str) -> str:
        return self.session.result_path(name)

    def files(self, *names: str) -> list[str]:
        return [self.file(name) for name in names]

    def targets(self) -> list[str]:
        return self.files(*(name for step in self.study.jobs.values() for name in step.outputs))

    def report_files(self) -> list[str]:
        return self.files(*self.study.steps[REPORT].further)

    def names(self, stage: str) -> str:
        """A pattern for the panels or models that have this stage, and for nobody else's files."""
        apart = {step.output for step in self.spelt_out}
        steps = {f: s for (its, f), s in self._steps.items() if its == stage}
        return _any_of([folder for folder, step in steps.items() if step.output not in apart])

    def drawn_files(self) -> str:
        """A pattern for the figures, whose number is known only once they are drawn."""
        models, grids = (
            _any_of([folder for its, folder in self._steps if its == stage])
            for stage in ("figures", GRID)
        )
        return rf"(?:figures/(?:{models})/\w+|grids/(?:{grids})/\w+|coefficients_\d+)\.(?:pdf|svg)"

    def member_files(self) -> str:
        """A pattern for the files of the grids' members, of which a refused one has none."""
        members = self.study.expand(self.study.grids)
        folders = _any_of([self.study.model_folders[name] for name in members])
        files = _any_of([file.removesuffix(".nc") for _, file in STAGES.values()])
        return rf"(?:{folders})/(?:{files})\.(?:nc|json)"

    @cached_property
    def spelt_out(self) -> list[Step]:
        """The steps that need a rule of their own, since their names cannot be wildcards."""
        if self.session.jobs_stay_here:
            return []
        steps = self._steps.items()
        return [step for (_, folder), step in steps if folder and not PLAIN_NAME.fullmatch(folder)]

    def rule_name(self, step: Step) -> str:
        return f"{step.stage}_{self._order[step.output]}"

    def group(self, step: Step) -> str | None:
        """As the Slurm profile has it for the rules whose names it can know."""
        of_model = step.stage not in ("ingest", "pretests", MEMBERS, GRID)
        return "model" if self.alone and of_model else None

    # Functions of a job's wildcards

    def data(self, wildcards: Any) -> list[str]:
        return self._data(self._step("ingest", wildcards))

    def panel(self, wildcards: Any) -> str:
        return self.file(self._step("design", wildcards).inputs["panel"])

    def artifacts(self, wildcards: Any) -> list[str]:
        return self.files(*self.study.steps[REPORT].inputs.values())

    def drawn_by(self, wildcards: Any) -> str:
        kind, _, folder = wildcards.figure.rpartition("/")[0].partition("/")
        stage = "figures" if kind == "figures" else GRID
        return self.file(self._steps[stage, folder].output if folder else REPORT)

    def fitted_by(self, wildcards: Any) -> list[str]:
        name = f"models/{wildcards.member.rpartition('.')[0]}.nc"
        jobs = [job.output for job in self.study.jobs.values() if name in job.held]
        self._prepare()
        settled = jobs and jobs[0] not in self.session.plan.reasons
        if settled and not self.study.exists(f"models/{wildcards.member}"):
            member = self.study.steps[name].owner
            with self.session.refusing():
                raise DefactorError(f"'{member}' was refused: {self.study.refusal_of(member)}")
        return self.files(*jobs)

    def needs(self, stage: str) -> PerJob:
        return lambda wildcards: self.files(*self._step(stage, wildcards).needs)

    def earlier(self, stage: str) -> PerJob:
        """What the model's own estimator and tests read from before the last of its inputs."""

        def paths(wildcards: Any) -> list[str]:
            inputs = self._step(stage, wildcards).inputs.values()
            return self.files(*sorted(inputs, key=self._order.__getitem__)[:-1])

        return paths

    def all_of(self, stage: str) -> PerJob:
        """Every artifact that the step reads."""
        return lambda wildcards: self.files(*self._step(stage, wildcards).inputs.values())

    def key(self, stage: str) -> PerJob:
        return lambda wildcards: self._key(self._step(stage, wildcards))

    def inputs_of(self, step: Step) -> PerJob:
        return lambda _: [*self._data(step), *self.files(*step.needs), self._key(step)]

    def options(self, stage: str) -> PerJob:
        return lambda wildcards: self._step(stage, wildcards).options

    def memory(self, wildcards: Any) -> int:
        """Megabytes to ask of a cluster: a floor, and a multiple of the largest panel's files."""
        panels = (step.data for step in self.study.steps.values() if step.data)
        size = max(sum(path.stat().st_size for path in data if path.exists()) for data in panels)
        return 1000 + 20 * size // 2**20

    def category(self, wildcards: Any) -> str:
        """Only `snakemake --report` asks this, and it would bundle stale tables unawares."""
        if self.session.plan.reasons:
            raise WorkflowExit(f"the results of {self.study.path.name} are out of date. Run first.")
        return f"defactor: {self.study.path.stem}"

    # Jobs

    def run(self, stage: str, wildcards: Any) -> None:
        self.session.run(self._step(stage, wildcards))

    def run_for(self, output: str) -> None:
        self.session.run(next(s for s in self.spelt_out if self.file(s.output) == output))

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
        """But for a file that Snakemake cannot spell or date. The key file covers it."""
        self._prepare()
        usable = (path for path in step.data if not is_in_future(path))
        paths = dict.fromkeys(self.session.data_path(path) for path in usable)
        return [path for path in paths if not re.search("[{}<>]", path)]


def _any_of(names: list[str]) -> str:
    return "|".join(map(re.escape, names)) or "(?!)"
