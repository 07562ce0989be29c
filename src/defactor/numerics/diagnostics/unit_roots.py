"""Dickey-Fuller regressions for every unit of many simulated draws at once.

Series are (draw, unit, time) on the full calendar, and the real data are passed as a single draw.
Values in the gaps are never used, but they must be finite. `terms` is the number of deterministic
terms: 0 for none, 1 for a constant, and 2 for a constant and a trend.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from defactor.numerics.lags import complete_rows
from defactor.numerics.projection import gap_patterns
from defactor.typedefs import Array

BATCH_VALUES = 100_000
# A Gram matrix is singular if its smallest eigenvalue is below this, when its columns were scaled
# to length 1 before anything was projected out.
SINGULAR = 1e-11
# Pesaran's (2007) bounds on a unit's t ratio, by the number of deterministic terms.
BOUNDS = ((-6.12, 4.16), (-6.19, 2.61), (-6.42, 1.70))


def batches(draws: int, values_per_draw: int) -> Iterator[int]:
    """Split the draws into batches of about `BATCH_VALUES` numbers, and yield their sizes."""
    step = max(BATCH_VALUES // values_per_draw, 1)
    return (min(step, draws - start) for start in range(0, draws, step))


def deterministic_terms(n_periods: int, count: int) -> Array:
    """Return the first `count` of a constant and a trend, as (term, time)."""
    return np.array([np.ones(n_periods), np.linspace(-1, 1, n_periods)])[:count]


def chained_average(series: Array, seen: Array) -> Array:
    """Return the cross-section average (..., time), without jumps when units enter or leave.

    It starts at the first period's mean, and then adds the mean change of the units that are
    observed in both periods.
    """
    if seen.all():
        return series.mean(axis=-2)
    both = seen[:, 1:] & seen[:, :-1]
    first = series[..., 0] @ seen[:, 0] / max(seen[:, 0].sum(), 1)
    changes = np.einsum("...it,it->...t", np.diff(series), both / np.maximum(both.sum(axis=0), 1))
    return np.concatenate([first[..., None], changes], axis=-1).cumsum(axis=-1)


class Partialling:
    """Projects common columns out of each unit's own columns, on the rows that the unit has.

    `rows` is a mask (unit, row) of the usable observations.
    """

    def __init__(self, rows: Array) -> None:
        self.rows = rows

    @cached_property
    def patterns(self) -> tuple[Array, Array]:
        """The distinct masks of rows, and the index of each unit's mask."""
        first, pattern = gap_patterns(self.rows)
        return self.rows[first].astype(float), pattern

    def grams(self, own: Array, common: Array) -> Array:
        """Return Z_i'M_i Z_i as (draw, unit, column, column).

        `own` (draw, unit, column, row) holds Z and may be overwritten. M_i projects out `common`
        (draw, column, row).
        """
        balanced, basis = self.rows.all(), self._basis(common)
        if not balanced:
            own *= self.rows[:, None, :]
        grams = own @ own.swapaxes(2, 3)
        if not common.shape[1]:
            return grams
        moments = (own.reshape(len(own), -1, own.shape[3]) @ basis).reshape(*own.shape[:3], -1)
        weighted = moments
        if not balanced:
            weighted = moments @ np.linalg.inv(self._overlaps(basis))[:, self.patterns[1]]
        return grams - weighted @ moments.swapaxes(2, 3)

    def regular(self, own: Array, common: Array) -> Array:
        """Return, for one draw, a mask of the units whose columns together have full rank."""
        usable = np.ones(len(self.rows), dtype=bool)
        if common.shape[1]:
            smallest = np.linalg.eigvalsh(self._overlaps(self._basis(common)))[0, :, 0]
            usable = (smallest > SINGULAR)[self.patterns[1]]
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
        """Return Q_i'Q_i for each pattern of rows, by one product with the table of Q_t Q_t'."""
        draws, n_rows, width = basis.shape
        table = (basis[..., :, None] * basis[..., None, :]).reshape(draws, n_rows, -1)
        return (self.patterns[0] @ table).reshape(draws, -1, width, width)


class DickeyFuller:
    """The augmented Dickey-Fuller regression of each unit, with optional cross-section averages.

    The change is regressed on deterministic terms, its own lags and the lagged level. Each average
    adds its lagged level, and its current and lagged changes.
    """

    def __init__(self, changed: Array, lags: int, terms: int) -> None:
        """Take a mask `changed` (unit, time - 1) of the first differences that are observed."""
        self.lags, self.terms = lags, terms
        self.rows = complete_rows(changed, lags)
        self.partialling = Partialling(self.rows)

    def width(self, n_averages: int) -> int:
        """Return the number of regressors."""
        return self.terms + self.lags + 1 + n_averages * (self.lags + 2)

    def columns(self, series: Array) -> Array:
        """Return the lagged changes, the lagged level and the change, as (..., lags + 2, row)."""
        changes, size = np.diff(series), self.rows.shape[1]
        stack = np.empty((*series.shape[:-1], self.lags + 2, size))
        for j in range(self.lags):
            stack[..., j, :] = changes[..., j : j + size]
        stack[..., -2, :], stack[..., -1, :] = series[..., self.lags : -1], changes[..., -size:]
        return stack

    def common(self, averages: Array) -> Array:
        """Return the regressors (draw, column, row) that all units share.

        They are the deterministic terms and the columns of `averages` (draw, average, time).
        """
        size = self.rows.shape[1]
        columns = self.columns(averages).reshape(len(averages), -1, size)
        return with_terms(columns, self.terms)

    def t_ratios(self, series: Array, averages: Array | None = None) -> Array:
        """Return the t ratio of the lagged level, as (draw, unit)."""
        averages = series[:, :0] if averages is None else averages
        grams = self.partialling.grams(self.columns(series), self.common(averages))
        root = np.linalg.cholesky(grams)
        residual_df = self.rows.sum(axis=1) - self.width(averages.shape[1])
        return root[..., -1, -2] / root[..., -1, -1] * np.sqrt(residual_df)

    def regular(self, series: Array, averages: Array | None = None) -> Array:
        """Return, for a single draw, a mask of the units whose regression has full rank."""
        averages = series[:, :0] if averages is None else averages
        return self.partialling.regular(self.columns(series), self.common(averages))


def with_terms(columns: Array, count: int) -> Array:
    """Put `count` deterministic terms before the columns (draw, column, row)."""
    terms = deterministic_terms(columns.shape[2], count)
    return np.concatenate([np.broadcast_to(terms, (len(columns), *terms.shape)), columns], axis=1)


def independent(common: Array) -> bool:
    """Return whether the columns (column, row) are linearly independent.

    The tolerance assumes that the series were scaled to have changes of about 1.
    """
    return len(common) <= common.shape[1] and np.linalg.svd(common, compute_uv=False)[-1] > 1e-8


def cce_slopes(partialling: Partialling, stack: Array, common: Array, *, pooled: bool) -> Array:
    """Return the CCE slopes of each draw, as (draw, unit, term), or (draw, 1, term) if `pooled`.

    `stack` is (draw, unit, variable, time), with the outcome as its first variable.
    """
    grams = partialling.grams(stack.copy(), common)
    grams = grams.sum(axis=1, keepdims=True) if pooled else grams
    return np.linalg.solve(grams[..., 1:, 1:], grams[..., 1:, :1])[..., 0]


def detrended(levels: Array, terms: int) -> Array:
    """Return the residuals of each series on the deterministic terms."""
    basis = np.linalg.qr(deterministic_terms(levels.shape[-1], terms).T)[0]
    return levels - (levels @ basis) @ basis.T


def cumulated(changes: Array) -> Array:
    """Return the levels that start at 0 and have these changes, so with one more period."""
    levels = np.zeros((*changes.shape[:-1], changes.shape[-1] + 1))
    np.cumsum(changes, axis=-1, out=levels[..., 1:])
    return levels


def mq_statistic(levels: Array, changed: Array, lags: int) -> Array:
    """Return Bai and Ng's (2004) filtered MQ statistic for each draw of (draw, series, time).

    Only the changes that are marked in `changed` (time - 1,) are used.
    """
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
