"""Gram matrices of common series on each row's own cells, once for each pattern of gaps."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from defactor.numerics.projection import gap_patterns
from defactor.numerics.regression import cholesky_inverses
from defactor.typedefs import Array

# Keeps a unit's Gram matrix of orthonormal series invertible, and is lost in rounding otherwise.
RIDGE = 1e-14


@cache
def _triangle(size: int) -> tuple[Array, Array, Array]:
    """The pairs of a symmetric matrix, and the pair that fills each of its entries."""
    left, right = np.triu_indices(size)
    pair = np.empty((size, size), dtype=int)
    pair[left, right] = pair[right, left] = np.arange(len(left))
    return left, right, pair


class Patterns:
    def __init__(self, observed: Array) -> None:
        first, self.of_row = gap_patterns(observed)
        self.masks = observed[first].astype(float)

    def grams(self, basis: Array) -> Array:
        """sum_t w_pt b_t b_t' for each pattern p."""
        left, right, pair = _triangle(basis.shape[1])
        columns = np.ascontiguousarray(basis.T)
        return ((columns[left] * columns[right]) @ self.masks.T)[pair].transpose(2, 0, 1)

    def inverse(self, grams: Array) -> "Inverses":
        roots = cholesky_inverses(grams + RIDGE * np.eye(grams.shape[1]))
        return Inverses(roots, roots[self.of_row])


@dataclass(frozen=True)
class Inverses:
    """W with W W' the inverse Gram matrix. Applied in two halves, it keeps more digits."""

    by_pattern: Array
    by_row: Array

    def solve(self, moments: Array) -> Array:
        """For moments (row, series, q)."""
        return (moments @ self.by_row) @ self.by_row.swapaxes(1, 2)
