"""The sum of squares of Bai (2009) as a function of the slopes, with exact derivatives.

The series W_0, ..., W_k are the OLS residual and the scaled regressors. Any slopes b correspond to
weights c = (1, b_ols - b), in the scaled units, for which y - Xb is U = sum_a c_a W_a. With r
factors concentrated out, the sum of squares is the trace of S(c) = U'U minus its r largest
eigenvalues.
"""

from dataclasses import dataclass

import numpy as np

from defactor.numerics.regression import combine, cross
from defactor.typedefs import Array

MAX_BLOCK_BYTES = 2**30
# Below this size a full eigendecomposition costs less than iterating on a few vectors.
SMALL = 48


@dataclass(frozen=True)
class Point:
    """The sum of squares at some weights c, with S(c) and its eigenvalues and eigenvectors."""

    weights: Array
    ssr: float
    gram: Array
    values: Array  # descending; all of them, or only the leading r
    vectors: Array


class GramBlocks:
    """The products W_a'W_b of the series (series, n, m), where n >= m.

    They are formed once and serve every start. If they would take more than `MAX_BLOCK_BYTES`, the
    series are kept instead and each product is computed when it is needed.
    """

    def __init__(self, series: Array) -> None:
        self.series = series
        count, _, size = series.shape
        self.traces = cross(series, series)
        self.pairs = np.triu_indices(count)
        self.size, self.pair_of = size, np.empty((count, count), dtype=int)
        self.pair_of[self.pairs] = self.pair_of[self.pairs[::-1]] = range(len(self.pairs[0]))
        self.blocks: Array | None = None
        if len(self.pairs[0]) * size * size * 8 <= MAX_BLOCK_BYTES:
            self.blocks = np.empty((len(self.pairs[0]), size, size))
            for block, left, right in zip(self.blocks, *self.pairs, strict=True):
                product = series[left].T @ series[right]
                block[:] = product if left == right else (product + product.T) / 2
            self.series = np.empty(0)  # they are as large as the panel, and no longer needed

    def gram(self, weights: Array) -> Array:
        """Return S(c), the m x m Gram matrix of the series combined with these weights."""
        if self.blocks is None:
            combined = combine(weights, self.series)
            return combined.T @ combined
        left, right = self.pairs
        return combine(weights[left] * weights[right] * np.where(left == right, 1, 2), self.blocks)

    def mixed(self, mix: Array) -> Array:
        """Return sum_ab mix_ab W_a'W_b, for a symmetric positive semi-definite `mix`."""
        if self.blocks is None:
            values, vectors = np.linalg.eigh(mix)
            return sum(
                (
                    value * self.gram(vector)
                    for value, vector in zip(values, vectors.T, strict=True)
                ),
                np.zeros((self.size, self.size)),
            )
        left, right = self.pairs
        return combine(mix[left, right] * np.where(left == right, 1, 2), self.blocks)

    def times(self, vectors: Array) -> Array:
        """Return (W_a'W_b + W_b'W_a) V / 2 for all a and b, as (series, series, m, r)."""
        if self.blocks is None:
            products = self.series.swapaxes(1, 2)[:, None] @ (self.series @ vectors)[None]
            return (products + products.swapaxes(0, 1)) / 2
        return (self.blocks @ vectors)[self.pair_of]

    def projected(self, vectors: Array, products: Array) -> Array:
        """Return tr(P W_a'W_b) for all a and b, where P projects out the orthonormal `vectors`.

        `products` must be `times(vectors)`.
        """
        return self.traces - products.reshape(*self.traces.shape, -1) @ vectors.ravel()

    def at(self, weights: Array, count: int, guess: Array) -> Point:
        """Evaluate the objective at these weights. `guess` (m x r) approximates the factors."""
        gram = self.gram(weights)
        found = _refine(gram, guess) if len(gram) > SMALL else None
        if found is None:
            values, vectors = np.linalg.eigh(gram)
            found = values[::-1], vectors[:, ::-1]
        return Point(weights, self.total(weights, gram) - found[0][:count].sum(), gram, *found)

    def total(self, weights: Array, gram: Array) -> float:
        """Return the sum of squares of y - Xb before any factor is removed."""
        return float(gram.trace())

    def derivatives(self, point: Point, count: int) -> tuple[Array, Array, Array]:
        """Return minus half the gradient, and two versions of half the Hessian, in the slopes.

        The first version holds the factors fixed, as alternating least squares does. The second is
        exact.
        """
        leading = np.ascontiguousarray(point.vectors[:, :count])
        products = self.times(leading)
        projected = self.projected(leading, products)
        moves = 2 * combine(point.weights, products)[1:]  # C_h v_i
        if len(point.values) > count:
            gaps = point.values[:count] - point.values[count:, None]
            moves = point.vectors[:, count:].T @ moves
            solved = moves / np.maximum(gaps, 1e-14 * point.values[0] + 1e-300)
        else:
            moves = moves - leading @ (leading.T @ moves)
            solved = _resolvent(point, moves)
        curvature = cross(moves, solved)
        plain = projected[1:, 1:]
        return projected[1:] @ point.weights, plain, plain - (curvature + curvature.T) / 2


class ConfinedBlocks(GramBlocks):
    """The same sum of squares when the factors must lie in the span of orthonormal `axes`."""

    def __init__(self, full: GramBlocks, axes: Array) -> None:
        self.traces, self.pairs, self.pair_of = full.traces, full.pairs, full.pair_of
        self.size, self.blocks = axes.shape[1], axes.T @ full.times(axes)[full.pairs]

    def total(self, weights: Array, gram: Array) -> float:
        return float(weights @ self.traces @ weights)


def _refine(gram: Array, vectors: Array) -> tuple[Array, Array] | None:
    """Return the leading eigenpairs by subspace iteration from `vectors`.

    Return None unless they converge and are proved to be the largest.
    """
    total = float(np.vdot(gram, gram))
    image = gram @ vectors
    for sweep in range(8):
        vectors = np.linalg.qr(gram @ image)[0]
        image = gram @ vectors
        values, rotation = np.linalg.eigh(vectors.T @ image)
        values, vectors, image = (
            values[::-1],
            vectors @ rotation[:, ::-1],
            image @ rotation[:, ::-1],
        )
        # No other eigenvalue can exceed the Frobenius norm of the remainder.
        if total - values @ values + 1e-15 * total >= 0.25 * values[-1] ** 2:
            if sweep:
                return None
        elif (np.linalg.norm(image - vectors * values, axis=0) <= 1e-11 * values).all():
            return values, vectors
    return None


def _resolvent(point: Point, moves: Array) -> Array:
    """Apply (mu_i - S)^-1 to `moves`, within the span of the trailing eigenvectors.

    It sums a Neumann series, each of whose terms is at most half the one before.
    """
    term = moves / point.values
    total = term.copy()
    for _ in range(30):
        term = point.gram @ term
        term = (term - point.vectors @ (point.vectors.T @ term)) / point.values
        total += term
        if np.abs(term).max() <= 1e-5 * np.abs(total).max():
            break
    return total
