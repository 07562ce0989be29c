"""Gram matrices of common series over each row's observed entries.

A row is a unit, or a period if the mask is transposed. Rows with the same pattern of gaps have the
same Gram matrix, so it is computed once for each pattern.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from defactor.numerics.projection import gap_patterns
from defactor.numerics.regression import cholesky_inverses
from defactor.typedefs import Array

# This keeps a singular Gram matrix of orthonormal series invertible, and is too small to affect any
# other.
RIDGE = 1e-14


@cache
def _triangle(size: int) -> tuple[Array, Array, Array]:
    """Return the indices of an upper triangle, and the position in it of each symmetric entry."""
    left, right = np.triu_indices(size)
    pair = np.empty((size, size), dtype=int)
    pair[left, right] = pair[right, left] = np.arange(len(left))
    return left, right, pair


class Patterns:
    """The distinct patterns of gaps in a mask (`masks`), and each row's pattern (`of_row`)."""

    def __init__(self, observed: Array) -> None:
        first, self.of_row = gap_patterns(observed)
        self.masks = observed[first].astype(float)

    def grams(self, basis: Array) -> Array:
        """Return sum_t w_pt b_t b_t' for each pattern p, as (pattern, q, q)."""
        left, right, pair = _triangle(basis.shape[1])
        columns = np.ascontiguousarray(basis.T)
        return ((columns[left] * columns[right]) @ self.masks.T)[pair].transpose(2, 0, 1)

    def inverse(self, grams: Array) -> "Inverses":
        """Factorise the patterns' Gram matrices, for solving systems with them."""
        roots = cholesky_inverses(grams + RIDGE * np.eye(grams.shape[1]))
        return Inverses(roots, roots[self.of_row])


@dataclass(frozen=True)
class Inverses:
    """Matrices W such that W W' is the inverse Gram matrix, for each pattern and for each row.

    Applying W and W' in turn is more precise than applying their product.
    """

    by_pattern: Array
    by_row: Array

    def solve(self, moments: Array) -> Array:
        """Apply each row's inverse Gram matrix to `moments` (row, series, q)."""
        return (moments @ self.by_row) @ self.by_row.swapaxes(1, 2)
