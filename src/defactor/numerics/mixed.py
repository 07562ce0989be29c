"""One regression in which some slopes are pooled and the others averaged over the units."""

from dataclasses import dataclass

import numpy as np

from defactor.numerics.regression import inverse
from defactor.typedefs import Array


@dataclass
class Mixed:
    """From each unit's X'X and X'y, after everything with unit coefficients has been removed."""

    grams: Array
    sums: Array
    shares: Array  # they add to 1
    pooled: Array  # which terms

    def __post_init__(self) -> None:
        p, g = self.pooled, ~self.pooled
        of_free = self.grams[:, g]
        right = np.concatenate([of_free[:, :, p], self.sums[:, g, None]], axis=2)
        fitted = inverse(of_free[:, :, g]) @ right if g.any() else right
        of_pooled = np.concatenate([self.grams[:, p][:, :, p], self.sums[:, p, None]], axis=2)
        left = (of_pooled - self.grams[:, p][:, :, g] @ fitted) * self.shares[:, None, None]
        self.gamma, self.variation, self.moments = (
            fitted[:, :, :-1],
            left[:, :, :-1],
            left[:, :, -1],
        )
        self.bread = inverse(self.variation.sum(axis=0))
        common = self.bread @ self.moments.sum(axis=0)
        self.in_unit = np.empty(self.sums.shape)
        self.in_unit[:, p], self.in_unit[:, g] = common, fitted[:, :, -1] - self.gamma @ common
        self.slopes = self.shares @ self.in_unit
        self.slopes[p] = common

    def influence(self, centre: Array) -> Array:
        """psi_i, where the pooled part is A^-1 A_i (b_i - centre)."""
        p, g = self.pooled, ~self.pooled
        psi = np.empty(self.sums.shape)
        psi[:, p] = (self.moments - self.variation @ centre[p]) @ self.bread.T
        psi[:, g] = self.shares[:, None] * (self.in_unit - self.slopes)[:, g]
        psi[:, g] -= psi[:, p] @ np.tensordot(self.shares, self.gamma, 1).T
        return psi
