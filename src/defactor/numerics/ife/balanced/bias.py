"""Bias terms of Bai's estimator in a balanced panel (Cui, Hayakawa, Nagata and Yamagata 2019).

`x` is (k, unit, time), `residuals` is (unit, time), `factors` is T x r and `loadings` is N x r.
"""

import numpy as np

from defactor.numerics.projection import orthonormal, remove_common
from defactor.numerics.regression import bartlett_bands, inverse, squares
from defactor.typedefs import Array


def project_both_ways(x: Array, factors: Array, loadings: Array) -> Array:
    """Return R = M_Lambda X M_F, the regressors with the factors and the loadings projected out."""
    projected = remove_common(x, orthonormal(factors))
    if loadings.shape[1]:
        across = orthonormal(loadings)
        for series in projected:
            series -= across @ (across.T @ series)
    return projected


def bias_sums(
    x: Array, residuals: Array, factors: Array, loadings: Array, period: Array, lags: int
) -> tuple[Array, Array]:
    """Return the two vectors (k,) that (sum R'R)^-1 turns into corrections of the slopes.

    They are -(sum R'R) xi / N, for heteroskedasticity across units, and -(sum R'R) zeta / T, for
    heteroskedasticity and serial correlation over time. The factors must satisfy F'F / T = I.
    """
    n_units, n_periods = residuals.shape
    weights = loadings @ inverse(loadings.T @ loadings / n_units)
    x_on_factors = x @ factors / n_periods
    z_on_factors = x_on_factors - weights @ (loadings.T @ x_on_factors) / n_units
    across = np.einsum("kir,ir,i->k", z_on_factors, weights, squares(residuals)) / n_units

    # Omega is banded, so Omega F is computed band by band without forming it.
    omega_f = np.einsum("it,it->t", residuals, residuals) * factors.T
    for step, kernel in bartlett_bands(period, lags):
        band = kernel * np.einsum("it,it->t", residuals[:, step:], residuals[:, :-step])
        omega_f[:, step:] += band * factors.T[:, :-step]
        omega_f[:, :-step] += band * factors.T[:, step:]
    omega_f = remove_common(omega_f / n_units, factors / np.sqrt(n_periods))
    return across, np.einsum("krt,rt->k", weights.T @ x, omega_f) / n_periods


def predetermined_bias_sums(
    x: Array, residuals: Array, factors: Array, loadings: Array, period: Array, lags: int
) -> Array:
    """Return Moon and Weidner's (2017) B1, B2 and B3, as (3, k).

    B1 is the bias from predetermined regressors. The others are `bias_sums` with no lags.
    """
    if not factors.shape[1]:
        return np.zeros((3, len(x)))
    first = np.zeros(len(x))
    for step in range(1, min(lags, len(period) - 1) + 1):
        band = (factors[:-step] * factors[step:]).sum(axis=1) / len(period)
        band *= period[step:] - period[:-step] <= lags
        first += np.einsum("it,kit->k", residuals[:, :-step] * band, x[:, :, step:])
    return np.array([first, *bias_sums(x, residuals, factors, loadings, period, 0)])
