"""The robust mean of Stata's rreg. Its loose tolerances are part of the definition."""

import numpy as np

from defactor.typedefs import Array

MAX_ITERATIONS = 1000


def robust_mean(values: Array) -> tuple[float, Array, Array] | None:
    """Return the robust mean, each value's influence on it, and each value's weight.

    Values with a Cook's distance above 1 are dropped. The others are reweighted, first with Huber
    weights and then with biweights. Return None if their median absolute deviation is zero.
    """
    errors = values - values.mean()
    kept = len(values) * errors**2 <= (len(values) - 1) * (errors @ errors)  # Cook's distance
    v, n = values[kept], int(kept.sum())
    mad = float(np.median(np.abs(v - np.median(v))))
    if not mad > 1e-12 * np.abs(v).max():
        return None
    cutoff = 4.685 * mad / 0.6745

    def huber(deviations: Array) -> Array:
        return 2 * mad / np.maximum(np.abs(deviations), 2 * mad)

    def biweight(deviations: Array) -> Array:
        return np.maximum(0, 1 - (deviations / cutoff) ** 2) ** 2

    mean, weights = float(v.mean()), np.ones(n)
    for weigh, tolerance in ((huber, 0.05), (biweight, 0.01)):
        for _ in range(MAX_ITERATIONS):
            previous, weights = weights, weigh(v - mean)
            if not weights.any():
                raise np.linalg.LinAlgError("no unit keeps a weight in the robust mean")
            mean = float(weights @ v / weights.sum())
            if np.abs(weights - previous).max() <= tolerance:
                break
        else:
            raise np.linalg.LinAlgError("the robust mean did not converge")
    z = ((v - mean) / cutoff) ** 2
    slope = np.mean(np.where(z > 1, 0.0, (1 - z) * (1 - 5 * z)))
    factor = (1 + (1 - slope) / (slope * np.count_nonzero(weights))) / (
        slope * np.sqrt(n * (n - 1))
    )
    influence, all_weights = np.zeros((2, len(values)))
    influence[kept], all_weights[kept] = factor * weights * (v - mean), weights
    return mean, influence, all_weights
