"""Pooled and unit-by-unit least squares."""

from collections.abc import Iterator
from contextlib import suppress
from math import prod

import numpy as np

from defactor.numerics.projection import pieces
from defactor.typedefs import Array

# Least eigenvalue of a Gram matrix with unit diagonal that still counts as full rank.
COLLINEAR = 1e-12
# A series that keeps less than this share of its sum of squares is rounding noise.
ANNIHILATED = 1e-22
# From this many systems on, a loop over their columns beats a LAPACK call for each system.
MANY = 100


def cross(left: Array, right: Array) -> Array:
    """Sums of products over all cells, between two stacks."""
    cells = prod(left.shape[1:])
    return left.reshape(len(left), cells) @ right.reshape(len(right), cells).T


def unit_cross(left: Array, right: Array) -> Array:
    """Sums of products over time, between two stacks: (unit, left series, right series)."""
    return left.transpose(1, 0, 2) @ right.transpose(1, 2, 0)


def unit_scores(regressors: Array, residuals: Array) -> Array:
    return unit_cross(regressors, residuals[None])[:, :, 0]


def squares(values: Array) -> Array:
    """Each series' sum of squares in each unit."""
    return np.einsum("...t,...t->...", values, values)


def combine(weights: Array, stack: Array) -> Array:
    """sum_k weights_k stack_k."""
    return (weights @ stack.reshape(len(stack), prod(stack.shape[1:]))).reshape(stack.shape[1:])


def unit_fitted(stack: Array, slopes: Array) -> Array:
    """The same with (unit, series) weights of each unit's own."""
    return np.einsum("ik,kit->it", slopes, stack)


def unit_diagonal(gram: Array) -> tuple[Array, Array]:
    """Gram matrices scaled to unit diagonal, and the outer product of the scales."""
    scale = np.sqrt(np.abs(np.diagonal(gram, axis1=-2, axis2=-1)))
    scale = np.where(scale > 0, scale, 1.0)
    outer = scale[..., :, None] * scale[..., None, :]
    return gram / outer, outer


def full_rank(gram: Array) -> Array:
    scaled = unit_diagonal(gram)[0]
    with suppress(np.linalg.LinAlgError):
        # A root proves that every eigenvalue is well above the limit, at a tenth of the cost.
        if np.isfinite(np.linalg.cholesky(scaled - 1e3 * COLLINEAR * np.eye(gram.shape[-1]))).all():
            return np.ones(gram.shape[:-2], dtype=bool)
    return np.linalg.eigvalsh(scaled).min(axis=-1, initial=1) > COLLINEAR


def inverse(gram: Array) -> Array:
    scaled, outer = unit_diagonal(gram)
    return np.linalg.inv(scaled) / outer


def generalised_inverse(gram: Array) -> tuple[Array, Array]:
    """The inverse on the range, judged free of the columns' units, and the rank."""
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
    """A square W with W W' the `generalised_inverse`, and the rank.

    (W'A)'(W'A) is symmetric and keeps its small eigenvalues. With nearly collinear columns, A'B^-A
    loses them in the rounding of B^-.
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
    """The inverse of each upper Cholesky factor."""
    count, size, _ = grams.shape
    if count < MANY:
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
    """W with W' gram W = I, on the range."""
    scaled, outer = unit_diagonal(gram)
    values, vectors = np.linalg.eigh(scaled)
    kept = values > COLLINEAR * values[-1]
    return vectors[:, kept] / np.sqrt(values[kept]) / np.sqrt(np.diag(outer))[:, None]


def solve(gram: Array, right: Array) -> Array:
    """Solves one system, or one for each unit."""
    return (inverse(gram) @ right[..., None])[..., 0]


def dependent_columns(gram: Array) -> list[int]:
    """The first column that earlier ones span, after those that it depends on; or none."""
    scaled = unit_diagonal(gram)[0]
    if not full_rank(gram):
        for size in range(1, len(gram) + 1):
            values, vectors = np.linalg.eigh(scaled[:size, :size])
            if values[0] <= COLLINEAR:
                return [*np.flatnonzero(np.abs(vectors[:-1, 0]) > 1e-4).tolist(), size - 1]
    return []


def independent_columns(gram: Array) -> Array:
    """Which columns the ones before them do not span."""
    left, kept = unit_diagonal(gram)[0], np.zeros(len(gram), dtype=bool)
    for j in range(len(gram)):
        if left[j, j] > 1e3 * COLLINEAR:
            kept[j] = True
            left = left - np.outer(left[:, j], left[j]) / left[j, j]
    return kept


def unit_least_squares(y: Array, x: Array, before: Array, spare: Array) -> tuple[Array, Array]:
    """Each unit's slopes (NaN where there are none) and its Gram matrix.

    `before` (series, unit) holds the regressors' sums of squares before anything was projected
    out, and `spare` each unit's rows less the columns projected out.
    """
    grams = unit_cross(x, x)
    return unit_solutions(grams, unit_scores(x, y), before, spare), grams


def unit_solutions(grams: Array, sums: Array, before: Array, spare: Array) -> Array:
    """The same slopes, from each unit's X'X and X'y."""
    varies = (np.diagonal(grams, axis1=1, axis2=2) > ANNIHILATED * before.T).all(axis=1)
    usable = (spare > sums.shape[1]) & varies
    slopes = np.full(sums.shape, np.nan)
    for units in pieces(grams):
        at = units.start + np.flatnonzero(usable[units] & full_rank(grams[units]))
        slopes[at] = solve(grams[at], sums[at])
    return slopes


def bartlett_bands(period: Array, lags: int) -> Iterator[tuple[int, Array]]:
    """For each distance in position, the Bartlett weights of those pairs, by calendar distance."""
    for step in range(1, min(lags, len(period) - 1) + 1):
        yield step, np.maximum(0.0, 1 - (period[step:] - period[:-step]) / (lags + 1))


def bartlett_smooth(values: Array, period: Array, lags: int) -> Array:
    """sum_s K(t - s) values_s along the last axis."""
    smoothed = values.copy()
    for step, weights in bartlett_bands(period, lags):
        smoothed[..., step:] += weights * values[..., :-step]
        smoothed[..., :-step] += weights * values[..., step:]
    return smoothed


def window_sum(values: Array, period: Array, lags: int) -> Array:
    """At each t, Chen's (2021) sum over s: forwards for t <= T - L, backwards for t > L."""
    total, size = np.zeros_like(values), len(period)
    for step in range(1, lags + 1):
        near = period[step:] - period[:-step] <= lags
        total[..., : size - lags] += (values[..., step:] * near)[..., : size - lags]
        total[..., lags:] += (values[..., :-step] * near)[..., lags - step :]
    return total


def integer_root(number: int, degree: int) -> int:
    """floor(number ** (1 / degree)), exact at perfect powers."""
    nearest = round(number ** (1 / degree))
    return int(nearest - (nearest**degree > number))
