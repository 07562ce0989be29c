"""The bias of the principal-components estimator (Hayakawa, Nagata and Yamagata 2018)."""

import numpy as np

from defactor.numerics.projection import gap_patterns
from defactor.numerics.regression import inverse
from defactor.typedefs import Array


def bias_sum(g: Array, omega: Array, mix: Array, observed: Array, centred: bool) -> Array:
    """Return the sum over the periods of the paper's xi, each among the units observed then.

    For Z_i = [y_i, X_i], `g` (unit, factor, series) holds the coefficients on the factors, and
    `omega` (unit, series, series) the mean products of the residuals. `mix` is (1, -b). Under time
    effects, the coefficients are `centred` on each period's units.
    """
    first, pattern = gap_patterns(observed.T)
    variances, total = omega @ mix @ mix, np.zeros(len(mix) - 1)
    for period, repeats in zip(first, np.bincount(pattern), strict=True):
        seen = np.flatnonzero(observed[:, period])
        own = g[seen]
        own -= centred * own.mean(axis=0)
        total += repeats * _xi(own, omega[seen], mix, variances[seen])
    return total


def _xi(g: Array, omega: Array, mix: Array, variances: Array) -> Array:
    over_units = ([0, 2], [0, 2])
    upsilon, spread = inverse(np.tensordot(g, g, over_units) / len(g)), g @ omega
    q = np.tensordot(spread, g, over_units) / len(g)
    weighted = np.tensordot(g, mix, 1) @ upsilon
    inner = weighted @ q @ upsilon - variances[:, None] * (g[:, :, 0] @ upsilon)
    return (np.tensordot(inner, g, 2) - np.tensordot(weighted, spread, 2))[1:] / len(g)
