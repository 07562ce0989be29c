"""Finds the stages at which two results folders differ, and the causes."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from defactor.errors import DefactorError, listing
from defactor.pipeline.audit.checks import SOLVER_PATH, agree
from defactor.pipeline.cache import artifacts
from defactor.pipeline.cache.plan import changes
from defactor.pipeline.config.builder import results_of
from defactor.pipeline.config.reader import read_config
from defactor.pipeline.files import checksum, name_of
from defactor.stages.stage import STAGES


@dataclass(frozen=True)
class Difference:
    """A stage at which two runs of a model differ, with the reasons."""

    stage: str
    file: str
    causes: list[str]


def results_folder(path: Path) -> Path:
    """Return a results folder, given either itself or the study's folder."""
    candidates = [path, path / "results"]
    with suppress(DefactorError):
        config = path / "config.yaml"
        candidates.insert(1, results_of(config, read_config(config).results))
    for candidate in candidates:
        if (candidate / "models").is_dir():
            return candidate
    raise DefactorError(f"'{path}' is not a results folder: it has no models/. Name one that has.")


def model_folders(results: Path) -> dict[str, Path]:
    """Return each model's folder by its name, since two releases may spell a folder differently."""
    return {name_of(path.parent.name): path.parent for path in results.glob("models/*/design.nc")}


def stage_differences(first: Path, second: Path) -> list[Difference]:
    """Return the first stage at which two models differ, and each later one with a new cause."""
    chains = [_chain(folder) for folder in (first, second)]
    found: list[Difference] = []
    for (stage, a), (_, b) in zip(*chains, strict=True):
        sums = checksum(a), checksum(b)
        if sums[0] == sums[1]:
            continue
        if None in sums:
            causes = [f"it is missing from {first if sums[0] is None else second}"]
        else:
            causes = _causes(a, b, inherited=bool(found))
        if causes:
            found.append(Difference(stage, a.name, causes))
    return found


def _chain(folder: Path) -> list[tuple[str, Path]]:
    """Return each stage's name and the path of its artifact, starting with the panel."""
    results = folder.parent.parent
    (panel,) = artifacts.recipe_of(artifacts.load(folder / "design.nc", grids=False)).inputs
    return [("ingest", results / panel), *((s, folder / file) for s, (_, file) in STAGES.items())]


def _causes(first: Path, second: Path, *, inherited: bool) -> list[str]:
    """Return why two artifacts differ.

    If an earlier stage differs too, which `inherited` says, only new causes are returned.
    """
    a, b = (artifacts.load(path, grids=not inherited) for path in (first, second))
    old, new = artifacts.recipe_of(a), artifacts.recipe_of(b)
    causes = changes(old, new, [*old.inputs, *new.inputs])
    across = old.release != new.release
    # Another release is the cause only where values differ.
    release = [causes.pop()] if across else []
    if inherited or (causes and not old.data):
        return causes
    both = a.variables.keys() & b.variables.keys() if across else {*a.variables, *b.variables}
    names = sorted(
        str(n) for n in both - SOLVER_PATH if not (across and a.variables[n].dtype.kind in "UO")
    )
    if differing := [name for name in names if not agree(a, b, name, across=across)]:
        reason = ""
        causes = causes or release
        if not causes:
            same = a.attrs["versions"] == b.attrs["versions"]
            reason = ", as after an edit by hand" if same else ", under other library versions"
        causes.append(f"values differ in {listing(differing)}{reason}")
    return causes
