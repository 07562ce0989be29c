"""Residuals at the reported slopes, and the measures of fit that follow from them."""

import numpy as np

from defactor.artifact import Artifacts, extended, values_of
from defactor.inference.parameters import Parameters
from defactor.model.effects import less_effects
from defactor.model.estimator import Traits
from defactor.model.fields import slopes_in_unit
from defactor.model.removed import additive_effects
from defactor.model.sample import Sample, aligned, filled
from defactor.model.weights import scaled
from defactor.numerics.projection import remove_effects
from defactor.numerics.regression import combine, unit_fitted
from defactor.typedefs import Array, Effects


def final_residuals(traits: Traits, artifacts: Artifacts, quantile: int = 0) -> Array:
    """Return the residuals at the reported slopes, on the estimate's units and periods.

    They are NaN outside the sample. A bias correction moves the slopes, but not the factors.
    """
    estimate, corrected = artifacts["estimate"], artifacts["corrected"]
    data = aligned(artifacts["demeaned"], estimate)
    residuals, sample = values_of(estimate, "residuals"), values_of(estimate, "sample")
    if "sample" in corrected:  # a jackknife drops the units that a half cannot fit
        residuals = np.where(values_of(corrected, "sample"), residuals, np.nan)
    if not traits.rows_are_slopes:
        return residuals
    x = values_of(data, "x") if sample.all() else np.where(sample, values_of(data, "x"), 0.0)
    moves = values_of(estimate, "uncorrected") - values_of(corrected, "estimate")
    if traits.by_quantile:
        residuals, moves = residuals[quantile], moves[quantile]
        if "quantile_loadings" in corrected:
            counts = artifacts["counts"]
            series = np.hstack([values_of(counts, name) for name in ("known_factors", "factors")])
            fitted = combine(values_of(corrected, "estimate")[quantile], x)
            fitted += values_of(corrected, "quantile_loadings")[quantile] @ series.T
            return values_of(data, "y") - fitted
    if traits.slopes == "by unit":
        own = slopes_in_unit(estimate)
        final = "unit_slopes_corrected" in corrected
        moves = own - values_of(corrected, "unit_slopes_corrected") if final else np.zeros_like(own)
    if not moves.any():
        return residuals
    if data.attrs["effects"] != additive_effects(traits, data):
        x = remove_effects(x, sample, "unit", values_of(data, "observed").T)
    return residuals + unit_fitted(x, np.broadcast_to(moves, (len(sample), len(x))))


def fit_statistics(traits: Traits, artifacts: Artifacts) -> dict[str, float]:
    """Return the row of `Result.glance()`: the sample's size, R-squared and the RMSE."""
    residuals, demeaned = final_residuals(traits, artifacts), artifacts["demeaned"]
    mask = ~np.isnan(residuals)
    units, periods = mask.any(axis=1), mask.any(axis=0)
    lengths = mask.sum(axis=1)[units]
    found = {
        "nobs": int(mask.sum()),
        "n_units": len(lengths),
        "n_periods": int(periods.sum()),
        "t_min": int(lengths.min()),
        "t_mean": float(lengths.mean()),
        "t_max": int(lengths.max()),
        "n_factors": int(values_of(artifacts["counts"], "n_factors")),
        **dict.fromkeys(("r2", "adj_r2", "r2_within", "rmse"), np.nan),
    }
    if traits.by_quantile:
        return found
    if traits.imputes:  # the fit statistics are those of the observations that were fitted
        estimate = artifacts["estimate"]
        found |= {
            name: int(values_of(estimate, name)) for name in ("n_treated_units", "n_treated_cells")
        }
        mask = values_of(estimate, "pool")
        units, periods = mask.any(axis=1), mask.any(axis=0)
    design = artifacts["design"]
    unused = design.data_vars.keys() - {"y", "weights"}
    data = aligned(design.drop_vars(unused), artifacts["estimate"])
    data = extended(data, sample=("unit time", mask, "the observations that have a residual"))
    data = data.isel(unit=np.asarray(units), time=np.asarray(periods))
    residuals, mask, n = residuals[units][:, periods], mask[units][:, periods], int(mask.sum())
    weights = scaled(mask * 1.0, data) ** 2
    weights *= n / weights.sum()

    def sum_of_squares(values: Array) -> float:
        return float(np.sum(weights * values**2, where=mask))

    def less(effects: Effects) -> float:
        y = filled(data, "y")[None]
        return sum_of_squares(less_effects(data, y, effects, np.empty((mask.shape[1], 0)))[0])

    ssr, effects = sum_of_squares(residuals), additive_effects(traits, demeaned)
    found["r2"] = 1 - ssr / total if (total := less("mean")) else np.nan
    if effects != "none" and (within := less(effects)):
        found["r2_within"] = 1 - ssr / within
    sample = Sample.of(data)
    pooled = (
        values_of(artifacts["estimate"], "pooled") if "pooled" in artifacts["estimate"] else None
    )
    spare = n - Parameters.of(traits, demeaned, artifacts["counts"], sample, pooled).rank
    if traits.linear_mean and spare > 0:
        found |= {"adj_r2": 1 - (1 - found["r2"]) * (n - 1) / spare, "rmse": np.sqrt(ssr / spare)}
    return found
