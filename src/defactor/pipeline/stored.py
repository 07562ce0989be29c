"""Opens one model's stored artifacts, and refuses a set that does not belong together."""

import csv
import json
import os
from pathlib import Path, PurePosixPath

from defactor.artifact import Artifact
from defactor.errors import DefactorError, listing, suggestion
from defactor.pipeline.cache import artifacts
from defactor.pipeline.cache.records import REFUSED, read_record
from defactor.pipeline.files import checksum, folder_of, name_of
from defactor.stages.stage import STAGES

# Every stored model has these. Any other stage is optional, or newer than some release.
ALWAYS_STORED = ("design", "demean", "factors", "estimate", "correct", "test")


def find_model(path: Path) -> tuple[Path, str]:
    """Return a model's folder and its name, given a path that ends in either.

    The name of a grid's member may contain slashes.
    """
    for parent in () if os.path.exists(path) else path.parents:  # noqa: PTH110 (it may be too long)
        name = path.relative_to(parent).as_posix()
        if os.path.isdir(folder := parent / folder_of(name)):  # noqa: PTH112
            return folder, name
    folder = path if os.path.exists(path) else path.parent / folder_of(path.name)  # noqa: PTH110
    return folder, name_of(folder.resolve().name)


def require_not_refused(folder: Path) -> None:
    """Raise an error with the recorded reason if this member of a grid was refused."""
    for _, file in STAGES.values():
        if (record := read_record((folder / file).with_suffix(".json"))) and record.refusal:
            raise DefactorError(f"'{name_of(folder.name)}' was refused: {record.refusal}")


def load_model(folder: Path) -> dict[str, Artifact]:
    """Return a model's artifacts by role, after checking that they are complete and unaltered."""
    require_not_refused(folder)
    files = {
        role: folder / file
        for stage, (role, file) in STAGES.items()
        if stage in ALWAYS_STORED or (folder / file).is_file()
    }
    missing = [path.name for path in files.values() if not path.is_file()]
    if len(missing) == len(files):
        _explain_grid(folder)
        beside = sorted(path.parent.name for path in folder.parent.glob("*/design.nc"))
        hint = suggestion(folder.name, beside) if beside else "Name one like results/models/NAME."
        raise DefactorError(f"There is no stored model in '{folder}'. {hint}")
    if missing:
        raise DefactorError(
            f"'{folder}' lacks {listing(missing)}: the model failed or its run was cut short. "
            "`defactor run` completes it or says why not."
        )
    loaded = {role: artifacts.load(path) for role, path in files.items()}
    actual = {path.name: checksum(path) for path in files.values()}
    for role, path in files.items():
        expected = artifacts.recipe_of(loaded[role]).input_paths(folder.name)
        if record := read_record(path.with_suffix(".json")):
            expected |= record.files
        for name, recorded in expected.items():
            if name.startswith("models/") and actual.get(PurePosixPath(name).name) != recorded:
                raise DefactorError(
                    f"In '{folder}', {PurePosixPath(name).name} changed after {path.name} was "
                    "written, so its numbers cannot be trusted. `defactor run` rebuilds them."
                )
    if "pretests" in loaded and not _same_design(loaded["design"], loaded["pretests"]):
        raise DefactorError(
            f"In '{folder}', pretests.nc was made for other data or terms than design.nc. "
            "`defactor run` rebuilds it."
        )
    # The panel holds the reader's messages, and the columns that `augment` compares a frame with.
    # A model's folder also opens without it.
    columns = json.loads(loaded["design"].attrs.get("columns", "[]"))
    for name, recorded in artifacts.recipe_of(loaded["design"]).inputs.items():
        if checksum(path := folder.resolve().parent.parent / name) == recorded:
            loaded["panel"] = artifacts.load(path, grids=False, keep=columns)
    return loaded


def _explain_grid(folder: Path) -> None:
    """Raise a helpful error if the folder names a grid, or a member that the config refused."""
    grids, name = folder.parent.parent / "grids", name_of(folder.name)
    if (grids / f"{folder.name}.json").is_file():
        members = (path.name for path in sorted(folder.parent.glob("*,*=*")))
        own = [name_of(each) for each in members if each.startswith(f"{folder.name},")]
        raise DefactorError(
            f"'{name}' is a grid. Name one of its members: {listing((repr(m) for m in own), 3)}. "
            f"All their estimates are in '{grids / folder.name}.csv'."
        )
    for path in grids.glob(f"*/{REFUSED}"):
        with path.open(encoding="utf-8", errors="replace", newline="") as stream:
            for row in csv.DictReader(stream):
                if folder_of(row.get("model") or "") == folder.name:
                    raise DefactorError(f"'{name}' was refused: {row.get('reason')}")


def _same_design(design: Artifact, pretests: Artifact) -> bool:
    """Return whether the pre-tests were made for the same data and terms as the design.

    Each is made directly from the panel, so no checksum ties one to the other.
    """
    ours, theirs = artifacts.recipe_of(design), artifacts.recipe_of(pretests)
    shared = {"weights", *(ours.options.keys() & theirs.options.keys())}
    return ours.inputs == theirs.inputs and all(
        ours.options.get(name) == theirs.options.get(name) for name in shared
    )
