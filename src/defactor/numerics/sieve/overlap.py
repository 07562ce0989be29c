"""How far a panel is from the poolability tests' assumptions."""

import numpy as np

from defactor.numerics.regression import squares
from defactor.typedefs import Array


def within_share(x: Array) -> Array:
    return x.var(axis=2).mean(axis=1) / x.var(axis=(1, 2))


def coverage(x: Array) -> Array:
    shares = []
    for series in x:
        ordered = np.sort(series, axis=None)
        inside = np.searchsorted(ordered, series.max(axis=1), "right")
        shares.append(
            np.median(inside - np.searchsorted(ordered, series.min(axis=1))) / series.size
        )
    return np.array(shares)


def trend_share(x: Array, period: Array) -> Array:
    trend, centred = period - period.mean(), x - x.mean(axis=2, keepdims=True)
    return ((centred @ trend) ** 2 / (squares(centred) * (trend @ trend))).mean(axis=1)


def autocorrelation(residuals: Array) -> float:
    products = (residuals[:, 1:] * residuals[:, :-1]).sum(axis=1)
    return float(np.mean(products / np.maximum(squares(residuals), 1e-300)))
