"""Audits a study that another release made.

That release has other code, and may know fewer options, stages and tables. The study is therefore
checked against what it recorded: the data, the options and the chain of checksums.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path, PurePosixPath
from typing import Any

from defactor import __version__
from defactor.artifact import Artifact
from defactor.errors import DefactorError, listing
from defactor.pipeline.audit import checks
from defactor.pipeline.audit.releases import COMPARED, moved
from defactor.pipeline.cache import artifacts
from defactor.pipeline.cache.plan import (
    FileState,
    blame_line_endings,
    damage,
    data_changes,
    file_state,
    option_changes,
    step_name,
    stored_records,
)
from defactor.pipeline.cache.records import GRID, MEMBERS, REPORT, Record, own_record
from defactor.pipeline.files import checksum, name_of
from defactor.pipeline.jobs import compute
from defactor.pipeline.step import Step
from defactor.pipeline.stored import ALWAYS_STORED
from defactor.pipeline.study import Study
from defactor.stages.chain import run_stages
from defactor.stages.stage import STAGES

# The tables whose numbers can be checked against the artifacts, whichever release drew them.
# Defaults that an earlier release recorded, where the stage now decides from the data.
FORMER_DEFAULTS = {"sensitivity": True}
CHECKED_TABLES = ("estimates.csv", "tests.csv")


def find_old_release(study: Study) -> "OldReleaseStudy | None":
    """Return the stored study if a single other release made all of it, and otherwise None."""
    records = stored_records(study.results)
    if report := own_record(study.results, REPORT):
        records[REPORT] = report
    releases = {record.recipe.release for record in records.values()}
    if len(releases) != 1 or __version__ in releases:
        return None
    return OldReleaseStudy(study, releases.pop(), records)


@dataclass
class OldReleaseStudy:
    """A study's results as another release stored them, with their records by name."""

    study: Study
    release: str
    records: dict[str, Record]

    @cached_property
    def record_names(self) -> dict[tuple[str, str], str]:
        """Each record's name by its stage and owner, since folders may be spelt differently."""
        known = {step.record: _place(step) for step in self.study.steps.values()}
        return {
            known.get(name, (record.recipe.stage, _owner(name))): name
            for name, record in self.records.items()
        }

    @cached_property
    def fitted(self) -> list[str]:
        """The names of the models, without the members that were refused."""
        refused = {name for grid in self.study.grids for name in self.study.refusals(grid)}
        return [name for name in self.study.models if name not in refused]

    def folder(self, model: str) -> Path:
        """Return the folder in which that release stored a model."""
        return (self.study.results / self.record_names["design", model]).parent

    def check_chain(self) -> checks.Findings:
        """Return, by step, how the records disagree with the files, the data or the config."""
        study, digest = self.study, cache(checksum)
        findings: checks.Findings = {}
        for name, record in self.records.items():
            reasons = damage(study.results, step_name(name), record, digest)
            folder = PurePosixPath(name).parent.name
            for path, recorded in record.recipe.input_paths(folder).items():
                state = file_state(study.results / path, recorded, digest)
                if state is not FileState.INTACT:
                    reason = f"input changed: {path}"
                    converted = state is FileState.LINE_ENDINGS
                    reasons.append(blame_line_endings(reason) if converted else reason)
            if step_name(name).endswith(".nc") and (study.results / step_name(name)).is_file():
                reasons += checks.lineage_findings(study, step_name(name), record)
            findings[step_name(name)] = reasons
        wanted = {_place(step): step for step in study.steps.values()}
        for place, name in self.record_names.items():
            step = wanted.get(place)
            reasons = (
                self._changes_since(step, self.records[name]) if step else ["is not in the config"]
            )
            findings[step_name(name)] += reasons
        refused = {*study.models} - {*self.fitted}
        for place, step in wanted.items():
            if place not in self.record_names and step.owner not in refused:
                findings |= self._absent(step)
        return {name: reasons for name, reasons in findings.items() if reasons}

    def recompute(self) -> checks.Findings:
        """Refit every model with this release, and return the numbers that differ.

        Each fit starts from the data, because this release's stages may not accept older artifacts.
        """
        study, findings = self.study, checks.Findings()
        panel = cache(lambda name: compute(study, study.steps[name]))
        for model in (name for name in self.fitted if ("design", name) in self.record_names):
            paths = study.artifacts_of(model)
            steps = [study.steps[path] for path in paths.values()]
            names = {
                role: step_name(self.record_names[step.stage, step.owner])
                for role, step in zip(paths, steps, strict=True)
                if (step.stage, step.owner) in self.record_names
            }
            try:
                stored = {role: artifacts.load(study.results / n) for role, n in names.items()}
                stages = [s.call for s in steps if s.call and STAGES[s.stage][0] in stored]
                fresh = run_stages(panel(paths["panel"]), stages)
                findings |= {names[r]: _other_values(stored[r], fresh[r]) for r in stored}
                # One artifact is swapped at a time, so that each change is filed under its own.
                for role in COMPARED:
                    findings[names[role]] += moved(stored, {**stored, role: fresh[role]})
            except (DefactorError, KeyError, ValueError, IndexError) as error:
                findings[names["design"]] = [f"cannot be recomputed: {error}"]
        return {name: reasons for name, reasons in findings.items() if reasons}

    def _absent(self, step: Step) -> checks.Findings:
        """Return the findings for a step that has no record.

        It is no error if the stage is newer than the results, or if the report was not sent with
        them.
        """
        if step.stage in ("ingest", *ALWAYS_STORED):
            exists = (self.study.results / step.output).exists()
            return {
                step.output: ["its record is missing or damaged" if exists else "not built yet"]
            }
        present = (name for name in step.outputs if (self.study.results / name).exists())
        return {name: ["has no record"] for name in present if name not in CHECKED_TABLES}

    def _changes_since(self, step: Step, record: Record) -> list[str]:
        """Return how the config and the data differ from what the record says."""
        old = record.recipe.options
        if step.stage == "ingest":
            return option_changes(old, step.options) + data_changes(step, record.recipe.data)
        if step.stage == "report":
            return option_changes(old, {key: step.options.get(key) for key in old})
        if step.stage in (MEMBERS, GRID):
            return option_changes({"vary": old.get("vary")}, {"vary": step.options.get("vary")})
        now, before = self._options(step.owner)
        given = self.study.options_of(step.owner).model_dump(exclude_unset=True)
        new = {key: now[key] for key in old if key in now}
        if (
            "tests" in new
            and "tests" not in given
            and old["required_tests"] == new["required_tests"]
        ):
            del new["tests"]  # the default tests may have become more
        if "tests" in given:  # which of those count as asked for by name may have changed
            new.pop("required_tests", None)
        for key, value in FORMER_DEFAULTS.items():
            if key not in given and old.get(key) == value:
                new.pop(key, None)
        unrecorded = {key for key in step.options if key in given and key not in before}
        new |= {key: now[key] for key in unrecorded}
        reasons = option_changes({key: old.get(key) for key in new}, new)
        if step.stage == "design":
            panel = self.record_names.get(("ingest", self.study.panel_of(step.owner)), "")
            if step_name(panel) not in record.recipe.inputs:
                reasons.append("it rests on another panel")
        return reasons

    def _options(self, model: str) -> tuple[dict[str, Any], set[str]]:
        """Return the model's current options, and the names of those that were recorded.

        Both cover all its stages, because an option may have moved to another stage.
        """
        steps = [self.study.steps[path] for path in self.study.artifacts_of(model).values()][1:]
        names = (self.record_names.get((step.stage, model)) for step in steps)
        recorded = {key for name in names if name for key in self.records[name].recipe.options}
        return {key: value for step in steps for key, value in step.options.items()}, recorded


def _place(step: Step) -> tuple[str, str]:
    return step.stage, step.output if step.member_steps else step.owner


def _owner(record: str) -> str:
    path = PurePosixPath(record)
    return name_of(path.stem if path.parent.name == "panels" == path.parts[0] else path.parent.name)


def _other_values(stored: Artifact, fresh: Artifact) -> list[str]:
    """Return a finding if numbers that both releases store differ. Text may be reworded."""
    names = [
        name
        for name in sorted(map(str, stored.variables.keys() - checks.SOLVER_PATH))
        if name in fresh.variables
        and stored.variables[name].dtype.kind in "fib"
        and not name.startswith("test_")
        and not checks.agree(stored, fresh, name, across=True)
    ]
    return [f"defactor {__version__} gives other values of {listing(names)}"] if names else []
