"""Decides from content alone which steps are out of date, and says why.

Modification times and Snakemake's own metadata play no part, since both can mislead.
"""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from enum import Enum
from pathlib import Path
from typing import Any

from defactor import __version__
from defactor.errors import listing
from defactor.pipeline.cache.records import (
    MEMBERS,
    RELEASE,
    Recipe,
    Record,
    canonical,
    own_record,
    record_names,
)
from defactor.pipeline.cache.strays import Strays, find_strays
from defactor.pipeline.files import checksum, differs_in_line_ends
from defactor.pipeline.step import Step
from defactor.pipeline.study import Study

Digest = Callable[[Path], str | None]


class FileState(Enum):
    """How a file compares with its recorded checksum. Each value completes a sentence about it."""

    INTACT = "is as it was written"
    MISSING = "is missing"
    ALTERED = "was altered after it was written"
    LINE_ENDINGS = "differs only in its line endings"


class LineEndingsReason(str):
    """A reason that is due to converted line endings, for which the commands add a remedy."""


@dataclass(frozen=True)
class Plan:
    """The steps that a run would redo, and why."""

    reasons: dict[str, list[str]]  # the reasons, for every step that would run
    # Steps whose recipe is unchanged but whose files are lost or damaged. Rebuilt first, they
    # usually come back byte for byte, and then what follows them need not run.
    repairs: list[str]
    superseded: list[str]  # the steps whose recipe has changed
    orphans: dict[str, Record]  # records of panels and models that the config no longer has
    strays: Strays  # files that no record lists
    releases: list[str]  # the other releases of defactor that made any of the results
    seen: dict[Path, str | None]  # the checksum of every file that the plan depends on

    @property
    def is_empty(self) -> bool:
        """Whether a run would redo nothing and set nothing aside."""
        return not (self.reasons or self.orphans or self.strays.ours)

    @property
    def leftovers(self) -> list[str]:
        """The names of the steps that wrote the orphaned records."""
        return [step_name(name) for name in self.orphans]


def step_name(record: str) -> str:
    """Return the name of the step that writes this record."""
    has_artifact = record.startswith(("panels/", "models/"))
    return re.sub(r"\.json$", ".nc", record) if has_artifact else record


def record_for(study: Study, step: Step) -> Record | None:
    """Return a step's stored record, if it has a usable one.

    A recorded refusal counts only for a grid's member. Any other model must run again and fail.
    """
    record = own_record(study.results, step.record)
    return None if record and record.refusal and not step.grid else record


def current_recipe(study: Study, step: Step, digest: Digest = checksum) -> Recipe:
    """Return a step's recipe, from the config, the code and the input files as they are now."""
    files = {step.label(name): name for name in step.inputs.values()}
    if step.stage == MEMBERS:  # what follows a refusal has no record
        inputs = {label: found for label in files if (found := digest(study.results / label))}
    else:
        inputs = {label: str(digest(study.results / name)) for label, name in files.items()}
    return Recipe(
        step.stage,
        step.options,
        step.functions,
        study.sources.checksums(step.modules) | {RELEASE: __version__},
        data_checksums(step, digest),
        inputs,
    )


def data_checksums(step: Step, digest: Digest = checksum) -> dict[str, str]:
    """Return the checksum of each of a step's data files, by its number and name."""
    return {f"{n}: {path.name}": str(digest(path)) for n, path in enumerate(step.data, start=1)}


def make_plan(study: Study) -> Plan:
    """Compare every step with its record, and return what a run would redo."""
    seen: dict[Path, str | None] = {}

    def digest(path: Path) -> str | None:
        if path not in seen:
            seen[path] = checksum(path)
        return seen[path]

    reasons: dict[str, list[str]] = {}
    repairs, releases = [], set()
    superseded: dict[str, None] = {}
    halted = set[str]()  # the refused steps of members, and what would follow them
    for name, step in study.steps.items():
        digest(study.results / step.record)
        record = record_for(study, step)
        if step.grid and not halted.isdisjoint(step.inputs.values()):
            halted.add(name)
            if digest(study.results / name) or record:
                reasons[name], superseded[name] = ["follows a stage that was refused"], None
            continue
        if record is None:
            exists = (study.results / name).exists()
            reasons[name] = ["its record is missing or damaged" if exists else "not built yet"]
            superseded[name] = None
            continue
        releases.add(record.recipe.release)
        waiting = [path for path in step.inputs.values() if path in reasons]
        found = _changes_of(study, step, record.recipe, waiting, digest)
        damaged = damage(study.results, name, record, digest)
        if record.refusal and digest(study.results / name):
            found.append("stands where a stage was refused")
        if found or any(path in superseded for path in waiting):
            superseded[name] = None
        elif record.refusal:
            halted.add(name)
        elif damaged and all(path in repairs for path in waiting):
            repairs.append(name)
        found += damaged
        if waiting and not found:
            named = (
                "its members' stages" if step.member_steps else listing(map(step.label, waiting), 3)
            )
            found.append(f"follows {named}")
        if found:
            reasons[name] = found
    left = orphans(study)
    releases |= {record.recipe.release for record in left.values()}
    others = sorted(releases - {__version__})
    return Plan(reasons, repairs, list(superseded), left, strays(study), others, seen)


def damage(results: Path, name: str, record: Record, digest: Digest = checksum) -> list[str]:
    """Return a reason for each of a step's files that does not match its record."""
    found = []
    for file, recorded in record.files.items():
        if (state := file_state(results / file, recorded, digest)) is not FileState.INTACT:
            reason = state.value if file == name else f"{file} {state.value}"
            found.append(LineEndingsReason(reason) if state is FileState.LINE_ENDINGS else reason)
    if len(found) <= 4:
        return found
    shortened = listing(found, 4)
    return [LineEndingsReason(shortened) if involves_line_endings(found[:4]) else shortened]


def file_state(path: Path, recorded: str, digest: Digest = checksum) -> FileState:
    """Compare a file with the checksum that was recorded for it."""
    if (actual := digest(path)) == recorded:
        return FileState.INTACT
    if actual is None:
        return FileState.MISSING
    return FileState.LINE_ENDINGS if differs_in_line_ends(path, recorded) else FileState.ALTERED


def blame_line_endings(reason: str) -> LineEndingsReason:
    """Extend a reason that ends in a file's name to say that only its line endings differ."""
    return LineEndingsReason(f"{reason}, which {FileState.LINE_ENDINGS.value}")


def involves_line_endings(reasons: Iterable[str]) -> bool:
    """Return whether any of these reasons is due to converted line endings."""
    return any(isinstance(reason, LineEndingsReason) for reason in reasons)


def data_changes(step: Step, old: dict[str, str], digest: Digest = checksum) -> list[str]:
    """Return a reason for each of the step's data files whose checksum is not the one in `old`."""
    new, reasons = data_checksums(step, digest), []
    for name, path in zip(new, step.data, strict=True):
        if old.get(name) != new[name]:
            reason = f"data {'missing' if new[name] == 'None' else 'changed'}: {path.name}"
            converted = differs_in_line_ends(path, old.get(name, ""))
            reasons.append(blame_line_endings(reason) if converted else reason)
    return reasons


def _changes_of(
    study: Study, step: Step, old: Recipe, waiting: list[str], digest: Digest
) -> list[str]:
    """Return how a step's recipe has changed, apart from the inputs `waiting` to be remade."""
    new = current_recipe(study, step, digest)
    of_data = data_changes(step, old.data, digest)
    if old.release != new.release:
        return [f"made by defactor {old.release}", *of_data]
    found = changes(old, replace(new, data=old.data), list(map(step.label, waiting))) + of_data
    return found or (["its recipe changed"] if old.key != new.key and not waiting else [])


def changes(old: Recipe, new: Recipe, ignored: Collection[str] = ()) -> list[str]:
    """Describe how two recipes differ, in the user's terms. The `ignored` inputs are left out."""
    if old.release != new.release:  # which may know other options
        shared = old.options.keys() & new.options.keys()
        found = option_changes(*({key: r.options[key] for key in shared} for r in (old, new)))
    else:
        found = option_changes(old.options, new.options)
    found += [
        f"data changed: {name.partition(': ')[2]}"
        for name in _differing(old.data, new.data)
        if name in new.data
    ]
    if old.release != new.release:
        return [*found, f"defactor {old.release} -> {new.release}"]
    if old.functions != new.functions or old.stage != new.stage:
        return found or [f"method: {listing(old.functions)} -> {listing(new.functions)}"]
    if edited := _differing(old.code, new.code):
        found.append(f"code changed: {listing(edited, 3)}")
    inputs = [name for name in _differing(old.inputs, new.inputs) if name not in ignored]
    if inputs and not found:
        found.append(f"input changed: {listing(inputs, 3)}")
    return found


def option_changes(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """Describe each option that differs, in the form `name: old -> new`."""
    differing = _differing(old, new)
    found = [
        f"{option}: {shown(old.get(option))} -> {shown(new.get(option))}"
        for option in differing
        if option != "required_tests"
    ]
    if differing and not found:
        return ["tests: now asked for by name, or no longer"]
    return found


def shown(value: Any) -> str:
    """Format an option's value as the user would write it in the config."""
    if value is None:
        return "(unset)"
    if isinstance(value, list):
        return f"[{', '.join(map(shown, value))}]"
    return value if isinstance(value, str) else canonical(value)


def stored_records(results: Path, without: Collection[str] = ()) -> dict[str, Record]:
    """Return the records of panels, models and grids by name, except those in `without`."""
    names = (name for name in record_names(results) if name not in without)
    return {name: record for name in names if (record := own_record(results, name))}


def orphans(study: Study) -> dict[str, Record]:
    """Return the stored records that belong to no step of the study."""
    return stored_records(study.results, {step.record for step in study.steps.values()})


def strays(study: Study) -> Strays:
    """Return the files that look like results, but that belong to no step and to no record."""
    expected = {name for step in study.steps.values() for name in step.outputs}
    return find_strays(study.results, expected)


def _differing(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    keys = sorted(old.keys() | new.keys())
    return [key for key in keys if canonical(old.get(key)) != canonical(new.get(key))]
