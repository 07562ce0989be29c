"""Conditional first-stage F statistics (Sanderson and Windmeijer 2016).

Each asks whether the instruments Z explain a regressor beyond what they explain of the others. The
arguments `zz`, `zx` and `xx` hold Z'Z, Z'X and X'X for each unit, along the first axis. Regressors
that are not marked in `instrumented` get NaN.
"""

import numpy as np

from defactor.numerics.iv.gmm import gain
from defactor.numerics.regression import generalised_inverse, generalised_root
from defactor.typedefs import Array


def clustered_f(zz: Array, zx: Array, instrumented: Array) -> tuple[Array, int]:
    """Return each regressor's F in a pooled first stage, and the degrees of freedom.

    The variance is clustered by unit, so there must be more units than instruments.
    """
    root, rank = generalised_root(zz.sum(axis=0))
    moments, df = zx.sum(axis=0), int(rank) - len(instrumented) + 1
    explained = _explained(root, moments)
    statistics = np.full(len(instrumented), np.nan)
    for j in np.flatnonzero(instrumented).tolist():
        mix = _conditional_residual(explained, j)
        gap = moments @ mix
        scores = zx @ mix - zz @ (root @ (root.T @ gap))
        weight = generalised_inverse(scores.T @ scores)[0]
        # Regressors that are their own instruments are controls, not part of the hypothesis.
        if (controls := moments[:, ~instrumented]).size:
            gap = gap - controls @ gain(controls, scores.T @ scores)[0] @ gap
        statistics[j] = gap @ weight @ gap / df if scores.any() else np.inf
    return statistics, df


def plain_f(
    roots: tuple[Array, Array], zx: Array, xx: Array, rows: Array, instrumented: Array
) -> Array:
    """Return F (unit, term) in each unit's own first stage, assuming i.i.d. errors.

    `roots` is the `generalised_root` of each Z'Z, and `rows` each unit's number of observations.
    """
    root, rank = roots  # of Z'Z
    explained = _explained(root, zx)
    ratio = np.maximum(rows - rank, 1) / np.maximum(rank - len(instrumented) + 1, 1)
    statistics = np.full(xx.shape[:2], np.nan)
    for j in np.flatnonzero(instrumented).tolist():
        mix = _conditional_residual(explained, j)
        fitted, total = (np.einsum("ik,ikl,il->i", mix, each, mix) for each in (explained, xx))
        statistics[:, j] = ratio * fitted / np.maximum(total - fitted, 1e-14 * total + 1e-300)
    return statistics


def _explained(root: Array, zx: Array) -> Array:
    """Return X'Z (Z'Z)^- Z'X."""
    whitened = root.swapaxes(-1, -2) @ zx
    return whitened.swapaxes(-1, -2) @ whitened


def _conditional_residual(explained: Array, j: int) -> Array:
    """Return the weights that give the 2SLS residual of regressor j on the other regressors."""
    others = np.arange(explained.shape[-1]) != j
    mix = np.ones(explained.shape[:-1])
    if others.any():
        inverse = generalised_inverse(explained[..., others, :][..., others])[0]
        mix[..., others] = -(inverse @ explained[..., others, j, None])[..., 0]
    return mix
