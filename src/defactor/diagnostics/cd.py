"""Pesaran's CD test of cross-section dependence in the residuals."""

import numpy as np
import xarray as xr
from scipy.special import ndtr

from defactor.errors import NotApplicableError
from defactor.model.outcome import Outcome, Row, require_noise
from defactor.numerics.correlation import cd_statistic
from defactor.numerics.projection import has_time_effects

NULL = "the errors are uncorrelated across units"


def run(
    demeaned: xr.Dataset, counts: xr.Dataset, estimate: xr.Dataset, corrected: xr.Dataset
) -> Outcome:
    residuals = estimate["residuals"].values
    if residuals.ndim != 2:
        raise NotApplicableError("The CD test is for residuals of a mean, not of quantiles.")
    require_noise(corrected)
    sample = estimate["sample"].values
    statistic = cd_statistic(np.where(sample, residuals, 0.0), sample)
    if np.isnan(statistic):
        raise NotApplicableError("No two units have residuals that vary over two common periods.")
    estimated = {
        "time effects": has_time_effects(demeaned.attrs["effects"]),
        "cross-section averages": "averages" in counts,
        "factors": counts["n_factors"].values > 0,
    }
    if removed := [name for name, present in estimated.items() if present]:
        note = (
            f"No p-value: CD is not standard normal once {' and '.join(removed)} have been "
            "estimated period by period (Juodis and Reese 2022)."
        )
        return Outcome(NULL, [Row(statistic, note=note)])
    p_value = 2 * ndtr(-abs(statistic))
    return Outcome(NULL, [Row(statistic, p_value, distribution="normal, two-sided")])
