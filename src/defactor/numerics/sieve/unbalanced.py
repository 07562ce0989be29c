"""The statistic D and the sieve Delta in an unbalanced panel, with their factor bootstrap.

A new outcome changes every completed average, so each draw is fitted afresh.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from defactor.numerics.diagnostics.delta import adjusted_delta
from defactor.numerics.regression import combine, solve, squares
from defactor.numerics.sieve.regression import UnitFits
from defactor.numerics.sieve.statistics import Statistics
from defactor.typedefs import Array


def statistics_of(fits: UnitFits) -> Statistics:
    """Return the statistics of one sample, over the units that have a regression of their own."""
    n, width = fits.values.shape
    t = fits.model.sieve.observed.sum() / len(fits.y)  # it scales B and V, and cancels from D
    gamma = n * np.sum((fits.coefficients - fits.coefficients.mean(axis=0)) ** 2)
    s2 = squares(fits.residuals) / (fits.residual_df - width)
    centre = t * s2 @ (fits.values**-2).sum(axis=1) / np.sqrt(n)
    variances = (t * s2) ** 2 * (fits.values**-4).sum(axis=1)
    d = (t * gamma / (np.sqrt(n) * (n - 1)) - centre) / np.sqrt(2 * variances.mean())
    delta = adjusted_delta(_dispersion(fits), width, fits.residual_df)
    return Statistics(*(np.asarray(v)[..., None] for v in (d, delta, gamma, centre, variances)))


def _dispersion(fits: UnitFits) -> Array:
    """Return Swamy's S from the units' SVDs, which is precise even if a unit is nearly singular."""
    errors = (fits.y - combine(fits.pooled, fits.p))[fits.kept]
    scale = np.sqrt(fits.residual_df / squares(errors))[:, None]
    rows = ((scale * fits.values)[:, :, None] * fits.right).reshape(-1, len(fits.p))
    targets = (scale * (fits.own_y[:, None, :] @ fits.left)[:, 0]).ravel()
    return squares(targets - rows @ solve(rows.T @ rows, targets @ rows))


class Refits:
    """Computes the statistics for resampled outcomes, as `RankOne` does in a balanced panel.

    `remainder` takes a number of factors, and returns the pooled errors less a constant and that
    many factors, with 0 where an observation is missing.
    """

    def __init__(self, fits: UnitFits, remainder: Callable[[int], Array]) -> None:
        self.fits, self.remainder, self.mask = fits, remainder, fits.model.sieve.observed
        self.lengths = self.mask.sum(axis=1)

    def observed(self) -> Statistics:
        """Return the statistics of the data themselves."""
        return statistics_of(self.fits)

    def bootstrap(
        self,
        n_factors: int,
        draws: int,
        seed: int,
        advance: Callable[[int], None] = lambda done: None,
    ) -> tuple[Array, Array]:
        """Return D and Delta for each draw of the factor bootstrap, and tell `advance` of each.

        Each unit draws a donor among the units that have at least as many observations.
        """
        rng, remainder = np.random.default_rng(seed), self.remainder(n_factors)
        longest_first = np.argsort(-self.lengths, kind="stable")
        eligible = np.searchsorted(-self.lengths[longest_first], -self.lengths, side="right")
        d, delta = np.empty((2, draws))
        for draw in range(draws):
            found = self._resampled(remainder, longest_first[rng.integers(0, eligible)])
            d[draw], delta[draw] = found.d[0], found.delta[0]
            advance(1)
        return d, delta

    def _resampled(self, remainder: Array, donors: Array) -> Statistics:
        """Return the statistics when each unit takes its donor's last errors, in their order."""
        model, ends = self.fits.model, self.lengths.cumsum()
        errors = remainder[self.mask]  # one unit after another
        taken = np.arange(len(errors)) + np.repeat(ends[donors] - ends, self.lengths)
        y = model.y.copy()
        y[self.mask] += errors[taken] - errors
        terms = len(self.fits.p) // len(model.sieve.x)
        return statistics_of(UnitFits(replace(model, y=y), terms))
