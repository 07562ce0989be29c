"""Linear GMM. Leading axes, if any, run over units."""

import numpy as np

from defactor.numerics.regression import generalised_inverse
from defactor.vocabulary import Array


def gain(jacobian: Array, weight_inverse: Array) -> tuple[Array, Array]:
    """G = (A'B^-A)^- A'B^-, which maps moments to slopes, and the rank of A'B^-A."""
    return gain_under(jacobian, generalised_inverse(weight_inverse)[0])


def gain_under(jacobian: Array, weight: Array) -> tuple[Array, Array]:
    """The same, from the weight B^- itself."""
    weighted = jacobian.swapaxes(-1, -2) @ weight
    inverse, rank = generalised_inverse(weighted @ jacobian)
    return inverse @ weighted, rank


def overidentification(moments: Array, covariance: Array, slopes: Array) -> tuple[float, int]:
    """J and its degrees of freedom, where `moments` is Z'[y W]."""
    gap = moments @ np.append(1.0, -slopes)
    inverse, rank = generalised_inverse(covariance)
    return float(gap @ inverse @ gap), int(rank) - len(slopes)
