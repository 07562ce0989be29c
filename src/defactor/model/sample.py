"""The cells that a model uses, and its variables on them."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from defactor.errors import DefactorError, counted
from defactor.labelled import Fields, extended, fields_of, values_of
from defactor.typedefs import Array


@dataclass(frozen=True)
class Sample:
    cells: Array  # (unit, time): whether the cell is used
    units: Array
    times: Array
    period: Array  # each time's position on the calendar

    @classmethod
    def of(cls, data: xr.Dataset) -> "Sample":
        return cls(*(values_of(data, name) for name in ("sample", "unit", "time", "period")))

    def among(self, units: Array) -> "Sample":
        return Sample(self.cells[units], self.units[units], self.times, self.period)

    @property
    def size(self) -> int:
        """The cells of the units and periods that have any."""
        return int(self.cells.any(axis=1).sum() * self.cells.any(axis=0).sum())

    @property
    def gaps(self) -> int:
        return self.size - int(self.cells.sum())


def cut_to_sample(design: xr.Dataset, sample: Array | None = None) -> xr.Dataset:
    """The units and periods that have a cell in the sample, with NaN in their other cells."""
    sample = values_of(design, "sample") if sample is None else sample
    units, periods = (np.asarray(sample.any(axis=axis)) for axis in (1, 0))
    if min(units.sum(), periods.sum()) < 2:
        raise DefactorError(
            f"The sample has {counted(units.sum(), 'unit')} and {counted(periods.sum(), 'period')}"
            ", and a panel needs at least two of each. Check `unit`, `time` and the formula's lags."
        )
    data = extended(
        design, sample=("unit time", sample, fields_of(design, ["sample"])["sample"][2])
    )
    if not (units.all() and periods.all()):
        data = data.isel(unit=positions(units), time=positions(periods))
        sample = values_of(data, "sample")
    if not sample.all():
        grids: Fields = {
            name: (dims, masked(values, sample), says)
            for name, (dims, values, says) in fields_of(data, data.data_vars).items()
            if dims.endswith("unit time") and values.dtype.kind == "f"
        }
        data = extended(data, **grids)
    data.attrs = {"warnings": "[]", "notes": "[]"}
    data.attrs |= {
        key: design.attrs[key]
        for key in ("outcome", "effects", "time_column")
        if key in design.attrs
    }
    return data


def positions(kept: Array) -> slice | Array:
    """A slice where one will do, since it copies nothing."""
    return _as_slice(np.flatnonzero(kept))


def _as_slice(at: Array) -> slice | Array:
    return slice(at[0], at[-1] + 1) if (np.diff(at) == 1).all() else at


def filled(data: xr.Dataset, name: str) -> Array:
    """A variable's values with 0 outside the sample, as the kernels take them."""
    sample, values = values_of(data, "sample"), values_of(data, name)
    return values if sample.all() else np.where(sample, values, 0.0)


def masked(values: Array, sample: Array) -> Array:
    """The values with NaN outside the sample, as the artifacts store them."""
    return values if sample.all() else np.where(sample, values, np.nan)


def on_terms(design: xr.Dataset, demeaned: xr.Dataset) -> xr.Dataset:
    """The design without the levels that the effects absorbed."""
    terms, kept = values_of(design, "term"), values_of(demeaned, "term")
    if np.array_equal(terms, kept) or (found := np.isin(terms, kept)).all():
        return design
    return design.isel(term=found)


def on_sample(design: xr.Dataset, later: xr.Dataset, name: str) -> Array:
    """A variable of the design on a later stage's sample, with 0 outside it."""
    variable, sample = design.variables[name], values_of(later, "sample")
    if variable.shape[-2:] != sample.shape:
        places = {d: _places(values_of(design, d), values_of(later, d)) for d in ("unit", "time")}
        variable = variable.isel({dim: _as_slice(at) for dim, at in places.items()})
    return variable.values if sample.all() else np.where(sample, variable.values, 0.0)


def on_units(data: xr.Dataset, units: Array) -> xr.Dataset:
    """`data` on these of its units."""
    return data.isel(unit=_places(values_of(data, "unit"), units))


def _places(labels: Array, wanted: Array) -> Array:
    if np.array_equal(labels, wanted):
        return np.arange(len(labels))
    place = {label: at for at, label in enumerate(labels.tolist())}
    return np.array([place[label] for label in wanted.tolist()], dtype=int)
