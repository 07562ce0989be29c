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


def adjusted_delta(dispersion: Array, n_units: int, k: int, spare: Array | int) -> Array:
    """`spare` is T less the columns projected out."""
    variance = 2 * k * (spare - k) / (spare + 2)
    return np.sqrt(n_units) * (dispersion / n_units - k) / np.sqrt(variance)


def swamy_dispersion(y: Array, x: Array, spare: int, period: Array | None) -> Array:
    """S for projected data. With the calendar `period`, the weights allow serial correlation."""
    grams, sums = unit_cross(x, x), unit_scores(x, y)
    own = solve(grams, sums)
    residuals = y - combine(solve(grams.sum(axis=0), sums.sum(axis=0)), x)
    if period is None:
        weights = grams * (spare / squares(residuals))[:, None, None]
    else:
        scores, lags = x * residuals, int(4 * (len(period) / 100) ** (2 / 9))
        weights = grams @ inverse(unit_cross(scores, bartlett_smooth(scores, period, lags))) @ grams
    gaps = own - solve(weights.sum(axis=0), np.einsum("ikl,il->k", weights, own))
    return np.einsum("ik,ikl,il->", gaps, weights, gaps)
