"""The demean stage: cuts the design to its sample and removes the additive effects."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from defactor.errors import DefactorError, counted, listing
from defactor.estimators.common.checks import require_identified
from defactor.labelled import Fields, annotate, extended, fields_of, labelled
from defactor.numerics.projection import has_unit_effects, orthonormal, remove_effects, unit_basis
from defactor.numerics.regression import ANNIHILATED, cross, squares
from defactor.vocabulary import Array, Effects

REMOVED = {
    "twoway": "the unit and time effects",
    "unit": "the unit effects",
    "time": "the time effects",
    "mean": "the grand mean",
    "none": "",
}


def demean(design: xr.Dataset, *, effects: Effects = "twoway") -> xr.Dataset:
    return remove_from(cut_to_sample(design), effects, ["y", "x"])


def pass_through(design: xr.Dataset, reason: str) -> xr.Dataset:
    """The raw sample, for a method that must not see demeaned data."""
    data = cut_to_sample(design)
    # Sums depend on the layout in memory, and a stored artifact comes back contiguous.
    packed: Fields = {
        n: (d, np.ascontiguousarray(v), says) for n, (d, v, says) in fields_of(data, "yx").items()
    }
    data = extended(data, **packed)
    data.attrs["effects"] = "none"
    return annotate(data, notes=[f"The data were not demeaned: {reason}."])


def cut_to_sample(design: xr.Dataset, sample: Array | None = None) -> xr.Dataset:
    """The units and periods that have a cell in the sample, with NaN in their other cells."""
    sample = design["sample"].values if sample is None else sample
    units, periods = (np.asarray(sample.any(axis=axis)) for axis in (1, 0))
    if min(units.sum(), periods.sum()) < 2:
        raise DefactorError(
            f"The sample has {counted(units.sum(), 'unit')} and {counted(periods.sum(), 'period')}"
            ", and a panel needs at least two of each. Check `unit`, `time` and the formula's lags."
        )
    fields = fields_of(design, design.data_vars)
    fields["sample"] = ("unit time", sample, fields["sample"][2])
    data = labelled(design, **fields)
    if not (units.all() and periods.all()):
        data = data.isel(unit=positions(units), time=positions(periods))
        sample = data["sample"].values
    grids: Fields = {
        name: (dims, masked(values, sample), says)
        for name, (dims, values, says) in fields_of(data, data.data_vars).items()
        if dims.endswith("unit time") and values.dtype.kind == "f"
    }
    data = extended(data, **grids)
    data.attrs |= {key: design.attrs[key] for key in ("outcome", "effects") if key in design.attrs}
    return data


def positions(kept: Array) -> slice | Array:
    """A slice where one will do, since it copies nothing."""
    at = np.flatnonzero(kept)
    return slice(at[0], at[-1] + 1) if at[-1] - at[0] + 1 == len(at) else at


def remove_from(data: xr.Dataset, effects: Effects, names: Sequence[str]) -> xr.Dataset:
    """Replaces the named variables of `data` by their residuals, and checks what is left."""
    sample, common = data["sample"].values, data["observed"].values.T
    require_distinct_factors(data, unit_basis(effects, common))
    parts = filter(None, [REMOVED[effects], "the observed factors" if common.size else ""])
    removed = " and ".join(parts)
    fields = fields_of(data, names)
    for name in names:
        raw = filled(data, name).reshape(-1, *sample.shape)
        left = remove_effects(raw, sample, effects, common)
        vanished = squares(left).sum(axis=1) <= ANNIHILATED * squares(raw).sum(axis=1)
        if name in ("y", "x") and vanished.any():
            term = data.attrs["outcome"] if name == "y" else data["term"].values[vanished][0]
            fate = f"is absorbed by {removed}" if removed else "is zero in every cell"
            remedy = "Check the data" if name == "y" else "Remove it from the formula"
            raise DefactorError(f"'{term}' {fate}. {remedy}, or change `effects`.")
        if vanished.any():
            left = np.where(vanished[:, None, None], 0.0, left)
        if name == "x":
            require_identified(
                cross(left, left), data, f"once {removed} are removed" * any(removed)
            )
        dims, values, says = fields[name]
        fields[name] = (dims, masked(left, sample).reshape(values.shape), f"{says}, demeaned")
    data = extended(data, **fields)
    data.attrs["effects"] = effects
    lone = (sample.sum(axis=1) == 1) & has_unit_effects(effects)
    notes = [
        f"The unit effect absorbs the single observation of {listing(data['unit'].values[lone])}."
    ]
    return annotate(data, notes=notes if lone.any() else [])


def require_distinct_factors(data: xr.Dataset, basis: Array) -> None:
    if orthonormal(basis).shape[1] < basis.shape[1]:
        raise DefactorError(
            f"The observed factors ({listing(data['observed_factor'].values)}) are collinear with "
            "one another or with the unit effects. Remove one."
        )


def filled(data: xr.Dataset, name: str) -> Array:
    """A variable's values with 0 outside the sample, as the kernels take them."""
    sample, values = data["sample"].values, data[name].values
    return values if sample.all() else np.where(sample, values, 0.0)


def masked(values: Array, sample: Array) -> Array:
    """The values with NaN outside the sample, as the artifacts store them."""
    return values if sample.all() else np.where(sample, values, np.nan)


def on_sample(design: xr.Dataset, later: xr.Dataset, name: str) -> Array:
    """A variable of the design on a later stage's sample, with 0 outside it."""
    variable = design[name]
    sample = later["sample"].values
    if variable.shape[-2:] != sample.shape:
        variable = variable.sel(unit=later["unit"].values, time=later["time"].values)
    return variable.values if sample.all() else np.where(sample, variable.values, 0.0)
