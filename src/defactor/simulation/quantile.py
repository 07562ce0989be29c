"""The design of Chen (2021)."""

import numpy as np
import xarray as xr

from defactor.errors import DefactorError
from defactor.simulation.common import Seed, as_panel, autoregression, generator, require_one_of


def quantile_panel(
    n_units: int,
    n_periods: int,
    errors: str = "normal",
    *,
    persistence: float = 0.0,
    location_shift: bool = False,
    seed: Seed = 0,
) -> xr.Dataset:
    """Simulate the panel of Chen (2021), in which the slope of x1 changes with the quantile.

    The model is y = x1 + x2 + x3 + alpha_i + gamma_i f_t + x1 e. So at each quantile, the slope of
    x1 is 1 plus that quantile of e.

    Parameters
    ----------
    n_units, n_periods : int
        The size of the panel.
    errors : {"normal", "t3"}, default "normal"
        The distribution of e.
    persistence : float, default 0
        The AR(1) coefficient of e, between -1 and 1. It needs normal errors.
    location_shift : bool, default False
        Whether to add e instead of x1 e, which makes every slope 1 at every quantile.
    seed : int or sequence of int, default 0
        The seed of the random generator.

    Returns
    -------
    xarray.Dataset
        The variables y, x1, x2 and x3, on the dimensions (unit, time).
    """
    require_one_of("error distribution", errors, ("normal", "t3"))
    if not -1 < persistence < 1 or (persistence and errors != "normal"):
        raise DefactorError("`persistence` needs normal errors and a value in (-1, 1).")
    rng, shape = generator(seed, n_units, n_periods), (n_units, n_periods)
    factor = rng.standard_normal(n_periods)
    level, loading = rng.standard_normal((2, n_units, 1))
    theta, eta = rng.normal(1, 1, (2, 2, n_units, 1))
    x = np.array(
        [rng.chisquare(1, shape) + 1, *(theta + eta * factor + rng.standard_normal((2, *shape)))]
    )
    noise = rng.standard_t(3, shape) if errors == "t3" else rng.standard_normal(shape)
    noise = autoregression(noise, persistence) * (1 if location_shift else x[0])
    return as_panel(x.sum(axis=0) + level + loading * factor + noise, x)
