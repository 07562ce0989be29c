"""Randomly signed sums of correlations, and the pairs of units that stand out."""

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
    signed: float  # CDw
    excess: float  # the sum of |rho| over the pairs that stand out
    count: int  # their number
    largest: Array  # rows of (i, j, rho) for up to MOST_KEPT of them, by falling |rho|
    links: Array  # each unit's number of significant correlations


class Pairs:
    """The pairs with n_ij = T_ij - `lost` >= 2, and z_ij = sqrt(n_ij) rho_ij."""

    def __init__(self, values: Array, observed: Array, lost: int, signs: Array) -> None:
        """`values` are 0 in the gaps, and `signs` has a row for each unit."""
        self.values, self.observed, self.lost, self.signs = values, observed, lost, signs
        first, pattern = gap_patterns(observed)
        masks, sizes = observed[first].astype(float), np.bincount(pattern)
        partners = np.zeros(len(masks), dtype=int)
        self.longest = 0
        for start in range(0, len(masks), BLOCK):
            own = np.arange(start, min(start + BLOCK, len(masks)))
            spare = masks[own] @ masks.T - lost
            others = (spare >= 2) * (sizes - (own[:, None] == np.arange(len(masks))))
            partners[own] = others.sum(axis=1)
            self.longest = max(self.longest, int(spare[others > 0].max(initial=0)))
        self.paired = partners[pattern] > 0
        self.n_units, self.count = int(self.paired.sum()), int(partners @ sizes) // 2
        self.alike = len(masks) == 1

    @property
    def signed(self) -> float:
        """CDw, in time linear in N if the units have the same periods."""
        if not self.alike:
            return self.screening.signed
        scaled, varies = unit_length(self.values[:, self.observed[0]])
        sums = self.signs.T @ scaled
        total = np.sqrt(self.longest) * (np.vdot(sums, sums) - len(sums) * varies.sum()) / 2
        return float(total / np.sqrt(len(sums) * self.count))

    @cached_property
    def screening(self) -> Screening:
        stands_out = 2 * np.sqrt(np.log(self.n_units))
        significant = -ndtri(0.025 / np.sqrt(self.count))
        signed, excess, count = 0.0, 0.0, 0
        largest, links = np.empty((0, 3)), np.zeros(len(self.values), dtype=int)
        for block in pair_blocks(self.values, self.observed):
            spare = block.overlap - self.lost
            z = np.sqrt(spare * (spare >= 2)) * block.rho
            signed += float(np.vdot(self.signs[block.rows], z @ self.signs[block.columns]))
            size = np.abs(z, out=z)
            linked = size > significant
            links[block.rows] += linked.sum(axis=1)
            links[block.columns] += linked.sum(axis=0)
            i, j = np.nonzero(size > stands_out)
            rho = block.rho[i, j]
            excess, count = excess + np.abs(rho).sum(), count + len(rho)
            found = np.column_stack([i + block.rows.start, j + block.columns.start, rho])
            largest = np.concatenate([largest, found])
            if len(largest) > MOST_KEPT:
                largest = largest[np.argpartition(-np.abs(largest[:, 2]), MOST_KEPT)[:MOST_KEPT]]
        largest = largest[np.argsort(-np.abs(largest[:, 2]), kind="stable")]
        signed /= np.sqrt(self.signs.shape[1] * self.count)
        return Screening(signed, excess, count, largest, links[self.paired])
