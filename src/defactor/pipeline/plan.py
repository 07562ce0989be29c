"""Decides from content alone which steps are out of date, and says why.

Modification times and Snakemake's own metadata play no part, since both can mislead.
"""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from defactor.errors import listing
from defactor.pipeline.files import checksum
from defactor.pipeline.records import Recipe, Record, canonical, read_record
from defactor.pipeline.study import Step, Study


@dataclass(frozen=True)
class Plan:
    reasons: dict[str, list[str]]  # every step that would run
    # Steps whose files are lost or damaged though their recipe stands. Rebuilt first, they
    # usually come back byte for byte, and then what follows them need not run.
    repairs: list[str]
    orphans: dict[str, Record]  # records of panels and models that the config no longer has

    @property
    def leftovers(self) -> list[str]:
        """The orphans, named as their steps were."""
        return [re.sub(r"(?<!/figures)\.json$", ".nc", name) for name in self.orphans]


def current_recipe(study: Study, step: Step, digest: Any = checksum) -> Recipe:
    return Recipe(
        step.stage,
        step.options,
        step.functions,
        study.sources.checksums(step.modules),
        {f"{n}: {path.name}": str(digest(path)) for n, path in enumerate(step.data, start=1)},
        {name: str(digest(study.results / name)) for name in step.inputs.values()},
    )


def make_plan(study: Study) -> Plan:
    digest = cache(checksum)
    reasons: dict[str, list[str]] = {}
    repairs: list[str] = []
    for name, step in study.steps.items():
        record = read_record(study.results / step.record)
        waiting = [path for path in step.inputs.values() if path in reasons]
        if record is None:
            exists = (study.results / name).exists()
            reasons[name] = ["its record is missing or damaged" if exists else "not built yet"]
            continue
        found = changes(record.recipe, current_recipe(study, step, digest), waiting)
        damage = [
            f"{'' if file == name else file + ' '}{'is missing' if actual is None else ALTERED}"
            for file, recorded in record.files.items()
            if (actual := digest(study.results / file)) != recorded
        ]
        if name.endswith(".nc") and name not in record.files:
            damage.append("its record belongs to another artifact")
        if damage and not found and all(path in repairs for path in waiting):
            repairs.append(name)
        found += damage if len(damage) <= 4 else [listing(damage, 4)]
        if waiting and not found:
            found.append(f"follows {listing((_short(path, step) for path in waiting), 3)}")
        if found:
            reasons[name] = found
    return Plan(reasons, repairs, _orphans(study))


ALTERED = "was altered after it was written"


def changes(old: Recipe, new: Recipe, ignored: list[str] | None = None) -> list[str]:
    """How two recipes differ, in the user's terms."""
    found = [
        f"{option}: {shown(old.options.get(option))} -> {shown(new.options.get(option))}"
        for option in _differing(old.options, new.options)
        if option != "required_tests"
    ]
    if not found and _differing(old.options, new.options):
        found.append("tests: now asked for by name, or no longer")
    found += [
        f"data {'missing' if new.data[name] == 'None' else 'changed'}: {name.partition(': ')[2]}"
        for name in _differing(old.data, new.data)
        if name in new.data
    ]
    if old.functions != new.functions or old.stage != new.stage:
        return found or [f"method: {listing(old.functions)} -> {listing(new.functions)}"]
    if edited := _differing(old.code, new.code):
        found.append(f"code changed: {listing(edited, 3)}")
    inputs = [name for name in _differing(old.inputs, new.inputs) if name not in (ignored or [])]
    if inputs and not found:
        found.append(f"input changed: {listing(inputs, 3)}")
    return found


def shown(value: Any) -> str:
    if value is None:
        return "(unset)"
    if isinstance(value, list):
        return f"[{', '.join(map(shown, value))}]"
    return value if isinstance(value, str) else canonical(value)


def stored_records(results: Path) -> dict[str, Record]:
    patterns = ("panels/*.json", "models/*/*.json", "figures/*/figures.json")
    paths = sorted(path for pattern in patterns for path in results.glob(pattern))
    found = {path.relative_to(results).as_posix(): read_record(path) for path in paths}
    # A copy that the user made of a folder has records that list the original's files.
    return {
        name: record
        for name, record in found.items()
        if record and all(_belongs(file, name) for file in record.files)
    }


def _belongs(file: str, record: str) -> bool:
    if file.endswith(".nc"):
        return file.removesuffix(".nc") == record.removesuffix(".json")
    return Path(file).parent == Path(record).parent


def _orphans(study: Study) -> dict[str, Record]:
    wanted = {step.record for step in study.steps.values()}
    return {name: r for name, r in stored_records(study.results).items() if name not in wanted}


def _differing(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    keys = sorted(old.keys() | new.keys())
    return [key for key in keys if canonical(old.get(key)) != canonical(new.get(key))]


def _short(path: str, step: Step) -> str:
    return Path(path).name if Path(path).parent == Path(step.output).parent else path
