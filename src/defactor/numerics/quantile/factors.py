"""Factors from the cross-section averages of the regressors."""

from dataclasses import dataclass

import numpy as np

from defactor.numerics.completion import completed_averages
from defactor.numerics.components import fix_signs
from defactor.numerics.projection import Annihilator, orthonormal, remove_common
from defactor.numerics.regression import cross, full_rank
from defactor.typedefs import Array


@dataclass(frozen=True)
class Averages:
    """The regressors' averages (time, regressor), with their eigenvalues in descending order.

    Factor j is `means @ directions[:, j]`.
    """

    eigenvalues: Array
    directions: Array
    means: Array


def threshold(observed: Array) -> float:
    """Return the cut-off for the eigenvalues that count as factors.

    It is (n / max(N, T))^(-1/3) for n observations, which is min(N, T)^(-1/3) in a balanced panel.
    """
    return float((int(observed.sum()) / max(observed.shape)) ** (-1 / 3))


def completed_means(x: Array, observed: Array, known: Array) -> Array:
    """Return the completed averages (time, regressor), less their fit on the `known` factors.

    The first of those is the constant. A period without observations gets 0.
    """
    means = completed_averages(x, observed, known[:, 1:].T)
    return Annihilator(~np.isnan(means[:1]), known)(np.nan_to_num(means)[:, None])[:, 0].T


def split_regressors(x: Array, observed: Array, known: Array, means: Array) -> tuple[Array, Array]:
    """Return the regressors and their averages, less their fits on `known` in each unit."""
    remove = Annihilator(observed, known)
    return remove(x * observed), remove(means.T[:, None, :] * observed)


def rank_completed(x: Array, observed: Array, known: Array, means: Array) -> Averages:
    """Return the whitened directions of an unbalanced panel's `completed_means`."""
    left, common = split_regressors(x, observed, known, means)
    deviations, n_obs = left - common, observed.sum()
    root = _whitening(cross(deviations, deviations) / n_obs)
    return _ranked(root.T @ cross(common, common) @ root / n_obs, root, means)


def rank_averages(x: Array, known: Array, whiten: bool) -> Averages:
    """Return the principal directions of the regressors' cross-section averages.

    Without `whiten`, they are the eigenvectors of the averages' second moments M. With it, the
    `known` factors (T x d) are projected out first, and the directions solve M v = rho S v, where S
    is the covariance of the regressors around their averages.
    """
    if whiten:
        x = remove_common(x, orthonormal(known))
    means = x.mean(axis=1).T
    root = np.eye(len(x))
    if whiten:
        deviations = x - means.T[:, None, :]
        root = _whitening(cross(deviations, deviations) / x[0].size)
    return _ranked((means @ root).T @ (means @ root) / len(means), root, means)


def _whitening(spread: Array) -> Array:
    if not full_rank(spread):
        raise np.linalg.LinAlgError("the regressors are collinear round their averages")
    return np.linalg.inv(np.linalg.cholesky(spread)).T


def _ranked(moments: Array, root: Array, means: Array) -> Averages:
    values, vectors = np.linalg.eigh(moments)
    return Averages(values[::-1], root @ fix_signs(vectors[:, ::-1]), means)
