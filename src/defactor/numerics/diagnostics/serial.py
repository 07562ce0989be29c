"""Statistics for first-order serial correlation in residuals, which are 0 outside the sample."""

import numpy as np

from defactor.numerics.projection import RANK_TOLERANCE
from defactor.numerics.regression import squares
from defactor.typedefs import Array


def induced_correlation(columns: Array, sample: Array, adjacent: Array) -> Array:
    """Return the autocorrelation that fitting `columns` gives each unit's white-noise errors.

    `columns` is (column, unit, time), and `adjacent` says whether each period but the first follows
    the one before. With M the unit's residual maker, this is sum_t M[t, t-1] / trace(M).
    """
    if not len(columns):
        return np.zeros(len(sample))
    columns = columns * sample
    lengths = np.sqrt(squares(columns)).clip(1e-300)
    vectors, values, _ = np.linalg.svd((columns / lengths[:, :, None]).transpose(1, 2, 0), False)
    kept = values > RANK_TOLERANCE * values[:, :1]
    basis = vectors * kept[:, None, :]
    below = -np.einsum("itq,itq,t->i", basis[:, 1:], basis[:, :-1], adjacent)
    return np.asarray(below / (sample.sum(axis=1) - kept.sum(axis=1)).clip(1))


def centred_products(residuals: Array, induced: Array, adjacent: Array) -> Array:
    """Return e_t e_(t-1) - c e_t^2, whose sum in a unit has mean 0 under white noise."""
    products = -induced[:, None] * residuals**2
    products[:, 1:] += residuals[:, 1:] * residuals[:, :-1] * adjacent
    return np.asarray(products)


def t_ratio(sums: Array) -> float:
    """Return the one-sample t ratio of the mean of `sums`."""
    return float(np.sqrt(len(sums)) * sums.mean() / sums.std(ddof=1))


def wooldridge_statistic(residuals: Array, pairs: Array, null: float) -> float:
    """Return the squared t ratio, clustered by unit, of the residuals' slope on their lag."""
    now, before = (
        (each - each[pairs].mean()) * pairs for each in (residuals[:, 1:], residuals[:, :-1])
    )
    spread = (before**2).sum()
    slope = (now * before).sum() / spread
    scores = (before * (now - slope * before)).sum(axis=1) / spread
    return float((slope - null) ** 2 / (scores**2).sum())
