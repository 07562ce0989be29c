"""Cross-section averages as proxies for the factors (Pesaran 2006)."""

import numpy as np

from defactor.numerics.components import fix_signs
from defactor.numerics.projection import RANK_TOLERANCE, inverse_on_range
from defactor.numerics.regression import cross
from defactor.typedefs import Array


def scaled_averages(
    stack: Array, observed: Array, weights: Array | None = None
) -> tuple[Array, Array]:
    """Return each series' cross-section averages (series, time) and its pooled standard deviation.

    Each average is over the units observed in that period, and is NaN if there are none. `observed`
    is one mask, or one for each series. `weights` has one weight for each unit.
    """
    if observed.all() and weights is None:
        return stack.sum(axis=1) / stack.shape[1], np.array([series.std() for series in stack])
    observed = np.broadcast_to(observed, stack.shape)
    weights = np.ones(stack.shape[1]) if weights is None else weights
    counts, sums = weights @ observed, weights @ np.where(observed, stack, 0.0)
    means = np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=counts > 0)
    spreads = [series[seen].std() for series, seen in zip(stack, observed, strict=True)]
    return means, np.array(spreads)


def has_gaps(observed: Array) -> bool:
    """Return whether the set of observed units changes from one period to another."""
    return bool(observed.sum() < observed.any(axis=0).sum() * observed.any(axis=1).sum())


def period_effects(stack: Array, observed: Array, weights: Array | None = None) -> Array:
    """Return the time effects d_t (series, time) of each series' least-squares fit a_i + d_t.

    They are normalised to have the same overall mean as the series, and are NaN in a period without
    observations.
    """
    weights = np.ones(len(observed)) if weights is None else weights
    observed = observed & (weights > 0)[:, None]
    units, periods = np.asarray(observed.any(axis=1)), np.asarray(observed.any(axis=0))
    seen = observed[units][:, periods] * weights[units, None]
    values = np.where(observed, stack, 0.0)[:, units][:, :, periods] * weights[units, None]
    flipped = seen.shape[1] > seen.shape[0]  # solve for the smaller set of effects
    w, v = (seen.T, values.swapaxes(1, 2)) if flipped else (seen, values)
    shares, counts = w / w.sum(axis=1, keepdims=True), w.sum(axis=0)
    sums = (v - v.sum(axis=2, keepdims=True) * shares).sum(axis=1)
    found = sums @ inverse_on_range(np.diag(counts) - w.T @ shares, counts.max())
    if flipped:
        found = v.sum(axis=2) / w.sum(axis=1) - found @ shares.T
    level = (values.sum(axis=(1, 2)) - found @ seen.sum(axis=0)) / seen.sum()
    effects = np.full((len(stack), len(periods)), np.nan)
    effects[:, periods] = found + level[:, None]
    return effects


def proxy_basis(proxies: Array, scales: Array, *, constant: bool = True) -> Array:
    """Return an orthonormal basis (T x q) for a constant and the proxies (series, time).

    Each proxy's variation is compared with its entry in `scales`, the standard deviation of its
    variable. An average that is zero apart from rounding is thus dropped, and does not become a
    regressor of pure noise.
    """
    n_periods = proxies.shape[1]
    centred = proxies - constant * proxies.mean(axis=1, keepdims=True)
    centred = centred / np.where(scales > 0, scales, np.inf)[:, None]
    vectors, values, _ = np.linalg.svd(centred.T, full_matrices=False)
    kept = values > RANK_TOLERANCE * values.max(initial=np.sqrt(n_periods))
    return np.linalg.qr(np.column_stack([np.ones((n_periods, int(constant))), vectors[:, kept]]))[0]


def whitening(stack: Array, observed: Array, *, exact: bool = False) -> Array:
    """Return the matrix L^-T that whitens the series of a stack.

    L L' is the covariance of the series after their period means, and then their unit means, have
    been subtracted. If `exact` is true, least-squares time effects replace the period means, so
    that the units' levels do not matter in an unbalanced panel.
    """
    centred = stack - period_effects(stack, observed)[:, None] if exact else stack
    demeaned = np.where(observed, centred, 0.0)
    for axis in (2,) if exact else (1, 2):
        counts = np.maximum(observed.sum(axis=axis - 1, keepdims=True), 1)
        demeaned = (demeaned - demeaned.sum(axis=axis, keepdims=True) / counts) * observed
    return np.linalg.inv(np.linalg.cholesky(cross(demeaned, demeaned) / observed.sum())).T


def average_components(means: Array, whiten: Array) -> tuple[Array, Array]:
    """Return the whitened averages' principal components and eigenvalues (Juodis 2022).

    `means` is (series, time), and the components are (component, time).
    """
    seen = np.asarray(~np.isnan(means).any(axis=0))
    centred = means[:, seen] - means[:, seen].mean(axis=1, keepdims=True)
    vectors, values, _ = np.linalg.svd(centred.T @ whiten, full_matrices=False)
    components = np.full((len(values), len(seen)), np.nan)
    components[:, seen] = (fix_signs(vectors) * values).T
    return components, values**2 / seen.sum()


def earlier_means(values: Array) -> Array:
    """Return the mean of all earlier values along the last axis, or NaN where there are none."""
    seen = ~np.isnan(values)
    counts = seen.cumsum(axis=-1) - seen
    sums = np.zeros(values.shape)
    sums[..., 1:] = np.where(seen, values, 0.0).cumsum(axis=-1)[..., :-1]
    return np.divide(sums, counts, out=np.full(values.shape, np.nan), where=counts > 0)
