"""Estimates that average one regression for each unit."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from defactor.inference.scores import Corrected, Scores, UnitScores, equal_shares, final_details
from defactor.labelled import labelled, values_of
from defactor.model.fields import fit_fields
from defactor.model.sample import Sample, on_sample
from defactor.numerics.projection import has_time_effects, remove_effects
from defactor.numerics.regression import ANNIHILATED, squares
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


def average(estimate: xr.Dataset) -> Corrected:
    slopes = values_of(estimate, "unit_slopes")
    return mean_of(slopes, Sample.of(estimate), final_details(estimate))


def mean_of(slopes: Array, sample: Sample, details: xr.Dataset) -> Corrected:
    spread = partial(mean_scores, slopes)
    scores = Scores(sample, np.eye(slopes.shape[1]), spread=spread)
    return Corrected(slopes.mean(axis=0), scores, details)


def mean_scores(slopes: Array) -> UnitScores:
    return UnitScores((slopes - slopes.mean(axis=0)) / len(slopes), equal_shares(len(slopes)))


def varies_in_unit(design: xr.Dataset, demeaned: xr.Dataset) -> Array:
    """(unit, term). Removing time effects would lend a constant regressor the period means."""
    raw, sample = on_sample(design, demeaned, "x"), values_of(demeaned, "sample")
    if not has_time_effects(demeaned.attrs["effects"]):
        return np.ones((len(sample), len(raw)), dtype=bool)
    left = remove_effects(raw, sample, "unit", values_of(demeaned, "observed").T)
    return (squares(left) > ANNIHILATED * squares(raw)).T


def unit_needs(rows: int) -> str:
    return f"more than {rows} periods and regressors that vary and are not collinear in it"
