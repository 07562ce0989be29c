"""Finds the study that a Snakefile is about, however Snakemake came to read that file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from defactor.errors import DefactorError
from defactor.pipeline.cache.plan import Plan
from defactor.pipeline.jobs import Reporter, Runner
from defactor.pipeline.snakemake.graph import Graph
from defactor.pipeline.snakemake.internals import Invocation
from defactor.pipeline.snakemake.launcher import CALLER, WorkflowExit, setting
from defactor.pipeline.snakemake.session import Session
from defactor.pipeline.study import Study

# The --config key under which `defactor run` names the config, for jobs in other processes.
LAUNCHED = "defactor_study"


@dataclass
class Launch:
    """What `defactor run` has prepared, for the Snakefile that is read in its process."""

    runner: Runner
    plan: Plan
    jobs_stay_here: bool
    session: Session | None = None


def attach(workflow: Any, snakefile: str, config: dict[str, Any], reporter: Reporter) -> Graph:
    """Load the Snakefile's study, and return the object through which its rules use it."""
    invocation = Invocation(workflow)
    alone = invocation.is_main_file(snakefile)
    try:
        if alone and invocation.config_keys - {"study", LAUNCHED}:
            raise DefactorError(
                "Options set with --config could not be audited. Put them in the config file."
            )
        if alone and isinstance(launch := CALLER.get(), Launch):
            here = launch.jobs_stay_here
            session = launch.session = Session(
                invocation, launch.runner, alone=True, plan=launch.plan, jobs_stay_here=here
            )
        else:
            needs_data = alone and invocation.is_main_process
            study = Study(_config_file(invocation, config, alone), needs_data=needs_data)
            session = Session(invocation, Runner(study, reporter), alone=alone)
    except DefactorError as error:
        raise WorkflowExit(error) from None
    # An included file shares its rules' names with a workflow that will have an `all` of its own.
    return Graph(session, "all" if alone or invocation.is_module(snakefile) else "defactor_all")


def _config_file(invocation: Invocation, config: dict[str, Any], alone: bool) -> Path:
    """Return the study's config: from `defactor run`, `study`, --configfile or the default."""
    if LAUNCHED in config:
        return Path(setting(config[LAUNCHED]))
    if "study" in config:
        return Path(str(config["study"]))
    files = invocation.config_files
    if not (files if alone else config.keys() >= {"panels", "models"}):
        return Path("config.yaml")
    if len(files) != 1:
        raise DefactorError(
            "A study is one config file. Give one --configfile, or name the file under the "
            "config key `study`."
        )
    return files[0]
