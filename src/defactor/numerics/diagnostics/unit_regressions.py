"""Regressions of every unit in many bootstrap draws at once, and the draws themselves.

A series is (unit, draw, time) on the full calendar, and the real data are a single draw. Values in
the gaps are never used, but they must be finite. Regressors that no draw changes are projected out
through one QR decomposition, so a draw costs only the columns that are made from the outcome.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from defactor.numerics.diagnostics.unit_roots import batches
from defactor.typedefs import Array

# This share of the diagonal is added to a Gram matrix, so that a singular one can be factored.
RIDGE = 1e-13
# A column is collinear if the earlier ones leave less than this share of its sum of squares.
COLLINEAR = 1e-10
# A recursion explodes if it multiplies a shock by more than this within a unit's rows. A root just
# above 1, which short units often have by chance, stays below it.
EXPLOSIVE_GROWTH = 10


def shifted(values: Array, lag: int) -> Array:
    """Return the values `lag` periods earlier, padded with 0 or False. A negative lag is a lead."""
    moved, size = np.zeros_like(values), max(values.shape[-1] - abs(lag), 0)
    if size and lag >= 0:
        moved[..., lag:] = values[..., :size]
    elif size:
        moved[..., :size] = values[..., -lag:]
    return moved


def lagged(values: Array, lags: Iterable[int]) -> list[Array]:
    """Return the values at each of these lags."""
    return [shifted(values, lag) for lag in lags]


def changes_of(values: Array) -> Array:
    """Return the first differences on the same calendar. The first of them has no meaning."""
    return values - shifted(values, 1)


def rows_with(seen: Array, lags: int, leads: int = 0) -> Array:
    """Return a mask of the observations that are present with all these lags and leads."""
    return np.asarray(np.all(lagged(seen, range(-leads, lags + 1)), axis=0))


@dataclass(frozen=True)
class Fit:
    """A regression in each unit and draw. Its own columns end with the dependent variable."""

    root: Array  # the Cholesky factor of their Gram matrix, with the fixed columns projected out
    squares: Array  # their sums of squares before that
    moments: Array  # their products with the orthonormal basis of the fixed columns

    @property
    def ssr(self) -> Array:
        """The sums of squared residuals, as (unit, draw)."""
        return self.root[..., -1, -1] ** 2

    @property
    def slopes(self) -> Array:
        """The slopes of the own regressors, as (unit, draw, column)."""
        slopes = self.root[..., -1, :-1].copy()
        for j in reversed(range(slopes.shape[-1])):
            slopes[..., j] /= self.root[..., j, j]
            slopes[..., :j] -= slopes[..., j, None] * self.root[..., j, :j]
        return slopes


class UnitRegression:
    """Least squares in each unit, on its `rows` (unit, time).

    Each of the `fixed` regressors is (unit, time) or (time,), and is the same in every draw.
    """

    def __init__(self, rows: Array, fixed: Sequence[Array]) -> None:
        self.rows, self.count = rows, rows.sum(axis=1)
        self.fixed = np.zeros((len(rows), len(fixed), rows.shape[1]))
        for j, column in enumerate(fixed):
            self.fixed[:, j] = column
        self.basis, self.triangle = np.linalg.qr((self.fixed * rows[:, None]).swapaxes(1, 2))

    def fit(self, own: Sequence[Array]) -> Fit:
        """Regress the last of the `own` columns on the other ones and on the fixed columns."""
        return self.nested_fits(own, [0])[0]

    def nested_fits(self, own: Sequence[Array], omitted: Sequence[int]) -> list[Fit]:
        """Return a fit for each number in `omitted`, without that many last fixed columns."""
        stack = np.stack(own, axis=2)
        stack *= self.rows[:, None, None]
        flat = stack.reshape(len(stack), -1, stack.shape[3])
        moments = (flat @ self.basis).reshape(*stack.shape[:3], self.basis.shape[2])
        grams = np.einsum("udjt,udkt->udjk", stack, stack)
        squares = np.einsum("udjj->udj", grams).copy()
        grams += (RIDGE * squares + 1e-300)[..., None] * np.eye(len(own))
        kept = (moments[..., : moments.shape[3] - count] for count in omitted)
        return [Fit(np.linalg.cholesky(grams - m @ m.swapaxes(2, 3)), squares, m) for m in kept]

    def width(self, fit: Fit) -> int:
        """Return the number of regressors."""
        return int(fit.moments.shape[3] + fit.root.shape[3] - 1)

    def df(self, fit: Fit) -> Array:
        """Return the residual degrees of freedom, as (unit, 1)."""
        return self.count[:, None] - self.width(fit)

    def last_t_ratio(self, fit: Fit) -> Array:
        """Return the t ratio of the last own regressor, as (unit, draw)."""
        return fit.root[..., -1, -2] / fit.root[..., -1, -1] * np.sqrt(self.df(fit))

    def fixed_slopes(self, fit: Fit) -> Array:
        """Return the slopes of the fixed regressors, as (unit, draw, column)."""
        explained = np.einsum("udj,udjf->udf", fit.slopes, fit.moments[:, :, :-1])
        return (fit.moments[:, :, -1] - explained) @ np.linalg.inv(self.triangle).swapaxes(1, 2)

    def criterion(self, fit: Fit, name: str) -> Array:
        """Return the information criterion `aic` or `bic`, as (unit, draw)."""
        n = self.count[:, None]
        penalty = 2.0 if name == "aic" else np.log(n)
        return n * (1 + np.log(2 * np.pi * fit.ssr / n)) + penalty * self.width(fit)

    def usable(self, own: Sequence[Array], spare: int) -> Array:
        """Return a mask of the units with full rank, no exact fit and `spare` rows to spare."""
        enough = self.count >= self.fixed.shape[1] + len(own) - 1 + spare
        if not enough.any():
            return enough
        fit = self.fit(own)
        lengths = (self.triangle**2).sum(axis=1)
        fixed = np.einsum("ujj->uj", self.triangle) ** 2 > COLLINEAR * lengths
        left = np.einsum("ujj->uj", fit.root[:, 0]) ** 2 > COLLINEAR * fit.squares[:, 0] + 1e-290
        return enough & fixed.all(axis=1) & left.all(axis=1)


@dataclass(frozen=True)
class Recursion:
    """Generates z*_t = sum_j a_j z*_t-j + fitted_t + w_t shock_t, for signs w that units share.

    Off its `rows`, the sum is left out.
    """

    slopes: Array  # (unit, lag)
    rows: Array  # (unit, time), like the next two
    fitted: Array
    shocks: Array

    def draw(self, signs: Array) -> Array:
        """Return the series (unit, draw, time) for the `signs` (draw, time)."""
        z = self.fitted.T[:, None] + signs.T[:, :, None] * self.shocks.T[:, None]
        weights = self.rows.T[:, None] * self.slopes.T
        for t in range(1, len(z)):
            for j in range(min(t, self.slopes.shape[1])):
                z[t] += weights[t, j] * z[t - j - 1]
        return np.ascontiguousarray(z.transpose(2, 1, 0))

    def explosive(self) -> Array:
        """Return a mask of the units whose draws explode."""
        n_units, order = self.slopes.shape
        if not order:
            return np.zeros(n_units, dtype=bool)
        companion = np.tile(np.eye(order, k=-1), (n_units, 1, 1))
        companion[:, 0] = self.slopes
        root = np.abs(np.linalg.eigvals(companion)).max(axis=1)
        return root > EXPLOSIVE_GROWTH ** (1 / self.rows.sum(axis=1))


@dataclass(frozen=True)
class Walks:
    """Cumulates drawn `changes` from each unit's `first` value."""

    first: Array
    changes: Recursion

    def __call__(self, signs: Array) -> Array:
        """Return the series (unit, draw, time) for the `signs` (draw, time)."""
        return self.first[:, None, None] + self.changes.draw(signs).cumsum(axis=2)


def walks_like(
    y: Array,
    seen: Array,
    orders: Array,
    leads: int = 0,
    others: Callable[[int], list[Array]] = lambda order: [],
) -> Walks:
    """Return a function from signs to series that have a unit root and the short run of `y`.

    Each unit's change is regressed on a constant, as many lags as `orders` gives it, and the
    columns `others(order)`. The draws leave the constant out, and start at the unit's first value.
    """
    change, changed = changes_of(y), rows_with(seen, 1)
    mean = (change * changed).sum(axis=1, keepdims=True) / changed.sum(axis=1, keepdims=True)
    shocks, fitted, rows = (change - mean) * changed, np.zeros_like(y), np.zeros_like(seen)
    slopes = np.zeros((len(y), orders.max()))
    for order in np.unique(orders).tolist():
        some = orders == order
        rows[some] = rows_with(seen[some], order + 1, leads)
        columns = [
            column[some] for column in (*lagged(change, range(1, order + 1)), *others(order))
        ]
        regression = UnitRegression(rows[some], [np.ones(y.shape[1]), *columns])
        found = regression.fixed_slopes(regression.fit([change[some, None]]))[:, 0]
        parts = found[:, :, None] * regression.fixed
        slopes[some, :order] = found[:, 1 : order + 1]
        fitted[some] = parts[:, order + 1 :].sum(axis=1) * rows[some]
        shocks[some] = np.where(rows[some], change[some] - parts.sum(axis=1), shocks[some])
    first = y[np.arange(len(y)), seen.argmax(axis=1)]
    return Walks(first, Recursion(slopes, rows, fitted, shocks))


def in_batches(statistic: Callable[[Array], Array], signs: Array, n_units: int) -> Array:
    """Return the `statistic` of all the `signs` (draw, time), a few draws at a time."""
    ends = np.cumsum(list(batches(len(signs), n_units * signs.shape[1])))
    return np.concatenate([statistic(part) for part in np.split(signs, ends[:-1])])


def at_orders(values: Sequence[Array], positions: Array) -> Array:
    """Pick, for each unit and draw, the entry of `values` that `positions` (unit, draw) names."""
    picked = values[0]
    for position, candidate in enumerate(values[1:], start=1):
        picked = np.where(positions == position, candidate, picked)
    return picked
