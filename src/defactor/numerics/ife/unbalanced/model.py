"""Least squares with factors on the observed part of an unbalanced panel.

The model is y_it = x_it'b + a_i'g_t + d_t'l_i + lambda_i'f_t. The series g (a constant and the
observed factors) and l (a constant) are known. The unit parameters are a and lambda, and the period
parameters are d and f. Swapping units with periods gives a model of the same form.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgeqrf, dorgqr

from defactor.numerics.ife.unbalanced.grams import Inverses, Patterns
from defactor.numerics.ife.unbalanced.system import PeriodSystem
from defactor.numerics.projection import orthonormal
from defactor.numerics.regression import combine, cross, generalised_inverse
from defactor.typedefs import Array


@dataclass(frozen=True)
class State:
    """The slopes and the period parameters, from which the unit parameters follow."""

    slopes: Array
    effects: Array  # d, T x columns(l)
    factors: Array  # T x r

    def moved(self, slopes: Array, periods: Array) -> "State":
        """Return the state after a step. The rows of `periods` are the changes in d, then in f."""
        known = self.effects.shape[1]
        effects, factors = periods[:known].T, periods[known:].T
        return State(self.slopes + slopes, self.effects + effects, self.factors + factors)


@dataclass(frozen=True)
class Concentrated:
    """A state together with the optimal unit parameters and the residuals."""

    state: State
    basis: Array  # [g, f], orthonormal
    inverses: Inverses  # of its Gram matrix on each unit's periods
    unit_terms: Array  # [a, lambda]
    loadings: Array  # [l, lambda]
    residuals: Array
    ssr: float

    @property
    def shrinkage(self) -> float:
        """Roughly how many times a factor, net of g, can shrink on one unit's periods.

        It is large when a factor is concentrated in some unit's gaps. The roots are triangular, so
        their first columns concern g alone. Those do not count: an observed factor may well be
        constant in some unit's periods.
        """
        known = self.basis.shape[1] - self.state.factors.shape[1]
        return float(np.abs(self.inverses.by_pattern[..., known:]).max(initial=0))


def _extended(known: Array, more: Array) -> Array:
    """Return orthonormal columns that span [known, more] and begin with `known`."""
    both = np.concatenate([known, more], axis=1)
    if both.size:
        # On a small panel numpy's wrapper takes longer than the decomposition.
        both = dorgqr(*dgeqrf(both)[:2])[0]
        both[:, : known.shape[1]] = known
    return both


class UnbalancedModel:
    """The data of an unbalanced panel, with the least-squares steps that the searches share."""

    def __init__(self, series: Array, observed: Array, by_unit: Array, by_period: Array) -> None:
        """Take the stack of y and x with 0 in the gaps, g as `by_unit` and l as `by_period`."""
        self.series, self.weights = series, observed.astype(float)
        self.by_unit, self.by_period = orthonormal(by_unit), orthonormal(by_period)

    def transposed(self) -> "UnbalancedModel":
        """Return the same model with units and periods swapped."""
        series = np.ascontiguousarray(self.series.swapaxes(1, 2))
        return UnbalancedModel(series, self.weights.T.copy(), self.by_period, self.by_unit)

    @cached_property
    def totals(self) -> Array:
        """The Gram matrix of y and x over all observations."""
        return cross(self.series, self.series)

    @cached_property
    def units(self) -> Patterns:
        """The units' patterns of observed periods."""
        return Patterns(self.weights > 0)

    @cached_property
    def periods(self) -> Patterns:
        """The periods' patterns of observed units."""
        return Patterns(self.weights.T > 0)

    def basis(self, factors: Array) -> Array:
        """Return an orthonormal basis for [g, f]."""
        return _extended(self.by_unit, factors)

    def fit_units(self, basis: Array, effects: Array) -> tuple[Array, Array, float]:
        """Return the best slopes, unit parameters and SSR, given the period parameters."""
        width, fixed, units = basis.shape[1], self.by_period, self.units
        both = np.concatenate([basis, effects], axis=1)
        grams, moments = units.grams(both), self.series @ both
        # Subtract d'l from y in the sums only, which saves a pass over the panel.
        fitted = np.einsum("iqa,ia->iq", grams[:, :, width:][units.of_row], fixed)
        shift = np.einsum("kia,ia->k", moments[:, :, width:], fixed)
        totals = self.totals.copy()
        totals[0] -= shift
        totals[:, 0] -= shift
        totals[0, 0] += np.vdot(fitted[:, width:], fixed)
        moments[0] -= fitted
        roots = units.inverse(grams[:, :width, :width]).by_row
        whitened = np.empty((len(totals), len(roots), width))
        np.matmul(moments[:, :, :width].swapaxes(0, 1), roots, out=whitened.swapaxes(0, 1))
        totals -= cross(whitened, whitened)
        slopes = generalised_inverse(totals[1:, 1:])[0] @ totals[1:, 0]
        mix = np.append(1.0, -slopes)
        unit_terms = np.einsum("iab,ib->ia", roots, combine(mix, whitened))
        return slopes, unit_terms, float(mix @ totals @ mix)

    def period_equations(
        self, slopes: Array, unit_terms: Array, loadings: Array
    ) -> tuple[Array, Array]:
        """Return the normal equations of (d_t, f_t): matrices by pattern, vectors by period."""
        known, size, periods = self.by_unit.shape[1], loadings.shape[1], self.periods
        grams = periods.grams(np.concatenate([loadings, unit_terms[:, :known]], axis=1))
        right = combine(np.append(1.0, -slopes), loadings.T @ self.series).T
        right -= np.einsum("tpa,ta->tp", grams[:, :size, size:][periods.of_row], self.by_unit)
        return grams[:, :size, :size], right

    def sweep(self, state: State) -> tuple[State, float]:
        """Do one round of alternating least squares: first the units, then the periods.

        Return the new state, and the sum of squares after the first half of the round.
        """
        slopes, unit_terms, ssr = self.fit_units(self.basis(state.factors), state.effects)
        loadings = _extended(self.by_period, unit_terms[:, self.by_unit.shape[1] :])
        grams, right = self.period_equations(slopes, unit_terms, loadings)
        solved, known = self.periods.inverse(grams).solve(right[:, None]), self.by_period.shape[1]
        return State(slopes, solved[:, 0, :known], solved[:, 0, known:]), ssr

    def concentrate(self, state: State) -> Concentrated:
        """Fit the unit parameters at this state, and return them with the residuals."""
        basis, known = self.basis(state.factors), self.by_unit.shape[1]
        inverses = self.units.inverse(self.units.grams(basis))
        errors = combine(np.append(1.0, -state.slopes), self.series)
        errors -= self._masked_product(self.by_period, state.effects.T)
        unit_terms = inverses.solve((errors @ basis)[:, None])[:, 0]
        errors -= self._masked_product(unit_terms, basis.T)
        return Concentrated(
            State(state.slopes, state.effects, basis[:, known:]),
            basis,
            inverses,
            unit_terms,
            np.concatenate([self.by_period, unit_terms[:, known:]], axis=1),
            errors,
            float(np.vdot(errors, errors)),
        )

    def _masked_product(self, left: Array, right: Array) -> Array:
        """Return the matrix product, with 0 in the gaps."""
        product = np.dot(left, right) if left.shape[-1] == 1 and right.ndim == 2 else left @ right
        product *= self.weights
        return product

    def regress(self, point: Concentrated, stack: Array) -> tuple[Array, Array]:
        """Regress each unit's series on the basis, and return residuals and coefficients."""
        terms = point.inverses.solve((stack @ point.basis).swapaxes(0, 1)).swapaxes(0, 1)
        fitted = self._masked_product(terms, point.basis.T)
        return np.subtract(stack, fitted, out=fitted), terms

    def period_system(self, point: Concentrated) -> PeriodSystem:
        """Return the Gauss-Newton matrix of the period parameters at this point."""
        return PeriodSystem(self.units, self.periods, point.basis, point.inverses, point.loadings)

    def tangent_fit(self, point: Concentrated) -> tuple[Array, Array, Array]:
        """Project the factors and the loadings out of the regressors jointly.

        This fits x_it = Phi_i'[g_t, f_t] + Psi_t'[l_i, lambda_i] + R_it by least squares, and
        returns R (k, unit, time), Phi (k, unit, column) and Psi (k, time, column).
        """
        x, loadings = self.series[1:], point.loadings
        # H is singular, because the factors can be rotated. A tiny ridge picks one solution, and
        # iterative refinement removes the error that the ridge causes.
        solve = self.period_system(point).solver(1e-10 * (loadings**2).sum(axis=0))
        psi = np.zeros((len(x), loadings.shape[1], x.shape[2]))
        projected, phi = self.regress(point, x)
        for _ in range(3):
            psi += solve(loadings.T @ projected)
            projected, phi = self.regress(point, x - self._masked_product(loadings, psi))
        return projected, phi, psi.swapaxes(1, 2)


class GaussNewton:
    """The Gauss-Newton system for (b; d, f), with the unit parameters concentrated out.

    This method is known as variable projection.
    """

    def __init__(self, model: UnbalancedModel, point: Concentrated) -> None:
        x, loadings = model.regress(point, model.series[1:])[0], point.loadings
        self.gram, self.gradient = cross(x, x), cross(x, point.residuals[None])[:, 0]
        self.right = np.concatenate([(loadings.T @ point.residuals)[None], loadings.T @ x])
        self.system = model.period_system(point)
        self.slope_scale = np.diag(np.diag(model.totals)[1:] * 1e-12 + np.diag(self.gram))
        self.period_scale = (loadings**2).sum(axis=0)

    def step(self, damping: float) -> tuple[Array, Array, float]:
        """Return damped steps for the slopes and period parameters, and the predicted gain."""
        solved = self.system.solver(damping * self.period_scale)(self.right)
        through = cross(self.right, solved)
        gradient = self.gradient - through[1:, 0]
        root = np.linalg.cholesky(self.gram + damping * self.slope_scale - through[1:, 1:])
        whiten = np.linalg.inv(root)
        slopes = whiten.T @ (whiten @ gradient)
        return slopes, combine(np.append(1.0, -slopes), solved), through[0, 0] + slopes @ gradient
