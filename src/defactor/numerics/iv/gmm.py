"""Linear GMM. Leading axes, if any, run over units."""

import numpy as np

from defactor.numerics.regression import generalised_inverse, generalised_root
from defactor.typedefs import Array


def gain(jacobian: Array, weight_inverse: Array) -> tuple[Array, Array]:
    """G = (A'B^-A)^- A'B^-, which maps moments to slopes, and the rank of A'B^-A."""
    return gain_under(jacobian, generalised_root(weight_inverse)[0])


def gain_under(jacobian: Array, root: Array) -> tuple[Array, Array]:
    """The same, from the `generalised_root` of B."""
    whitened = jacobian.swapaxes(-1, -2) @ root
    inner, rank = generalised_root(whitened @ whitened.swapaxes(-1, -2))
    return inner @ (inner.swapaxes(-1, -2) @ whitened) @ root.swapaxes(-1, -2), rank


def overidentification(moments: Array, covariance: Array, slopes: Array) -> tuple[float, int]:
    """J and its degrees of freedom, where `moments` is Z'[y W]."""
    gap = moments @ np.append(1.0, -slopes)
    inverse, rank = generalised_inverse(covariance)
    return float(gap @ inverse @ gap), int(rank) - len(slopes)
