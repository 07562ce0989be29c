"""The bias correction of `balanced.bias`, and the scores, for fits that share their regressors."""

import numpy as np

from defactor.numerics.regression import bartlett_bands, inverse
from defactor.typedefs import Array


def corrected_influences(
    errors: Array, x: Array, factors: Array, period: Array, lags: int | None
) -> tuple[Array, Array]:
    """Return each fit's bias correction (fit, term) and its units' influences (fit, unit, term).

    `errors` (fit, unit, time) is y - Xb with the factors still in it, and `factors` (fit, time,
    factor) are orthonormal. The correction is to be added to the slopes, and is zero if `lags` is
    None.
    """
    loadings, by_time = errors @ factors, factors.swapaxes(1, 2)
    residuals = errors - loadings @ by_time
    weights = loadings @ inverse(loadings.swapaxes(1, 2) @ loadings)
    on_loadings = weights.swapaxes(1, 2)[:, None] @ x
    off_loadings = x - loadings[:, None] @ on_loadings
    on_factors = off_loadings @ factors[:, None]
    projected = (off_loadings - on_factors @ by_time[:, None]).swapaxes(1, 2)
    grams = projected @ projected.swapaxes(2, 3)
    bread = inverse(grams.sum(axis=1))
    shifts = np.zeros((len(errors), len(x)))
    if lags is not None:
        squared = residuals**2
        sums = np.einsum("bkir,bir->bk", on_factors, weights * squared.sum(axis=2)[:, :, None])
        omega_f = squared.sum(axis=1)[:, None] * by_time
        for step, kernel in bartlett_bands(period, lags):
            band = kernel * np.einsum("bit,bit->bt", residuals[..., step:], residuals[..., :-step])
            omega_f[..., step:] += band[:, None] * by_time[..., :-step]
            omega_f[..., :-step] += band[:, None] * by_time[..., step:]
        omega_f -= omega_f @ factors @ by_time
        sums += np.einsum("bkrt,brt->bk", on_loadings, omega_f)
        shifts = (bread @ sums[..., None])[..., 0]
    final = residuals - np.tensordot(shifts, x, 1)
    return shifts, (projected @ final[..., None])[..., 0] @ bread
