"""The labelled, described arrays that the stages hand to one another.

An `Artifact` holds what an `xarray.Dataset` holds, but builds no indexes and aligns nothing.
Building a Dataset takes longer than the arithmetic of a small fit, and a bootstrap or a calibration
makes thousands of artifacts. Call `to_dataset()` where you need the rest of xarray.
"""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from xarray.indexes import PandasIndex

from defactor.errors import listing
from defactor.messages import WarningMessage, decode_warnings, encode_warnings
from defactor.typedefs import Array

# A variable: its dimensions separated by spaces, its values, and a description of them.
Field = tuple[str, Any, str]
# Fields by name, to be passed as keywords.
Fields = dict[str, Any]


class Artifact:
    """The result of one stage: named arrays, their labels, and attributes.

    Make one with `make_artifact` and read its arrays with `values_of`. Its variables are fixed once
    it is made; `extended` returns a copy that has more.

    Attributes
    ----------
    data_vars, coords, variables : mapping of str to xarray.Variable
        The arrays, the labels along their dimensions, and both together.
    sizes : mapping of str to int
        The length of each dimension.
    attrs : dict
        Text and numbers that describe the whole artifact, such as its warnings.
    """

    def __init__(
        self,
        data_vars: Mapping[str, xr.Variable],
        coords: Mapping[str, xr.Variable],
        attrs: Mapping[str, Any],
    ) -> None:
        self.data_vars, self.coords, self.attrs = data_vars, coords, dict(attrs)
        self.variables: Mapping[str, xr.Variable] = {**data_vars, **coords}
        if len(self.variables) < len(data_vars) + len(coords):
            raise ValueError(f"{sorted(data_vars.keys() & coords)} are both data and labels")
        sizes: dict[Any, int] = {}
        for name, variable in self.variables.items():
            for dim, size in zip(variable.dims, variable.shape, strict=True):
                if sizes.setdefault(dim, size) != size:
                    raise ValueError(f"'{name}' has {size} along '{dim}', not {sizes[dim]}")
        self.sizes: Mapping[str, int] = sizes

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Artifact":
        """Return an artifact that shares the Dataset's arrays."""
        coords = {
            str(name): xr.Variable(variable.dims, variable.values, variable.attrs)
            for name, variable in dataset.coords.variables.items()
        }
        data_vars = {str(name): dataset.variables[name] for name in dataset.data_vars}
        return cls(data_vars, coords, dataset.attrs)

    def to_dataset(self) -> xr.Dataset:
        """Return a new `xarray.Dataset` that shares this artifact's arrays."""
        coords: dict[Any, xr.Variable] = dict(self.coords)
        indexes: dict[Any, Any] = {}
        # With the indexes given, xarray need not align the variables again.
        for name, variable in self.coords.items():
            if variable.dims == (name,):
                indexes[name] = PandasIndex(variable.values, name, variable.dtype)
                coords[name] = indexes[name].create_variables({name: variable})[name]
        return xr.Dataset(self.data_vars, xr.Coordinates(coords, indexes), dict(self.attrs))

    def isel(self, **positions: slice | Array) -> "Artifact":
        """Select along each named dimension by a slice, a boolean mask or an array of positions."""

        def cut(variable: xr.Variable) -> xr.Variable:
            own = {dim: at for dim, at in positions.items() if dim in variable.dims}
            if len(own) != 1:
                return variable.isel(own) if own else variable
            key = tuple(own.get(str(dim), slice(None)) for dim in variable.dims)
            return xr.Variable(variable.dims, variable.values[key], variable.attrs)

        if unknown := sorted(positions.keys() - self.sizes):
            raise ValueError(f"There is no dimension {listing(unknown)}")
        data_vars, coords = (
            {name: cut(variable) for name, variable in variables.items()}
            for variables in (self.data_vars, self.coords)
        )
        return Artifact(data_vars, coords, self.attrs)

    def drop_vars(self, names: str | Iterable[str]) -> "Artifact":
        """Return an artifact without these variables."""
        dropped = {names} if isinstance(names, str) else set(names)
        data_vars, coords = (
            {name: variable for name, variable in variables.items() if name not in dropped}
            for variables in (self.data_vars, self.coords)
        )
        return Artifact(data_vars, coords, self.attrs)

    def __contains__(self, name: str) -> bool:
        return name in self.variables


# A model's artifacts, under the names by which stage functions take them, such as "estimate".
Artifacts = Mapping[str, Artifact]


def make_artifact(
    like: Artifact | None = None,
    /,
    *,
    coords: Mapping[str, Field] | None = None,
    warnings: Iterable[WarningMessage] = (),
    notes: Iterable[str] = (),
    **fields: Field,
) -> Artifact:
    """Return a new artifact that holds `fields`.

    Parameters
    ----------
    like : Artifact, optional
        An earlier artifact, whose labels are used for the dimensions that the two share.
    coords : mapping of str to field, optional
        Labels that are new, or that replace those of `like`. A dimension `name_2` repeats the
        labels of `name`. Any other dimension without labels is numbered from 1.
    warnings : iterable of WarningMessage
        Problems that change how the numbers should be read.
    notes : iterable of str
        Sentences that say what was done.
    **fields : tuple of (str, array_like, str)
        For each variable, its dimensions separated by spaces, its values and a description.

    Examples
    --------
    >>> means = make_artifact(means=("unit", [0.5, 1.5], "each unit's mean"))
    >>> values_of(means, "unit")
    array([1, 2])
    """
    return annotate(_build({}, like, coords or {}, fields), warnings=warnings, notes=notes)


def extended(
    base: Artifact, /, *, coords: Mapping[str, Field] | None = None, **fields: Field
) -> Artifact:
    """Return a copy of `base` with these fields added or replaced, and the same attributes."""
    artifact = _build(base.data_vars, base, coords or {}, fields)
    artifact.attrs = dict(base.attrs)
    return artifact


def joined(base: Artifact, more: Artifact) -> Artifact:
    """Return `base` with the variables, labels and messages of `more`. No warning is repeated."""
    result = extended(base, coords=fields_of(more, more.coords), **fields_of(more, more.data_vars))
    fresh = [each for each in warnings_of(more) if each.text not in messages(base, "warnings")]
    return annotate(result, warnings=fresh, notes=messages(more, "notes"))


def fields_of(artifact: Artifact, names: Iterable[str]) -> Fields:
    """Return these variables as fields, from which another artifact can be made."""
    variables = {name: artifact.variables[name] for name in names}
    return {
        name: (" ".join(map(str, v.dims)), v.values, v.attrs["description"])
        for name, v in variables.items()
    }


def values_of(artifact: Artifact, name: str) -> np.ndarray:
    """Return the array of the variable or the labels called `name`."""
    if name not in artifact.variables:
        raise KeyError(f"`{name}` is not stored here, only {listing(list(artifact.variables), 40)}")
    return artifact.variables[name].values


def annotate(
    artifact: Artifact, *, warnings: Iterable[WarningMessage] = (), notes: Iterable[str] = ()
) -> Artifact:
    """Add warnings and notes to an artifact in place, and return it."""
    attrs = artifact.attrs
    if added := list(warnings):
        if not all(isinstance(each, WarningMessage) for each in added):
            raise TypeError("A warning must be a WarningMessage(kind, rank, text, terms).")
        attrs |= encode_warnings([*warnings_of(artifact), *added])
    attrs.setdefault("warnings", "[]")
    if fresh := [notes] if isinstance(notes, str) and notes else list(notes):
        attrs["notes"] = json.dumps([*messages(artifact, "notes"), *fresh], ensure_ascii=False)
    attrs.setdefault("notes", "[]")
    return artifact


def warnings_of(artifact: Artifact) -> list[WarningMessage]:
    """Return the artifact's warnings, each with its kind, rank and terms."""
    return decode_warnings(artifact.attrs)


def messages(artifact: Artifact, kind: str) -> list[str]:
    """Return the texts of the artifact's "warnings" or "notes"."""
    return list(json.loads(artifact.attrs.get(kind, "[]")))


def text(values: Iterable[object]) -> np.ndarray:
    """Return the values as an array that netCDF stores as strings, even if it is empty."""
    return np.array([str(value) for value in values], dtype=str)


def _build(
    kept: Mapping[str, xr.Variable],
    like: Artifact | None,
    coords: Mapping[str, Field],
    fields: Mapping[str, Field],
) -> Artifact:
    variables = {**kept, **{name: _variable(name, field) for name, field in fields.items()}}
    labels = {name: _variable(name, field) for name, field in coords.items()}
    sizes = {
        str(dim): n for v in variables.values() for dim, n in zip(v.dims, v.shape, strict=True)
    }
    for name, variable in ({} if like is None else like.coords).items():
        if all(dim in sizes and dim not in coords for dim in variable.dims):
            labels.setdefault(name, variable)
    for dim, size in sizes.items():
        if dim not in labels:
            twin = labels.get(dim.removesuffix("_2"))
            values = np.arange(1, size + 1) if twin is None else twin.values
            labels[dim] = _variable(dim, (dim, values, dim.replace("_", " ")))
    return Artifact(variables, dict(sorted(labels.items())), {})


def _variable(name: str, field: Field) -> xr.Variable:
    if not (isinstance(field, tuple) and len(field) == 3 and isinstance(field[0], str)):
        raise TypeError(f'Give \'{name}\' as ("its dimensions", values, "a description").')
    dims, values = field[0].split(), np.asarray(field[1])
    if len(dims) != values.ndim:
        raise ValueError(f"'{name}' has the shape {values.shape}, but the dimensions {dims}")
    return xr.Variable(dims, values, {"description": field[2]})
