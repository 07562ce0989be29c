"""Makes every call to the netCDF library, which crashes if two threads enter it at once.

Artifacts need few of xarray's conventions, so they are read and written with netCDF4 directly,
which is several times faster. Plain `xarray.open_dataset` reads them to the same Dataset.
"""

import os
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from defactor.artifact import Artifact

_LOCK = threading.RLock()


@contextmanager
def opened(content: bytes) -> Iterator[xr.Dataset]:
    """Open a user's file as a lazy Dataset without indexes. Load it before leaving the block."""
    _library()
    with _LOCK, xr.open_dataset(content, engine="netcdf4", create_default_indexes=False) as dataset:
        yield dataset


def write(artifact: Artifact, path: Path) -> None:
    """Write an artifact to a netCDF file."""
    if str(path).isascii():
        _write(artifact, path)
        return
    # The library misreads other paths on Windows, and refuses those that are not UTF-8 anywhere.
    places = (
        tempfile.gettempdir(),
        os.environ.get("PUBLIC", ""),
        os.environ.get("PROGRAMDATA", ""),
    )
    plain = next((place for place in places if place and place.isascii()), None)
    with tempfile.TemporaryDirectory(dir=plain) as scratch:
        _write(artifact, Path(scratch, "artifact.nc"))
        shutil.copyfile(Path(scratch, "artifact.nc"), path)


def _library() -> Any:
    # Files are renamed into place only when complete, so HDF5's locks protect nothing here, and
    # they fail on network shares that have no locks.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    import netCDF4

    return netCDF4


def _write(artifact: Artifact, path: Path) -> None:
    with _LOCK, _library().Dataset(path, "w") as file:
        file.set_fill_off()
        file.setncatts(artifact.attrs)
        if extra := [name for name in artifact.coords if name not in artifact.sizes]:
            file.setncattr("coordinates", " ".join(extra))
        for dim, size in artifact.sizes.items():
            file.createDimension(str(dim), size)
        contents = []
        for name, variable in artifact.variables.items():
            values, attrs = variable.values, dict(variable.attrs)
            if values.dtype == bool:
                values, attrs["dtype"] = values.astype("i1"), "bool"
            is_text = values.dtype.kind in "UO"
            dims = tuple(map(str, variable.dims))
            target = file.createVariable(str(name), str if is_text else values.dtype, dims)
            target.setncatts(attrs)
            target.set_auto_maskandscale(False)
            contents.append((target, values.astype(object) if is_text else values))
        for target, values in contents:
            if values.size:
                target[...] = values


def read(source: Path | bytes, wanted: Callable[[str, tuple[str, ...], Any], bool]) -> Artifact:
    """Read an artifact, with only the variables for which `wanted(name, dims, dtype)` is true."""
    variables = {}
    if isinstance(source, Path) and not str(source).isascii():
        source = source.read_bytes()
    path, memory = ("memory", source) if isinstance(source, bytes) else (source, None)
    with _LOCK, _library().Dataset(path, memory=memory) as file:
        file.set_auto_maskandscale(False)
        attrs = dict(file.__dict__)
        for name, stored in file.variables.items():
            if wanted(name, stored.dimensions, stored.dtype):
                described = dict(stored.__dict__)
                values = np.asarray(stored[...], described.pop("dtype", stored.dtype))
                variables[name] = xr.Variable(stored.dimensions, values, described)
    extra = attrs.pop("coordinates", "").split()
    labels = [name for name, v in variables.items() if v.dims == (name,) or name in extra]
    coords = {name: variables.pop(name) for name in labels}
    return Artifact(variables, coords, attrs)


def as_read(artifact: Artifact) -> Artifact | None:
    """Return the artifact as `read` would give it back from its file, without writing one.

    Return None if it holds anything whose stored form only the library can tell. The arrays are new
    and in C order, since the order of a sum can change its last digit.
    """
    labels, variables = artifact.coords, {}
    for name, variable in artifact.variables.items():
        values, attrs = variable.values, _attributes_as_read(variable.attrs)
        if attrs is None or values.dtype.kind not in "biufUO" or "dtype" in attrs:
            return None
        if values.dtype.kind in "UO":
            # The library reads a single text as a str, and an array of them as objects.
            values = np.asarray(values.astype(object) if values.ndim else values.item(), str)
        variables[str(name)] = xr.Variable(variable.dims, np.array(values, order="C"), attrs)
    if (attrs := _attributes_as_read(artifact.attrs)) is None:
        return None
    coords = {name: variables.pop(name) for name in list(variables) if name in labels}
    return Artifact(variables, coords, attrs)


def _attributes_as_read(attrs: Mapping[Any, Any]) -> dict[str, Any] | None:
    plain = {
        name: np.asarray(value)[()] if type(value) in (int, float) else value
        for name, value in attrs.items()
    }
    known = (
        isinstance(value, np.number) or (type(value) is str and "\0" not in value)
        for value in plain.values()
    )
    return plain if all(known) else None
