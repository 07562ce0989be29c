"""The Delta tests of equal slopes: Pesaran and Yamagata (2008), Blomquist and Westerlund (2013)."""

import numpy as np

from defactor.numerics.regression import (
    bartlett_smooth,
    combine,
    inverse,
    solve,
    squares,
    unit_cross,
    unit_scores,
)
from defactor.typedefs import Array


def adjusted_delta(dispersion: Array, n_units: int, k: int, residual_df: Array | int) -> Array:
    """Return the small-sample adjusted Delta statistic for Swamy's dispersion of k slopes.

    `residual_df` is T minus the number of columns that were projected out.
    """
    variance = 2 * k * (residual_df - k) / (residual_df + 2)
    return np.sqrt(n_units) * (dispersion / n_units - k) / np.sqrt(variance)


def swamy_dispersion(y: Array, x: Array, residual_df: int, period: Array | None) -> Array:
    """Return Swamy's S, the weighted dispersion of the units' slopes around their pooled value.

    `y` and `x` are balanced, with the constants and proxies projected out. If `period` is given,
    the weights allow for serial correlation.
    """
    grams, sums = unit_cross(x, x), unit_scores(x, y)
    unit_slopes = solve(grams, sums)
    residuals = y - combine(solve(grams.sum(axis=0), sums.sum(axis=0)), x)
    if period is None:
        weights = grams * (residual_df / squares(residuals))[:, None, None]
    else:
        scores, lags = x * residuals, int(4 * (len(period) / 100) ** (2 / 9))
        weights = grams @ inverse(unit_cross(scores, bartlett_smooth(scores, period, lags))) @ grams
    deviations = unit_slopes - solve(
        weights.sum(axis=0), np.einsum("ikl,il->k", weights, unit_slopes)
    )
    return np.einsum("ik,ikl,il->", deviations, weights, deviations)
