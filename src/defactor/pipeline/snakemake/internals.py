"""Everything that defactor reads from Snakemake's `workflow` object, which is no public interface.

These attributes have moved between minor releases, so pyproject.toml bounds Snakemake closely.
"""

from pathlib import Path
from typing import Any


class Invocation:
    """One invocation of Snakemake, as its Snakefile sees it."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow

    def is_main_file(self, snakefile: str) -> bool:
        """Return whether Snakemake was started on this Snakefile."""
        return _same(self._workflow.main_snakefile, snakefile)

    def is_module(self, snakefile: str) -> bool:
        """Return whether this Snakefile is being read as a `module`."""
        return _same(self._workflow.modifier.base_snakefile or "", snakefile)

    @property
    def config_keys(self) -> set[str]:
        """The keys that were set with --config."""
        return set(self._workflow.config_settings.config)

    @property
    def config_files(self) -> list[Path]:
        """The config files that Snakemake has read, each once."""
        return list(dict.fromkeys(Path(file).absolute() for file in self._workflow.configfiles))

    @property
    def is_main_process(self) -> bool:
        """Whether this process schedules the jobs."""
        return bool(self._workflow.is_main_process)

    @property
    def is_job_process(self) -> bool:
        """Whether this process was started on the same machine to run one job."""
        return bool(self._workflow.subprocess_exec)

    @property
    def executes(self) -> bool:
        """Whether jobs will really run, unlike with --dry-run, --touch, --dag or --report."""
        workflow = self._workflow
        return workflow.execution_settings is not None and not (workflow.dryrun or workflow.touch)

    @property
    def is_local(self) -> bool:
        """Whether jobs run on this machine."""
        return bool(self._workflow.local_exec)

    @property
    def uses_threads(self) -> bool:
        """Whether jobs run as threads of this process."""
        return self.is_local and bool(self._workflow.execution_settings.use_threads)

    @property
    def takes_lock(self) -> bool:
        """Whether Snakemake takes its own lock on the folder."""
        return bool(self._workflow.execution_settings.lock)

    @property
    def forces_all(self) -> bool:
        """Whether --forceall was given."""
        return bool(self._workflow.dag_settings.forceall)

    def forced(self) -> tuple[list[Any], list[str]]:
        """Return the rules and the files that the command line forces."""
        workflow, settings = self._workflow, self._workflow.dag_settings
        named = {*settings.forcerun, *(settings.targets if settings.forcetargets else ())}
        rules = [workflow.get_rule(name) for name in named if workflow.is_rule(name)]
        return rules, [name for name in named if not workflow.is_rule(name)]

    def makes(self, path: str, rule: Any = None) -> bool:
        """Return whether this rule, or by default any rule, makes the file."""
        return any(each.is_producer(path) for each in ([rule] if rule else self._workflow.rules))

    def lift_job_limit(self) -> None:
        """Let any number of jobs start in a second."""
        self._workflow.scheduling_settings.max_jobs_per_timespan = None

    def back_up(self, path: str) -> None:
        """Back up an output, which Snakemake puts back if its job fails."""
        self._workflow.persistence.backup_output(Path(path))

    def drop_backup(self, path: str) -> None:
        """Delete an output's backup, so that Snakemake cannot put it back."""
        self._workflow.persistence.cleanup_backup(Path(path))


def _same(first: object, second: str) -> bool:
    return Path(str(first)).resolve() == Path(second).resolve()
