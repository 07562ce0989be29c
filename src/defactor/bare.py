"""Artifacts on plain arrays, for stages that run in memory.

xarray copies every variable and indexes every label to build a Dataset, which takes longer than the
arithmetic of a small fit. Stages seldom need more than an array by its name. So what `labelled`
makes from a bare artifact is bare too, and becomes a Dataset only when someone asks for one.
"""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, cast

import xarray as xr
from xarray.indexes import PandasIndex


class Bare:
    """Stands in for a Dataset, to which it turns for all that is not defined here.

    Its variables are fixed once it is made. `data_vars` holds Variables, and not DataArrays.
    """

    def __init__(
        self,
        data_vars: Mapping[str, xr.Variable],
        labels: Mapping[str, xr.Variable],
        attrs: Mapping[str, Any],
    ) -> None:
        self.data_vars, self.labels, self.attrs = data_vars, labels, dict(attrs)
        self.variables = {**data_vars, **labels}
        if len(self.variables) < len(data_vars) + len(labels):
            raise ValueError(f"{sorted(data_vars.keys() & labels)} are both data and labels")
        self.sizes: dict[Hashable, int] = {}
        for name, variable in self.variables.items():
            for dim, size in zip(variable.dims, variable.shape, strict=True):
                if self.sizes.setdefault(dim, size) != size:
                    raise ValueError(f"'{name}' has {size} along '{dim}', not {self.sizes[dim]}")
        self.dims = self.sizes
        self._dataset: xr.Dataset | None = None

    def dataset(self) -> xr.Dataset:
        if self._dataset is None:
            self._dataset = indexed(self.data_vars, self.labels, {})
        self._dataset.attrs = self.attrs
        return self._dataset

    def isel(self, **positions: Any) -> "Bare":
        """By slices, masks or lists of positions, which keep their dimension."""

        def cut(variable: xr.Variable) -> xr.Variable:
            own = {dim: at for dim, at in positions.items() if dim in variable.dims}
            if len(own) != 1:
                return variable.isel(own) if own else variable
            key = tuple(own.get(str(dim), slice(None)) for dim in variable.dims)
            return xr.Variable(variable.dims, variable.values[key], variable.attrs)

        data_vars, labels = (
            {name: cut(v) for name, v in variables.items()}
            for variables in (self.data_vars, self.labels)
        )
        return Bare(data_vars, labels, self.attrs)

    def drop_vars(self, names: str | Iterable[str]) -> "Bare":
        gone = {names} if isinstance(names, str) else set(names)
        data_vars, labels = (
            {name: v for name, v in variables.items() if name not in gone}
            for variables in (self.data_vars, self.labels)
        )
        return Bare(data_vars, labels, self.attrs)

    def __contains__(self, name: object) -> bool:
        return name in self.variables

    def __iter__(self) -> Iterator[str]:
        return iter(self.data_vars)

    def __getitem__(self, key: Any) -> Any:
        return self.dataset()[key]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # pickle and copy ask for their hooks before there is any state
            raise AttributeError(name)
        return getattr(self.dataset(), name)


def bare(dataset: xr.Dataset) -> xr.Dataset:
    """The same arrays without xarray's indexes. Stages that are given this hand on the like."""
    if isinstance(dataset, Bare):
        return dataset
    labels = {
        name: xr.Variable(v.dims, v.values, v.attrs) for name, v in labels_of(dataset).items()
    }
    data_vars = {str(name): dataset.variables[name] for name in dataset.data_vars}
    return bare_of(data_vars, labels, dataset.attrs)


def bare_of(
    data_vars: Mapping[str, xr.Variable],
    labels: Mapping[str, xr.Variable],
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """Typed as the Dataset for which it stands, so that a stage is written once for both."""
    return cast(xr.Dataset, Bare(data_vars, labels, attrs))


def built(artifact: xr.Dataset) -> xr.Dataset:
    """A true Dataset, as users and files need it."""
    return artifact.dataset() if isinstance(artifact, Bare) else artifact


def labels_of(artifact: xr.Dataset) -> Mapping[str, xr.Variable]:
    if isinstance(artifact, Bare):
        return artifact.labels
    return {str(name): variable for name, variable in artifact.coords.variables.items()}


def indexed(
    variables: Mapping[str, xr.Variable],
    labels: Mapping[str, xr.Variable],
    attrs: dict[str, Any],
    known: Mapping[Hashable, Any] | None = None,
) -> xr.Dataset:
    """A Dataset of variables that are aligned already; `known` has indexes for labels it reuses."""
    coords: dict[Any, xr.Variable] = dict(labels)
    indexes: dict[Any, Any] = {}
    for name, variable in labels.items():
        if known is not None and isinstance(variable, xr.IndexVariable) and name in known:
            indexes[name] = known[name]
        elif variable.dims == (name,):
            indexes[name] = PandasIndex(variable.values, name, variable.dtype)
            coords[name] = indexes[name].create_variables({name: variable})[name]
    return xr.Dataset(variables, xr.Coordinates(coords, indexes), attrs)
