"""Store and load the stages' artifacts."""

import errno
import hashlib
import json
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from importlib.metadata import version
from pathlib import Path

import numpy as np
import xarray as xr

from defactor import __version__, netcdf
from defactor.artifact import Artifact
from defactor.errors import DefactorError, MachineError
from defactor.pipeline.cache.records import (
    FORMAT_VERSION,
    Recipe,
    Record,
    canonical,
    check_version,
    write_record,
)
from defactor.pipeline.files import checksum, replacing

# Bytes: the largest artifact that is kept in memory, and all of them together.
SMALL, MEMORY = 2**20, 2**28
# Errors that say nothing about a file's content.
UNREADABLE = (errno.EACCES, errno.EIO, errno.EMFILE, errno.ENOMEM)
LIBRARIES = ("numpy", "scipy", "pandas", "xarray", "netCDF4", "formulaic", "pyarrow")


class UnloadedVariableError(LookupError):
    """Code asked for a variable that is in an artifact's file but was not loaded."""


class _PartlyLoaded(Mapping[str, xr.Variable]):
    """An artifact's variables, which tell one that was left in the file from one that is absent."""

    def __init__(self, loaded: Mapping[str, xr.Variable], unloaded: set[str], path: Path) -> None:
        self._loaded, self._unloaded, self._path = loaded, unloaded, path

    def __getitem__(self, name: str) -> xr.Variable:
        if name in self._unloaded:
            raise UnloadedVariableError(
                f"The variable '{name}' of '{self._path}' was not loaded, since it has a number "
                "for every observation. Load the artifact with `grids=True`."
            )
        return self._loaded[name]

    def __contains__(self, name: object) -> bool:
        return name in self._loaded or name in self._unloaded

    def __iter__(self) -> Iterator[str]:
        return iter(self._loaded)

    def __len__(self) -> int:
        return len(self._loaded)


class Memory:
    """The small artifacts that a run has written or read, by the checksum of their files.

    Several stages read each artifact, and netCDF takes longer than a small stage. No reader can
    change what the next one gets: the arrays are read-only, and the attributes are its own.
    """

    def __init__(self) -> None:
        self._kept: dict[str, tuple[Artifact, int]] = {}  # the last used is last
        self._size, self._lock = 0, threading.Lock()

    def load(self, path: Path, *, grids: bool = True) -> Artifact:
        """Load an artifact as `load` does, but from memory if its file has been seen before."""
        return _load(path, grids, self._read)

    def keep(self, digest: str, artifact: Artifact, size: int) -> None:
        """Remember an artifact under its file's checksum, and forget the least recently used."""
        for variable in artifact.variables.values():
            variable.values.flags.writeable = False
        with self._lock:
            self._size += size - self._kept.pop(digest, (None, 0))[1]
            self._kept[digest] = artifact, size
            while self._size > MEMORY:
                self._size -= self._kept.pop(next(iter(self._kept)))[1]

    def _read(self, content: bytes) -> Artifact:
        digest = hashlib.sha256(content).hexdigest()
        found = self._kept.get(digest)
        artifact = found[0] if found else _read_whole(content)
        self.keep(digest, artifact, len(content))
        variables = {str(name): v.copy(deep=False) for name, v in artifact.variables.items()}
        labels = {name: variables.pop(name) for name in artifact.coords}
        return Artifact(variables, labels, artifact.attrs)


def save(
    artifact: Artifact,
    results: Path,
    name: str,
    recipe: Recipe,
    versions: dict[str, str],
    memory: Memory,
) -> None:
    """Write an artifact and its record.

    The record is written first, so that a crash leaves a known file missing and never an unknown
    file present.
    """
    lineage = {key: value for key, value in recipe.parts.items() if key not in ("stage", "options")}
    attrs = artifact.attrs | {
        "stage": recipe.stage,
        "options": canonical(recipe.options),
        "format_version": FORMAT_VERSION,
        "key": recipe.key,
        "lineage": canonical(lineage),
        "versions": canonical(versions),
    }
    variables = {str(key): artifact.variables[key] for key in artifact.data_vars}
    stored = Artifact(variables, artifact.coords, attrs)
    with replacing(results / name) as temporary:
        netcdf.write(stored, temporary)
        digest, size = str(checksum(temporary)), temporary.stat().st_size
        write_record((results / name).with_suffix(".json"), Record(recipe, {name: digest}))
    if size <= SMALL and (copy := netcdf.as_read(stored)) is not None:
        memory.keep(digest, copy, size)


def _read_whole(source: Path | bytes) -> Artifact:
    return netcdf.read(source, lambda name, dims, dtype: True)


def load(path: Path, *, grids: bool = True, keep: Collection[str] = ()) -> Artifact:
    """Load an artifact and check its format version.

    With `grids=False`, the unit-by-time arrays of a large file are not loaded, and asking for one
    raises `UnloadedVariableError`. The variables named in `keep` are loaded all the same.
    """
    return _load(path, grids, _read_whole, keep)


def _load(
    path: Path, grids: bool, read_small: Callable[[bytes], Artifact], keep: Collection[str] = ()
) -> Artifact:
    if not path.is_file():
        raise DefactorError(f"There is no artifact '{path}'. Check the path, or `defactor run`.")
    try:
        if path.stat().st_size <= SMALL:
            artifact = read_small(path.read_bytes())
        else:
            artifact = _read_whole(path) if grids else _read_without_grids(path, keep)
    except (OSError, RuntimeError, ValueError, TypeError, AttributeError) as error:
        if getattr(error, "errno", None) in UNREADABLE:
            raise MachineError(
                f"Could not read '{path}' ({error}). Check its permissions and the disk."
            ) from None
        raise DefactorError(
            f"'{path}' is damaged, or is not a netCDF file. `defactor run` rebuilds an artifact."
        ) from None
    if "format_version" not in artifact.attrs:
        raise DefactorError(f"'{path}' is not an artifact of defactor.")
    check_version(np.asarray(artifact.attrs["format_version"]).tolist(), f"'{path}'")
    return artifact


def _read_without_grids(path: Path, keep: Collection[str]) -> Artifact:
    unloaded = set()

    def wanted(name: str, dims: tuple[str, ...], dtype: object) -> bool:
        if _is_grid(dims, dtype) and name not in keep:
            unloaded.add(name)
        return name not in unloaded

    artifact = netcdf.read(path, wanted)
    artifact.data_vars = _PartlyLoaded(artifact.data_vars, unloaded, path)
    artifact.variables = _PartlyLoaded(artifact.variables, unloaded, path)
    return artifact


def _is_grid(dims: tuple[str, ...], dtype: object) -> bool:
    return {"unit", "time"} <= set(dims) and dtype == np.float64


def recipe_of(artifact: Artifact) -> Recipe:
    """Return the recipe that the artifact's own attributes say it was made by."""
    attrs = artifact.attrs
    try:
        return Recipe(attrs["stage"], json.loads(attrs["options"]), **json.loads(attrs["lineage"]))
    except (KeyError, TypeError, ValueError):
        raise DefactorError(
            "An artifact has lost its lineage. `defactor run` rebuilds it."
        ) from None


def library_versions() -> dict[str, str]:
    """Return the versions of defactor and of the libraries that it computes with."""
    return {"defactor": __version__, **{name: version(name) for name in LIBRARIES}}
