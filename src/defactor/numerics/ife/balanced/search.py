"""The global least-squares minimum over slopes and factors in a balanced panel (Bai 2009).

The search takes safeguarded Newton steps on the concentrated sum of squares from 3 + 2k starts. A
thorough search adds random starts if those disagree.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from defactor.numerics.components import fix_signs, leading_eigenpairs, time_components
from defactor.numerics.ife.balanced.gram_blocks import GramBlocks
from defactor.numerics.ife.balanced.newton import Reached, descend
from defactor.numerics.ife.minima import SEED, Minimum, Search, further_starts, slope_starts
from defactor.numerics.projection import remove_common
from defactor.numerics.regression import combine, cross, generalised_inverse, solve
from defactor.typedefs import Array

SMALL_PANEL = 30  # A start takes only a few milliseconds if the smaller of N and T is at most this.


class BalancedProblem:
    """The least-squares problem for `y` (unit, time) and `x` (k, unit, time), already demeaned."""

    def __init__(self, y: Array, x: Array) -> None:
        self.y, self.x = y, x
        gram = cross(x, x)
        self.pooled = solve(gram, cross(x, y[None])[:, 0])
        self.lengths = np.sqrt(np.diag(gram))
        self.start_distances = np.linalg.norm(y) / self.lengths
        self.transposed = y.shape[0] < y.shape[1]

    @cached_property
    def blocks(self) -> GramBlocks:
        """The products of the OLS residual and the scaled regressors, on the shorter side."""
        series = np.empty((len(self.x) + 1, *self.y.shape))
        np.subtract(self.y, combine(self.pooled, self.x), out=series[0])
        np.divide(self.x, self.lengths[:, None, None], out=series[1:])
        return GramBlocks(series.swapaxes(1, 2) if self.transposed else series)

    @cached_property
    def regressor_gram(self) -> Array:
        """The sum of the scaled regressors' Gram matrices, whose eigenvectors are their factors."""
        return self.blocks.mixed(np.diag(np.append(0.0, np.ones(len(self.x)))))

    def search(self, count: int, *, thorough: bool = False) -> Search:
        """Return the distinct minima with `count` factors."""
        if count == 0:
            ssr = float(np.sum((self.y - combine(self.pooled, self.x)) ** 2))
            return Search([Minimum(self.pooled, ssr, np.empty((self.y.shape[1], 0)), 0)], 1)
        if not len(self.x):
            factors = time_components(self.y, count)
            ssr = float(np.sum(remove_common(self.y, factors) ** 2))
            return Search([Minimum(self.pooled, ssr, factors, 0)], 1)
        guess = np.ascontiguousarray(leading_eigenpairs(self.regressor_gram, count)[1])
        starts = self.starts(self.blocks, guess)
        reached: list[Reached] = []
        for start in starts:
            descend(self.blocks, start, count, guess, reached)
        tally, cheap = [each.starts for each in reached], min(self.y.shape) <= SMALL_PANEL
        more = further_starts(tally, len(starts), cheap) if thorough else 0
        for start in self._random_starts(count, more):
            descend(self.blocks, start, count, guess, reached)
        minima = [self.minimum(each, count) for each in reached]
        return Search(sorted(minima, key=lambda minimum: minimum.ssr), len(starts) + more)

    def starts(self, blocks: GramBlocks, regressor_factors: Array) -> list[Array]:
        """Return the 3 + 2k starts, as weights on the OLS residual and the scaled regressors."""
        defactored = self.slopes(_weights_given(blocks, regressor_factors))
        return [
            np.append(1.0, (self.pooled - slopes) * self.lengths)
            for slopes in slope_starts(self.pooled, defactored, self.start_distances)
        ]

    def slopes(self, weights: Array) -> Array:
        """Convert weights of the series to slopes."""
        return self.pooled - weights[1:] / self.lengths

    def _random_starts(self, count: int, number: int) -> Iterator[Array]:
        """Yield the weights that fit best given random factors.

        The factors are tilted towards those of a random combination of the series.
        """
        rng = np.random.default_rng(SEED)
        for _ in range(number):
            mix = rng.normal(size=len(self.x) + 1) / np.sqrt(np.diag(self.blocks.traces) + 1e-300)
            gram = self.blocks.gram(mix)
            factors = np.linalg.qr(gram @ rng.normal(size=(len(gram), count)))[0]
            yield _weights_given(self.blocks, factors)

    def minimum(self, reached: Reached, count: int) -> Minimum:
        """Return the slopes, the factors (T x r) and the precise sum of squares at a minimum."""
        guess, slopes = reached.near.vectors[:, :count], self.slopes(reached.weights)
        vectors = self.blocks.at(reached.weights, count, guess).vectors[:, :count]
        # Recompute the sum of squares from the data. Far from the OLS slopes, the value that the
        # blocks give is mostly rounding error.
        errors = combine(-slopes, self.x)
        errors += self.y
        if self.transposed:
            vectors = np.linalg.qr(errors.T @ vectors)[0]
        residuals = remove_common(errors, vectors, out=errors)
        ssr = float(np.vdot(residuals, residuals))
        return Minimum(slopes, ssr, fix_signs(vectors), reached.iterations, reached.starts)


def _weights_given(blocks: GramBlocks, factors: Array) -> Array:
    """Return the weights of the least-squares slopes when the factors are known."""
    projected = blocks.projected(factors, blocks.times(factors))
    return np.append(1.0, -generalised_inverse(projected[1:, 1:])[0] @ projected[1:, 0])
