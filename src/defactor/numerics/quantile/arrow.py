"""Weighted least squares with common slopes and unit loadings: a block-arrow system."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from defactor.numerics.projection import pieces
from defactor.numerics.regression import inverse
from defactor.typedefs import Array


@dataclass(frozen=True)
class Arrow:
    """The design of a regression whose normal equations have the shape of a block arrow.

    `columns` is (unit, column, observation), with the `width` factors first and then the
    regressors. Coefficients are (unit, column), with the common slopes repeated in every row.

    A missing observation is 0 in every column. A factor that is 0 throughout a unit keeps its
    starting loading there.
    """

    columns: Array
    width: int

    def fitted(self, coefficients: Array) -> Array:
        """Return the fitted values, as (unit, observation)."""
        return (coefficients[:, None, :] @ self.columns)[:, 0]

    def sums(self, scores: Array) -> Array:
        """Return each unit's sums of the columns times `scores`, as (unit, column)."""
        return (self.columns @ scores[:, :, None])[:, :, 0]

    def grams(self, weights: Array) -> Array:
        """Return each unit's weighted Gram matrix, as (unit, column, column)."""
        grams = np.empty((*self.columns.shape[:2], self.columns.shape[1]))
        for part in pieces(self.columns):
            columns = self.columns[part]
            grams[part] = (columns * weights[part, None, :]) @ columns.swapaxes(1, 2)
        return grams

    def solver(
        self, grams: Array, invert: Callable[[Array], Array] = np.linalg.inv
    ) -> Callable[[Array], Array]:
        """Return a function that solves the normal equations for a right side from `sums`.

        It eliminates the loadings, and solves for the slopes through their Schur complement.
        """
        width = self.width
        own, mixed = grams[:, :width, :width], grams[:, :width, width:]
        if (unused := np.einsum("ijj->ij", own) == 0).any():
            own = own + unused[:, None, :] * np.eye(width)
        own = invert(own)
        pull = own @ mixed
        flat = (len(grams) * width, mixed.shape[2])
        schur = grams[:, width:, width:].sum(axis=0) - mixed.reshape(flat).T @ pull.reshape(flat)
        common = inverse(schur) if invert is np.linalg.inv else invert(schur[None])[0]

        def solve(sums: Array) -> Array:
            step = np.empty_like(sums)
            slopes = common @ (
                sums[:, width:].sum(axis=0) - sums[:, :width].ravel() @ pull.reshape(flat)
            )
            step[:, :width] = (own @ sums[:, :width, None])[:, :, 0] - pull @ slopes
            step[:, width:] = slopes
            return step

        return solve
