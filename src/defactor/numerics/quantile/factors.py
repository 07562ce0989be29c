"""Factors from the cross-section averages of the regressors."""

from dataclasses import dataclass

import numpy as np

from defactor.numerics.components import fix_signs
from defactor.numerics.projection import orthonormal, remove_common
from defactor.numerics.regression import cross, full_rank
from defactor.typedefs import Array


@dataclass(frozen=True)
class Averages:
    """Factor j is means @ directions[:, j]."""

    eigenvalues: Array
    directions: Array
    means: Array


def threshold(n_units: int, n_periods: int) -> float:
    return float(min(n_units, n_periods) ** (-1 / 3))


def rank_averages(x: Array, known: Array, whiten: bool) -> Averages:
    """Whitened: M v = rho S v after the known factors, where S is the spread round the means."""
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
