"""The observations that a model uses, and its variables on them."""

from dataclasses import dataclass

import numpy as np

from defactor.artifact import Artifact, Fields, extended, fields_of, make_artifact, values_of
from defactor.errors import DefactorError, counted
from defactor.typedefs import Array


@dataclass(frozen=True)
class Sample:
    """The observations that a fit uses, with the labels of their units and periods."""

    mask: Array  # (unit, time): whether the observation is used
    units: Array
    times: Array
    period: Array  # each time's position on the calendar

    @classmethod
    def of(cls, data: Artifact) -> "Sample":
        """Read the sample from an artifact that has one, such as `demeaned` or `estimate`."""
        return cls(*(values_of(data, name) for name in ("sample", "unit", "time", "period")))

    def among(self, units: Array) -> "Sample":
        """Return the sample of these units, given as a mask or as positions."""
        return Sample(self.mask[units], self.units[units], self.times, self.period)

    @property
    def size(self) -> int:
        """The number of observations that a balanced panel of the same units and periods has."""
        return int(self.mask.any(axis=1).sum() * self.mask.any(axis=0).sum())

    @property
    def n_missing(self) -> int:
        """The number of observations that are missing from that balanced panel."""
        return self.size - int(self.mask.sum())


def cut_to_sample(design: Artifact, sample: Array | None = None) -> Artifact:
    """Return the design on the units and periods that are in the sample.

    Their other observations become NaN. `sample` replaces the design's own if it is given.
    """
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
            name: (dims, masked(values, sample), description)
            for name, (dims, values, description) in fields_of(data, data.data_vars).items()
            if dims.endswith("unit time") and values.dtype.kind == "f"
        }
        data = extended(data, **grids)
    data.attrs = {"warnings": "[]", "notes": "[]"}
    data.attrs |= {
        key: design.attrs[key]
        for key in ("outcome", "effects", "time_column", "time_parts")
        if key in design.attrs
    }
    return data


def positions(kept: Array) -> slice | Array:
    """Return the true positions of a mask, as a slice if possible, which copies nothing."""
    return _as_slice(np.flatnonzero(kept))


def _as_slice(at: Array) -> slice | Array:
    return slice(at[0], at[-1] + 1) if (np.diff(at) == 1).all() else at


def filled(data: Artifact, name: str) -> Array:
    """Return a variable's values with 0 outside the sample, as the numerical kernels take them.

    Parameters
    ----------
    data : Artifact
        An artifact that has a sample, such as `demeaned`.
    name : str
        "y" gives an array of shape (unit, time), and "x" one of shape (term, unit, time). Do not
        change it in place: it may be the artifact's own.
    """
    sample, values = values_of(data, "sample"), values_of(data, name)
    return values if sample.all() else np.where(sample, values, 0.0)


def masked(values: Array, sample: Array) -> Array:
    """Return the values with NaN outside the sample, as artifacts store them."""
    return values if sample.all() else np.where(sample, values, np.nan)


def on_terms(design: Artifact, demeaned: Artifact) -> Artifact:
    """Return the design without the terms that the effects absorbed."""
    terms, kept = values_of(design, "term"), values_of(demeaned, "term")
    if np.array_equal(terms, kept) or (found := np.isin(terms, kept)).all():
        return design
    return design.isel(term=found)


def on_sample(design: Artifact, later: Artifact, name: str) -> Array:
    """Return a variable of the design on a later artifact's sample, with 0 outside it."""
    variable, sample = design.variables[name], values_of(later, "sample")
    if variable.shape[-2:] != sample.shape:
        units, periods = places(design, later)
        variable = variable.isel(unit=_as_slice(units), time=_as_slice(periods))
    return variable.values if sample.all() else np.where(sample, variable.values, 0.0)


def on_units(data: Artifact, units: Array) -> Artifact:
    """Return `data` for these of its units, in their order."""
    return data.isel(unit=locate(units, values_of(data, "unit")))


def aligned(earlier: Artifact, later: Artifact) -> Artifact:
    """Return an earlier artifact on the units and periods of a later one."""
    if all(earlier.sizes[axis] == later.sizes[axis] for axis in ("unit", "time")):
        return earlier
    units, periods = places(earlier, later)
    return earlier.isel(unit=units, time=periods)


def with_weights_of(data: Artifact, sample: Array) -> Artifact:
    """Return an artifact that holds only this sample and any weights of `data`."""
    weights = fields_of(data, ["weights"] if "weights" in data else [])
    return make_artifact(data, sample=("unit time", sample, "the observations used"), **weights)


def places(whole: Artifact, part: Artifact) -> tuple[Array, Array]:
    """Return the positions of a later artifact's units and periods in an earlier one."""
    units, periods = (
        locate(values_of(part, axis), values_of(whole, axis)) for axis in ("unit", "time")
    )
    return units, periods


def locate(wanted: Array, labels: Array) -> Array:
    """Return the position of each `wanted` label among `labels`. A missing one is a KeyError."""
    if np.array_equal(labels, wanted):
        return np.arange(len(labels))
    position = {label: at for at, label in enumerate(labels.tolist())}
    return np.array([position[label] for label in wanted.tolist()], dtype=int)
