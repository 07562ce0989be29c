"""Unit and pooled sieve regressions, and cross-validation of the number of terms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from defactor.numerics.regression import cross, full_rank, solve, unit_cross, unit_scores
from defactor.numerics.sieve.basis import Sieve
from defactor.numerics.unit_projection import UnitProjection, averages_of
from defactor.typedefs import Array

# A unit's fit is only rounding error if its smallest singular value is below this.
LEAST_SINGULAR = 1e-7


@dataclass
class SieveModel:
    """The data of a sieve regression. A `naive` model leaves out the cross-section averages."""

    y: Array  # 0 where an observation is missing
    sieve: Sieve
    common: Array  # observed factors (series, time)
    naive: bool

    @property
    def mean_periods(self) -> int:
        """The mean number of observations in a unit, rounded down."""
        return int(self.sieve.observed.sum() // len(self.y))

    @cached_property
    def averaged(self) -> Array:
        """The stack of the regressors and then the outcome. It is empty in a naive model."""
        return self.y[None][:0] if self.naive else np.concatenate([self.sieve.x, self.y[None]])

    @cached_property
    def averages(self) -> Array:
        """The cross-section averages of that stack."""
        return averages_of(self.averaged, self.sieve.observed, self.common)

    @cached_property
    def remove(self) -> UnitProjection:
        """The projection that removes a constant, the observed factors and those averages."""
        return UnitProjection(self.sieve.observed, self.averaged, self.averages, self.common)

    def without_outcome(self) -> UnitProjection:
        """Return the same projection, but without the outcome's average."""
        observed = self.sieve.observed
        return UnitProjection(observed, self.averaged[:-1], self.averages[:-1], self.common)

    def cross_validate(self, max_terms: int) -> Array:
        """Return the leave-one-unit-out mean squared error for 1 to `max_terms` sieve terms.

        It is infinite where a fit is singular. The Gram matrix of a smaller sieve is a leading
        block of that of a larger one, so one Cholesky factor for each unit serves them all.
        """
        k, y = len(self.sieve.x), self.remove(self.y)
        p = self.remove(self.sieve.columns(max_terms))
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
            squared = np.sum((y[:, None, :] - fitted) ** 2, axis=(0, 2))
            errors[: size // k] = squared / self.sieve.observed.sum()
        return errors

    def pooled_curve(self, terms: int) -> tuple[Array, Array, Array] | None:
        """Return the pooled coefficients, each unit's influence on them and the residuals.

        The proxies include the average of every column of the sieve. If the fit is singular, the
        result is None.
        """
        columns, observed, remove = self.sieve.columns(terms), self.sieve.observed, self.remove
        if not self.naive:
            stack = np.concatenate([self.averaged, columns])
            means = averages_of(stack, observed, self.common, followers=len(columns))
            wanted = [*range(len(self.averaged), len(stack)), len(self.averaged) - 1]
            remove = UnitProjection(observed, stack[wanted], means[wanted], self.common)
        p, y = remove(columns), remove(self.y)
        gram = cross(p, p)
        if remove.residual_df.max() < 1 or not full_rank(gram):
            return None
        coefficients = solve(gram, cross(p, y[None])[:, 0])
        residuals = y - np.tensordot(coefficients, p, 1)
        return coefficients, solve(gram, unit_scores(p, residuals)), residuals


class UnitFits:
    """Each unit's own sieve regression, solved by SVD.

    The columns are whitened, so that their covariance P under the weight function is the identity.
    `p` and `y` hold the columns and the outcome with the proxies projected out.

    The units that are long enough for a regression of their own are `kept`. The results by unit
    cover only those, but the others stay in the pooled fit.
    """

    def __init__(self, model: SieveModel, terms: int) -> None:
        self.model, columns = model, model.sieve.columns(terms)
        self.mean, covariance = model.sieve.moments(columns)
        self.whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        self.columns = np.tensordot(self.whiten, columns, 1)
        self.y, self.p = model.remove(model.y), model.remove(self.columns)
        self.kept = kept = model.remove.long_enough(len(columns))
        self.own_y, self.residual_df = self.y[kept], model.remove.residual_df[kept]
        self.left, self.values, self.right = np.linalg.svd(self.p.transpose(1, 2, 0)[kept], False)
        self.smallest = self.values[:, -1] / np.sqrt(model.sieve.observed[kept].sum(axis=1))

    @cached_property
    def maps(self) -> Array:
        """The matrices Z_i (unit, column, time) that map an outcome to whitened coefficients."""
        return (self.right.swapaxes(1, 2) / self.values[:, None, :]) @ self.left.swapaxes(1, 2)

    @cached_property
    def coefficients(self) -> Array:
        """Each unit's whitened coefficients, as (unit, column)."""
        return (self.maps @ self.own_y[:, :, None])[:, :, 0]

    @cached_property
    def residuals(self) -> Array:
        """The residuals of the units' own regressions, as (unit, time)."""
        fitted = self.left @ (self.left.swapaxes(1, 2) @ self.own_y[:, :, None])
        return self.own_y - fitted[:, :, 0]

    @cached_property
    def pooled(self) -> Array:
        """The whitened coefficients of one regression on all units."""
        return solve(cross(self.p, self.p), cross(self.p, self.y[None])[:, 0])
