"""The design of Norkute, Sarafidis, Yamagata and Cui (2021), as it reproduces their tables."""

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
    """Simulate a dynamic panel, in which y depends on its own lag, x1 and x2.

    The error has three factors, of which two also drive the regressors. The design is that of
    Norkute, Sarafidis, Yamagata and Cui (2021).

    Parameters
    ----------
    n_units, n_periods : int
        The size of the panel, not counting the `presample`.
    rho : float, default 0.5
        The coefficient of the lagged outcome. Its absolute value must be below 0.89.
    slopes : pair of float, default (3, 1)
        The slopes of x1 and x2.
    heterogeneous : bool, default False
        Whether each unit's coefficients differ from these by a uniform draw from (-0.2, 0.2).
    correlated : bool, default True
        Whether x1's loadings are correlated with the outcome's loadings on the third factor.
    error_share : float, default 0.75
        The idiosyncratic share of the error variance, between 0 and 1.
    zero_mean_loadings : bool, default False
        Whether the loadings have mean zero, so that cross-section averages miss the factors.
    endogenous : bool, default False
        Whether the regressors are correlated with the idiosyncratic error.
    presample : int, default 2
        The number of periods before period 1 to include for lags, from 0 to 50.
    seed : int or sequence of int, default 0
        The seed of the random generator.

    Returns
    -------
    xarray.Dataset
        The variables y, x1 and x2, on the dimensions (unit, time).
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
    # The paper's equation 54 has the error's variance and rho_v here. Its tables are reproduced
    # with the error's standard deviation and rho instead.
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
