"""The Gauss-Newton matrix of the period parameters, once the unit parameters are concentrated out.

H[a, t; c, s] = sum_i M_i[t, s] l_ia l_ic, where M_i removes the basis on unit i's periods.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from defactor.numerics.ife.unbalanced.grams import Inverses, Patterns
from defactor.typedefs import Array

CHUNK_VALUES = 2**20


class PeriodSystem:
    """The matrix H, stored only in the directions in which it couples different periods.

    Within a group of periods that have the same units, those are the few directions that the basis
    spans. In every other direction H is just the Gram matrix of those units' loadings, so the dense
    system can be much smaller than T times the number of loadings.
    """

    def __init__(
        self, units: Patterns, periods: Patterns, basis: Array, inverses: Inverses, loadings: Array
    ) -> None:
        width, grams = basis.shape[1], periods.grams(loadings)
        large = np.bincount(periods.of_row) > width
        self.single = np.flatnonzero(~large[periods.of_row])
        groups = [np.flatnonzero(periods.of_row == group) for group in np.flatnonzero(large)]
        self.groups = [(members, np.linalg.qr(basis[members])[0]) for members in groups]
        self.group_grams = grams[large]
        like = np.concatenate([self.single, *(members[:width] for members in groups)])
        size, every = loadings.shape[1], np.arange(len(like))
        tied = units.masks[:, None, like], self._reduce(basis.T)
        # The Gram product of the units' rows is quicker if patterns are many and factors few.
        if len(units.masks) * (size**2 + 4 * width + 20) < len(loadings) * width * size**2:
            hessian = _by_pattern(*tied, inverses.by_pattern, units.of_row, loadings)
        else:
            hessian = _by_unit(*tied, inverses.by_row, units.of_row, loadings)
        hessian[:, every, :, every] += grams[periods.of_row[like]]
        self.matrix = hessian.reshape(size * len(like), size * len(like))

    def _reduce(self, values: Array) -> Array:
        """Express the last axis, time, in the coordinates of the dense system."""
        parts = (values[..., members] @ axes for members, axes in self.groups)
        return np.concatenate([values[..., self.single], *parts], axis=-1)

    def solver(self, ridge: Array) -> Callable[[Array], Array]:
        """Return a function that applies (H + diag(ridge) kron I)^-1 to (series, loading, time)."""
        matrix = self.matrix.copy()
        matrix.flat[:: len(matrix) + 1] += np.repeat(ridge, len(matrix) // len(ridge))
        factor, failed = dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("The periods' system is singular.")
        inverses = np.linalg.inv(self.group_grams + np.diag(ridge))

        def apply(right: Array) -> Array:
            solved, reduced = np.empty(right.shape), self._reduce(right)
            if not len(right):
                return solved
            found = dpotrs(factor, reduced.reshape(len(right), -1).T, lower=True)[0]
            found, start = found.T.reshape(reduced.shape), len(self.single)
            solved[..., self.single] = found[..., :start]
            for (members, axes), inverse in zip(self.groups, inverses, strict=True):
                part = slice(start, start + axes.shape[1])
                rest = right[..., members] - reduced[..., part] @ axes.T
                solved[..., members] = inverse @ rest + found[..., part] @ axes.T
                start = part.stop
            return solved

        return apply


def _by_pattern(masks: Array, basis: Array, roots: Array, of_row: Array, loadings: Array) -> Array:
    """Return minus the sum over patterns of (the loadings' Gram matrix) kron (the projection)."""
    size, length = loadings.shape[1], basis.shape[1]
    left, right = np.triu_indices(size)
    sums = np.zeros((len(masks), len(left)))
    np.subtract.at(sums, of_row, loadings[:, left] * loadings[:, right])
    blocks, chunk = np.zeros((len(left), length**2)), max(CHUNK_VALUES // length**2, 16)
    for start in range(0, len(masks), chunk):
        part = slice(start, start + chunk)
        bases = (roots[part].swapaxes(1, 2) @ basis) * masks[part]
        projections = np.ascontiguousarray(bases.swapaxes(1, 2)) @ bases
        blocks += sums[part].T @ projections.reshape(len(bases), -1)
    hessian = np.empty((size, length, size, length))
    hessian[left, :, right] = hessian[right, :, left] = blocks.reshape(-1, length, length)
    return hessian


def _by_unit(masks: Array, basis: Array, roots: Array, of_row: Array, loadings: Array) -> Array:
    """Return the sum of `_by_pattern`, as a Gram product of rows (basis) kron (loadings)."""
    size, (width, length) = loadings.shape[1], basis.shape
    hessian = np.zeros((size * length, size * length))
    chunk = max(CHUNK_VALUES // max(width * len(hessian), 1), 64)
    for start in range(0, len(loadings), chunk):
        part = slice(start, start + chunk)
        bases = (roots[part].swapaxes(1, 2) @ basis) * masks[of_row[part]]
        rows = (bases[:, :, None, :] * loadings[part, None, :, None]).reshape(-1, len(hessian))
        hessian -= rows.T @ rows
    return hessian.reshape(size, length, size, length)
