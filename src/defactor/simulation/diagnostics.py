"""Our own designs for the tests of dependence, unit roots, cointegration, breaks and rank."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from defactor.simulation.common import Seed, as_panel, autoregression, generator
from defactor.typedefs import Array

# Each design takes a collection of names, such as "drift", that switch on its features.
Features = Collection[str]


def _errors(rng: np.random.Generator, shape: tuple[int, ...], features: Features) -> Array:
    """Draw errors with variances in (0.5, 1.5), and AR(1) roots in (0.3, 0.9) unless "white"."""
    shocks: Array = rng.standard_normal(shape)
    if "skewed" in features:
        shocks = (rng.chisquare(2, shape) - 2) / 2 * np.sqrt(np.linspace(0.5, 1.5, shape[-1]))
    if "neighbours" in features:  # a spatial autoregression on a circle
        ring = np.roll(np.eye(shape[-2]), 1, axis=0)
        shocks = np.linalg.solve(np.eye(shape[-2]) - 0.4 * (ring + ring.T) / 2, shocks)
    roots = 0.0 if "white" in features else rng.uniform(0.3, 0.9, shape[:-1])
    return autoregression(shocks, roots) * np.sqrt(rng.uniform(0.5, 1.5, (*shape[:-1], 1)))


def _walks(rng: np.random.Generator, *shape: int) -> Array:
    """Draw random walks whose changes are AR(1), with roots in (0.2, 0.4)."""
    return autoregression(rng.standard_normal(shape), rng.uniform(0.2, 0.4, shape[:-1])).cumsum(-1)


def _stationary(rng: np.random.Generator, *shape: int) -> Array:
    """Draw AR(1) series with roots in (0.7, 0.9) and shocks of variance 1."""
    roots = rng.uniform(0.7, 0.9, shape[:-1])
    return autoregression(rng.standard_normal(shape), roots) / np.sqrt(1 - roots**2)[..., None]


def _loadings(rng: np.random.Generator, n_series: int, n_units: int, n_factors: int) -> Array:
    """Draw loadings (series, unit, factor).

    Their means differ across the series, so that the averages span the factors.
    """
    means = np.array([[1.0, 0.5], [1.0, -0.5], [0.0, 1.0], [0.5, 0.5]])[:n_series, None, :n_factors]
    return means + rng.standard_normal((n_series, n_units, n_factors))


def _with_gaps(rng: np.random.Generator, y: Array, x: Array, features: Features) -> xr.Dataset:
    """Return the panel, with 5% of y missing if "scattered", and with late entry if "late"."""
    n_units, n_periods = y.shape
    missing = rng.random(y.shape) < 0.05 * ("scattered" in features)
    if "late" in features:  # every other unit enters in the first 40% of the periods
        entry = rng.integers(1, int(0.4 * n_periods) + 1, n_units) * (np.arange(n_units) % 2)
        missing |= np.arange(n_periods) < entry[:, None]
    return as_panel(np.where(missing, np.nan, y), x)


def variable_panel(n_units: int, n_periods: int, features: Features, seed: Seed = 0) -> xr.Dataset:
    """Draw one variable, independent across units.

    The feature "walks" makes it a random walk. "shareNN" adds a factor on which N^(NN/100) of the
    units load.
    """
    rng = generator(seed, n_units, n_periods)
    y = _errors(rng, (n_units, n_periods), features)
    y = np.cumsum(rng.standard_normal(y.shape), axis=1) if "walks" in features else y
    return as_panel(y + _shared_shock(rng, y.shape, features), np.empty((0, *y.shape)))


def true_exponent(n_units: int, features: Features) -> float:
    """Return the exponent of cross-section dependence that the "shareNN" feature implies."""
    return float(np.log(max(_sharing(n_units, features), 1)) / np.log(n_units))


def _sharing(n_units: int, features: Features) -> int:
    """Return the number of units that load on the factor of "shareNN"."""
    return sum(
        int(n_units ** (int(word[5:]) / 100)) for word in features if word.startswith("share")
    )


def _shared_shock(rng: np.random.Generator, shape: tuple[int, ...], features: Features) -> Array:
    loadings = rng.uniform(0.5, 1.5, shape[0]) * (
        np.arange(shape[0]) < _sharing(shape[0], features)
    )
    return np.outer(loadings, rng.standard_normal(shape[1]))


def regression_panel(
    n_units: int, n_periods: int, features: Features, seed: Seed = 0, n_terms: int = 2
) -> xr.Dataset:
    """Draw a regression with slopes of 1, and two stationary factors in y and the regressors.

    "hidden" keeps the second factor out of the averages, "unequal" makes the slopes random, "third"
    adds a factor to y alone, and "break" raises the first slope by 0.2 half-way through.
    """
    rng = generator(seed, n_units, n_periods)
    shape = (n_units, n_periods)
    loadings = _loadings(rng, n_terms + 1, n_units, 2)
    if "hidden" in features:  # no average loads on the second factor
        loadings[..., 1] = rng.standard_normal((n_terms + 1, n_units))
    common = loadings @ autoregression(rng.standard_normal((2, n_periods)), 0.5)
    common += rng.standard_normal((n_terms + 1, n_units, 1))
    x = common[1:] + autoregression(rng.standard_normal((n_terms, *shape)), 0.5)
    slopes = 1 + 0.3 * ("unequal" in features) * rng.standard_normal((n_terms, n_units, 1))
    y = (slopes * x).sum(axis=0) + common[0] + _errors(rng, shape, features)
    if "third" in features:
        y += np.outer(0.7 * rng.standard_normal(n_units), rng.standard_normal(n_periods))
    if "break" in features:
        y += 0.2 * x[0] * (np.arange(n_periods) >= n_periods // 2)
    return _with_gaps(rng, y, x, features)


def leftover_panel(n_units: int, n_periods: int, features: Features, seed: Seed = 0) -> xr.Dataset:
    """Draw one regressor, and errors with a common shock that a fit without factors leaves in."""
    rng = generator(seed, n_units, n_periods)
    x = rng.standard_normal((1, n_units, n_periods))
    return as_panel(
        x[0] + _errors(rng, x[0].shape, features) + _shared_shock(rng, x[0].shape, features), x
    )


def unrelated_panel(n_units: int, n_periods: int, features: Features, seed: Seed = 0) -> xr.Dataset:
    """Draw two random walks whose changes are AR(0.3), or AR(-0.3) under the feature "negative".

    "stationary" draws AR(0.5) series instead. "factor" adds a white-noise factor to the shocks of
    y, and to those of x too if they are stationary. "persistent" makes that factor AR(0.6).
    """
    rng, stationary = generator(seed, n_units, n_periods), "stationary" in features
    shocks = rng.standard_normal((2, n_units, n_periods))
    factor = autoregression(rng.standard_normal((1, n_periods)), 0.6 * ("persistent" in features))
    if "factor" in features:
        shocks[: 1 + stationary] += rng.normal(1, 0.5, (1 + stationary, n_units, 1)) * factor
    series = autoregression(shocks, 0.5 if stationary else -0.3 if "negative" in features else 0.3)
    series = series if stationary else series.cumsum(axis=-1)
    return as_panel(series[0], series[1:])


def trending_panel(n_units: int, n_periods: int, features: Features, seed: Seed = 0) -> xr.Dataset:
    """Draw one variable with one factor, or with two under the feature "two".

    Every part has a unit root, unless "own" makes the idiosyncratic parts stationary or "all" makes
    everything so. "drift" adds unit trends.
    """
    rng = generator(seed, n_units, n_periods)
    count = 1 + ("two" in features)
    factors = (_stationary if "all" in features else _walks)(rng, count, n_periods)
    idiosyncratic = (_stationary if {"all", "own"} & {*features} else _walks)(
        rng, n_units, n_periods
    )
    y = (
        _loadings(rng, 1, n_units, count)[0] @ factors
        + idiosyncratic
        + rng.standard_normal((n_units, 1))
    )
    if "drift" in features:
        y += np.outer(rng.normal(0.5, 0.5, n_units), np.arange(n_periods))
    return _with_gaps(rng, y, np.empty((0, *y.shape)), features)


def levels_panel(n_units: int, n_periods: int, features: Features, seed: Seed = 0) -> xr.Dataset:
    """Draw a regression on two regressors with two factors, or one under the feature "one".

    All have unit roots. So have the idiosyncratic errors, unless "cointegrated" is given.
    """
    rng = generator(seed, n_units, n_periods)
    count = 2 - ("one" in features)
    common = _loadings(rng, 3, n_units, count) @ _walks(rng, count, n_periods)
    x = common[1:] + _walks(rng, 2, n_units, n_periods)
    slopes = 1 + 0.3 * ("unequal" in features) * rng.standard_normal((2, n_units, 1))
    idiosyncratic = (_stationary if "cointegrated" in features else _walks)(rng, n_units, n_periods)
    if "drift" in features:
        x += rng.normal(0.5, 0.5, (2, n_units, 1)) * np.arange(n_periods)
        idiosyncratic += rng.normal(0.5, 0.5, (n_units, 1)) * np.arange(n_periods)
    return _with_gaps(rng, (slopes * x).sum(axis=0) + common[0] + idiosyncratic, x, features)
