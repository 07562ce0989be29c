"""Measures of how far a panel is from the assumptions of the poolability tests.

Missing observations are NaN.
"""

import numpy as np

from defactor.numerics.regression import squares
from defactor.typedefs import Array


def within_share(x: Array) -> Array:
    """Return each regressor's mean variance within units, as a share of its pooled variance."""
    return np.nanvar(x, axis=2).mean(axis=1) / np.nanvar(x, axis=(1, 2))


def coverage(x: Array) -> Array:
    """Return, for each regressor, the median share of all observations inside a unit's range."""
    shares = []
    for series in x:
        ordered = np.sort(series[~np.isnan(series)])
        inside = np.searchsorted(ordered, np.nanmax(series, axis=1), "right")
        inside -= np.searchsorted(ordered, np.nanmin(series, axis=1))
        shares.append(np.median(inside) / len(ordered))
    return np.array(shares)


def trend_share(x: Array, period: Array) -> Array:
    """Return each regressor's R-squared on a linear trend, averaged over the units."""
    trend, centred = (
        np.nan_to_num(v - np.nanmean(v, axis=-1, keepdims=True))
        for v in (np.where(np.isnan(x[0]), np.nan, period), x)
    )
    totals = np.maximum(squares(centred) * squares(trend), 1e-300)
    return ((centred * trend).sum(axis=2) ** 2 / totals).mean(axis=1)


def autocorrelation(residuals: Array) -> float:
    """Return the residuals' first-order autocorrelation, averaged over the units."""
    residuals = np.nan_to_num(residuals)
    products = (residuals[:, 1:] * residuals[:, :-1]).sum(axis=1)
    return float(np.mean(products / np.maximum(squares(residuals), 1e-300)))
