"""The curves of Jin and Su (2010). Their paper does not state its loadings; these are ours."""

import numpy as np
import xarray as xr

from defactor.errors import DefactorError
from defactor.simulation.common import Seed, as_panel, autoregression, generator, require_one_of

# Each layout gives the mean and the variance of three things: the regressors' unit levels, the
# noise in their loadings, and the outcome's loadings.
LAYOUTS = {
    "wide": ((0.5, 0.5), (0, 0.5), (1, 0.2)),
    "overlap": ((0, 1 / 16), (0, 1 / 16), (0.5, 1 / 16)),
}


def poolability_panel(
    n_units: int,
    n_periods: int,
    dgp: int = 2,
    *,
    heterogeneity: float = 0.0,
    layout: str = "wide",
    persistence: float = 0.0,
    seed: Seed = 0,
) -> xr.Dataset:
    """Simulate a panel with two factors, in which y is a sum of curves in x1 and x2.

    The curves are those of Jin and Su (2010).

    Parameters
    ----------
    n_units, n_periods : int
        The size of the panel.
    dgp : {1, 2, 3}, default 2
        The common curves are linear in 1, and nonlinear in 2 and 3. In 3, only the second half of
        the units departs from them.
    heterogeneity : float, default 0
        Each unit adds delta_i cos(pi x2), where delta_i is uniform between 0 and this value.
    layout : {"wide", "overlap"}, default "wide"
        Whether the units' regressors are persistent and lie far apart, or cover much the same
        range.
    persistence : float, default 0
        The errors' AR(1) coefficient, between -1 and 1.
    seed : int or sequence of int, default 0
        The seed of the random generator.

    Returns
    -------
    xarray.Dataset
        The variables y, x1 and x2, on the dimensions (unit, time).
    """
    require_one_of("dgp", dgp, (1, 2, 3))
    require_one_of("layout", layout, LAYOUTS)
    if not -1 < persistence < 1 or heterogeneity < 0:
        raise DefactorError("`persistence` must lie in (-1, 1), and `heterogeneity` be 0 or more.")
    rng, n, t = generator(seed, n_units, n_periods), n_units, n_periods
    levels, noise, loadings = (
        rng.normal(mean, np.sqrt(variance), shape)
        for (mean, variance), shape in zip(
            LAYOUTS[layout], [(2, n, 1), (2, n, 2), (n, 2)], strict=True
        )
    )
    factors = autoregression(rng.standard_normal((2, t)), 0.5)
    memory = rng.uniform(0.05, 0.95, (2, n)) * (layout == "wide")
    x = levels + (0.5 * np.eye(2)[:, None, :] + noise) @ factors
    x += autoregression(rng.standard_normal((2, n, t)), memory)
    curve = 0.5 * x[0] if dgp == 1 else 1 / (1 + np.exp(-x[0])) - 0.25 * x[1] ** 2
    deltas = rng.uniform(0, heterogeneity, (n, 1))
    deltas[: n // 2] *= dgp != 3
    errors = np.sqrt(rng.uniform(0.5, 1, (n, 1))) * autoregression(
        rng.standard_normal((n, t)), persistence
    )
    y = curve + 0.5 * x[1] + deltas * np.cos(np.pi * x[1]) + rng.normal(1, 1, (n, 1))
    return as_panel(y + loadings @ factors + errors, x)
