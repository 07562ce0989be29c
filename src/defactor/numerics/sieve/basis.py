"""Hermite polynomial bases in the standardised regressors.

The columns of a basis are ordered by degree, and within a degree by regressor. `terms` is the
number J of columns for each of the k regressors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import roots_legendre

from defactor.typedefs import Array


@dataclass
class Sieve:
    """An additive Hermite basis for the regressors `x`.

    If `damped` is true, each polynomial is multiplied by exp(-z^2 / 2). If `uniform` is true, the
    weight function is uniform between each regressor's 10% and 90% quantiles. Otherwise it is the
    empirical distribution of the data. `x` is NaN where an observation is missing.
    """

    x: Array  # (regressor, unit, time)
    damped: bool = False
    uniform: bool = False

    @cached_property
    def observed(self) -> Array:
        """The mask (unit, time) of the observations that are present."""
        return ~np.isnan(self.x[0])

    def used(self, stack: Array) -> Array:
        """Return a stack's values at those observations, as (series, observation)."""
        return stack.reshape(len(stack), -1) if self.observed.all() else stack[:, self.observed]

    @cached_property
    def flat(self) -> Array:
        """The regressors as (regressor, observation)."""
        return self.used(self.x)

    @cached_property
    def spread(self) -> Array:
        """Each regressor's pooled standard deviation."""
        return self.flat.std(axis=1)

    def columns(self, terms: int, points: Array | None = None) -> Array:
        """Evaluate the basis at the data, or at `points` (k, ...), giving (terms x k, ...).

        It is 0 where an observation is missing.
        """
        z, hermite = self._hermite(terms, self.x if points is None else points)
        values = hermite[:-1] * np.exp(-(z**2) / 2) if self.damped else hermite[1:]
        if points is None and not self.observed.all():
            values = np.where(self.observed, values, 0.0)
        return values.reshape(-1, *z.shape[1:])

    def mean_derivatives(self, terms: int) -> Array:
        """Return each column's derivative with respect to its regressor, averaged over the data."""
        z, hermite = self._hermite(terms, self.flat)
        roots = np.sqrt(np.arange(1, terms + 1))[:, None]
        # H_j' = sqrt(j) H_(j-1), and (H_j e^(-z^2/2))' = -sqrt(j+1) H_(j+1) e^(-z^2/2).
        slopes = -hermite[1:] * np.exp(-(z**2) / 2) if self.damped else hermite[:-1]
        return (roots * slopes.mean(axis=2) / self.spread).ravel()

    def moments(self, columns: Array) -> tuple[Array, Array]:
        """Return the mean and the covariance of the columns under the weight function."""
        k = len(self.x)
        if not self.uniform:
            values = self.used(columns)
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
        """Return the centred basis (regressor, point, column) of each curve at `points`.

        The columns that belong to the other regressors are zero.
        """
        own = np.arange(len(self.x))[:, None] == np.arange(len(mean)) % len(self.x)
        return (self.columns(terms, points).T - mean) * own[:, None, :]

    def _hermite(self, terms: int, points: Array) -> tuple[Array, Array]:
        """Return the standardised points, and the normalised polynomials of degree 0 to `terms`."""
        shape = (-1,) + (1,) * (points.ndim - 1)
        z = (points - self.flat.mean(axis=1).reshape(shape)) / self.spread.reshape(shape)
        values = np.empty((terms + 1, *z.shape))
        values[0], values[1] = 1.0, z
        for j in range(1, terms):
            values[j + 1] = (z * values[j] - np.sqrt(j) * values[j - 1]) / np.sqrt(j + 1)
        return z, values
