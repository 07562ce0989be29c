"""Detects codes for a missing value, such as -999, that the user did not declare."""

import numpy as np

from defactor.typedefs import Array

USUAL_CODES = (-99.0, -99.99, -999.0, -9999.0, 999.0, 9999.0)
_CODES = {float(kind(code)): code for code in USUAL_CODES for kind in (np.float32, np.float64)}


def undeclared_codes(values: Array) -> list[float]:
    """Return the usual missing-value codes that lie far outside the other values.

    A code is far outside if its distance from the nearest other value exceeds both three standard
    deviations and a third of its distance from the median. A negative code also counts if there are
    ten or more other values and none is negative.
    """
    if not {float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None))} & set(_CODES):
        return []
    is_code = np.isin(values, list(_CODES))
    rest = values[~is_code & ~np.isnan(values)]
    if len(rest) < 2 or np.abs(rest).max() > 1e100:
        return []
    low, high, middle, spread = rest.min(), rest.max(), np.median(rest), rest.std()
    return [
        code
        for code in sorted({_CODES[found] for found in np.unique(values[is_code]).tolist()})
        if max(low - code, code - high) > max(3 * spread, abs(code - middle) / 3)
        or (code < 0 <= low and len(rest) >= 10)
    ]
