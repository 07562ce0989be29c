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


def adjusted_delta(dispersion: Array, k: int, residual_df: Array) -> Array:
    """Return the small-sample adjusted Delta statistic for Swamy's dispersion of k slopes.

    `residual_df` (unit, ...) is each unit's observations minus the columns projected out.
    """
    variances = 2 * k * (residual_df - k) / (residual_df + 2)
    return (dispersion - len(residual_df) * k) / np.sqrt(variances.sum(axis=0))


def swamy_dispersion(
    y: Array, x: Array, kept: Array, residual_df: Array, period: Array | None
) -> Array:
    """Return Swamy's S, the weighted dispersion of the `kept` units' slopes around a pooled value.

    `y` and `x` have the constants and proxies projected out, and are 0 where an observation is
    missing. The weights rest on the residuals of one regression on all units. If `period` is given,
    they allow for serial correlation.
    """
    grams, sums = unit_cross(x, x), unit_scores(x, y)
    residuals = y - combine(solve(grams.sum(axis=0), sums.sum(axis=0)), x)
    grams, residuals, unit_slopes = grams[kept], residuals[kept], solve(grams[kept], sums[kept])
    if period is None:
        weights = grams * (residual_df[kept] / squares(residuals))[:, None, None]
    else:
        scores, lags = x[:, kept] * residuals, int(4 * (len(period) / 100) ** (2 / 9))
        weights = grams @ inverse(unit_cross(scores, bartlett_smooth(scores, period, lags))) @ grams
    deviations = unit_slopes - solve(
        weights.sum(axis=0), np.einsum("ikl,il->k", weights, unit_slopes)
    )
    return np.einsum("ik,ikl,il->", deviations, weights, deviations)
