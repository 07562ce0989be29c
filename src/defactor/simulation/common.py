"""Helpers that the simulation designs share."""

from collections.abc import Collection, Sequence

import numpy as np
import xarray as xr

from defactor.artifact import Fields, make_artifact
from defactor.errors import DefactorError, suggestion
from defactor.typedefs import Array

Seed = int | Sequence[int]


def generator(seed: Seed, n_units: int, n_periods: int) -> np.random.Generator:
    """Check the panel's size and the seed, and return a random generator."""
    if not all(isinstance(n, int | np.integer) and n >= 2 for n in (n_units, n_periods)):
        raise DefactorError("A panel needs whole numbers of units and of periods, 2 or more.")
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise DefactorError("`seed` must be a whole number from 0 up, or a list of them.") from None


def require_one_of(name: str, value: object, known: Collection[object]) -> None:
    """Raise `DefactorError`, with a suggestion, unless `value` is among the `known` choices."""
    if value not in known:
        raise DefactorError(f"There is no {name} '{value}'. {suggestion(value, known)}")


def autoregression(shocks: Array, coefficient: float | Array) -> Array:
    """Turn shocks into a stationary AR(1) along the last axis, with the same variance.

    The first shock is the starting value.
    """
    series = np.moveaxis(shocks, -1, 0).copy()
    series[1:] *= np.sqrt(1 - np.square(coefficient))
    for t in range(1, len(series)):
        series[t] += coefficient * series[t - 1]
    return np.moveaxis(series, 0, -1)


def as_panel(y: Array, x: Array, first_period: int = 1) -> xr.Dataset:
    """Return a Dataset with the outcome `y` (unit, time), and the stack `x` as x1, x2, ..."""
    regressors: Fields = {
        f"x{j}": ("unit time", np.ascontiguousarray(values), "regressor")
        for j, values in enumerate(x, start=1)
    }
    periods = ("time", np.arange(y.shape[1]) + first_period, "period")
    return make_artifact(
        coords={"time": periods}, y=("unit time", y, "outcome"), **regressors
    ).to_dataset()
