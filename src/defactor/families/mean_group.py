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
from defactor.model.weights import unit_shares
from defactor.numerics.projection import has_time_effects, remove_effects
from defactor.numerics.regression import ANNIHILATED, squares
from defactor.vocabulary import Array


def fitted_units(unit_slopes: Array) -> Array:
    return np.asarray(~np.isnan(unit_slopes).any(axis=1))


def unit_estimate(
    data: xr.Dataset,
    unit_slopes: Array,
    y: Array,
    x: Array,
    warnings: Iterable[str],
    notes: Iterable[str] = (),
    pooled: Array | None = None,
    usable: Array | None = None,
    **fields: Any,
) -> xr.Dataset:
    """The mean of the unit slopes, or the `pooled` slopes, on the `usable` units.

    By default those are the units whose slopes are not NaN.
    """
    own = fitted_units(unit_slopes)
    usable = own if usable is None else usable
    used = np.where(usable[:, None], unit_slopes if pooled is None else pooled, 0.0)
    residuals = (y - np.einsum("ik,kit->it", used, x)) * usable[:, None]
    shares, root = unit_shares(data) * usable, None
    if "weights" in data:
        fields["unit_share"] = ("unit", shares / shares.sum(), "each unit's share of the weights")
        root = np.sqrt(unit_shares(data) / shares[usable].mean())[:, None]
    slopes = np.average(used[usable], 0, shares[usable]) if pooled is None else pooled
    median = np.median(unit_slopes[own], axis=0) if own.any() else np.full(len(x), np.nan)
    sample = values_of(data, "sample") & usable[:, None]
    result = labelled(
        data,
        warnings=warnings,
        notes=notes,
        unit_slopes=("unit term", unit_slopes, "each unit's own slopes"),
        median_slopes=("term", median, "their median"),
        dropped_units=("dropped", data["unit"].values[~usable], "units that cannot be fitted"),
        **fit_fields(slopes, residuals if root is None else residuals * root, sample, root),
        **fields,
    )
    return result if usable.all() else result.isel(unit=usable)


def shares_of(estimate: xr.Dataset) -> Array:
    if "unit_share" in estimate:
        return values_of(estimate, "unit_share")
    return equal_shares(estimate.sizes["unit"])


def average(estimate: xr.Dataset) -> Corrected:
    slopes = values_of(estimate, "unit_slopes")
    return mean_of(slopes, shares_of(estimate), Sample.of(estimate), final_details(estimate))


def mean_of(slopes: Array, shares: Array, sample: Sample, details: xr.Dataset) -> Corrected:
    spread = partial(mean_scores, slopes, shares)
    scores = Scores(sample, np.eye(slopes.shape[1]), spread=spread)
    return Corrected(np.average(slopes, 0, shares), scores, details)


def mean_scores(slopes: Array, shares: Array) -> UnitScores:
    shares = shares / shares.sum()
    return UnitScores((slopes - shares @ slopes) * shares[:, None], shares)


def varies_in_unit(design: xr.Dataset, demeaned: xr.Dataset) -> Array:
    """(unit, term). Removing time effects would lend a constant regressor the period means."""
    raw, sample = on_sample(design, demeaned, "x"), values_of(demeaned, "sample")
    if not has_time_effects(demeaned.attrs["effects"]):
        return np.ones((len(sample), len(raw)), dtype=bool)
    left = remove_effects(raw, sample, "unit", values_of(demeaned, "observed").T)
    return (squares(left) > ANNIHILATED * squares(raw)).T


def unit_needs(rows: int) -> str:
    return f"more than {rows} periods and regressors that vary and are not collinear in it"
