"""Panels in which some units adopt a policy that has no effect."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from defactor.simulation.common import Seed, as_panel, generator
from defactor.typedefs import Array

CONTROLS = 40
STARTS = (0.6, 0.7, 0.8)  # the shares of the periods after which a treatment may start
CLUSTER_SIZE = 2


def policy_panel(
    n_treated: int, n_periods: int, features: Collection[str], seed: Seed
) -> xr.Dataset:
    """Draw y with two factors on which the treated units load more, and the treatment `d`.

    The features are "noisy" (the treated units' errors are doubled), "weak" (the factors are a
    quarter as large), "holes" (a tenth of the outcomes is missing), "reversals" (treatment lasts
    four periods), "covariates" (x1 and x2 load on the factors, with slopes of 1) and "clusters"
    (each unit becomes a pair, `group`, that shares its treatment and half of its errors' variance).
    """
    rng = generator(seed, n_treated + CONTROLS, n_periods)
    size = CLUSTER_SIZE if "clusters" in features else 1
    group = np.arange(n_treated + CONTROLS).repeat(size)
    is_treated = (group < n_treated)[:, None]
    factors = np.array([np.linspace(-1.7, 1.7, n_periods), _persistent(rng, (n_periods,))])
    common = (rng.normal(size=(len(group), 2)) + is_treated) @ factors
    errors = _persistent(rng, common.shape)
    if size > 1:
        errors = (errors + _persistent(rng, (group.max() + 1, n_periods))[group]) / np.sqrt(2)
    errors *= np.exp(0.3 * rng.normal(size=(len(group), 1))) * (
        1 + is_treated * ("noisy" in features)
    )
    x = common / 2 + rng.normal(size=(2 * ("covariates" in features), *common.shape))
    y = common / (4 if "weak" in features else 1) + x.sum(axis=0) + errors
    if "holes" in features:
        y[rng.random(y.shape) < 0.1] = np.nan
    since = _periods_since_start(rng, group.max() + 1, n_periods)[group]
    d = is_treated & (since >= 0) & ((since < 4) | ("reversals" not in features))
    return as_panel(y, x).assign(d=(("unit", "time"), d * 1.0), group=("unit", group * 1.0))


def with_random_policy(y: Array, n_treated: int, *, selected: bool, seed: Seed) -> xr.Dataset:
    """Give a real (unit, time) outcome a treatment `d` in some units that are drawn at random.

    `selected` draws them from the half that grew most over the first 15 periods.
    """
    rng = generator(seed, *y.shape)
    eligible = np.argsort(y[:, 14] - y[:, 0])[len(y) // 2 * selected :]
    is_treated = np.isin(np.arange(len(y)), rng.choice(eligible, n_treated, replace=False))
    d = is_treated[:, None] & (_periods_since_start(rng, *y.shape) >= 0)
    return as_panel(y, y[None][:0]).assign(d=(("unit", "time"), d * 1.0))


def _persistent(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Draw stationary AR(1) series along the last axis, with coefficient 0.5 and variance 1."""
    series = rng.normal(size=shape)
    for t in range(1, shape[-1]):
        series[..., t] = 0.5 * series[..., t - 1] + np.sqrt(0.75) * series[..., t]
    return series


def _periods_since_start(rng: np.random.Generator, n_units: int, n_periods: int) -> Array:
    starts = np.floor(rng.choice(STARTS, (n_units, 1)) * n_periods + 1e-9)
    return np.arange(n_periods) - starts
