"""Hermite bases in the standardised regressors. Columns run by degree, then by regressor."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import roots_legendre

from defactor.typedefs import Array


@dataclass
class Sieve:
    x: Array  # (regressor, unit, time)
    damped: bool = False
    uniform: bool = False

    @cached_property
    def flat(self) -> Array:
        return self.x.reshape(len(self.x), -1)

    @cached_property
    def spread(self) -> Array:
        return self.flat.std(axis=1)

    def columns(self, terms: int, points: Array | None = None) -> Array:
        """(terms x k, ...) at the data, or at `points` (k, ...)."""
        z, hermite = self._hermite(terms, self.x if points is None else points)
        values = hermite[:-1] * np.exp(-(z**2) / 2) if self.damped else hermite[1:]
        return values.reshape(-1, *z.shape[1:])

    def mean_derivatives(self, terms: int) -> Array:
        """Each column's derivative in the units of x, averaged over the data."""
        z, hermite = self._hermite(terms, self.flat)
        roots = np.sqrt(np.arange(1, terms + 1))[:, None]
        # H_j' = sqrt(j) H_(j-1), and (H_j e^(-z^2/2))' = -sqrt(j+1) H_(j+1) e^(-z^2/2).
        slopes = -hermite[1:] * np.exp(-(z**2) / 2) if self.damped else hermite[:-1]
        return (roots * slopes.mean(axis=2) / self.spread).ravel()

    def moments(self, columns: Array) -> tuple[Array, Array]:
        """The mean and covariance of the columns under the weight."""
        k = len(self.x)
        if not self.uniform:
            values = columns.reshape(len(columns), -1)
            mean = values.mean(axis=1)
            centred = values - mean[:, None]
            return mean, centred @ centred.T / values.shape[1]
        nodes, weights = roots_legendre(40)
        low, high = np.quantile(self.flat, [0.1, 0.9], axis=1)[:, :, None]
        values = self.columns(len(columns) // k, low + (high - low) * (nodes + 1) / 2)
        mean = values @ weights / 2
        centred, regressor = values - mean[:, None], np.arange(len(columns)) % k
        return mean, (centred * weights / 2) @ centred.T * (regressor == regressor[:, None])

    def components(self, terms: int, points: Array, mean: Array) -> Array:
        """(regressor, point, column): the centred columns, zero for the other regressors'."""
        own = np.arange(len(self.x))[:, None] == np.arange(len(mean)) % len(self.x)
        return (self.columns(terms, points).T - mean) * own[:, None, :]

    def _hermite(self, terms: int, points: Array) -> tuple[Array, Array]:
        shape = (-1,) + (1,) * (points.ndim - 1)
        z = (points - self.flat.mean(axis=1).reshape(shape)) / self.spread.reshape(shape)
        values = np.empty((terms + 1, *z.shape))
        values[0], values[1] = 1.0, z
        for j in range(1, terms):
            values[j + 1] = (z * values[j] - np.sqrt(j) * values[j - 1]) / np.sqrt(j + 1)
        return z, values
