"""Randomly signed sums of correlations, and screening for unusually correlated pairs of units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from defactor.numerics.diagnostics.correlation import BLOCK, pair_blocks, unit_length
from defactor.numerics.projection import gap_patterns
from defactor.typedefs import Array

MOST_KEPT = 5000


@dataclass(frozen=True)
class Screening:
    """The results of one pass over all pairs of units."""

    signed: float  # CDw
    excess: float  # the sum of |rho| over the pairs whose |z| exceeds 2 sqrt(ln N)
    count: int  # the number of those pairs
    largest: Array  # rows of (i, j, rho) for up to MOST_KEPT of them, by falling |rho|
    links: Array  # each unit's number of significant correlations


class Pairs:
    """The pairs of units that have n_ij = T_ij - `lost` >= 2 degrees of freedom in common.

    Each pair's statistic is z_ij = sqrt(n_ij) rho_ij. `count` is the number of such pairs,
    `n_units` the number of units in any of them, and `longest` the largest n_ij.
    """

    def __init__(self, values: Array, observed: Array, lost: int, signs: Array) -> None:
        """Take `values` (unit, time) with 0 in the gaps, and random `signs` (unit, vector)."""
        self.values, self.observed, self.lost, self.signs = values, observed, lost, signs
        first, pattern = gap_patterns(observed)
        masks, sizes = observed[first].astype(float), np.bincount(pattern)
        partners = np.zeros(len(masks), dtype=int)
        self.longest = 0
        for start in range(0, len(masks), BLOCK):
            own = np.arange(start, min(start + BLOCK, len(masks)))
            pair_df = masks[own] @ masks.T - lost
            others = (pair_df >= 2) * (sizes - (own[:, None] == np.arange(len(masks))))
            partners[own] = others.sum(axis=1)
            self.longest = max(self.longest, int(pair_df[others > 0].max(initial=0)))
        self.paired = partners[pattern] > 0
        self.n_units, self.count = int(self.paired.sum()), int(partners @ sizes) // 2
        self.same_periods = len(masks) == 1

    @property
    def signed(self) -> float:
        """The CDw statistic. It takes time linear in N if all units have the same periods."""
        if not self.same_periods:
            return self.screening.signed
        scaled, varies = unit_length(self.values[:, self.observed[0]])
        sums = self.signs.T @ scaled
        total = np.sqrt(self.longest) * (np.vdot(sums, sums) - len(sums) * varies.sum()) / 2
        return float(total / np.sqrt(len(sums) * self.count))

    @cached_property
    def screening(self) -> Screening:
        """The results of visiting every pair."""
        threshold = 2 * np.sqrt(np.log(self.n_units))
        significant = -ndtri(0.025 / np.sqrt(self.count))
        signed, excess, count = 0.0, 0.0, 0
        largest, links = np.empty((0, 3)), np.zeros(len(self.values), dtype=int)
        for block in pair_blocks(self.values, self.observed):
            pair_df = block.overlap - self.lost
            z = np.sqrt(pair_df * (pair_df >= 2)) * block.rho
            signed += float(np.vdot(self.signs[block.rows], z @ self.signs[block.columns]))
            size = np.abs(z, out=z)
            linked = size > significant
            links[block.rows] += linked.sum(axis=1)
            links[block.columns] += linked.sum(axis=0)
            i, j = np.nonzero(size > threshold)
            rho = block.rho[i, j]
            excess, count = excess + np.abs(rho).sum(), count + len(rho)
            found = np.column_stack([i + block.rows.start, j + block.columns.start, rho])
            largest = np.concatenate([largest, found])
            if len(largest) > MOST_KEPT:
                largest = largest[np.argpartition(-np.abs(largest[:, 2]), MOST_KEPT)[:MOST_KEPT]]
        largest = largest[np.argsort(-np.abs(largest[:, 2]), kind="stable")]
        signed /= np.sqrt(self.signs.shape[1] * self.count)
        return Screening(signed, excess, count, largest, links[self.paired])
