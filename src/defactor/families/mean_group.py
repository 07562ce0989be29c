"""Estimates that average one regression for each unit."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from defactor.labelled import labelled
from defactor.model.fields import corrected, fit_fields
from defactor.numerics.regression import mean_group
from defactor.vocabulary import Array


def unit_estimate(
    data: xr.Dataset,
    unit_slopes: Array,
    y: Array,
    x: Array,
    warnings: Iterable[str],
    notes: Iterable[str] = (),
    pooled: Array | None = None,
    **fields: Any,
) -> xr.Dataset:
    """The estimate on the units whose slopes are not NaN: their mean, or the `pooled` slopes."""
    usable = ~np.isnan(unit_slopes[:, 0])
    used = np.where(usable[:, None], unit_slopes if pooled is None else pooled, 0.0)
    residuals = (y - np.einsum("ik,kit->it", used, x)) * usable[:, None]
    slopes = unit_slopes[usable].mean(axis=0) if pooled is None else pooled
    result = labelled(
        data,
        warnings=warnings,
        notes=notes,
        unit_slopes=("unit term", unit_slopes, "each unit's own slopes"),
        median_slopes=("term", np.median(unit_slopes[usable], axis=0), "their median"),
        dropped_units=("dropped", data["unit"].values[~usable], "units that cannot be fitted"),
        **fit_fields(slopes, residuals, data["sample"].values & usable[:, None]),
        **fields,
    )
    return result if usable.all() else result.isel(unit=usable)


def average(estimate: xr.Dataset) -> xr.Dataset:
    return corrected(estimate, *mean_group(estimate["unit_slopes"].values))


def unit_needs(rows: int) -> str:
    return f"more than {rows} periods and regressors that vary and are not collinear in it"
