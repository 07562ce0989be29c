"""The record beside each result: what made it, and the checksums of what was written."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from defactor.errors import DefactorError
from defactor.pipeline.files import write_bytes

FORMAT_VERSION = 1


def canonical(value: Any, indent: int | None = None) -> str:
    return json.dumps(value, sort_keys=True, ensure_ascii=False, indent=indent)


@dataclass(frozen=True)
class Recipe:
    """Everything that decides a step's result. Paths are relative to the results folder."""

    stage: str
    options: dict[str, Any]
    functions: list[str]
    code: dict[str, str]
    data: dict[str, str]
    inputs: dict[str, str]

    @property
    def key(self) -> str:
        return hashlib.sha256(canonical(asdict(self)).encode()).hexdigest()


@dataclass(frozen=True)
class Record:
    recipe: Recipe
    files: dict[str, str] = field(default_factory=dict)


def check_version(version: object, name: str) -> None:
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise DefactorError(
            f"{name} has format version {version}, but this defactor reads up to version "
            f"{FORMAT_VERSION}. It was written by a newer release: upgrade defactor."
        )


def read_record(path: Path) -> Record | None:
    """The record, or None if the file is missing, damaged or someone else's."""
    try:
        content = json.loads(path.read_bytes())
        check_version(content["defactor_format"], path.name)
        recipe, files = Recipe(**content["recipe"]), dict(content["files"])
        whole = recipe.key == content["key"] and all(map(_stays_inside, [*files, *recipe.inputs]))
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None
    return Record(recipe, files) if whole else None


def write_record(path: Path, record: Record) -> None:
    content = {"defactor_format": FORMAT_VERSION, "key": record.recipe.key, **asdict(record)}
    write_bytes(path, f"{canonical(content, indent=1)}\n".encode())


def _stays_inside(name: str) -> bool:
    # A folder may come from someone else, and the files that a record lists can be deleted.
    path = PurePosixPath(name)
    return not path.is_absolute() and ".." not in path.parts and "\\" not in name
