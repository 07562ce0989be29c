"""Our own designs for dynamic CCE and for the long-run estimators."""

import numpy as np
import xarray as xr

from defactor.simulation.common import Seed, as_panel, autoregression, generator

BURN_IN = 50


def autoregressive_panel(n_units: int, n_periods: int, rho: float, *, seed: Seed = 0) -> xr.Dataset:
    """Draw y = rho lag(y) + 0.5 x1 + a unit effect + one factor + noise. x1 has the factor too."""
    rng, n, t = generator(seed, n_units, n_periods), n_units, n_periods + BURN_IN
    factor = autoregression(rng.normal(size=t), 0.6)
    levels, loadings = rng.normal(size=(2, n, 1)), rng.normal(0.5, 0.3, (2, n, 1))
    common = levels + loadings * factor
    x = common[0] + autoregression(rng.normal(size=(n, t)), 0.5)
    y = 0.5 * x + common[1] + rng.normal(size=(n, t))
    for period in range(1, t):
        y[:, period] += rho * y[:, period - 1]
    return as_panel(y[:, BURN_IN:], x[None, :, BURN_IN:])


def error_correction_panel(
    n_units: int, n_periods: int, *, factor: bool, spread: float = 0.0, seed: Seed = 0
) -> xr.Dataset:
    """Draw a panel in which y adjusts towards theta x1 at a rate between 0.2 and 0.6.

    x1 is a random walk. Each unit's long-run effect theta has mean 1 and standard deviation
    `spread`. If `factor` is true, a stationary factor drives both variables.
    """
    rng, n, t = generator(seed, n_units, n_periods), n_units, n_periods + BURN_IN
    common = rng.normal(1, 0.5, (2, n, 1)) * autoregression(rng.normal(size=t), 0.5) * factor
    x = rng.normal(size=(n, t)).cumsum(axis=1) + common[0]
    theta, phi, impact = rng.normal(1, spread, n), rng.uniform(-0.6, -0.2, n), rng.uniform(0, 1, n)
    shocks = rng.normal(size=(n, 1)) + common[1] + rng.normal(size=(n, t))
    y = np.zeros((n, t))
    for s in range(1, t):
        gap = y[:, s - 1] - theta * x[:, s]
        y[:, s] = y[:, s - 1] + phi * gap + (impact - 0.5) * (x[:, s] - x[:, s - 1]) + shocks[:, s]
    return as_panel(y[:, BURN_IN:], x[None, :, BURN_IN:])
