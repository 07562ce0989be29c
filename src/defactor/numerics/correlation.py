"""The sum of pairwise correlations behind the CD test, never as one N x N array."""

import numpy as np

from defactor.numerics.projection import gap_patterns
from defactor.numerics.regression import squares
from defactor.vocabulary import Array

BLOCK = 512
# A variance below this share of the mean square is rounding.
FLAT = 1e-12


def cd_statistic(values: Array, observed: Array) -> float:
    """sum sqrt(T_ij) rho_ij / sqrt(pairs), each pair centred on its common periods; gaps are 0."""
    first, pattern = gap_patterns(observed)
    floor = 1e-24 * np.mean(values**2)
    if len(first) * 50 <= max(len(values), 50):
        total, pairs = _by_pattern(values, observed[first], pattern, floor)
    else:
        total, pairs = _by_block(values, observed.astype(float), floor)
    return total / np.sqrt(pairs) if pairs else np.nan


def _by_pattern(values: Array, masks: Array, pattern: Array, floor: float) -> tuple[float, float]:
    """Linear in N: within two patterns of gaps, the sum is a product of sums of scaled rows."""
    groups = [values[pattern == index] for index in range(len(masks))]

    def scaled_sum(rows: Array) -> tuple[Array, int]:
        centred = rows - rows.mean(axis=1, keepdims=True)
        variation = squares(centred)
        varies = variation > FLAT * squares(rows) + floor
        return (varies / np.sqrt(np.where(varies, variation, 1))) @ centred, int(varies.sum())

    total = pairs = 0.0
    for a, b in zip(*np.triu_indices(len(masks)), strict=True):
        common = masks[a] & masks[b]
        if common.sum() < 2:
            continue
        left, count = scaled_sum(groups[a][:, common])
        if a == b:
            products, number = (left @ left - count) / 2, count * (count - 1) / 2
        else:
            right, others = scaled_sum(groups[b][:, common])
            products, number = left @ right, count * others
        total, pairs = total + np.sqrt(common.sum()) * products, pairs + number
    return total, pairs


def _by_block(values: Array, weights: Array, floor: float) -> tuple[float, float]:
    total = pairs = 0.0
    squared = values**2
    for start in range(0, len(values), BLOCK):
        for other in range(start, len(values), BLOCK):
            a, b = slice(start, start + BLOCK), slice(other, other + BLOCK)
            counts = weights[a] @ weights[b].T
            divisor = np.maximum(counts, 1)
            sum_a, sum_b = values[a] @ weights[b].T, weights[a] @ values[b].T
            raw_a, raw_b = squared[a] @ weights[b].T, weights[a] @ squared[b].T
            var_a, var_b = raw_a - sum_a**2 / divisor, raw_b - sum_b**2 / divisor
            used = (counts >= 2) & (var_a > FLAT * raw_a + floor) & (var_b > FLAT * raw_b + floor)
            if start == other:
                used = np.triu(used, 1)
            products = (values[a] @ values[b].T - sum_a * sum_b / divisor)[used]
            total += products @ np.sqrt(counts[used] / (var_a[used] * var_b[used]))
            pairs += used.sum()
    return total, pairs
