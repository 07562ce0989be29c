"""Stores and loads the stages' Datasets."""

import json
from collections.abc import Callable
from functools import lru_cache, partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import xarray as xr

from defactor import __version__, netcdf
from defactor.errors import DefactorError
from defactor.pipeline.files import checksum, replacing
from defactor.pipeline.records import (
    FORMAT_VERSION,
    Recipe,
    Record,
    canonical,
    check_version,
    write_record,
)

SMALL = 2**20  # bytes
LIBRARIES = ("numpy", "scipy", "pandas", "xarray", "netCDF4", "formulaic", "pyarrow")


def save(
    dataset: xr.Dataset, results: Path, name: str, recipe: Recipe, versions: dict[str, str]
) -> None:
    """Writes the record first: a crash then leaves a known file missing, never an unknown one."""
    lineage = {key: value for key, value in recipe.parts.items() if key not in ("stage", "options")}
    stored = dataset.assign_attrs(
        stage=recipe.stage,
        options=canonical(recipe.options),
        format_version=FORMAT_VERSION,
        key=recipe.key,
        lineage=canonical(lineage),
        versions=canonical(versions),
    )
    with replacing(results / name) as temporary:
        netcdf.write(stored, temporary)
        record = Record(recipe, {name: str(checksum(temporary))})
        write_record((results / name).with_suffix(".json"), record)


def _read_whole(content: bytes) -> xr.Dataset:
    return netcdf.read(content, lambda dims, dtype: True)


def load(
    path: Path, *, grids: bool = True, read_small: Callable[[bytes], xr.Dataset] = _read_whole
) -> xr.Dataset:
    """Without `grids`, may leave out the large variables that have a number in every cell."""
    if not path.is_file():
        raise DefactorError(f"There is no artifact '{path}'. Check the path, or `defactor run`.")
    try:
        if path.stat().st_size <= SMALL:
            dataset = read_small(path.read_bytes())
        else:
            dataset = netcdf.read(path, lambda dims, dtype: grids or not _is_grid(dims, dtype))
    except (OSError, RuntimeError, ValueError, TypeError, AttributeError):
        raise DefactorError(
            f"'{path}' is damaged, or is not a netCDF file. `defactor run` rebuilds an artifact."
        ) from None
    if "format_version" not in dataset.attrs:
        raise DefactorError(f"'{path}' is not an artifact of defactor.")
    check_version(np.asarray(dataset.attrs["format_version"]).tolist(), f"'{path}'")
    return dataset


def remembering() -> Callable[..., xr.Dataset]:
    """A `load` for one run. Several stages read each artifact, and none changes it."""
    return partial(load, read_small=lru_cache(maxsize=128)(_read_whole))  # keyed by content


def _is_grid(dims: tuple[str, ...], dtype: object) -> bool:
    return {"unit", "time"} <= set(dims) and dtype == np.float64


def recipe_of(dataset: xr.Dataset) -> Recipe:
    """What the artifact itself says made it."""
    attrs = dataset.attrs
    try:
        return Recipe(attrs["stage"], json.loads(attrs["options"]), **json.loads(attrs["lineage"]))
    except (KeyError, TypeError, ValueError):
        raise DefactorError(
            "An artifact has lost its lineage. `defactor run` rebuilds it."
        ) from None


def library_versions() -> dict[str, str]:
    return {"defactor": __version__, **{name: version(name) for name in LIBRARIES}}
