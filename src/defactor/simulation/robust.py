"""Designs in which the usual intervals fail: a weak factor, and a lagged outcome."""

from typing import Literal

import numpy as np
import xarray as xr

from defactor.simulation.common import Seed, as_panel, autoregression, generator

BURN_IN = 50


def weak_factor_panel(n_units: int, n_periods: int, strength: float, seed: Seed = 0) -> xr.Dataset:
    """Draw the design of Armstrong, Weidner and Zeleneev (2024), whose true slope is 0.

    The regressor is a factor plus noise, and the outcome `strength` times that factor plus noise.
    """
    rng = generator(seed, n_units, n_periods)
    common = np.outer(rng.standard_normal(n_units), rng.standard_normal(n_periods))
    noise = rng.standard_normal((2, n_units, n_periods))
    return as_panel(strength * common + noise[0], common + noise[1:])


def lagged_outcome_panel(
    n_units: int,
    n_periods: int,
    rho: float,
    *,
    loadings: Literal["random", "equal", "none"] = "random",
    slopes: Literal["equal", "by unit", "long run"] = "equal",
    serial: float = 0.0,
    seed: Seed = 0,
) -> xr.Dataset:
    """Draw y = a_i + rho_i lag(y) + b_i x + g_i f + e, where x = a_i + h_i f + v.

    The panel has one period more than `n_periods`, for the lag. The mean of rho_i is `rho`, and
    that of b_i is 0.5, except that `slopes="long run"` makes the long-run effects average 1.
    `serial` is the errors' autocorrelation.
    """
    rng, length = generator(seed, n_units, n_periods), BURN_IN + n_periods + 1
    effects, factor = (
        rng.standard_normal((n_units, 1)),
        autoregression(rng.normal(size=length), 0.6),
    )
    spread, mean = {"random": (0.5, 1.0), "equal": (0.0, 1.0), "none": (0.0, 0.0)}[loadings]
    in_y, in_x = rng.normal(mean, spread, (2, n_units, 1)) * factor
    x = effects + in_x + autoregression(rng.normal(size=(n_units, length)), 0.6)
    errors = autoregression(rng.normal(size=(n_units, length)), serial)
    errors *= np.sqrt(rng.uniform(0.5, 1.5, (n_units, 1)))
    persistence, slope = np.full(n_units, rho), np.full(n_units, 0.5)
    if slopes != "equal":
        persistence += min(0.2, 0.98 - rho) * rng.uniform(-1, 1, n_units)
        slope = rng.uniform(0.5, 1.5, n_units) * (1 - persistence if slopes == "long run" else 0.5)
    y = effects + slope[:, None] * x + in_y + errors
    for t in range(1, length):
        y[:, t] += persistence * y[:, t - 1]
    return as_panel(y[:, BURN_IN:], x[None, :, BURN_IN:], first_period=0)
