"""Lags and autoregressions of series that cover the full calendar, with NaN in the gaps."""

import numpy as np

from defactor.numerics.regression import combine, cross, generalised_inverse, squares
from defactor.typedefs import Array

# A regression fits exactly if it leaves less than this share of the sum of squares.
EXACT = 1e-12


def windows(values: Array, lags: int) -> Array:
    """Stack the series and its lags along a new first axis: (lags + 1, ..., T - lags).

    The first `lags` periods are dropped, since they cannot have every lag.
    """
    size = max(values.shape[-1] - lags, 0)
    return np.array([values[..., lags - j : lags - j + size] for j in range(lags + 1)])


def complete_rows(seen: Array, lags: int) -> Array:
    """Return a mask (..., T - lags) of the observations that are present with all their lags."""
    return np.asarray(windows(seen, lags).all(axis=0))


def centred(values: Array, seen: Array) -> Array:
    """Subtract each series' mean over its observed periods, and set the other periods to 0."""
    values = np.where(seen, values, 0.0)
    counts = np.maximum(seen.sum(axis=-1, keepdims=True), 1)
    return (values - values.sum(axis=-1, keepdims=True) / counts) * seen


def period_means(values: Array) -> Array:
    """Return each period's mean over the observed units, or NaN if there are none."""
    seen = ~np.isnan(values)
    counts = seen.sum(axis=0)
    return np.where(seen, values, 0.0).sum(axis=0) / np.where(counts > 0, counts, np.nan)


def own_innovations(values: Array, lags: int) -> tuple[Array, Array, Array]:
    """Regress each unit's series on a constant and its own lags.

    Return the residuals (unit, T - lags), a mask of the observations that were used, and a mask of
    the units whose regression has full rank and does not fit exactly.
    """
    rows = complete_rows(~np.isnan(values), lags)
    stack = centred(windows(values, lags), rows)
    before = squares(stack)
    regular = (before > 1e-24 * before.mean()).all(axis=0)
    # Run Gram-Schmidt for all units at once, starting from the longest lag.
    for j in range(lags, 0, -1):
        length = squares(stack[j])
        regular &= length > EXACT * before[j]
        shares = np.einsum("lit,it->li", stack[:j], stack[j]) / np.where(regular, length, np.inf)
        stack[:j] -= shares[:, :, None] * stack[j]
    return stack[0], rows, regular & (squares(stack[0]) > EXACT * before[0])


def pooled_autoregression(values: Array, lags: int) -> tuple[Array, Array]:
    """Return the coefficients and the flat residuals of one autoregression for all units.

    It has no constant.
    """
    stack = windows(values, lags)[:, complete_rows(~np.isnan(values), lags)]
    products = cross(stack, stack)
    coefficients = generalised_inverse(products[1:, 1:])[0] @ products[1:, 0]
    return coefficients, combine(np.append(1.0, -coefficients), stack)


def filtered(values: Array, coefficients: Array) -> Array:
    """Subtract from each value its autoregressive prediction. It is NaN if a lag is missing."""
    innovations = np.full(values.shape, np.nan)
    stack = windows(values, len(coefficients))
    innovations[..., len(coefficients) :] = stack[0] - np.einsum(
        "l,l...->...", coefficients, stack[1:]
    )
    return innovations


def pooled_autocorrelation(values: Array, period: Array) -> float:
    """Return the first-order autocorrelation of a (unit, time) array, without centring it.

    Only pairs of observations that are one calendar period apart are used.
    """
    now, before = values[:, 1:], values[:, :-1]
    adjacent = np.diff(period) == 1
    if not adjacent.all() or np.isnan(values.sum()):
        both = adjacent & ~np.isnan(now + before)
        now, before = np.where(both, now, 0.0), np.where(both, before, 0.0)
    scale = np.sqrt(squares(now).sum()) * np.sqrt(squares(before).sum())
    return float(np.einsum("it,it->", now, before) / scale) if scale else 0.0
