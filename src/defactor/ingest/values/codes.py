"""Codes for a missing value that were not declared."""

import numpy as np

from defactor.typedefs import Array

USUAL_CODES = (-99.0, -99.99, -999.0, -9999.0, 999.0, 9999.0)
_CODES = {float(kind(code)): code for code in USUAL_CODES for kind in (np.float32, np.float64)}


def undeclared_codes(values: Array) -> list[float]:
    """The usual codes that lie far outside the rest of these values.

    Far is three standard deviations beyond the nearest other value, and a third of the way to the
    median; or below zero, when none of ten or more other values is.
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
