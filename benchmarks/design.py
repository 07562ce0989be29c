"""The benchmark panel, and the clock."""

import time

import numpy as np
import xarray as xr

FORMULA = "y ~ x1 + x2 + x3"
DYNAMIC = "y ~ lag(y) + x1 + x2 + x3"


def draw(n, t, missing=0.0, seed=0):
    """Two factors and three regressors; every draw is an independent N(0, 1)."""
    rng = np.random.default_rng(seed)
    factors, loadings = rng.standard_normal((2, t)), rng.standard_normal((n, 2))
    additive = rng.standard_normal((n, 1)) + rng.standard_normal(t)
    y, columns = additive + loadings @ factors + rng.standard_normal((n, t)), {}
    for j, slope in enumerate((1, 2, -1), start=1):
        common = (loadings + rng.standard_normal((n, 2))) @ factors
        columns[f"x{j}"] = common + additive + rng.standard_normal((n, t))
        y += slope * columns[f"x{j}"]
    if missing:
        y[rng.random((n, t)) < missing] = np.nan
    variables = {name: (("unit", "time"), values) for name, values in {"y": y, **columns}.items()}
    return xr.Dataset(variables, {"unit": np.arange(n), "time": np.arange(t)})


def arrays(panel):
    return panel["y"].values, np.array([panel[f"x{j}"].values for j in (1, 2, 3)])


def best_of(action, runs=5, budget=6.0):
    """The least CPU time of a few runs, fewer if they are slow, and the last result."""
    times = []
    while len(times) < runs and sum(times) < budget:
        start = time.process_time()
        result = action()
        times.append(time.process_time() - start)
    return min(times), result
