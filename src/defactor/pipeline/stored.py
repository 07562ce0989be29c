"""Opens one model's stored artifacts, and refuses a set that does not belong together."""

from pathlib import Path, PurePosixPath

import xarray as xr

from defactor.errors import DefactorError, listing, suggestion
from defactor.pipeline import artifacts
from defactor.pipeline.files import checksum
from defactor.pipeline.records import read_record
from defactor.stages.stage import STAGES

# Every stored model has these. Any other stage is optional, or newer than some release.
ALWAYS_STORED = ("design", "demean", "factors", "estimate", "correct", "test")


def load_model(folder: Path) -> dict[str, xr.Dataset]:
    files = {
        role: folder / file
        for stage, (role, file) in STAGES.items()
        if stage in ALWAYS_STORED or (folder / file).is_file()
    }
    missing = [path.name for path in files.values() if not path.is_file()]
    if len(missing) == len(files):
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
    # The panel holds the reader's messages. A model's folder also opens without it.
    for name, recorded in artifacts.recipe_of(loaded["design"]).inputs.items():
        if checksum(path := folder.resolve().parent.parent / name) == recorded:
            loaded["panel"] = artifacts.load(path, grids=False)
    return loaded


def _same_design(design: xr.Dataset, pretests: xr.Dataset) -> bool:
    """Each is made from the panel, so no checksum ties the one to the other."""
    ours, theirs = artifacts.recipe_of(design), artifacts.recipe_of(pretests)
    shared = {"weights", *(ours.options.keys() & theirs.options.keys())}
    return ours.inputs == theirs.inputs and all(
        ours.options.get(name) == theirs.options.get(name) for name in shared
    )
