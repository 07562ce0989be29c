"""Sums over the correlations of all pairs of units, without forming an N x N array.

Each correlation is computed on the T_ij periods that the two units share. The values are (unit,
time), with 0 in the gaps.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from defactor.numerics.projection import gap_patterns
from defactor.numerics.regression import squares
from defactor.typedefs import Array

BLOCK = 512
# Above this many units, a loop over every pair runs only if it is unavoidable or requested.
MANY_UNITS = 5000
# A variance below this share of the mean square is only rounding error.
FLAT = 1e-12


@dataclass(frozen=True)
class Block:
    """The correlations between two slices of units.

    Only pairs i < j are filled in. Other entries, and undefined correlations, are 0.
    """

    rows: slice
    columns: slice
    rho: Array
    overlap: Array | float  # T_ij
    pairs: int


@dataclass(frozen=True)
class Dependence:
    """The number of pairs, and sums over them of rho_ij and of z_ij = sqrt(T_ij) rho_ij."""

    pairs: float
    z: float
    z_squared: float
    rho: float
    modulus: float  # the sum of |rho|; NaN if the sums were taken by pattern of gaps

    @property
    def plain(self) -> float:
        """Pesaran's CD statistic."""
        return float(self.z / np.sqrt(self.pairs))

    @property
    def robust(self) -> float:
        """The sum of z over the root of its sum of squares, which allows serial correlation."""
        return float(self.z / np.sqrt(self.z_squared)) if self.z_squared > 0 else 0.0


def dependence(values: Array, observed: Array) -> Dependence:
    """Return the sums behind the CD test."""
    if len(values) > MANY_UNITS:
        first, pattern = gap_patterns(observed)
        if len(first) * 50 <= len(values):
            return _by_pattern(values, observed[first], pattern)
    sums = np.zeros(5)
    for block in pair_blocks(values, observed):
        rho, z = block.rho, np.sqrt(block.overlap) * block.rho
        sums += block.pairs, z.sum(), np.vdot(z, z), rho.sum(), np.abs(rho).sum()
    return Dependence(*sums.tolist())


def unit_length(rows: Array, floor: float = 0.0) -> tuple[Array, Array]:
    """Centre complete rows and scale them to length 1. Return them and a mask of those that vary.

    A row that does not vary becomes 0.
    """
    centred = rows - rows.mean(axis=1, keepdims=True)
    variation = squares(centred)
    varies = variation > FLAT * squares(rows) + floor
    centred *= (varies / np.sqrt(np.where(varies, variation, 1)))[:, None]
    return centred, varies


def pair_blocks(values: Array, observed: Array) -> Iterator[Block]:
    """Yield the correlations of all pairs of units, one block at a time."""
    floor, periods = _floor(values), observed.any(axis=0)
    runs = [slice(start, start + BLOCK) for start in range(0, len(values), BLOCK)]
    places = ((a, b) for position, a in enumerate(runs) for b in runs[position:])
    if periods.any() and (observed == periods).all():
        scaled, varies = unit_length(values if periods.all() else values[:, periods], floor)
        for a, b in places:
            rho, left, right = scaled[a] @ scaled[b].T, varies[a].sum(), varies[b].sum()
            pairs = left * (left - 1) // 2 if a == b else left * right
            yield Block(a, b, np.triu(rho, 1) if a == b else rho, float(periods.sum()), pairs)
        return
    weights, squared = observed.astype(float), values**2
    for a, b in places:
        counts = weights[a] @ weights[b].T
        divisor = np.maximum(counts, 1)
        sum_a, sum_b = values[a] @ weights[b].T, weights[a] @ values[b].T
        raw_a, raw_b = squared[a] @ weights[b].T, weights[a] @ squared[b].T
        var_a, var_b = raw_a - sum_a**2 / divisor, raw_b - sum_b**2 / divisor
        used = (counts >= 2) & (var_a > FLAT * raw_a + floor) & (var_b > FLAT * raw_b + floor)
        used = np.triu(used, 1) if a == b else used
        products = values[a] @ values[b].T - sum_a * sum_b / divisor
        rho = used * products / np.sqrt(np.where(used, var_a * var_b, 1))
        yield Block(a, b, rho, counts, int(used.sum()))


def _floor(values: Array) -> float:
    return float(1e-24 * np.vdot(values, values) / max(values.size, 1))


def _by_pattern(values: Array, masks: Array, pattern: Array) -> Dependence:
    """Compute the sums in time linear in N, for a panel with few patterns of gaps.

    Between two patterns, each sum over pairs is a product of two sums over units.
    """
    groups, floor = [values[pattern == index] for index in range(len(masks))], _floor(values)

    def moments(rows: Array) -> tuple[Array, ...]:
        scaled, varies = unit_length(rows, floor)
        return varies.sum(), scaled.sum(axis=0), scaled.T @ scaled

    sums = np.zeros(4)
    for a, b in zip(*np.triu_indices(len(masks)), strict=True):
        common = masks[a] & masks[b]
        if (overlap := common.sum()) < 2:
            continue
        left = moments(groups[a][:, common])
        right = left if a == b else moments(groups[b][:, common])
        totals = np.array([np.vdot(one, other) for one, other in zip(left, right, strict=True)])
        pairs, rho, squared = (totals - left[0]) / 2 if a == b else totals
        sums += pairs, np.sqrt(overlap) * rho, overlap * squared, rho
    return Dependence(sums[0], sums[1], sums[2], sums[3], np.nan)
