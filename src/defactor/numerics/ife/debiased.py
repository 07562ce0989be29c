"""The debiased estimator of Armstrong, Weidner and Zeleneev (2024), for a balanced panel."""

from dataclasses import dataclass

import numpy as np

from defactor.numerics.components import leading_eigenpairs, small_gram, time_components
from defactor.numerics.ife.balanced.bias import project_both_ways
from defactor.numerics.projection import orthonormal, remove_common
from defactor.numerics.regression import (
    combine,
    cross,
    inverse,
    solve,
    squares,
    unit_cross,
    unit_scores,
)
from defactor.typedefs import Array

TOLERANCE = 1e-10
MOST_PASSES = 2000


@dataclass(frozen=True)
class Weights:
    """Each slope's weights A, whose products sum to 1 with its regressor and to 0 with others."""

    values: Array  # (term, unit, time)
    norms: Array  # the largest singular value of each
    settled: Array  # whether each search converged


def minimax_weights(x: Array, n_factors: int) -> Weights:
    """Return the weights that minimise c^2 s1(A)^2 + <A, A>, with c = 2R (sqrt N + sqrt T).

    A small largest singular value s1 keeps the weights from lining up with any missed factor.
    """
    k, n_units, n_periods = x.shape
    if not k:
        return Weights(x, np.empty(0), np.empty(0, dtype=bool))
    penalty = (2 * n_factors * (np.sqrt(n_units) + np.sqrt(n_periods))) ** 2
    # The problem is the same for the transposed panel, so work on the shorter side. Orthonormal
    # combinations of the regressors keep the products below well conditioned.
    tall = x if n_units >= n_periods else x.swapaxes(1, 2)
    basis, triangle = np.linalg.qr(tall.reshape(k, -1).T)
    stack, size = basis.T.reshape(tall.shape), tall.shape[2]
    side_by_side = stack.swapaxes(0, 1).reshape(-1, k * size)
    blocks = (side_by_side.T @ side_by_side).reshape(k, size, k, size).swapaxes(1, 2).copy()
    values, norms, settled = np.empty(tall.shape), np.empty(k), np.empty(k, dtype=bool)
    for h, residual in enumerate(np.linalg.inv(triangle)):
        others = np.linalg.qr(np.delete(triangle, h, axis=1))[0]
        mix, shrink, settled[h] = _search(blocks, residual, others, penalty)
        weights = combine(mix, stack) @ shrink
        values[h] = weights / np.vdot(weights, tall[h])
        norms[h] = largest_singular_value(values[h])
    values = values if n_units >= n_periods else values.swapaxes(1, 2)
    return Weights(np.ascontiguousarray(values), norms, settled)


def _search(blocks: Array, mix: Array, others: Array, penalty: float) -> tuple[Array, Array, bool]:
    """Alternate between capping the singular values of K and making KS orthogonal to the others.

    K is the combination `mix` of an orthonormal stack Q, and `blocks` holds every Q_a'Q_b. Return
    the last `mix` and S, and whether they converged. Every pass gives valid weights.
    """
    for _ in range(MOST_PASSES):
        values, vectors = np.linalg.eigh(np.tensordot(np.outer(mix, mix), blocks))
        singular = np.sqrt(values.clip(0))
        cap = (singular[::-1].cumsum() / (penalty + np.arange(1, len(values) + 1))).max()
        shrink = (vectors * (cap / np.maximum(singular, cap))) @ vectors.T
        products = others.T @ np.tensordot(blocks, shrink)
        move = others @ np.linalg.solve(products @ others, products @ mix)
        mix = mix - move
        if np.linalg.norm(move) < TOLERANCE * np.linalg.norm(mix):
            return mix, shrink, True
    return mix, shrink, False


def largest_singular_value(matrix: Array) -> float:
    """Return the spectral norm of a matrix."""
    return float(np.sqrt(max(leading_eigenpairs(small_gram(matrix), 1)[0][0], 0.0)))


@dataclass(frozen=True)
class Debiased:
    """The debiased slopes, with the residuals and the components of the last pass."""

    slopes: Array
    residuals: Array  # (unit, time)
    factors: Array  # (time, factor), orthonormal
    loadings: Array  # (unit, factor), orthonormal


def debias(y: Array, x: Array, weights: Array, slopes: Array, n_factors: int) -> Debiased:
    """Move the least-squares `slopes` twice by the weighted sums of their residuals."""
    for _ in range(2):
        errors = y - combine(slopes, x)
        factors = time_components(errors, n_factors)
        residuals = remove_common(errors, factors)
        slopes = slopes + cross(weights, residuals[None])[:, 0]
    return Debiased(slopes, residuals, factors, orthonormal(errors @ factors))


def leave_one_out(x: Array, weights: Array, fit: Debiased, *, time_effects: bool) -> Array:
    """Return the (unit, term) changes in the slopes when each unit is left out.

    Unlike the authors' variance, they allow for the estimation of the factors and of the first
    slopes. The row of a unit without which the slopes are not identified is NaN.
    """
    # With regressors of one size, the singular values below do not depend on their units.
    scale = np.sqrt(squares(x).sum(axis=1))[:, None, None]
    x, weights = (
        project_both_ways(stack, fit.factors, fit.loadings)
        for stack in (x / scale, weights * scale)
    )
    identity = np.eye(len(x))
    carried = identity - cross(weights, x)  # the share of an error in the slopes that a pass keeps
    influence = np.tensordot(identity + carried, weights, 1)
    influence += np.tensordot(carried @ carried @ inverse(cross(x, x)), x, 1)
    leverage = squares(fit.loadings) + time_effects / len(fit.loadings)
    without = (1 - leverage)[:, None, None] * identity - unit_cross(influence, x)
    regular = np.linalg.svd(without, compute_uv=False).min(axis=1, initial=1) > 1e-10
    changes = np.full(without.shape[:2], np.nan)
    changes[regular] = solve(without[regular], unit_scores(influence, fit.residuals)[regular])
    return changes / scale.ravel()
