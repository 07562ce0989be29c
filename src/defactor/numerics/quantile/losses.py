"""The check loss and its two smoothed versions, with their derivatives in the residual.

l1, l2 and l3 are the first, second and third derivatives.
"""

import numpy as np
from numpy.polynomial import polynomial

from defactor.numerics.projection import pieces
from defactor.typedefs import Array

# The order-8 kernel is a polynomial in z^2 on |z| < 1.
_KERNEL = 3465 / 8192 * np.array([7.0, -105, 462, -858, 715, -221])
_POWERS = 2 * np.arange(6)
_INTEGRAL = _KERNEL / (_POWERS + 1)  # times z


def check(u: Array, tau: float) -> Array:
    """Return the check loss of each residual."""
    return u * (tau - (u <= 0))


def logistic(u: Array, tau: float, a: float) -> tuple[float, Array, Array]:
    """Return the summed logistic-smoothed loss, and l1 and l2 at each residual."""
    total, first, second = 0.0, np.empty(u.shape), np.empty(u.shape)
    for part in pieces(u):
        size = np.abs(u[part])
        decay = np.exp(np.maximum(size / -a, -700))
        total += (tau - 0.5) * u[part].sum() + 0.5 * size.sum() + a * np.log1p(decay).sum()
        share = 1 / (1 + decay)
        first[part] = np.copysign(share - 0.5, u[part]) + (tau - 0.5)
        second[part] = decay * share * share / a
    return float(total), first, second


def logistic_third(u: Array, a: float) -> Array:
    """Return l3 of the logistic-smoothed loss."""
    return logistic(u, 0.5, a)[2] * np.tanh(u / (2 * a)) / -a


def order8(u: Array, tau: float, h: float) -> Array:
    """Return each residual's loss when it is smoothed with the order-8 kernel."""
    z = np.clip(u / h, -1, 1)
    return u * (tau - 0.5 + z * _horner(z * z, _INTEGRAL))


def order8_slopes(u: Array, tau: float, h: float) -> tuple[Array, Array]:
    """Return l1 = tau - K + z k and l2 = (2 k + z k') / h for the kernel k, at z = u / h."""
    z = np.clip(u / h, -1, 1)
    square = z * z
    first = tau - 0.5 + z * _horner(square, _INTEGRAL + _KERNEL)
    return first, _horner(square, _KERNEL * (2 + _POWERS) / h) * (square < 1)


def order8_third(u: Array, h: float) -> Array:
    """Return l3 of the order-8 loss."""
    z = np.clip(u / h, -1, 1)
    coefficients = (_KERNEL * (2 + _POWERS) * _POWERS)[1:] / h**2
    return z * polynomial.polyval(z * z, coefficients) * (z * z < 1)


def _horner(values: Array, coefficients: Array) -> Array:
    total = values * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        total += coefficient
        total *= values
    return total + coefficients[0]
