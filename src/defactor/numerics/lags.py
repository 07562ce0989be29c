"""Autoregressions of series on the full calendar, with NaN in the gaps."""

import numpy as np

from defactor.numerics.regression import combine, cross, generalised_inverse, squares
from defactor.typedefs import Array

# A series that keeps less than this share of its sum of squares in a regression fits exactly.
EXACT = 1e-12


def windows(values: Array, lags: int) -> Array:
    """The series and its lags, stacked first, from the first period that can have them all."""
    size = max(values.shape[-1] - lags, 0)
    return np.array([values[..., lags - j : lags - j + size] for j in range(lags + 1)])


def complete_rows(seen: Array, lags: int) -> Array:
    return np.asarray(windows(seen, lags).all(axis=0))


def centred(values: Array, seen: Array) -> Array:
    """Less the mean over the cells that are seen, with 0 in the others."""
    values = np.where(seen, values, 0.0)
    counts = np.maximum(seen.sum(axis=-1, keepdims=True), 1)
    return (values - values.sum(axis=-1, keepdims=True) / counts) * seen


def period_means(values: Array) -> Array:
    seen = ~np.isnan(values)
    counts = seen.sum(axis=0)
    return np.where(seen, values, 0.0).sum(axis=0) / np.where(counts > 0, counts, np.nan)


def own_innovations(values: Array, lags: int) -> tuple[Array, Array, Array]:
    """Each unit's residuals on a constant and its lags, their cells, and who has full rank."""
    rows = complete_rows(~np.isnan(values), lags)
    stack = centred(windows(values, lags), rows)
    before = squares(stack)
    regular = (before > 1e-24 * before.mean()).all(axis=0)
    # Gram-Schmidt from the deepest lag, for all units at once.
    for j in range(lags, 0, -1):
        length = squares(stack[j])
        regular &= length > EXACT * before[j]
        shares = np.einsum("lit,it->li", stack[:j], stack[j]) / np.where(regular, length, np.inf)
        stack[:j] -= shares[:, :, None] * stack[j]
    return stack[0], rows, regular & (squares(stack[0]) > EXACT * before[0])


def pooled_autoregression(values: Array, lags: int) -> tuple[Array, Array]:
    """The coefficients of one autoregression without a constant, and its residuals."""
    stack = windows(values, lags)[:, complete_rows(~np.isnan(values), lags)]
    products = cross(stack, stack)
    coefficients = generalised_inverse(products[1:, 1:])[0] @ products[1:, 0]
    return coefficients, combine(np.append(1.0, -coefficients), stack)


def filtered(values: Array, coefficients: Array) -> Array:
    """Each value less its prediction from its lags; NaN where one of them is missing."""
    left = np.full(values.shape, np.nan)
    stack = windows(values, len(coefficients))
    left[..., len(coefficients) :] = stack[0] - np.einsum("l,l...->...", coefficients, stack[1:])
    return left


def pooled_autocorrelation(values: Array, period: Array) -> float:
    """Of (unit, time) values about 0, over the pairs of cells that are one period apart."""
    now, before = values[:, 1:], values[:, :-1]
    adjacent = np.diff(period) == 1
    if not adjacent.all() or np.isnan(values.sum()):
        both = adjacent & ~np.isnan(now + before)
        now, before = np.where(both, now, 0.0), np.where(both, before, 0.0)
    scale = np.sqrt(squares(now).sum()) * np.sqrt(squares(before).sum())
    return float(np.einsum("it,it->", now, before) / scale) if scale else 0.0
