"""Dickey-Fuller regressions for every unit of many draws at once.

Series are (draw, unit, time) on the full calendar. What lies in a gap is never used, but it must
be finite. The data are a single draw.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from defactor.numerics.lags import complete_rows
from defactor.numerics.projection import gap_patterns
from defactor.typedefs import Array

BATCH_CELLS = 100_000
# Of a Gram matrix whose columns had unit length before anything was taken out of them.
SINGULAR = 1e-11
# Pesaran's (2007) bounds on a unit's t ratio, by the number of deterministic terms.
BOUNDS = ((-6.12, 4.16), (-6.19, 2.61), (-6.42, 1.70))


def batches(draws: int, cells: int) -> Iterator[int]:
    step = max(BATCH_CELLS // cells, 1)
    return (min(step, draws - start) for start in range(0, draws, step))


def deterministic_terms(n_periods: int, count: int) -> Array:
    """(term, time): a constant, then a trend."""
    return np.array([np.ones(n_periods), np.linspace(-1, 1, n_periods)])[:count]


def chained_average(series: Array, seen: Array) -> Array:
    """The first period's mean, moved on by the mean change of the units seen at both dates."""
    if seen.all():
        return series.mean(axis=-2)
    both = seen[:, 1:] & seen[:, :-1]
    first = series[..., 0] @ seen[:, 0] / max(seen[:, 0].sum(), 1)
    changes = np.einsum("...it,it->...t", np.diff(series), both / np.maximum(both.sum(axis=0), 1))
    return np.concatenate([first[..., None], changes], axis=-1).cumsum(axis=-1)


class Partialling:
    """Takes columns that are common to all units out of each unit's own, on its usable rows."""

    def __init__(self, rows: Array) -> None:
        self.rows = rows

    @cached_property
    def patterns(self) -> tuple[Array, Array]:
        first, pattern = gap_patterns(self.rows)
        return self.rows[first].astype(float), pattern

    def grams(self, own: Array, common: Array) -> Array:
        """Z_i'M_i Z_i, from (draw, unit, column, row) and (draw, column, row). Overwrites `own`."""
        whole, basis = self.rows.all(), self._basis(common)
        if not whole:
            own *= self.rows[:, None, :]
        grams = own @ own.swapaxes(2, 3)
        if not common.shape[1]:
            return grams
        moments = (own.reshape(len(own), -1, own.shape[3]) @ basis).reshape(*own.shape[:3], -1)
        weighted = moments
        if not whole:
            weighted = moments @ np.linalg.inv(self._overlaps(basis))[:, self.patterns[1]]
        return grams - weighted @ moments.swapaxes(2, 3)

    def regular(self, own: Array, common: Array) -> Array:
        """For one draw, which units' columns have full rank, the common ones included."""
        usable = np.ones(len(self.rows), dtype=bool)
        if common.shape[1]:
            least = np.linalg.eigvalsh(self._overlaps(self._basis(common)))[0, :, 0]
            usable = (least > SINGULAR)[self.patterns[1]]
        if usable.any():
            part = own[:, usable]
            grams = Partialling(self.rows[usable]).grams(part, common)[0]
            lengths = np.linalg.norm(part[0], axis=2)
            lengths[lengths <= 1e-12 * lengths.max(axis=0)] = np.inf
            scaled = grams / lengths[:, :, None] / lengths[:, None, :]
            usable[usable] = np.linalg.eigvalsh(scaled)[:, 0] > SINGULAR
        return usable

    def _basis(self, common: Array) -> Array:
        return np.linalg.qr((common * self.rows.any(axis=0)).swapaxes(1, 2))[0]

    def _overlaps(self, basis: Array) -> Array:
        """Q_i'Q_i for each pattern of rows, as one product with the table of Q_t Q_t'."""
        draws, n_rows, width = basis.shape
        table = (basis[..., :, None] * basis[..., None, :]).reshape(draws, n_rows, -1)
        return (self.patterns[0] @ table).reshape(draws, -1, width, width)


class DickeyFuller:
    """The change on deterministic terms, its lags, the lagged level, and those of any averages."""

    def __init__(self, changed: Array, lags: int, terms: int) -> None:
        """`changed` is (unit, time - 1): whether the change from one period to the next is seen."""
        self.lags, self.terms = lags, terms
        self.rows = complete_rows(changed, lags)
        self.partialling = Partialling(self.rows)

    def width(self, n_averages: int) -> int:
        return self.terms + self.lags + 1 + n_averages * (self.lags + 2)

    def columns(self, series: Array) -> Array:
        """The lagged changes, the lagged level and the change, before the last axis."""
        changes, size = np.diff(series), self.rows.shape[1]
        stack = np.empty((*series.shape[:-1], self.lags + 2, size))
        for j in range(self.lags):
            stack[..., j, :] = changes[..., j : j + size]
        stack[..., -2, :], stack[..., -1, :] = series[..., self.lags : -1], changes[..., -size:]
        return stack

    def common(self, averages: Array) -> Array:
        """From (draw, average, time)."""
        size = self.rows.shape[1]
        columns = self.columns(averages).reshape(len(averages), -1, size)
        return with_terms(columns, self.terms)

    def t_ratios(self, series: Array, averages: Array | None = None) -> Array:
        averages = series[:, :0] if averages is None else averages
        grams = self.partialling.grams(self.columns(series), self.common(averages))
        root = np.linalg.cholesky(grams)
        spare = self.rows.sum(axis=1) - self.width(averages.shape[1])
        return root[..., -1, -2] / root[..., -1, -1] * np.sqrt(spare)

    def regular(self, series: Array, averages: Array | None = None) -> Array:
        averages = series[:, :0] if averages is None else averages
        return self.partialling.regular(self.columns(series), self.common(averages))


def with_terms(columns: Array, count: int) -> Array:
    terms = deterministic_terms(columns.shape[2], count)
    return np.concatenate([np.broadcast_to(terms, (len(columns), *terms.shape)), columns], axis=1)


def independent(common: Array) -> bool:
    """Whether (column, row) has full rank. The series behind it have changes of size about 1."""
    return len(common) <= common.shape[1] and np.linalg.svd(common, compute_uv=False)[-1] > 1e-8


def cce_slopes(partialling: Partialling, stack: Array, common: Array, *, pooled: bool) -> Array:
    """(draw, unit or 1, term), from (draw, unit, variable, time) with the outcome first."""
    grams = partialling.grams(stack.copy(), common)
    grams = grams.sum(axis=1, keepdims=True) if pooled else grams
    return np.linalg.solve(grams[..., 1:, 1:], grams[..., 1:, :1])[..., 0]


def detrended(levels: Array, terms: int) -> Array:
    basis = np.linalg.qr(deterministic_terms(levels.shape[-1], terms).T)[0]
    return levels - (levels @ basis) @ basis.T


def cumulated(changes: Array) -> Array:
    """From 0 in the first period."""
    levels = np.zeros((*changes.shape[:-1], changes.shape[-1] + 1))
    np.cumsum(changes, axis=-1, out=levels[..., 1:])
    return levels


def mq_statistic(levels: Array, changed: Array, lags: int) -> Array:
    """Bai and Ng's (2004) filtered MQ for (draw, series, time), on the changes that are seen."""
    rows, n_periods = np.flatnonzero(complete_rows(changed, lags)) + lags + 1, levels.shape[2]

    def past(values: Array, at: Array) -> Array:
        return np.concatenate([values[:, :, at - j] for j in range(1, lags + 1)], axis=1)

    now, before = levels[:, :, rows], levels[:, :, rows - 1]
    if lags:
        earlier, earliest = past(levels, rows), past(levels, rows - 1)
        x = earlier - earliest
        slopes = np.linalg.solve(x @ x.swapaxes(1, 2), x @ (now - before).swapaxes(1, 2))
        now, before = (
            now - slopes.swapaxes(1, 2) @ earlier,
            before - slopes.swapaxes(1, 2) @ earliest,
        )
    whiten = np.linalg.inv(np.linalg.cholesky(before @ before.swapaxes(1, 2)))
    products = (whiten @ now) @ (whiten @ before).swapaxes(1, 2)
    return n_periods * (np.linalg.eigvalsh(products + products.swapaxes(1, 2))[:, 0] / 2 - 1)
