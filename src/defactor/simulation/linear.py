"""The design of Cui, Hayakawa, Nagata and Yamagata (2019) and of its 2018 version."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from defactor.simulation.common import Seed, as_panel, autoregression, generator, require_one_of
from defactor.typedefs import Array

DESIGNS = ("A", "B", "C1", "C2", "D1", "D2")
NESTING_SIZE = 200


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
    """Simulate a static panel with factors, and serially correlated, heteroskedastic errors.

    The design is that of Cui, Hayakawa, Nagata and Yamagata (2019).

    Parameters
    ----------
    n_units, n_periods : int
        The size of the panel.
    design : {"A", "B", "C1", "C2", "D1", "D2"}, default "A"
        The slopes are the same for all units in A, and random in B. In Cp and Dp they are
        correlated with the regressors' p-th moments. The regressors' own errors are normal in D,
        and skewed otherwise.
    slopes : sequence of float, default (1, 3)
        The mean slope of each regressor.
    n_factors : int, default 2
        The number of factors, which drive both the outcome and the regressors.
    nested : bool, default True
        Whether the panel is cut from one of at least 200 x 200, as in the papers' tables.
    seed : int or sequence of int, default 0
        The seed of the random generator.

    Returns
    -------
    xarray.Dataset
        The variables y, x1, x2, ..., on the dimensions (unit, time).
    """
    require_one_of("design", design, DESIGNS)
    rng, k = generator(seed, n_units, n_periods), len(slopes)
    full = max(NESTING_SIZE * nested, n_units), max(NESTING_SIZE * nested, n_periods)
    # The observations that are cut away matter only for the moments behind correlated slopes.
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
    unit_slopes = np.array(slopes)[:, None] + 0.2 * deviations[:, :n_units]
    x = x[:, :n_units, :n_periods]
    y = np.einsum("ki,kit->it", unit_slopes, x) + loadings[:n_units] @ factors[:, :n_periods]
    return as_panel(y + scaled(rng.standard_normal((n_units, n_periods + 1))), x)
