"""Our own design for the estimators and tests in unbalanced panels."""

import numpy as np
import xarray as xr

from defactor.simulation.common import Seed, as_panel, autoregression, generator, require_one_of
from defactor.typedefs import Array

FACTORS = ("stationary", "trending", "none")
PATTERNS = ("balanced", "late", "holes")
BURN_IN = 50


def unbalanced_panel(
    n_units: int = 60,
    n_periods: int = 40,
    factors: str = "stationary",
    missing: str = "balanced",
    *,
    rho: float = 0.0,
    slope_sd: float = 0.0,
    persistence: float = 0.3,
    correlated_slopes: bool = False,
    seed: Seed = 0,
) -> xr.Dataset:
    """Draw y, x1 and x2, with unit effects, two factors and mean slopes of 1.

    The `factors` are "stationary" AR(1) series, "trending" random walks with drift, or "none".
    `missing` is "balanced", "late" (half of the units lose up to the first 60% of the periods) or
    "holes" (each observation is lost with probability 0.2). A seed gives the same underlying panel
    under all three.

    `rho` is the slope of the outcome's lag. Unless it is 0, the panel starts with a period 0 that
    supplies the first lag. `persistence` is the errors' AR(1) coefficient, and `slope_sd` the
    standard deviation of the units' slopes. With `correlated_slopes`, a unit's slopes also rise
    with the variance of its regressors.
    """
    require_one_of("kind of factors", factors, FACTORS)
    require_one_of("pattern of missing observations", missing, PATTERNS)
    rng = generator(seed, n_units, n_periods)
    n, t = n_units, n_periods + BURN_IN * bool(rho)
    levels, loadings = rng.standard_normal((n, 1)), 1 + rng.standard_normal((n, 2))
    x_loadings = np.eye(2)[:, None] + (loadings - 1) / 2 + rng.standard_normal((2, n, 2)) / 2
    error_variance, x_variance = rng.uniform(0.5, 1.5, (2, n, 1))
    slopes = 1 + slope_sd * rng.standard_normal((2, n, 1)) + correlated_slopes * (x_variance - 1)
    shocks = rng.standard_normal((2, t))
    paths = (0.2 + shocks / 2).cumsum(1) if factors == "trending" else autoregression(shocks, 0.5)
    paths = paths * (factors != "none")
    x = np.sqrt(x_variance) * autoregression(rng.standard_normal((2, n, t)), 0.5)
    x += levels / 2 + x_loadings @ paths
    y = np.sqrt(error_variance) * autoregression(rng.standard_normal((n, t)), persistence)
    y += levels + (slopes * x).sum(axis=0) + loadings @ paths
    if rho:
        for period in range(1, t):
            y[:, period] += rho * y[:, period - 1]
        y, x = y[:, BURN_IN - 1 :], x[..., BURN_IN - 1 :]
    lost = _lost(rng, y.shape, missing)
    return as_panel(np.where(lost, np.nan, y), np.where(lost, np.nan, x), int(not rho))


def _lost(rng: np.random.Generator, shape: tuple[int, ...], missing: str) -> Array:
    """Draw the mask (unit, time) of the observations that are missing."""
    n_units, n_periods = shape
    if missing == "late":
        entry = rng.integers(1, max(int(0.6 * n_periods), 1) + 1, n_units)
        entry[rng.permutation(n_units)[n_units // 2 :]] = 0
        return np.arange(n_periods) < entry[:, None]
    return rng.random(shape) < 0.2 * (missing == "holes")
