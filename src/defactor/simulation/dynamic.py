"""The design of Norkute, Sarafidis, Yamagata and Cui (2021), as their tables were made."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from defactor.errors import DefactorError
from defactor.simulation.common import Seed, as_panel, autoregression, generator

BURN_IN = 50


def dynamic_panel(
    n_units: int,
    n_periods: int,
    *,
    rho: float = 0.5,
    slopes: Sequence[float] = (3, 1),
    heterogeneous: bool = False,
    correlated: bool = True,
    error_share: float = 0.75,
    zero_mean_loadings: bool = False,
    endogenous: bool = False,
    presample: int = 2,
    seed: Seed = 0,
) -> xr.Dataset:
    """y on its lag, x1 and x2, with three factors, of which two drive the regressors.

    `correlated` ties x1's loadings to the third factor's. `error_share` is the idiosyncratic share
    of the error variance. The panel has `presample` periods before period 1, for lags.
    """
    signal = 4 * (1 - rho**2) - rho**2
    if signal <= 0 or not 0 < error_share < 1 or not 0 <= presample <= BURN_IN or len(slopes) != 2:
        raise DefactorError(
            f"The design needs |rho| < 0.89, two slopes, `error_share` in (0, 1) and `presample` "
            f"from 0 to {BURN_IN}."
        )
    rng, n = generator(seed, n_units, n_periods), n_units
    t = np.arange(1 - BURN_IN, n_periods + 1)
    error_sd = np.sqrt(3 * error_share / (1 - error_share))
    # Equation 54 prints the error's variance and rho_v; the tables follow its sd and rho.
    x_sd = np.sqrt(error_sd * signal / np.dot(slopes, slopes))
    spread = rng.uniform(-0.2, 0.2, (3, n)) * heterogeneous
    rhos, betas = rho + spread[0], np.array(slopes)[:, None] + spread[1:]
    levels = (1 - rhos) * rng.standard_normal(n)
    x_levels = (
        [[1], [-0.5]] + 0.5 * levels + np.sqrt(0.75) * (1 - rhos) * rng.standard_normal((2, n))
    )

    loadings, noise, tie = (
        rng.standard_normal((n, 3)),
        rng.standard_normal((2, n, 2)),
        0.5 * correlated,
    )
    x_loadings = np.array(
        [
            tie * loadings[:, 2:] + np.sqrt(1 - tie**2) * noise[0],
            0.5 * loadings[:, :2] + np.sqrt(0.75) * noise[1],
        ]
    )
    if not zero_mean_loadings:
        loadings += [0.25, 0.5, 0.25]
        x_loadings += [[[0.25, -1]], [[-1, 0.25]]]
    factors = autoregression(rng.standard_normal((3, len(t))), 0.5)
    variances = rng.chisquare(2, (n, 1)) / 2 * np.where(t >= 0, t / n_periods, 1)
    errors = error_sd * np.sqrt(variances / 2) * (rng.standard_normal((n, len(t))) ** 2 - 1)
    shocks = x_sd * rng.standard_normal((2, n, len(t))) + endogenous * errors / np.sqrt(0.75)
    x = x_levels[:, :, None] + x_loadings @ factors[:2] + autoregression(shocks, 0.5)
    y = (
        0.5 + levels[:, None] + np.einsum("ki,kit->it", betas, x) + loadings @ factors + errors
    ).T.copy()
    for now in range(1, len(t)):
        y[now] += rhos * y[now - 1]
    kept = slice(BURN_IN - presample, None)
    return as_panel(y[kept].T.copy(), x[:, :, kept], 1 - presample)
