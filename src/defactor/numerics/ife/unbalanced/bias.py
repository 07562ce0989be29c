"""Bias terms of Bai's estimator in an unbalanced panel, which generalise the balanced ones."""

from dataclasses import replace

import numpy as np

from defactor.numerics.ife.unbalanced.model import State, UnbalancedModel
from defactor.numerics.projection import Annihilator, unit_grams
from defactor.numerics.regression import bartlett_smooth, generalised_inverse
from defactor.typedefs import Array


def unbalanced_bias_sums(
    model: UnbalancedModel, state: State, period: Array, lags: int
) -> tuple[Array, Array, Array]:
    """Return the projected regressors R (k, unit, time), and two bias sums (k,).

    Multiplying the sums by (sum R R')^-1 gives the corrections for heteroskedasticity across units,
    and for heteroskedasticity and serial correlation over time.
    """
    point = model.concentrate(state)
    count, errors = state.factors.shape[1], point.residuals
    g, loadings = np.column_stack([model.by_unit, point.state.factors]), point.loadings
    if len(g) <= len(loadings):
        projected, phi, psi = model.tangent_fit(point)
    else:
        projected, phi, psi = _tangent_fit_by_unit(model, g, loadings, count)
    squared = errors.T[None] ** 2 * loadings.T[:, None, :]
    across = _sum(model.weights.T, loadings, phi[:, :, -count:], squared)
    banded = errors * bartlett_smooth(errors * g.T[:, None, :], period, lags)
    return projected, across, _sum(model.weights, g, psi[:, :, -count:], banded)


def _tangent_fit_by_unit(
    model: UnbalancedModel, g: Array, loadings: Array, count: int
) -> tuple[Array, Array, Array]:
    """Compute `tangent_fit` on the transposed panel, whose system is smaller when T exceeds N."""
    flipped = model.transposed()
    blank = np.zeros((len(loadings), flipped.by_period.shape[1]))
    point = flipped.concentrate(State(np.zeros(len(model.series) - 1), blank, loadings[:, -count:]))
    projected, psi, phi = flipped.tangent_fit(replace(point, loadings=g))
    # The flipped fit uses an orthonormal basis for the loadings.
    change = np.linalg.lstsq(loadings, flipped.basis(loadings[:, -count:]), rcond=None)[0]
    return projected.swapaxes(1, 2), phi, psi @ change.T


def _sum(weights: Array, basis: Array, coefficients: Array, products: Array) -> Array:
    """Return sum_it c~_it' [(sum_s w_is b_s b_s')^-1 products_it], over the factors' entries.

    c~ is the residual of `coefficients` (k, column, r) on `basis`, among each row's observed
    columns. `products` is (q, row, column).
    """
    count = coefficients.shape[2]
    inverses = generalised_inverse(unit_grams(weights, basis))[0]
    on_basis = (products @ basis).transpose(1, 0, 2)
    sums = []
    for series in coefficients:
        table = (basis[:, :, None] * series[:, None, :]).reshape(len(basis), -1)
        fitted = inverses @ (weights @ table).reshape(len(weights), -1, count)
        residual = (products @ series).transpose(1, 0, 2) - on_basis @ fitted
        sums.append(np.einsum("iaq,iqa->", inverses[:, -count:], residual))
    return np.array(sums)


def predetermined_sum(
    x: Array, residuals: Array, observed: Array, common: Array, period: Array, lags: int
) -> Array:
    """Return Moon and Weidner's (2017) B1 for the `common` series (T x q), as (k,).

    It sums P_i[t, s] e_it x_is over the pairs in which s follows t by at most `lags` periods of the
    calendar. P_i projects on the common series over unit i's own periods.
    """
    projection, total = Annihilator(observed, common), np.zeros(len(x))
    bases = projection.common[None] if projection.per_unit is None else projection.per_unit
    for step in range(1, min(lags, len(period) - 1) + 1):
        band = np.einsum("itq,itq->it", bases[:, :-step], bases[:, step:])
        band *= period[step:] - period[:-step] <= lags
        total += np.einsum("it,kit->k", residuals[:, :-step] * band, x[:, :, step:])
    return total
