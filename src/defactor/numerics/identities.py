"""Detect exact linear relations between series and their lags.

Users often bring lags, differences and interactions as ready-made columns. These functions
recognise such columns from their values. Most work on changes over time, which removes unit
constants. They screen a few units first, so that a panel with no such relation costs little.
Missing values are NaN.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from defactor.typedefs import Array

# The relative precision of columns that were stored in single precision or with seven digits.
PRECISION = 1e-6
# A relation that leaves more than this share of a series' changes unexplained is never an identity,
# whatever the precision of the data.
MAX_UNEXPLAINED = 1e-2
# A series that contributes less than this share to a relation is not counted as part of it.
MIN_CONTRIBUTION = 1e-3
# A growth rate in per cent is proportional to the change in the log, up to this relative error.
GROWTH_RATE_TOLERANCE = 0.2
MAX_LAG = 400
MAX_CHANGE_LAG = 10
SCREENED_OBSERVATIONS = 600
MIN_OBSERVATIONS = 20


@dataclass(frozen=True)
class Copy:
    """The lag and the multiple by which one series reproduces another."""

    lag: int
    scale: float
    exact: bool  # false if it only comes close, as after rounding to a few digits


def lagged_copies(source: Array, stack: Array, among: Array | None = None) -> dict[int, Copy]:
    """Find the series of `stack` that are a multiple of a lag of `source`, plus unit constants.

    `source` is (unit, time). The result is keyed by position in `stack`. If the mask `among` is
    given, only those series are checked.
    """
    n_periods = source.shape[1]
    max_lag = min(n_periods - 2, MAX_LAG)
    if max_lag < 1 or not len(stack):
        return {}
    units = _screening_units(source, SCREENED_OBSERVATIONS)
    padded = np.full((len(units), max_lag + n_periods - 1), np.nan)
    padded[:, max_lag:] = np.diff(source[units])
    a, in_a = _filled(padded)
    b, in_b = _filled(np.diff(stack[:, units]).reshape(len(stack), -1))
    windows = sliding_window_view(np.array([a, a * a, in_a]), n_periods - 1, axis=2)[:, :, -2::-1]
    products, of_source, of_series = (
        series @ lags.swapaxes(0, 1).reshape(max_lag, -1).T
        for series, lags in zip((b, in_b, b * b), windows, strict=True)
    )
    sizes = of_source * of_series
    close = (products**2 > (1 - 4 * MAX_UNEXPLAINED**2) * sizes) & (sizes > 0)
    if among is not None:
        close &= among[:, None]
    found: dict[int, Copy] = {}
    for series, lag in zip(*np.nonzero(close), strict=True):
        if series not in found and (copy := _verify_copy(source, stack[series], int(lag) + 1)):
            found[int(series)] = copy
    return found


def levels_of(change: Array, stack: Array) -> dict[int, Copy]:
    """Find the series of `stack` whose change over the next few periods is a multiple of `change`.

    The result is keyed by position in `stack`, and each `lag` is the number of those periods.
    """
    units = _screening_units(change, SCREENED_OBSERVATIONS)
    wanted, changes = np.diff(change[units]), np.diff(stack[:, units])
    lags = range(1, min(MAX_CHANGE_LAG, change.shape[1] - 3) + 1)
    if not (lags and len(stack)):
        return {}
    ahead = np.full((len(lags), *changes.shape), np.nan)
    for lag, own in zip(lags, ahead, strict=True):
        own[..., :-lag] = changes[..., lag:] - changes[..., :-lag]
    close = _nearly_proportional(
        wanted[None], ahead.reshape(-1, *wanted.shape), GROWTH_RATE_TOLERANCE
    ).reshape(len(lags), -1)
    found: dict[int, Copy] = {}
    for lag, candidates in zip(lags, close, strict=True):
        for j in np.flatnonzero(candidates).tolist():
            series = stack[j, :, lag:] - stack[j, :, :-lag]
            scale, unexplained, size = _fit_multiple(np.diff(series), np.diff(change[:, :-lag]))
            exact = unexplained <= min(
                MAX_UNEXPLAINED * size,
                PRECISION * (size + abs(scale) * _root_mean_square(stack[j])),
            )
            if unexplained < GROWTH_RATE_TOLERANCE * size and (j not in found or exact):
                found[j] = Copy(lag, scale, exact)
    return found


def products_of(source: Array, stack: Array) -> list[int]:
    """Return the positions of the series that are a multiple of `source` times another series."""
    units = _screening_units(source, SCREENED_OBSERVATIONS)
    close = _nearly_proportional(source[units] * stack[:, units], stack[:, units], MAX_UNEXPLAINED)
    np.fill_diagonal(close, False)
    found = []
    for partner, j in zip(*np.nonzero(close), strict=True):
        _, unexplained, size = _fit_multiple(source * stack[partner], stack[j])
        if unexplained < PRECISION * size:
            found.append(int(j))
    return found


def relations(
    stack: Array,
    columns: Sequence[tuple[int, int]],
    basis: int | None = None,
    matters: Callable[[int, Array], bool] = lambda column, weights: True,
) -> dict[int, Array]:
    """Find each column that is an exact linear combination of earlier columns.

    A column is a pair of a position in `stack` and a lag. The result maps the index of each such
    column to its weights on all the columns. Only the first `basis` columns may explain others. If
    a relation for which `matters` is true holds in the screened units, the search is repeated on
    all units.
    """
    units = _screening_units(stack[0], SCREENED_OBSERVATIONS + 10 * len(columns))
    found = _relations(stack[:, units], columns, basis)
    if len(units) < stack.shape[1] and any(matters(*item) for item in found.items()):
        return _relations(stack, columns, basis)
    return found


def is_common(values: Array) -> bool:
    """Return whether a (unit, time) series has the same value for all units in each period."""
    highest, lowest = np.fmax.reduce(values), np.fmin.reduce(values)
    return not (highest - lowest > 1e-9 * np.fmax.reduce(np.abs(highest))).any()


def _screening_units(series: Array, n_observations: int) -> Array:
    """Choose the units in which the series changes most often, up to about `n_observations`."""
    wanted = max(-(-n_observations // series.shape[1]), 2)
    pool = np.arange(0, len(series), max(len(series) // (20 * wanted), 1))
    changes = (np.abs(np.diff(series[pool])) > 0).sum(axis=1)
    return pool[np.argsort(-changes, kind="stable")[:wanted]]


def _filled(values: Array) -> tuple[Array, Array]:
    seen = ~np.isnan(values)
    return np.where(seen, values, 0.0), seen.astype(float)


def _root_mean_square(values: Array) -> float:
    seen = values[~np.isnan(values)]
    return float(np.sqrt(seen @ seen / max(seen.size, 1)))


def _nearly_proportional(first: Array, second: Array, share: float) -> Array:
    """Return which pairs of series from two stacks are proportional, to a relative `share`."""
    (a, in_a), (b, in_b) = (_filled(each.reshape(len(each), -1)) for each in (first, second))
    sizes = ((a * a) @ in_b.T) * (in_a @ (b * b).T)
    return np.asarray((a @ b.T) ** 2 > (1 - share**2) * sizes)


def _fit_multiple(a: Array, b: Array) -> tuple[float, float, float]:
    """Return the slope of b on a, and the root mean squares of the residual and of b.

    A few observations may agree by chance, so the residual is infinite if there are too few.
    """
    both = ~np.isnan(a + b)
    a, b = a[both], b[both]
    if np.count_nonzero(a) < MIN_OBSERVATIONS:
        return 0.0, np.inf, 0.0
    scale = float(a @ b / (a @ a))
    return scale, _root_mean_square(b - scale * a), _root_mean_square(b)


def _verify_copy(source: Array, series: Array, lag: int) -> Copy | None:
    """Check on all units that `series` is a multiple of this lag of `source`."""
    own = np.diff(series)
    a, b = np.diff(source)[:, :-lag], own[:, lag:]
    both = ~np.isnan(a + b)
    a, b = a[both], b[both]
    # Two series that seldom move can agree by chance on a short overlap.
    if np.count_nonzero(a) < 3 or 3 * both.sum() < (~np.isnan(own)).sum() or not b.any():
        return None
    scale = a @ b / (a @ a)
    unexplained = _root_mean_square(b - scale * a)
    if unexplained > MAX_UNEXPLAINED * _root_mean_square(b):
        return None
    exact = unexplained <= PRECISION * (
        _root_mean_square(series) + abs(scale) * _root_mean_square(source)
    )
    return Copy(lag, float(_snap_to_integers(scale)), exact)


def _snap_to_integers(weights: Array) -> Array:
    """Round weights that are almost integers, so that a difference of rounded data stays exact."""
    whole = np.round(weights)
    return np.where(np.abs(weights - whole) < 1e-4 * np.abs(whole), whole, weights)


def _relations(
    stack: Array, columns: Sequence[tuple[int, int]], basis: int | None
) -> dict[int, Array]:
    """Do the work of `relations` on the given units, by sweeping the columns' Gram matrix."""
    changes, max_lag = np.diff(stack), max(lag for _, lag in columns)
    width = changes.shape[2] - max_lag
    if width < 1:
        return {}
    rows = np.array([changes[j, :, max_lag - lag :][:, :width].ravel() for j, lag in columns])
    rows = rows[:, ~np.isnan(rows.sum(axis=0))]
    if rows.shape[1] < len(columns) + 3:
        return {}
    sizes = np.array([_root_mean_square(series) for series in stack])[[j for j, _ in columns]]
    gram = rows @ rows.T / rows.shape[1]
    spreads, swept, found = np.sqrt(np.diag(gram)), np.zeros(len(gram), dtype=bool), {}
    for j in range(len(gram)):
        weights = np.where(swept, gram[:, j], 0.0)
        rounding = PRECISION * (sizes[j] + np.abs(weights) @ sizes)
        if gram[j, j] <= min(rounding, MAX_UNEXPLAINED * spreads[j]) ** 2:
            weights *= np.abs(weights) * spreads > MIN_CONTRIBUTION * spreads[j]
            if weights.any():
                found[j] = _snap_to_integers(weights)
        elif basis is None or j < basis:  # the sweep operator: row j becomes its coefficients
            pivot = gram[j] / gram[j, j]
            gram -= np.outer(gram[:, j], pivot)
            gram[j], swept[j] = pivot, True
    return found
