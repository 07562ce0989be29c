"""Pooled and unit-by-unit least squares, and kernel sums over time.

Gram matrices are scaled to a unit diagonal before they are inverted or their rank is judged, so
that no result depends on the units in which a variable is measured.
"""

from collections.abc import Iterator
from contextlib import suppress
from math import prod

import numpy as np

from defactor.numerics.projection import pieces
from defactor.typedefs import Array

# A Gram matrix with unit diagonal has full rank if its smallest eigenvalue exceeds this.
COLLINEAR = 1e-12
# If a projection leaves less than this share of a series' sum of squares, only rounding is left.
ANNIHILATED = 1e-22
# From this many systems on, a loop over their columns beats a LAPACK call for each system.
MANY_SYSTEMS = 100


def cross(left: Array, right: Array) -> Array:
    """Return the sums of products of two stacks over all observations, as in X'X or X'y.

    Parameters
    ----------
    left : ndarray of shape (k, unit, time)
        A stack with 0 in the gaps.
    right : ndarray of shape (m, unit, time)
        Another such stack. Pass a single panel as `y[None]`.

    Returns
    -------
    ndarray of shape (k, m)
        The sums.
    """
    size = prod(left.shape[1:])
    return left.reshape(len(left), size) @ right.reshape(len(right), size).T


def unit_cross(left: Array, right: Array) -> Array:
    """Return each unit's sums of products of two stacks over time, as in X_i'X_i.

    Parameters
    ----------
    left : ndarray of shape (k, unit, time)
        A stack with 0 in the gaps.
    right : ndarray of shape (m, unit, time)
        Another such stack.

    Returns
    -------
    ndarray of shape (unit, k, m)
        The sums.
    """
    return left.transpose(1, 0, 2) @ right.transpose(1, 2, 0)


def unit_scores(regressors: Array, residuals: Array) -> Array:
    """Return each unit's score X_i'e_i.

    Parameters
    ----------
    regressors : ndarray of shape (k, unit, time)
        A stack with 0 in the gaps.
    residuals : ndarray of shape (unit, time)
        The residuals, or any other panel.

    Returns
    -------
    ndarray of shape (unit, k)
        The sums of products over time.
    """
    return unit_cross(regressors, residuals[None])[:, :, 0]


def squares(values: Array) -> Array:
    """Return the sums of squares along the last axis, which is usually time."""
    return np.einsum("...t,...t->...", values, values)


def combine(weights: Array, stack: Array) -> Array:
    """Return a linear combination of a stack's series, such as the fitted values Xb.

    Parameters
    ----------
    weights : ndarray of shape (k,)
        One coefficient for each series.
    stack : ndarray of shape (k, ...)
        The series.

    Returns
    -------
    ndarray
        The sum of `weights[j] * stack[j]` over j.
    """
    return (weights @ stack.reshape(len(stack), prod(stack.shape[1:]))).reshape(stack.shape[1:])


def unit_fitted(stack: Array, slopes: Array) -> Array:
    """Return a stack's fitted values (unit, time) under unit-specific slopes (unit, series)."""
    return np.einsum("ik,kit->it", slopes, stack)


def unit_diagonal(gram: Array) -> tuple[Array, Array]:
    """Return Gram matrices scaled to a unit diagonal, and the divisors that did so."""
    scale = np.sqrt(np.abs(np.diagonal(gram, axis1=-2, axis2=-1)))
    scale = np.where(scale > 0, scale, 1.0)
    outer = scale[..., :, None] * scale[..., None, :]
    return gram / outer, outer


def full_rank(gram: Array) -> Array:
    """Return whether a Gram matrix has full rank.

    Parameters
    ----------
    gram : ndarray of shape (..., k, k)
        One Gram matrix, or one for each unit.

    Returns
    -------
    ndarray of bool, of shape (...)
        True where the smallest eigenvalue of the scaled matrix exceeds `COLLINEAR`.
    """
    scaled = unit_diagonal(gram)[0]
    with suppress(np.linalg.LinAlgError):
        # If this Cholesky factor exists, every eigenvalue is well above the limit. It costs a tenth
        # of computing them.
        if np.isfinite(np.linalg.cholesky(scaled - 1e3 * COLLINEAR * np.eye(gram.shape[-1]))).all():
            return np.ones(gram.shape[:-2], dtype=bool)
    return np.linalg.eigvalsh(scaled).min(axis=-1, initial=1) > COLLINEAR


def inverse(gram: Array) -> Array:
    """Return the inverse of each Gram matrix (..., k, k). Check `full_rank` first."""
    scaled, outer = unit_diagonal(gram)
    return np.linalg.inv(scaled) / outer


def generalised_inverse(gram: Array) -> tuple[Array, Array]:
    """Return a generalised inverse of each Gram matrix (..., k, k), and its rank."""
    scaled, outer = unit_diagonal(gram)
    with suppress(np.linalg.LinAlgError):
        # A small inverse proves that no eigenvalue would be dropped, at a fifth of the cost.
        plain, size = np.linalg.inv(scaled), gram.shape[-1]
        if np.abs(plain).max(initial=0) * size**2 < 1e-3 / COLLINEAR:
            return plain / outer, np.full(gram.shape[:-2], size)
    values, vectors = np.linalg.eigh(scaled)
    kept = values > COLLINEAR * values[..., -1:]
    weights = np.divide(1.0, values, out=np.zeros_like(values), where=kept)
    return (vectors * weights[..., None, :]) @ vectors.swapaxes(-1, -2) / outer, kept.sum(axis=-1)


def generalised_root(gram: Array) -> tuple[Array, Array]:
    """Return a square W such that W W' is the `generalised_inverse` B^- of `gram`, and the rank.

    Use it to form A'B^-A as (W'A)'(W'A), which is symmetric and keeps its small eigenvalues. With
    nearly collinear columns, the direct product loses them in the rounding error of B^-.
    """
    scaled, outer = unit_diagonal(gram)
    scale, size = np.sqrt(np.diagonal(outer, axis1=-2, axis2=-1))[..., None], gram.shape[-1]
    with suppress(np.linalg.LinAlgError):
        root = cholesky_inverses(scaled.reshape(prod(gram.shape[:-2]), size, size))
        if squares(root).max(initial=0) * size**2 < 1e-3 / COLLINEAR:
            return root.reshape(gram.shape) / scale, np.full(gram.shape[:-2], size)
    values, vectors = np.linalg.eigh(scaled)
    kept = values > COLLINEAR * values[..., -1:]
    weights = np.divide(1.0, values, out=np.zeros_like(values), where=kept)
    return vectors * np.sqrt(weights)[..., None, :] / scale, kept.sum(axis=-1)


def cholesky_inverses(grams: Array) -> Array:
    """Return the inverse of the upper Cholesky factor of each matrix in (count, k, k)."""
    count, size, _ = grams.shape
    if count < MANY_SYSTEMS:
        return np.linalg.inv(np.linalg.cholesky(grams, upper=True))
    grams = grams.transpose(1, 2, 0)
    upper, roots = np.empty((size, size, count)), np.zeros((size, size, count))
    for j in range(size):
        row = grams[j, j:] - np.einsum("ap,acp->cp", upper[:j, j], upper[:j, j:])
        if not row[0].min() > 0:
            raise np.linalg.LinAlgError("A Gram matrix is singular.")
        roots[j, j] = 1 / np.sqrt(row[0])
        upper[j, j:] = row * roots[j, j]
        roots[:j, j] = np.einsum("acp,cp->ap", roots[:j, :j], upper[:j, j]) * -roots[j, j]
    return np.ascontiguousarray(roots.transpose(2, 0, 1))


def inverse_root(gram: Array) -> Array:
    """Return W (k x rank) such that W' gram W is the identity."""
    scaled, outer = unit_diagonal(gram)
    values, vectors = np.linalg.eigh(scaled)
    kept = values > COLLINEAR * values[-1]
    return vectors[:, kept] / np.sqrt(values[kept]) / np.sqrt(np.diag(outer))[:, None]


def solve(gram: Array, right: Array) -> Array:
    """Solve the normal equations `gram @ slopes = right`.

    Parameters
    ----------
    gram : ndarray of shape (..., k, k)
        One Gram matrix of full rank, or one for each unit.
    right : ndarray of shape (..., k)
        The right-hand sides, such as X'y.

    Returns
    -------
    ndarray of shape (..., k)
        The solutions.
    """
    return (inverse(gram) @ right[..., None])[..., 0]


def dependent_columns(gram: Array) -> list[int]:
    """Return the indices of the first set of collinear columns, or [] if there is none.

    The last index is the first column that earlier ones span, and the others are those it needs.
    """
    scaled = unit_diagonal(gram)[0]
    if not full_rank(gram):
        for size in range(1, len(gram) + 1):
            values, vectors = np.linalg.eigh(scaled[:size, :size])
            if values[0] <= COLLINEAR:
                return [*np.flatnonzero(np.abs(vectors[:-1, 0]) > 1e-4).tolist(), size - 1]
    return []


def independent_columns(gram: Array) -> Array:
    """Return a mask of the columns that are not spanned by the columns before them."""
    remaining, kept = unit_diagonal(gram)[0], np.zeros(len(gram), dtype=bool)
    for j in range(len(gram)):
        if remaining[j, j] > 1e3 * COLLINEAR:
            kept[j] = True
            remaining = remaining - np.outer(remaining[:, j], remaining[j]) / remaining[j, j]
    return kept


def unit_least_squares(
    y: Array, x: Array, raw_squares: Array, residual_df: Array
) -> tuple[Array, Array]:
    """Regress y on x separately in each unit.

    Parameters
    ----------
    y : ndarray of shape (unit, time)
        The outcome, with constants and any common series already projected out.
    x : ndarray of shape (k, unit, time)
        The regressors, after the same projection.
    raw_squares : ndarray of shape (k, unit)
        Their sums of squares before the projection, to detect a regressor that it wiped out.
    residual_df : ndarray of shape (unit,)
        Each unit's number of observations, minus the number of columns projected out.

    Returns
    -------
    slopes : ndarray of shape (unit, k)
        NaN for a unit that has too few observations or collinear regressors.
    grams : ndarray of shape (unit, k, k)
        Each unit's X'X.
    """
    grams = unit_cross(x, x)
    return unit_solutions(grams, unit_scores(x, y), raw_squares, residual_df), grams


def unit_solutions(grams: Array, sums: Array, raw_squares: Array, residual_df: Array) -> Array:
    """Return the slopes of `unit_least_squares`, given each unit's X'X and X'y."""
    varies = (np.diagonal(grams, axis1=1, axis2=2) > ANNIHILATED * raw_squares.T).all(axis=1)
    usable = (residual_df > sums.shape[1]) & varies
    slopes = np.full(sums.shape, np.nan)
    for units in pieces(grams):
        at = units.start + np.flatnonzero(usable[units] & full_rank(grams[units]))
        slopes[at] = solve(grams[at], sums[at])
    return slopes


def with_unit_diagonal(grams: Array, absent: Array) -> Array:
    """Return each unit's X'X with the rows and columns of its `absent` terms set to the identity's.

    With zeros in X'y too, those terms get a slope of 0 and do not move the others.
    """
    kept = grams * ~(absent[:, :, None] | absent[:, None, :])
    return kept + absent[:, :, None] * np.eye(absent.shape[1])


def solutions_with_zeros(
    grams: Array, sums: Array, raw_squares: Array, residual_df: Array, absent: Array
) -> Array:
    """Return `unit_solutions`, with a slope of 0 for each (unit, term) that is `absent`."""
    return unit_solutions(
        with_unit_diagonal(grams, absent),
        sums * ~absent,
        raw_squares * ~absent.T,
        np.where(residual_df > 0, residual_df + absent.sum(axis=1), 0),
    )


def annihilated(grams: Array, raw_squares: Array) -> Array:
    """Return, by (unit, term), whether a projection has left nothing of a regressor."""
    return np.diagonal(grams, axis1=1, axis2=2) <= ANNIHILATED * raw_squares.T


def bartlett_bands(period: Array, lags: int) -> Iterator[tuple[int, Array]]:
    """Yield each offset along the time axis, with the Bartlett weights of the pairs that far apart.

    The weights depend on the distance in calendar periods, which exceeds the offset across a gap.
    """
    for step in range(1, min(lags, len(period) - 1) + 1):
        yield step, np.maximum(0.0, 1 - (period[step:] - period[:-step]) / (lags + 1))


def bartlett_smooth(values: Array, period: Array, lags: int) -> Array:
    """Return sum_s K(t - s) values_s along the last axis, where K is the Bartlett kernel."""
    smoothed = values.copy()
    for step, weights in bartlett_bands(period, lags):
        smoothed[..., step:] += weights * values[..., :-step]
        smoothed[..., :-step] += weights * values[..., step:]
    return smoothed


def window_sum(values: Array, period: Array, lags: int) -> Array:
    """Return, at each t, Chen's (2021) truncated sum of the values within L = `lags` periods.

    It leaves out t itself, and includes the later periods if t <= T - L and the earlier ones if t >
    L.
    """
    total, size = np.zeros_like(values), len(period)
    for step in range(1, lags + 1):
        near = period[step:] - period[:-step] <= lags
        total[..., : size - lags] += (values[..., step:] * near)[..., : size - lags]
        total[..., lags:] += (values[..., :-step] * near)[..., lags - step :]
    return total


def integer_root(number: int, degree: int) -> int:
    """Return floor(number ** (1 / degree)), without rounding error at perfect powers."""
    nearest = round(number ** (1 / degree))
    return int(nearest - (nearest**degree > number))
