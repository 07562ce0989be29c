"""Fits the model of untreated outcomes to the pool, and refits it without groups of units."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from defactor.estimators.counterfactual.setting import Setting
from defactor.numerics.components import time_components
from defactor.numerics.ife.balanced.leave_out import remaining_rows, slope_changes
from defactor.numerics.ife.balanced.search import BalancedProblem
from defactor.numerics.ife.minima import Search
from defactor.numerics.ife.unbalanced.leave_out import CONVERGED, STILL, Refits
from defactor.numerics.ife.unbalanced.model import State
from defactor.numerics.ife.unbalanced.search import UnbalancedProblem
from defactor.numerics.projection import Annihilator, orthonormal, unit_grams
from defactor.numerics.regression import combine, cross, full_rank, generalised_root, solve
from defactor.typedefs import Array

# The jackknife's refits stop at this share of the tolerances that serve for slopes alone.
PRECISE = 1e-4


@dataclass(frozen=True)
class Fit:
    """The parameters that all units share. Both series are 0 in periods outside the pool."""

    slopes: Array
    effects: Array  # by period
    factors: Array  # (time, factor)


class Pool:
    """The least-squares problem on the pool of a setting."""

    def __init__(self, setting: Setting) -> None:
        self.units, self.periods = (np.flatnonzero(setting.pool.any(axis=a)) for a in (1, 0))
        self.n_periods, self.time_effects = len(setting.period), setting.time_effects
        self.mask = setting.pool[np.ix_(self.units, self.periods)]
        self.known, self.root = (
            orthonormal(setting.known[self.periods]),
            np.sqrt(setting.weights[self.units]),
        )
        self.ones = self.root[:, None][:, : int(self.time_effects)]
        raw = setting.series[:, self.units][:, :, self.periods] * self.mask
        remove = Annihilator(self.mask, self.known)
        self.raw = raw * self.root[:, None]
        # The time effects of y and of each x, in a model without factors.
        self.offsets = np.zeros((len(raw), len(self.periods)))
        if self.time_effects and self.is_connected:
            self.offsets = self._time_effects(remove(self.raw), slice(None))
        self.series = remove((raw - self.offsets[:, None]) * self.mask) * self.root[:, None]
        self._refits: dict[bytes, Fit | None] = {}

    @cached_property
    def is_connected(self) -> bool:
        """Whether the pool's units link all its periods, so that the time effects compare."""
        return not self.time_effects or bool(self.mask.all() or full_rank(self._dummies_gram))

    @cached_property
    def _dummies_gram(self) -> Array:
        # What the units' own terms absorb has no time effect, and is set to 0.
        return self._gram_of(slice(None)) + self.known @ self.known.T

    def _gram_of(self, rows: Array | slice) -> Array:
        """Return the Gram matrix of the period dummies net of the known series, in these rows."""
        mask, root = self.mask[rows], self.root[rows, None]
        gram = np.diag((root**2 * mask).sum(axis=0))
        if self.known.shape[1]:
            roots = generalised_root(unit_grams(mask * 1.0, self.known))[0]
            bases = (self.known @ roots) * (mask * root)[:, :, None]
            gram -= np.einsum("ita,isa->ts", bases, bases, optimize=True)
        return gram

    def _time_effects(self, series: Array, rows: Array | slice) -> Array:
        """Return the time effects of weighted series that are net of the known series."""
        sums = self.root[rows] @ series[:, rows]
        if self.mask.all():
            return np.asarray(sums / (self.root[rows] ** 2).sum())
        return np.asarray(np.linalg.solve(self._dummies_gram, sums.T).T)

    @cached_property
    def _unbalanced(self) -> UnbalancedProblem:
        return UnbalancedProblem(self.series[0], self.series[1:], self.mask, self.known, self.ones)

    def search(self, count: int, *, thorough: bool) -> tuple[Fit | None, Search]:
        """Return the fit at the lowest minimum, or None if there is none, and the search."""
        if self.mask.all() or not count:
            search = BalancedProblem(self.series[0], self.series[1:]).search(
                count, thorough=thorough
            )
        else:
            search = self._unbalanced.search(count, thorough=thorough)
        if not search.minima or (best := search.minima[0]).diverges:
            return None, search
        effects = np.empty((len(self.periods), 0)) if best.effects is None else best.effects
        return self._fit(best.slopes, self._per_period(effects), best.factors), search

    def _per_period(self, effects: Array) -> Array:
        """Convert the time effects of an unbalanced model, whose loadings have length 1."""
        if not effects.shape[1]:
            return np.zeros(len(effects))
        return np.asarray(effects[:, 0] * self._unbalanced.model.by_period[0, 0] / self.root[0])

    def _fit(self, slopes: Array, effects: Array, factors: Array) -> Fit:
        """Return a fit to the demeaned series as one to the raw series, on all periods."""
        shared = np.zeros((self.n_periods, 1 + factors.shape[1]))
        shared[self.periods, 0] = effects + np.append(1.0, -slopes) @ self.offsets
        shared[self.periods, 1:] = factors
        return Fit(slopes, shared[:, 0], shared[:, 1:])

    def identified_periods(self, group: Array, count: int) -> Array:
        """Return the periods that keep enough units for their parameters without this group."""
        left = self.mask[~np.isin(self.units, group)].sum(axis=0)
        return np.isin(np.arange(self.n_periods), self.periods[left >= count + self.time_effects])

    def refits(self, fit: Fit, groups: Sequence[Array], *, precise: bool) -> list[Fit | None]:
        """Return the fit without each group of units, starting from `fit`, or None if it fails."""
        rows = [np.flatnonzero(np.isin(self.units, group)) for group in groups]
        start = fit.slopes.tobytes() + fit.factors.tobytes() + bytes([precise])
        if due := [own for own in rows if len(own) and start + own.tobytes() not in self._refits]:
            if not fit.factors.shape[1]:
                found = [self._without_factors(own) for own in due]
            elif self.mask.all():
                found = self._balanced(fit, due)
            else:
                found = self._in_steps(fit, due, PRECISE if precise else 1.0)
            self._refits |= {
                start + own.tobytes(): new for own, new in zip(due, found, strict=True)
            }
        return [self._refits[start + own.tobytes()] if len(own) else fit for own in rows]

    @cached_property
    def _products(self) -> Array:
        return cross(self.series, self.series)

    def _without_factors(self, rows: Array) -> Fit | None:
        """Solve the normal equations, less the part of these rows."""
        gone = self.series[:, rows]
        products, effects = self._products - cross(gone, gone), np.zeros_like(self.offsets)
        if self.time_effects:
            sums = -self.root[rows] @ gone  # over all rows the sums are 0
            if self.mask.all():
                effects = sums / ((self.root**2).sum() - (self.root[rows] ** 2).sum())
            else:
                emptied = ~np.delete(self.mask, rows, axis=0).any(axis=0)
                gram = self._dummies_gram - self._gram_of(rows) + np.diag(emptied)
                if not full_rank(gram):
                    return None
                effects = np.linalg.solve(gram, sums.T).T
            products = products - sums @ effects.T
        shrunk = np.diag(products)[1:] <= 1e-10 * np.diag(self._products)[1:]
        if shrunk.any() or not full_rank(products[1:, 1:]):
            return None
        slopes = solve(products[1:, 1:], products[1:, 0])
        return self._fit(
            slopes, np.append(1.0, -slopes) @ effects, np.empty((len(self.periods), 0))
        )

    def _balanced(self, fit: Fit, groups: list[Array]) -> list[Fit | None]:
        count, x = fit.factors.shape[1], self.series[1:]
        errors = combine(np.append(1.0, -fit.slopes), self.series)
        changes = (
            slope_changes(errors, x, self.ones, count, groups)
            if len(x)
            else [fit.slopes] * len(groups)
        )
        found: list[Fit | None] = []
        for rows, change in zip(groups, changes, strict=True):
            if change is None or self._without_factors(rows) is None:
                found.append(None)
                continue
            moved, kept = errors - combine(change, x), np.delete(np.arange(len(errors)), rows)
            effects = self._time_effects(moved[None], kept)[0] * self.time_effects
            factors = time_components(remaining_rows(moved[None], rows, self.ones)[0], count)
            found.append(self._fit(fit.slopes + change, effects, factors))
        return found

    def _in_steps(self, fit: Fit, groups: list[Array], share: float) -> list[Fit | None]:
        """Refit an unbalanced pool, all groups at once."""
        model, k, n_fixed = self._unbalanced.model, len(fit.slopes), self.ones.shape[1]
        own = fit.effects[self.periods] - np.append(1.0, -fit.slopes) @ self.offsets
        effects = np.outer(own, (model.by_period * self.ones).sum(axis=0))
        kept = np.array([~np.isin(np.arange(len(self.units)), rows) for rows in groups])
        refits = Refits(model, State(fit.slopes, effects, fit.factors[self.periods]), kept)
        parameters, settled = refits.solve(share * CONVERGED, share * STILL)
        shared = parameters[:, k:].reshape(len(groups), -1, len(self.periods)).swapaxes(1, 2)
        return [
            self._fit(values[:k], self._per_period(terms[:, :n_fixed]), terms[:, n_fixed:])
            if at_rest and (not k or self._without_factors(rows))
            else None
            for values, terms, at_rest, rows in zip(
                parameters, shared, settled, groups, strict=True
            )
        ]
