"""Our own designs for the tests of dependence, unit roots, cointegration, breaks and rank."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from defactor.simulation.common import Seed, as_panel, autoregression, generator
from defactor.typedefs import Array

# Each design takes a collection of words, which switch on its features.
Words = Collection[str]


def _errors(rng: np.random.Generator, shape: tuple[int, ...], words: Words) -> Array:
    """With variances in (0.5, 1.5), and unless `white`, AR(1) roots in (0.3, 0.9)."""
    shocks: Array = rng.standard_normal(shape)
    if "skewed" in words:
        shocks = (rng.chisquare(2, shape) - 2) / 2 * np.sqrt(np.linspace(0.5, 1.5, shape[-1]))
    if "neighbours" in words:  # a spatial autoregression on a circle
        ring = np.roll(np.eye(shape[-2]), 1, axis=0)
        shocks = np.linalg.solve(np.eye(shape[-2]) - 0.4 * (ring + ring.T) / 2, shocks)
    roots = 0.0 if "white" in words else rng.uniform(0.3, 0.9, shape[:-1])
    return autoregression(shocks, roots) * np.sqrt(rng.uniform(0.5, 1.5, (*shape[:-1], 1)))


def _walks(rng: np.random.Generator, *shape: int) -> Array:
    """Their changes are AR(1), with roots in (0.2, 0.4)."""
    return autoregression(rng.standard_normal(shape), rng.uniform(0.2, 0.4, shape[:-1])).cumsum(-1)


def _stationary(rng: np.random.Generator, *shape: int) -> Array:
    """AR(1) with roots in (0.7, 0.9), and shocks of variance 1."""
    roots = rng.uniform(0.7, 0.9, shape[:-1])
    return autoregression(rng.standard_normal(shape), roots) / np.sqrt(1 - roots**2)[..., None]


def _loadings(rng: np.random.Generator, n_series: int, n_units: int, n_factors: int) -> Array:
    """(series, unit, factor). The means differ by series, so that the averages span the factors."""
    means = np.array([[1.0, 0.5], [1.0, -0.5], [0.0, 1.0], [0.5, 0.5]])[:n_series, None, :n_factors]
    return means + rng.standard_normal((n_series, n_units, n_factors))


def _with_gaps(rng: np.random.Generator, y: Array, x: Array, words: Words) -> xr.Dataset:
    n_units, n_periods = y.shape
    missing = rng.random(y.shape) < 0.05 * ("scattered" in words)
    if "late" in words:  # every other unit enters in the first 40% of the periods
        entry = rng.integers(1, int(0.4 * n_periods) + 1, n_units) * (np.arange(n_units) % 2)
        missing |= np.arange(n_periods) < entry[:, None]
    return as_panel(np.where(missing, np.nan, y), x)


def variable_panel(n_units: int, n_periods: int, words: Words, seed: Seed = 0) -> xr.Dataset:
    """Independent units; `shareNN` adds a factor on which N^(NN/100) of them load."""
    rng = generator(seed, n_units, n_periods)
    y = _errors(rng, (n_units, n_periods), words)
    y = np.cumsum(rng.standard_normal(y.shape), axis=1) if "walks" in words else y
    return as_panel(y + _shared_shock(rng, y.shape, words), np.empty((0, *y.shape)))


def true_exponent(n_units: int, words: Words) -> float:
    return float(np.log(max(_sharing(n_units, words), 1)) / np.log(n_units))


def _sharing(n_units: int, words: Words) -> int:
    return sum(int(n_units ** (int(word[5:]) / 100)) for word in words if word.startswith("share"))


def _shared_shock(rng: np.random.Generator, shape: tuple[int, ...], words: Words) -> Array:
    loadings = rng.uniform(0.5, 1.5, shape[0]) * (np.arange(shape[0]) < _sharing(shape[0], words))
    return np.outer(loadings, rng.standard_normal(shape[1]))


def regression_panel(
    n_units: int, n_periods: int, words: Words, seed: Seed = 0, n_terms: int = 2
) -> xr.Dataset:
    """Slopes of 1, and two stationary factors in the outcome and the regressors."""
    rng = generator(seed, n_units, n_periods)
    shape = (n_units, n_periods)
    loadings = _loadings(rng, n_terms + 1, n_units, 2)
    if "hidden" in words:  # no average loads on the second factor
        loadings[..., 1] = rng.standard_normal((n_terms + 1, n_units))
    common = loadings @ autoregression(rng.standard_normal((2, n_periods)), 0.5)
    common += rng.standard_normal((n_terms + 1, n_units, 1))
    x = common[1:] + autoregression(rng.standard_normal((n_terms, *shape)), 0.5)
    slopes = 1 + 0.3 * ("unequal" in words) * rng.standard_normal((n_terms, n_units, 1))
    y = (slopes * x).sum(axis=0) + common[0] + _errors(rng, shape, words)
    if "third" in words:
        y += np.outer(0.7 * rng.standard_normal(n_units), rng.standard_normal(n_periods))
    if "break" in words:
        y += 0.2 * x[0] * (np.arange(n_periods) >= n_periods // 2)
    return _with_gaps(rng, y, x, words)


def leftover_panel(n_units: int, n_periods: int, words: Words, seed: Seed = 0) -> xr.Dataset:
    """One regressor, and errors with a shared shock that a fit without factors leaves in."""
    rng = generator(seed, n_units, n_periods)
    x = rng.standard_normal((1, n_units, n_periods))
    return as_panel(
        x[0] + _errors(rng, x[0].shape, words) + _shared_shock(rng, x[0].shape, words), x
    )


def trending_panel(n_units: int, n_periods: int, words: Words, seed: Seed = 0) -> xr.Dataset:
    """One variable with one factor or `two`. Every part has a unit root, unless the words say that
    the `own` parts or `all` are stationary."""
    rng = generator(seed, n_units, n_periods)
    count = 1 + ("two" in words)
    factors = (_stationary if "all" in words else _walks)(rng, count, n_periods)
    own = (_stationary if {"all", "own"} & {*words} else _walks)(rng, n_units, n_periods)
    y = _loadings(rng, 1, n_units, count)[0] @ factors + own + rng.standard_normal((n_units, 1))
    if "drift" in words:
        y += np.outer(rng.normal(0.5, 0.5, n_units), np.arange(n_periods))
    return _with_gaps(rng, y, np.empty((0, *y.shape)), words)


def levels_panel(n_units: int, n_periods: int, words: Words, seed: Seed = 0) -> xr.Dataset:
    """Two regressors and `one` factor or two, all with unit roots. So have the units' own errors,
    unless they are `cointegrated`."""
    rng = generator(seed, n_units, n_periods)
    count = 2 - ("one" in words)
    common = _loadings(rng, 3, n_units, count) @ _walks(rng, count, n_periods)
    x = common[1:] + _walks(rng, 2, n_units, n_periods)
    slopes = 1 + 0.3 * ("unequal" in words) * rng.standard_normal((2, n_units, 1))
    own = (_stationary if "cointegrated" in words else _walks)(rng, n_units, n_periods)
    if "drift" in words:
        x += rng.normal(0.5, 0.5, (2, n_units, 1)) * np.arange(n_periods)
        own += rng.normal(0.5, 0.5, (n_units, 1)) * np.arange(n_periods)
    return _with_gaps(rng, (slopes * x).sum(axis=0) + common[0] + own, x, words)
