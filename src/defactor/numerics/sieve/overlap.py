"""Measures of how far a balanced panel is from the assumptions of the poolability tests."""

import numpy as np

from defactor.numerics.regression import squares
from defactor.typedefs import Array


def within_share(x: Array) -> Array:
    """Return each regressor's mean variance within units, as a share of its pooled variance."""
    return x.var(axis=2).mean(axis=1) / x.var(axis=(1, 2))


def coverage(x: Array) -> Array:
    """Return, for each regressor, the median share of all observations inside a unit's range."""
    shares = []
    for series in x:
        ordered = np.sort(series, axis=None)
        inside = np.searchsorted(ordered, series.max(axis=1), "right")
        shares.append(
            np.median(inside - np.searchsorted(ordered, series.min(axis=1))) / series.size
        )
    return np.array(shares)


def trend_share(x: Array, period: Array) -> Array:
    """Return each regressor's R-squared on a linear trend, averaged over the units."""
    trend, centred = period - period.mean(), x - x.mean(axis=2, keepdims=True)
    return ((centred @ trend) ** 2 / (squares(centred) * (trend @ trend))).mean(axis=1)


def autocorrelation(residuals: Array) -> float:
    """Return the residuals' first-order autocorrelation, averaged over the units."""
    products = (residuals[:, 1:] * residuals[:, :-1]).sum(axis=1)
    return float(np.mean(products / np.maximum(squares(residuals), 1e-300)))
