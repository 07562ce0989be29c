"""Linear GMM. Any leading axes of the arrays run over units."""

import numpy as np

from defactor.numerics.regression import generalised_inverse, generalised_root
from defactor.typedefs import Array


def gain(jacobian: Array, weight_inverse: Array) -> tuple[Array, Array]:
    """Return G = (A'B^-A)^- A'B^-, which maps the moments Z'y to slopes, and the rank of A'B^-A.

    A is the `jacobian` Z'X (instrument, term), and B is the inverse of the weight matrix.
    """
    return gain_under(jacobian, generalised_root(weight_inverse)[0])


def gain_under(jacobian: Array, root: Array) -> tuple[Array, Array]:
    """Return the same as `gain`, given the `generalised_root` of B."""
    whitened = jacobian.swapaxes(-1, -2) @ root
    inner, rank = generalised_root(whitened @ whitened.swapaxes(-1, -2))
    return inner @ (inner.swapaxes(-1, -2) @ whitened) @ root.swapaxes(-1, -2), rank


def overidentification(moments: Array, covariance: Array, slopes: Array) -> tuple[float, int]:
    """Return Hansen's J at these slopes, and its degrees of freedom. `moments` is Z'[y X]."""
    gap = moments @ np.append(1.0, -slopes)
    inverse, rank = generalised_inverse(covariance)
    return float(gap @ inverse @ gap), int(rank) - len(slopes)
