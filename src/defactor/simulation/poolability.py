"""The curves of Jin and Su (2010). Their paper does not state its loadings; these are ours."""

import numpy as np
import xarray as xr

from defactor.errors import DefactorError
from defactor.simulation.common import Seed, as_panel, autoregression, generator, require_one_of

# Mean and variance of the regressors' levels, of the noise in their loadings, and of y's loadings.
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
    """y on curves in x1 and x2: linear in `dgp` 1, nonlinear in 2 and 3.

    Each unit adds delta_i cos(pi x2), with delta_i uniform up to `heterogeneity`; in `dgp` 3 only
    the second half of the units does. `persistence` is the errors' AR(1) coefficient.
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
