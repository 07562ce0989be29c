"""The global least-squares minimum over slopes and factors in a balanced panel (Bai 2009).

Safeguarded Newton steps on the concentrated sum of squares, from 3 + 2k starts, and from random
ones where those disagree.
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

CHEAP = 30  # the shorter side of a panel on which a start takes a few milliseconds


class BalancedProblem:
    def __init__(self, y: Array, x: Array) -> None:
        self.y, self.x = y, x
        gram = cross(x, x)
        self.pooled = solve(gram, cross(x, y[None])[:, 0])
        self.lengths = np.sqrt(np.diag(gram))
        self.reach = np.linalg.norm(y) / self.lengths
        self.transposed = y.shape[0] < y.shape[1]

    @cached_property
    def blocks(self) -> GramBlocks:
        series = np.empty((len(self.x) + 1, *self.y.shape))
        np.subtract(self.y, combine(self.pooled, self.x), out=series[0])
        np.divide(self.x, self.lengths[:, None, None], out=series[1:])
        return GramBlocks(series.swapaxes(1, 2) if self.transposed else series)

    @cached_property
    def regressor_gram(self) -> Array:
        return self.blocks.mixed(np.diag(np.append(0.0, np.ones(len(self.x)))))

    def search(self, count: int, *, thorough: bool = False) -> Search:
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
        more = thorough * further_starts(
            [each.starts for each in reached], len(starts), min(self.y.shape) <= CHEAP
        )
        for start in self._random_starts(count, more):
            descend(self.blocks, start, count, guess, reached)
        minima = [self.minimum(each, count) for each in reached]
        return Search(sorted(minima, key=lambda minimum: minimum.ssr), len(starts) + more)

    def starts(self, blocks: GramBlocks, regressor_factors: Array) -> list[Array]:
        """As weights of the series."""
        defactored = self.slopes(_weights_given(blocks, regressor_factors))
        return [
            np.append(1.0, (self.pooled - slopes) * self.lengths)
            for slopes in slope_starts(self.pooled, defactored, self.reach)
        ]

    def slopes(self, weights: Array) -> Array:
        return self.pooled - weights[1:] / self.lengths

    def _random_starts(self, count: int, number: int) -> Iterator[Array]:
        """The fit given random factors, weighted towards those of a random mix of the series."""
        rng = np.random.default_rng(SEED)
        for _ in range(number):
            mix = rng.normal(size=len(self.x) + 1) / np.sqrt(np.diag(self.blocks.traces) + 1e-300)
            gram = self.blocks.gram(mix)
            factors = np.linalg.qr(gram @ rng.normal(size=(len(gram), count)))[0]
            yield _weights_given(self.blocks, factors)

    def minimum(self, reached: Reached, count: int) -> Minimum:
        guess, slopes = reached.near.vectors[:, :count], self.slopes(reached.weights)
        vectors = self.blocks.at(reached.weights, count, guess).vectors[:, :count]
        # From the data: far from OLS the blocks' sum of squares is mostly rounding.
        errors = combine(-slopes, self.x)
        errors += self.y
        if self.transposed:
            vectors = np.linalg.qr(errors.T @ vectors)[0]
        residuals = remove_common(errors, vectors, out=errors)
        ssr = float(np.vdot(residuals, residuals))
        return Minimum(slopes, ssr, fix_signs(vectors), reached.iterations, reached.starts)


def _weights_given(blocks: GramBlocks, factors: Array) -> Array:
    projected = blocks.projected(factors, blocks.times(factors))
    return np.append(1.0, -generalised_inverse(projected[1:, 1:])[0] @ projected[1:, 0])
