"""Factors from the cross-section averages of the regressors."""

from dataclasses import dataclass

import numpy as np

from defactor.numerics.components import fix_signs
from defactor.numerics.projection import orthonormal, remove_common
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


def threshold(n_units: int, n_periods: int) -> float:
    """Return the cut-off min(N, T)^(-1/3) for the eigenvalues that count as factors."""
    return float(min(n_units, n_periods) ** (-1 / 3))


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
        spread = cross(deviations, deviations) / x[0].size
        if not full_rank(spread):
            raise np.linalg.LinAlgError("the regressors are collinear round their averages")
        root = np.linalg.inv(np.linalg.cholesky(spread)).T
    values, vectors = np.linalg.eigh((means @ root).T @ (means @ root) / len(means))
    return Averages(values[::-1], root @ fix_signs(vectors[:, ::-1]), means)
