"""Exact linear relations between series and their lags, as ready-made columns have them.

All work on changes over time, which removes unit constants. A few units are looked at first, so
that a panel with no such relation costs little. Missing cells are NaN.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from defactor.typedefs import Array

# Columns that were stored in single precision, or with seven digits, agree to about this share.
PRECISION = 1e-6
# A relation that leaves more than this share of a series' changes is no identity, at any precision.
LOOSE = 1e-2
# A series that contributes less than this share to a relation is not in it.
TRACE = 1e-3
# A growth rate in per cent and the change in the log differ by less than this share.
AKIN = 0.2
DEEPEST = 400
LONGEST_CHANGE = 10
SCREENED_CELLS = 600
FEWEST_CELLS = 20


@dataclass(frozen=True)
class Copy:
    lag: int
    scale: float
    exact: bool  # else it only comes close, as after rounding to a few digits


def lagged_copies(source: Array, stack: Array, among: Array | None = None) -> dict[int, Copy]:
    """The series of `stack` that are a multiple of a lag of `source`, plus unit constants.

    `among` marks the series that are worth checking.
    """
    n_periods = source.shape[1]
    deepest = min(n_periods - 2, DEEPEST)
    if deepest < 1 or not len(stack):
        return {}
    units = _liveliest(source, SCREENED_CELLS)
    padded = np.full((len(units), deepest + n_periods - 1), np.nan)
    padded[:, deepest:] = np.diff(source[units])
    a, in_a = _filled(padded)
    b, in_b = _filled(np.diff(stack[:, units]).reshape(len(stack), -1))
    windows = sliding_window_view(np.array([a, a * a, in_a]), n_periods - 1, axis=2)[:, :, -2::-1]
    products, of_source, of_series = (
        series @ lags.swapaxes(0, 1).reshape(deepest, -1).T
        for series, lags in zip((b, in_b, b * b), windows, strict=True)
    )
    sizes = of_source * of_series
    close = (products**2 > (1 - 4 * LOOSE**2) * sizes) & (sizes > 0)
    if among is not None:
        close &= among[:, None]
    found: dict[int, Copy] = {}
    for series, lag in zip(*np.nonzero(close), strict=True):
        if series not in found and (copy := _verified(source, stack[series], int(lag) + 1)):
            found[int(series)] = copy
    return found


def levels_of(change: Array, stack: Array) -> dict[int, Copy]:
    """The series of `stack` whose change over the next `lag` periods is a multiple of `change`."""
    units = _liveliest(change, SCREENED_CELLS)
    wanted, changes = np.diff(change[units]), np.diff(stack[:, units])
    lags = range(1, min(LONGEST_CHANGE, change.shape[1] - 3) + 1)
    if not (lags and len(stack)):
        return {}
    ahead = np.full((len(lags), *changes.shape), np.nan)
    for lag, own in zip(lags, ahead, strict=True):
        own[..., :-lag] = changes[..., lag:] - changes[..., :-lag]
    close = _parallel(wanted[None], ahead.reshape(-1, *wanted.shape), AKIN).reshape(len(lags), -1)
    found: dict[int, Copy] = {}
    for lag, candidates in zip(lags, close, strict=True):
        for j in np.flatnonzero(candidates).tolist():
            series = stack[j, :, lag:] - stack[j, :, :-lag]
            scale, left, size = _multiple(np.diff(series), np.diff(change[:, :-lag]))
            exact = left <= min(LOOSE * size, PRECISION * (size + abs(scale) * _size(stack[j])))
            if left < AKIN * size and (j not in found or exact):
                found[j] = Copy(lag, scale, exact)
    return found


def products_of(source: Array, stack: Array) -> list[int]:
    """The series of `stack` that are a multiple of `source` times another of them."""
    units = _liveliest(source, SCREENED_CELLS)
    close = _parallel(source[units] * stack[:, units], stack[:, units], LOOSE)
    np.fill_diagonal(close, False)
    found = []
    for partner, j in zip(*np.nonzero(close), strict=True):
        _, left, size = _multiple(source * stack[partner], stack[j])
        found += [int(j)] * (left < PRECISION * size)
    return found


def relations(
    stack: Array,
    columns: Sequence[tuple[int, int]],
    basis: int | None = None,
    matters: Callable[[int, Array], bool] = lambda column, weights: True,
) -> dict[int, Array]:
    """Each column that earlier ones give exactly, with its weight on every column.

    A column is a series of `stack` and a lag. Only the first `basis` may explain others. All
    units are consulted if a relation that `matters` holds among the few.
    """
    units = _liveliest(stack[0], SCREENED_CELLS + 10 * len(columns))
    found = _relations(stack[:, units], columns, basis)
    if len(units) < stack.shape[1] and any(matters(*item) for item in found.items()):
        return _relations(stack, columns, basis)
    return found


def is_common(values: Array) -> bool:
    """Whether a (unit, time) series has one value in each period."""
    highest, lowest = np.fmax.reduce(values), np.fmin.reduce(values)
    return not (highest - lowest > 1e-9 * np.fmax.reduce(np.abs(highest))).any()


def _liveliest(series: Array, cells: int) -> Array:
    """Units with about this many cells in all, those in which the series changes most often."""
    wanted = max(-(-cells // series.shape[1]), 2)
    pool = np.arange(0, len(series), max(len(series) // (20 * wanted), 1))
    changes = (np.abs(np.diff(series[pool])) > 0).sum(axis=1)
    return pool[np.argsort(-changes, kind="stable")[:wanted]]


def _filled(values: Array) -> tuple[Array, Array]:
    seen = ~np.isnan(values)
    return np.where(seen, values, 0.0), seen.astype(float)


def _size(values: Array) -> float:
    seen = values[~np.isnan(values)]
    return float(np.sqrt(seen @ seen / max(seen.size, 1)))


def _parallel(first: Array, second: Array, share: float) -> Array:
    """For each pair of series of two stacks, whether one leaves under this share of the other."""
    (a, in_a), (b, in_b) = (_filled(each.reshape(len(each), -1)) for each in (first, second))
    sizes = ((a * a) @ in_b.T) * (in_a @ (b * b).T)
    return np.asarray((a @ b.T) ** 2 > (1 - share**2) * sizes)


def _multiple(a: Array, b: Array) -> tuple[float, float, float]:
    """The slope of b on a, the size of what that leaves, and b's. Few cells may agree by chance."""
    both = ~np.isnan(a + b)
    a, b = a[both], b[both]
    if np.count_nonzero(a) < FEWEST_CELLS:
        return 0.0, np.inf, 0.0
    scale = float(a @ b / (a @ a))
    return scale, _size(b - scale * a), _size(b)


def _verified(source: Array, series: Array, lag: int) -> Copy | None:
    own = np.diff(series)
    a, b = np.diff(source)[:, :-lag], own[:, lag:]
    both = ~np.isnan(a + b)
    a, b = a[both], b[both]
    # Two series that seldom move can agree by chance on a short overlap.
    if np.count_nonzero(a) < 3 or 3 * both.sum() < (~np.isnan(own)).sum() or not b.any():
        return None
    scale = a @ b / (a @ a)
    left = _size(b - scale * a)
    if left > LOOSE * _size(b):
        return None
    exact = left <= PRECISION * (_size(series) + abs(scale) * _size(source))
    return Copy(lag, float(_snapped(scale)), exact)


def _snapped(weights: Array) -> Array:
    """Rounding in the data must not turn a difference into a near-difference."""
    whole = np.round(weights)
    return np.where(np.abs(weights - whole) < 1e-4 * np.abs(whole), whole, weights)


def _relations(
    stack: Array, columns: Sequence[tuple[int, int]], basis: int | None
) -> dict[int, Array]:
    changes, deepest = np.diff(stack), max(lag for _, lag in columns)
    width = changes.shape[2] - deepest
    if width < 1:
        return {}
    rows = np.array([changes[j, :, deepest - lag :][:, :width].ravel() for j, lag in columns])
    rows = rows[:, ~np.isnan(rows.sum(axis=0))]
    if rows.shape[1] < len(columns) + 3:
        return {}
    sizes = np.array([_size(series) for series in stack])[[j for j, _ in columns]]
    gram = rows @ rows.T / rows.shape[1]
    spreads, swept, found = np.sqrt(np.diag(gram)), np.zeros(len(gram), dtype=bool), {}
    for j in range(len(gram)):
        weights = np.where(swept, gram[:, j], 0.0)
        rounding = PRECISION * (sizes[j] + np.abs(weights) @ sizes)
        if gram[j, j] <= min(rounding, LOOSE * spreads[j]) ** 2:
            weights *= np.abs(weights) * spreads > TRACE * spreads[j]
            if weights.any():
                found[j] = _snapped(weights)
        elif basis is None or j < basis:  # the sweep operator: row j becomes its coefficients
            pivot = gram[j] / gram[j, j]
            gram -= np.outer(gram[:, j], pivot)
            gram[j], swept[j] = pivot, True
    return found
