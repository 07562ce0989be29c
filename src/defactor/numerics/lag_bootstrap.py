"""The iterated bootstrap that removes the bias from lags of the outcome.

It adapts Everaert and Pozzi (2007): it looks for the lag coefficients whose simulated panels give,
on average, the estimate that the data gave. Arrays here have the shape (unit, time, draw), so that
each unit's projection is one matrix product for a whole block of draws.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from defactor.numerics.projection import (
    Annihilator,
    has_time_effects,
    inverse_on_range,
    unit_basis,
)
from defactor.typedefs import Array

BLOCK_VALUES = 2**18  # the size of one array in a block of draws
DIFFERENCE = 0.05  # the step of the numerical derivative
LEAST_RESPONSE = 0.2
TOLERANCE = 1e-6
MOST_STEPS = 200

# Takes the first draw and the end of a block, and returns its (draw, unit, time) signs.
Signs = Callable[[int, int], Array]


def seeded_signs(seed: int, shape: tuple[int, ...]) -> Signs:
    """Return random signs that are made anew for each block, and do not depend on its size."""
    size = shape[0] * shape[1]
    words = -(-size // 64)

    def signs(start: int, stop: int) -> Array:
        generator = np.random.PCG64(seed).advance(start * words)
        raw = np.asarray(generator.random_raw((stop - start, words)), dtype="<u8")
        bits = np.unpackbits(raw.view(np.uint8), axis=1, count=size).view(np.int8)
        return (2 * bits - 1).reshape(-1, *shape)

    return signs


class EffectsRemover:
    """Removes additive effects and common series from (unit, time, draw) arrays.

    It does what `remove_effects` does, but factors the normal equations only once.
    """

    def __init__(self, sample: Array, effects: str, common: Array) -> None:
        by_unit = Annihilator(sample, unit_basis(effects, common))
        self.mask = sample[:, :, None]
        self.spare = sample.sum(axis=1) - by_unit.rank  # each unit's remaining degrees of freedom
        self.basis = by_unit.common if by_unit.per_unit is None else by_unit.per_unit
        self.by_period = has_time_effects(effects)
        self.period_inverse: Array | None = None
        self.constant: Array | None = None
        if self.by_period and not sample.all():
            counts = sample.sum(axis=0)
            bases = np.broadcast_to(self.basis, (*sample.shape, self.basis.shape[-1]))
            system = np.diag(counts) - np.tensordot(bases, bases, ((0, 2), (0, 2)))
            self.period_inverse = inverse_on_range(system, counts.max())
        if effects == "mean":
            ones = self._within_units(self.mask * 1.0)
            if (size := np.sum(ones**2)) > 1e-20 * sample.sum():
                self.constant = ones / np.sqrt(size)

    @property
    def links_units(self) -> bool:
        """Whether one unit's residuals depend on the other units."""
        return self.by_period or self.constant is not None

    def __call__(self, values: Array) -> Array:
        """Return the residuals as a new array. The values must be 0 outside the sample."""
        left = self._within_units(values)
        if self.period_inverse is not None:
            left -= self.mask * (self.period_inverse @ left.sum(axis=0))
            return self._within_units(left)
        if self.by_period:
            left -= left.mean(axis=0)
        if self.constant is not None:
            left -= self.constant * np.tensordot(self.constant[..., 0], left)
        return left

    def _within_units(self, values: Array) -> Array:
        fitted = _expand(self.basis, self.basis.swapaxes(-1, -2) @ values)
        return np.subtract(values, fitted, out=fitted)


def _expand(basis: Array, coefficients: Array) -> Array:
    """Return basis @ coefficients. With a single column, matmul would not use BLAS."""
    return basis * coefficients if basis.shape[-1] == 1 else basis @ coefficients


def _products(left: Array, right: Array) -> Array:
    return np.einsum("itb,itb->ib", left, right)


@dataclass(frozen=True)
class Solution:
    """The bias of the estimate, and what the search for it found. The lags come first."""

    bias: Array
    jacobian: Array  # of the expected estimate in the true coefficients
    response: float  # the least real part of the eigenvalues of its block for the lags
    capped: bool  # whether the lag coefficients ended at the limit of a unit root
    serial_z: float  # the residuals' autocorrelation, standardised by that of the draws
    steps: int


class LaggedRegression:
    """A regression of y on its own lags and on other regressors, pooled or unit by unit.

    Parameters
    ----------
    y : ndarray of shape (unit, time)
    lagged : ndarray of shape (p, unit, time)
    others : ndarray of shape (k, unit, time)
        The outcome, its lags and the other regressors. All have been through `remove`, and are 0
        outside the sample.
    lags : ndarray of shape (p,)
        The number of periods in each lag.
    period : ndarray of shape (time,)
        Each time's position on the calendar.
    remove : EffectsRemover
    pooled : bool
        Whether the units share their slopes. Otherwise the estimate is the mean of their own.
    """

    def __init__(
        self,
        y: Array,
        lagged: Array,
        others: Array,
        lags: Array,
        period: Array,
        remove: EffectsRemover,
        *,
        pooled: bool,
    ) -> None:
        self.remove, self.pooled, self.mask = remove, pooled, remove.mask
        self.adjacent = np.diff(period) == 1
        # For each lag and time, the position of the earlier period, or -1 if it is not there.
        wanted = period - lags[:, None]
        at = np.searchsorted(period, wanted)
        self.earlier = np.where(period[at] == wanted, at, -1)
        columns = others.transpose(1, 2, 0)
        basis, triangle = np.linalg.qr(columns.reshape(1, y.size, -1) if pooled else columns)
        self.basis, self.to_slopes = basis.reshape(columns.shape), np.linalg.inv(triangle)
        self.y = self._less_others(y[:, :, None].copy())[0]
        self.lagged = [self._less_others(lag[:, :, None].copy()) for lag in lagged]

    def solve(self, estimate: Array, signs: Signs, draws: int) -> Solution | None:
        """Return the bias at the lag coefficients whose draws give `estimate` on average.

        Return None if the search does not converge.
        """
        p = len(estimate)
        rho, capped = _capped(estimate)
        moved = np.inf
        for step in range(MOST_STEPS + 1):
            last = moved < TOLERANCE
            bias, serial = self.simulate(rho, signs, draws, with_serial=last)
            jacobian = np.eye(len(bias))
            for j, lower in enumerate(rho - DIFFERENCE * np.eye(p)):
                jacobian[:, j] += (bias - self.simulate(lower, signs, draws)[0]) / DIFFERENCE
            if not np.isfinite(jacobian).all():
                return None
            response = float(np.linalg.eigvals(jacobian[:p, :p]).real.min())
            jacobian[:p, :p] += max(LEAST_RESPONSE - response, 0.0) * np.eye(p)
            if last:
                own = self._regress([lag for lag, _ in self.lagged], self.y, with_serial=True)[1]
                z = float((own[0] - serial.mean()) / serial.std(ddof=1))
                return Solution(bias, jacobian, response, capped, z, step)
            new, capped = _capped(
                rho + np.linalg.solve(jacobian[:p, :p], estimate - rho - bias[:p])
            )
            rho, moved = new, np.abs(new - rho).max()
        return None

    def simulate(
        self, rho: Array, signs: Signs, draws: int, *, with_serial: bool = False
    ) -> tuple[Array, Array]:
        """Return the estimator's bias if `rho` is true, and each draw's serial correlation."""
        errors = self.y - sum(r * lag for r, (lag, _) in zip(rho, self.lagged, strict=True))
        total, serial = np.zeros(len(rho) + self.basis.shape[-1]), []
        for block in self._blocks(signs, draws):
            misses, correlations = self._refit(rho, errors, block, with_serial)
            total += misses.sum(axis=0)
            serial.append(correlations)
        return total / draws, np.concatenate(serial)

    def _blocks(self, signs: Signs, draws: int) -> Iterator[Array]:
        size = max(BLOCK_VALUES // self.mask.size, 1)
        for start in range(0, draws, size):
            yield np.ascontiguousarray(signs(start, min(start + size, draws)).transpose(1, 2, 0))

    def _refit(
        self, rho: Array, errors: Array, signs: Array, with_serial: bool
    ) -> tuple[Array, Array]:
        """Return a block's (draw, term) estimates minus the truth, and its serial correlations."""
        drawn = self._less_others(self.remove(signs * errors))[0]
        sizes = _products(drawn, drawn)
        drawn *= np.sqrt(_products(errors, errors) / np.where(sizes > 0, sizes, np.inf))[:, None]
        shocks = drawn - errors
        lagged, on_others = [], []
        for change, (lag, slopes) in zip(self._lag_changes(rho, shocks), self.lagged, strict=True):
            left, moved = self._less_others(self.remove(change))
            left += lag
            lagged.append(left)
            on_others.append(slopes + moved)
        # The simulated outcome minus its true fitted values. Scaling a unit's errors leaves them
        # orthogonal to that unit's own columns, but not to those that the units share.
        outcome, beta = drawn, np.zeros(on_others[0].shape)
        if self.pooled or self.remove.links_units:
            outcome, beta = self._less_others(self.remove(shocks))
            outcome += errors
        misses, serial = self._regress(lagged, outcome, with_serial)
        beta -= np.einsum("likb,ibl->ikb", on_others, misses)
        return np.hstack([misses.mean(axis=0), beta.mean(axis=0).T]), serial

    def _lag_changes(self, rho: Array, shocks: Array) -> Array:
        """Return how each lag of the outcome changes when the errors change by `shocks`."""
        # With time as the first axis, each step of the recursion reads contiguous memory.
        change, inside = shocks.swapaxes(0, 1).copy(), self.mask.swapaxes(0, 1)
        lagged = np.zeros((len(rho), *change.shape))
        for time, sources in enumerate(self.earlier.T.tolist()):
            for j, source in enumerate(sources):
                if source >= 0:
                    np.multiply(change[source], inside[time], out=lagged[j, time])
                    change[time] += rho[j] * lagged[j, time]
        return lagged.swapaxes(1, 2)

    def _less_others(self, values: Array) -> tuple[Array, Array]:
        """Regress on the other regressors in place. Return the residuals and the slopes."""
        sums = self._shared(self.basis.swapaxes(1, 2) @ values)
        values -= _expand(self.basis, sums)
        return values, self.to_slopes @ sums

    def _regress(self, lagged: list[Array], y: Array, with_serial: bool) -> tuple[Array, Array]:
        """Return the (unit, draw, lag) slopes, and if asked the residuals' autocorrelations."""
        grams = np.array([[self._shared(_products(a, b)) for a in lagged] for b in lagged])
        sums = np.stack([self._shared(_products(a, y)) for a in lagged], axis=-1)
        if len(lagged) == 1:
            slopes = sums / grams[0, 0, ..., None]
        else:
            slopes = np.linalg.solve(grams.transpose(2, 3, 0, 1), sums[..., None])[..., 0]
        if not with_serial:
            return slopes, np.empty(0)
        left = y - sum(lag * slopes[:, None, :, j] for j, lag in enumerate(lagged))
        sizes = _products(left, left)
        # A unit that the effects fit exactly has only rounding error left.
        counted = sizes > 1e-20 * sizes.mean(axis=0)
        products = _products(left[:, 1:] * self.adjacent[:, None], left[:, :-1])
        ratios = products / np.where(counted, sizes, np.inf)
        return slopes, ratios.sum(axis=0) / counted.sum(axis=0)

    def _shared(self, sums: Array) -> Array:
        """Add up the units' sums if the slopes are pooled, and keep the axis."""
        return sums.sum(axis=0, keepdims=True) if self.pooled else sums


def _capped(rho: Array) -> tuple[Array, bool]:
    """Return lag coefficients that sum to at most 1, and whether that limit bound."""
    excess = max(float(rho.sum()) - 1, 0.0)
    return rho - excess / len(rho), excess > 0
