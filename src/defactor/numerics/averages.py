"""Cross-section averages as stand-ins for the factors (Pesaran 2006)."""

import numpy as np

from defactor.numerics.projection import RANK_TOLERANCE
from defactor.vocabulary import Array


def scaled_averages(stack: Array, observed: Array) -> tuple[Array, Array]:
    """Each series' period means over the observed units (NaN if none), and its pooled sd."""
    counts = observed.sum(axis=0)
    values = stack if observed.all() else np.where(observed, stack, 0.0)
    sums = values.sum(axis=1)
    means = np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=counts > 0)
    spreads = [series.std() if observed.all() else series[observed].std() for series in values]
    return means, np.array(spreads)


def proxy_basis(proxies: Array, scales: Array) -> Array:
    """An orthonormal basis (T x q) for a constant and the proxies (series, T).

    A proxy is judged against its variable's spread, so that an average which is zero but for
    rounding does not turn into a regressor of pure noise.
    """
    n_periods = proxies.shape[1]
    centred = proxies - proxies.mean(axis=1, keepdims=True)
    centred = centred / np.where(scales > 0, scales, np.inf)[:, None]
    vectors, values, _ = np.linalg.svd(centred.T, full_matrices=False)
    kept = values > RANK_TOLERANCE * values.max(initial=np.sqrt(n_periods))
    return np.linalg.qr(np.column_stack([np.ones(n_periods), vectors[:, kept]]))[0]
