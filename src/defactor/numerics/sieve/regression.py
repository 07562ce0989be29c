"""Unit and pooled sieve regressions, and cross-validation of the number of terms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from defactor.numerics.averages import proxy_basis
from defactor.numerics.projection import remove_common
from defactor.numerics.regression import cross, full_rank, solve, unit_cross, unit_scores
from defactor.numerics.sieve.basis import Sieve
from defactor.typedefs import Array

# A unit's fit is only rounding error if its smallest singular value is below this.
LEAST_SINGULAR = 1e-7


@dataclass
class SieveModel:
    """The data of a sieve regression. A `naive` model leaves out the cross-section averages."""

    y: Array
    sieve: Sieve
    common: Array  # observed factors (series, time)
    naive: bool

    def proxies(self, *stacks: Array) -> Array:
        """Return an orthonormal basis (T x q) for the series that are projected out.

        They are a constant, the observed factors and, unless the model is naive, the cross-section
        averages of `stacks`.
        """
        series = [] if self.naive else [each for stack in stacks for each in stack]
        means = np.array([*(each.mean(axis=0) for each in series), *self.common])
        scales = np.array([each.std() for each in (*series, *self.common)])
        return proxy_basis(means.reshape(len(scales), self.y.shape[1]), scales)

    @cached_property
    def h(self) -> Array:
        """The basis of `proxies` with the averages of the regressors and of the outcome."""
        return self.proxies(self.sieve.x, self.y[None])

    def cross_validate(self, max_terms: int) -> Array:
        """Return the leave-one-unit-out mean squared error for 1 to `max_terms` sieve terms.

        It is infinite where a fit is singular. The Gram matrix of a smaller sieve is a leading
        block of that of a larger one, so one Cholesky factor for each unit serves them all.
        """
        k, y = len(self.sieve.x), remove_common(self.y, self.h)
        p = remove_common(self.sieve.columns(max_terms), self.h)
        grams, sums = unit_cross(p, p), unit_scores(p, y)
        others, errors = grams.sum(axis=0) - grams, np.full(max_terms, np.inf)
        size = next(
            (
                j * k
                for j in range(max_terms, 0, -1)
                if full_rank(others[:, : j * k, : j * k]).all()
            ),
            0,
        )
        if size:
            root = np.linalg.inv(np.linalg.cholesky(others[:, :size, :size]))
            scaled = (root @ (sums.sum(axis=0) - sums)[:, :size, None])[:, :, 0]
            slopes = np.cumsum(root * scaled[:, :, None], axis=1)[:, k - 1 :: k]
            fitted = slopes @ p[:size].swapaxes(0, 1)
            errors[: size // k] = np.mean((y[:, None, :] - fitted) ** 2, axis=(0, 2))
        return errors

    def pooled_curve(self, terms: int) -> tuple[Array, Array] | None:
        """Return the pooled coefficients and each unit's influence on them, or None if singular.

        The proxies include the average of every column of the sieve.
        """
        columns = self.sieve.columns(terms)
        h = self.proxies(columns, self.y[None])
        p, y = remove_common(columns, h), remove_common(self.y, h)
        gram = cross(p, p)
        if h.shape[1] >= y.shape[1] or not full_rank(gram):
            return None
        coefficients = solve(gram, cross(p, y[None])[:, 0])
        return coefficients, solve(gram, unit_scores(p, y - np.tensordot(coefficients, p, 1)))


class UnitFits:
    """Each unit's own sieve regression, solved by SVD.

    The columns are whitened, so that their covariance P under the weight function is the identity.
    `p` and `y` hold the columns and the outcome with the proxies projected out.
    """

    def __init__(self, model: SieveModel, terms: int) -> None:
        self.model, columns = model, model.sieve.columns(terms)
        self.mean, covariance = model.sieve.moments(columns)
        self.whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        self.columns = np.tensordot(self.whiten, columns, 1)
        self.y = remove_common(model.y, model.h)
        self.p = remove_common(self.columns, model.h)
        self.left, self.values, self.right = np.linalg.svd(self.p.transpose(1, 2, 0), False)
        self.smallest = self.values[:, -1] / np.sqrt(self.y.shape[1])

    @cached_property
    def maps(self) -> Array:
        """The matrices Z_i (unit, column, time) that map an outcome to whitened coefficients."""
        return (self.right.swapaxes(1, 2) / self.values[:, None, :]) @ self.left.swapaxes(1, 2)

    @cached_property
    def coefficients(self) -> Array:
        """Each unit's whitened coefficients, as (unit, column)."""
        return (self.maps @ self.y[:, :, None])[:, :, 0]

    @cached_property
    def residuals(self) -> Array:
        """The residuals of the units' own regressions, as (unit, time)."""
        return self.y - (self.left @ (self.left.swapaxes(1, 2) @ self.y[:, :, None]))[:, :, 0]

    @cached_property
    def pooled(self) -> Array:
        """The whitened coefficients of one regression on all units."""
        return solve(cross(self.p, self.p), cross(self.p, self.y[None])[:, 0])
