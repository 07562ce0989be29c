"""Removes the additive effects and the observed factors from a model's variables."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from defactor.errors import DefactorError, listing
from defactor.labelled import Fields, annotate, extended, fields_of
from defactor.model.checks import require_identified
from defactor.model.sample import cut_to_sample, filled, masked
from defactor.numerics.identities import is_common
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


def remove_from(
    data: xr.Dataset, effects: Effects, names: Sequence[str], *, period_means_first: bool = False
) -> xr.Dataset:
    """Replaces the named variables of `data` by their residuals, and checks what is left."""
    sample, common = data["sample"].values, data["observed"].values.T
    require_distinct_factors(data, unit_basis(effects, common))
    parts = filter(None, [REMOVED[effects], "the observed factors" if common.size else ""])
    removed = " and ".join(parts)
    fields = fields_of(data, names)
    for name in names:
        raw = filled(data, name).reshape(-1, *sample.shape)
        if period_means_first:
            left = remove_effects(raw, sample, "time", common[:, :0])
            left = remove_effects(left, sample, "unit" if effects == "twoway" else "none", common)
        else:
            left = remove_effects(raw, sample, effects, common)
        vanished = squares(left).sum(axis=1) <= ANNIHILATED * squares(raw).sum(axis=1)
        if name in ("y", "x") and vanished.any():
            term = data.attrs["outcome"] if name == "y" else data["term"].values[vanished][0]
            raise _absorbed(term, masked(raw[vanished][0], sample), removed, outcome=name == "y")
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


def _absorbed(term: str, values: Array, removed: str, *, outcome: bool) -> DefactorError:
    fate = f"is absorbed by {removed}" if removed else "is zero in every cell"
    remedy = (
        f"{'Check the data' if outcome else 'Remove it from the formula'}, or change `effects`."
    )
    if not outcome and not is_common(values.T):  # it varies over time
        remedy = (
            "Remove it from the formula: those control for it already. It moves alike in all "
            "units, so without them its slope would rest on the periods alone, which errors "
            "clustered by unit overlook."
        )
    return DefactorError(f"'{term}' {fate}. {remedy}")


def require_distinct_factors(data: xr.Dataset, basis: Array) -> None:
    if orthonormal(basis).shape[1] < basis.shape[1]:
        raise DefactorError(
            f"The observed factors ({listing(data['observed_factor'].values)}) are collinear with "
            "one another or with the unit effects. Remove one."
        )
