"""The factors as each unit sees them: over all periods, or over its own in an unbalanced panel."""

from functools import cached_property

import numpy as np

from defactor.numerics.projection import Annihilator, unit_grams
from defactor.typedefs import Array


class Span:
    """The `factors` (T x w) of a balanced panel, with F'F / T = I.

    `columns` is a basis for them in which each column has a mean square of 1. Coefficients on that
    basis have the shape (..., unit, w).
    """

    def __init__(self, factors: Array, n_units: int) -> None:
        self.columns, self.lengths = factors, np.full(n_units, len(factors))
        self.units_in_period = np.full(len(factors), n_units)
        self.column_means = factors.mean(axis=0)

    def coefficients(self, values: Array) -> Array:
        """Return each unit's least-squares coefficients for `values` (..., unit, time)."""
        return values @ self.columns / len(self.columns)

    def fitted(self, coefficients: Array) -> Array:
        """Return the series (..., unit, time) that have these coefficients."""
        return coefficients @ self.columns.T

    def grams(self, weights: Array) -> Array:
        """Return each unit's weighted mean of the columns' products, as (unit, w, w)."""
        return unit_grams(weights, self.columns) / len(self.columns)

    def loadings(self, coefficients: Array) -> Array:
        """Return the loadings (unit, w) on the factors that give the same series."""
        return coefficients

    def used(self, values: Array) -> Array:
        """Return the entries of a panel that are observed."""
        return values

    def quantiles(self, values: Array, tau: float) -> Array:
        """Return an order statistic near each unit's quantile `tau`."""
        rank = int(tau * values.shape[1])
        return np.partition(values, rank, axis=1)[:, rank]


class OwnSpan(Span):
    """The factors of an unbalanced panel, for which each unit has a basis (unit, time, w).

    It is 0 in the unit's missing periods. If the factors are collinear over the others, as a dummy
    for a period before its entry would be, the columns that it does not need are 0 throughout.
    """

    def __init__(self, factors: Array, observed: Array) -> None:
        self.factors, self.observed, self.lengths = factors, observed, observed.sum(axis=1)
        self.units_in_period = np.maximum(observed.sum(axis=0), 1)
        bases = Annihilator(observed, factors)
        own = bases.common[None] if bases.per_unit is None else bases.per_unit
        self.columns = own * np.sqrt(self.lengths)[:, None, None]
        self.column_means = self.columns.sum(axis=1) / self.lengths[:, None]

    def coefficients(self, values: Array) -> Array:
        """Return each unit's least-squares coefficients for `values` (..., unit, time)."""
        return (values[..., None, :] @ self.columns)[..., 0, :] / self.lengths[:, None]

    def fitted(self, coefficients: Array) -> Array:
        """Return the series (..., unit, time) that have these coefficients."""
        return (self.columns @ coefficients[..., None])[..., 0]

    def grams(self, weights: Array) -> Array:
        """Return each unit's weighted mean products, with a 1 for each unused column."""
        grams = (self.columns.swapaxes(1, 2) * weights[:, None, :]) @ self.columns
        unused = np.einsum("ijj->ij", grams) == 0
        return grams / self.lengths[:, None, None] + unused[:, None, :] * np.eye(grams.shape[1])

    def loadings(self, coefficients: Array) -> Array:
        """Return the smallest loadings (unit, w) on the factors that give the same series."""
        return (self._to_factors @ coefficients[:, :, None])[:, :, 0]

    def used(self, values: Array) -> Array:
        """Return the entries of a panel that are observed."""
        return values[self.observed]

    def quantiles(self, values: Array, tau: float) -> Array:
        """Return an order statistic near each unit's quantile `tau`."""
        ordered = np.sort(np.where(self.observed, values, np.inf), axis=1)
        return ordered[np.arange(len(ordered)), (tau * self.lengths).astype(int)]

    @cached_property
    def _to_factors(self) -> Array:
        on_basis = self.columns.swapaxes(1, 2) @ self.factors / self.lengths[:, None, None]
        return np.linalg.pinv(on_basis)
