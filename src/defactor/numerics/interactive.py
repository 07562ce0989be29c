"""The global least-squares minimum over slopes and factors in a balanced panel (Bai 2009).

Safeguarded Newton steps on the concentrated sum of squares, from 3 + 2k starts, and from random
ones where those disagree.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from defactor.numerics.components import fix_signs, leading_eigenpairs, time_components
from defactor.numerics.gram_blocks import GramBlocks, Point
from defactor.numerics.minima import SEED, Minimum, Search, further_starts, slope_starts
from defactor.numerics.projection import remove_common
from defactor.numerics.regression import combine, cross, generalised_inverse, solve
from defactor.vocabulary import Array

MAX_ITERATIONS = 100
CHEAP = 30  # the shorter side of a panel on which a start takes a few milliseconds
# Distances are sqrt(d'Ad / SSR), which is free of the data's units.
CONVERGED = 1e-7
SAME_MINIMUM = 1e-3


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
        return np.sum([self.blocks.gram(axis) for axis in np.eye(len(self.x) + 1)[1:]], axis=0)

    def search(self, count: int, *, thorough: bool = False) -> Search:
        if count == 0:
            ssr = float(np.sum((self.y - combine(self.pooled, self.x)) ** 2))
            return Search([Minimum(self.pooled, ssr, np.empty((self.y.shape[1], 0)), 0)], 1)
        if not len(self.x):
            factors = time_components(self.y, count)
            ssr = float(np.sum(remove_common(self.y, factors) ** 2))
            return Search([Minimum(self.pooled, ssr, factors, 0)], 1)
        guess = np.ascontiguousarray(leading_eigenpairs(self.regressor_gram, count)[1])
        starts = slope_starts(self.pooled, self._slopes_given(guess), self.reach)
        minima: list[Minimum] = []
        for start in starts:
            self._descend(start, count, guess, minima)
        more = thorough * further_starts(minima, len(starts), min(self.y.shape) <= CHEAP)
        for start in self._random_starts(count, more):
            self._descend(start, count, guess, minima)
        return Search(sorted(minima, key=lambda minimum: minimum.ssr), len(starts) + more)

    def _slopes_given(self, factors: Array) -> Array:
        projected = self.blocks.projected(factors, self.blocks.times(factors))
        move = generalised_inverse(projected[1:, 1:])[0] @ projected[1:, 0]
        return self.pooled + move / self.lengths

    def _random_starts(self, count: int, number: int) -> Iterator[Array]:
        """Slopes given random factors, weighted towards those of a random mix of the series."""
        rng = np.random.default_rng(SEED)
        for _ in range(number):
            mix = rng.normal(size=len(self.x) + 1) / np.sqrt(np.diag(self.blocks.traces) + 1e-300)
            gram = self.blocks.gram(mix)
            yield self._slopes_given(np.linalg.qr(gram @ rng.normal(size=(len(gram), count)))[0])

    def _descend(self, start: Array, count: int, guess: Array, minima: list[Minimum]) -> None:
        """Adds to `minima` the one that this start reaches, if it converges."""
        point = self.blocks.at(np.append(1.0, (self.pooled - start) * self.lengths), count, guess)
        for iteration in range(1, MAX_ITERATIONS + 1):
            gradient, plain, hessian = self.blocks.derivatives(point, count)
            try:
                whiten = np.linalg.inv(np.linalg.cholesky(plain))
                curvatures, axes = np.linalg.eigh(whiten @ hessian @ whiten.T)
            except np.linalg.LinAlgError:
                return
            axes = whiten.T @ axes
            step = axes @ (axes.T @ gradient / np.maximum(np.abs(curvatures), 1e-6))
            # The floor lets data without noise converge, where the sum of squares is rounding.
            metric = plain / max(point.ssr, 1e-12 * self.blocks.traces[0, 0], 1e-300)
            length = float(np.sqrt(step @ metric @ step))
            slopes = self.pooled - (point.weights[1:] - step) / self.lengths
            if curvatures[0] > 0 and length < 0.1:
                for known in minima:
                    gap = (slopes - known.slopes) * self.lengths
                    if gap @ metric @ gap < SAME_MINIMUM**2:
                        known.starts += 1
                        return
            if length < CONVERGED:
                if curvatures[0] > 0:
                    minima.append(self._minimum(slopes, point, count, iteration))
                return
            alternation = whiten.T @ (whiten @ gradient)
            point = self._advance(point, count, step / max(length, 1.0), alternation)

    def _advance(self, point: Point, count: int, step: Array, alternation: Array) -> Point:
        rounding = 1e-13 * point.values[0] + 1e-15 * self.blocks.traces[0, 0]
        guess = point.vectors[:, :count]
        for halvings in range(9):
            trial = self.blocks.at(point.weights - np.append(0.0, step / 2**halvings), count, guess)
            if trial.ssr < point.ssr + rounding:
                return trial
        return self.blocks.at(point.weights - np.append(0.0, alternation), count, guess)

    def _minimum(self, slopes: Array, near: Point, count: int, iterations: int) -> Minimum:
        weights = np.append(1.0, (self.pooled - slopes) * self.lengths)
        vectors = self.blocks.at(weights, count, near.vectors[:, :count]).vectors[:, :count]
        # From the data: far from OLS the blocks' sum of squares is mostly rounding.
        errors = self.y - combine(slopes, self.x)
        if self.transposed:
            vectors = np.linalg.qr(errors.T @ vectors)[0]
        residuals = remove_common(errors, vectors)
        return Minimum(slopes, float(np.vdot(residuals, residuals)), fix_signs(vectors), iterations)
