"""The design of Cui, Hayakawa, Nagata and Yamagata (2019) and of its 2018 version."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from defactor.simulation.common import Seed, as_panel, autoregression, generator, require_one_of
from defactor.typedefs import Array

DESIGNS = ("A", "B", "C1", "C2", "D1", "D2")
LARGEST = 200


def linear_panel(
    n_units: int,
    n_periods: int,
    design: str = "A",
    *,
    slopes: Sequence[float] = (1, 3),
    n_factors: int = 2,
    nested: bool = True,
    seed: Seed = 0,
) -> xr.Dataset:
    """y on x1 and x2, with serially correlated and heteroskedastic errors.

    Slopes are equal in design A and random in B. In Cp and Dp they move with the regressors' p-th
    moments; D has normal regressor errors. `nested` cuts the panel from one of 200 x 200, as the
    papers' tables do.
    """
    require_one_of("design", design, DESIGNS)
    rng, k = generator(seed, n_units, n_periods), len(slopes)
    full = max(LARGEST * nested, n_units), max(LARGEST * nested, n_periods)
    # Only the moments behind correlated slopes need the cells that are cut away.
    n, t = full if design[0] in "CD" else (n_units, n_periods)

    def scaled(shocks: Array) -> Array:
        trend = 0.5 + np.arange(1, shocks.shape[-1]) / full[1]
        scale = np.sqrt(rng.uniform(0.5, 1.5, (shocks.shape[-2], 1)) * trend)
        return scale * autoregression(shocks, 0.5)[..., 1:]

    factors = autoregression(rng.standard_normal((n_factors, t + 1)), 0.5)[:, 1:]
    loadings = rng.standard_normal((n, n_factors))
    x_loadings = 0.7 * loadings + np.sqrt(0.51) * rng.standard_normal((k, n, n_factors))
    shape = (k, n, t + 1)
    skewed = design[0] != "D"
    shocks = (rng.chisquare(6, shape) - 6) / np.sqrt(12) if skewed else rng.standard_normal(shape)
    x = x_loadings @ factors + np.sqrt(2) * scaled(shocks)
    deviations = rng.standard_normal((k, n)) * (design != "A")
    if design[0] in "CD":
        moments = (x ** int(design[1])).mean(axis=2)
        moments -= moments.mean(axis=1, keepdims=True)
        deviations = np.sqrt(0.75) * deviations + 0.5 * moments / moments.std(1, ddof=1)[:, None]
    own = np.array(slopes)[:, None] + 0.2 * deviations[:, :n_units]
    x = x[:, :n_units, :n_periods]
    y = np.einsum("ki,kit->it", own, x) + loadings[:n_units] @ factors[:, :n_periods]
    return as_panel(y + scaled(rng.standard_normal((n_units, n_periods + 1))), x)
