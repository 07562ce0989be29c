"""Builds the labelled, described Datasets that stages hand to one another."""

import json
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from defactor.bare import Bare, bare_of, indexed, labels_of
from defactor.errors import listing

# Dimensions separated by spaces, the values, and what they are.
Field = tuple[str, Any, str]
# Fields by name, to be passed as keywords.
Fields = dict[str, Any]


def labelled(
    like: xr.Dataset | None = None,
    /,
    *,
    coords: Mapping[str, Field] | None = None,
    warnings: Iterable[str] = (),
    notes: Iterable[str] = (),
    **fields: Field,
) -> xr.Dataset:
    """A Dataset of `fields`, labelled by `coords` and otherwise by the coordinates of `like`.

    A dimension `name_2` repeats the labels of `name`. Any other is numbered from 1.
    Warnings change how the numbers should be read; notes say what was done.
    The result is bare if `like` is.
    """
    return annotate(_build({}, like, coords or {}, fields), warnings=warnings, notes=notes)


def extended(
    base: xr.Dataset, /, *, coords: Mapping[str, Field] | None = None, **fields: Field
) -> xr.Dataset:
    """A new Dataset with these fields added or replaced. It keeps the attributes and messages."""
    kept = {str(name): base.variables[name] for name in base.data_vars}
    dataset = _build(kept, base, coords or {}, fields)
    dataset.attrs = dict(base.attrs)
    return dataset


def joined(base: xr.Dataset, more: xr.Dataset) -> xr.Dataset:
    """`base` with the variables, labels and messages of `more`; a warning is not repeated."""
    result = extended(
        base, coords=fields_of(more, labels_of(more)), **fields_of(more, more.data_vars)
    )
    fresh = [each for each in messages(more, "warnings") if each not in messages(base, "warnings")]
    return annotate(result, warnings=fresh, notes=messages(more, "notes"))


def overlaid(parts: Iterable[xr.Dataset], like: xr.Dataset) -> xr.Dataset:
    """Later variables replace earlier ones, all on the labels of `like` where it has them.

    `Dataset.assign` does the same, but aligns each variable apart, which costs as much as a fit.
    """
    variables: dict[str, xr.Variable] = {}
    labels = {str(name): variable for name, variable in like.coords.variables.items()}
    for part in parts:
        other = {
            dim: labels[str(dim)].values
            for dim in part.xindexes
            if dim in labels and not labels[str(dim)].equals(part.variables[dim])
        }
        aligned = part.reindex(other) if other else part
        found = {str(name): aligned.variables[name] for name in aligned.data_vars}
        variables |= found
        for name, variable in aligned.coords.variables.items():
            if any(set(variable.dims) <= set(each.dims) for each in found.values()):
                labels[str(name)] = variable
    return indexed(variables, labels, {})


def fields_of(dataset: xr.Dataset, names: Iterable[Hashable]) -> Fields:
    variables = {str(name): dataset.variables[name] for name in names}
    return {
        name: (" ".join(map(str, v.dims)), v.values, v.attrs["description"])
        for name, v in variables.items()
    }


def values_of(dataset: xr.Dataset, name: str) -> np.ndarray:
    """A variable's array. `dataset[name]` builds a DataArray, which small fits cannot afford."""
    return dataset.variables[name].values


def _build(
    kept: dict[str, xr.Variable],
    like: xr.Dataset | None,
    coords: Mapping[str, Field],
    fields: Mapping[str, Field],
) -> xr.Dataset:
    variables = kept | {name: _variable(field) for name, field in fields.items()}
    labels = {name: _variable(field) for name, field in coords.items()}
    sizes = {
        str(dim): n for v in variables.values() for dim, n in zip(v.dims, v.shape, strict=True)
    }
    inherited = {} if like is None else labels_of(like)
    for name, variable in inherited.items():
        if all(dim in sizes and dim not in coords for dim in variable.dims):
            labels.setdefault(name, variable)
    for dim, size in sizes.items():
        if dim not in labels:
            twin = labels.get(dim.removesuffix("_2"))
            values = np.arange(1, size + 1) if twin is None else twin.values
            labels[dim] = _variable((dim, values, dim.replace("_", " ")))
    labels = dict(sorted(labels.items()))
    if isinstance(like, Bare):
        return bare_of(variables, labels, {})
    return indexed(variables, labels, {}, None if like is None else like.xindexes)


def annotate(
    dataset: xr.Dataset, *, warnings: Iterable[str] = (), notes: Iterable[str] = ()
) -> xr.Dataset:
    """Adds messages to a Dataset that the caller owns."""
    for kind, added in (("warnings", warnings), ("notes", notes)):
        if fresh := list(added):
            dataset.attrs[kind] = json.dumps([*messages(dataset, kind), *fresh], ensure_ascii=False)
        dataset.attrs.setdefault(kind, "[]")
    return dataset


def messages(dataset: xr.Dataset, kind: str) -> list[str]:
    """The stored `warnings` or `notes`."""
    return list(json.loads(dataset.attrs.get(kind, "[]")))


def aggregate_warnings(panel: xr.Dataset) -> list[str]:
    """Of the units that look like sums of others, those that this panel still has."""
    sums = json.loads(panel.attrs.get("aggregates", "[]"))
    if not (kept := [unit for unit in sums if unit in panel.indexes["unit"]]):
        return []
    return [
        f"These units look like aggregates of others: {listing(kept, 100)}. If so, list them "
        "under the model's `exclude_units`."
    ]


def text(values: Iterable[object]) -> np.ndarray:
    """Labels as an array that netCDF stores as strings, also when there are none."""
    return np.array([str(value) for value in values], dtype=str)


def _variable(field: Field) -> xr.Variable:
    dims, values, description = field
    return xr.Variable(dims.split(), np.asarray(values), {"description": description})
