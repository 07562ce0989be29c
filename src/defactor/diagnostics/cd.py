"""Pesaran's CD test of cross-section dependence in the residuals."""

import numpy as np
import xarray as xr
from scipy.special import ndtr

from defactor.errors import NotApplicableError
from defactor.model.diagnostic import Diagnostic, Need, Outcome, Reading, Row, require_noise
from defactor.model.estimator import Traits
from defactor.model.removed import Removed
from defactor.numerics.correlation import cd_statistic


def run(
    traits: Traits,
    demeaned: xr.Dataset,
    counts: xr.Dataset,
    estimate: xr.Dataset,
    corrected: xr.Dataset,
) -> Outcome:
    residuals = estimate["residuals"].values
    require_noise(corrected)
    sample = estimate["sample"].values
    statistic = cd_statistic(np.where(sample, residuals, 0.0), sample)
    if np.isnan(statistic):
        raise NotApplicableError("No two units have residuals that vary over two common periods.")
    if removed := Removed.of(traits, demeaned, counts).names:
        note = (
            f"No p-value: CD is not standard normal once {' and '.join(removed)} have been "
            "estimated period by period (Juodis and Reese 2022)."
        )
        return Outcome([Row(statistic, note=note)])
    p_value = 2 * ndtr(-abs(statistic))
    return Outcome([Row(statistic, p_value, distribution="normal, two-sided")])


TEST = Diagnostic(
    null="the errors are uncorrelated across units",
    run=run,
    needs=(
        Need(
            lambda traits: traits.target != "quantiles",
            "The CD test is for residuals of a mean, not of quantiles.",
        ),
    ),
    reading=Reading(
        "finds errors that are correlated across units. If common shocks drive the regressors too, "
        "these slopes are biased: compare bai, which removes them.",
        "does not find correlation across units. It misses correlations that cancel on average.",
    ),
)
