"""Each unit's own coefficients with their standard errors, intercepts and trends too."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from defactor.families.mean_group import fitted_units
from defactor.inference.parameters import additive_effects
from defactor.labelled import values_of
from defactor.model.effects import less_effects
from defactor.model.estimator import Traits
from defactor.model.removed import n_averages
from defactor.model.sample import filled, on_sample
from defactor.numerics.projection import (
    RANK_TOLERANCE,
    Annihilator,
    has_time_effects,
    has_unit_effects,
    unit_basis,
)
from defactor.numerics.regression import squares
from defactor.vocabulary import Array, Effects


@dataclass(frozen=True)
class UnitRows:
    units: Array
    terms: list[str]
    estimates: Array  # (unit, term)
    errors: Array


def least_squares_rows(
    traits: Traits,
    design: xr.Dataset,
    demeaned: xr.Dataset,
    counts: xr.Dataset,
    estimate: xr.Dataset,
    corrected: xr.Dataset,
) -> UnitRows:
    """Each unit's regression on the terms, its constant, the observed factors and any averages."""
    y, x, known, names = _series(additive_effects(traits, demeaned), design, demeaned, estimate)
    sample = values_of(estimate, "sample")
    if n_averages(traits, counts):
        known = np.concatenate([known, np.nan_to_num(values_of(counts, "averages"))])
    columns = np.concatenate([x, known[:, None, :] * sample])
    # By the SVD, since a trend in years is nearly collinear with the constant.
    lengths = np.sqrt(squares(columns)).clip(1e-300)
    left, values, right = np.linalg.svd((columns / lengths[:, :, None]).transpose(1, 2, 0), False)
    kept = values > RANK_TOLERANCE * values[:, :1]
    root = right.swapaxes(1, 2) * (kept / values.clip(1e-300))[:, None, :] / lengths.T[:, :, None]
    scores = np.einsum("itq,it->iq", left, y) * kept
    residuals = y - np.einsum("itq,iq->it", left, scores)
    spare = (sample.sum(axis=1) - kept.sum(axis=1)).clip(1)
    estimates = np.einsum("ikq,iq->ik", root, scores)[:, : len(names)]
    errors = np.sqrt(squares(root) * (squares(residuals) / spare)[:, None])[:, : len(names)]
    own = "unit_slopes_corrected" in corrected
    slopes = (
        values_of(corrected, "unit_slopes_corrected") if own else values_of(estimate, "unit_slopes")
    )
    estimates[:, : len(x)], fitted = slopes, fitted_units(slopes)
    return UnitRows(values_of(estimate, "unit")[fitted], names, estimates[fitted], errors[fitted])


def stored_rows(design: xr.Dataset, demeaned: xr.Dataset, estimate: xr.Dataset) -> UnitRows:
    """For slopes that come with their errors. The other coefficients follow, and have none."""
    y, x, known, names = _series(demeaned.attrs["effects"], design, demeaned, estimate)
    slopes, sample = values_of(estimate, "unit_slopes"), values_of(estimate, "sample")
    left = y - np.einsum("ik,kit->it", slopes, x)
    others = np.einsum("iqt,it->iq", np.linalg.pinv(known.T * sample[:, :, None]), left)
    errors = np.full((len(y), len(names)), np.nan)
    if "unit_std_error" in estimate:  # release 0.1.0 stored none
        errors[:, : len(x)] = values_of(estimate, "unit_std_error")
    return UnitRows(values_of(estimate, "unit"), names, np.column_stack([slopes, others]), errors)


def _series(
    effects: Effects, design: xr.Dataset, demeaned: xr.Dataset, estimate: xr.Dataset
) -> tuple[Array, Array, Array, list[str]]:
    """y and x less their time effects alone, the series with unit coefficients, and all names."""
    sample, observed = values_of(demeaned, "sample"), values_of(demeaned, "observed")
    stack = np.concatenate([filled(demeaned, "y")[None], filled(demeaned, "x")])
    if demeaned.attrs["effects"] != "none" or not has_unit_effects(effects):
        # Put back each unit's own level and trends, measured from the period means.
        raw = np.concatenate(
            [on_sample(design, demeaned, "y")[None], on_sample(design, demeaned, "x")]
        )
        shared: Effects = (
            "time" if has_time_effects(effects) else "mean" if effects == "mean" else "none"
        )
        raw = less_effects(demeaned, raw, shared, observed.T[:, :0])
        stack = stack + raw - Annihilator(sample, unit_basis(effects, observed.T))(raw)
    rows = np.isin(values_of(demeaned, "unit"), values_of(estimate, "unit"))
    stack = stack[:, rows] * values_of(estimate, "sample")
    constant = has_unit_effects(effects)
    known = np.concatenate([np.ones((int(constant), observed.shape[1])), observed])
    names = [
        *values_of(demeaned, "term").tolist(),
        *["intercept"] * constant,
        *values_of(demeaned, "observed_factor").tolist(),
    ]
    return stack[0], stack[1:], known, names
