"""One regression in which some slopes are pooled and the others averaged over the units."""

from dataclasses import dataclass

import numpy as np

from defactor.numerics.regression import inverse
from defactor.typedefs import Array


@dataclass
class MixedRegression:
    """A regression with pooled slopes for some terms and unit-specific slopes for the others.

    It takes each unit's X'X (unit, term, term) and X'y (unit, term), after the constants and
    averages have been projected out. It computes `in_unit` (unit, term), the slopes that apply in
    each unit, and `slopes`, their weighted mean.
    """

    grams: Array
    sums: Array
    shares: Array  # the units' weights, which sum to 1
    pooled: Array  # a mask of the terms whose slopes are pooled

    def __post_init__(self) -> None:
        p, g = self.pooled, ~self.pooled
        of_free = self.grams[:, g]
        right = np.concatenate([of_free[:, :, p], self.sums[:, g, None]], axis=2)
        fitted = inverse(of_free[:, :, g]) @ right if g.any() else right
        of_pooled = np.concatenate([self.grams[:, p][:, :, p], self.sums[:, p, None]], axis=2)
        partialled = (of_pooled - self.grams[:, p][:, :, g] @ fitted) * self.shares[:, None, None]
        self.gamma, self.variation, self.moments = (
            fitted[:, :, :-1],
            partialled[:, :, :-1],
            partialled[:, :, -1],
        )
        self.bread = inverse(self.variation.sum(axis=0))
        common = self.bread @ self.moments.sum(axis=0)
        self.in_unit = np.empty(self.sums.shape)
        self.in_unit[:, p], self.in_unit[:, g] = common, fitted[:, :, -1] - self.gamma @ common
        self.slopes = self.shares @ self.in_unit
        self.slopes[p] = common

    def influence(self, centre: Array) -> Array:
        """Return each unit's influence psi_i on the slopes, as (unit, term).

        For the pooled terms it is A^-1 A_i (b_i - centre), where A is the sum of the units' A_i.
        """
        p, g = self.pooled, ~self.pooled
        psi = np.empty(self.sums.shape)
        psi[:, p] = (self.moments - self.variation @ centre[p]) @ self.bread.T
        psi[:, g] = self.shares[:, None] * (self.in_unit - self.slopes)[:, g]
        psi[:, g] -= psi[:, p] @ np.tensordot(self.shares, self.gamma, 1).T
        return psi
