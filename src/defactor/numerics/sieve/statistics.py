"""Jin and Su's statistic D and the sieve Delta, for the data and for bootstrap samples.

In a balanced panel, a bootstrap sample changes the proxies only through the outcome's average,
which is a rank-one update. So one SVD for each unit serves every draw, and a draw costs O(nTK).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from defactor.numerics.components import time_components
from defactor.numerics.diagnostics.delta import adjusted_delta
from defactor.numerics.projection import RANK_TOLERANCE, pieces, remove_common
from defactor.numerics.regression import solve, squares
from defactor.numerics.sieve.regression import UnitFits
from defactor.typedefs import Array

BATCH_VALUES = 2**19
MIN_BATCH = 8  # with fewer draws, batching the products saves no time


@dataclass(frozen=True)
class Statistics:
    """The two statistics and the parts of D, with one value for each sample."""

    d: Array
    delta: Array
    gamma: Array  # the summed distance between the units' curves
    centre: Array  # B, the centring term of D
    variances: Array  # (unit, sample): each unit's part v_i in the variance of D


def pooled_errors(fits: UnitFits) -> Array:
    """Return the outcome minus the pooled curve and the unit means. The factors stay in."""
    errors = fits.model.y - np.tensordot(fits.pooled, fits.columns, 1)
    observed = fits.model.sieve.observed
    return errors - observed * errors.mean(axis=1, keepdims=True, where=observed)


def _batches(draws: int, values_per_draw: int) -> Iterator[int]:
    size = max(BATCH_VALUES // values_per_draw, MIN_BATCH)
    return (min(size, draws - start) for start in range(0, draws, size))


class RankOne:
    """Computes the statistics for resampled outcomes by rank-one updates of each unit's SVD."""

    def __init__(self, fits: UnitFits) -> None:
        model = fits.model
        self.fits, self.fixed = fits, model.without_outcome().basis
        p = remove_common(fits.columns, self.fixed).transpose(1, 2, 0)
        self.left, self.values, self.right = np.linalg.svd(p, full_matrices=False)
        self.root = self.values[:, :, None] * self.right  # R_i
        self.grams = (self.root.swapaxes(1, 2) @ self.root).reshape(len(p), -1)
        self.rows = np.ascontiguousarray(self.left.swapaxes(1, 2))
        self.floor = RANK_TOLERANCE * model.y.std() * np.sqrt(model.y.shape[1])

    def observed(self) -> Statistics:
        """Return the statistics of the data themselves."""
        return self.resampled(0, np.arange(len(self.left))[None])

    def bootstrap(
        self,
        n_factors: int,
        draws: int,
        seed: int,
        advance: Callable[[int], None] = lambda done: None,
    ) -> tuple[Array, Array]:
        """Return D and Delta for each draw of the factor bootstrap.

        A draw keeps the pooled curve and the factors, and resamples whole series of idiosyncratic
        errors across the units. `advance` is told how many more draws are done.
        """
        rng, n_units = np.random.default_rng(seed), len(self.left)
        parts = self._split(n_factors)
        batches = []
        for size in _batches(draws, self.fits.y.size):
            batches.append(self._statistics(*parts, rng.integers(0, n_units, (size, n_units))))
            advance(size)
        return np.concatenate([b.d for b in batches]), np.concatenate([b.delta for b in batches])

    def resampled(self, n_factors: int, donors: Array) -> Statistics:
        """Return the statistics when unit i of sample b gets the errors of unit `donors[b, i]`."""
        return self._statistics(*self._split(n_factors), donors)

    def _split(self, n_factors: int) -> tuple[Array, Array]:
        """Return the outcome's fit and idiosyncratic errors, with the fixed proxies removed."""
        errors = pooled_errors(self.fits)
        idiosyncratic = remove_common(errors, time_components(errors, n_factors))
        return remove_common(self.fits.model.y - idiosyncratic, self.fixed), remove_common(
            idiosyncratic, self.fixed
        )

    def _statistics(self, fit: Array, idiosyncratic: Array, donors: Array) -> Statistics:
        """Compute the statistics. The work arrays are (unit, column, sample) or (unit, sample)."""
        n, width, t = self.rows.shape
        m = (
            fit.mean(axis=0)
            + np.array([np.bincount(row, minlength=n) for row in donors]) @ idiosyncratic / n
        )
        lengths = np.linalg.norm(m, axis=1)
        adds = (lengths > self.floor) & (not self.fits.model.naive)
        m *= (adds / np.where(adds, lengths, 1))[:, None]
        residual_df = t - self.fixed.shape[1] - adds  # T - q

        along = fit @ m.T + np.take_along_axis(idiosyncratic @ m.T, donors.T, axis=0)
        total, u = -(along**2), np.empty((n, width, len(donors)))  # y'My and U'y
        for part in pieces(fit):
            y = idiosyncratic[donors.T[part]]
            y += fit[part, None, :]
            total[part] += squares(y)
            u[part] = self.rows[part] @ y.swapaxes(1, 2)
        c = (self.rows.reshape(-1, t) @ m.T).reshape(n, width, -1)
        u -= c * along[:, None, :]
        c2 = c * c
        powers = np.stack([np.ones_like(self.values), self.values**-2, self.values**-4], axis=1)
        plain, weighted, twice = (powers @ c2).swapaxes(0, 1)
        kappa = 1 - plain
        theta = c * (_dot(c, u) / kappa)[:, None, :]
        theta += u
        explained = _dot(u, theta)
        alpha = (self.right.swapaxes(1, 2) / self.values[:, None, :]) @ theta
        alpha -= alpha.mean(axis=0)
        gamma = n * _dot(alpha, alpha).sum(axis=0)
        s2, a = (total - explained) / (residual_df - width), weighted / kappa
        sums = powers.sum(axis=2)
        centre = (s2 * t * (sums[:, 1:2] + a)).sum(axis=0) / np.sqrt(n)
        variances = (s2 * t) ** 2 * (sums[:, 2:3] + 2 * twice / kappa + a * a)
        d = (t * gamma / (np.sqrt(n) * (n - 1)) - centre) / np.sqrt(2 * variances.mean(axis=0))
        dispersion = self._dispersion(c, u, total, explained, residual_df)
        delta = adjusted_delta(dispersion, width, np.broadcast_to(residual_df, s2.shape))
        return Statistics(d, delta, gamma, centre, variances)

    def _dispersion(
        self, c: Array, u: Array, total: Array, explained: Array, residual_df: Array
    ) -> Array:
        """Return Swamy's S for each sample, from A_i = R'R - (R'c)(R'c)' and c_i = R'u."""
        n, width, _ = c.shape
        back = self.root.swapaxes(1, 2)
        lost = np.ascontiguousarray((back @ c).transpose(2, 1, 0))  # (sample, column, unit)
        sums = back @ u
        gram = self.grams.sum(axis=0).reshape(width, width) - lost @ lost.swapaxes(1, 2)
        pooled = solve(gram, sums.sum(axis=0).T)
        moved = (self.root.reshape(-1, width) @ pooled.T).reshape(n, width, -1)
        weights = residual_df / (
            total - 2 * _dot(moved, u) + _dot(moved, moved) - _dot(moved, c) ** 2
        )
        gram = (weights.T @ self.grams).reshape(-1, width, width)
        gram -= (lost * weights.T[:, None, :]) @ lost.swapaxes(1, 2)
        weighted = np.einsum("ikb,ib->bk", sums, weights)
        return (weights * explained).sum(axis=0) - (weighted * solve(gram, weighted)).sum(axis=1)


def _dot(left: Array, right: Array) -> Array:
    return np.einsum("ikb,ikb->ib", left, right)


def wild_statistics(fits: UnitFits, multipliers: Iterator[Array]) -> Array:
    """Return D for batches (draw, unit, time) of wild multipliers. It needs only Z_i diag(e_i)."""
    scaled = fits.maps * fits.residuals[:, None, :]
    grams = scaled @ scaled.swapaxes(1, 2)
    centre, spread = np.einsum("ikk->", grams), np.sqrt(2 * np.vdot(grams, grams))
    forms = (((scaled @ batch.transpose(1, 2, 0)) ** 2).sum(axis=(0, 1)) for batch in multipliers)
    return (np.concatenate(list(forms)) - centre) / spread


def wild_bootstrap(fits: UnitFits, draws: int, seed: int) -> Array:
    """Return D for each draw of a wild bootstrap with standard normal multipliers."""
    rng, shape = np.random.default_rng(seed), fits.own_y.shape
    batches = (rng.standard_normal((size, *shape)) for size in _batches(draws, fits.y.size))
    return wild_statistics(fits, batches)
