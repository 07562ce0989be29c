"""Reads and writes the JSON record beside each result.

A record says what made the result, and gives the checksums of the files that were written.
"""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from defactor.errors import DefactorError
from defactor.pipeline.files import write_bytes

FORMAT_VERSION = 1
# The entry of a recipe's `code` that names the release. Only the first release wrote none.
RELEASE = "defactor"
FIRST_RELEASE = "0.1.0"
# The records of the two steps that write several files.
REPORT = "report.json"
FIGURES = "figures.json"
# This file is written beside either record if anything could not be shown.
RENDER_ERRORS = "faults.txt"
# The stages of a grid: the jobs that fit its members, and the one that tabulates and draws it.
MEMBERS, GRID = "members", "grid"
REFUSED = "refused.csv"
# The report writes this table only if some model has such effects.
TREATMENT_EFFECTS = "treatment_effects.csv"
RESPONSES = "responses.csv"  # likewise


def canonical(value: Any, indent: int | None = None) -> str:
    """Return a value as JSON with sorted keys, so that equal values give equal text."""
    return json.dumps(value, sort_keys=True, ensure_ascii=False, indent=indent)


@dataclass(frozen=True)
class Recipe:
    """Everything that decides a step's result.

    Inputs are paths in the results folder. A model's own artifacts go by their bare file names, so
    that no key or artifact depends on what the model is called.
    """

    stage: str
    options: dict[str, Any]
    functions: list[str]
    code: dict[str, str]
    data: dict[str, str]
    inputs: dict[str, str]

    @property
    def parts(self) -> dict[str, Any]:
        """The fields as a dictionary, in the form in which they are stored."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def key(self) -> str:
        """The cache key, which is a checksum of the whole recipe."""
        return hashlib.sha256(canonical(self.parts).encode()).hexdigest()

    @property
    def release(self) -> str:
        """The version of defactor that the recipe belongs to."""
        return str(self.code.get(RELEASE, FIRST_RELEASE))

    def input_paths(self, folder: str) -> dict[str, str]:
        """Return the inputs' checksums by their full paths, given the model's folder name."""
        return {
            name if "/" in name else f"models/{folder}/{name}": recorded
            for name, recorded in self.inputs.items()
        }


@dataclass(frozen=True)
class Record:
    """A step's recipe, and the checksum of each file that it wrote."""

    recipe: Recipe
    files: dict[str, str] = field(default_factory=dict)
    refusal: str = ""  # why this stage of a grid's member has no artifact


def check_version(version: object, name: str) -> None:
    """Refuse a file whose format is newer than this release can read."""
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise DefactorError(
            f"{name} has format version {version}, but this defactor reads up to version "
            f"{FORMAT_VERSION}. It was written by a newer release: upgrade defactor."
        )


def read_record(path: Path) -> Record | None:
    """Return the record in a file, or None if the file is missing, damaged or not a record."""
    try:
        content = json.loads(path.read_bytes())
        check_version(content["defactor_format"], path.name)
        recipe, files = Recipe(**content["recipe"]), dict(content["files"])
        refusal = str(content.get("refusal", ""))
        parts = (recipe.options, recipe.code, recipe.data, recipe.inputs)
        whole = (
            all(isinstance(part, dict) for part in parts)
            and recipe.key == content["key"]
            and all(map(_stays_inside, [*files, *recipe.inputs]))
        )
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None
    return Record(recipe, files, refusal) if whole else None


def own_record(results: Path, name: str) -> Record | None:
    """Return the record with this name, or None if it does not describe the files beside it.

    That is the case in a copy of a model's folder, whose records list the original's files.
    """
    record = read_record(results / name)
    if record is None or name == REPORT:
        return record
    stem = name.removesuffix(".json")
    if record.recipe.stage == MEMBERS:
        ours = record.recipe.options.get("record") == name and not record.files
    elif record.recipe.stage == GRID:
        ours = all(file.startswith((f"{stem}.", f"{stem}/")) for file in record.files)
    elif name.endswith(f"/{FIGURES}") and name.startswith("figures/"):
        ours = all(file.rpartition("/")[0] == stem.rpartition("/")[0] for file in record.files)
    else:
        ours = list(record.files) == ([] if record.refusal else [f"{stem}.nc"])
    return record if ours else None


def record_names(results: Path) -> list[str]:
    """Return the paths of the files that may be records of panels, models and grids."""
    patterns = ["panels/*.json", "models/*/*.json", f"figures/*/{FIGURES}"]
    patterns += ["grids/*.json", f"grids/*/{MEMBERS}_*.json"]
    paths = (path for pattern in patterns for path in results.glob(pattern))
    return sorted(path.relative_to(results).as_posix() for path in paths)


def write_record(path: Path, record: Record) -> None:
    """Write a record atomically."""
    content = {"defactor_format": FORMAT_VERSION, "key": record.recipe.key, "files": record.files}
    content["recipe"] = record.recipe.parts
    content |= {"refusal": record.refusal} if record.refusal else {}
    write_bytes(path, f"{canonical(content, indent=1)}\n".encode())


def _stays_inside(name: str) -> bool:
    # A folder may come from someone else, and the files that a record lists can be moved.
    path, drive = PurePosixPath(name), PureWindowsPath(name).drive
    return not path.is_absolute() and ".." not in path.parts and "\\" not in name and not drive
