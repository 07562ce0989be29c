"""Finds the series of a design that are made from the outcome, and so must follow a simulated one.

The data decide, since a column that the user prepared does not say what it is.
"""

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.calibration.scope import DEEPEST_CHANGE, outcome_inside
from defactor.formula.evaluate import shift
from defactor.model.dynamics import polynomials
from defactor.model.terms import Terms
from defactor.numerics.identities import MAX_UNEXPLAINED, lagged_copies
from defactor.typedefs import Array

# The stacks of instruments and of listed averages, and their labels.
STACKS = {"listed_values": "listed", "z": "series"}
# A regressor that explains the outcome leaves all of its errors. A copy leaves under this share.
ERRORS_LEFT = 0.1
SPARE_OBSERVATIONS = 5


def outcome_dependent_series(design: Artifact, residuals: Array) -> dict[str, Array]:
    """Return, for each variable of the design, its (series, lag) weights on the outcome's lags.

    A series that holds the outcome in any other way is refused.
    """
    y, terms = values_of(design, "y"), Terms.of(design)
    noise = float(np.sqrt(np.nanmean(residuals**2)))

    def refuse_among(names: Array, stack: Array, lags: range) -> None:
        pairs = zip(names.tolist(), stack, strict=True)
        if inside := [name for name, own in pairs if _weights(y, own, lags, noise).any()]:
            raise outcome_inside(inside)

    fixed, leads = ~(terms.past | terms.is_level), range(0, -3, -1)
    for lags in (range(DEEPEST_CHANGE + 1), leads):
        refuse_among(terms.names[fixed], values_of(design, "x")[fixed], lags)
    tables = {"y": np.ones(1), "x": polynomials(design)}
    for name in filter(design.__contains__, STACKS):
        stack = values_of(design, name)
        deepest = DEEPEST_CHANGE + (values_of(design, "series_lag").max() if name == "z" else 0)
        tables[name] = _table(y, stack, range(deepest + 1), noise)
        others = ~tables[name].any(axis=1)
        refuse_among(values_of(design, STACKS[name])[others], stack[others], leads)
    return tables


def _table(y: Array, stack: Array, lags: range, noise: float) -> Array:
    """Return the (series, lag) weights of a stack of series on the outcome's lags."""
    copies = {j: copy for j, copy in lagged_copies(y, stack).items() if copy.exact}
    rows = [
        np.append(np.zeros(copies[j].lag), copies[j].scale)
        if j in copies
        else _weights(y, series, lags, noise)
        for j, series in enumerate(stack)
    ]
    table = np.zeros((len(rows), max(map(len, rows), default=1)))
    for padded, row in zip(table, rows, strict=True):
        padded[: len(row)] = row
    return table


def _weights(y: Array, series: Array, lags: range, noise: float) -> Array:
    """Return a series' weights on the fewest of the outcome's `lags` that reproduce it, or 0.

    Rounding error and a constant for each unit are allowed.
    """
    target = np.diff(series).ravel()
    columns = np.column_stack([shift(np.diff(y), lag).ravel() for lag in lags])
    seen = ~np.isnan(target)
    for count in range(1, len(lags) + 1):
        seen &= ~np.isnan(columns[:, count - 1])
        a, b = columns[seen, :count], target[seen]
        if np.count_nonzero(b) < count + SPARE_OBSERVATIONS:
            break
        weights = np.linalg.lstsq(a.T @ a, a.T @ b)[0]
        left = np.sqrt(((b - a @ weights) ** 2).sum() / (len(b) - count))
        if left < min(MAX_UNEXPLAINED * b.std(), ERRORS_LEFT * noise * np.linalg.norm(weights)):
            return weights
    return np.zeros(1)
